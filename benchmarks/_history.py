"""A simulated history of many days, written straight into the database and the archive.

The archive is as the budget leaves it: each tier holds its latest rows, so each reaches four times
as far back as the one before, and the coarsest cover all of it.
"""

import random
from contextlib import closing
from dataclasses import replace

import numpy as np
from sqlalchemy import update

from daswatch.history import tables
from daswatch.history.archive.coordinates import Fibre
from daswatch.history.archive.rows import TIER_FACTOR
from daswatch.history.archive.segment import PEAK
from daswatch.history.archive.series_writer import SeriesWriter
from daswatch.records.blocks import row_sets
from daswatch.store.commits import Batch
from daswatch.store.series import series_of
from mvlsw.pipeline import Output
from mvlsw.products.waterfall.tiles import Tile
from mvlsw.results import Rows, SeriesBlock
from mvlsw.zones import make_zones, zones_within
from tests.service.history.rig import START_NS, Rig, event

CHANNELS, RATE, DAY = 1024, 1000, 86_400_000
ZONES = make_zones(CHANNELS)
_TIER_BYTES, _TIER_ROWS = 150e6, 50_000


def time_ns(sample):
    return START_NS + sample * 1_000_020  # the clock is 20 ppm slow


def random_event(rng, number, start):
    """Mostly stripes and disturbances of all widths. A few last for hours, and a few are severe."""
    kind = rng.choices(["stripe", "disturbance", "dead_channel", "level_shift"], [600, 390, 9, 1])[
        0
    ]
    first = 0 if kind == "stripe" else rng.randrange(CHANNELS - 100)
    last = CHANNELS - 1 if kind == "stripe" else first + rng.randrange(100)
    return event(
        "well",
        number,
        start,
        int(rng.lognormvariate(15 if kind == "level_shift" else 5, 1)) + 1,
        kind=kind,
        first_channel=first,
        last_channel=last,
        zones=list(zones_within(ZONES, first, last)),
        severity_db=round(6 + rng.expovariate(1 / 4), 2),
        detail={"evidence": [round(rng.random(), 6) for _ in range(20)]},
    )


def latest_blocks(stop):
    """The last 64 rows of each series."""
    rng, names = np.random.default_rng(0), tuple(zone.name for zone in ZONES)
    bands = {"bands": [[2.0**i, 2.0 ** (i + 1)] for i in range(9)]}
    energy = {"values": rng.random((64, 9, CHANNELS), np.float32), "excluded": np.zeros(64, "f4")}
    slow, first = {"values": rng.random((64, CHANNELS), np.float32)}, stop - 64 * RATE
    classes, shares = ("normal", "stripe", "disturbance"), rng.random((64, 8, 3), np.float32)
    return [
        Tile(stop - 64 * 10, 10, rng.integers(30, 90, (64, 250), np.uint8), np.zeros(64, np.uint8)),
        Rows("detector", classes, names, stop - 64 * 32, stop, 32, shares, time_ns(stop - 64 * 32)),
        SeriesBlock("band_energy", first, stop, RATE, energy, bands, time_ns(first)),
        SeriesBlock("low_frequency", first, stop, RATE, slow, {}, time_ns(first)),
    ]


def write_tiers(writer, name, pattern):
    """Rows like ``pattern``, up to where it begins."""
    stop, most = int(pattern.start[0]), min(int(_TIER_BYTES // pattern[:1].nbytes), _TIER_ROWS)
    peaks = {k + PEAK: v for k, v in pattern.arrays.items() if v.dtype.kind == "f"}
    for tier in range(20):
        step = pattern.step * TIER_FACTOR**tier
        if stop // step < 16 or step > DAY:
            return
        starts = np.arange(max(stop // step - most, 0), stop // step) * step
        for start in np.array_split(starts, len(starts) * pattern[:1].nbytes // 16_000_000 + 1):
            rows = replace(pattern, arrays=pattern.arrays | (peaks if tier else {}))
            rows = rows[np.arange(len(start)) % len(pattern)]
            places = {"start": start, "stop": start + step, "covered": np.full(len(start), step)}
            writer.append(name, replace(rows, step=step, time=time_ns(start), **places), tier)


def simulate(settings, days, events):
    stop, rng = days * DAY, random.Random(0)
    with closing(Rig(**settings)) as rig:
        well, history = rig.well(channels=CHANNELS, sample_rate=RATE), rig.history
        claim, _ = history.streams.claim(well.stream)
        anchors = [[sample, time_ns(sample)] for sample in range(0, stop, 25_000)]
        for first in range(0, len(anchors), 10_000):
            history.anchors.record(claim, dict(anchors[first : first + 10_000]))
        for first in range(0, events, 5000):
            numbers = range(first, min(first + 5000, events))
            some = [random_event(rng, n, n * stop // events) for n in numbers]
            history.events.record(claim, CHANNELS, some, 0)
            with history.database.writing() as connection:
                waiting = tables.events.c.clip_pending.is_not(None)
                connection.execute(
                    update(tables.events)
                    .filter_by(stream=claim.key)
                    .where(waiting)
                    .values(clip_pending=None)
                )
        for number in range(0, events, 1000):
            rig.records.events.review(f"well:e{number}", rng.choice(["real", "false"]))

        fibre = Fibre("well", CHANNELS, RATE, well.stream.settings.depths())
        writer = SeriesWriter(history.archive_writer(claim), history.series, fibre)
        tile, rows, *logs = blocks = latest_blocks(stop)
        for block in blocks:
            write_tiers(writer, series_of(block), row_sets([block], well.stream)[0])
        status = well.processor.pipeline.status() | {"clock": anchors[-128:]}
        status |= {"processed_samples": stop, "received_samples": stop}
        output = Output(rows=[rows], tiles=[tile], series=logs)
        rig.store.commits.commit(
            well.lease, Batch([], output, status={"pipeline": status, "model": None})
        )
        well.record()
