"""Errors that callers of the readers tell apart."""

from mvlsw.errors import FormatError, InputError


class IncompleteError(FormatError):
    """A file that ends early: its writer may not have finished."""


class LockedError(IncompleteError):
    """A file that its writer has open. It may become readable without changing."""


class TooLargeError(InputError):
    """Input that would take more memory than the stated limit."""


class MissingExtraError(InputError):
    """An optional dependency is needed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f"{purpose} needs the [{extra}] extra: "
            f'run pip install ".[{extra}]" in a clone of daswatch'
        )
