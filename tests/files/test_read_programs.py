"""Files as SAS, Stata, SPSS, Polars and the writers of workbooks leave them."""

import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
DATA = Path(__file__).parent / "data"
SECONDS = 21915 * 86400
NEW_YEAR_2020 = {
    "dta": {
        "%td": 21915,
        "%tdnn/dd/CCYY": 21915,
        "%-tdCY": 21915,
        "%dD_m_Y": 21915,
        "%tcDDmonCCYY": SECONDS * 1000,
        "%tmCCYY!mnn": 720,
        "%tq": 240,
        "%th": 120,
    },
    "sav": dict.fromkeys(["DATE9", "ADATE8", "QYR8", "MOYR8", "WKYR10", "DATETIME17"], 13797216000),
    "xpt": {"DATE9.": 21915, "YYQ6.": 21915, "DDMMYYP10.": 21915, "DTDATE9.": SECONDS},
}


@pytest.mark.parametrize("suffix", NEW_YEAR_2020)
@pytest.mark.slow
def test_dates_in_any_display_format(tmp_path, suffix):
    stored = NEW_YEAR_2020[suffix]
    layouts = {f"d{i}": layout for i, layout in enumerate(stored)}
    frame = pd.DataFrame({name: [stored[layout], np.nan] for name, layout in layouts.items()})
    write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    write(frame.assign(n=[1, 2]), str(tmp_path / f"a.{suffix}"), variable_format=layouts)
    got = sae.read(tmp_path / f"a.{suffix}")
    assert got.pop("n").tolist() == [1, 2]
    assert got.iloc[0].tolist() == [pd.Timestamp("2020-01-01")] * len(stored)
    assert got.iloc[1].isna().all()


@pytest.mark.slow
def test_sas_data_set():
    got = sae.read(DATA / "areas.sas7bdat")
    assert got["name"].tolist() == ["Kent", "Essex"]
    assert got["code"].tolist() == ["01001", "12001"]
    assert got["day"].tolist() == [pd.Timestamp("2020-01-01"), pd.Timestamp("2020-02-01")]
    np.testing.assert_array_equal(got["y"], [1.5, np.nan])


def workbook(folder, cell, after=b""):
    """A workbook whose cell B3 is this XML, and whose sheet ends with `after`."""
    book = openpyxl.Workbook()
    for row in [["area", "y"], ["a", 5], ["b", 77]]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    with zipfile.ZipFile(folder / "a.xlsx") as a, zipfile.ZipFile(folder / "b.xlsx", "w") as b:
        for name in a.namelist():
            part = a.read(name).replace(b'<c r="B3" t="n"><v>77</v></c>', cell)
            b.writestr(name, part.replace(b"</worksheet>", after + b"</worksheet>"))
    return folder / "b.xlsx"


@pytest.mark.parametrize(
    "cell",
    [b'<c r="B3" t="str"><f>B2*2</f></c>', b'<c r="B3"><f>B2*2</f><v>0</v></c>'],
    ids=["openxlsx", "XlsxWriter"],
)
def test_uncomputed_formulas(tmp_path, cell):
    with pytest.warns(sae.DataWarning, match="never computed.*B3"):
        np.testing.assert_array_equal(sae.read(workbook(tmp_path, cell))["y"], [5, np.nan])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (b'<c r="B3"><f>B2*2</f><v>10</v></c>', 10),
        (b'<c r="B3" t="str"><f>""</f><v></v></c>', np.nan),
    ],
)
def test_computed_formulas(tmp_path, cell, value):
    np.testing.assert_array_equal(sae.read(workbook(tmp_path, cell))["y"], [5, value])


@pytest.mark.filterwarnings("error::UserWarning")
def test_reading_in_threads_is_quiet_and_leaves_the_warning_filters_alone(tmp_path):
    path = workbook(tmp_path, b'<c r="B3"><v>1</v></c>', b'<extLst><ext uri="{0}"/></extLst>')
    sae.read(path)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sae.read, [path] * 24))
    assert warnings.filters == before


@pytest.mark.parametrize("key", ["g", "area", "urban"])
@pytest.mark.parametrize("writer", ["polars", "pandas"])
def test_partitioned_folders(tmp_path, key, writer):
    x, e = np.random.default_rng(0).normal(size=(2, 36))
    area = np.arange(36, dtype="int32") // 6
    data = pd.DataFrame({"area": area, "g": ["01", "a b", "c"] * 12, "urban": x > 0, "y": area + e})
    folder = tmp_path / "census"
    if writer == "polars":
        pl.from_pandas(data).write_parquet(folder, partition_by=key)
    else:
        data.to_parquet(folder, partition_cols=[key])
    got = sae.read(folder).sort_values("y")
    assert got.to_dict("list") == data.sort_values("y").to_dict("list")
    formula = "y ~ g + urban + (1 | area)"
    fits = [sae.bhf(formula, data, census=census) for census in (folder, data)]
    np.testing.assert_allclose(*(fit.predict().sort_index()["eblup"] for fit in fits))


def test_long_codes_beside_a_null(tmp_path):
    codes = [2**60 + 1, 2**60 + 2]
    pq.write_table(pa.table({"id": [*codes, None]}), tmp_path / "a.parquet")
    assert sae.read(tmp_path / "a.parquet")["id"].tolist()[:2] == codes
    assert sae.read(tmp_path / "a.parquet", text="id")["id"].tolist()[:2] == list(map(str, codes))


def test_128_bit_integers_are_left_to_polars(tmp_path):
    pytest.importorskip("polars", minversion="1.32.3", reason="Older ones cannot write the file.")
    data = pl.DataFrame({"area": pl.Series([2**70] * 2, dtype=pl.Int128), "y": [1, 3]})
    data.write_parquet(tmp_path / "a.parquet")
    with pytest.raises(sae.InputError, match=r"polars\.read_parquet"):
        sae.read(tmp_path / "a.parquet")
    table = sae.direct("y", pl.read_parquet(tmp_path / "a.parquet"), "area")
    assert table["direct"].tolist() == [2]


def test_levels_from_polars_do_not_depend_on_the_order_of_rows(tmp_path):
    data = pl.DataFrame({"g": ["b", "a"]}, schema={"g": pl.Categorical})
    data.write_parquet(tmp_path / "a.parquet")
    expected = pd.DataFrame({"g": pd.Categorical(["b", "a"])})
    assert_frame_equal(sae.read(tmp_path / "a.parquet"), expected)
