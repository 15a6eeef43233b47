"""The dashboard's frame times and memory over a long visit, and its cost to the worker.

First the page watches a stream in real time for --minutes, and tours the other views ten times.
Then frames of 1,024 channels at 10 kHz are sent as fast as they are taken, with the page open and
closed by turns: by one sender, whose requests set the pace, and by four, so that the worker does.
"""

import argparse
import threading
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks._devtools import tab
from benchmarks._service import Sender, running
from tests.service.calls import Stream, noise, with_stripes
from tests.service.dashboard.browser import chromium

CHANNELS, RATE, ROWS = 1024, 10_000.0, 1000
VISITED_CHANNELS, VISITED_RATE = 256, 1000.0
TURN_SECONDS, TIMED_SECONDS = 5, 30
MOST_AHEAD = 20  # frames: enough that the worker never waits, and few enough to end promptly

FRAME_TIMES = """new Promise((resolve) => {
    const times = [];
    requestAnimationFrame(function note(now) {
        times.push(now);
        if (now < times[0] + %d) requestAnimationFrame(note);
        else resolve(times);
    });
})"""


def eventful_frames(channels, rate):
    """Three seconds with a stripe and a disturbance: 40 events a minute, sent round and round."""
    x = with_stripes(noise(int(3 * rate), channels), [int(1.2 * rate)])
    x[int(2.2 * rate) : int(2.5 * rate), channels // 3 :][:, : channels // 12] *= 5
    return np.split(x, len(x) // ROWS)


def processed(stream):
    return stream.http.get(stream.path).json()["processed_samples"]


@contextmanager
def feeding(service, name, channels, rate, *, real_time, senders=1):
    stream, numbers = Stream(service.http, name, channels, rate), count()
    frames = [frame.tobytes() for frame in eventful_frames(channels, rate)]
    stopping = threading.Event()

    def feed():
        sender, began = Sender(service), time.monotonic()
        for sent, i in enumerate(numbers):
            if stopping.wait(began + i * ROWS / rate - time.monotonic() if real_time else 0):
                return
            sender.post(stream, frames[i % len(frames)], i * ROWS)
            while not real_time and sent % (10 // senders) == 0 and backlog(stream) > MOST_AHEAD:
                if stopping.wait(0.05):
                    return

    threads = [threading.Thread(target=feed) for _ in range(senders)]
    for thread in threads:
        thread.start()
    try:
        yield stream
    finally:
        stopping.set()
        for thread in threads:
            thread.join()
        service.http.delete(stream.path)


def backlog(stream):
    return stream.http.get(stream.path).json()["backlog_frames"]


def browser_seconds(browser):
    session = browser.new_browser_cdp_session()
    found = session.send("SystemInfo.getProcessInfo")["processInfo"]
    session.detach()
    return sum(process["cpuTime"] for process in found)


def resident(pid):
    """A process's own megabytes, and those of the program's files, which all processes share."""
    lines = (line.split() for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    size = {words[0]: int(words[1]) * 1024 / 1e6 for words in lines if words[0].startswith("Rss")}
    return size["RssAnon:"] + size["RssShmem:"], size["RssFile:"]


def memory(page):
    """After a collection: megabytes of heap and of the page's renderer, nodes and listeners."""
    page.send("HeapProfiler.collectGarbage")
    time.sleep(1)
    heap, counts = page.send("Runtime.getHeapUsage"), page.send("Memory.getDOMCounters")
    used = sum(
        heap.get(f"{part}Size", 0) for part in ("used", "embedderHeapUsed", "backingStorage")
    )
    renderers = [process for process in page.processes() if process["type"] == "renderer"]
    busiest = max(renderers, key=lambda process: process["cpuTime"])  # the others are spares
    return used / 1e6, *resident(busiest["id"]), counts["nodes"], counts["jsEventListeners"]


def open_page(page, service, name):
    page.goto(f"{service.url}/#stream={name}")
    page.locator("#event-rows tr").first.wait_for()


def tour(page):
    """Through each layer, five events and every other view, and back to the live waterfall."""
    for layer in ("change", "energy", "low", "waterfall"):
        page.on("#layer", f"node.value = '{layer}'; node.onchange()")
        time.sleep(1)
    page.on("#event-rows tr:nth-child(3) a", "node.click()")
    for _ in range(5):
        time.sleep(2)
        page.on("#event-next", "node.click()")
    for view in ("setup", "models", "rules", "alarms", "field"):
        time.sleep(1)
        page.on(f"#views a[data-page={view}]", "node.click()")
    page.on("#streams th a", "node.click()")


def watch(service, minutes):
    with (
        feeding(service, "visited", VISITED_CHANNELS, VISITED_RATE, real_time=True),
        tab(f"{service.url}/#stream=visited") as page,
    ):

        def seconds():
            return np.array([time.monotonic(), sum(p["cpuTime"] for p in page.processes())])

        page.on("#event-rows tr", "")
        before = seconds()
        print("minute  heap MB  renderer's own MB  its files MB  DOM nodes  listeners")
        for tenth in range(1, 11):
            tour(page)
            time.sleep(max(before[0] + 6 * minutes * tenth - time.monotonic(), 5))
            row = "{:6.1f}{:9.2f}{:19.1f}{:14.0f}{:11}{:11}"
            print(row.format(tenth * minutes / 10, *memory(page)), flush=True)
        wall, used = seconds() - before
        times = np.diff(page.evaluate(FRAME_TIMES % (1000 * TIMED_SECONDS)))
    print(
        f"the browser took {used / wall:.2f} of a core\n"
        f"frame time at the end: median {np.median(times):.0f} ms, 99th percentile "
        f"{np.percentile(times, 99):.0f} ms, longest {times.max():.0f} ms  (60 Hz is 17 ms)"
    )


def turn(stream, browser, page):
    """Million samples a second through the worker, the browser's cores, and the backlog."""
    page.wait_for_timeout(1500)
    used, done, began = browser_seconds(browser), processed(stream), time.monotonic()
    page.wait_for_timeout(1000 * TURN_SECONDS)
    done, seconds = processed(stream) - done, time.monotonic() - began
    cores = (browser_seconds(browser) - used) / seconds
    return done * CHANNELS / seconds / 1e6, cores, backlog(stream)


def compare(service, browser, page, pairs, senders):
    turns = {True: [], False: []}
    with feeding(service, "flat-out", CHANNELS, RATE, real_time=False, senders=senders) as stream:
        for pair in range(pairs):
            # Each goes first by turns, so that a drift in the machine's speed favours neither.
            for is_open in (True, False) if pair % 2 == 0 else (False, True):
                if is_open:
                    open_page(page, service, "flat-out")
                turns[is_open].append(turn(stream, browser, page))
                page.goto("about:blank")
    (watched, cores, waiting), (alone, *_) = (np.transpose(turns[key]) for key in (True, False))
    error = np.std(watched - alone, ddof=1) / np.sqrt(pairs) / alone.mean()
    print(
        f"{senders} sending: {alone.mean():.1f} M samples/s alone, {watched.mean():.1f} with the "
        f"page: {1 - watched.mean() / alone.mean():.1%} ± {error:.1%} slower  (target: under 10%)\n"
        f"  the browser takes {cores.mean():.2f} of a core; {waiting.mean():.0f} frames wait"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="0 skips the first part")
    parser.add_argument("--pairs", type=int, default=8, help="of turns; 0 skips the second part")
    arguments = parser.parse_args()
    with running() as service:
        if arguments.minutes:
            watch(service, arguments.minutes)
        if arguments.pairs:
            with chromium() as browser:
                page = browser.new_page(viewport={"width": 1440, "height": 900})
                page.set_default_timeout(120_000)
                for senders in (1, 4):
                    compare(service, browser, page, max(arguments.pairs, 2), senders)


if __name__ == "__main__":
    main()
