"""Ways to drive a pipeline and to compare what comes out."""

from itertools import pairwise

import numpy as np

from mvlsw.pipeline import Frame, Output, Pipeline, PipelineSettings

T0 = 1_700_000_000_000_000_000


def noise(rows, channels=4, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, channels)).astype(np.float32)


def edges(rows, cuts):
    """Frame boundaries, from a frame length or from a list of cuts."""
    cuts = range(0, rows, cuts) if isinstance(cuts, int) else cuts
    return list(pairwise(sorted({0, *map(int, cuts), rows})))


def counted(x, cuts, first=0):
    return [Frame(x[a:b], first_sample=first + a) for a, b in edges(len(x), cuts)]


def timed(x, cuts, rate, start=T0, jitter=0.0, seed=0):
    """Frames placed by timestamps that are each off by up to ``jitter`` samples."""
    rng = np.random.default_rng(seed)
    return [
        Frame(x[a:b], start_time_ns=start + round((a + rng.uniform(-jitter, jitter)) * 1e9 / rate))
        for a, b in edges(len(x), cuts)
    ]


class Stream:
    """A pipeline, with everything that went in and came out. By default it only orders frames."""

    def __init__(self, rate=100.0, channels=4, resume_every=0, **settings):
        settings = {"detector": False, "waterfall": False, "logs": False, "max_gap": 0, **settings}
        self.settings = PipelineSettings(channels, rate, **settings)
        self.pipeline = Pipeline(self.settings)
        self.output, self.sent = Output(), {}
        self._resume_every = resume_every

    def send(self, *frames):
        for frame in frames:
            token = str(len(self.sent))
            self.sent[token] = frame.samples
            named = Frame(frame.samples, frame.first_sample, frame.start_time_ns, token)
            self.output.extend(self.pipeline.push(named))
            if self._resume_every and len(self.sent) % self._resume_every == 0:
                self.resume()
        return self

    def resume(self):
        held = {token: self.sent[token] for token in self.pipeline.held_tokens}
        self.pipeline = Pipeline.resume(self.settings, self.pipeline.checkpoint(), held.get)
        return self

    def release(self):
        self.output.extend(self.pipeline.release())
        return self

    def flush(self):
        self.output.extend(self.pipeline.flush())
        assert self.pipeline.held_tokens == []
        return self

    def __getitem__(self, name):
        return self.pipeline.status()[name]

    @property
    def samples(self):
        """The rows that were placed, end to end."""
        placed = self.output.placed
        return np.concatenate([self.sent[p.token][p.offset : p.offset + p.length] for p in placed])

    @property
    def gaps(self):
        return sorted((e.start_sample, e.stop_sample) for e in self.events("gap"))

    @property
    def trouble(self):
        """The totals that are not zero, among those that a clean stream leaves at zero."""
        names = ("samples_duplicate", "samples_late", "clock_jumps", "counter_restarts")
        return {name: self[name] for name in names if self[name]}

    def events(self, kind=None):
        events = (event for event in self.output.events if kind in (None, event.kind))
        return sorted(events, key=lambda event: event.id)

    def rows(self, source):
        """Each row's sample, and the probabilities."""
        rows = [r for r in self.output.rows if r.source == source]
        samples = [r.start + i * r.hop for r in rows for i in range(len(r.values))]
        return samples, np.concatenate([r.values for r in rows])
