"""Telling a file's kind from its first bytes, and opening it with the reader for that kind."""

import os
import struct
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from daswatch.formats.arrays import NPY_MAGIC, ZIP_MAGIC
from daswatch.formats.containers import hdf5
from daswatch.formats.containers.hdf5_arrays import open_plain
from daswatch.formats.containers.matlab import MATLAB_MAGIC, open_matlab
from daswatch.formats.containers.miniseed import is_miniseed, open_miniseed
from daswatch.formats.containers.netcdf3 import NETCDF_MAGICS, open_netcdf3
from daswatch.formats.containers.npy import open_npy
from daswatch.formats.containers.npz import open_npz
from daswatch.formats.containers.wav import is_wav, open_wav
from daswatch.formats.containers.zarr_store import is_zarr, open_zarr
from daswatch.formats.errors import IncompleteError
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, working_dtype
from daswatch.formats.table.file import open_table
from daswatch.formats.unsupported import why_unsupported
from daswatch.formats.vendors import open_vendor_hdf5
from daswatch.formats.vendors.segy import is_segy, open_segy
from daswatch.formats.vendors.sintela import SINTELA_MAGIC, open_sintela
from daswatch.formats.vendors.tdms import TDMS_MAGIC, open_tdms
from mvlsw.errors import FormatError, InputError

Reader = Callable[[Path, ReadOptions, ExitStack], Recording]

_SIGNATURES: dict[bytes, Reader] = {
    NPY_MAGIC: open_npy,
    ZIP_MAGIC: open_npz,
    TDMS_MAGIC: open_tdms,
    SINTELA_MAGIC: open_sintela,
    MATLAB_MAGIC: open_matlab,
    **dict.fromkeys(NETCDF_MAGICS, open_netcdf3),
}
# Formats with no signature: SEG-Y, and MATLAB 4.
_BY_SUFFIX: dict[str, Reader] = {".sgy": open_segy, ".segy": open_segy, ".mat": open_matlab}
_SIGNED = {".npy": "NumPy", ".npz": "NumPy", ".h5": "HDF5", ".hdf5": "HDF5", ".tdms": "TDMS"}
_SIGNED |= {".nc": "NetCDF", ".wav": "WAV", ".mseed": "miniSEED"}
_HEAD_BYTES = 3600
# Vendors' metadata can be absent or wrong in more ways than can be checked one by one.
_PARSING_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    AssertionError,
    AttributeError,
    RuntimeError,
    OSError,
    struct.error,
)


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
            recording.anchors = []  # they would undo the new rate
        recording.sample_rate = options.rate
    return recording


def _open(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    reader = _reader_for(path)
    try:
        recording = reader(path, options, resources)
    except InputError:
        raise
    except _PARSING_ERRORS as error:
        raise FormatError(f"the file is damaged or of an unknown layout ({error!r})") from error
    working_dtype(recording.samples.dtype)
    if 0 in recording.shape:
        raise FormatError(f"the file holds no samples: its shape is {recording.shape}")
    recording.velocity &= recording.shape[1] > 1
    return recording


def _reader_for(path: Path) -> Reader:
    if is_zarr(path):
        return open_zarr
    if path.exists() and not path.is_file():
        raise InputError("this is a folder, a pipe or a device: name one ordinary file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise IncompleteError("the file is empty")
    for magic, reader in _SIGNATURES.items():
        if head.startswith(magic):
            return reader
    # MATLAB and Julia put a block of their own before the HDF5 signature.
    if any(head.startswith(hdf5.HDF5_MAGIC, offset) for offset in (0, 512, 1024, 2048)):
        return _open_hdf5
    suffix = path.suffix.lower()
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    for matches, reader in ((is_wav, open_wav), (is_miniseed, open_miniseed), (is_segy, open_segy)):
        if matches(head):
            return reader
    if reason := why_unsupported(path, head):
        raise FormatError(reason)
    if suffix in _SIGNED:
        raise FormatError(f"the file does not begin as {_SIGNED[suffix]} files do: it is damaged")
    return open_table


def _open_hdf5(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = hdf5.open_file(path, resources, salvage=True)
    is_cut = hdf5.is_cut(file)
    try:
        recording = open_vendor_hdf5(file, options) or open_plain(path, file, options)
    except (InputError, *_PARSING_ERRORS) as error:
        if not is_cut or getattr(error, "field", None):
            raise
        raise IncompleteError(hdf5.CUT_SHORT) from None
    if is_cut:
        recording.note_cut()
    return recording
