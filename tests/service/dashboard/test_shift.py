"""A night on a well, and the morning's review of it."""

import base64
import io
import re
import time
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from mvlsw.simulate import Leak, Well
from tests.service.dashboard.page import expect
from tests.service.dashboard.streams import Fibre
from tests.service.processes import wait_for

RATE, SECONDS, AGO = 100, 900, 6 * 3600
LEAK = Leak(start=480, first_channel=44, last_channel=53, db=15, growth=120)
ZONES = [
    {"name": "pump room", "first_channel": 0, "last_channel": 15},
    {"name": "casing", "first_channel": 16, "last_channel": 39},
    {"name": "packer", "first_channel": 40, "last_channel": 63},
]


@contextmanager
def a_night(http, name):
    """Six hours ago: two stripes, three thumps in the pump room, and a leak that is still open."""
    rule = {"kinds": ["disturbance"], "streams": [name], "zones": ["pump room"]}
    http.put(f"/v1/rules/{name}-thumps", json=rule | {"clear_seconds": 3600}).raise_for_status()
    settings = {"sample_rate": RATE, "zones": ZONES, "warmup": None, "band_window": 2}
    settings |= {"low_frequency_rate": 0.5, "geometry": {"first_depth": 1000, "spacing": 10}}
    fibre = Fibre(http, name, start_time_ns=(int(time.time()) - AGO) * 10**9, **settings)
    well = Well(64, RATE, seed=1, faults=False, changes=[LEAK])
    x, random = well.read(SECONDS * RATE), np.random.default_rng(1)
    for second in (320, 400):
        x[second * RATE :][:150] += 4 * well.levels * random.standard_normal((150, 1))
    for second in (340, 370, 430):
        x[second * RATE :][:200, 4:12] *= 8
    for frame in np.split(x, 10):
        fibre.post(frame)

    def alarms():
        return http.get("/v1/alarms", params={"stream": name}).json()["alarms"]

    wait_for(lambda: {"level-shift", f"{name}-thumps"} <= {a["rule"] for a in alarms()}, "alarms")
    wait_for(lambda: not fibre.get()["backlog_frames"], "the last frame")
    wait_for(lambda: all(event["clip"] for event in fibre.events()), "clips")
    fibre.alarms = lambda: {alarm["rule"]: alarm for alarm in alarms()}
    yield fibre
    http.delete(fibre.path)
    http.delete(f"/v1/rules/{name}-thumps")


@pytest.fixture(scope="module")
def night(service):
    """For the tests that leave it as it is."""
    with a_night(service.http, "any-night") as fibre:
        yield fibre


@pytest.fixture
def own_night(service):
    with a_night(service.http, "night") as fibre:
        yield fibre
    service.http.delete("/v1/models/night-model")


def data(fibre, route, **params):
    answer = fibre.http.get(f"/dashboard/data/streams/{fibre.name}/{route}", params=params)
    return answer.raise_for_status().json()


def cells(picture):
    """A picture's values, as (column, bin)."""
    values = np.frombuffer(base64.b64decode(picture["values"]), np.uint8)
    low, high = picture["scale"]["low"], picture["scale"]["high"]
    values = np.where(values, low + (values - 1.0) / 254 * (high - low), np.nan)
    return values.reshape(picture["columns"], -1)


def test_the_pictures_and_charts_agree_with_the_api(night):
    span = {"start": 700 * RATE, "stop": 800 * RATE}
    logged = np.array(night.get("/band-energy", **span)["db"], float)
    energy = data(night, "log", layer="energy", band=3, **span)
    scale = energy["scale"]
    assert cells(energy) == pytest.approx(logged[:, 3].clip(scale["low"], scale["high"]), abs=0.15)
    assert (
        pytest.approx(logged[:, :, 48], abs=0.06)
        == np.array(data(night, "levels", channel=48, **span)["levels"]).T
    )

    reference, highest = np.array(night.get("/reference")["db"], float)[-1], logged.shape[1] - 1
    profile = data(night, "profile", band=highest, **span)
    assert profile["reference"] == pytest.approx(reference, abs=0.06)
    change = cells(data(night, "log", layer="change", band=highest, **span))
    assert change == pytest.approx(logged[:, -1] - reference, abs=0.3)
    assert np.flatnonzero(change.mean(axis=0) > 10).tolist() == list(range(44, 54))

    span = {"start": 32_000, "stop": 32_050, "first_channel": 3, "last_channel": 20}
    raw, picture = (
        np.array(night.get("/samples", **span)["samples"]),
        data(night, "wavefield", **span),
    )
    reach = picture["scale"]["high"]
    assert cells(picture) == pytest.approx((raw - raw.mean(0)).clip(-reach, reach), abs=reach / 200)
    # That is a stripe, which is the common mode, and after it the channels differ only in level.
    span |= {"stop": 33_000, "columns": 1000}
    even, clean = (cells(data(night, "wavefield", scaling=s, **span)) for s in ("even", "clean"))
    assert even[200:].std(axis=0) == pytest.approx(even[200:].std(), rel=0.25)
    assert clean[:150].std() < even[:150].std() / 2
    assert data(night, "log", layer="low", start=10**9)["reason"]


