"""Record a release: ``python -m tests.service.release.record NAME``, in a checkout of that release.

It writes the release's public surface, and a data folder that it wrote, into tests/fixtures.
"""

import json
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.service.processes import Daswatch
from tests.service.release import data_folder, surface

ROOT = Path(__file__).resolve().parents[3]


def _anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return None if member.name.endswith(".log") else member


def record(name, scratch):
    folder = ROOT / "tests" / "fixtures" / f"release-{name}"
    folder.mkdir()
    with Daswatch(scratch / "surface", "serve") as serve:
        lines = {*surface.routes(serve.http), *surface.answers_and_metrics(serve.http, "well")}
    lines |= {*surface.python_names(), *surface.flags_and_variables(), *surface.alerts(ROOT)}
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))

    with Daswatch(scratch / "stopped", "serve") as serve:
        views = data_folder.stop_in_mid_stream(serve)
    (folder / "views.json").write_text(json.dumps(views) + "\n")
    with tarfile.open(folder / "data.tar.gz", "w:gz") as archive:
        archive.add(serve.settings["data_dir"], "data", filter=_anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record(sys.argv[1], Path(temporary))
