from pathlib import Path
from typing import Annotated

import typer

from daswatch.cli.service_options import DataDir, RedisUrl, Threads

HealthFile = Annotated[
    Path | None,
    typer.Option(
        envvar="DASWATCH_HEALTH_FILE",
        help="For a probe: a file to touch each second while the broker answers.",
    ),
]


def command(
    redis_url: RedisUrl = None,
    data_dir: DataDir = None,
    threads: Threads = None,
    health_file: HealthFile = None,
) -> None:
    """Run one worker, on --redis-url or on the broker of a running `daswatch serve`."""
    import signal

    from daswatch.logs import configure_logging
    from daswatch.settings import load_settings
    from daswatch.worker.supervisor import Worker

    settings = load_settings(redis_url=redis_url, data_dir=data_dir, threads=threads)
    settings.check_broker()
    configure_logging(settings)
    worker = Worker(settings, health_file)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: worker.stop())
    worker.run()
