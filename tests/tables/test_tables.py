"""Awkward tables give the answer of the clean one, or an error that says what to do."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import simulated_areas

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")

D = simulated_areas(2, sigma2=16.0).drop(columns="truth").round(2)
D = D.assign(g=list("abcd") * 10, flag=D.x2 > 0.5)
ODD = "a00003"
OTHERS = D[D.area != ODD]


@pytest.fixture(params=[sae.fh, sae.rfh], ids=["fh", "rfh"])
def fit(request):
    def run(data, formula="y ~ x1 + g + flag", area="area", **options):
        return request.param(formula, data, "var", area=area, **options)

    return run


def spoilt(column, value, data=D):
    """The data with one cell of the area `ODD` replaced."""
    cells = data[column].tolist()
    cells[3] = value
    return data.assign(**{column: cells})


def numbers(model):
    return model.estimates()[["estimate", "mse"]]


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-7)
    assert_allclose(numbers(one).loc[numbers(other).index], numbers(other), rtol=1e-7)


FORMS = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "duplicated index": lambda d: d.set_axis([0, 1] * 20),
    "string index": lambda d: d.set_axis([f"row {40 - i}" for i in range(40)]),
    "multi-level index": lambda d: d.set_axis(pd.MultiIndex.from_arrays([d.index % 3, [0] * 40])),
    "index with gaps": lambda d: d.set_axis([np.nan, 1.0] * 20),
    "area as index": lambda d: d.set_index("area"),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: pa.table(d.astype({"g": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "categorical": lambda d: d.astype("category"),
    "unused category": lambda d: d.assign(g=pd.Categorical(d.g, list("_abcd"))),
    "objects": lambda d: d.astype(object),
    "zero and one": lambda d: d.astype({"flag": int}),
    "polars": pl.from_pandas,
    "lazy polars": lambda d: pl.from_pandas(d.astype({"g": "category"})).lazy(),
    "dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(fit, form):
    assert_same(fit(FORMS[form](D)), fit(D))
    gaps = spoilt("x1", np.nan).assign(y=D.y.mask(D.index == 8))
    with pytest.warns(sae.DataWarning, match=ODD):
        assert_same(fit(FORMS[form](gaps)), fit(gaps))


@pytest.mark.parametrize("form", [name for name in FORMS if "index" in name or name == "shuffled"])
def test_without_area_the_index_labels_the_rows(fit, form):
    data = FORMS[form](D)
    table = numbers(fit(data, area=None))
    assert table.index.equals(data.index)
    assert_allclose(table, numbers(fit(D)).loc[data.reset_index().area], rtol=1e-7)


def test_integer_column_labels():
    data = D[["area", "y", "var", "x1"]].set_axis(range(4), axis=1)
    assert_same(sae.fh("`1` ~ .", data, 2, area=0), sae.fh("y ~ x1", D, "var", area="area"))


@pytest.mark.parametrize("column", ["y", "var", "x1"])
@pytest.mark.parametrize("mark", [".", ","])
def test_numbers_as_text(fit, column, mark):
    data = D.assign(**{column: [f" {value:.2f}".replace(".", mark) for value in D[column]]})
    with pytest.warns(sae.DataWarning, match=f"'{column}'.*converted"):
        assert_same(fit(data), fit(D))


@pytest.mark.parametrize(
    ("column", "gap"),
    [("x1", np.nan), ("x1", "."), ("g", None), ("g", ""), ("g", "."), ("flag", None)],
)
def test_missing_covariate(fit, column, gap):
    data = spoilt(column, gap)
    with pytest.warns(sae.DataWarning, match=f"'{column}'.*{ODD}.*left out"):
        model = fit(data)
    assert_same(model, fit(OTHERS))
    row = model.estimates().loc[ODD]
    assert np.isnan(row.estimate) and not row.sampled and row.direct == D.y[3]
    assert "1 left out" in str(model.summary())
    with pytest.raises(sae.InputError, match=f"'{column}'.*{ODD}.*Fill in"):
        fit(data, missing="raise")


def test_category_that_may_mean_missing(fit):
    with pytest.warns(sae.DataWarning, match="'g'.*'NA'.*set it to missing"):
        assert fit(D.replace({"g": {"a": "NA"}})).nobs == 40


def test_missing_direct_estimate(fit):
    model = fit(spoilt("y", np.nan), "y ~ x1")
    assert_same(model, fit(OTHERS, "y ~ x1"))
    row = model.estimates().loc[ODD]
    assert_allclose(row.estimate, model.params @ [1, D.x1[3]])
    assert model.variance["sigma2_u"] < row.mse < np.inf and not row.sampled


def test_missing_variance(fit):
    with pytest.warns(sae.DataWarning, match=f"'var'.*{ODD}.*smooth_variance"):
        model = fit(spoilt("var", np.nan))
    assert_same(model, fit(spoilt("y", np.nan)))
    assert not model.estimates().sampled[ODD]


def test_zero_variance(fit):
    with pytest.warns(sae.DataWarning, match=f"'var'.*{ODD}.*smooth_variance"):
        model = fit(spoilt("var", 0.0))
    assert_allclose(model.params, fit(spoilt("var", 1e-9)).params, rtol=1e-6)
    assert_allclose(numbers(model).loc[ODD], [D.y[3], 0])
    assert np.isfinite(numbers(model)).all(axis=None)


REFUSED = {
    f"'var'.*negative.*{ODD}.*correct": spoilt("var", -1.0),
    f"'var'.*infinite.*{ODD}.*Correct": spoilt("var", np.inf),
    f"'y'.*infinite.*{ODD}.*Correct": spoilt("y", -np.inf),
    f"'x1'.*infinite.*{ODD}.*Correct": spoilt("x1", np.inf),
    f"'y'.*beyond.*{ODD}.*Correct": spoilt("y", 8.99e307),
    "'x1'.*'<5'.*Correct": spoilt("x1", "<5"),
    "'x1'.*percentages.*Convert": D.assign(x1=[f"{v}%" for v in D.x1]),
    "'x1'.*unit.*Convert": D.assign(x1=[f"{v} km" for v in D.x1]),
    "'x1'.*unclear.*Convert": D.assign(x1=[f"1,{100 + i}" for i in range(40)]),
    "'x1'.*leading zeros.*factor": D.assign(x1=["01", "02"] * 20),
    "'x1'.*datetime.*Convert": D.assign(x1=pd.date_range("2020", periods=40)),
    "'g'.*lists": D.assign(g=[[1]] * 40),
    "'x1'.*does not vary.*Remove": D.assign(x1=3.0),
    "'g'.*only the level 'a'.*Remove": D.assign(g="a"),
    "more than one row for 'a00001'.*'area'.*Keep one": spoilt("area", "a00001"),
    r"'area'.*missing in 1 row \(3\).*Fill in": spoilt("area", None),
    r"'area'.*missing in 1 row \(3\)": spoilt("area", ""),
    "'area'.*lists": D.assign(area=[[i] for i in range(40)]),
    "no column 'var'.*sampling_var.*'Var'": D.rename(columns={"var": "Var"}),
    "several columns named 'x1'.*Rename": pd.concat([D, D.x1], axis=1),
    "rows of column names.*Flatten": pd.concat({"top": D}, axis=1),
    "nothing to fit": D.assign(y=np.nan),
    "no rows": D[:0],
    "DataFrame, not ndarray": D.to_numpy(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(fit, message):
    with pytest.raises(sae.InputError, match=message):
        fit(REFUSED[message])


def test_one_row(fit):
    with pytest.raises(sae.InputError, match="Too few areas: 1 sampled"):
        fit(D[:1], "y ~ 1")


def test_area_and_period_twice(fit):
    with pytest.raises(sae.InputError, match=r"\('a00001', 2020\).*Keep one"):
        fit(spoilt("area", "a00001").assign(year=2020), time="year")


@pytest.mark.parametrize("unit", [1e-8, 1e12])
@pytest.mark.parametrize("spread", [1.0, np.logspace(-4, 4, 40)], ids=["alike", "eight orders"])
def test_units_and_origins(fit, unit, spread):
    data = D.assign(var=D["var"] * spread)
    scaled = data.assign(y=D.y * unit, var=data["var"] * unit**2, x1=(D.x1 + 2000) / unit)
    assert_allclose(numbers(fit(scaled)) / [unit, unit**2], numbers(fit(data)), rtol=1e-6)


@pytest.mark.parametrize("slope", [2.0, 0.0], ids=["on a line", "constant"])
def test_no_variation_between_areas(fit, slope):
    with pytest.warns(sae.BoundaryWarning, match="sigma2_u"):
        model = fit(D.assign(y=5 + slope * D.x1), "y ~ x1")
    assert model.variance["sigma2_u"] == 0
    assert_allclose(model.params, [5, slope], atol=1e-9)
    assert np.isfinite(numbers(model)).all(axis=None)


def test_100_000_areas(fit):
    model = fit(simulated_areas(3, n=100_000), "y ~ x1 + x2")
    assert_allclose([*model.params, *model.variance], [50, 2, -3, 4], rtol=0.05)
    assert np.isfinite(getattr(model, "llf", 0)) and np.isfinite(numbers(model)).all(axis=None)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ scale(x1) + sqrt(x2) + factor(g)"])
def test_the_callers_table_and_the_fit_stay_apart(fit, formula):
    data = spoilt("y", np.nan).assign(x1=D.x1.astype(object))
    before = data.copy(deep=True)
    model = fit(data, formula)
    model.summary(), model.predict(newdata=data), model.mse("boot", B=2, rng=0), model.update()
    assert_frame_equal(data, before)

    data.loc[:, ["y", "var", "x2"]] = 1.0
    data.loc[0, "area"] = "renamed"
    del data["x1"]
    expected = fit(before, formula).estimates()
    assert_frame_equal(model.estimates(), expected)
    assert_frame_equal(model.update().estimates(), expected)
