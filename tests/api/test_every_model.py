"""What must hold for every model: invariances, awkward but legal data, and named errors."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_setups import MODELS, tables
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import saereg as sae

COLUMNS = ["direct", "direct_se", "estimate", "se", "mse", "cv", "lower", "upper", "sampled"]
SEEDED = {"B": 3, "rng": 0}
every_model = pytest.mark.parametrize("name", MODELS)


def changed(data, change):
    return {key: table if key == "edges" else change(table) for key, table in data.items()}


def table_of(name, fit):
    return fit.estimates() if is_latent(name) else fit.estimates(**SEEDED)


def is_latent(name):
    return name.startswith(("glmm", "auto"))


def estimates(name, data, terms="x + g", **options):
    with warnings.catch_warnings(action="ignore", category=sae.BoundaryWarning):
        return table_of(name, MODELS[name][1](data, terms, **options))


@every_model
@settings(max_examples=4)
@given(
    seed=st.integers(0, 10_000),
    unit=st.sampled_from([1e-8, 1e12]),
    scale=st.sampled_from([1e-8, 1e12]),
)
@pytest.mark.slow
def test_row_order_and_units_do_not_matter(name, seed, unit, scale):
    data = tables(seed)
    other = changed(
        data,
        lambda t: t.assign(
            x=unit * (t.x + 2000), x_var=unit**2 * t.x_var, y=scale * t.y, var=scale**2 * t["var"]
        ).sample(frac=1, random_state=seed),
    )
    before, after = estimates(name, data), estimates(name, other).sort_index()
    scale = 1 if "logit" in name else scale
    assert list(before) == COLUMNS
    assert_allclose(after.estimate / scale, before.estimate, rtol=1e-6)
    assert_allclose(after.mse / scale**2, before.mse, rtol=1e-4)
    assert_allclose(after.upper / scale, before.upper, rtol=1e-4)


FORMS = {
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda t: t.astype({"area": "category", "g": "category"}),
    "polars": pl.from_pandas,
    "awkward index": lambda t: t.set_axis(
        pd.MultiIndex.from_arrays([["a"] * len(t), [np.nan] * len(t)])
    ),
    "area in the index": lambda t: t.set_index("area"),
    "numbered areas": lambda t: t.assign(area=t.area.astype(float)),
    "text numbers": lambda t: t.assign(x=[repr(value).replace(".", ",") for value in t.x.tolist()]),
}


@every_model
@pytest.mark.filterwarnings("ignore::saereg.DataWarning")
@pytest.mark.slow
def test_the_form_of_a_table_does_not_matter(name):
    data = tables(0)
    plain = estimates(name, data).to_numpy(float)
    for form, change in FORMS.items():
        assert_allclose(
            estimates(name, changed(data, change)).to_numpy(float), plain, rtol=1e-7, err_msg=form
        )


@every_model
def test_formulas_mean_what_they_do_in_r(name):
    data = changed(
        tables(1), lambda t: t.assign(**{"größe.je km": t["var"]}, k=(t.cases % 7).astype(int))
    )
    by_hand = changed(
        data, lambda t: t.assign(a=np.log(t["größe.je km"]), b=t.k**2.0, c=1.0 * (t.g == "b"))
    )
    found = estimates(name, data, "x + log(`größe.je km`) + I(k^2) + as.factor(g)")
    assert_allclose(found.estimate, estimates(name, by_hand, "x + a + b + c").estimate, rtol=1e-7)


@every_model
def test_bad_input_gets_a_named_error(name):
    data, own = tables(0), MODELS[name][0]
    first = data[own].index == data[own].index[0]
    cases = [
        ("x + gg", data[own], "no column 'gg'.*Did you mean 'g'"),
        ("x + log(x - 5)", data[own], r"log\(x - 5\)"),
        ("x", data[own].assign(x=data[own].x.mask(first, np.inf)), "'x'.*infinite"),
        (
            "x",
            data[own].assign(x=data[own].x.astype(object).mask(first, "n/k")),
            "mixes numbers with text",
        ),
        ("x", data[own].head(0), "no rows"),
    ]
    if name not in ("lasso", "multilevel", "auto"):
        cases.append(("x + I(2 * x)", data[own], r"'x', 'I\(2 \* x\)' are collinear"))
    for terms, table, message in cases:
        with pytest.raises(sae.InputError, match=message):
            estimates(name, {**data, own: table}, terms)
    gappy = {**data, own: data[own].assign(x=data[own].x.mask(first))}
    with pytest.raises(sae.InputError, match="no value of 'x'"):
        estimates(name, gappy, missing="raise")
    with pytest.warns(sae.DataWarning, match="no value of 'x'"):
        assert estimates(name, gappy).estimate.isna().sum() == (own != "units")


def damage(table, kind, rng):
    some = rng.uniform(size=len(table)) < 0.25
    responses = ["y", "cases", "poor"]
    return {
        "none": lambda: table,
        "unsampled": lambda: table.assign(**{name: table[name].mask(some) for name in responses}),
        "few rows": lambda: table[some],
        "constant": lambda: table.assign(y=7.0, cases=20.0, poor=1.0),
        "exact fit": lambda: table.assign(y=2 * table.x),
        "zero variances": lambda: table.assign(
            var=table["var"].mask(some, 0), n=table.n.mask(some, table.cases)
        ),
        "all variances zero": lambda: table.assign(var=0.0),
        "wide variances": lambda: table.assign(var=10 ** rng.uniform(-4, 4, len(table))),
        "gross outliers": lambda: table.assign(
            y=table.y + 1e6 * (rng.uniform(size=len(table)) < 0.1)
        ),
        "leverage": lambda: table.assign(x=table.x.mask(table.index == table.index[0], 1e5)),
        "ties": lambda: table.assign(y=(table.y / 4).round(), x=table.x.round()),
    }[kind]()


DAMAGES = [
    "none",
    "unsampled",
    "few rows",
    "constant",
    "exact fit",
    "zero variances",
    "all variances zero",
    "wide variances",
    "gross outliers",
    "leverage",
    "ties",
]


def check_outcome(name, kind, seed, n_areas, sd):
    """A finite answer, or an InputError, or a warning that the answer is not to be trusted."""
    data, own = tables(seed, n_areas, sd), MODELS[name][0]
    data[own] = damage(data[own], kind, np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = MODELS[name][1](data, "x")
            table = table_of(name, fit)
            str(fit.summary())
        except sae.InputError:
            fit = None
    ours = (sae.BoundaryWarning, sae.ConvergenceWarning, sae.DataWarning)
    assert [str(warning.message) for warning in caught if warning.category not in ours] == []
    if fit is not None and not fit.converged:
        assert sae.ConvergenceWarning in [warning.category for warning in caught]
    elif fit is not None:
        assert np.isfinite(table[["estimate", "se", "lower", "upper"]]).all(axis=None)
        assert (table.lower <= table.upper).all()


@every_model
@pytest.mark.parametrize("kind", DAMAGES)
@settings(max_examples=2)
@given(
    seed=st.integers(0, 10_000), n_areas=st.sampled_from([12, 3, 5]), sd=st.sampled_from([1, 0, 5])
)
@pytest.mark.slow
def test_awkward_data_end_in_an_answer_or_a_named_error(name, kind, seed, n_areas, sd):
    check_outcome(name, kind, seed, n_areas, sd)


NO_VARIATION = dict.fromkeys(
    ["bhf", "slopes", "rbhf", "survey_bhf", "ebp", "survey_ebp"], "no variation of y within areas"
) | {"two_fold_bhf": "no variation of y within sub-areas"}
REFUSALS = {
    "constant": NO_VARIATION
    | dict.fromkeys(["lasso", "multilevel"], "y is constant")
    | dict.fromkeys(["logit_unit", "glmm_logit_survey"], "only cases")
    | dict.fromkeys(["glmm_areas", "glmm_units", "auto"], "y is 7 in every row"),
    "exact fit": NO_VARIATION
    | {"multilevel": "fit the data exactly", "glmm_units": "explain the response exactly"},
}


@every_model
@pytest.mark.parametrize("kind", DAMAGES)
@pytest.mark.filterwarnings("ignore::saereg.DataWarning", "ignore::saereg.ConvergenceWarning")
def test_awkward_data_of_ordinary_size_fit_unless_they_cannot(name, kind):
    data, own = tables(0), MODELS[name][0]
    data[own] = damage(data[own], kind, np.random.default_rng(0))
    if name in REFUSALS.get(kind, {}):
        with pytest.raises(sae.InputError, match=REFUSALS[kind][name]):
            estimates(name, data, "x")
    else:
        table = estimates(name, data, "x")
        assert len(table) >= data[own].area.nunique()
        assert np.isfinite(table[["estimate", "se", "lower", "upper"]]).all(axis=None)


@every_model
@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.slow
def test_fits_pickle_update_and_leave_the_data_alone(name):
    data = tables(2)
    copies = {key: table.copy() for key, table in data.items()}
    fit = MODELS[name][1](data, "x")
    before = table_of(name, fit)
    for key, table in data.items():
        assert_frame_equal(table, copies[key])
        table.iloc[:, -1] = table.iloc[0, -1]
        table["x"] = 0.0
    assert_frame_equal(table_of(name, pickle.loads(pickle.dumps(fit))), before)
    grown = fit.update(". ~ . + g")
    assert_allclose(grown.params, MODELS[name][1](copies, "x + g").params, rtol=1e-5)
    if not is_latent(name):
        assert fit.bootstrap(2, rng=0).shape == (2, len(fit.params) + len(fit.variance))
