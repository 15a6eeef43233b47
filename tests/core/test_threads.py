import threading
from functools import partial

import pytest

from mvlsw._threads import meanwhile, run_together


def fail():
    raise OSError("no room")


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_every_job_runs_once(threads):
    done = []
    run_together([partial(done.append, i) for i in range(50)], threads)
    assert sorted(done) == list(range(50))


def test_jobs_run_at_the_same_time_and_a_helpers_error_is_raised():
    both, caller = threading.Barrier(2), threading.current_thread()

    def job():
        both.wait(60)
        if threading.current_thread() is not caller:
            fail()

    with pytest.raises(OSError, match="no room"):
        run_together([job, job], 2)


def test_a_job_for_the_meantime_goes_to_a_helper_or_else_runs_at_the_end():
    ran_in, ran = [], threading.Event()

    def job():
        ran_in.append(threading.current_thread())
        ran.set()

    with meanwhile(job, 2):
        run_together([int, int], 2)
        assert ran.wait(60)
    with meanwhile(job, 2):
        assert len(ran_in) == 1
    assert [thread is threading.current_thread() for thread in ran_in] == [False, True]
    with pytest.raises(OSError, match="no room"), meanwhile(job, 2):
        fail()
    run_together([int, int], 2)
    assert len(ran_in) == 2
