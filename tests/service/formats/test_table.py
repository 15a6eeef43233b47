import io
import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daswatch.formats import ReadOptions, open_recording
from daswatch.formats.errors import TooLargeError
from daswatch.formats.table import LabelRange, parse_labels, parse_table
from mvlsw import InputError

X = (np.random.default_rng(0).normal(size=(30, 3)) * [1, 5000, 10]).round(2)
START = datetime(2024, 3, 15, 23, 59, 59, 900_000)
START_NS = 1_710_547_199_900_000_000


def text(header="a,b,c", first=None, x=X, number="{:.2f}".format, delimiter=","):
    rows = [[*([first(i)] if first else []), *map(number, row)] for i, row in enumerate(x)]
    lines = [header.replace(",", delimiter)] * bool(header) + [delimiter.join(row) for row in rows]
    return "\n".join(lines) + "\n"


def parse(data, **options):
    return parse_table(data.encode() if isinstance(data, str) else data, ReadOptions(**options))


def dated(form, hours=0):
    return lambda i: (START + timedelta(hours=hours, milliseconds=10 * i)).strftime(form)


def same(actual, expected):
    np.testing.assert_array_equal(actual, expected)


def saved_by_numpy():
    file = io.BytesIO()
    np.savetxt(file, X, header="a b c")
    return file.getvalue()


