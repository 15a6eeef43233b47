"""Copying the broker's contents to a log that a new broker loads when it starts."""

from collections import defaultdict
from typing import IO

from daswatch.store import keys
from daswatch.store.broker.connection import Broker

LOG_NAME = "appendonly.aof"  # where Redis and Valkey look, in their folder


def write_log(broker: Broker, file: IO[bytes]) -> int:
    """Write a RESTORE command for each of our keys, and return how many there were.

    The keys of one stream are copied at one instant, and so are those of the models.
    """
    slots: dict[str, set[str]] = defaultdict(set)
    with broker.client() as client:
        for name in map(bytes.decode, client.scan_iter("daswatch:*{*}*", count=1000)):
            slots[name[: name.index("}")]].add(name)
    written = 0
    for prefix, found in slots.items():
        if prefix.startswith("daswatch:stream:"):  # some may have been made since the scan
            found |= {f"{prefix}}}:{part}" for part in keys.STREAM_PARTS}
        names = sorted(found - {keys.WORKERS})
        for name, dump in zip(names, broker.run("dump", names) if names else (), strict=True):
            if dump is not None:
                file.write(b"*4\r\n")
                for word in (b"RESTORE", name.encode(), b"0", dump):
                    file.writelines((b"$%d\r\n" % len(word), word, b"\r\n"))
                written += 1
    return written
