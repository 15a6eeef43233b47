"""Which files in a folder are recordings, and the order of their names."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from daswatch.formats.containers.zarr_store import is_zarr
from daswatch.formats.metadata.names import natural_order

_IGNORED = {
    r"^~\$|^\.~lock|\.(lock|lck)$": "it is a lock file",
    r"^\.": "it is hidden",
    r"~$|\.(temp|filepart|crdownload|swp)$|\.(tmp|part|partial)(\.[a-z]\w*)?$": "it is temporary",
    r"\.(tdms_index|log|md|json|xml|ini|png|jpg|pdf|md5|sha\d*|sqlite|db)$": "it is no recording",
}


def why_ignored(path: Path) -> str | None:
    """Why a file in a folder is left alone, going by its name, if it is."""
    return next((why for rule, why in _IGNORED.items() if re.search(rule, path.name.lower())), None)


def is_folder(path: Path) -> bool:
    """Whether this is a folder of recordings. A Zarr store is a folder, but is one recording."""
    return path.is_dir() and not is_zarr(path)


def walk(folder: Path) -> Iterator[Path]:
    """The files and Zarr stores in a folder and in its subfolders, other than hidden ones."""
    for parent, folders, names in os.walk(folder):
        stores = [name for name in folders if is_zarr(Path(parent, name))]
        folders[:] = [name for name in folders if not name.startswith(".") and name not in stores]
        yield from (Path(parent, name) for name in names + stores)


def list_files(paths: Iterable[Path]) -> list[Path]:
    """The paths in their order, with each folder replaced by the recordings in it."""
    files: list[Path] = []
    for path in paths:
        found = (file for file in walk(path) if not why_ignored(file))
        files += sorted(found, key=natural_order) if is_folder(path) else [path]
    return files
