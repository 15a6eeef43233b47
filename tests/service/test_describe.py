import json

import numpy as np

from daswatch.describe import event_json, iso_time
from mvlsw.results import Event


def test_times_are_rounded_to_microseconds_and_never_overflow():
    assert iso_time(999_999_600) == "1970-01-01T00:00:01.000000Z"
    assert iso_time(-1000) == "1969-12-31T23:59:59.999999Z"
    assert iso_time(10**30) == "9999-12-31T23:59:59.999999Z"
    assert iso_time(-(10**30)) == "0001-01-01T00:00:00.000000Z"


def test_an_event_of_numpy_numbers_is_json_with_null_for_the_unknown():
    event = Event("a", "gap", "gaps", *np.array([5, 9, 0, 1]), np.float32(0.5), start_time_ns=0)
    shown = json.loads(json.dumps(event_json(event, np.array([2.5, np.nan])), allow_nan=False))
    assert (shown["start_time"], shown["stop_time"]) == ("1970-01-01T00:00:00.000000Z", None)
    assert (shown["first_depth"], shown["last_depth"]) == (2.5, None)
    assert event_json(event)["first_depth"] is None
