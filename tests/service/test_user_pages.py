"""Run the examples on the pages for our three users, as they are written."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from daswatch.settings import Settings
from tests.service.dashboard.browser import chromium, find_chromium
from tests.service.processes import Daswatch, environment, free_port, wait_for

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]


def examples(page, language):
    text = (ROOT / "docs" / page).read_text()
    blocks = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert blocks
    return "\n".join(blocks)


def run(page, language, folder, **settings):
    command = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}[language]
    env = environment(**settings)
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    with (folder / "output").open("w+") as output:
        process = subprocess.Popen(
            [*command, examples(page, language)],
            cwd=folder,
            env=env,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            process.wait(240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
        output.seek(0)
        assert process.returncode == 0, output.read()


def test_the_integrators_page_and_that_of_the_commands(tmp_path):
    with Daswatch(tmp_path, "serve") as service:
        for language in ("python", "sh"):
            run(
                "interrogators.md", language, tmp_path, url=service.url, redis_url=service.redis_url
            )
        run("commands.md", "sh", tmp_path, url=service.url, state_dir=tmp_path / "state")
        assert ",stripe," in (tmp_path / "stripes.csv").read_text()


def test_the_operators_page(tmp_path):
    run("operators.md", "sh", tmp_path, port=free_port())
    assert (tmp_path / "wells.tar.gz").exists()


def test_the_dashboard_authors_page(tmp_path):
    page = "dashboard-authors.md"
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        origin = f"http://127.0.0.1:{site.server_port}"
        with Daswatch(tmp_path / "demo", "demo", cors_origins=origin) as demo:
            wait_for(lambda: demo.http.get("/v1/streams/demo-well").is_success, "the well")
            for language in ("python", "sh"):
                run(page, language, tmp_path, url=demo.url)
            assert ",stripe," in (tmp_path / "stripes.csv").read_text()
            if not find_chromium():
                pytest.skip("no Chromium is installed to run the JavaScript")
            script = f"const DASWATCH_URL = {demo.url!r};\n{examples(page, 'js')}"
            (tmp_path / "index.html").write_text(f"<body><script>{script}</script>")
            threading.Thread(target=site.serve_forever).start()
            try:
                with chromium() as browser:
                    tab = browser.new_page()
                    tab.goto(origin)
                    assert re.fullmatch(r"\w+ at \d+ to \d+ m", tab.locator("p").first.inner_text())
            finally:
                site.shutdown()


@pytest.mark.parametrize("page", ["../README.md", "development.md"])
def test_python_that_needs_no_service(page, tmp_path):
    run(page, "python", tmp_path)


def test_every_setting_is_in_the_manual():
    text = (ROOT / "docs" / "configuration.md").read_text()
    assert [
        name for name in Settings.model_fields if f"`DASWATCH_{name.upper()}`" not in text
    ] == []


def test_links_in_the_manual_lead_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
