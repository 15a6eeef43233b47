"""The dashboard's frame times and memory over a long visit, and its cost to the worker.

First the page watches a stream in real time for --minutes, and tours the other views ten times.
Then frames of 1,024 channels at 10 kHz are sent as fast as they are taken, with the page open and
closed by turns: by one sender, whose requests set the pace, and by four, so that the worker does.
"""

import argparse
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np
import psutil

from benchmarks._service import Sender, running
from tests.service.calls import Stream, noise, with_stripes
from tests.service.dashboard.browser import chromium

CHANNELS, RATE, ROWS = 1024, 10_000.0, 1000
VISITED_CHANNELS, VISITED_RATE = 256, 1000.0
TURN_SECONDS = 5
MOST_AHEAD = 20  # frames: enough that the worker never waits, and few enough to end promptly

# Counts by the millisecond, in an array of fixed size, so that measuring takes no more memory.
COUNT_FRAMES = """() => {
    window.frameTimes = new Uint32Array(2000);
    let last;
    requestAnimationFrame(function count(now) {
        if (last) frameTimes[Math.min(Math.round(now - last), 1999)]++;
        last = now;
        requestAnimationFrame(count);
    });
}"""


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


def browser_processes(browser):
    session = browser.new_browser_cdp_session()
    found = session.send("SystemInfo.getProcessInfo")["processInfo"]
    session.detach()
    return found


def browser_seconds(browser):
    return sum(process["cpuTime"] for process in browser_processes(browser))


def memory(browser, session):
    """Megabytes of heap and arrays after a collection, megabytes of the renderers, and nodes."""
    session.send("HeapProfiler.collectGarbage")
    heap, resident = session.send("Runtime.getHeapUsage"), 0
    for process in browser_processes(browser):
        with suppress(psutil.NoSuchProcess):
            if process["type"] == "renderer":
                resident += psutil.Process(process["id"]).memory_info().rss
    used = heap["usedSize"] + heap.get("backingStorageSize", 0)
    return used / 1e6, resident / 1e6, session.send("Memory.getDOMCounters")["nodes"]


def open_page(page, service, name):
    page.goto(f"{service.url}/#stream={name}")
    page.locator("#event-rows tr").first.wait_for()


def tour(page):
    """Through each layer, five events and every other view, and back to the live waterfall."""
    for layer in ("change", "energy", "low", "waterfall"):
        page.select_option("#layer", layer)
        page.wait_for_timeout(1000)
    page.locator("#event-rows a").nth(2).dispatch_event("click")
    for _ in range(5):
        page.wait_for_timeout(2000)
        page.keyboard.press("n")
    for view in ("setup", "models", "rules", "alarms", "field"):
        page.click(f"#views a[data-page={view}]")
        page.wait_for_timeout(1000)
    page.click("#streams th a")


def watch(service, browser, page, minutes):
    with feeding(service, "visited", VISITED_CHANNELS, VISITED_RATE, real_time=True):
        open_page(page, service, "visited")
        began, used = time.monotonic(), browser_seconds(browser)
        session = page.context.new_cdp_session(page)
        page.evaluate(COUNT_FRAMES)
        print("minute  heap MB  renderer MB  DOM nodes  events listed")
        for tenth in range(1, 11):
            page.locator("#event-rows tr").nth(2).wait_for()
            tour(page)
            page.wait_for_timeout(1000 * max(began + 6 * minutes * tenth - time.monotonic(), 5))
            heap, resident, nodes = memory(browser, session)
            print(
                f"{tenth * minutes / 10:6.1f}  {heap:7.2f}  {resident:11.0f}  {nodes:9}  "
                f"{page.evaluate('document.querySelector(`#event-rows`).rows.length'):13}",
                flush=True,
            )
        times = np.repeat(np.arange(2000), page.evaluate("[...frameTimes]"))
        cores = (browser_seconds(browser) - used) / (time.monotonic() - began)
        session.detach()
        page.goto("about:blank")
    print(
        f"frame time: median {np.median(times):.0f} ms, 99th percentile "
        f"{np.percentile(times, 99):.0f} ms, longest {times.max()} ms; "
        f"{np.mean(times > 50):.2%} over 50 ms  (60 Hz is 17 ms)\n"
        f"the browser takes {cores:.2f} of a core, with the counting of frames"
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
    with running() as service, chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(120_000)
        if arguments.minutes:
            watch(service, browser, page, arguments.minutes)
        for senders in (1, 4) if arguments.pairs else ():
            compare(service, browser, page, max(arguments.pairs, 2), senders)


if __name__ == "__main__":
    main()
