"""Telling a file's kind from its first bytes, and opening it with the reader for that kind."""

import os
import struct
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from daswatch.formats.arrays import NPY_MAGIC, ZIP_MAGIC
from daswatch.formats.containers.hdf5 import HDF5_MAGIC, open_file, open_plain
from daswatch.formats.containers.npy import open_npy
from daswatch.formats.containers.npz import open_npz
from daswatch.formats.errors import IncompleteError
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, working_dtype
from daswatch.formats.table.file import open_table
from daswatch.formats.vendors import open_vendor_hdf5
from daswatch.formats.vendors.segy import open_segy
from daswatch.formats.vendors.sintela import SINTELA_MAGIC, open_sintela
from daswatch.formats.vendors.tdms import TDMS_MAGIC, open_tdms
from mvlsw.errors import FormatError, InputError

Reader = Callable[[Path, ReadOptions, ExitStack], Recording]

_PICKLE = "pickles can run code and are never loaded: save the array with numpy.save"
_REFUSED = {
    ".das": "Sentek files are not supported, as no reader is known to get their rate and "
    "samples right: export HDF5 or .npy from the vendor's software",
    ".pkl": _PICKLE,
    ".pickle": _PICKLE,
    ".sor": "an OTDR trace is not a time series",
    ".xls": "save the spreadsheet as CSV",
    ".gz": "unpack the file first",
}
_SIGNED = {".npy": "NumPy", ".npz": "NumPy", ".h5": "HDF5", ".hdf5": "HDF5", ".tdms": "TDMS"}


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a file of samples, of any supported kind, to be read in pieces.

    Raises ``InputError``, with the file's name in the message, if it cannot be read rightly.
    """
    path, options = Path(path), options or ReadOptions()
    with ExitStack() as resources:
        try:
            recording = _open(path, options, resources)
        except InputError as error:
            error.args = (f"{path.name}: {error}",)
            raise
        recording.resources = resources.pop_all()
    if options.rate is not None:
        if recording.sample_rate and abs(recording.sample_rate / options.rate - 1) > 0.01:
            recording.notes.append(
                f"the file's rate, {recording.sample_rate:g} Hz, is overridden by --rate"
            )
        recording.sample_rate = options.rate
    return recording


def _open(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    reader = _reader_for(path)
    try:
        recording = reader(path, options, resources)
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        AssertionError,
        AttributeError,
        RuntimeError,
        OSError,
        struct.error,
    ) as error:
        # Vendors' metadata can be absent or wrong in more ways than can be checked one by one.
        raise FormatError(f"the file is damaged or of an unknown layout ({error!r})") from error
    working_dtype(recording.samples.dtype)
    if 0 in recording.shape:
        raise FormatError(f"the file holds no samples: its shape is {recording.shape}")
    return recording


def _reader_for(path: Path) -> Reader:
    if path.exists() and not path.is_file():
        raise InputError("this is a folder, a pipe or a device: name one ordinary file")
    with path.open("rb") as file:
        head = file.read(2056)
    if not head:
        raise IncompleteError("the file is empty")
    signatures: dict[bytes, Reader] = {
        NPY_MAGIC: open_npy,
        ZIP_MAGIC: open_npz,
        TDMS_MAGIC: open_tdms,
        SINTELA_MAGIC: open_sintela,
    }
    for magic, reader in signatures.items():
        if head.startswith(magic):
            return reader
    # MATLAB and Julia put a block of their own before the HDF5 signature.
    if any(head.startswith(HDF5_MAGIC, offset) for offset in (0, 512, 1024, 2048)):
        return _open_hdf5
    suffix = path.suffix.lower()
    if suffix in (".sgy", ".segy"):
        return open_segy
    if suffix in _REFUSED or head[:2] in (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"):
        raise FormatError(_REFUSED.get(suffix, _PICKLE))
    if suffix in _SIGNED:
        raise FormatError(f"the file does not begin as {_SIGNED[suffix]} files do: it is damaged")
    return open_table


def _open_hdf5(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = open_file(path, resources)
    return open_vendor_hdf5(file, options) or open_plain(file, options)
