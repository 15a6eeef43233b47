"""Reading and checking the arguments that several commands share."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from mvlsw import InputError

if TYPE_CHECKING:
    from mvlsw.results import Zone


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse now what would otherwise fail, or do harm, after the work is done."""
    paths = [path for path in outputs if path]
    sources = [path for path in inputs if path and path.exists()]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two of the outputs are one file: give each its own name", "output")
    for path in paths:
        if not path.parent.is_dir():
            raise InputError(
                f"there is no folder {path.parent}: name a file in a folder that exists", "output"
            )
        if path.is_dir():
            raise InputError(f"{path} is a folder: name an ordinary file", "output")
        if path.exists() and any(path.samefile(source) for source in sources):
            raise InputError(
                f"{path} is the input, and would be overwritten: choose another name", "output"
            )


def parse_zones(text: str | None) -> "int | list[Zone] | None":
    from mvlsw.results import Zone

    if text is None:
        return None
    if text.strip().isdecimal():
        return int(text)
    zones = []
    for part in text.split(","):
        match = re.fullmatch(r"(?:(.+)=)?\s*(\d+)\s*-\s*(\d+)", part.strip())
        if not match:
            raise InputError(
                f"cannot read the zone {part!r}: give --zones a count, or NAME=FIRST-LAST,...",
                "zones",
            )
        name, first, last = match.groups()
        zones.append(Zone((name or f"{first}-{last}").strip(), int(first), int(last)))
    return zones


def parse_channels(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--model-channels takes numbers with commas between, not {text!r}", "model_channels"
        ) from None
