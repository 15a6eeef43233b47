"""The flags of the commands that run the service. Each overrides ``DASWATCH_<NAME>``."""

from pathlib import Path
from typing import Annotated

import typer

Host = Annotated[str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="Port; 0 picks a free one.", show_default="8000")]
DataDir = Annotated[
    Path | None, typer.Option(help="The embedded broker's folder.", show_default="daswatch-data")
]
RedisUrl = Annotated[
    str | None,
    typer.Option(
        help="Your own Redis, Valkey or cluster. Give a URL with a password as DASWATCH_REDIS_URL."
    ),
]
Threads = Annotated[int | None, typer.Option(help="Threads for each stream.", show_default="1")]
AllowNoToken = Annotated[
    bool, typer.Option("--allow-no-token", help="Listen beyond loopback without any token.")
]
