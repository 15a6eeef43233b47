"""Arrays from .npy and .npz bytes, checked before any memory is allocated. Never unpickles."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from daswatch.formats.errors import IncompleteError, TooLargeError
from mvlsw.errors import FormatError, InputError

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"
MAX_ARRAYS = 4096
_MAX_HEADER = 10_000
_KINDS = "biufUSM"  # numbers, text and dates


class Header(NamedTuple):
    """What an .npy header promises."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    offset: int

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(file: IO[bytes], kinds: str = _KINDS) -> Header:
    """Parse the header at the start of ``file``, which is left at no particular position."""
    head = io.BytesIO(file.read(_MAX_HEADER + 12))
    if head.read(6) != NPY_MAGIC:
        raise FormatError("this is not an .npy array: write it with numpy.save")
    version = head.read(2)[:1]
    parse = (
        npy_format.read_array_header_1_0 if version == b"\1" else npy_format.read_array_header_2_0
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = parse(head)
    except (
        ValueError,
        TypeError,
        LookupError,
        SyntaxError,
        RecursionError,
        MemoryError,
        OverflowError,
        tokenize.TokenError,
    ):
        raise FormatError("the .npy header is damaged: write it again with numpy.save") from None
    if dtype.hasobject:
        raise FormatError(
            "the array holds Python objects, which are pickled and never loaded: "
            "save it as numbers or strings, for example with astype('float32')"
        )
    if dtype.kind not in kinds or dtype.itemsize == 0:
        raise FormatError(f"the array must hold real numbers, not {dtype}")
    # An empty array passes every size check whatever its other axes claim, so bound those too.
    extent = math.prod(max(n, 1) for n in shape) * dtype.itemsize
    if len(shape) > 8 or extent >= 2**56 or any(n < 0 or isinstance(n, bool) for n in shape):
        raise FormatError(f"the .npy header gives an impossible shape, {shape}")
    return Header(shape, fortran_order, dtype, head.tell())


def check_length(header: Header, size: int) -> None:
    """Refuse an .npy of ``size`` bytes that does not hold exactly what its header promises."""
    held = size - header.offset
    promise = f"the .npy header promises {header.nbytes:,} bytes of {header.shape} {header.dtype}"
    if held < header.nbytes:
        raise IncompleteError(f"{promise}, but only {held:,} follow: the file is cut short")
    if held > header.nbytes:
        raise FormatError(f"{promise}, but {held:,} follow: save one array to a file")


def load_npy(data: bytes | bytearray | memoryview, limit: int | None = None) -> np.ndarray:
    """Return the array as a view of ``data``, in its stored type, byte order and layout.

    It may hold booleans, strings or dates as well as numbers. ``limit`` is in bytes.
    """
    header = read_header(io.BytesIO(data[: _MAX_HEADER + 12]))
    _check_limit(header.nbytes, limit)
    check_length(header, len(data))
    flat = np.frombuffer(data, header.dtype, math.prod(header.shape), header.offset)
    return flat.reshape(header.shape, order="F" if header.fortran_order else "C")


def load_npz(
    data: bytes | bytearray | memoryview, limit: int | None = None
) -> dict[str, np.ndarray]:
    """Return the arrays by name. ``limit`` bounds their total size once unpacked, in bytes."""
    with zip_errors(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = npz_members(archive)
        _check_limit(sum(entry.file_size for entry in entries.values()), limit)
        return {name: load_member(archive, entry) for name, entry in entries.items()}


def npz_members(archive: zipfile.ZipFile, most: int = MAX_ARRAYS) -> dict[str, zipfile.ZipInfo]:
    entries = archive.infolist()
    if len(entries) > most:
        raise TooLargeError(f"the .npz has {len(entries):,} arrays; the limit is {most:,}")
    for entry in entries:
        if not entry.filename.endswith(".npy"):
            raise FormatError(
                "this archive is not an .npz: write arrays with numpy.savez, "
                "unpack other archives, and save a spreadsheet as CSV"
            )
        # zipfile bounds the output of no other method, so a bomb would go off inside one read.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FormatError("the .npz has an unusual compression: use numpy.savez_compressed")
    return {entry.filename.removesuffix(".npy"): entry for entry in entries}


def load_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as member:
        return load_npy(member.read(entry.file_size))


@contextmanager
def zip_errors() -> Iterator[None]:
    """Turn the many ways in which zipfile reports damage into one."""
    try:
        yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        OverflowError,
        ValueError,
    ) as error:
        raise FormatError(f"the .npz is damaged or cut short ({error}): save it again") from None


def _check_limit(size: int, limit: int | None) -> None:
    if limit is not None and size > limit:
        raise TooLargeError(
            f"the data take {size:,} bytes unpacked and the limit is {limit:,}: send less at a time"
        )
