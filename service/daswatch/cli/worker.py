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
    import logging
    import signal
    from contextlib import ExitStack

    from daswatch.history.errors import HistoryOff
    from daswatch.logs import configure_logging
    from daswatch.settings import load_settings
    from daswatch.tuning import starting_up

    settings = load_settings(redis_url=redis_url, data_dir=data_dir, threads=threads)
    settings.check_broker()
    configure_logging(settings)
    with ExitStack() as stack:
        with starting_up():
            from daswatch.worker.supervisor import Worker

            worker = Worker(settings, health_file)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: worker.stop())
            if settings.keeps_history:
                from daswatch.alarms.monitor import AlarmMonitor
                from daswatch.recorder.recorder import Recorder
                from daswatch.records import Records
                from daswatch.store import Store

                store = Store(settings)
                records = Records(store, settings)
                stack.enter_context(Recorder(store, records, settings, lambda: worker.streams))
                history = records.require_history()
                stack.enter_context(AlarmMonitor(store, history, settings, lambda: worker.streams))
            else:
                logging.getLogger(__name__).info("%s", HistoryOff())
        worker.run()
