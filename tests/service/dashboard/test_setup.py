"""A stream from its creation to its deletion."""

from tests.service.dashboard.page import expect


def test_create_configure_zone_reset_and_delete(service, visit, name):
    def stream():
        return service.http.get(f"/v1/streams/{name}").json()

    dashboard = visit(service.url)
    dashboard.click("New stream")
    dashboard.press(*name, "Tab", *"101", "Tab", *"200", "Tab", *"-500", "Tab", "5", "Enter")
    expect(dashboard["#fixed"]).to_contain_text("101 channels at 200 Hz")
    assert stream()["geometry"] == {"first_depth": -500, "spacing": 5, "depths": None}

    dashboard["#set-sensitivity"].fill("0.7")
    dashboard.click("Save settings")
    expect(dashboard["#settings-form .saved"]).to_have_text("Saved")
    assert stream()["sensitivity"] == 0.7

    box, mouse = dashboard["#zone-chart .u-over"].bounding_box(), dashboard.page.mouse
    mouse.move(box["x"] + box["width"] * 20.5 / 101, box["y"] + 50)
    mouse.down()
    mouse.move(box["x"] + box["width"] * 60.5 / 101, box["y"] + 50, steps=3)
    mouse.up()
    dashboard.press(*"packer")
    expect(dashboard["#zone-rows"].get_by_label("From")).to_have_value("-400")
    dashboard["#zone-rows"].get_by_label("From").fill("9000")
    dashboard["#zone-rows"].get_by_label("To", exact=True).fill("9100")
    dashboard.click("Save zones")
    expect(dashboard["#zones-form .problem"]).to_contain_text("has no channel from 9000")
    dashboard["#zone-rows"].get_by_label("From").fill("-400")
    dashboard["#zone-rows"].get_by_label("To", exact=True).fill("-200")
    dashboard.click("Save zones")
    expect(dashboard["#zones-form .saved"]).to_have_text("Saved")
    assert stream()["zones"] == [{"name": "packer", "first_channel": 20, "last_channel": 60}]

    dashboard.answer()
    dashboard.click("Reset")
    expect(dashboard["#ending-form .saved"]).to_have_text("Reset")
    dashboard.answer("another name")
    dashboard.click("Delete")
    expect(dashboard["#ending-form .problem"]).to_contain_text("nothing was deleted")
    dashboard.answer(name)
    dashboard.click("Delete")
    expect(dashboard["#field-page"]).to_be_visible()
    assert service.http.get(f"/v1/streams/{name}").status_code == 404
