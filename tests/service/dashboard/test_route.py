"""The waterfall route, on which the page builds its picture piece by piece, and other pictures."""

import base64

import numpy as np
import pytest

from daswatch.api.dashboard import pictures
from mvlsw.products.waterfall.tiles import FILLED, GAP


def waterfall(fibre, **params):
    answer = fibre.get("/waterfall", **params)
    for name in ("values", "marks"):
        answer[name] = np.frombuffer(base64.b64decode(answer[name]), np.uint8)
    answer["values"] = answer["values"].reshape(answer["columns"], answer["bins"])
    assert answer["stop"] - answer["start"] == answer["columns"] * answer["step"]
    assert len(answer["probabilities"]) == len(answer["marks"]) == answer["columns"]
    return answer


def test_a_stream_with_no_frames_has_no_columns(fibre):
    answer = waterfall(fibre)
    assert (answer["columns"], answer["retained"]) == (0, None)
    assert answer["available"] == {"start": 0, "stop": 0}


def test_a_stripe_of_one_sample_survives_at_every_step(fibre):
    fibre.send(20_000, stripes=[(12_345, 12_346)]).flush()
    for columns in (4096, 300, 7):
        answer = waterfall(fibre, start=3000, columns=columns)
        column = (12_345 - answer["start"]) // answer["step"]
        levels = np.median(answer["values"], axis=1)
        assert answer["columns"] <= columns
        assert levels[column] > np.median(levels) + 60
        assert answer["probabilities"][column][answer["classes"].index("stripe")] > 0.5


@pytest.mark.parametrize("step", [1, 70, 3000])
def test_pieces_from_settled_on_add_up_to_the_whole(fibre, step):
    fibre.position, settled, held = 2950, 0, {}
    for rows in (2501, 3, 777, 4000, 1):
        fibre.send(rows).flush()
        piece = waterfall(fibre, start=settled, step=step, columns=4096)
        starts = range(piece["start"], piece["stop"], piece["step"])
        held |= zip(starts, zip(piece["values"], piece["probabilities"], strict=True), strict=True)
        settled = piece["settled"]
    whole = waterfall(fibre, start=0, step=step, columns=4096)
    assert whole["step"] == piece["step"] >= step
    assert list(held) == list(range(whole["start"], whole["stop"], whole["step"]))
    assert np.array_equal([values for values, _ in held.values()], whole["values"])
    assert [probabilities for _, probabilities in held.values()] == whole["probabilities"]
    assert not whole["marks"].any()


def test_with_no_start_the_latest_columns_come(fibre):
    answer = waterfall(fibre.send(5003).flush(), columns=10, step=100)
    assert answer["columns"] == 10
    assert answer["stop"] - answer["step"] < 5003 <= answer["stop"]


def test_gaps_and_filled_samples_are_marked(fibre):
    fibre.send(3000).lose(2).send(998).lose(5000).send(1000).flush()
    answer = waterfall(fibre, start=0, step=16)
    marks = dict(zip(range(0, 10_000, answer["step"]), answer["marks"], strict=False))
    assert all(abs(at - 3000) <= answer["step"] for at in marks if marks[at] == FILLED)
    assert FILLED in marks.values()
    inside = waterfall(fibre, start=5000, stop=6000)
    assert inside["columns"] > 0
    assert (inside["marks"] == GAP).all()
    assert not inside["values"].any()


def test_cells_keep_their_extreme_or_their_mean_and_leave_out_what_is_missing():
    x, starts = np.array([[1, -3, np.nan, 4, np.nan, np.nan]], np.float32), np.array([0, 2, 4])
    np.testing.assert_array_equal(pictures.extremes(x, starts, axis=1), [[-3, 4, np.nan]])
    np.testing.assert_array_equal(pictures.means(x, starts, axis=1), [[-1, 4, np.nan]])