CLEAN = text()
FORMS = {
    "no header": text(""),
    "tabs": text(delimiter="\t"),
    "bars": text(delimiter="|"),
    "aligned": text(delimiter="   "),
    "padded": text(delimiter=" , "),
    "quoted": text('"a","b","c"', number='"{}"'.format),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "quoted decimal commas": text(number=lambda v: f'"{v}"'.replace(".", ",")),
    "thousands commas": text(number='"{:,.2f}"'.format),
    "thousands points": text(delimiter=";", number="{:,.2f}".format).translate({44: 46, 46: 44}),
    "thousands spaces": text(number=lambda v: f"{v:,.2f}".replace(",", "\u202f")),
    "minus sign": CLEAN.replace("-", "−"),
    "brackets": text(number=lambda v: f"({-v})" if v < 0 else f"+{v}"),
    "Fortran exponent": text(number=lambda v: f"{v:.9E}".replace("E", "D")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty rows below": CLEAN + ",,\n,,\n",
    "BOM": text("").encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": text("µm 1,µm 2,µm 3").encode("cp1252"),
    "title": "Well 7, run 3\nExported 2024-03-15\nRate,100\n\n" + CLEAN,
    "padded title": "2024,,\nWell 7,,\n,,\n" + CLEAN,
    "units": text("a,b,c\nns,ns,ns"),
    "dashes for units": text("a,b,c\n-,-,-"),
    "heading on two lines": text('"a\n(ns)",b,c'),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "joined files": text(x=X[:9]) + text(x=X[9:]),
    "numpy": saved_by_numpy(),
    "pandas": pd.DataFrame(X).to_csv(),
    "pandas with no index": pd.DataFrame(X).to_csv(index=False),
    "R": text('"a","b","c"', lambda i: f'"{i + 1}"'),
    "index": text("sample,a,b,c", lambda i: str(i + 1)),
    "index with no header": text("", str),
    "remarks": text("well,a,b,c", lambda i: "north"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values_and_is_written_back_alike(form, tmp_path):
    data = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    table = parse(data)
    same(table.values, X)
    assert table.sample_rate is None
    assert table.write(X).rstrip(b"\n") == data.rstrip(b"\n")
    same(parse(table.write(X + 0.125)).values, X + 0.125)
    (tmp_path / "x.csv").write_bytes(data)
    with open_recording(tmp_path / "x.csv") as recording:
        same(np.concatenate(list(recording.pieces(7))), X)


TIMES = {
    "ISO": ("time", dated("%Y-%m-%dT%H:%M:%S.%fZ"), START_NS),
    "offset": ("when", dated("%Y-%m-%d %H:%M:%S.%f+05:30", 5.5), START_NS),
    "day first": ("time", dated("%d/%m/%Y %H:%M:%S.%f"), START_NS),
    "American": ("time", dated("%m/%d/%y %I:%M:%S.%f %p"), START_NS),
    "German": ("Zeit", dated('"%d.%m.%Y %H:%M:%S,%f"'), START_NS),
    "month name": ("time", dated("%d-%b-%Y %H:%M:%S.%f"), START_NS),
    "compact": ("time", dated("%Y%m%dT%H%M%S.%f"), START_NS),
    "two columns": ("Date,Time", dated("%Y/%m/%d,%H:%M:%S.%f"), START_NS),
    "over midnight": ("time", dated("%H:%M:%S.%f"), None),
    "epoch seconds": ("timestamp", lambda i: f"{START_NS / 1e9 + i / 100:.2f}", START_NS),
    "epoch ns": ("t", lambda i: str(START_NS + i * 10**7), START_NS),
    "seconds": ("Time [s]", lambda i: str(i * 0.01), None),
    "milliseconds": ("time_ms", lambda i: str(i * 10), None),
    "no unit": ("t", lambda i: str(5 + i / 100), None),
    "no header": (None, lambda i: str(i / 100), None),
    "after an index": (",time", lambda i: f"{i},{i / 100}", None),
}


@pytest.mark.parametrize("form", TIMES)
def test_a_time_column_gives_rate_start_and_missing_rows(form):
    heading, first, start = TIMES[form]
    lines = text(f"{heading},a,b,c" if heading else "", first).splitlines()
    del lines[-21:-18]
    table, expected = parse("\n".join(lines)), X.copy()
    expected[9:12] = np.nan
    same(table.values, expected)
    assert (table.sample_rate, table.start_time_ns) == (100, start)
    filled = parse(table.write(X))
    same(filled.values, X)
    assert (filled.sample_rate, filled.start_time_ns) == (100, start)


@pytest.mark.parametrize(("rate", "digits"), [(3000, 4), (700, 3), (3215.85, 6), (256, 3)])
def test_rounded_times_are_not_missing_rows(rate, digits):
    data = text("time_s,a", lambda i: f"{i / rate:.{digits}f}", np.ones((3000, 1)))
    table = parse(data, rate=rate if rate == 700 else None)
    assert table.values.shape == (3000, 1)
    assert table.sample_rate == pytest.approx(rate, rel=1e-4)


@given(st.integers(0, 999), st.sampled_from([0, 0.05]))
def test_scattered_missing_rows_are_found_despite_jitter(seed, jitter):
    random = np.random.default_rng(seed)
    kept = np.flatnonzero(np.r_[True, random.random(298) > 0.15, True])
    times = (kept + random.uniform(-jitter, jitter, len(kept))) / 500
    table = parse(text("time_s,a", lambda i: f"{times[i]:.7f}", kept[:, None]))
    same(np.flatnonzero(~np.isnan(table.values)), kept)
    assert table.sample_rate == pytest.approx(500, rel=1e-3)


@pytest.mark.parametrize("marker", ["", " ", "NA", "NaN", "nan", "N/A", "#N/A", "null", "-", '""'])
@pytest.mark.parametrize("channels", [1, 3])
def test_missing_cells(marker, channels):
    x = X[:, :channels].copy()
    x[[0, 7, 8], 0] = x[12] = np.nan
    data = text(
        "a,b,c"[: 2 * channels - 1], x=x, number=lambda v: marker if np.isnan(v) else str(v)
    )
    table = parse(data)
    same(table.values, x)
    same(parse(table.write(X[:, :channels])).values, X[:, :channels])


def test_one_column_with_decimal_commas_and_blank_lines_between_all_rows():
    same(parse(text("a", x=X[:, :1]).replace(".", ",").replace("\n", "\n\n")).values, X[:, :1])


def test_a_smooth_rising_channel_is_not_taken_for_time():
    x = np.c_[np.sin(np.arange(300) / 200), np.cos(np.arange(300) + 1)].round(6)
    same(parse(text("", x=x, number=str)).values, x)


def test_a_wide_table_whose_dates_have_spaces_in_them():
    x = np.random.default_rng(2).normal(size=(20, 1500)).round(5)
    table = parse(pd.DataFrame(x, pd.date_range("2024-01-01", periods=20, freq="ms")).to_csv())
    same(table.values, x)
    assert table.sample_rate == 1000


def test_a_row_for_each_channel():
    data = text("", lambda i: f"ch{i}", X.T)
    table = parse(data, axes="channel,time")
    same(table.values, X)
    same(parse(table.write(-X), axes="channel,time").values, -X)


AMBIGUOUS = {
    "--date-order": (
        text("t,a,b,c", dated("01/02/2024 10:00:00.%f"), X[:9]),
        {"date_order": "dmy"},
    ),
    "--decimal": ("a;b\n1.234;987\n2.345;12\n", {"decimal": "comma"}),
    "two whole numbers": ("1,5\n2,25\n3,75\n", {"decimal": "comma"}),
    "--no-header": (text("0,1,2", x=X.round()[:, ::-1], number="{:.0f}".format), {"header": True}),
    "--time-column": (text("tick,a,b,c", lambda i: str(i / 8)), {"time_column": "tick"}),
    "rounded, and": (
        text("time_s,a", lambda i: f"{i / 900:.3f}", np.ones((300, 1))),
        {"rate": 900},
    ),
    "time repeats": (text("t,a,b,c", dated("%Y-%m-%d %H:%M:%S")), {"rate": 100}),
}


@pytest.mark.parametrize("cause", AMBIGUOUS)
def test_an_ambiguity_is_named_and_its_option_settles_it(cause):
    data, options = AMBIGUOUS[cause]
    with pytest.raises(InputError, match=cause):
        parse(data)
    assert np.isfinite(parse(data, **options).values).all()


def test_the_options_mean_what_they_say():
    same(parse("a;b\n1.234;987\n", decimal="comma").values, [[1234, 987]])
    same(parse("1,5\n2,25\n", decimal="comma").values, [[1.5], [2.25]])
    same(parse("1,5\n2,25\n", decimal="point").values, [[1, 5], [2, 25]])
    same(parse("t,a\n0,5\n1,6\n", time_column="none").values, [[0, 5], [1, 6]])
    assert parse("t,a\n01/02/1970,5\n", date_order="mdy").start_time_ns == 86_400 * 10**9


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CLEAN + "1.5,2\n", "line 32 has 2 cells"),
        ("1.5,2\n" + text(""), "line 1 has 2 cells"),
        (CLEAN + "1.5,oops,2\n", "line 32, column 2 (b): 'oops'"),
        (CLEAN + "1.5,1_0,2\n", "'1_0'"),
        ("about 1.5,2,3\n" + text(""), "line 1, column 1"),
        ("a,b,c\n1.5,oops,3\n" + text(""), "line 2, column 2"),
        (CLEAN + "Total,1,2\n", "'Total'"),
        (CLEAN + "#####,1,2\n", "'#####'"),
        (CLEAN + "#NAME?,1,2\n", "'#NAME?'"),
        (CLEAN.replace(".", ","), "both delimiter and decimal mark"),
        ("a;b\n1,5;2\n3.5;4\n", "one decimal mark"),
        (text("a,b,c,d", lambda i: f"{i * 7 % 11} mV"), "remove units"),
        (text("t,a,b,c", lambda i: str(1 - i / 100)), "backwards at line 3"),
        (text("t,a,b,c", lambda i: str(i / 100 + 1e5 * (i > 9))), "leaps"),
        ("t,a\n0.1,1\n0.2,1\n0.35,1\n0.4,1\n0.9,1\n0.93,1\n", "not evenly spaced"),
        ("t,a\n2024-02-30 10:00,1\n", "not a real date"),
        ("time,a,b\n0.0,1\n0.1,2\n", "line 1 has 3 cells"),
        ("1.234,5\n2.345,5\n", "ambiguous"),
        ("1,7.5\n2,2.5\n3,\n4,4.5\n", "--time-column"),
        ("a,b\n", "no numbers"),
        ("", "no rows"),
    ],
    ids=lambda value: value if 0 < len(value) < 36 and "\n" not in value else "",
)
def test_a_broken_table_is_refused_with_the_place_and_cause(data, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        parse(data)


@pytest.mark.parametrize("encoding", ["klingon", "idna", "punycode", "base64"])
def test_an_encoding_must_be_one_of_text(encoding):
    with pytest.raises(InputError, match="no known encoding"):
        parse(CLEAN, encoding=encoding)


def test_the_limit_counts_rows_that_the_times_skip():
    with pytest.raises(TooLargeError):
        parse_table(b"t,a\n0.1,1\n0.2,1\n0.3,1\n90.0,1\n", limit=1000)


def test_a_table_longer_than_the_part_that_is_examined_first():
    x = (
        np.random.default_rng(1).integers(-99, 99, (70_000, 2))
        + np.r_[np.zeros(69_999), 0.5][:, None]
    )
    same(parse(text("a,b", x=x, number="{:g}".format, delimiter=";").replace(".", ",")).values, x)


@given(st.integers(0, 2**32))
def test_damage_gives_a_table_or_an_input_error(seed):
    random, read = np.random.default_rng(seed), 0
    scraps = [*',;\t"\n\r .-:/#e09', "", "inf", "1e999", "NA", "t,", "label", "\n\n", "é"]
    for _ in range(30):
        heading, first, _ = list(TIMES.values())[random.integers(len(TIMES))]
        data = text(f"{heading},a,b,c", first, X[: random.integers(1, 7)])
        for at in random.integers(len(data), size=random.integers(4)):
            data = data[:at] + random.choice(scraps) + data[at + random.choice([0, 1, 30]) :]
        for reader in (parse_labels, lambda data: (t := parse_table(data)).write(t.values * 0 + 1)):
            try:
                read += reader(data.encode()) is not None
            except InputError:
                continue
    assert read


def test_a_label_column_is_not_a_channel():
    table = parse("time_s,a,label\n0,1.5,1\n1,2.5,0\n2,0.5,0\n4,1,1\n")
    assert (table.names, table.labels) == (["a"], [1, 0, 0, 0, 1])


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        ("quiet\nleak\nleak\n", ["quiet", "leak", "leak"]),
        ("\ufeffLabel\r\nzone 1\r\nzone 2\r\n\r\n", ["zone 1", "zone 2"]),
        ("truth\n1\n2\n", [1, 2]),
        ("1.000000e+00\n2.000000e+00\n", [1, 2]),
        ("0,0,1,1\n", [0, 0, 1, 1]),
        ("Run 3\n\ntime;class\n0,0;a\n0,5;b\n", ["a", "b"]),
        (pd.Series(["a", "b"]).to_csv(), ["a", "b"]),
        ("caf\u00e9\ncafe\u0301\n", ["café", "café"]),
    ],
)
def test_one_label_a_sample(data, labels):
    assert parse_labels(data.encode()).per_sample == labels


@pytest.mark.parametrize(
    "data",
    [
        "0,10,a,,\n10,30,b c,4,7\n",
        "label;start_sample;stop_sample;first_channel;last_channel\na;0;10;;\nb c;10;30;4;7\n",
    ],
)
def test_labelled_ranges(data):
    assert parse_labels(data.encode()).ranges == [
        LabelRange(0, 10, "a"),
        LabelRange(10, 30, "b c", 4, 7),
    ]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"a\n\nb\n", "line 2 has no label"),
        (b"leak\nLeak\n", "two classes"),
        (b"caf\xe9\nb\n", "--encoding"),
        (b"start,stop,label\n0,1.000,a\n", "whole number"),
        (b"start,stop,label\n9,3,a\n", "after start"),
        (b"label\n", "no labels"),
    ],
)
def test_bad_labels_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        parse_labels(data)
