"""A few kills and pauses. benchmarks/history_faults.py makes hundreds."""

import pytest

from tests.service.history.disturbed import census, differences, disturbed_run, undisturbed_run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def expected(tmp_path_factory, redis_installed):
    return undisturbed_run(tmp_path_factory.mktemp("undisturbed"), {}, frames=11)


def test_history_after_kills_equals_that_of_an_undisturbed_run(
    request, tmp_path, storage, expected
):
    postgres = request.getfixturevalue("postgres") if storage else None
    faults = [("recorder", True), ("broker", True), ("recorder", False)]
    faults.append(("database", True) if postgres else ("worker", False))
    found, frames = disturbed_run(tmp_path, storage, faults, postgres)
    assert frames == 11
    assert differences(found, expected) == []
    assert census(found)["events"] == census(found)["clips"] == 18
