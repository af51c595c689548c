"""Agencies' codes and flags give numbers and missing values, and a warning that says so."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from saereg import DataWarning, InputError, read

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
DATA = Path(__file__).parent / "data"
CODES = [str(-111_111_111 * digit) for digit in (2, 3, 5, 6, 8, 9)]
MARKS = [
    "**",
    "***",
    "*****",
    "(X)",
    "(D)",
    "N",
    "[c]",
    "[x]",
    "[z]",
    "[low]",
    ": u",
    "x",
    "F",
    "<5",
]


def column(*cells):
    return "area,y\n" + "".join(f'a{i},"{cell}"\n' for i, cell in enumerate(cells))


@pytest.mark.parametrize("mark", CODES + MARKS)
def test_marks_are_missing(load, mark):
    content = column(mark, "10.5", "12")
    with pytest.warns(DataWarning, match=f"'{re.escape(mark)}' in column 'y'.*na=.*text="):
        assert load(content)["y"] == [None, 10.5, 12]
    assert load(content, na=mark)["y"] == [None, 10.5, 12]
    assert load(content, text="y")["y"] == [mark, "10.5", "12"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["11.4 b", "12 ep", "13.0"], [11.4, 12, 13]),
        (["11.4E", "120E", "13"], [11.4, 120, 13]),
        (["11,4 p", "12,5 p", "1,5 e"], [11.4, 12.5, 1.5]),
        (["11.4*", "12 [u]", "*13.5"], [11.4, 12, 13.5]),
        (["12 kg", "13.5 kg", "9kg"], [12, 13.5, 9]),
        (["250,000+", "2,500-", "61000.5"], [250_000, 2500, 61000.5]),
    ],
)
def test_numbers_lose_their_flags(load, cells, values):
    with pytest.warns(DataWarning, match="bare numbers.*na=.*text="):
        assert load(column(*cells))["y"] == values
    assert load(column(*cells), text="y")["y"] == cells
    assert load(column(*cells), na=cells)["y"] == [None] * 3


@pytest.mark.parametrize(
    "cells",
    [
        "A B C D E F",
        "x y",
        "F M",
        "N S",
        "0-14 15-64 65+",
        "1a 1b 2a",
        "1b 2b 2",
        "1 2 3 4 5+",
        "3* 4* 5*",
        "* ** ***",
        "1st 2nd 3rd",
        "3G 4G",
        "12kg 500g",
        "800 3m",
    ],
)
def test_categories_stay_as_they_are(load, cells):
    assert load(column(*cells.split()))["y"] == cells.split()


def test_na(load):
    content = "area,y,z\nKent,n.r.,-99\nnone,-99.0,1\nAvon,2,3\nEssex,4,5"
    got = load(content, na=["n.r.", -99, "none"])
    assert got["area"] == ["Kent", None, "Avon", "Essex"]
    assert (got["y"], got["z"]) == ([None, None, 2, 4], [None, 1, 3, 5])
    assert load(content, na={"y": ["n.r.", -99]})["z"] == [-99, 1, 3, 5]
    with pytest.raises(InputError, match="named in na.*'area'"):
        load(content, na={"aera": 1})
    with pytest.raises(InputError, match="texts or numbers"):
        load(content, na=True)


@pytest.mark.parametrize(
    ("header", "name"), [(None, "B19013_001E"), (1, "B19013_001E"), (2, "Estimate!!Median income")]
)
def test_acs_download(header, name):
    with pytest.warns(DataWarning, match=r"second header.*header=2|'\*\*'"):
        table = read(DATA / "acs_marks.csv", header=header)
    assert table.shape == (12, 4)
    np.testing.assert_array_equal(table[name][[0, 4]], [50_000, np.nan])
    np.testing.assert_array_equal(table.iloc[[0, 4], 3], [3000, np.nan])


def test_a_row_of_words_is_a_header_unless_they_are_marks(load):
    content = "area,y,z\nKent,refused,unknown\nAvon,1,2\nEssex,3,4"
    with pytest.warns(DataWarning, match="second header.*na="):
        assert load(content)["y"] == [1, 3]
    assert load(content, na=["refused", "unknown"])["y"] == [None, 1, 3]


def test_eurostat_download():
    with pytest.warns(DataWarning, match="': u'|'11.4 b'"):
        table = read(DATA / "eurostat.tsv")
    np.testing.assert_array_equal(table.iloc[2:4, 1:], [[11.4, 12.2, 13], [12.1, 12.8, np.nan]])


def test_ons_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Table 1"],
        ["code", "rate"],
        ["E1", "[c]"],
        ["E2", 4.3],
        ["E3", "5.1 [u]"],
        ["E4", "[x]"],
    ]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="'rate'"):
        np.testing.assert_array_equal(read(tmp_path / "a.xlsx")["rate"], [np.nan, 4.3, 5.1, np.nan])


@pytest.mark.parametrize("name", ["a.parquet", "a.dta"])
def test_codes_in_single_precision(tmp_path, name):
    frame = pd.DataFrame({"y": np.float32([1.5, -666_666_666, 99])})
    (frame.to_stata if name == "a.dta" else frame.to_parquet)(tmp_path / name)
    with pytest.warns(DataWarning, match="-6666666"):
        np.testing.assert_array_equal(read(tmp_path / name, na=99)["y"], [1.5, np.nan, np.nan])


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.slow
def test_labels_on_only_some_values(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    frame = pd.DataFrame({"z": [-233.0, 9998, 12], "school": [0.0, 1, 9]})
    names = {"z": {9998: "flagged"}, "school": {0: "none", 1: "primary"}}
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path), variable_value_labels=names)
    with pytest.warns(DataWarning) as caught:
        assert read(path)["z"].tolist() == [-233, 9998, 12]
    assert "9998 = 'flagged'" in str(caught[0].message)
    assert "na={'z': [9998]}" in str(caught[0].message)
    assert "na={'school': [9]}" in str(caught[1].message)
    got = read(path, na={"z": [9998], "school": [9]})
    np.testing.assert_array_equal(got["z"], [-233, np.nan, 12])
    assert got["school"].dropna().tolist() == ["none", "primary"]
    assert read(path, labels=False)["school"].tolist() == [0, 1, 9]


def test_a_closing_minus_is_pointed_out(load):
    with pytest.warns(DataWarning, match="'250-'.*minus sign"):
        assert load("a,y\nx,250-\nz,900\n")["y"] == [250, 900]
