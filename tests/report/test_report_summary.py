"""Summaries as text, HTML and LaTeX."""

import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from saereg.report.tables.cells import format_table
from saereg.report.tables.section import Section
from saereg.report.tables.summary import Summary


def cells(values, name="x"):
    return format_table(pd.DataFrame({name: values}))[0].cells


def named(name):
    """Return a summary with `name` in each of the nine places that hold text."""
    table = pd.DataFrame({name: [name]}, index=[name])
    return Summary(name, name, (Section(name, table, {name: name}),), (name,))


@pytest.fixture
def summary():
    table = pd.DataFrame(
        {"coef": [-6.33547, -0.01069, 0.5266], "P>|z|": [0.0029, 1e-9, np.nan]},
        index=["Intercept", "x_1", "x2"],
    )
    return Summary("Model", "fh()", (Section("Coefficients", table, {"Areas": "43"}),), ("Note.",))


def test_text(summary):
    assert summary.as_text().splitlines() == [
        "Model",
        "============================",
        "Call: fh()",
        "",
        "Coefficients",
        "----------------------------",
        "               coef    P>|z|",
        "Intercept  -6.33547   0.0029",
        "x_1        -0.01069  <0.0001",
        "x2          0.52660",
        "",
        "Areas:  43",
        "",
        "Notes",
        "----------------------------",
        "- Note.",
    ]


def test_display_methods_and_pickling(summary):
    assert str(summary) == repr(summary) == pickle.loads(pickle.dumps(summary)).as_text()
    assert summary._repr_html_() == summary.as_html()


@pytest.mark.parametrize("exponent", range(-8, 13))
def test_numbers_keep_five_digits_at_any_scale(exponent):
    values = np.array([1.23456789, -7.654321]) * 10.0**exponent
    shown = cells(values)
    np.testing.assert_allclose([float(cell) for cell in shown], values, rtol=5e-5)
    assert max(map(len, shown)) <= len("-0.000765432")


def test_mixed_scales_align_on_the_decimal_point():
    values = [1.2345e12, 1.2345e-8, -12.345, 0.0012345]
    shown = cells(values)
    np.testing.assert_allclose([float(cell) for cell in shown], values)
    assert len({len(cell) - cell.index(".") for cell in shown}) == 1


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([3, 1200], ["3", "1200"]),
        ([3.0, np.nan], ["3", ""]),
        (pd.array([3, None], dtype="Int64"), ["3", ""]),
        ([-0.0, np.inf], ["0", "inf"]),
        (["yes", None, True, 1.5], ["yes", "", "True", "1.50000"]),
    ],
)
def test_counts_text_and_missing_values(values, expected):
    assert [cell.strip() for cell in cells(values)] == expected


def test_long_text_wraps_without_loss():
    call = "y ~ " + " + ".join(f"covariate_{i}" for i in range(30))
    text = Summary("Model", call, (Section("Fit", facts={"Terms": call}),), (call,)).as_text()
    assert max(map(len, text.splitlines())) <= 88
    assert " ".join(text.split()).count(call) == 3


def test_wide_characters_line_up():
    table = pd.DataFrame({"n": [1, 2]}, index=["東京", "Oslo"])
    assert "東京  1\nOslo  2" in Summary("Model", "", (Section("", table),)).as_text()


def test_html_shows_names_as_text():
    name = "<b>R&D</b> $1 to $2"
    page = named(name).as_html()
    root = ElementTree.fromstring(page)
    assert root.find(".//b") is None
    assert "".join(root.itertext()).count(name) == 9
    assert "$" not in page


def test_latex_shows_names_as_text():
    escaped = r"{[}a\_b] 5\% \& \$\#\{\}\textbackslash{}\textasciitilde{}"
    assert " ".join(named("[a_b] 5% & $#{}\\~").as_latex().split()).count(escaped) == 9


def test_latex_is_a_booktabs_fragment(summary):
    latex = summary.as_latex()
    assert r"x\_1 & $-0.01069$ & $<0.0001$ \\" in latex
    assert latex.count(r"\toprule") == latex.count(r"\bottomrule") == 2
    assert latex.count("{") == latex.count("}")
    assert "document" not in latex


@pytest.mark.parametrize("table", [None, pd.DataFrame(), pd.DataFrame({"coef": []})])
def test_empty_sections(table):
    summary = Summary("Model", "", (Section("Empty", table),))
    assert all("Empty" in out for out in (str(summary), summary.as_html(), summary.as_latex()))
