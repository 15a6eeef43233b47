"""The page's own arithmetic and wording, run in the browser on given values."""

import numpy as np
import pytest
from scipy.signal import welch

LIVE = {
    **{"channels": 8, "sample_rate": 100, "clock": [], "warmup": 200, "dead_channels": []},
    **{"received_samples": 900, "processed_samples": 900, "warming_up": False, "error": None},
    **{"backlog_frames": 0, "backlog_bytes": 0, "last_frame_age": 0.5, "worker": "w"},
    "level_shift": {"state": "watching"},
    "history": {"state": "recording"},
}


@pytest.fixture(scope="module")
def call(browser, service):
    page = browser.new_page()
    page.goto(f"{service.url}/healthz")
    script = (
        "async ([file, name, given]) => (await import(`/dashboard/${file}.js`))[name](...given)"
    )
    yield lambda file, name, *given: page.evaluate(script, [file, name, given])
    page.close()


def test_durations_and_ranges_read_plainly(call):
    lengths = {0.004: "4 ms", 12.54: "12.5 s", 59.99: "1 min", 160.2: "2 min 40 s"}
    lengths |= {3599.9: "1 h", 5400: "1 h 30 min", 86_400: "24 h", 200_000: "2 d 8 h"}
    assert {seconds: call("shared/format", "duration", seconds) for seconds in lengths} == lengths
    assert call("shared/fibre", "rangeText", -105, -94) == "−105 to −94"
    assert call("shared/fibre", "rangeText", -0.2, 1200) == "0 to 1,200"


def test_a_typed_date_is_read_in_its_usual_forms(call):
    midnight = 1_714_953_600
    forms = {"2024-05-06": 0, " 2024-05-06 7:08": 25_680, "2024-05-06T07:08:09.5Z": 25_689.5}
    forms["2024-05-06 07:08+02:00"] = 18_480
    assert {text: call("shared/time", "secondsOfTyped", text) - midnight for text in forms} == forms
    for text in ("", "5/6/2024", "2024-13-01", "2024-05-06 25:00"):
        assert np.isnan(call("shared/time", "secondsOfTyped", text))


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"error": "no model"}, "Error"),
        ({"last_frame_age": 10}, "Idle"),
        ({"last_frame_age": 7200}, "Silent"),
        ({"last_frame_age": None}, "No frames"),
        ({"warming_up": True}, "Warming up"),
        ({"backlog_frames": 3, "received_samples": 0}, "Starting"),
        ({"backlog_frames": 3, "worker": None}, "No worker"),
        ({"backlog_frames": 3, "backlog_bytes": 10**6}, "Behind"),
        ({"dead_channels": [0, 1, 2, 3, 4]}, "Blind"),
        ({"level_shift": {"state": "blind", "reason": "a stripe"}}, "Blind"),
        ({"level_shift": {"state": "provisional", "reason": "it is new"}}, "Learning"),
        ({"history": {"state": "failing", "error": "the disk is full"}}, "Not recording"),
        ({"history": {"state": "recording", "lag_seconds": 3600}}, "Not recording"),
        ({"last_frame_age": 10, "level_shift": {"state": "learning", "reason": "new"}}, "Idle"),
        ({"history": {"state": "off"}}, "No history"),
    ],
)
def test_a_stream_that_cannot_see_never_looks_healthy(call, change, word):
    assert call("shared/health", "health", LIVE)["tone"] == "good"
    assert call("shared/health", "nothingFoundText", LIVE) == "No events yet."
    health = call("shared/health", "health", LIVE | change)
    assert health["word"] == word
    assert health["tone"] != "good"
    assert "No events" not in call("shared/health", "nothingFoundText", LIVE | change)


def test_the_spectrum_is_welchs(call):
    x = np.random.default_rng(0).normal(3, 2, 1000) + np.sin(0.9 * np.arange(1000))
    _, density = welch(x, 500, nperseg=128)
    drawn = call("event/spectrum", "welch", x.tolist(), 500, 128)
    assert drawn == pytest.approx(10 * np.log10(density[1:-1]), abs=1e-6)
