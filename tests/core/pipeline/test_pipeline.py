import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mvlsw
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.products.waterfall.tiles import join_tiles
from tests.core.pipeline.driving import T0, Stream, counted, noise, timed

ROWS, CHANNELS, RATE = 4000, 32, 250
READS = [0, 10, 20, 30]
SECOND = 10**9


@cache
def model():
    x = noise(4000, seed=5)
    labels = np.where(np.arange(len(x)) // 200 % 4 == 3, "burst", "calm")
    x[labels == "burst"] += 3 * noise(1000, 1, seed=6)
    return mvlsw.train([x], [labels])


def well():
    """A stripe at 3000, a short gap, a long one, a single missing value and a dead channel."""
    x = noise(ROWS, CHANNELS)
    x[3000:3100] += 3 * noise(100, 1, seed=1)
    x[700:704] = x[2000:2300] = x[2600, 7] = x[:, 13] = np.nan
    return x


def start(**options):
    full = {"detector": True, "waterfall": True, "logs": True, "max_gap": None, "start_time_ns": T0}
    stream = Stream(RATE, CHANNELS, **(full | options))
    stream.pipeline.set_model(model(), READS)
    return stream


@cache
def undisturbed():
    return start().send(Frame(well())).flush()


def assert_same_results(stream, expected):
    assert stream.events() == expected.events()
    for source in ("detector", "model"):
        assert stream.rows(source)[0] == expected.rows(source)[0]
        assert_array_equal(stream.rows(source)[1], expected.rows(source)[1])
    ours, theirs = (join_tiles(s.output.tiles, 0, ROWS, ROWS) for s in (stream, expected))
    assert_array_equal(ours.values, theirs.values)
    assert_array_equal(ours.marks, theirs.marks)


def test_every_kind_of_event_is_found_at_its_true_time():
    stream = undisturbed()
    assert stream.gaps == [(700, 704), (2000, 2300), (2600, 2601)]
    [stripe], [burst] = stream.events("stripe"), stream.events("burst")
    assert abs(stripe.start_time_ns - T0 - 12 * SECOND) < SECOND / 10
    assert burst.start_sample < 3050 < burst.stop_sample
    assert stream["dead_channels"] == [13]
    assert stream["processed_samples"] == ROWS
    assert all(rows.start_time_ns == T0 + rows.start * 4 * 10**6 for rows in stream.output.rows)
    assert stream.rows("model")[0] == [*range(2000), *range(2300, ROWS)]
    json.dumps(stream.pipeline.status(), allow_nan=False)


def test_threads_and_the_type_of_the_samples_change_nothing():
    x = np.round(100 * noise(3000, 300))
    x[2500:2520:2] += 500
    results = []
    for threads, dtype in ((1, "f4"), (2, "f4"), (3, "i2"), (1, "f8")):
        stream = Stream(1000, 300, detector=True, waterfall=True, logs=True)
        stream.pipeline = Pipeline(stream.settings, threads)
        stream.send(*counted(x.astype(dtype), 500)).flush()
        picture = join_tiles(stream.output.tiles, 0, 3000, 3000).values
        results.append((stream.events(), stream.rows("detector")[1].tolist(), picture.tolist()))
    assert [event.kind for event in results[0][0]] == ["stripe"]
    assert all(result == results[0] for result in results)


def test_on_a_lossy_link_results_wait_for_a_batch_only_while_frames_are_held():
    x, stream = noise(3000, CHANNELS), Stream(1000, CHANNELS, max_gap=None, reorder_wait=1.0)
    reached = []
    for first in range(0, 3000, 50):  # the last row of each 50 never comes
        stream.send(Frame(x[first : first + 49], first))
        assert stream["received_samples"] - stream["processed_samples"] <= 100 + 32
        reached.append(stream["processed_samples"])
    assert 10 < len(set(reached)) < 25
    assert stream.release()["processed_samples"] == 2999
    assert stream.flush().gaps == [(row, row + 1) for row in range(49, 2999, 50)]


@settings(max_examples=15)
@given(
    st.lists(st.integers(1, ROWS - 1), max_size=20), st.randoms(use_true_random=False), st.data()
)
def test_cuts_order_duplicates_and_resuming_change_nothing(cuts, random, data):
    frames = counted(well(), cuts)
    frames += random.choices(frames, k=3)
    random.shuffle(frames)
    stream = start(reorder_wait=60, resume_every=data.draw(st.integers(1, 5)))
    assert_same_results(stream.send(*frames).flush(), undisturbed())


def test_a_hole_is_the_same_as_rows_of_nan():
    frames = counted(well(), [700, 704, 2000, 2300])[::2]
    assert_same_results(start().send(*frames).flush(), undisturbed())


def test_results_trail_the_input_by_no_more_than_the_stated_delay():
    stream = start()
    for frame in counted(well(), 50):
        if not stream.send(frame)["warming_up"]:
            assert (
                stream["received_samples"] - stream["processed_samples"] <= stream["delay_samples"]
            )


def test_a_late_start_shifts_the_results():
    stream = start().send(*counted(well(), 500, 2**40)).flush()
    assert stream.gaps == [(2**40 + a, 2**40 + b) for a, b in undisturbed().gaps]
    [stripe] = stream.events("stripe")
    assert abs(stripe.start_sample - 2**40 - 3000) < 25
    assert stream.rows("model")[0][0] == stream.rows("detector")[0][0] == 2**40


def test_results_keep_true_times_across_a_clock_jump():
    x, later = well(), T0 - 5 * SECOND
    frames = timed(x[:2500], 250, RATE) + timed(x[2500:], 250, RATE, later + 10 * SECOND)
    stream = start().send(*frames).flush()
    [stripe] = stream.events("stripe")
    assert stripe.start_time_ns == later + stripe.start_sample * 4 * 10**6
    for rows in stream.output.rows:
        last = rows.start + (len(rows.values) - 1) * rows.hop
        assert rows.start_time_ns == (T0 if last < 2500 else later) + rows.start * 4 * 10**6


def test_the_step_at_a_restart_is_no_event():
    stream = Stream(RATE, CHANNELS, detector=True).send(*counted(noise(ROWS, CHANNELS), 500))
    stream.send(*counted(noise(ROWS, CHANNELS, seed=1) + 100, 500)).flush()
    assert (stream.events(), stream["processed_samples"]) == ([], 2 * ROWS)


def test_a_new_model_takes_over_with_no_sample_lost():
    stream = start(resume_every=2)
    for frame in counted(well(), 305):
        stream.output.extend(stream.send(frame).pipeline.set_model(model(), READS))
    assert stream.flush().rows("model")[0] == undisturbed().rows("model")[0]
    before, after = (event for event in stream.events("burst") if 2900 < event.start_sample < 3100)
    assert before.stop_sample == after.start_sample == 3050


def test_a_model_that_does_not_fit_leaves_the_old_one_in_place():
    stream, frames = start(), counted(well(), 1000)
    with pytest.raises(mvlsw.InputError, match="4 channels"):
        stream.send(frames[0]).pipeline.set_model(model())
    assert_same_results(stream.send(*frames[1:]).flush(), undisturbed())


def test_a_model_can_be_taken_away():
    stream = start().send(Frame(well()[:500]))
    stream.output.extend(stream.pipeline.set_model(None))
    assert stream.resume().send(Frame(well()[500:])).flush().rows("model")[0] == [*range(500)]


def test_sensitivity_and_a_reset_reach_the_detector_and_outlive_a_checkpoint():
    stream = start().send(Frame(noise(ROWS, CHANNELS)))
    assert not stream["warming_up"]
    stream.pipeline.set_sensitivity(0.9)
    stream.pipeline.reset_baseline()
    assert stream.resume()["warming_up"]
    assert stream.pipeline.settings.sensitivity == 0.9


def test_differentiating_makes_velocity_quiet():
    strain = noise(ROWS, CHANNELS)
    strain[3000:3050, 0] *= 30
    frame = Frame(np.cumsum(strain, axis=1))
    for differenced in (False, True):
        stream = Stream(RATE, CHANNELS, detector=True, differentiate=differenced).send(frame)
        assert bool(stream.flush().events("stripe")) != differenced


def test_differentiating_neither_overflows_nor_spreads_gaps():
    assert differentiate(np.array([[-(2**31), 2**31 - 1]], np.int32)).tolist() == [[2**32 - 1] * 2]
    x = noise(200, 6)
    x[np.random.default_rng(0).random(x.shape) < 0.3] = np.inf
    assert_array_equal(np.isfinite(differentiate(x)), np.isfinite(x))


@pytest.mark.parametrize("dtype", ["u1", ">i2", "u2", "i8", "f2", ">f8"])
def test_any_type_and_layout_of_numbers_is_taken(dtype):
    x = np.asfortranarray(np.arange(200).reshape(50, 4).astype(dtype))
    stream = Stream().send(Frame(x), Frame(x.astype(np.float32), 0))
    assert stream.flush().trouble == {"samples_duplicate": 50}


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("channels", 0),
        ("sample_rate", float("nan")),
        ("sample_rate", 0),
        ("start_time_ns", 2**64),
        ("sensitivity", 1),
        ("max_gap", -1),
        ("hop", 0),
        ("reorder_wait", -1),
        ("reorder_wait", float("inf")),
        ("differentiate", True),
        ("zones", 2),
    ],
)
def test_bad_settings_are_named(field, value):
    with pytest.raises(mvlsw.InputError) as error:
        Pipeline(PipelineSettings(**{"channels": 1, "sample_rate": 100, field: value}))
    assert error.value.field == field


@pytest.mark.parametrize(
    ("field", "frame"),
    [
        ("samples", Frame(np.zeros((5, 3)))),
        ("samples", Frame(np.zeros(4))),
        ("samples", Frame(np.zeros((5, 4), complex))),
        ("first_sample", Frame(np.zeros((5, 4)), -1)),
        ("first_sample", Frame(np.zeros((5, 4)), 1.5)),
        ("start_time_ns", Frame(np.zeros((5, 4)), None, 2**63)),
    ],
)
def test_a_bad_frame_is_named_and_changes_nothing(field, frame):
    pipeline = Stream().pipeline
    before = pipeline.checkpoint()
    with pytest.raises(mvlsw.InputError) as error:
        pipeline.push(frame)
    assert error.value.field == field
    assert pipeline.checkpoint() == before


def test_a_checkpoint_that_does_not_fit_is_refused():
    stream = Stream()
    checkpoint = stream.pipeline.checkpoint()
    with pytest.raises(mvlsw.FormatError, match="channels = 4, not 5"):
        Pipeline.resume(Stream(channels=5).settings, checkpoint, {}.get)
    with pytest.raises(mvlsw.FormatError, match="cut short"):
        Pipeline.resume(stream.settings, checkpoint[:-20], {}.get)
