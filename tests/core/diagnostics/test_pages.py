"""The Python examples in the manual run as they are written."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[3] / "docs"


@pytest.mark.parametrize(
    ("page", "printed"), [("analysis.md", "[250. 500.] 0."), ("diagnostics.md", "PowerChange(")]
)
def test_example(page, printed, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    [code] = re.findall(r"^```python\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)
    exec(code, {})
    assert capsys.readouterr().out.startswith(printed)
