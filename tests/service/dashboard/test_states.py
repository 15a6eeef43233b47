"""The page when there is nothing to show, or no leave to show it. These have their own service."""

import http.client
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import psutil
import pytest

from tests.service.dashboard.page import expect
from tests.service.dashboard.streams import Fibre
from tests.service.processes import Daswatch, free_port

ADMIN, READ, INGEST = "admin-secret", "read-secret", "ingest-secret"


@pytest.fixture(scope="module")
def guarded(browser, tmp_path_factory):
    """A service with tokens and no history, which keeps few samples and keeps its port."""
    tokens = {"token": ADMIN, "read_token": READ, "ingest_token": INGEST}
    folder = tmp_path_factory.mktemp("guarded")
    settings = {"port": free_port(), "retain_samples_mb": 2, "history": False}
    with Daswatch(folder, "serve", **settings, **tokens) as running:
        yield running


@pytest.fixture(autouse=True)
def no_streams_left(guarded):
    yield
    for stream in guarded.http.get("/v1/streams").json()["streams"]:
        guarded.http.delete(f"/v1/streams/{stream['id']}")


@contextmanager
def worker_held(service):
    """The worker stands still, as it does while it compiles."""
    (worker,) = (p for p in psutil.Process(service.popen.pid).children() if "worker" in p.cmdline())
    worker.suspend()
    try:
        yield
    finally:
        worker.resume()


def sign_in(dashboard, token):
    dashboard["#token"].fill(token)
    dashboard.press("Enter")
    return dashboard


def test_a_token_is_asked_for_and_its_scope_explained(guarded, visit):
    fibre = Fibre(guarded.http, "well").send(4000).flush()
    dashboard = visit(guarded.url, "well")
    expect(dashboard["#token"]).to_be_focused()
    expect(dashboard["#well-page"]).to_be_hidden()
    expect(sign_in(dashboard, "wrong")["#token-problem"]).to_contain_text("does not know")
    expect(sign_in(dashboard, INGEST)["#token-problem"]).to_contain_text("read or operate or admin")
    expect(sign_in(dashboard, READ)["#token-dialog"]).to_be_hidden()

    dashboard.page.reload()
    expect(dashboard["#events-note"]).to_contain_text("Nothing was found")
    fibre.send(2000, stripes=[(1000, 1020)]).flush()
    dashboard.rows("stripe").click()
    expect(dashboard["#evidence"]).to_contain_text("stripe")
    expect(dashboard["#label-event"]).to_be_hidden()
    expect(dashboard["#label-new"]).to_be_hidden()
    dashboard.tab("Set-up")
    expect(dashboard["#set-sensitivity"]).to_be_disabled()
    expect(dashboard["#setup-page button:visible"]).to_have_count(0)
    dashboard.tab("Watch")
    dashboard["#token-change"].click()
    expect(sign_in(dashboard, ADMIN)["#token-dialog"]).to_be_hidden()
    dashboard["#label-event"].click()
    dashboard.save_label("stripe")
    assert not [request for request in dashboard.requests if "secret" in request.geturl()]


def test_from_no_streams_through_warming_up_and_back(guarded, visit):
    dashboard = sign_in(visit(guarded.url), READ)
    expect(dashboard["#empty"]).to_contain_text(f"--url {guarded.url}")
    expect(dashboard["#empty"]).to_be_visible()
    fibre = Fibre(guarded.http, "well", warmup=4000)
    dashboard["#streams"].get_by_role("link", name="well").click()
    expect(dashboard["#events-note"]).to_contain_text("Nothing has been judged yet")
    expect(dashboard["#plot-note"]).to_have_text("Waiting for the first frame")
    with worker_held(guarded):
        fibre.send(3000)
        expect(dashboard["#stream-state"]).to_contain_text("compiles its kernels")
        dashboard.tab("Field")
        expect(dashboard["#wells-progress"]).to_have_text(re.compile("Starting: 1 well.*compiles"))
    expect(dashboard["#wells-progress"]).to_be_hidden()
    dashboard.go(stream="well")
    expect(dashboard["#stream-state"]).to_contain_text("Warming up")
    expect(dashboard["#stream-health"]).to_contain_text("Warming up")
    expect(dashboard["#events-note"]).to_contain_text("Nothing has been judged yet")
    dashboard.until(lambda: dashboard.pixels("#picture")[:, 3].any(), "a picture meanwhile")
    fibre.send(3000)
    expect(dashboard["#stream-state"]).to_contain_text("reference is still being learnt")
    expect(dashboard["#stream-state"]).not_to_contain_text("Warming up")
    # The verdicts on the warm-up come late, and are drawn under columns that were there before.
    dashboard.until(lambda: dashboard.pixels("#lanes", 22.5 / 52)[5, 2] == 255, "early verdicts")
    guarded.http.delete(fibre.path)
    expect(dashboard["#missing"]).to_contain_text("There is no stream “well”")
    dashboard.tab("Field")
    expect(dashboard["#empty"]).to_be_visible()


def test_only_retained_samples_can_be_labelled_and_labels_outlive_them(guarded, visit):
    fibre = Fibre(guarded.http, "well").send(2000).flush()
    fibre.label("early", 500, 1000)
    for _ in range(18):
        fibre.send(1000)
    oldest = fibre.flush().get()["retained"]["start"]
    assert 10_000 < oldest < 15_000
    dashboard = sign_in(visit(guarded.url, "well"), ADMIN)
    dashboard.shows(0, 20_000)
    bar = dashboard.inked("#strip", 0.85, (116, 185, 255))
    assert (min(bar), max(bar)) == pytest.approx((oldest, 20_000), abs=40)
    expect(dashboard["#labels"]).to_contain_text("early")

    dashboard.drag(2000, 4000)
    expect(dashboard["#label-extent"]).to_contain_text("no longer all kept")
    dashboard.press("Escape")
    dashboard.drag(8000, 16_000)
    dashboard.save_label("normal")
    assert fibre.get("/labels")["labels"][1]["start_sample"] == oldest


