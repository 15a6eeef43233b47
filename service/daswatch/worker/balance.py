"""Which worker should own which stream. Every worker computes the same plan for itself."""

import hashlib
from collections.abc import Mapping, Sequence


def _affinity(stream_id: str, worker: str) -> bytes:
    return hashlib.blake2b(f"{stream_id}\0{worker}".encode(), digest_size=8).digest()


def assign(loads: Mapping[str, float], workers: Sequence[str]) -> dict[str, str]:
    """Share streams by load: rendezvous hashing, with each worker held to about an even share.

    The hashing keeps most streams where they are when a worker or a stream comes or goes.
    """
    share = sum(loads.values()) / len(workers)
    taken = dict.fromkeys(sorted(workers), 0.0)
    plan = {}
    for stream_id in sorted(loads, key=lambda name: (-loads[name], name)):
        load = loads[stream_id]
        preferred = sorted(workers, key=lambda worker: _affinity(stream_id, worker))
        with_room = (worker for worker in preferred if taken[worker] + load / 2 <= share)
        plan[stream_id] = next(with_room, min(taken, key=taken.__getitem__))
        taken[plan[stream_id]] += load
    return plan
