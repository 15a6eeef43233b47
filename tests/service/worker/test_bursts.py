import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from daswatch.worker import bursts


@pytest.fixture(params=[1, 1000], ids=["in bursts", "as they come"])
def busy(monkeypatch, request):
    monkeypatch.setattr(bursts, "_FEWEST_BATCHES", request.param)
    return bursts.Bursts()


def test_batches_run_one_at_a_time_even_after_one_has_failed(busy, monkeypatch):
    monkeypatch.setattr(bursts, "_PATIENCE_SECONDS", 60)
    inside, seen = [], []

    def run(number):
        with suppress(MemoryError), busy.turn():
            inside.append(number)
            threading.Event().wait(0.002)
            seen.append(len(inside))
            inside.remove(number)
            if number % 3 == 0:
                raise MemoryError

    with ThreadPoolExecutor(10) as pool:
        list(pool.map(run, range(20)))
    assert seen == [1] * 20


def test_a_batch_that_hangs_does_not_stop_the_others(busy):
    def run():
        with busy.turn():
            return True

    with ThreadPoolExecutor(1) as pool, busy.turn():
        assert pool.submit(run).result(60)
