"""How long each view of the dashboard takes to appear in a large field.

One well has a simulated month of 1,024 channels with --events events, written straight into
history, which no worker can run. One has 10,000 channels. The rest of the --wells are small,
and each has had frames.

The time is from following a link until the view is drawn, with the processor time that the API
and the browser took meanwhile, which a busy machine does not inflate.
"""

import argparse
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks._history import simulate
from benchmarks.dashboard import browser_seconds
from tests.service.calls import Stream, noise, ok, with_stripes
from tests.service.dashboard.browser import chromium
from tests.service.processes import Daswatch, RedisServer

DAYS = 30
WIDE, WIDE_RATE, WIDE_SECONDS = 10_000, 50.0, 60


def fill(service, wells):
    wide, small = Stream(service.http, "wide", WIDE, WIDE_RATE), with_stripes(noise(600, 8), [500])
    frame = with_stripes(noise(int(10 * WIDE_RATE), WIDE), [400], length=16)
    for number in range(WIDE_SECONDS // 10):
        wide.send(frame, first=number * len(frame))
    streams = [wide]
    for number in range(wells - 2):
        streams.append(Stream(service.http, f"small-{number}", 8, 100.0, warmup=256).send(small))
    for stream in streams:
        stream.flush()


def measure(service):
    event = Stream(service.http, "wide").events(kind="stripe")[-1]["id"]
    month, drawn = f"stream=well&seconds={DAYS * 86_400}", "#plot-note[hidden]"
    views = {
        "the field": ("view=field", "#streams tr:last-child .strip[title]"),
        "a month's waterfall": (month, "#span:text('30 d')", drawn, "#event-rows tr"),
        "a month's band energy": (f"{month}&layer=energy", "#plot[data-layer=energy]", drawn),
        "10,000 channels' waterfall": ("stream=wide", drawn, "#event-rows tr", "#profile canvas"),
        "their band against the reference": (
            "stream=wide&layer=change",
            "#plot[data-layer=change]",
            drawn,
        ),
        "an event on them": (f"event={event}", "#wavefield canvas", "#spectrum canvas"),
    }
    api = psutil.Process(service.popen.pid)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(120_000)
        page.goto(f"{service.url}/#view=rules")
        page.wait_for_selector("#rules li")

        def clocks():
            return time.monotonic(), sum(api.cpu_times()[:2]), browser_seconds(browser)

        print(f"{'view':34}seconds  API  browser")
        for name, (address, *parts) in views.items():
            before = clocks()
            page.goto(f"{service.url}/#{address}")
            for part in parts:
                page.wait_for_selector(part, state="attached")
            wall, served, shown = (b - a for a, b in zip(before, clocks(), strict=True))
            print(f"{name:34}{wall:7.1f}{served:5.1f}{shown:9.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wells", type=int, default=200)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the simulated field for another run")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = arguments.folder or Path(stack.enter_context(TemporaryDirectory())) / "field"
        is_new, broker = not folder.exists(), stack.enter_context(RedisServer(folder))
        settings = {"redis_url": broker.url, "data_dir": folder, "history": True}
        if is_new:
            simulate(settings, DAYS, arguments.events)
        service = stack.enter_context(Daswatch(folder, "api", **settings))
        if len(ok(service.http.get("/v1/streams"))["streams"]) < arguments.wells:
            worker = Daswatch(folder, "worker", **settings).start()
            stack.callback(worker.kill)
            fill(service, arguments.wells)
            worker.kill()
        measure(service)


if __name__ == "__main__":
    main()