def test_with_history_off_each_view_says_what_is_missing(guarded, visit):
    fibre = Fibre(guarded.http, "well").send(6000, stripes=[(5000, 5020)]).flush()
    dashboard = sign_in(visit(guarded.url), ADMIN)
    expect(dashboard["#waiting-problem"]).to_contain_text("History is off")
    expect(dashboard["#waiting-note"]).to_be_hidden()
    expect(dashboard[".strip"]).to_have_attribute("title", re.compile("strongest event"))
    for view, note in {"Alarms": "#alarms-note", "Rules": "#rules-problem"}.items():
        dashboard.tab(view)
        expect(dashboard[note]).to_contain_text("History is off")
    dashboard.go(event=fibre.events()[0]["id"])
    expect(dashboard["#review-state"]).to_contain_text("History is off")
    expect(dashboard["#review-form"]).to_be_hidden()
    expect(dashboard["#trace canvas"]).to_be_visible()  # from the broker's own samples
    dashboard["#event-on-well"].click()
    expect(dashboard["#stream-state"]).to_contain_text("History is off")


def test_while_history_is_away_no_view_says_that_all_is_well(visit, tmp_path):
    (obstacle := tmp_path / "disk").touch()  # where the database's folder should be
    with Daswatch(tmp_path, "serve", database_url=f"sqlite:///{obstacle}/history.db") as service:
        fibre = Fibre(service.http, "well").send(6000, stripes=[(5000, 5020)]).flush()
        dashboard = visit(service.url)
        expect(dashboard["#waiting-problem"]).to_contain_text("Alarms cannot be read")
        expect(dashboard["#alarm-count"]).to_have_text("?")
        expect(dashboard["#waiting-note"]).to_be_hidden()
        expect(dashboard["#streams .health"]).to_contain_text("Not recording")
        for view, note in {"Alarms": "#alarms-note", "Rules": "#rules-problem"}.items():
            dashboard.tab(view)
            expect(dashboard[note]).to_contain_text("database is not available")
        dashboard.go(stream="well")
        expect(dashboard["#events-note"]).to_contain_text("older events are missing")
        expect(dashboard.rows("stripe")).to_have_count(1)
        dashboard.until(dashboard.bright, "the stripe")
        dashboard.go(event=fibre.events()[0]["id"])
        expect(dashboard["#trace canvas"]).to_be_visible()  # from the broker's own samples
        dashboard.press("r")
        expect(dashboard["#review-form .problem"]).to_contain_text("database is not available")

        obstacle.unlink()
        expect(dashboard["#alarm-count"]).to_be_hidden()
        dashboard.press("r")
        expect(dashboard["#review-state"]).to_contain_text("Marked real")


@pytest.mark.parametrize("route", ["caller", "field", "streams/a/log", "streams/a/wavefield"])
def test_the_pages_own_routes_need_a_token_that_may_read(guarded, route):
    for token, status in {"": 401, INGEST: 403}.items():
        headers = {"Authorization": f"Bearer {token}".strip()}
        assert guarded.http.get(f"/dashboard/data/{route}", headers=headers).status_code == status


def test_a_lost_connection_is_shown_and_mended(guarded, visit):
    fibre = Fibre(guarded.http, "well").send(4000).flush()
    dashboard = sign_in(visit(guarded.url, "well"), READ)
    expect(dashboard["#events-note"]).to_contain_text("Nothing was found")
    guarded.stop()
    try:
        expect(dashboard["#connection"]).to_contain_text("Connection lost")
        expect(dashboard["#plot"]).to_be_visible()
        expect(dashboard["#events-note"]).to_be_hidden()
        expect(dashboard["#stream-health"]).to_be_hidden()
    finally:
        guarded.http.close()
        fibre.http = guarded.start().http
    fibre.send(2000, stripes=[(1000, 1020)]).flush()
    expect(dashboard["#connection"]).to_contain_text("Connected")
    expect(dashboard.rows("stripe")).to_have_count(1)
    dashboard.until(dashboard.bright, "the stripe")


@pytest.fixture
def prefixed(guarded):
    """The service's address behind a reverse proxy that serves it under /site/das/ only."""

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/site/das/") or "/live" in self.path:
                self.send_error(404)
                return
            upstream = http.client.HTTPConnection(urlsplit(guarded.url).netloc)
            upstream.request("GET", self.path.removeprefix("/site/das"), headers=self.headers)
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            for header in answer.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer.read())
            upstream.close()

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy, bind_and_activate=False) as proxy:
        proxy.request_queue_size = 64
        proxy.server_bind()
        proxy.server_activate()
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}/site/das/"
        proxy.shutdown()


def test_the_page_works_behind_a_path_prefix(guarded, prefixed, visit):
    Fibre(guarded.http, "well").send(6000, stripes=[(5000, 5020)]).flush()
    dashboard = sign_in(visit(prefixed, "well"), READ)
    expect(dashboard.rows("stripe")).to_have_count(1)
    dashboard.until(dashboard.bright, "the stripe")
    assert all(request.path.startswith("/site/das/") for request in dashboard.requests)
