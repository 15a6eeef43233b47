"""Backing up a running service, to a data folder that ``daswatch serve`` can open."""

import os
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from daswatch.history import open_history
from daswatch.history.archive.files import sync
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.broker.backup import LOG_NAME, write_log
from mvlsw import InputError


def backup(settings: Settings, destination: Path) -> dict[str, int]:
    """Copy the broker's contents and history, and count what was copied.

    The folder appears only once it is complete and on the disk.
    """
    destination = destination.resolve()
    if destination.exists() and not (destination.is_dir() and not any(destination.iterdir())):
        raise InputError(f"{destination} exists already: name a new folder", "destination")
    destination.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        store, history = Store(settings), open_history(settings)
        stack.callback(store.broker.close)
        folder = Path(tempfile.mkdtemp(".partial", f"{destination.name}-", destination.parent))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        # History is fixed first and the broker straight after, so that a restored recorder finds
        # in the broker all that history lacks.
        if history:
            stack.enter_context(closing(history))
            snapshot = stack.enter_context(history.database.snapshot())
        with (folder / LOG_NAME).open("wb") as file:
            counts = {"streams": len(store.streams.loads()), "keys": write_log(store.broker, file)}
            file.flush()
            os.fsync(file.fileno())
        if history:
            from daswatch.history.backup import copy_history

            counts |= copy_history(snapshot, history.files, folder)
        sync(folder)
        folder.replace(destination)
        sync(destination.parent)
    return counts
