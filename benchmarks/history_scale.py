"""The API's answers on a month of history at 1,024 channels, against those on a day of it."""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks._history import DAY, ZONES, simulate, time_ns
from daswatch.describe import iso_time
from tests.service.calls import ok
from tests.service.processes import Daswatch, RedisServer

ZONE = ZONES[5].name
FILTERS = {
    "none": {},
    "newest first": {"order": "desc"},
    "severest first": {"order": "severity"},
    "a common kind": {"kind": "stripe"},
    "a rare kind": {"kind": "level_shift"},
    "a zone": {"zone": ZONE},
    "a depth": {"min_depth": 1000, "max_depth": 1010},
    "a rare severity": {"min_severity_db": 40},
    "a verdict": {"verdict": "real"},
    "not reviewed": {"verdict": "none"},
    "open": {"open": True},
    "kind and zone": {"kind": "dead_channel", "zone": ZONE},
    "kind, depth, severity": {"kind": "disturbance", "min_depth": 1900, "min_severity_db": 25},
    "no match": {"kind": "disturbance", "min_depth": 2140, "min_severity_db": 60},
    "zone, severest first": {"zone": ZONE, "kind": "disturbance", "order": "severity"},
}


def between(start, stop):
    return {"start_time": iso_time(time_ns(start)), "stop_time": iso_time(time_ns(stop))}


def requests(days):
    """Each request's name, path and parameters. The older spans lie a third of the way in."""
    stop, earlier = days * DAY, days * DAY // 3
    spans = {
        "last 10 minutes": between(stop - 600_000, stop),
        "last 6 hours": between(stop - DAY // 4, stop),
        "an older hour": between(earlier, earlier + DAY // 24),
        "everything": between(0, stop),
    }
    screens = {"waterfall": {}, "band-energy": {"last_channel": 63}, "low-frequency": {}}
    for route, options in screens.items():
        for name, span in spans.items():
            yield (
                f"{route}: {name}",
                f"/v1/streams/well/{route}",
                span | options | {"columns": 1000},
            )
    by_time = {
        "an older hour": spans["an older hour"],
        "severest of 6 hours": spans["last 6 hours"] | {"order": "severity"},
    }
    for name, query in (FILTERS | by_time).items():
        yield f"events: {name}", "/v1/events", query | {"limit": 100}


def timed(api, path, parameters):
    began = time.perf_counter()
    answer = api.http.get(path, params=parameters)
    seconds = time.perf_counter() - began
    assert not ok(answer).get("partial")
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--folder", type=Path, help="keeps the simulated history for another run")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        root, apis = (
            arguments.folder or Path(stack.enter_context(tempfile.TemporaryDirectory())),
            [],
        )
        for days in (1, arguments.days):
            events = arguments.events * days // arguments.days
            folder = root / f"{days}-{events}"
            is_new, broker = not folder.exists(), stack.enter_context(RedisServer(folder))
            settings = {"redis_url": broker.url, "data_dir": folder, "history": True}
            if is_new:
                simulate(settings, days, events)
            apis.append(stack.enter_context(Daswatch(folder, "api", **settings)))
        print(f"Milliseconds, the least of {arguments.repeats}. Target: a ratio of 3 at most.")
        print(f"{'':36}{'1 day':>8}{arguments.days:>4} days   ratio")
        for pair in zip(requests(1), requests(arguments.days), strict=True):
            runs = [
                [timed(api, *request[1:]) for api, request in zip(apis, pair, strict=True)]
                for _ in range(arguments.repeats)
            ]
            day, month = (1000 * min(seconds) for seconds in zip(*runs, strict=True))
            print(f"{pair[0][0]:36}{day:8.1f}{month:9.1f}{month / day:8.2f}", flush=True)
        day, month = (psutil.Process(api.popen.pid).memory_info().rss / 2**20 for api in apis)
        print(f"{'MiB of the API at the end':36}{day:8.0f}{month:9.0f}{month / day:8.2f}")


if __name__ == "__main__":
    main()