def test_the_day_shows_when_the_well_was_watched_and_when_it_leaked(night):
    def recorded():
        """The field, once history has the leak as far as the worker has followed it."""
        field = night.http.get("/dashboard/data/field").json()
        shown = np.nanmax(np.array(field["streams"][night.name]["severity_db"], float))
        strongest = max(event["severity_db"] or 0 for event in night.events())
        return shown == pytest.approx(strongest, abs=0.06) and field

    field = wait_for(recorded, "the strongest event")
    day, began = field["streams"][night.name], night.get()["start_time_ns"] / 1e9

    def cell(second):
        return int((began + second - field["start"]) // field["cell_seconds"])

    assert sum(day["seen"]) * field["cell_seconds"] == pytest.approx(SECONDS, abs=20)
    assert set(np.flatnonzero(day["seen"])) <= {cell(0), cell(SECONDS)}
    assert day["level_shift"][cell(SECONDS - 30)]
    assert not any(day["level_shift"][cell(SECONDS) + 1 :])


def test_a_whole_shift(service, visit, own_night):
    dashboard, night = visit(service.url), own_night
    (leak,) = night.events(kind="level_shift")

    # The night's alarm is on the first screen, and leads to its event and clip.
    dashboard["#waiting a"].filter(has_text=f"Level shift on {night.name}").click()
    expect(dashboard["#event-title"]).to_contain_text(leak["start_time"][:10])
    expect(dashboard["#event-evidence"]).to_contain_text("rose and stayed so")
    for chart in ("#event-levels", "#wavefield", "#trace", "#spectrum"):
        expect(dashboard[f"{chart} canvas"]).to_be_visible()
    expect(dashboard["#trace-channel"]).to_have_value(str(leak["peak_channel"]))
    dashboard.press("l")
    expect(dashboard["#listen"]).to_contain_text("Listen at ×40")
    with dashboard.page.expect_download() as download:
        dashboard.click("Download")
    with h5py.File(io.BytesIO(download.value.path().read_bytes())) as clip:
        assert clip["Acquisition/Raw[0]/RawData"].size
    dashboard.click("Acknowledge")
    expect(dashboard["#event-alarms"]).to_contain_text("acknowledged")
    assert night.alarms()["level-shift"]["acknowledged"]
    dashboard.click("Comment")
    dashboard.press(*"crew", "Enter")
    expect(dashboard["#event-alarms"]).to_contain_text("“crew”")

    # On the well, the leak stands out against the reference at its own depths only.
    dashboard["#event-on-well"].click()
    expect(dashboard["#plot"]).to_have_attribute("data-layer", "change")
    expect(dashboard["#plot-note"]).to_be_hidden()
    dashboard.until(lambda: dashboard.pixels("#picture")[-200:-20, 3].all(), "the picture")
    expect(dashboard["#profile canvas"]).to_be_visible()
    expect(dashboard["#reference-key"]).to_have_text("Reference")
    assert np.median(dashboard.pixels("#picture", 48.5 / 64)[-200:-20, 0]) > 200
    assert np.median(dashboard.pixels("#picture", 28.5 / 64)[-200:-20, 0]) < 100

    # Two events are marked by keyboard.
    first, _ = night.events(kind="stripe")
    dashboard["#filter-kind"].select_option("stripe")
    expect(dashboard.rows()).to_have_count(2)
    dashboard.rows().first.click()
    dashboard["#open-event"].click()
    expect(dashboard["#event-title"]).to_be_focused()
    dashboard.press("c", *"knock", "Tab", *"<b>rig</b>", "Enter")
    expect(dashboard["#review-state"]).to_have_text(re.compile(r"real \(knock\).*“<b>rig</b>”"))
    dashboard.press("n")
    expect(dashboard["#event-title"]).to_contain_text(first["start_time"][11:19])
    dashboard.press("f")
    expect(dashboard["#review-state"]).to_contain_text("Marked false")
    dashboard.press("n")
    expect(dashboard["#event-problem"]).to_contain_text("No other event")
    reviews = [event["review"] for event in night.events(kind="stripe")]
    assert [(r["verdict"], r["label"]) for r in reviews] == [("false", None), ("real", "knock")]

    # A model learns from them, is applied, and is trained again.
    dashboard.tab("Models")
    expect(dashboard["#review-count"]).to_have_text("(1 real, 1 false)")
    dashboard["#model-name"].fill("night-model")
    dashboard["#method"].select_option("coherence")
    dashboard["#train"].click()
    card = dashboard["#models > li"].filter(has_text="night-model")
    card.get_by_role("button", name="Apply to stream").click()
    expect(card).to_contain_text("in use")
    dashboard["#method"].select_option("auto")
    dashboard.click("Retrain")
    expect(card).to_contain_text("Version 2")
    model = service.http.get("/v1/models/night-model").json()
    assert set(model["classes"]) == {"knock", "normal"}
    expect(card).to_contain_text(f"Version 2, {model['method']}")
    expect(card).to_contain_text(re.compile(f"Tried: {'.*'.join(model['scores'])}"))

    # The noisy zone is shelved.
    dashboard.tab("Field")
    noisy = dashboard["#waiting li"].filter(has_text="rule night-thumps")
    noisy.get_by_role("button", name="Shelve").click()
    dashboard.press(*"pump", "Enter")
    expect(noisy).to_have_count(0)
    expect(dashboard[f"#streams tr[data-key={night.name}]"]).to_contain_text("1 shelved")
    shelved = night.alarms()["night-thumps"]
    assert (shelved["state"], shelved["zone"]) == ("shelved", "pump room")
    assert shelved["actions"][-1]["comment"] == "pump"

    # The leaking well opens against its reference.
    dashboard[f"#streams tr[data-key={night.name}] th a"].click()
    expect(dashboard["#layer"]).to_have_value("change")

    # The link in the alarm's message opens the leak, whose level is accepted.
    dashboard.page.goto(f"{service.url}/#{night.alarms()['level-shift']['link'].partition('#')[2]}")
    dashboard.answer()
    dashboard.click("Accept this level")
    expect(dashboard["#event-evidence"]).to_contain_text("accepted as the reference")


def test_a_rule_is_tried_on_history_saved_and_deleted(service, visit, night, name):
    dashboard = visit(service.url).go(view="rules")
    dashboard["#rule-kinds"].get_by_label("stripe", exact=True).check()
    dashboard["#rule-streams"].get_by_label(night.name, exact=True).check()
    dashboard["#rule-name"].fill(name)
    dashboard["#rule-clear_seconds"].fill("10")
    dashboard.click("Try it")
    expect(dashboard["#trial"]).to_contain_text("would have raised 2 alarms")
    dashboard["#rule-min_severity_db"].fill("90")
    dashboard.click("Save rule")
    expect(dashboard["#rules"]).to_contain_text(f"stripe · from +90 dB · on {night.name}")
    dashboard.answer()
    dashboard.click("Delete")
    expect(dashboard["#rules"]).not_to_contain_text(name)

    # What the form does not change, it keeps.
    def stored():
        return service.http.get("/v1/rules/lost-data").json() | {"changed_time": None}

    before = stored()
    dashboard["#rules"].get_by_role("link", name="lost-data").click()
    expect(dashboard["#rule-name"]).to_have_value("lost-data")
    dashboard.click("Save rule")
    expect(dashboard["#trial"]).to_have_text("Saved.")
    assert stored() == before


def test_every_view_fits_a_phone_in_any_font(service, visit, night, make_fibre):
    long = "W" * 100
    zones = [{"name": long, "first_channel": 0, "last_channel": 63}]
    wordy = make_fibre(long, zones=zones).send(4000).lose(5000).send(1000).flush()
    wordy.label(long, 0, 1000)
    dashboard = visit(service.url, viewport={"width": 400, "height": 800}, has_touch=True)
    views = [
        ("#hours span", {"view": "field"}),
        ("#alarm-log li", {"view": "alarms"}),
        ("#rule-kinds label", {"view": "rules"}),
        ("#spectrum canvas", {"event": night.events()[0]["id"]}),
        ("#event-evidence p", {"event": wordy.events()[0]["id"]}),
        ("#labels li", {"view": "models", "stream": long}),
    ]
    for name in (long, night.name):
        views += [("#zone-chart canvas", {"view": "setup", "stream": name})]
        views += [("#event-rows tr", {"stream": name})]
    for part, members in views:
        expect(dashboard.go(**members)[part].first).to_be_visible()
        for font in ("14px monospace", ""):
            dashboard["html"].evaluate("(root, font) => root.style.font = font", font)
            dashboard.fits()
        assert part != "#labels li" or dashboard["#model-name"].bounding_box()["width"] > 200
    assert dashboard["#plot"].bounding_box()["width"] > 250

    # The hours above the strips move with the time of day.
    dashboard.tab("Field")
    hours = """async (axis, start) => {
        const { hourTicks } = await import("/dashboard/field/strip.js");
        axis.replaceChildren(...hourTicks(start, axis.clientWidth));
        return axis.scrollWidth - axis.clientWidth;
    }"""
    assert not any(dashboard["#hours div"].evaluate(hours, 900 * i) for i in range(16))
