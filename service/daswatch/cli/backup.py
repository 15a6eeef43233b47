"""``daswatch backup``: copy a running service's data into a folder that ``serve`` can open."""

from pathlib import Path
from typing import Annotated

import typer

from daswatch.cli.service_options import DataDir, RedisUrl
from daswatch.describe import printable


def command(
    destination: Annotated[Path, typer.Argument(help="A folder that is new or empty.")],
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Back up a running service: its streams, models, labels and history.

    Run it where a worker could run, with the same settings. To restore, start `daswatch serve` with
    the copy as its --data-dir.
    """
    from daswatch.errors import Refusal
    from daswatch.records.backup import backup
    from daswatch.settings import load_settings

    settings = load_settings(data_dir=data_dir, redis_url=redis_url)
    settings.check_broker()
    try:
        counts = backup(settings, destination)
    except Refusal as error:
        raise OSError(str(error)) from None
    listed = ", ".join(f"{name.replace('_', ' ')}: {count:,}" for name, count in counts.items())
    print(f"Backed up to {printable(str(destination))} ({listed}).")
