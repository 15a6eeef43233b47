"""Every anchor of each stream's clock. The pipeline itself remembers only the latest."""

from collections.abc import Mapping

from sqlalchemy import BigInteger, cast, func, literal, select, union

from daswatch.history.database import Database, insert, now_ms
from daswatch.history.streams import Claim, Streams
from daswatch.history.tables import anchors
from mvlsw.pipeline.frames import MAX_TIME_NS

_NEAREST = 16  # anchors to consider for a time, since a clock that jumps back passes it again


def _storable(time_ns: int) -> int:
    return min(max(time_ns, -MAX_TIME_NS), MAX_TIME_NS)


class Anchors:
    def __init__(self, database: Database, streams: Streams) -> None:
        self._database = database
        self._streams = streams

    def record(self, claim: Claim, times: Mapping[int, int]) -> None:
        """Keep the time of some samples. Repeating this is harmless."""
        common = {"stream": claim.key, "written_ms": now_ms()}
        rows = [{**common, "sample": s, "time_ns": _storable(t)} for s, t in times.items()]
        with self._streams.writing(claim) as (connection, _):
            new = insert(connection, anchors)
            replacing = {"time_ns": new.excluded.time_ns}
            connection.execute(
                new.on_conflict_do_update(index_elements=["stream", "sample"], set_=replacing), rows
            )

    def for_samples(self, stream: int, samples: range) -> dict[int, int]:
        """The anchor that each of some samples follows, and the stream's first."""
        grid = select(cast(literal(samples[0]), BigInteger).label("at")).cte(recursive=True)
        grid = grid.union_all(select(grid.c.at + samples.step).where(grid.c.at < samples[-1]))
        other = anchors.alias()
        own = other.c.stream == stream
        latest = select(func.max(other.c.sample)).where(own, other.c.sample <= grid.c.at)
        wanted = union(
            select(latest.scalar_subquery()).select_from(grid),
            select(func.min(other.c.sample)).where(own),
        )
        found = select(anchors.c.sample, anchors.c.time_ns).where(
            anchors.c.stream == stream, anchors.c.sample.in_(wanted)
        )
        with self._database.reading() as connection:
            return dict(connection.execute(found).all())

    def for_time(self, stream: int, time_ns: int) -> dict[int, int]:
        """The anchors that lie nearest before a time, and the one after each; or else the first."""
        other, time_ns = anchors.alias(), _storable(time_ns)
        own = other.c.stream == stream
        following = select(func.min(other.c.sample)).where(own, other.c.sample > anchors.c.sample)
        nearest = (
            select(anchors.c.sample, following.scalar_subquery())
            .where(anchors.c.stream == stream, anchors.c.time_ns <= time_ns)
            .order_by(anchors.c.time_ns.desc())
            .limit(_NEAREST)
        )
        with self._database.reading() as connection:
            wanted = {sample for pair in connection.execute(nearest) for sample in pair}
            wanted = wanted or {connection.scalar(select(func.min(other.c.sample)).where(own))}
            found = select(anchors.c.sample, anchors.c.time_ns).where(
                anchors.c.stream == stream, anchors.c.sample.in_(wanted - {None})
            )
            return dict(connection.execute(found).all())
