"""The examples in the README, the manual and the vignettes run, and print what they show."""

import doctest
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text("utf-8")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    result = doctest.testfile(str(page), module_relative=False, optionflags=flags, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0


def test_quickstart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "vignettes" / "quickstart.py"))
    assert "Converged:  yes" in capsys.readouterr().out
    assert len(list(tmp_path.glob("quickstart-output/*.png"))) == 3


def test_the_readme_repeats_the_timings_of_the_manual():
    table = (ROOT / "README.md").read_text("utf-8").split("| Job, on one core")[1].split("\n\n")[0]
    rows, manual = table.splitlines()[2:], (ROOT / "docs" / "performance.md").read_text("utf-8")
    assert rows
    assert [row for row in rows if row not in manual] == []
