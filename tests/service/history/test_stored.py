"""What a release stored must open in every later one: the broker's, history's, and a backup's.

``python -m tests.service.history.test_stored`` writes the fixture of a new revision of the
database or format of the archive. The fixtures of released ones are never written again.
"""

import json
import shutil
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from daswatch.history import tables
from daswatch.records.backup import backup
from mvlsw import InputError
from tests.service.calls import noise, with_stripes
from tests.service.history.rig import END, TINY, Rig, clip_samples, log_blocks
from tests.service.processes import RedisServer
from tests.service.store.test_stored_state import FIXTURES, within

SAMPLES = (20 * with_stripes(noise(12_000, 4), [2500, 10_000], size=5)).round().astype(np.int16)
VALUES = np.arange(400, dtype=np.float32).reshape(-1, 4)


def fill(rig):
    """A stream whose first stripe, reviewed, and whose first rows are only in history."""
    well = rig.well(channels=4, hop=500).send(SAMPLES[:8000], rows=4000)
    well.commit(series=log_blocks(VALUES[:80])).flush()
    rig.records.events.review(rig.events()[0]["id"], "real", "leak", "Heard at the pad", "Ann")
    return well.commit(series=log_blocks(VALUES[80:90], first=80))


def answers(rig):
    view = rig.records.stream(rig.store.streams.state("well"))
    rows = [row for block in view.series.rows("detector", 0, END) for row in block.values.tolist()]
    picture = view.series.picture(range(0, 8000, view.series.extent("tiles").step * 64))
    return {"events": rig.events(), "rows": rows, "picture": picture.values.tolist()}


def check_restored(folder, expected):
    """Open a backup with a broker of its own, and go on from it."""
    with (
        RedisServer(folder) as server,
        closing(Rig(redis_url=server.url, data_dir=folder, history=True, **TINY)) as rig,
    ):
        assert within(expected, answers(rig))
        (stripe,) = rig.events(verdict="real")
        ((start, clip),) = clip_samples(rig, stripe["id"])
        assert clip.tobytes() == SAMPLES[start : start + len(clip)].tobytes()
        well = rig.well().commit(series=log_blocks(VALUES[90:], first=90))
        well.send(SAMPLES[8000:], 8000, 4000).flush()
        assert [event["clip"] for event in rig.events(kinds=["stripe"])] == [True, True]
        log = well.view.series.log("log", 0, END, 100)
        np.testing.assert_array_equal(log.arrays["values"], VALUES)
        assert well.view.reach()["lost"] == {}


def test_a_backup_opens_as_a_data_folder_and_goes_on(rig, tmp_path):
    one = rig(**TINY)
    fill(one)
    counts = backup(one.settings, tmp_path / "copy")
    assert (counts["streams"], counts["events"], counts["clips"]) == (1, 1, 1)
    with pytest.raises(InputError, match="exists already"):
        backup(one.settings, tmp_path / "copy")
    check_restored(tmp_path / "copy", answers(one))


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("history-*.tar.xz")), ids=lambda f: f.name)
def test_stored_history_opens_and_goes_on(tmp_path, redis_installed, fixture):
    with tarfile.open(fixture) as archive:
        archive.extractall(tmp_path, filter="data")
    check_restored(tmp_path, json.loads((tmp_path / "answers.json").read_text()))


def test_the_migrations_give_the_tables(rig):
    with rig().history.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_broker_from_before_history_gives_what_it_still_holds(tmp_path, redis_installed):
    shutil.copy(FIXTURES / "broker-v1.rdb", tmp_path / "dump.rdb")
    with RedisServer(tmp_path, "--appendonly", "no") as server:
        given = {"redis_url": server.url, "data_dir": tmp_path, "lease_seconds": 60}
        with closing(Rig(**given)) as off, closing(Rig(**given, history=True, **TINY)) as on:
            before = off.well().results()
            well = on.well().record()
            assert well.results() == before
            assert well.store.series.ends("well", "tiles")[0].start > 0
            recorded = on.history.events.changed(on.history.streams.all()[0].key, 0)
            assert len(recorded) == len(before["events"]) > 1
            assert all(event["clip"] for event in on.events(kinds=["stripe"]))


def write_fixture(folder):
    with (
        RedisServer(folder) as server,
        closing(Rig(redis_url=server.url, data_dir=folder, history=True, **TINY)) as rig,
    ):
        fill(rig)
        backup(rig.settings, folder / "copy")
        (folder / "copy" / "answers.json").write_text(json.dumps(answers(rig)))
    version = len(list(FIXTURES.glob("history-*.tar.xz"))) + 1

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(FIXTURES / f"history-v{version}.tar.xz", "x:xz") as archive:
        archive.add(folder / "copy", ".", filter=anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_fixture(Path(scratch))
