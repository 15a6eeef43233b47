"""From a drag on the waterfall to a model that runs on the stream."""

from urllib.parse import quote

import pytest

from tests.service.dashboard.page import expect


def test_label_train_and_apply_with_markup_in_every_name(service, visit, make_fibre, name):
    def markup(what):
        return f'<img src=x onerror=alert(1)><i id="{what}">&amp; #?%{name[-4:]}'

    stream, zone, kind, model = map(markup, ["stream", "zone", "kind", "model"])
    zones = [
        {"name": zone, "first_channel": 0, "last_channel": 31},
        {"name": "</div><script>alert(1)</script>", "first_channel": 32, "last_channel": 63},
    ]
    fibre = make_fibre(stream, zones=zones)
    fibre.send(20_000, stripes=[(12_000, 14_000)]).flush()
    dashboard = visit(service.url, stream)
    dashboard.shows(0, 20_000)

    dashboard.drag(4000, 7000)
    dashboard.save_label("normal")
    expect(dashboard["#labels-hint"]).to_contain_text("second class")
    dashboard.drag(13_900, 12_100, 0.45, 0.01)
    dashboard.save_label(kind)
    quiet, loud = fibre.get("/labels")["labels"]
    assert (quiet["start_sample"], quiet["stop_sample"]) == pytest.approx((4000, 7000), abs=40)
    assert (quiet["first_channel"], quiet["last_channel"]) == (0, 63)
    assert (loud["label"], loud["first_channel"], loud["last_channel"]) == (kind, 0, 28)

    dashboard.tab("Models")
    expect(dashboard["#method"]).to_have_value("auto")
    dashboard["#method"].select_option("coherence")
    dashboard["#model-name"].fill(model)
    dashboard["#train"].click()
    card = dashboard["#models > li"].filter(has_text=model)
    expect(card.locator(".accuracy")).to_contain_text("cross-validated")
    trained = service.http.get(f"/v1/models/{quote(model, safe='')}").json()
    accuracy, (low, _) = trained["accuracy"], trained["accuracy_interval"]
    expect(card.locator(".accuracy")).to_contain_text(f"between {low:.1%} and")
    assert trained["warnings"]  # each class rests on one occasion
    expect(card.locator(".problem")).to_have_count(len(trained["warnings"]))
    shown = float(card.locator(".accuracy b").inner_text().rstrip("%"))
    assert shown == pytest.approx(100 * accuracy, abs=0.1)
    assert accuracy > 0.9

    card.get_by_role("button", name="Apply to stream").click()
    expect(card).to_contain_text("in use")
    assert fibre.get()["model"] == model
    dashboard.tab("Watch")
    fibre.send(4000, stripes=[(2000, 2600)]).flush()
    expect(dashboard.rows(kind)).to_have_count(1)
    dashboard.rows(kind).click()
    expect(dashboard["#evidence"]).to_contain_text("The detector's stripe there")

    expect(dashboard["#lane-names"]).to_have_text(kind)
    for place, text in {
        "#stream-choice": stream,
        "#stream-name": stream,
        "#stream-facts": model,
        "#zones": zone,
        "#labels": kind,
        "#models table": kind,
        "#filter-kind": kind,
        "#evidence": f"{zone}, {zones[1]['name']}",
    }.items():
        assert text in "".join(dashboard[place].all_text_contents()), place
    assert dashboard["main :is(img, script, i[id])"].count() == 0

    dashboard["#source"].select_option("detector")
    expect(dashboard["#lane-names span"]).to_have_text(["stripe", "disturbance"])
    dashboard["#open-event"].click()
    expect(dashboard["#event-title"]).to_contain_text(f"{kind} on {stream}")
    dashboard.page.reload()
    expect(dashboard["#event-evidence"]).to_contain_text("The detector's stripe there")
    dashboard.tab("Set-up")
    expect(dashboard["#zone-rows input"].first).to_have_value(zone)
    dashboard.tab("Field")
    expect(dashboard["#streams"]).to_contain_text(stream)
    assert dashboard["main :is(img, script, i[id])"].count() == 0

    dashboard.go(view="models", stream=stream)
    card.get_by_role("button", name="Stop using").click()
    dashboard.answer()
    card.get_by_role("button", name="Delete").click()
    expect(card).to_have_count(0)


def test_a_refusal_to_train_is_explained(service, visit, fibre):
    fibre.send(5000).flush().label("normal", 1000, 2000)
    dashboard = visit(service.url).go(view="models", stream=fibre.name)
    dashboard["#model-name"].fill(fibre.name)
    dashboard["#train"].click()
    expect(dashboard["#models-problem"]).to_contain_text("class")
    dashboard.page.get_by_role("button", name="Delete the label normal").click()
    expect(dashboard["#labels li"]).to_have_count(0)
    assert fibre.get("/labels") == {"labels": []}
