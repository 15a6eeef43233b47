import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mvlsw
from mvlsw._state import pack, unpack
from tests.core.classify.striped import accuracy, quickly, striped


def stored(state):
    return unpack("state", 1, pack("state", 1, state))


@given(st.lists(st.integers(0, 5000), max_size=10).map(sorted), st.booleans())
def test_any_cuts_and_restarts_give_the_batch_rows(model, cuts, restart):
    x, _ = striped(1, 5000)
    x[700:760], x[2000:2400, 1], x[3000:3400] = np.nan, 0.0, x[3000:3400] * [1, -1, 1, -1]
    x[4000:][np.random.default_rng(0).random((1000, 4)) < 0.3] = np.nan  # gaps that are bridged
    x.flags.writeable = False
    stream, rows, unknown, seen = model.stream(), [], [], 0
    for frame in np.split(x, cuts):
        rows.append(stream.update(frame))
        unknown.append(stream.unknown)
        seen += len(frame)
        assert sum(map(len, rows)) == max(seen - model.delay, 0)
        if restart:
            state, stream = stored(stream.state()), model.stream()
            stream.restore(state)
    np.testing.assert_array_equal(np.vstack([*rows, stream.flush()]), model.predict_proba(x))
    np.testing.assert_array_equal(np.hstack([*unknown, stream.unknown]), model.predict_unknown(x))


def test_one_sample_at_a_time(model):
    x, _ = striped(1, 300)
    stream = model.stream()
    rows = [stream.update(sample) for sample in x]
    np.testing.assert_array_equal(np.vstack([*rows, stream.flush()]), model.predict_proba(x))


def test_a_flush_starts_a_new_series_and_a_refused_frame_changes_nothing(model):
    x, _ = striped(1, 500)
    stream = model.stream()
    stream.update(x[::-1])
    stream.flush()
    rows = stream.update(x[:250])
    with pytest.raises(mvlsw.InputError, match="3 channels where 4"):
        stream.update(x[:, :3])
    rows = np.vstack([rows, stream.update(x[250:]), stream.flush()])
    np.testing.assert_array_equal(rows, model.predict_proba(x))
    assert stream.flush().shape == (0, 2)


def test_the_state_does_not_grow(model):
    stream, sizes = model.stream(), []
    for seed in range(12):
        stream.update(striped(seed, 3000)[0])
        sizes.append(len(pack("state", 1, stream.state())))
    assert max(sizes) < min(1.4 * min(sizes), 10_000)


def test_the_state_of_another_model_is_refused(model):
    x, labels = striped(0, channels=3)
    with pytest.raises(mvlsw.FormatError):
        model.stream().restore(quickly([x], [labels]).stream().state())


@pytest.mark.parametrize("length", [0, 1, 2, 7, 97])
def test_short_signals_get_a_row_for_each_sample(model, length):
    probabilities = model.predict_proba(striped(1, length)[0])
    assert probabilities.shape == (length, 2)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


AWKWARD = {
    "zeros": np.zeros_like,
    "constant": lambda x: np.full_like(x, 0.1),
    "identical": lambda x: x[:, [0, 0, 0, 0]],
    "missing": lambda x: x * np.nan,
    "infinite": lambda x: np.where(x > 1, np.inf, np.where(x < -1, -np.inf, x)),
    "huge": lambda x: x * 1e307,
    "tiny": lambda x: x * 1e-310,
    "sparse": lambda x: (x > 3).astype(np.int16),
}


@pytest.mark.parametrize("spoil", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.filterwarnings("error")
def test_awkward_data_give_probabilities(model, spoil):
    x, labels = striped(1, 1200)
    for each in (model, quickly([x, spoil(x)], [labels, labels], model.method)):
        probabilities, unknown = each.predict_proba(spoil(x)), each.predict_unknown(spoil(x))
        assert probabilities.min() >= 0
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)
        assert ((unknown >= 0) & (unknown <= 1)).all()


@pytest.mark.parametrize("name", sorted(AWKWARD.keys() - {"missing"}))
@pytest.mark.filterwarnings("error")
def test_training_on_awkward_data_alone_gives_a_model_that_opens(model, name):
    x, labels = striped(1, 1200)
    trained = quickly([AWKWARD[name](x)], [labels], model.method)
    assert np.isfinite(mvlsw.Model.from_bytes(trained.to_bytes()).predict_proba(x)).all()


def test_the_other_channels_decide_when_one_is_missing(model):
    x, labels = striped(1)
    x[:, 2] = np.nan
    assert accuracy(model, x, labels) > 0.95
    assert model.predict_unknown(x).max() < 0.5


def test_the_edges_of_a_gap_are_no_stripe(model):
    x = np.random.default_rng(2).normal(size=(6000, 4))
    x[np.arange(6000) % 300 > 220] = np.nan
    assert model.predict_proba(x)[:, 1].max() < 0.5
