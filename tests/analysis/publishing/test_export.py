import base64
import csv
import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import saereg as sae
from saereg.analysis.estimation import mse
from saereg.analysis.publishing import export as exporting

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "\rx"]
NAMES = [*FORMULAS, "<b>", "$x$", "007", "#N/A", 'Zürich, "Süd"', "</th><script>"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x = rng.normal(size=12)
    y = np.append(x[:11] + 2 * rng.normal(size=11), np.nan)
    return pd.DataFrame({"=area<i>": NAMES, "y": y, "<u>": x, "v": rng.uniform(0.2, 0.5, 12)})


def fitted(data):
    return sae.fh("y ~ `<u>`", data, "v", area="=area<i>")


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data)


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.rows, self.in_cell = set(), [], [], False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag in ("th", "td"):
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("th", "td")

    def handle_data(self, data):
        if self.in_cell:
            self.rows[-1][-1] += data


def test_csv_has_every_digit_and_no_formula(fit, tmp_path):
    path, table = tmp_path / "a.csv", fit.estimates(0.9)
    assert fit.export(str(path), level=0.9) is None
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    header, *rows = read_rows(path)
    assert header == ["'=area<i>", *table.columns]
    assert [row[0] for row in rows] == [f"'{name}" for name in FORMULAS] + NAMES[6:]
    numbers = [[float(text or "nan") for text in row[1:-1]] for row in rows]
    np.testing.assert_array_equal(numbers, table.iloc[:, :-1])
    assert (table["lower"] < 0).any()
    assert [row[-1] for row in rows] == ["True"] * 11 + ["False"]


