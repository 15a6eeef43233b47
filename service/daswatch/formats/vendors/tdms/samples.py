"""Reading the samples of a TDMS file: in place where its layout is regular, else through npTDMS."""

import logging
import tempfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.errors import MissingExtraError
from daswatch.formats.vendors.tdms.segments import Run
from mvlsw.errors import FormatError


class RunSamples:
    """The channels at ``paths``, from runs that each have them all, in any order."""

    def __init__(self, file: IO[bytes], runs: list[Run], paths: list[str]) -> None:
        self._file, self._runs = file, runs
        self._starts = [0, *accumulate(run.whole or run.rows * run.chunks for run in runs)]
        self._columns: dict[int, Any] = {}  # by the identity of a run's paths, which runs share
        for stored in {id(run.paths): run.paths for run in runs}.values():
            places = {path: column for column, path in enumerate(stored)}
            in_order = list(stored) == paths
            self._columns[id(stored)] = slice(None) if in_order else [places[p] for p in paths]
        self.shape = (self._starts[-1], len(paths))
        self.dtype = np.result_type(*{run.dtype for run in runs})

    def read(self, start: int, stop: int) -> np.ndarray:
        parts = []
        while start < stop:
            index = bisect_right(self._starts, start) - 1
            run = self._runs[index]
            chunk, first = divmod(start - self._starts[index], run.rows)
            shape = (run.rows, len(run.paths))
            offset = run.offset + chunk * run.rows * len(run.paths) * run.dtype.itemsize
            last = min(run.whole or run.rows, first + stop - start)
            stored = RawSamples(self._file, Header(shape, run.by_channel, run.dtype, offset))
            parts.append(stored.read(first, last)[:, self._columns[id(run.paths)]])
            start += last - first
        return np.concatenate(parts)


@contextmanager
def open_with_library(path: Path) -> Iterator[Any]:
    try:
        from nptdms import TdmsFile
        from nptdms.log import log_manager
    except ImportError:
        raise MissingExtraError("a TDMS file of this layout", "formats") from None
    log_manager.set_level(logging.ERROR)  # its warnings repeat our notes
    with path.open("rb") as file, TdmsFile.open(file) as tdms:
        yield tdms


def unpack_channels(tdms: Any, channels: list[Any], resources: ExitStack) -> RawSamples:
    """Copy the scaled values to a temporary file, as far as every channel has them."""
    lengths = [len(channel) for channel in channels]
    # A writer that stops between channels leaves the later ones short. Otherwise rows would slip.
    if lengths != sorted(lengths, reverse=True):
        raise FormatError(
            f"the TDMS channels differ in length, from {min(lengths):,} to {max(lengths):,} "
            "values, so their rows cannot be matched"
        )
    rows, dtype = lengths[-1], np.result_type(*{channel.dtype for channel in channels})
    spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for chunk in tdms.data_chunks():
        for column, channel in enumerate(channels):
            part = chunk[channel.group_name][channel.name]
            if len(part) and part.offset < rows:
                spool.seek((column * rows + part.offset) * dtype.itemsize)
                spool.write(part[: rows - part.offset].astype(dtype).data)
    return RawSamples(spool, Header((rows, len(channels)), True, dtype, 0))
