"""Questionnaires' codes get a warning, honest heaps get none, and SAS's zeros are zeros."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import simulated_areas

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
D = simulated_areas(2, sigma2=16.0).drop(columns="truth").round(2)
RNG = np.random.default_rng(0)
WAGES = np.r_[np.exp(RNG.normal(10.5, 0.7, 1000)).round(-2), 480_000, 560_000, 700_000]
DAYS = np.minimum(RNG.geometric(0.15, 1000), 30)
AGES = np.minimum(18 + RNG.gamma(4, 8, 1000).astype(int), 90)
BMI = RNG.lognormal(3.3, 0.2, 1000).round(1)
HOURS = np.r_[RNG.integers(1, 81, 300), RNG.choice([20, 35, 40, 40, 50, 60], 700)]
SCALE = RNG.integers(1, 6, 400)
TINY = 16.0**-65


def fit(data, formula="y ~ x1"):
    return sae.fh(formula, data, "var", area="area")


def mean(values):
    return sae.direct("y", {"y": values})["direct"].item()


CODED = {
    "wages": (WAGES, {999_999: 200}),
    "one wage": (WAGES, {999_999: 1}),
    "two reasons": (WAGES, {999_998: 5, 999_999: 30}),
    "below a millionaire": (np.r_[WAGES, 1_400_000], {999_999: 50}),
    "above a top-code": (np.minimum(WAGES // 10, 9000), {9998: 12}),
    "days": (DAYS, {77: 12, 88: 600, 99: 5}),
    "one day": (DAYS, {77: 1}),
    "ages": (AGES, {97: 4, 98: 9, 99: 14}),
    "beside a real 88": (np.r_[AGES[AGES < 88], 88], {99: 30}),
    "hours": (HOURS, {98: 10, 99: 15}),
    "bmi": (BMI, {99.9: 8}),
    "single precision": (BMI.astype("float32"), {99.9: 8}),
    "scale": (SCALE, {8: 10, 9: 6}),
    "yes or no": (SCALE % 2 + 1, {7: 4, 9: 2}),
    "both ends": (DAYS, {-9: 3, 99: 4}),
    "negative reasons": (SCALE, {-9: 6, -8: 4, -2: 9, -1: 20}),
    "minus one": (WAGES, {-1: 20}),
    "beside losses": (RNG.normal(0, 1.5, 500).round(2), {-9: 15}),
    "among losses": (WAGES - 30_000, {-9999: 40}),
}


@pytest.mark.parametrize("case", CODED)
def test_codes_close_to_the_data_are_named(case):
    values, codes = CODED[case]
    added = np.repeat(list(codes), list(codes.values())).astype(values.dtype)
    listed = re.escape(", ".join(map(str, codes)))
    with pytest.warns(sae.DataWarning, match=rf"'y'.* holds {listed} in {len(added)} row"):
        found = mean(np.r_[values, added])
    assert found == pytest.approx(np.r_[values, added].mean(dtype=float))


SOUND = {
    "top-coded wages": np.minimum(WAGES, 100_000),
    "a high top-code": np.r_[WAGES, [1_000_000] * 30],
    "ages top-coded at 99": np.minimum(RNG.triangular(0, 30, 106, 20_000).astype(int), 99),
    "ages up to 88": np.minimum(AGES, 88),
    "heaped hours": np.r_[HOURS, 84, 90, 90, 96, 99],
    "days": DAYS,
    "percentages": np.minimum(100 - RNG.geometric(0.3, 500), 99),
    "prices": np.r_[RNG.integers(300, 1500, 200), np.repeat(np.arange(399, 1400, 100), 15)],
    "household sizes": np.repeat([1, 2, 3, 4, 5, 7, 9], [90, 120, 60, 40, 12, 2, 1]),
    "a scale to nine": RNG.integers(1, 10, 300),
    "changes": RNG.integers(-2, 45, 300),
    "a ladder up": np.arange(60, 100),
    "a ladder down": np.arange(-9, 31),
    "a lone 999": np.r_[np.arange(39) * 20, 999],
    "two values": np.r_[[0] * 39, 99],
    "an area's value on each unit": np.repeat([*range(12, 90, 7), 99], 40),
}


@pytest.mark.parametrize("case", SOUND)
def test_heaps_and_top_codes_are_data(case):
    assert mean(SOUND[case]) == pytest.approx(SOUND[case].mean())


@pytest.mark.parametrize("column", ["y", "x1"])
@pytest.mark.parametrize("code", [-9, -99, -999, -999.9, 999, 9998, 8888, 9999999])
def test_a_model_doubts_a_code_and_the_remedy_works(tmp_path, column, code):
    data = D.assign(**{column: D[column].mask(D.index == 3, code)})
    remedy = re.escape(f"na={{{column!r}: [{code}]}}")
    with pytest.warns(sae.DataWarning, match=rf"{column}.*holds {code} in 1 area.*{remedy}"):
        fit(data)
    data.to_csv(tmp_path / "a.csv", index=False)
    read = sae.read(tmp_path / "a.csv", na={column: [code]})
    assert_array_equal(read[column].isna(), D.index == 3)


@pytest.mark.parametrize("zero", [TINY, 5.4e-79, TINY / 2], ids=["read", "printed", "pooled"])
@pytest.mark.parametrize("dtype", ["float64", "Float64", "object"])
def test_sas_zeros_as_weights_and_answers(zero, dtype):
    data = pd.DataFrame({"area": np.arange(60) // 20, "y": SCALE[:60] % 2, "w": 10.0 + DAYS[:60]})
    data.loc[::3, "w"] = 0
    misread = data.assign(**{c: data[c].astype(float).replace(0, zero).astype(dtype) for c in "yw"})
    with pytest.warns(sae.DataWarning, match="zero in 20 rows"):
        got, right = (sae.direct("y", sae.Survey(d, weights="w"), "area") for d in (misread, data))
    pd.testing.assert_frame_equal(got, right)
    assert got["n"].tolist() == [13, 13, 14]
    assert (misread["w"] > 0).all()


@pytest.mark.parametrize("formula", ["y ~ I(k == 0)", "y ~ factor(k)"])
def test_sas_zeros_in_a_formula(formula):
    k = np.arange(40.0) % 3
    got, right = (fit(D.assign(k=v), formula).params for v in (np.where(k, k, TINY), k))
    pd.testing.assert_series_equal(got, right)


@pytest.mark.slow
def test_read_mends_what_pandas_made_of_a_sas_file(tmp_path):
    pyreadstat.write_xport(
        pd.DataFrame({"y": [0.0, 1.5]}), str(tmp_path / "a.xpt"), file_format_version=5
    )
    assert sae.read(tmp_path / "a.xpt")["y"].tolist() == [0, 1.5]
    saved = pd.DataFrame({"y": [TINY, 1.5], "p": [3e-79, 0.5]})
    saved.to_csv(tmp_path / "a.csv", index=False)
    saved.to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv", "a.parquet"):
        assert sae.read(tmp_path / name).to_dict("list") == {"y": [0, 1.5], "p": [3e-79, 0.5]}


def test_tiny_units_are_not_zeros():
    assert_allclose(mean(np.array([0, 2e-79, 4e-79])), 2e-79)
