"""Injected stripes and untouched recordings: python -m benchmarks.detector_accuracy"""

import numpy as np

from benchmarks._fibre import RECORDINGS, detect, inject, matches, of_kind, recording
from mvlsw.detectors.transient.detector import Detector

NAMES = ("PoroTomo", "OptoDAS", "iDAS", "Valencia")
STRIPES = 200  # at least, in each case
TARGETS = {
    **{(name, 0.5, 48): 0.8 for name in NAMES[:2]},
    **{(name, 1, 48): 0.95 for name in NAMES[:3]},
    ("Valencia", 2, 48): 0.95,
    **{(name, 5, 2): 0.95 for name in NAMES},
}


def trials(name, size, length, channels=slice(None)):
    """Return (start, matching event or None) for each stripe, and the stripe events elsewhere."""
    x, rate = recording(name)
    own = {event.start_sample for event in of_kind(detect(x, rate), "stripe")}
    found, others, seed = [], 0, 0
    while len(found) < STRIPES:
        striped, starts = inject(x, size, length, seed, channels)
        events = detect(striped, rate)
        found += zip(starts, matches(events, starts, length), strict=True)
        others += sum(
            not np.any((e.start_sample < starts + length) & (starts < e.stop_sample))
            for e in of_kind(events, "stripe")
            if e.start_sample not in own
        )
        seed += 1
    return found, others


def detection():
    print("Stripes found as an event of their own; edge errors in samples")
    for name in NAMES:
        for size, length in [(0.25, 48), (0.5, 48), (1, 48), (2, 48), (5, 2), (5, 1)]:
            found, others = trials(name, size, length)
            errors = [
                max(abs(e.start_sample - start), abs(e.stop_sample - start - length))
                for start, e in found
                if e
            ]
            median, high = np.percentile(errors, [50, 95]) if errors else (np.nan, np.nan)
            target = TARGETS.get((name, size, length))
            print(
                f"  {name:9} {length:2} samples at {size:4} σ: {len(errors) / len(found):6.1%}"
                f" {f'(target {target:.0%})' if target else '':13} edges: median {median:.0f},"
                f" 95% within {high:.0f}; {others} other stripes"
            )


def extent():
    print("Stripes over half of the fibre whose two ends are right to a zone")
    for name in NAMES:
        channels, size = recording(name)[0].shape[1], 2 if name == "Valencia" else 1
        shares = []
        for first in (0, channels // 4, channels // 2):
            stop = first + channels // 2
            found, _ = trials(name, size, 48, slice(first, stop))
            errors = [
                max(abs(e.first_channel - first), abs(e.last_channel + 1 - stop)) if e else channels
                for _, e in found
            ]
            shares.append(f"{np.mean(np.array(errors) <= channels / 8):.1%}")
        print(f"  {name:9} {size} σ, first, middle and last half: {', '.join(shares)}")


def untouched():
    print("Untouched recordings, and whether copies in other types and scales give the same events")
    for name in RECORDINGS:
        x, rate = recording(name)
        print(f"  {name}: {'; '.join(map(str, boxes(x, rate)))}")
        counts = np.round(x.astype(float) / np.abs(x).max() * 30_000)
        copies = [counts.astype(dtype) for dtype in ("i2", "i4", "f4")]
        copies += [counts * 1e-12, counts * 3.7e9, (counts + 2e9).astype("i4")]
        same = all(boxes(copy, rate) == boxes(counts, rate) for copy in copies)
        print(f"    copies agree: {same}")


def boxes(x, rate):
    return [
        (e.kind, e.start_sample, e.stop_sample, e.first_channel, e.last_channel)
        for e in detect(x, rate)
    ]


def calibration():
    """Rows of 32 samples on the four recordings, with stripes from 0.1 to 2 σ every 400 samples."""
    stated, truth = [], []
    for name in NAMES:
        x, rate = recording(name)
        for seed, size in enumerate(np.geomspace(0.1, 2, 24)):
            striped, starts = inject(x, size, 48, seed, spacing=400)
            detector = Detector(x.shape[1], rate)
            rows = detector.update(striped).rows + detector.flush().rows
            highest = np.concatenate([part.values[..., 1] for part in rows]).max(axis=1)
            begins = 32 * np.arange(len(highest))[:, None]
            stated.append(highest[1:])  # iDAS has a stripe of its own in row 0
            truth.append(((begins < starts + 48) & (starts < begins + 32)).any(axis=1)[1:])
    stated, truth = np.concatenate(stated), np.concatenate(truth)
    print(f"Calibration: {len(truth)} rows, of which {truth.mean():.0%} hold a stripe")
    for low, high in [(0, 0.01), (0.01, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)]:
        rows = (low < stated) & (stated <= high)
        print(f"  stated {low} to {high}: {rows.sum():5} rows, {truth[rows].mean():.1%} striped")


if __name__ == "__main__":
    detection()
    extent()
    untouched()
    calibration()
