"""HDF5 files: a vendor's layout if the file has one, else a plain named dataset."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.errors import IncompleteError, LockedError, MissingExtraError
from daswatch.formats.metadata.names import Metadata, choose_dataset, is_metadata
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, series_shape
from mvlsw.errors import FormatError

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
# Large enough that a compressed chunk which spans several pieces is unpacked once.
_CHUNK_CACHE = 48 * 2**20


class DatasetSamples:
    """An HDF5 dataset, or its first ``rows`` rows, times ``scale``."""

    def __init__(
        self, dataset: Any, channels_first: bool = False, rows: int | None = None, scale: float = 1
    ) -> None:
        self._dataset, self._scale = dataset, scale
        self._channels_first = channels_first and dataset.ndim == 2
        stored, channels = series_shape(dataset.shape, channels_first)
        self.shape = (stored if rows is None else min(rows, stored), channels)
        self.dtype = dataset.dtype if scale == 1 else np.result_type(dataset.dtype, np.float32)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._channels_first:
            values = self._dataset[:, start:stop].T
        else:
            values = self._dataset[start:stop].reshape(stop - start, -1)
        return values if self._scale == 1 else values.astype(self.dtype) * self._scale


def open_file(path: Path, resources: ExitStack) -> Any:
    try:
        import h5py
    except ImportError:
        raise MissingExtraError("reading HDF5", "formats") from None
    try:
        return resources.enter_context(h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE))
    except OSError as error:
        if isinstance(error, BlockingIOError) or "open for write" in str(error):
            raise LockedError("the HDF5 file is still open in its writer") from None
        if "truncated" in str(error):
            raise IncompleteError("the HDF5 file is cut short: it is half-written") from None
        raise FormatError(f"the HDF5 file is damaged: {error}") from None


def open_plain(file: Any, options: ReadOptions) -> Recording:
    shapes = {}

    def collect(name: str, node: Any) -> None:
        if hasattr(node, "dtype") and node.dtype.kind in "iufc" and node.shape is not None:
            shapes[name] = node.shape

    file.visititems(collect)
    if options.dataset and options.dataset in file:  # links are not visited
        collect(options.dataset.strip("/"), file[options.dataset])
    dataset = file[choose_dataset(shapes, options.dataset)]
    items = {}
    for group in (file, dataset.parent):
        for name in filter(is_metadata, group):
            node = group.get(name)
            if node != dataset and getattr(node, "ndim", 2) < 2:
                items[name] = node[()]
    for node in (file, dataset.parent, dataset):
        items |= {name: node.attrs[name] for name in filter(is_metadata, node.attrs)}
    metadata = Metadata(items)
    samples = DatasetSamples(dataset, metadata.channels_first(dataset.shape, options))
    return metadata.describe(Recording(samples, "HDF5"), options)
