"""Plain HTTP calls and small inputs that the service tests share."""

import io
from urllib.parse import quote

import numpy as np

from tests.service.processes import wait_for


def noise(samples, channels, seed=0):
    return np.random.default_rng(seed).standard_normal((samples, channels), np.float32)


def with_stripes(x, starts, length=48, size=3.0, seed=1):
    x, rng = x.copy(), np.random.default_rng(seed)
    for start in starts:
        x[start : start + length] += size * rng.standard_normal((length, 1), np.float32)
    return x


def two_classes(samples, seed=0, channels=3, names=("normal", "common")):
    """A series whose channels share a signal in every other run of 200, and its labels."""
    rng = np.random.default_rng(seed)
    shared = np.arange(samples) // 200 % 2
    x = rng.standard_normal((samples, channels))
    x += 2 * shared[:, None] * rng.standard_normal((samples, 1))
    return x, np.array(names)[shared]


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refused(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert all(word in problem["detail"] for word in words), problem
    return problem


def settled(event):
    """An event without `clip`, which turns true whenever the recorder gets to it."""
    return {name: value for name, value in event.items() if name != "clip"}


def trained(http, name):
    def finished():
        model = ok(http.get(f"/v1/models/{quote(name, safe='')}"))
        return model["status"] != "training" and model

    return wait_for(finished, f"model {name}", 240)


def train(http, name, x, labels, **options):
    body = {"signals": [x.tolist()], "labels": [labels.tolist()], **options}
    ok(http.put(f"/v1/models/{quote(name, safe='')}", json=body), 202)
    model = trained(http, name)
    assert model["status"] == "ready", model
    return model


class Stream:
    def __init__(self, http, id, channels=None, sample_rate=1000.0, **settings):
        """Create the stream, unless ``channels`` is left out."""
        self.http, self.id, self.path = http, id, f"/v1/streams/{quote(id, safe='')}"
        if channels:
            body = {"channels": channels, "sample_rate": sample_rate, **settings}
            ok(http.put(self.path, json=body), 201)

    def post(self, x, **place):
        headers = {"Content-Type": "application/x-npy"}
        return self.http.post(f"{self.path}/frames", params=place, content=npy(x), headers=headers)

    def send(self, x, first=0, rows=500):
        for start in range(0, len(x), rows):
            ok(self.post(x[start : start + rows], first_sample=first + start), 202)
        return self

    def flush(self):
        return ok(self.http.post(f"{self.path}/flush", params={"wait": 110}))

    def state(self):
        return ok(self.http.get(self.path))

    def get(self, part, **params):
        return self.http.get(f"{self.path}/{part}", params=params)

    def _pages(self, path, params):
        while True:
            page = ok(self.http.get(path, params=params))
            yield page
            if page["next"] is None:
                return
            params = params | {"cursor": page["next"]}

    def pages(self, **params):
        return list(self._pages(f"{self.path}/probabilities", params))

    def rows(self, **params):
        return [row for page in self.pages(**params) for row in page["rows"]]

    def whole_events(self, **params):
        pages = self._pages("/v1/events", {"stream": self.id, **params})
        return [event for page in pages for event in page["events"]]

    def events(self, **params):
        return [settled(event) for event in self.whole_events(**params)]

    def spans(self, kind):
        return [(e["start_sample"], e["stop_sample"]) for e in self.events(kind=kind)]

    def results(self):
        """All that two runs on the same frames must agree on, without the stream's name."""
        events = [e | {"id": e["id"].removeprefix(self.id), "stream": ""} for e in self.events()]
        return self.rows(source="detector"), self.rows(source="model"), events
