"""Names in any script, in LaTeX and in workbooks."""

import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import pytest
from openpyxl.utils.escape import unescape

import saereg as sae
from saereg.report.tables.latex_text import escape
from saereg.report.tables.summary import Summary


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("≥ 65", r"$\geq$ 65"),
        ("µg/m³", r"$\mu$g/m\textsuperscript{3}"),
        ("−1 ± σ", r"$-$1 $\pm$ $\sigma$"),
        ("Łódź", r"\L{}\'{o}d\'{z}"),
        ("Nai\u0308m", r"Na\"{\i}m"),
        ("東", r"\saeregchar{東}{{[}U+6771]}"),
    ],
)
def test_latex_for_symbols_and_letters(text, latex):
    assert escape(text) == latex


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_character_compiles_with_booktabs_alone(tmp_path):
    points = [*range(0x700), *range(0x1E00, 0x2300), *range(0xFF00, 0xFF60), 0x6771, 0x1F600]
    notes = ["".join(map(chr, points[at : at + 8])) for at in range(0, len(points), 8)]
    body = Summary("Hà Nội ≥ 東京", "fh('y ~ β + ą')", (), tuple(notes)).as_latex()
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    page = preamble + 2 * body + r"\end{document}"
    (tmp_path / "a.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, [line for line in done.stdout.split("\n") if line[:1] == "!"]


def test_xlsx_keeps_text_that_looks_like_an_escape(tmp_path):
    names = ["a_x0041_b", "_x0041_x0042_", "_x005F_", "_x41_"]
    data = sae.datasets.load_milk().astype({"area": str})
    data.loc[:3, "area"] = names
    sae.fh("direct ~ 1", data, "var", area="area").export(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        parts = [book.read(name) for name in book.namelist() if name.endswith(".xml")]
    texts = {unescape(text) for part in parts for text in ElementTree.fromstring(part).itertext()}
    assert set(names) <= texts
    assert set(names) <= set(sae.read(tmp_path / "a.xlsx", sheet="Estimates")["area"])
