import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mvlsw
from mvlsw._state import unpack
from mvlsw.classify.parameters import decode, encode
from tests.core.classify.striped import quickly, striped

FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_a_saved_model_gives_the_same_rows(model, tmp_path):
    x, _ = striped(1)
    model.save(tmp_path / "a.model")
    loaded = mvlsw.load(tmp_path / "a.model")
    np.testing.assert_array_equal(loaded.predict_proba(x), model.predict_proba(x))
    assert loaded.describe() == model.describe()
    assert [path.name for path in tmp_path.iterdir()] == ["a.model"]


@pytest.mark.parametrize(
    ("version", "method"),
    [(1, "coherence"), (1, "likelihood"), (2, "coherence"), (2, "spectrum")],
)
def test_stored_models_and_stream_states_still_give_their_rows(version, method):
    model = mvlsw.load(FIXTURES / f"model-v{version}-{method}.model")
    assert (model.accuracy_interval is None, bool(model.warnings)) == (version == 1,) * 2
    assert mvlsw.Model.from_bytes(model.to_bytes()).describe() == model.describe()
    name = "coherence-of-model-v2" if (version, method) == (2, "coherence") else method
    stored = unpack("fixture", 1, (FIXTURES / f"stream-v1-{name}.state").read_bytes())
    stream = model.stream()
    stream.restore(stored["state"])
    np.testing.assert_allclose(
        stream.update(stored["frame"]), stored["rows"], atol=1e-9 if version == 1 else 1e-5
    )
    np.testing.assert_allclose(
        stream.unknown, stored["unknown"], atol=1e-9 if version == 1 else 1e-5
    )


def test_damage_anywhere_is_noticed(model):
    data = model.to_bytes()
    for place in range(0, len(data), max(37, len(data) // 200)):
        flipped = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        for damaged in (data[:place], flipped):
            with pytest.raises(mvlsw.FormatError):
                mvlsw.Model.from_bytes(damaged)


def test_a_later_version_says_to_upgrade(model):
    with pytest.raises(mvlsw.FormatError, match="upgrade"):
        mvlsw.Model.from_bytes(model.to_bytes().replace(b'"version": 2', b'"version": 3'))


def test_a_pickle_is_not_a_model(tmp_path):
    (tmp_path / "old.pkl").write_bytes(pickle.dumps({"classes": [0, 1]}))
    with pytest.raises(mvlsw.FormatError, match=r"old\.pkl: this is not a stored model"):
        mvlsw.load(tmp_path / "old.pkl")


def test_parts_that_do_not_fit_never_reach_a_kernel():
    good = decode(quickly(*striped(0)).to_bytes())
    recipe = good.classifier.recipe
    beyond = replace(recipe, indices=(*recipe.indices[:-1], (recipe.settings.levels, 2, 99)))
    for bad in (
        replace(good, classifier=replace(good.classifier, recipe=beyond)),
        replace(good, priors=np.ones(3)),
        replace(good, background=2),
    ):
        with pytest.raises(mvlsw.FormatError):
            decode(encode(bad))


def test_a_failed_save_names_the_file_and_leaves_nothing(model, tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError, match="taken"):
        model.save(tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
