"""Ten thousand events in a minute, with two workers: how many alarms, and what they cost frames.

    python -m benchmarks.alarm_flood

The same minute is sent to two streams at once, frame by frame in turn. Rules cover only the
second. Each stream has a worker of its own, so the ratio of their latencies is the cost of alarms.
"""

import re
import time
from collections import Counter

from benchmarks._service import Sender, running
from tests.service.calls import Stream, noise, ok, with_stripes
from tests.service.processes import Daswatch, wait_for

CHANNELS, RATE, SECONDS, ROWS, EVENTS = 16, 20_000, 61, 2000, 10_000


def mean_latency(http, stream):
    text = http.get("/metrics").text
    pattern = rf'latency_seconds_(sum|count){{stream="{stream.id}"}} (\S+)'
    found = dict(re.findall(pattern, text))
    return float(found["sum"]) / float(found["count"])


def main():
    step = (SECONDS - 1) * RATE // EVENTS
    x = with_stripes(noise(SECONDS * RATE, CHANNELS), range(RATE, SECONDS * RATE, step), length=16)
    with (
        running() as service,
        Daswatch(service.log_path.parent, "worker", public_url=service.url),
    ):
        http, sender = service.http, Sender(service)
        for rule in ok(http.get("/v1/rules"))["rules"]:
            members = {k: v for k, v in rule.items() if k not in ("name", "author", "changed_time")}
            ok(http.put(f"/v1/rules/{rule['name']}", json=members | {"streams": ["ruled"]}))
        ok(http.put("/v1/rules/each", json={"kinds": ["stripe"], "streams": ["ruled"]}), 201)
        streams = [Stream(http, name, CHANNELS, RATE) for name in ("plain", "ruled")]
        wait_for(lambda: len({s.state()["worker"] for s in streams} - {None}) == 2, "two owners")
        for stream in streams:  # loads the kernels
            stream.send(x[:RATE], rows=RATE).flush()
        before = [mean_latency(http, stream) for stream in streams]
        began = time.monotonic()
        for number, first in enumerate(range(RATE, len(x), ROWS)):
            time.sleep(max(0.0, began + number * ROWS / RATE - time.monotonic()))
            for stream in streams[:: 1 if number % 2 else -1]:
                sender.post(stream, x[first : first + ROWS].tobytes(), first)
        for stream in streams:
            stream.flush()
        took, events = time.monotonic() - began, len(streams[1].events(kind="stripe", limit=1000))

        def alarms():
            found = ok(http.get("/v1/alarms"))["alarms"]
            taken = sum(alarm["event_count"] for alarm in found if alarm["rule"] == "each")
            return taken == events and found

        by_rule = Counter(alarm["rule"] for alarm in wait_for(alarms, "every event", 600))
        frames = number + 1
        plain, ruled = (
            (mean_latency(http, stream) * (frames + 1) - first_frame) / frames
            for stream, first_frame in zip(streams, before, strict=True)
        )
    print(f"{events} events in {took:.0f} s made these alarms: {dict(by_rule)}")
    print(f"Mean frame latency: {1000 * plain:.0f} ms with no rules, {1000 * ruled:.0f} ms with")
    print(f"them, a ratio of {ruled / plain:.2f}")


if __name__ == "__main__":
    main()
