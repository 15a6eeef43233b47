from contextlib import ExitStack

import pytest

from tests.service.dashboard.browser import NAMES, chromium, find_chromium
from tests.service.dashboard.page import Dashboard
from tests.service.dashboard.streams import Fibre


@pytest.fixture(scope="package")
def browser():
    pytest.importorskip("playwright")
    if not find_chromium():
        pytest.skip(f"none of {', '.join(NAMES)} is installed")
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    """Open an address. The test fails if the page throws, breaks its policy or calls elsewhere."""
    opened = []
    with ExitStack() as stack:

        def visit(url, stream=None, **options):
            options = {"viewport": {"width": 1440, "height": 900}, **options}
            context = stack.enter_context(browser.new_context(**options))
            opened.append(Dashboard(context.new_page(), url, stream))
            return opened[-1]

        yield visit
    for dashboard in opened:
        assert dashboard.faults == []
        assert {request.netloc for request in dashboard.requests} == {dashboard.host}


@pytest.fixture
def make_fibre(service):
    """Make streams on the shared service, and delete them afterwards."""
    made = []

    def make(name, **settings):
        made.append(Fibre(service.http, name, **settings))
        return made[-1]

    yield make
    for fibre in made:
        service.http.delete(fibre.path)


@pytest.fixture
def fibre(make_fibre, name):
    return make_fibre(name)
