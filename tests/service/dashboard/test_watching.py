"""The waterfall: what it draws, how it moves, and what it costs the service."""

from urllib.parse import parse_qs

import numpy as np
import pytest

from tests.service.dashboard.page import expect

ACCENT, WARNING, MUTED, OUTLINE = (116, 185, 255), (255, 193, 94), (151, 162, 179), (223, 228, 236)


def near(samples, sample, reach):
    return bool(samples) and np.abs(np.subtract(samples, sample)).max() < reach


def test_an_injected_stripe_of_one_sample_appears(service, visit, fibre):
    fibre.send(100_000).flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(80_000, 100_000)
    assert dashboard.bright() == []
    # Its sender has stopped, so the page does not claim that all is well.
    expect(dashboard["#events-note"]).to_contain_text("Nothing was found up to 100.0 s. No frame")

    seen = len(dashboard.requests)
    fibre.send(2000, stripes=[(1000, 1001)]).flush()
    dashboard.shows(82_000, 102_000)
    expect(dashboard.rows("stripe")).to_have_count(1)
    assert near(dashboard.bright(0.1), 101_000, 60)
    assert near(dashboard.bright(0.9), 101_000, 60)
    dashboard.until(lambda: near(dashboard.inked("#overlay", 0.5, OUTLINE), 101_000, 200), "a box")
    dashboard.until(lambda: near(dashboard.inked("#lanes", 0.1, ACCENT), 101_000, 300), "a peak")

    # Only new columns were fetched for that, and never samples or rows of probabilities.
    later = [parse_qs(r.query) for r in dashboard.requests[seen:] if r.path.endswith("/waterfall")]
    assert min(int(query["start"][0]) for query in later) > 99_900
    assert not [r for r in dashboard.requests if r.path.endswith(("/samples", "/probabilities"))]
    assert {r.query for r in dashboard.requests if r.path.endswith("/live")} == {"only=events"}

    dashboard["#fit"].click()
    dashboard.shows(0, 102_000)
    dashboard.until(lambda: near(dashboard.bright(), 101_000, 300), "the stripe, zoomed out")


def test_pause_zoom_and_scroll_back(service, visit, fibre):
    fibre.send(100_000, stripes=[(30_000, 30_050)]).flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(80_000, 100_000)
    dashboard["#pause"].click()
    fibre.send(4000).flush()
    expect(dashboard["#behind"]).to_have_text("Paused, 4 s back")
    dashboard.shows(80_000, 100_000)

    dashboard["#zoom-out"].click()
    dashboard.shows(64_000, 104_000)
    dashboard["#history"].fill("0")
    dashboard.shows(0, 40_000)
    assert near(dashboard.bright(), 30_025, 150)

    dashboard.page.mouse.move(*dashboard.point(30_000))
    dashboard.page.mouse.wheel(0, -480)
    dashboard.until(lambda: np.allclose(dashboard.view, (22_500, 32_500), atol=60), "a zoom")
    dashboard.drag(25_000, 27_000, 1.05, 1.05)  # on the lanes
    dashboard.until(lambda: np.allclose(dashboard.view, (20_500, 30_500), atol=80), "a pan")

    dashboard["#pause"].click()
    dashboard.shows(94_000, 104_000)


def test_gaps_and_filled_samples_are_marked(service, visit, fibre):
    fibre.send(6000).lose(2).send(3998).lose(5000).send(5000).flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(0, 20_000)
    expect(dashboard["#stream-alarms li"]).to_have_count(1)  # which moves the chart when it comes
    assert near(dashboard.inked("#strip", 0.35, WARNING), 6000, 150)
    hatched = dashboard.inked("#overlay", 0.5, MUTED)
    assert (min(hatched), max(hatched)) == pytest.approx((10_000, 15_000), abs=200)
    dashboard.page.mouse.move(*dashboard.point(12_000))
    expect(dashboard["#readout"]).to_contain_text("gap")
    dashboard.rows("5 s").click()
    expect(dashboard["#evidence"]).to_contain_text("too long to fill")


