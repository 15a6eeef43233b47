"""What the tests of alarms do again and again."""

import numpy as np

from tests.service.calls import Stream, noise, ok, with_stripes
from tests.service.processes import wait_for

STRIPED = with_stripes(noise(6000, 32), [3000, 4000], length=100)


def put_rule(http, name, **rule):
    answer = http.put(f"/v1/rules/{name}", json=rule)
    assert answer.status_code in (200, 201), answer.text
    return answer.json()


def alarms(http, stream, **filters):
    """A stream's alarms, oldest first, less those of silence, which a slow machine may raise."""
    found = ok(http.get("/v1/alarms", params={"stream": stream, **filters}))["alarms"]
    return [alarm for alarm in reversed(found) if alarm["rule"] != "silent-stream"]


def striped_alarm(http, name, rule=None, **settings):
    """Make a stream with two stripes, and wait for the alarm that a rule makes of both."""
    put_rule(http, name.encode().hex()[:100], kinds=["stripe"], streams=[name], **rule or {})
    stream = Stream(http, name, 32, **settings).send(STRIPED, rows=6000)
    (alarm,) = wait_for(lambda: [a for a in alarms(http, name) if a["event_count"] == 2], "it")
    return stream, alarm


def with_leak(x, sample_rate, start, growth, db=10):
    """Add a hiss on channels 20 to 29 that grows to ``db`` over their median level above 80 Hz."""
    x, first = x.astype(np.float32), round(start * sample_rate)
    seconds = x[: len(x) // sample_rate * sample_rate, 20:30].reshape(-1, sample_rate, 10)
    density = np.abs(np.fft.rfft(seconds * np.hanning(sample_rate)[:, None], axis=1)[:, 80:]) ** 2
    level = np.sqrt(np.median(density.mean(axis=1), axis=0) / (3 / 8 * sample_rate))
    grown = np.minimum(np.arange(len(x) - first) / (growth * sample_rate), 1)[:, None]
    x[first:, 20:30] += level * np.sqrt(10 ** (db * grown / 10) - 1) * noise(len(x) - first, 10, 9)
    return x
