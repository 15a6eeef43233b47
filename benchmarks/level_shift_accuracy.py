"""What the level-shift detector finds, and its false events, with default settings.

python -m benchmarks.level_shift_accuracy [rises] [stripes] [street] [week]

`street` reads poznan_street_15min.npy from the folder of public recordings.
"""

import sys

import numpy as np
from scipy.signal import butter, sosfilt

import mvlsw
from benchmarks._fibre import SHARED
from mvlsw.detectors.level_shift.detector import LevelShiftDetector
from mvlsw.detectors.level_shift.watch import Fibre
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.products.cascade.design import octaves
from mvlsw.simulate import DailySwing, Fading, Leak, Pump, SlowStripe, Well
from mvlsw.simulate.energy import band_energy_rows
from mvlsw.zones import make_zones

BANDS = octaves(1000)


def judge(blocks, bands, channels, window=1):
    """Each event's last version, and the second at which it was raised. Samples are seconds."""
    detector = LevelShiftDetector(Fibre(channels, make_zones(channels)), bands, 1, window)
    events, raised, closed = {}, {}, {}
    for row, values in blocks:
        for event in detector.add_energy(row * window, values):
            events[event.id] = event
            raised.setdefault(event.id, event.stop_sample)
            closed[event.id] = (row + len(values)) * window
        detector.snapshots.clear()
    return [(event, raised[name], closed[name]) for name, event in events.items()]


def simulate(seconds, *changes, channels=64, seed=0, window=1, rows=600, bands=BANDS):
    blocks = band_energy_rows(seconds, bands, channels, changes, seed, window)
    pieces = ((a + i, v[i : i + rows]) for a, v in blocks for i in range(0, len(v), rows))
    return judge(pieces, bands, channels, window)


def on(event, first, last):
    return abs(event.first_channel - first) <= 3 and abs(event.last_channel - last) <= 3


def rises():
    print("A rise of 10 dB on ten channels: the seconds from its start to the event")
    for growth in (1, 30, 600, 21_600):
        found = simulate(growth + 600, Leak(400, 20, 29, 10, growth))
        print(
            f"  over {growth} s:", [raised - 400 for e, raised, _ in found if on(e, 20, 29)], end=""
        )
        print(f", of {len(found)} events")
    for db in (3, 6, 9):
        runs = [simulate(700, Leak(400, 20, 29), Fading(db), seed=s, window=5) for s in range(40)]
        hits = sum(any(on(event, 20, 29) for event, *_ in run) for run in runs)
        print(f"  sudden, under fading of up to {db} dB either way: {hits} of 40 within 5 minutes")
    for event, raised, closed in simulate(2000, Leak(400, 20, 29, duration=1200), rows=10):
        print(
            f"A leak from 400 to 1600 s: open from {raised} to {closed} s, {event.closed_because}"
        )
    found = simulate(1200, Pump(350, 5, 30, db=15), Leak(800, 31, 40, db=20))
    print(
        "A pump on 5-30, then a leak on 31-40:",
        [(e.first_channel, e.last_channel) for e, *_ in found],
    )


def stripes(channels=256, rate=500):
    print("A stripe that grows evenly from 0 to 2 σ in two minutes: its size at the first event")
    for start in (0, 40, 300):
        well = Well(channels, rate, 0, faults=False, changes=[SlowStripe(start, db=7, growth=120)])
        pipeline, events = Pipeline(PipelineSettings(channels, rate, waterfall=False)), []
        while not events and well.position < (start + 120) * rate:
            events = pipeline.push(Frame(well.read(rate))).events
        size = (well.position / rate - start) / 60
        print(f"  from {start} s: {size:.2f} σ,", [(event.kind, event.id) for event in events])


def street(rate=625):
    x = np.load(SHARED / "das" / "poznan_street_15min.npy").astype(np.float32)
    high_pass = butter(8, 80, "highpass", fs=rate, output="sos")
    median = np.median((sosfilt(high_pass, x, axis=0) ** 2).reshape(-1, rate, 52).mean(axis=1), 0)
    rng, seconds = np.random.default_rng(0), np.arange(len(x), dtype=np.float32)[:, None] / rate
    hiss = sosfilt(high_pass, rng.standard_normal((len(x), 10)), axis=0)
    hiss = (hiss / hiss.std()).astype(np.float32)
    for name, samples in (("The street", x), ("Played backwards", x[::-1])):
        events = Pipeline(PipelineSettings(52, rate, waterfall=False)).push(Frame(samples)).events
        slow = {e.id for e in events if e.kind == "level_shift" or e.detail.get("slow")}
        print(f"{name}, untouched: {len(slow)} level shifts or slow stripes")
        clean, delays, others = mvlsw.band_energy(samples, rate, keep_stripes=True), [], 0
        for first in range(43):
            start, part = rng.uniform(300, 420), slice(first, first + 10)
            # With the channel's own median level, the leak comes to 6 dB above it.
            size = np.sqrt((10**0.6 - 1) * median[part]).astype(np.float32)
            leaking = samples[:, part] + size * np.clip((seconds - start) / 300, 0, 1) * hiss
            values = clean.values.copy()
            values[:, :, part] = mvlsw.band_energy(leaking, rate, keep_stripes=True).values
            found = judge([(0, values)], clean.bands, 52)
            times = [raised - start - 300 for e, raised, _ in found if on(e, first, first + 9)]
            delays.append(min(times, default=np.inf))
            others += len(found) - bool(times)
        print(
            f"  Leaks at all 43 places: {np.sum(np.array(delays) <= 180)} found, with their "
            f"channels, within 3 minutes of full strength; the median at {np.median(delays):.0f} s "
            f"from it and the last at {max(delays):.0f} s; {others} other events"
        )


def week():
    for fading, channels in (
        (Fading(8), 128),
        (Fading(6, 300, sudden=True), 128),
        (Fading(6, gauge=10), 1024),
    ):
        changes, bands = (fading, DailySwing(12)), BANDS[::4]
        found = simulate(7 * 86_400, *changes, channels=channels, seed=8, window=10, bands=bands)
        local = sum(event.detail["extent"] == "local" for event, *_ in found)
        print(
            f"A week of {channels} channels, with a 12 dB daily swing and {fading}: "
            f"{local} local shifts, and {len(found) - local} of the whole fibre",
            flush=True,
        )


if __name__ == "__main__":
    for part in (rises, stripes, street, week):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
