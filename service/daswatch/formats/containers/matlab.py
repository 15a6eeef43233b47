"""MATLAB's formats 4 to 7, through SciPy, which loads a file whole. Format 7.3 is HDF5."""

import warnings
import zlib
from contextlib import ExitStack
from pathlib import Path
from posixpath import join
from typing import Any

import numpy as np

from daswatch.formats.containers.variables import Contents, open_contents
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.values import Variable
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording

MATLAB_MAGIC = b"MATLAB 5.0"


def open_matlab(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    from scipy.io.matlab import MatReadError, loadmat

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            loaded = loadmat(file, simplify_cells=True)
    except (MatReadError, OSError, ValueError, TypeError, zlib.error) as error:
        raise IncompleteError(f"the MATLAB file is cut short or damaged ({error})") from None
    contents = Contents()
    _collect(loaded, "", contents)
    return open_contents(contents, "MATLAB", options)


def _collect(members: dict[str, Any], path: str, contents: Contents) -> None:
    """A struct is taken as a group."""
    for name, value in members.items():
        if isinstance(value, dict):
            _collect(value, join(path, name), contents)
        elif isinstance(value, np.ndarray | int | float | str) and not name.startswith("__"):
            contents.variables[join(path, name)] = Variable(np.asarray(value))
