"""How long each view of the dashboard takes to appear in a large field.

One well has a simulated month of 1,024 channels with --events events, written straight into
history. One has 10,000 channels. The rest of the --wells are small, and each has had frames.
The time is from following a link until the view is drawn, with the processor time that the API
and the browser took meanwhile, which a busy machine does not inflate.
"""

import argparse
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks._history import simulate
from benchmarks.dashboard import browser_seconds
from tests.service.calls import Stream, noise, with_stripes
from tests.service.dashboard.browser import chromium
from tests.service.processes import Daswatch, RedisServer

DAYS = 30
WIDE, WIDE_RATE, WIDE_SECONDS = 10_000, 50.0, 120


def fill(service, wells):
    wide, small = Stream(service.http, "wide", WIDE, WIDE_RATE), with_stripes(noise(600, 8), [500])
    for _ in range(WIDE_SECONDS // 10):
        wide.send(with_stripes(noise(int(10 * WIDE_RATE), WIDE), [400], length=16))
    streams = [wide]
    for number in range(wells - 2):
        streams.append(Stream(service.http, f"small-{number}", 8, 100.0, warmup=256).send(small))
    for stream in streams:
        stream.flush()
    return wide.events()[-1]["id"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wells", type=int, default=200)
    parser.add_argument("--events", type=int, default=1_000_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as broker:
        settings = {"redis_url": broker.url, "data_dir": Path(folder) / "data", "history": True}
        simulate(settings, DAYS, arguments.events)
        with Daswatch(Path(folder), "api", **settings) as service:
            with Daswatch(Path(folder), "worker", **settings):
                event = fill(service, arguments.wells)
            measure(service, event)


def measure(service, event):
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


if __name__ == "__main__":
    main()