def test_the_axes_are_in_the_streams_own_units(service, visit, make_fibre, name):
    geometry = {"first_depth": 1500, "spacing": -10}
    fibre = make_fibre(name, geometry=geometry, start_time="2024-05-06T07:08:09Z")
    fibre.send(20_000, hum=[(10_000, 11_000)]).flush()
    dashboard = visit(service.url, name, timezone_id="Pacific/Honolulu")
    dashboard.shows(0, 20_000)
    expect(dashboard["#depth-title"]).to_have_text("Depth (m)")
    expect(dashboard["#time-title"]).to_have_text("UTC, 2024-05-06")
    assert dashboard.bright(0.48) == []
    assert near(dashboard.bright(0.52), 10_500, 560)

    tick, plot = dashboard["#depth-ticks span:text-is('1000')"], dashboard["#plot"].bounding_box()
    middle = tick.bounding_box()["y"] + tick.bounding_box()["height"] / 2
    assert (middle - plot["y"]) / plot["height"] == pytest.approx(50.5 / 64, abs=0.005)
    dashboard.page.mouse.move(*dashboard.point(10_500, 50.5 / 64))
    expect(dashboard["#readout"]).to_contain_text("07:08:19.")
    expect(dashboard["#readout"]).to_contain_text("1,000 m, channel 50 · +1")
    expect(dashboard.rows("disturbance")).to_contain_text("2024-05-06 07:08:1")

    dashboard["#time-zone"].select_option("local")
    expect(dashboard["#time-title"]).to_have_text("Local time, 2024-05-05")
    expect(dashboard.rows("disturbance")).to_contain_text("2024-05-05 21:08:1")
    dashboard["#zoom-in"].click()
    dashboard["#go-date"].fill("2024-05-05 21:08:16")
    dashboard.click("Go", within="#go-form")
    dashboard.shows(2000, 12_000)


def test_a_gap_of_years_does_not_break_the_page(service, visit, fibre):
    fibre.send(3000).lose(10**11).send(30_000).flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(fibre.position - 20_000, fibre.position)
    dashboard["#fit"].click()
    dashboard.until(lambda: len(dashboard.inked("#overlay", 0.5, MUTED)) > 100, "the gap")


def test_a_tablet_needs_no_sideways_scrolling(service, visit, fibre):
    fibre.send(20_000, stripes=[(9000, 9040)]).flush()
    tablet = {"viewport": {"width": 768, "height": 1024}, "has_touch": True}
    dashboard = visit(service.url, fibre.name, device_scale_factor=2, **tablet)
    dashboard.shows(0, 20_000)
    expect(dashboard.rows("stripe")).to_be_visible()
    dashboard.until(lambda: dashboard.inked("#overlay", 0.5, OUTLINE), "the outline")
    dashboard.page.touchscreen.tap(*dashboard.point(9020))
    expect(dashboard["#evidence tbody tr"]).to_have_count(6)
    dashboard.fits()


def test_zooming_ends_on_single_samples_and_the_link_gives_them_again(service, visit, fibre):
    fibre.send(20_000, stripes=[(9000, 9001)]).flush()
    dashboard = visit(service.url, fibre.name)
    dashboard.shows(0, 20_000)
    dashboard.go(stream=fibre.name, start=8984, stop=9016, first_channel=8, last_channel=23)
    expect(dashboard["#plot"]).to_have_attribute("data-top", "8")
    dashboard["#zoom-in"].click()
    dashboard.until(lambda: "start=8992&stop=9008" in dashboard.page.url, "the link")
    dashboard.page.reload()
    expect(dashboard["#plot"]).to_have_attribute("data-layer", "samples")
    expect(dashboard["#plot"]).to_have_attribute("data-top", "8")
    stripe = dashboard.bright()
    assert (min(stripe), max(stripe)) == pytest.approx((9000, 9001), abs=0.05)
