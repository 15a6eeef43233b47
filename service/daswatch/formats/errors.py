"""Errors that callers of the readers tell apart."""

import re
import sys

from mvlsw.errors import FormatError, InputError


class IncompleteError(FormatError):
    """A file that ends early: its writer may not have finished."""


class LockedError(IncompleteError):
    """A file that its writer has open. It may become readable without changing."""


class ChangedError(IncompleteError):
    """A file that was written to while it was being read."""


class TooLargeError(InputError):
    """Input that would take more memory than the stated limit."""


class MissingExtraError(InputError):
    """An optional dependency is needed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f"{purpose} needs the [{extra}] extra: run {sys.executable} -m pip install "
            f"{_requirements(extra)}"
        )


def _requirements(extra: str) -> str:
    """The extra's own packages, which can be installed wherever daswatch itself came from."""
    from importlib.metadata import PackageNotFoundError, requires

    try:
        lines = [line.partition(";") for line in requires("daswatch") or ()]
    except PackageNotFoundError:
        lines = []
    wanted = [name for name, _, marker in lines if re.search(f"extra == .{extra}.$", marker)]
    return " ".join(f'"{name.strip()}"' for name in wanted or [f"daswatch[{extra}]"])
