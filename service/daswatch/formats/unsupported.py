"""Formats that daswatch recognises but does not read, each with what to do instead."""

import re
from pathlib import Path
from typing import NamedTuple

_EXPORT = "export the samples as HDF5, .npy or CSV"
_UNPACK = "unpack it first"


class _Format(NamedTuple):
    name: str
    remedy: str
    signature: bytes | None  # a regular expression for the first bytes
    suffixes: str = ""


_FORMATS = (
    _Format(
        "a pickle",
        "pickles can run code and are never loaded, so save the array with numpy.save",
        rb"\x80[\x02-\x05]",
        ".pkl .pickle",
    ),
    _Format(
        "a Sentek file",
        f"no reader is known to get its rate and samples right, so {_EXPORT}",
        None,
        ".das",
    ),
    _Format("an OTDR trace", "it is not a time series", None, ".sor"),
    _Format("a TDMS index", "name the .tdms file beside it", b"TDSh"),
    _Format("a gzip archive", _UNPACK, rb"\x1f\x8b", ".gz"),
    _Format("a bzip2 archive", _UNPACK, rb"BZh[1-9]1AY"),
    _Format("an xz archive", _UNPACK, rb"\xfd7zXZ"),
    _Format("a Zstandard archive", _UNPACK, rb"\x28\xb5\x2f\xfd"),
    _Format("a 7-Zip archive", _UNPACK, rb"7z\xbc\xaf"),
    _Format("a RAR archive", _UNPACK, rb"Rar!\x1a"),
    _Format("a tar archive", _UNPACK, rb".{257}ustar[\0 ]"),
    _Format("an Excel workbook", "save the spreadsheet as CSV", rb"\xd0\xcf\x11\xe0", ".xls"),
    _Format("a Parquet file", _EXPORT, b"PAR1[\0-\x1f]"),
    _Format("an Arrow or Feather file", _EXPORT, b"ARROW1\0|FEA1\0"),
    _Format("an SQLite database", _EXPORT, b"SQLite format 3"),
    _Format("an HDF4 file", "convert it with h4toh5", rb"\x0e\x03\x13\x01"),
    _Format("a NetCDF file in the CDF-5 format", "convert it with nccopy -k nc4", rb"CDF\x05"),
    _Format("a FITS file", _EXPORT, b"SIMPLE  = "),
    _Format("an R data file", _EXPORT, b"RD[XA][23]\n", ".rds .rdata"),
    _Format(
        "a SEG-2 file", "convert it to SEG-Y", rb"(\x55\x3a\x01\0|\x3a\x55\0\x01)", ".sg2 .seg2"
    ),
    _Format("a SEG-D file", "convert it to SEG-Y", None, ".segd .sgd"),
    _Format("a Seismic Unix file", "convert it to SEG-Y", None, ".su"),
    _Format("a SAC file", "convert the traces to one miniSEED file", None, ".sac"),
    _Format("a Madagascar RSF file", _EXPORT, None, ".rsf .rsf@"),
    _Format("a DLIS well log", _EXPORT, rb"[ 0-9]{4}V1\.00RECORD", ".dlis"),
    _Format("a LAS well log", _EXPORT, rb"(#[^\n]*\n|\s)*~V", ".las"),
    _Format("a Protocol Buffers file", "export PRODML", None, ".pb"),
    _Format("a FLAC, Ogg or MP3 file", "convert it to WAV", rb"fLaC|OggS\0|ID3[\x02-\x04]"),
    _Format("a TIFF image", _EXPORT, rb"II[*+]\0|MM\0[*+]"),
    _Format("a PNG image", _EXPORT, rb"\x89PNG"),
    _Format("a JPEG image", _EXPORT, rb"\xff\xd8\xff"),
    _Format("a PDF document", _EXPORT, rb"%PDF-\d"),
    _Format("an XML document", _EXPORT, rb"<\?xml "),
)


def why_unsupported(path: Path, head: bytes) -> str | None:
    """The refusal for a file that begins with ``head``, if its format is one of these."""
    for name, remedy, signature, suffixes in _FORMATS:
        signed = signature is not None and re.match(signature, head, re.DOTALL)
        if signed or path.suffix.lower() in suffixes.split():
            return f"this is {name}, which is not read: {remedy}"
    return None
