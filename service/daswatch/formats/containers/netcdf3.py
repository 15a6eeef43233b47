"""NetCDF 3, through SciPy."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.containers.variables import Contents, open_contents
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.values import Variable
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording

NETCDF_MAGICS = (b"CDF\x01", b"CDF\x02")


def open_netcdf3(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    from scipy.io import netcdf_file

    # SciPy warns that its memory map outlives the file, which is what is wanted here.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as header:
        try:
            with netcdf_file(header, mmap=True) as parsed:
                contents = Contents(groups={"": dict(parsed._attributes)})
                for name, stored in parsed.variables.items():
                    contents.variables[name] = Variable(
                        stored.data, dict(stored._attributes), stored.dimensions
                    )
        except (ValueError, TypeError, LookupError):
            raise IncompleteError("the NetCDF 3 file is cut short or damaged") from None
    file = resources.enter_context(path.open("rb"))
    return open_contents(contents, "NetCDF 3", options, lambda x, order: _unmapped(file, x, order))


def _unmapped(file: IO[bytes], mapped: np.ndarray, channels_first: bool) -> RawSamples:
    """Read an array from its place in the file, since mapped pages count as resident memory."""
    whole = mapped
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    header = Header(mapped.shape, False, mapped.dtype, mapped.ctypes.data - whole.ctypes.data)
    return RawSamples(file, header, channels_first and mapped.ndim == 2, mapped.strides[0])
