"""Workbooks, Stata, SPSS and Parquet files, and re-saved copies of our own data."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")


def titled(frame, path):
    table = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r")
    path.write_bytes(f"Table 1, revised\r\r{table}\rSource: survey\r".encode("cp1252"))


SAVERS = {
    "bom.csv": lambda f, p: f.to_csv(p, index=False, encoding="utf-8-sig", lineterminator="\r\n"),
    "unicode.txt": lambda f, p: f.to_csv(p, index=False, encoding="utf-16", sep="\t", decimal=","),
    "quoted.csv": lambda f, p: f.to_csv(p, index=False, decimal=",", quoting=1),
    "titled.csv": titled,
    "book.xlsx": lambda f, p: f.to_excel(p, index=False, startrow=2, startcol=1),
    "stata.dta": lambda f, p: f.to_stata(p, write_index=False, version=118),
    "old.dta": lambda f, p: f.to_stata(p, write_index=False, version=114),
    "spss.sav": lambda f, p: pyreadstat.write_sav(f, str(p)),
    "table.parquet": lambda f, p: f.set_index(f.columns[0]).to_parquet(p),
}


def estimates(milk, corn, means):
    area = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
    formula = "corn_hectares ~ corn_pixels + (1 | county)"
    unit = sae.bhf(formula, corn, pop_means=means, pop_size="n_segments")
    return area.estimates(), unit.estimates()


@pytest.fixture(scope="module")
def clean():
    frames = sae.datasets.load_milk(), sae.datasets.load_corn(), sae.datasets.load_corn_means()
    return frames, estimates(*frames)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.slow
def test_resaved_data_give_the_same_estimates(tmp_path, clean, name):
    copies = []
    for frame in clean[0]:
        SAVERS[name](frame, tmp_path / name)
        copies.append(sae.read(tmp_path / name))
        pd.testing.assert_frame_equal(copies[-1], frame, check_exact=True)
    for got, expected in zip(estimates(*copies), clean[1], strict=True):
        pd.testing.assert_frame_equal(got, expected)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    page = book.create_sheet("Data")
    for row in [["Title"], ["code", "y", "c"], [1001, "1,5", "NA"], [12001, 1.234, "ZA"]]:
        page.append(row)
    page["A3"].number_format = page["A4"].number_format = "00000"
    book.save(path)
    expected = {"code": ["01001", "12001"], "y": [1.5, 1.234], "c": ["NA", "ZA"]}
    assert sae.read(path).to_dict("list") == expected
    book.copy_worksheet(page)["B4"] = "=1+1"
    book.save(path)
    with pytest.warns(sae.DataWarning, match="sheet="):
        assert sae.read(path).to_dict("list") == expected
    with pytest.warns(sae.DataWarning, match="never computed.*B4"):
        sae.read(path, sheet="Data Copy")
    with pytest.raises(sae.InputError, match="Did you mean 'Data'"):
        sae.read(path, sheet="Dta")


@pytest.mark.parametrize("suffix", ["sav", "dta"])
@pytest.mark.slow
def test_value_labels_and_missing_values(tmp_path, suffix):
    path = tmp_path / f"survey.{suffix}"
    frame = pd.DataFrame({"code": [1.0, 12], "sex": [2.0, 1], "age": [0.0, 30], "y": [0.1, -9]})
    names = {"sex": {1: "male", 2: "female"}, "age": {0: "infant"}}
    if suffix == "sav":
        options = {"missing_ranges": {"y": [-9]}, "variable_format": {"code": "N3"}}
        pyreadstat.write_sav(frame, str(path), variable_value_labels=names, **options)
    else:
        frame["y"] = pd.Series([0.1, "a"], dtype=object)
        options = {"missing_user_values": {"y": ["a"]}, "variable_format": {"code": "%03.0f"}}
        pyreadstat.write_dta(frame, str(path), variable_value_labels=names, **options)
    with pytest.warns(sae.DataWarning, match="'age'.*0 = 'infant'"):
        got = sae.read(path)
    assert got["code"].tolist() == ["001", "012"]
    assert got["sex"].tolist() == ["female", "male"]
    assert got["sex"].cat.categories.tolist() == ["male", "female"]
    assert got["age"].tolist() == [0, 30]
    np.testing.assert_array_equal(got["y"], [0.1, np.nan])
    assert sae.read(path, labels=False)["sex"].tolist() == [2, 1]


def test_parquet_folder_keeps_leading_zeros(tmp_path):
    frame = pd.DataFrame({"y": [0.5, 1.5], "area": ["01", "10"]})
    frame.to_parquet(tmp_path / "census", partition_cols=["area"])
    assert sae.read(tmp_path / "census").to_dict("list") == frame.to_dict("list")


def test_an_spss_file_that_crashes_the_parser_is_refused(tmp_path):
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(pd.DataFrame({"area": ["a"], "y": [1.0]}), str(path))
    data = bytearray(path.read_bytes())
    data[212] = 45  # The second variable's type: it now claims to be text.
    path.write_bytes(data)
    with pytest.raises(sae.InputError, match="damaged"):
        sae.read(path)


def test_a_stata_file_that_claims_too_many_rows_is_refused(tmp_path):
    path = tmp_path / "survey.dta"
    pd.DataFrame({"y": [1.0]}).to_stata(path, version=118)
    path.write_bytes(path.read_bytes().replace(b"<N>\x01\0\0", b"<N>\x01\0\x10"))
    with pytest.raises(sae.InputError, match="more rows"):
        sae.read(path)
