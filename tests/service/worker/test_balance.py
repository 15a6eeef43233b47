from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from daswatch.worker.balance import assign

LOADS = st.dictionaries(st.text(max_size=5), st.floats(1, 1e7), min_size=1, max_size=40)


@given(LOADS, st.permutations(["a", "b", "c", "d"]))
def test_no_worker_gets_more_than_its_share_and_one_stream(loads, workers):
    plan = assign(loads, workers)
    assert plan == assign(dict(reversed(loads.items())), sorted(workers))
    assert plan.keys() == loads.keys()
    for worker in workers:
        taken = sum(loads[stream] for stream in plan if plan[stream] == worker)
        assert taken <= sum(loads.values()) / 4 + max(loads.values())


def test_a_new_worker_takes_an_even_share_and_moves_little_else():
    loads = {f"well-{i}": 1.0 for i in range(100)}
    before, after = assign(loads, list("abcd")), assign(loads, list("abcde"))
    assert set(Counter(after.values()).values()) == {20}
    assert sum(before[stream] != after[stream] for stream in loads) < 35
