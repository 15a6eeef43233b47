"""NumPy's .npz archives."""

import shutil
import struct
import tempfile
import zipfile
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from daswatch.formats.arrays import (
    Header,
    check_length,
    npz_members,
    read_header,
    zip_errors,
)
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.containers.variables import Contents, open_contents
from daswatch.formats.metadata.values import Variable
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError


class _Member:
    """An array in the archive, which is loaded when it is first sliced."""

    def __init__(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, header: Header) -> None:
        self.archive, self.entry, self.header = archive, entry, header
        self.shape, self.dtype = header.shape, header.dtype

    @cached_property
    def _loaded(self) -> np.ndarray:
        header = self.header
        check_length(header, self.entry.file_size)
        flat = np.frombuffer(self.archive.read(self.entry), header.dtype, offset=header.offset)
        return flat.reshape(header.shape, order="F" if header.fortran_order else "C")

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._loaded[index]


def open_npz(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))

    def samples_of(member: _Member, channels_first: bool) -> RawSamples:
        header, entry = member.header, member.entry
        check_length(header, entry.file_size)
        if entry.compress_type == zipfile.ZIP_STORED:
            header = header._replace(offset=header.offset + _data_offset(file, entry))
            return RawSamples(file, header, channels_first)
        # Deflate has no random access, so the array is unpacked to disk once.
        spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with member.archive.open(entry) as packed:
            shutil.copyfileobj(packed, spool)
        return RawSamples(spool, header, channels_first)

    with zip_errors(), zipfile.ZipFile(file) as archive:
        entries = npz_members(archive)
        headers = _readable_headers(archive, entries, options.dataset)
        members = {n: Variable(_Member(archive, entries[n], h)) for n, h in headers.items()}
        return open_contents(Contents(members), "NumPy archive", options, samples_of)


def _readable_headers(
    archive: zipfile.ZipFile, entries: dict[str, zipfile.ZipInfo], wanted: str | None
) -> dict[str, Header]:
    """Members such as a pickled dict of settings are passed over, unless there is nothing else."""
    headers = {}
    for name, entry in entries.items():
        try:
            with archive.open(entry) as member:
                headers[name] = read_header(member, "biufUSMm")  # durations too
        except FormatError:
            if name == wanted or len(entries) == 1:
                raise
    return headers


def _data_offset(file: IO[bytes], entry: zipfile.ZipInfo) -> int:
    # A local header is 30 bytes, ending in the lengths of the name and extra field that follow.
    file.seek(entry.header_offset + 26)
    return entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
