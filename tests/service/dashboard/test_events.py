"""The event table, the evidence, and both by keyboard."""

import csv
import math
import re

import numpy as np
import pytest

from tests.service.dashboard.page import expect


@pytest.fixture
def eventful(service, visit, fibre):
    fibre.send(100_000, stripes=[(10_000, 10_040), (90_000, 90_040)], hum=[(50_000, 51_000)])
    fibre.flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(80_000, 100_000)
    expect(dashboard.rows()).to_have_count(3)
    return dashboard


def test_choosing_an_event_jumps_to_it_and_shows_why(service, fibre, eventful):
    eventful.rows("stripe").last.click()
    eventful.until(lambda: sum(eventful.view) / 2 == pytest.approx(10_020, abs=20), "the jump")
    eventful.until(eventful.bright, "the stripe")
    event = service.http.get("/v1/events", params={"stream": fibre.name}).json()["events"][0]
    bands = event["detail"]["bands"]
    expect(eventful["#evidence tbody tr"]).to_have_count(len(bands))
    finest = eventful["#evidence tbody tr"].first
    expect(finest).to_contain_text("250–500 Hz")
    expect(finest).to_contain_text(f"+{10 * math.log10(bands[0]['power_ratio']):.1f} dB")
    baseline, coherence = map(float, finest.locator("td").nth(1).inner_text().split("→"))
    wanted = bands[0]["baseline_coherence"], bands[0]["coherence"]
    assert (baseline, coherence) == pytest.approx(wanted, abs=0.0051)


def test_filters_apply_to_the_table_and_to_the_export(eventful, fibre):
    eventful["#filter-view"].check()
    expect(eventful.rows()).to_have_count(1)
    eventful["#filter-view"].uncheck()
    eventful["#filter-open"].check()
    expect(eventful["#events-note"]).to_have_text("No event passes these filters.")
    eventful["#filter-open"].uncheck()
    eventful["#filter-kind"].select_option("stripe")
    expect(eventful.rows()).to_have_count(2)

    fibre.send(8000, stripes=[(6000, 6040)], hum=[(1000, 2000)]).flush()
    expect(eventful.rows("stripe")).to_have_count(3)
    expect(eventful.rows()).to_have_count(3)
    with eventful.page.expect_download() as download:
        eventful["#export"].click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [row["kind"] for row in rows] == ["stripe"] * 3
    assert download.value.suggested_filename == f"{fibre.name}-events.csv"


def test_a_long_table_comes_a_page_at_a_time(service, visit, fibre):
    fibre.send(80_000, stripes=[(at, at + 5) for at in range(5000, 77_000, 600)]).flush()
    dashboard = visit(service.url, fibre.name)
    expect(dashboard.rows()).to_have_count(100)
    fibre.send(2000, stripes=[(1000, 1005)]).flush()
    expect(dashboard.rows().first).to_contain_text("81.00")
    expect(dashboard.rows()).to_have_count(100)
    dashboard["#older"].click()
    expect(dashboard.rows()).to_have_count(121)
    expect(dashboard["#older"]).to_be_hidden()


def test_a_moving_source_is_drawn_and_chosen_by_its_path(service, visit, make_fibre, name):
    fibre = make_fibre(name, sample_rate=500)
    x = np.random.default_rng(0).standard_normal((20_000, 64), np.float32)
    place = np.linspace(8, 56, 10_000)[:, None]
    x[6000:16_000] *= 1 + (4 + place / 8) * np.exp(-(((np.arange(64) - place) / 2) ** 2))
    x[4000:4002, 60] += 60
    fibre.post(x).flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(0, 20_000)
    events = [event for event in fibre.events() if event["closed_because"] != "merged"]
    (mover,) = (event for event in events if event["channels_per_second"])
    expect(dashboard.rows()).to_have_count(len(events))
    expect(dashboard.rows("channel fault")).to_have_count(1)
    expect(dashboard.rows("ch/s")).to_contain_text(f"{mover['severity_db']:+.1f} dB")

    def drawn():
        """Where the overlay has ink at channel 20, which the source passes at sample 8,500."""
        return dashboard.samples_at(dashboard.pixels("#overlay", 20.5 / 64)[:, 3] > 0)

    assert np.allclose(dashboard.until(drawn, "the path"), 8500, atol=700)
    dashboard.page.mouse.click(*dashboard.point(15_000, 12 / 64))  # inside its box
    expect(dashboard["#levels-facts"]).to_have_text(re.compile("channel 1[12]"))
    expect(dashboard["#evidence-panel"]).to_be_hidden()
    dashboard.page.mouse.click(*dashboard.point(11_000, 32.5 / 64))
    expect(dashboard["#evidence"]).to_contain_text("ch/s, towards the last channel")

    # Its clip holds only parts of it, so the whole is shown too, and the trace follows the source.
    dashboard["#open-event"].click()
    expect(dashboard["#overview canvas"]).to_be_visible()
    expect(dashboard["#clip-part"]).to_have_value("peak")
    expect(dashboard["#trace-channel"]).to_have_value(str(mover["peak_channel"]))
    dashboard["#clip-part"].select_option("onset")
    expect(dashboard["#trace-channel"]).to_have_value(re.compile(r"^(1\d|2[0-4])$"))


def tab_to(dashboard, selector):
    for _ in range(40):
        if dashboard.page.evaluate("s => document.activeElement.matches(s)", selector):
            return
        dashboard.press("Tab")
    pytest.fail(f"the Tab key does not reach {selector}")


def test_the_keyboard_alone_will_do(eventful, fibre):
    eventful["#fit"].focus()
    tab_to(eventful, "#plot")
    eventful.press("+")
    eventful.shows(90_000, 100_000)
    eventful.press("ArrowLeft", "ArrowLeft")
    eventful.shows(85_000, 95_000)
    eventful.press("Home", "-")
    eventful.shows(0, 20_000)
    eventful.press("End", "Space")
    eventful.shows(80_000, 100_000)
    expect(eventful["#pause"]).to_have_text("Go live")

    eventful.press("]", "ArrowDown")
    expect(eventful["#plot"]).to_have_attribute("data-top", "24")
    expect(eventful["#plot"]).to_have_attribute("data-bottom", "56")
    eventful.press("[", "p", "Shift+ArrowDown")
    expect(eventful["#levels-facts"]).to_have_text("channel 33")

    eventful.press("l", "Escape")
    expect(eventful["#label-form"]).to_be_hidden()
    eventful.press("l", *"normal", "Tab", *"81000", "Tab", *"82000", "Enter")
    expect(eventful["#labels li"]).to_have_count(1)
    expect(eventful["#plot"]).to_be_focused()

    tab_to(eventful, "#event-rows button")
    eventful.press("ArrowDown", "Enter")
    expect(eventful["#evidence b"]).to_have_text("disturbance")
    tab_to(eventful, "#label-event")
    eventful.press("Enter", "Enter")
    expect(eventful["#labels li"]).to_have_count(2)
    typed, taken = fibre.get("/labels")["labels"]
    assert (typed["label"], typed["start_sample"], typed["stop_sample"]) == ("normal", 81000, 82000)
    assert taken["label"] == "disturbance"
    assert taken["start_sample"] == pytest.approx(50_000, abs=100)
