"""The command line. Each command imports what it needs when it runs, to keep ``--help`` quick."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from daswatch.cli import (
    alarms,
    api,
    backup,
    compile,
    demo,
    diagnose,
    events,
    export,
    impute,
    rules,
    scan,
    send,
    serve,
    streams,
    train,
    worker,
)
from mvlsw import InputError

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # Python's own is 700

app = typer.Typer(
    help="Find stripes, disturbances, dead channels and gaps in distributed acoustic sensing data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_SERVICE = (demo, serve, api, worker, send, export, backup)
for _module in (*_SERVICE, scan, train, impute, diagnose, compile):
    app.command(_module.__name__.rpartition(".")[2])(_module.command)
app.add_typer(streams.app, name="streams")
app.add_typer(events.app, name="events")
app.add_typer(alarms.app, name="alarms")
app.add_typer(rules.app, name="rules")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"daswatch {version('daswatch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. Bad input exits with 2 and any other failure with 1, each with one line."""
    # Our libraries make many lasting objects as they load. Searching those for garbage, then and
    # again at the exit, would take a fifth of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app(prog_name="daswatch")
    except Exception as error:
        from daswatch import ServiceError

        if not isinstance(error, InputError | OSError | ServiceError):
            raise
        print(f"daswatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
