"""The page's own files, and the API's documentation."""

import re

import pytest

from tests.service.dashboard.page import expect


def test_the_page_forbids_inline_and_foreign_code(service):
    answer = service.http.get("/")
    policy = answer.headers["content-security-policy"]
    assert answer.headers["content-type"].startswith("text/html")
    assert "default-src 'none'" in policy
    assert not re.search(r"unsafe|\*|https?:", policy)


def test_an_unchanged_file_is_not_sent_again(service):
    first = service.http.get("/dashboard/main.js")
    again = service.http.get("/dashboard/main.js", headers={"If-None-Match": first.headers["etag"]})
    assert first.headers["content-type"].startswith("text/javascript")
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize(
    "file", ["absent.js", "..%2Fsettings.py", "%2E%2E", "main.js%00", "shell/..%2F..%2Fdemo.py"]
)
def test_only_the_dashboards_files_are_served(service, file):
    assert service.http.get(f"/dashboard/{file}").status_code == 404


def test_the_api_documentation_needs_no_network(service, visit):
    # The fixture fails the test if any request goes to another host.
    docs = visit(f"{service.url}/docs")
    expect(docs["[data-path='/v1/streams/{id}/waterfall']"]).to_be_visible()


def test_the_chart_library_is_served_with_its_licence(service):
    assert "uplot-licence.txt" in service.http.get("/dashboard/vendor/uplot.js").text[:200]
    assert "MIT License" in service.http.get("/dashboard/vendor/uplot-licence.txt").text
