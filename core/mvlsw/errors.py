"""The errors that bad input raises."""


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy.

    ``field`` names the argument at fault, where there is one.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class FormatError(InputError):
    """A file or stored record that is damaged, of another kind, or from a later release."""
