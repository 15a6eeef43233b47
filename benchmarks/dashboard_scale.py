"""How long each view of the dashboard takes to appear in a large field.

One well has a simulated month of 1,024 channels with --events events, written straight into
history. One has a minute of 10,000 channels. The rest of the --wells are small, and each has a
stripe and an alarm. No worker runs while the page is timed.

The time is from following a link until the view is drawn, with the processor time that the API
and the browser took meanwhile, which a busy machine does not inflate.
"""

import argparse
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks._history import simulate
from benchmarks.dashboard import browser_seconds
from daswatch.alarms.evaluation import Evaluation
from daswatch.alarms.rules import Rule
from tests.service.calls import Stream, noise, with_stripes
from tests.service.dashboard.browser import chromium
from tests.service.history.rig import Rig
from tests.service.processes import Daswatch, RedisServer

DAYS = 30
WIDE, WIDE_RATE, WIDE_SECONDS = 10_000, 50.0, 60


def fill(settings, wells):
    """Run each well's frames through a worker's and a recorder's steps, in this process."""
    frame = with_stripes(noise(int(10 * WIDE_RATE), WIDE), [400], length=16)
    small, recent = with_stripes(noise(600, 8), [500]), time.time_ns() - 3600 * 10**9
    with closing(Rig(**settings)) as rig:
        wide = rig.well("wide", WIDE, WIDE_RATE, start_time_ns=recent)
        for number in range(WIDE_SECONDS // 10):
            wide.send(frame, number * len(frame))
        wide.flush()
        rules = {"any-stripe": (1, Rule(kinds=["stripe"], clear_seconds=86_400))}
        for number in range(wells - 2):
            well = rig.well(f"small-{number}", 8, 100.0, warmup=256, start_time_ns=recent)
            well.send(small, record=False).flush()
            Evaluation(rig.store, rig.history, rig.settings, well.id).run(rules)


def measure(service):
    event = Stream(service.http, "wide").events(kind="stripe")[-1]["id"]
    month, drawn = f"stream=well&seconds={DAYS * 86_400}", "#plot-note[hidden]"
    views = {
        "the field's wells and alarms": ("view=field", "#streams tr", "#waiting li"),
        "and their last 24 hours": ("view=field", "#streams tr:last-child .strip[title]"),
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
            fill(settings, arguments.wells)
        measure(stack.enter_context(Daswatch(folder, "api", **settings)))


if __name__ == "__main__":
    main()
