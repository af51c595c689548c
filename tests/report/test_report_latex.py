"""LaTeX that fits the page, sections on their own, and aligned digits."""

import pandas as pd
import pytest

import saereg as sae
from saereg.report.tables.cells import format_table
from saereg.report.tables.section import Section
from saereg.report.tables.summary import Summary


def latex(table):
    return Summary("", "", (Section("", table),)).as_latex()


def test_one_section_alone():
    summary = sae.fh("direct ~ 1", sae.datasets.load_milk(), "var").summary()
    alone = summary.as_latex("Coefficients")
    assert alone.count(r"\toprule") == 1
    assert "Intercept" in alone
    assert r"\textbf" not in alone
    with pytest.raises(sae.InputError, match="'Coefficients'"):
        summary.as_latex("coefs")


def test_long_names_wrap_and_lose_nothing():
    text = latex(pd.DataFrame({"x": [1.5]}, index=["share_" * 20]))
    assert r"\parbox" in text
    assert text.count(r"share\_\penalty100{}") == 19


def test_a_wide_table_comes_in_parts_with_the_names_of_its_rows():
    text = latex(pd.DataFrame({f"c{i}": [-1.2345] for i in range(14)}, index=["row"]))
    assert text.count("row &") == text.count(r"\toprule") > 1
    assert text.count("$-1.23450$") == 14


def test_a_long_table_repeats_its_header():
    text = latex(pd.DataFrame({"count": range(100)}))
    assert text.count("count") == 3
    assert all(f"${i}$" in text for i in range(100))


def test_points_line_up():
    table = pd.DataFrame({"Cook's distance": [12.5, 0.0644, 1e-5]})
    assert format_table(table)[0].cells == ["12.5   ", "0.0644", "1e-05 "]
    assert r"$12$\rlap{${}.5$}\hphantom{${}.0644$}" in latex(table.head(2))


def test_an_ordinary_logit_table_stays_whole():
    fit = sae.logit_area("deaths_74 ~ log(births_74)", sae.datasets.load_sids(), "births_74")
    assert fit.summary().as_latex("Coefficients").count(r"\toprule") == 1
