"""An earlier release, taken from git, as the rival of a benchmark."""

import os
import subprocess
import tarfile
import tempfile
from functools import cache
from io import BytesIO
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "c584d22"
# What Numba may use on a processor with AVX2 and no AVX-512.
HASWELL = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sse4.2",
}


@cache
def release_folder():
    """The release's files. They stay in .venv, so that its kernels are compiled only once."""
    folder = ROOT / ".venv" / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "core", "service"], cwd=ROOT)
        partial = tempfile.mkdtemp(dir=folder.parent)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(partial, filter="data")
        Path(partial).rename(folder)
    return folder


def environment(release):
    """The variables under which this Python imports the release, or else today's code."""
    folder = release_folder() if release else ROOT
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return variables | {"PYTHONPATH": os.pathsep.join(str(folder / p) for p in ("core", "service"))}