def test_csv_keeps_negative_codes_as_numbers(data, tmp_path):
    fitted(data.assign(**{"=area<i>": range(-2, 10)})).export(tmp_path / "a.CSV")
    assert [row[0] for row in read_rows(tmp_path / "a.CSV")[1:4]] == ["-2", "-1", "0"]


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
def test_a_panel_has_a_column_for_the_period(data, tmp_path):
    rng = np.random.default_rng(2)
    days = pd.date_range("2020", periods=3, freq="YS")
    panel = pd.concat(data.assign(t=day, y=data["y"] + 2 * rng.normal(size=12)) for day in days)
    fit = sae.fh("y ~ 1", panel, "v", area="=area<i>", time="t", correlation=sae.cor_ar1())
    fit.export(tmp_path / "a.csv")
    assert read_rows(tmp_path / "a.csv")[9][:2] == ["007", "2020-01-01"]
    fit.export(tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["Estimates"]
    assert (sheet["A10"].value, sheet["B10"].value) == ("007", "2020-01-01")
    assert sheet.freeze_panes == "C2"


def test_workbook_has_exact_numbers_and_names_as_text(fit, tmp_path):
    fit.export(tmp_path / "a.xlsx")
    book, table = openpyxl.load_workbook(tmp_path / "a.xlsx"), fit.estimates()
    assert book.sheetnames == ["Estimates", "Summary", "Diagnostics", "Legend"]
    header, *rows = book["Estimates"].values
    assert list(header) == ["=area<i>", *table.columns, "high_cv"]
    # XML readers turn a carriage return into a line feed.
    assert [row[0].replace("\n", "\r") for row in rows] == NAMES
    numbers = np.array([row[1:9] for row in rows], dtype=float)
    np.testing.assert_allclose(numbers, table.iloc[:, :-1], rtol=1e-15)
    kinds = {cell.data_type for sheet in book for row in sheet.rows for cell in row}
    assert kinds == {"s", "n", "b"}
    assert book["Estimates"].freeze_panes == "B2"
    assert book["Estimates"].column_dimensions["A"].width > len(NAMES[-1])
    intercept = next(row for row in book["Summary"].values if row[:1] == ("Intercept",))
    assert intercept[1:3] == pytest.approx((fit.params["Intercept"], fit.bse["Intercept"]))


@pytest.mark.parametrize(
    ("scale", "code"),
    [(1, "#,##0.000"), (1e-2, "#,##0.00000"), (1e6, "#,##0"), (1e-9, "0.000E+00")],
)
def test_number_formats_suit_the_scale(data, tmp_path, scale, code):
    fitted(data.assign(y=data["y"] * scale, v=data["v"] * scale**2)).export(tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["Estimates"]
    assert [sheet[f"{column}2"].number_format for column in "BDG"] == [code, code, "0.0%"]


def test_workbook_replaces_characters_that_it_cannot_hold(data, tmp_path):
    fitted(data.replace("007", "a\x07b")).export(tmp_path / "a.xlsx")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Estimates"]["A10"].value == "a\ufffdb"


@pytest.mark.slow
def test_report_is_escaped_self_contained_and_repeatable(fit, tmp_path):
    fit.export(tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert page.tags.isdisjoint({"script", "link", "b", "i", "u"})
    images = [link.removeprefix("data:image/png;base64,") for link in page.links if link[0] != "#"]
    assert [base64.b64decode(image, validate=True)[:4] for image in images] == [b"\x89PNG"] * 3
    assert not re.search(r"url\(|@import", (tmp_path / "a.html").read_text("utf-8"))

    rows, table = page.rows[-12:], fit.estimates()
    assert [row[0] for row in rows] == [name.strip() for name in NAMES]
    assert [row[3] for row in rows] == [f"{value:.3f}" for value in table["estimate"]]
    assert [row[6] for row in rows] == [f"{value:,.1%}" for value in table["cv"]]
    assert (rows[-1][1], rows[-1][-1]) == ("", "no")
    fit.export(tmp_path / "b.html")
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


@pytest.mark.slow
def test_one_bootstrap_serves_table_diagnostics_and_plots(fit, tmp_path, monkeypatch):
    runs, drawn, bootstrap, plot = [], [], mse.run_bootstrap, exporting.estimates_plot
    monkeypatch.setattr(mse, "run_bootstrap", lambda *a: runs.append(1) or bootstrap(*a))
    monkeypatch.setattr(exporting, "estimates_plot", lambda *a: drawn.append(a[0]) or plot(*a))
    fit.export(tmp_path / "a.html", type="boot", B=10, rng=np.random.default_rng(3))
    rows = Page(tmp_path / "a.html").rows
    assert len(runs) == 1
    assert ["MSE", "boot, B=10"] in rows
    assert [float(row[8]) for row in rows[-12:]] == pytest.approx(list(drawn[0]["upper"]), abs=1e-3)
    assert f"median CV {drawn[0]['cv'].median():.1%}" in next(r[1] for r in rows if r[0] == "Model")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "html"])
def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch, suffix):
    def disk_full(draft, *_):
        draft.write_text("half")
        raise OSError("No space left on device")

    path = tmp_path / f"a.{suffix}"
    path.write_text("old")
    monkeypatch.setattr(exporting, f"write_{suffix}", disk_full)
    with pytest.raises(OSError, match="No space"):
        fit.export(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xls", {}, "'.csv', '.xlsx', '.html'"),
        ("a", {}, "cannot tell a format"),
        ("absent/a.csv", {}, "does not exist"),
        ("folder.csv", {}, "is a folder"),
        ("a.xlsx", {}, "holds 11 rows of estimates, and this fit has 12"),
        ("a.csv", {"tpye": "boot"}, "Did you mean 'type'"),
    ],
)
def test_refusals_come_before_any_work(fit, tmp_path, monkeypatch, name, options, message):
    (tmp_path / "folder.csv").mkdir()
    monkeypatch.setattr(exporting, "MOST_ROWS", 11)
    monkeypatch.setattr(type(fit), "estimates", lambda *a, **k: pytest.fail("work was done"))
    with pytest.raises(sae.InputError, match=message):
        fit.export(tmp_path / name, **options)
