"""The dashboard as a test handles it: by what is on the screen, down to the pixels."""

import time
from urllib.parse import urlencode, urlsplit

import numpy as np

_PIXELS = """(canvas, share) => {
    const y = Math.floor(share * canvas.height);
    return [...canvas.getContext("2d").getImageData(0, y, canvas.width, 1).data];
}"""
# What sticks out of the window, other than in a box that scrolls or ends in an ellipsis.
_CUT_OFF = """() => {
    const isHeld = (node) => node && !node.matches("main, #masthead")
        && (getComputedStyle(node).overflowX !== "visible" || isHeld(node.parentElement));
    const walker = document.createTreeWalker(
        document.body, NodeFilter.SHOW_ELEMENT | NodeFilter.SHOW_TEXT);
    const [range, found] = [new Range(), []];
    for (let node; (node = walker.nextNode()); ) {
        range.selectNode(node);
        const { left, right } = (node.tagName ? node : range).getBoundingClientRect();
        const isOut = left < -1 || right > document.documentElement.clientWidth + 1;
        if (isOut && !isHeld(node.parentElement))
            found.push(node.outerHTML?.slice(0, 80) ?? node.data);
    }
    return found;
}"""
# Generous, since a first run compiles kernels in the worker.
PATIENCE = 100


def expect(locator):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    return expect(locator)


class Dashboard:
    def __init__(self, page, url, stream=None):
        self.page, self.host = page, urlsplit(url).netloc
        self.faults, self.requests = [], []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", self._hear)
        page.on("request", self._note)
        page.goto(url + (f"#{urlencode({'stream': stream})}" if stream else ""))

    def _hear(self, message):
        # A refused request is logged too, and is the page's business to handle.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _note(self, request):
        if not request.url.startswith(("data:", "blob:")):
            self.requests.append(urlsplit(request.url))

    def go(self, **members):
        """Follow a link within the page."""
        self.page.evaluate("address => location.hash = address", urlencode(members))
        return self

    def tab(self, name):
        self["#views"].get_by_role("link", name=name).click()

    def click(self, name, within="main"):
        self[within].get_by_role("button", name=name).click()

    def answer(self, text=""):
        """Say yes to the next question."""
        self.page.once("dialog", lambda question: question.accept(text))

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def until(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline, f"gave up waiting for {what}: {self.faults}"
            self.page.wait_for_timeout(50)
        return found

    @property
    def view(self):
        """The first sample on show, and the last."""
        return tuple(self["#plot"].evaluate("plot => [+plot.dataset.start, +plot.dataset.stop]"))

    def shows(self, start, stop):
        """Wait for the view to be this range, to within a column, and for its picture."""
        self.until(lambda: np.allclose(self.view, (start, stop), atol=12), f"{start} to {stop}")
        self.until(lambda: self.pixels("#picture")[2:-2, 3].all(), "the picture")

    def fits(self):
        """Wait until nothing is cut off at the window's sides. A chart takes a frame to follow."""
        deadline = time.monotonic() + PATIENCE / 5
        while (found := self.page.evaluate(_CUT_OFF)) and time.monotonic() < deadline:
            self.page.wait_for_timeout(50)
        assert found == []

    def pixels(self, canvas, share=0.5):
        """One row of a canvas, as (x, RGBA)."""
        return np.reshape(self[canvas].evaluate(_PIXELS, share), (-1, 4))

    def samples_at(self, chosen):
        """The sample under each chosen pixel of a row."""
        start, stop = self.view
        return (start + (np.flatnonzero(chosen) + 0.5) / len(chosen) * (stop - start)).tolist()

    def bright(self, share=0.5):
        """Where the waterfall is in about the upper half of its scale, going by its green."""
        return self.samples_at(self.pixels("#picture", share)[:, 1] > 140)

    def inked(self, canvas, share, colour):
        return self.samples_at((self.pixels(canvas, share)[:, :3] == colour).all(axis=1))

    def point(self, sample, share=0.5):
        (start, stop), box = self.view, self["#plot"].bounding_box()
        across = (sample - start) / (stop - start)
        return box["x"] + across * box["width"], box["y"] + share * box["height"]

    def drag(self, start, stop, top=0.5, bottom=0.5):
        begin, end = self.point(start, top), self.point(stop, bottom)
        self.page.mouse.move(*begin)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        self.page.mouse.up()

    def save_label(self, name):
        self["#label-class"].fill(name)
        self.press("Enter")
        expect(self["#label-form"]).to_be_hidden()

    def rows(self, text=""):
        return self["#event-rows tr"].filter(has_text=text)
