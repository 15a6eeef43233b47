"""Band energy that is simulated directly, so that a week of it takes seconds."""

from collections.abc import Iterable, Iterator

import numpy as np

from mvlsw.simulate.changes import Change, Changes, Leak, Pump
from mvlsw.simulate.study import Seed

_BLOCK_ROWS = 600


def band_energy_rows(
    seconds: float,
    bands: np.ndarray,
    channels: int,
    changes: Iterable[Change] = (),
    seed: Seed = None,
    window: float = 1.0,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first row and the ``(row, band, channel)`` values of each block, for white noise.

    Each value is a chi-square variate with the degrees of freedom of its band and window. Of the
    sources, only leaks and pumps show in band energy.
    """
    rng = np.random.default_rng(seed)
    well, widths = Changes(changes, channels, rng), np.diff(bands)
    shares, shape = (widths / widths.sum()).astype(np.float32), widths * window
    total = round(seconds / window)
    for first in range(0, total, _BLOCK_ROWS):
        times = (np.arange(first, min(first + _BLOCK_ROWS, total))[:, None] + 0.5) * window
        noise = 10 ** (well.noise_db(times) / 10) * np.ones(channels)
        for source, columns in well.sources:
            if isinstance(source, Leak):
                noise[:, columns] += source.power(times)
        values = np.empty((len(times), len(bands), channels), np.float32)
        for band, k in enumerate(shape[:, 0]):
            values[:, band] = rng.standard_gamma(k, noise.shape, np.float32) / k * noise
        values *= shares
        for source, columns in well.sources:
            if isinstance(source, Pump):
                inside = (bands[:, 0] <= source.frequency) & (source.frequency < bands[:, 1])
                values[:, inside, columns] += source.power(times)[:, None]
        yield first, values
