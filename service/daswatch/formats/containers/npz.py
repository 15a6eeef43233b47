"""NumPy's .npz archives."""

import shutil
import struct
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from daswatch.formats.arrays import (
    Header,
    check_length,
    load_member,
    npz_members,
    read_header,
    zip_errors,
)
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.metadata.names import Metadata, choose_dataset, is_metadata
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError


def open_npz(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    with zip_errors(), zipfile.ZipFile(file) as archive:
        entries = npz_members(archive)
        headers = _readable_headers(archive, entries, options.dataset)
        shapes = {name: h.shape for name, h in headers.items() if h.dtype.kind in "iuf"}
        chosen = choose_dataset(shapes, options.dataset)
        metadata = Metadata(
            {
                name: load_member(archive, entries[name])
                for name, header in headers.items()
                if name != chosen and len(header.shape) < 2 and is_metadata(name)
            }
        )
        header, entry = headers[chosen], entries[chosen]
        check_length(header, entry.file_size)
        source: IO[bytes] = file
        if entry.compress_type == zipfile.ZIP_STORED:
            header = header._replace(offset=header.offset + _data_offset(file, entry))
        else:
            # Deflate has no random access, so the array is unpacked to disk once.
            source = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with archive.open(entry) as member:
                shutil.copyfileobj(member, source)
    samples = RawSamples(source, header, metadata.channels_first(header.shape, options))
    return metadata.describe(Recording(samples, "NumPy archive"), options)


def _readable_headers(
    archive: zipfile.ZipFile, entries: dict[str, zipfile.ZipInfo], wanted: str | None
) -> dict[str, Header]:
    """Members such as a pickled dict of settings are passed over, unless there is nothing else."""
    headers = {}
    for name, entry in entries.items():
        try:
            with archive.open(entry) as member:
                headers[name] = read_header(member)
        except FormatError:
            if name == wanted or len(entries) == 1:
                raise
    return headers


def _data_offset(file: IO[bytes], entry: zipfile.ZipInfo) -> int:
    # A local header is 30 bytes, ending in the lengths of the name and extra field that follow.
    file.seek(entry.header_offset + 26)
    return entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
