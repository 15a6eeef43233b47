"""Interrogator vendors' files.

dascore identifies the HDF5 layouts and reads their metadata, through a fixed list of its readers:
left to guess a format, it unpickles files. Samples are read here, by row number, so that memory
stays flat. Formats that dascore misreads, or reads only whole, have readers of their own.
"""

from typing import Any

from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors import aragon, dasdae, febus, prodml
from daswatch.formats.vendors.layouts import open_layout


def open_vendor_hdf5(file: Any, options: ReadOptions) -> Recording | None:
    """Open an HDF5 file by its vendor's layout, or return None if it has none that is known."""
    for module in (febus, prodml, dasdae, aragon):
        if module.matches(file):
            return module.open_file(file, options)
    return open_layout(file, options)
