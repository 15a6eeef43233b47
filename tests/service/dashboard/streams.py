"""A stream of noise that a test puts its own faults in."""

from urllib.parse import quote

import numpy as np

CHANNELS, RATE = 64, 1000


class Fibre:
    def __init__(self, http, name, **settings):
        self.http, self.name, self.position = http, name, 0
        self.path = f"/v1/streams/{quote(name, safe='')}"
        self._random = np.random.default_rng(7)
        defaults = {"channels": CHANNELS, "sample_rate": RATE, "zones": 2, "warmup": 2000}
        settings = defaults | settings
        self.channels = settings["channels"]
        http.put(self.path, json=settings).raise_for_status()

    def send(self, rows, stripes=(), hum=()):
        """Send noise. Stripes, and hum on the second half, are (start, stop) within the rows."""
        x = self._random.standard_normal((rows, self.channels), np.float32)
        for start, stop in stripes:
            x[start:stop] += 8 * self._random.choice([-1, 1], (stop - start, 1))
        for start, stop in hum:
            x[start:stop, self.channels // 2 :] *= 6
        return self.post(x)

    def post(self, x):
        self.http.post(
            f"{self.path}/frames",
            params={"first_sample": self.position},
            content=x.tobytes(),
            headers={"Content-Type": "application/octet-stream"},
        ).raise_for_status()
        self.position += len(x)
        return self

    def lose(self, rows):
        self.position += rows
        return self

    def flush(self):
        # A worker that has to compile its kernels may need more than one wait.
        assert any(
            self.http.post(f"{self.path}/flush?wait=110").status_code == 200 for _ in range(4)
        )
        return self

    def label(self, name, start, stop):
        label = {"label": name, "start_sample": start, "stop_sample": stop}
        self.http.post(f"{self.path}/labels", json=label).raise_for_status()

    def events(self, **filters):
        answer = self.http.get("/v1/events", params={"stream": self.name, **filters})
        return answer.raise_for_status().json()["events"]

    def get(self, part="", **params):
        return self.http.get(self.path + part, params=params).raise_for_status().json()
