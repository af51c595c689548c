"""Single precision, decimals, durations and distant dates keep their meaning."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
HOUR = 3600.0
LAST_DAY = datetime.datetime(9999, 12, 31)


def saved(folder, suffix, values):
    frame, path = pd.DataFrame({"x": values}), folder / f"a.{suffix}"
    if suffix == "dta":
        frame.to_stata(path, write_index=False)
    else:
        frame.to_parquet(path)
    return path


def shown_as(folder, suffix, layout, values, **options):
    write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    path = folder / f"a.{suffix}"
    frame = pd.DataFrame({"x": np.array(values, dtype=float), "n": 1.5})
    write(frame, str(path), variable_format={"x": layout})
    return sae.read(path, **options)["x"]


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
@pytest.mark.parametrize("code", [99.9, -999.99, 99_999_999])
def test_na_in_single_precision(tmp_path, suffix, code):
    path = saved(tmp_path, suffix, np.float32([code, 21.25, 99.8]))
    assert sae.read(path, na=code)["x"].isna().tolist() == [True, False, False]


def test_na_in_doubles_that_were_single(tmp_path):
    path = saved(tmp_path, "parquet", [float(np.float32(99.9)), 1e8])
    assert sae.read(path, na=[99.9, 99_999_999])["x"].isna().tolist() == [True, False]


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_text_in_single_precision(tmp_path, suffix):
    path = saved(tmp_path, suffix, np.float32([1.1, 12.03, 7, 99.9]))
    found = sae.read(path, text="x", na=99.9)["x"]
    assert found.fillna("").tolist() == ["1.1", "12.03", "7", ""]


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(12, 8))])
def test_na_and_text_in_decimals(tmp_path, dtype):
    cells = [Decimal("1.5"), Decimal("-99"), Decimal("99.9"), None, Decimal("0.00000000")]
    path = saved(tmp_path, "parquet", pd.Series(cells, dtype=dtype))
    assert sae.read(path, na=[-99, 99.9])["x"].dropna().tolist() == [1.5, 0]
    texts = sae.read(path, text="x", na=-99)["x"].dropna().tolist()
    assert texts == ["1.50000000", "99.90000000", "0.00000000"]


@pytest.mark.parametrize("layout", ["TIME5", "TIME8", "TIME11.2", "DTIME12"])
@pytest.mark.parametrize("hours", [40, 24, -2])
@pytest.mark.slow
def test_spss_durations_keep_their_days(tmp_path, layout, hours):
    found = shown_as(tmp_path, "sav", layout, [hours * HOUR, 16 * HOUR, np.nan])
    assert found.tolist() == [pd.Timedelta(hours=hours), pd.Timedelta(hours=16), pd.NaT]


@pytest.mark.parametrize("layout", ["TIME8.", "HHMM5."])
@pytest.mark.slow
def test_sas_durations_are_seconds(tmp_path, layout):
    assert shown_as(tmp_path, "xpt", layout, [40 * HOUR, 16 * HOUR]).tolist() == [144_000, 57_600]


@pytest.mark.parametrize(
    ("suffix", "layout", "unit"), [("sav", "TIME8", 1), ("dta", "%tcHH:MM", 1000)]
)
def test_times_of_day(tmp_path, suffix, layout, unit):
    found = shown_as(tmp_path, suffix, layout, [8.5 * HOUR * unit, np.nan])
    assert found[0] == datetime.time(8, 30) and pd.isna(found[1])


@pytest.mark.parametrize("layout", ["%tc", "%tcHH:MM", "%tcHH:MM:SS", "%tchh:mm_am"])
def test_stata_dates_shown_as_times_keep_their_day(tmp_path, layout):
    found = shown_as(tmp_path, "dta", layout, (np.array([21915, 21916]) * 24 + 9) * HOUR * 1000)
    assert found.tolist() == [pd.Timestamp("2020-01-01 09:00"), pd.Timestamp("2020-01-02 09:00")]


@pytest.mark.parametrize(
    ("suffix", "layout", "origin", "unit"),
    [
        ("dta", "%td", (1960, 1, 1), 1),
        ("dta", "%tc", (1960, 1, 1), 86_400_000),
        ("sav", "DATE11", (1582, 10, 14), 86_400),
        ("xpt", "DATE9.", (1960, 1, 1), 1),
    ],
)
@pytest.mark.slow
def test_the_last_day_of_9999(tmp_path, suffix, layout, origin, unit):
    days = (LAST_DAY - datetime.datetime(*origin)).days
    assert shown_as(tmp_path, suffix, layout, [days * unit]).tolist() == [LAST_DAY]


@pytest.mark.parametrize("spark", [False, True])
def test_the_last_day_of_9999_in_parquet(tmp_path, spark):
    path = tmp_path / "a.parquet"
    options = {"use_deprecated_int96_timestamps": spark, "store_schema": False}
    pq.write_table(pa.table({"x": [LAST_DAY]}), path, **options)
    assert sae.read(path)["x"].tolist() == [LAST_DAY]


def test_a_code_blanks_a_date_only_if_named_for_its_column(tmp_path):
    assert shown_as(tmp_path, "dta", "%td", [999], na=999).tolist() == [pd.Timestamp("1962-09-26")]
    assert shown_as(tmp_path, "dta", "%td", [999], na={"x": 999}).isna().all()
