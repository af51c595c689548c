"""Formulas mean what they mean in R, or are refused in words that say what to do."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from support import simulated_areas

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")

D = simulated_areas(1, sigma2=16.0).drop(columns="truth")
D = D.assign(g=list("abcd") * 10, k=[1, 2, 3, 10, 2] * 8, flag=D.x2 > 0.5)
x, z, g, k = (D[name].to_numpy() for name in ("x1", "x2", "g", "k"))
DUMMIES = [g == level for level in "bcd"]
CENTRED = x - x.mean()


@pytest.fixture(params=[sae.fh, sae.rfh], ids=["fh", "rfh"])
def fit(request):
    return lambda formula, data=D: request.param(formula, data, "var", area="area")


def by_hand(fit, columns, y=D.y):
    table = {f"c{at}": np.asarray(column, dtype=float) for at, column in enumerate(columns)}
    return fit("y ~ " + " + ".join(table), D.assign(y=y, **table))


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-6, atol=1e-8)
    assert_allclose(one.fittedvalues, other.fittedvalues, rtol=1e-7)


def orthonormal(degree):
    q, r = np.linalg.qr(np.vander(CENTRED, degree + 1, increasing=True))
    return list((q * np.sign(np.diag(r))).T[1:])


def spline(values, sample):
    knots = np.r_[[sample.min()] * 4, np.median(sample), [sample.max()] * 4]
    return list(BSpline.design_matrix(values, knots, 3, extrapolate=True).toarray().T[1:])


TERMS = {
    "I(k^2) + I(-x2^2) + I(2^x2^2) + I(k^-1)": [k**2, -(z**2), 2 ** (z**2), 1 / k],
    "(x1 + x2)^2": [x, z, x * z],
    "sqrt(x1) + log(x2) + log(k, base = 2)": [x**0.5, np.log(z), np.log2(k)],
    "np.log(x1) + {x1 * x2}": [np.log(x), x * z],
    "pmin(x1, 10, 20 * x2) + round(x1, digits=1)": [np.min([x, 20 * z], 0).clip(0, 10), x.round(1)],
    "I(k %% 2) + I(k %/% 2)": [k % 2, k // 2],
    "poly(x1, 3)": orthonormal(3),
    "poly(x1, 2, raw = T)": [x, x**2],
    "bs(x1, df = 4)": spline(x, x),
    "scale(x1) + scale(x2, scale=FALSE)": [CENTRED / x.std(ddof=1), z - z.mean()],
    "I((x1 - mean(x1)) * (x1 - mean(x1)) / sd(x1))": [CENTRED**2 / x.std(ddof=1)],
    "I(x1 / max(x1, na.rm = TRUE))": [x / x.max()],
    "g": DUMMIES,
    "C(g)": DUMMIES,
    "factor(k)": [k == 2, k == 3, k == 10],
    "as.factor(k) + k:x1": [k == 2, k == 3, k == 10, k * x],
    "factor(k, levels = c(10, 3, 2, 1))": [k == 3, k == 2, k == 1],
    "relevel(factor(k), ref = '3')": [k == 1, k == 2, k == 10],
    "C(g, contr.sum)": [1.0 * (g == level) - (g == "d") for level in "abc"],
    "C(g, contr.treatment(base = 'd'))": [g == level for level in "abc"],
    "g * x1": [*DUMMIES, x, *(dummy * x for dummy in DUMMIES)],
    "x1 %in% g": [x * (g == level) for level in "abcd"],
    "ifelse(x1 > 10, log(x1 - 10), 0)": [np.log(np.where(x > 10, x - 10, 1))],
    "ifelse(x1 > 10, 'high (', 'low')": [x <= 10],
    'I(g == "a") + I(k != "2") + I(g %in% c("b", "c"))': [
        g == "a",
        k != 2,
        (g == "b") | (g == "c"),
    ],
    "I(k %in% 1:2)": [k <= 2],
    "I(x1 > 10 & x2 < 0.5 | g == 'a')": [(x > 10) & (z < 0.5) | (g == "a")],
    "I(!x1 > 10) + I(flag == FALSE)": [x <= 10, z <= 0.5],
    "I((x1 > 10) + (x2 > 0.5))": [1.0 * (x > 10) + (z > 0.5)],
    "I(-(x1 > 10)) + as.numeric(!flag)": [-1.0 * (x > 10), z <= 0.5],
    ". - g - flag": [x, z, k],
}


@pytest.mark.parametrize("terms", TERMS)
def test_terms_match_columns_built_by_hand(fit, terms):
    model = fit(f"y ~ {terms}")
    assert_same(model, by_hand(fit, TERMS[terms]))
    # One row alone has other means, knots and levels than the sample.
    new = pickle.loads(pickle.dumps(model)).predict("linear", newdata=D.iloc[[5]])
    assert_allclose(new.linear, model.predict("linear").linear.iloc[5])
    assert_same(model.update(), model)


def test_coefficient_names(fit):
    names = ["Intercept", "factor(g)[T.b]", "factor(g)[T.c]", "factor(g)[T.d]", "I(x1 ** 2)"]
    assert list(fit("y ~ as.factor(g) + I(x1^2)").params.index) == names


@pytest.mark.parametrize(
    "name", ["pop.density", "`per cent`", "größe", "人口", "class", "log", "Sum", "T", "`2015`"]
)
def test_column_names(fit, name):
    data = D.rename(columns={"x1": name.strip("`")})
    model = fit(f"y ~ {name} + log(pmax(1, {name}))", data)
    assert_same(model, by_hand(fit, [x, np.log(x)]))
    assert list(model.params.index[1:]) == [name.strip("`"), f"log(pmax(1, {name}))"]


def test_dot_leaves_out_columns_with_a_role_however_they_are_spelt(fit):
    clean = D[["area", "var", "y", "x1"]]
    expected = fit("y ~ x1")
    assert_same(fit("y ~ .", clean), expected)
    assert_same(fit("`7` ~ .", clean.rename(columns={"y": 7, "x1": 8})), expected)
    assert_same(fit("\u00e9 ~ .", clean.rename(columns={"y": "e\u0301"})), expected)


def test_response_may_be_computed(fit):
    assert_same(fit("y - 2 * x2 ~ x1"), by_hand(fit, [x], D.y - 2 * z))


def test_comparison_with_text_needs_no_sampled_level(fit):
    data = D.assign(y=D.y.mask(D.index == 3))
    expected = by_hand(fit, [x, D.index < 2], data.y)
    assert_same(fit("y ~ x1 + I(area %in% c('a00000', 'a00001'))", data), expected)


def test_spline_beyond_the_sample(fit):
    seen = x < x.max()
    data = D.assign(y=D.y.where(seen))
    with pytest.raises(sae.InputError, match=r"bs\(x1, df=4\).*extrapolation='extend'"):
        fit("y ~ bs(x1, df=4)", data)
    model = fit("y ~ bs(x1, df=4, extrapolation='extend')", data)
    assert_same(model, by_hand(fit, spline(x, x[seen]), data.y))


REFUSED = {
    "y ~ x1 + (1 | area)": r"Remove \(1 \| area\).*area='area'",
    "y ~ (1 + x1 | g)": r"Remove \(1 \+ x1 \| g\)",
    "y ~ (1 | area) + (1 | g)": "one grouping factor",
    "y ~ log(k - 1)": r"log\(k - 1\).*8 areas \('a00000', 'a00005'.*zero or a negative",
    "y ~ I(log(k - 1.5) > 0)": r"undefined.*8 areas \('a00000'",
    "log(k - 2) ~ x1": r"log\(k - 2\).*'a00000'",
    "y ~ x11": "no column 'x11'.*Did you mean 'x1'",
    "y ~ . - x11": "no column 'x11'",
    "y ~ I(x1 * CENTRED)": "no column 'CENTRED'",
    "y ~ np": "no column 'np'",
    "y ~ x1 + k + x2 + I(x1 - x2)": r"columns 'x1', 'x2', 'I\(x1 - x2\)' are collinear.*Remove",
    "y ~ area": "Too few areas: 40 sampled.*penalty",
    "y ~ factor(x1 > 99)": "only the level False.*Remove",
    "y ~ factor(g, levels = c('a', 'b'))": "level 'c', 'd'.*levels=",
    "y ~ relevel(g, 'z')": "'z' is not a level. Use one of 'a'",
    "y ~ C(g, 3)": "contr.sum",
    "y ~ log(g)": r"log\(g\).*needs numbers",
    "y ~ sqrt(x1, x2)": r"Write sqrt\(x\)",
    "y ~ poly(k, 4)": "below the 4 distinct",
    "y ~ poly(x1, 0)": "degree",
    "y ~ lg(x1)": "Did you mean 'log'",
    "y ~ offset(x1)": "Subtract",
    "y ~ I(x1[1] * x2)": "without indexing",
    "y ~ I(k == c(1, 2))": "%in%",
    "y ~ I(9 < x1 < 11)": "a < x & x < b",
    "y ~ mean(x1)": "one value for each row",
    "y ~ 2:x1": r"I\(\.\.\.\)",
    "y ~ (x1 > 10)": r"I\(x > 2\)",
    "y ~ x1^0.5": r"I\(x\^2\)",
    "y ~ per cent": "backticks",
    "y ~ log(x1": "closing",
    "y ~ log(x1 +)": "out of place",
    "y ~ x1 +": "cannot be read",
    "y ~ y": "both sides",
    "y ~ 0": "y ~ 1",
    "~ x1": "needs a response",
    "g ~ x1": "'g'.*must hold numbers",
    "factor(k) ~ x1": "single column of numbers",
}


@pytest.mark.parametrize("formula", REFUSED)
def test_refused(fit, formula):
    with pytest.raises(sae.InputError, match=REFUSED[formula]):
        fit(formula)


@pytest.mark.parametrize("term", ["factor(k)", "C(k, contr.sum)", "factor(k + 0)"])
def test_level_that_the_sample_lacks(fit, term):
    with pytest.raises(sae.InputError, match=r"level 10\b.*Merge"):
        fit(f"y ~ {term}", D.assign(y=D.y.mask(k == 10)))
    with pytest.raises(sae.InputError, match=r"newdata.*level 7\b.*Merge"):
        fit(f"y ~ {term}").predict(newdata=pd.DataFrame({"k": [1, 7]}))


@pytest.mark.parametrize("term", ["area", "factor(x1 + 0)"])
def test_factor_with_a_level_per_row(fit, term):
    with pytest.raises(sae.InputError, match=r"6,000 columns.*limit.*Merge"):
        fit(f"y ~ {term}", simulated_areas(1, n=6000))


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ x1", ". ~ . + log(x2)", "y ~ x1 + log(x2)"),
        ("y ~ x1 + I(k^2)", "~ . - I(k ^ 2)", "y ~ x1"),
        ("y ~ x1 + x2", ". ~ . * flag", "y ~ (x1 + x2) * flag"),
        ("y ~ x1", ". ~ . - 1", "y ~ 0 + x1"),
        ("y ~ 0 + x1", ". ~ x2 + .", "y ~ 0 + x2 + x1"),
        ("y ~ 0 + x1", ". ~ . + 1", "y ~ x1"),
        ("y + k ~ x1", "I(. * 2) ~ .", "I(2 * y + 2 * k) ~ x1"),
    ],
)
def test_update(fit, old, change, new):
    assert_same(fit(old).update(change), fit(new))


def test_update_refuses_to_remove_what_is_not_there(fit):
    with pytest.raises(sae.InputError, match="removes 'x11'.*Did you mean 'x1'"):
        fit("y ~ x1").update(". ~ . - x11")
