"""Model matrices agree with R's `model.matrix`, in the sample and in other rows."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saereg as sae
from saereg.formula.expression import parse_terms
from saereg.formula.terms import Terms
from saereg.formula.variables import Variables
from saereg.tables.table import Table

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")

i = np.arange(24)
D = pd.DataFrame({"x": 1 + i * 7 % 24 / 3, "g": list("abc") * 8, "k": [2, 3, 7, 3] * 6})
D = D.assign(m=D.x.mask(i % 5 == 0), q=D.g.mask(i % 7 == 0), y=5 * np.sin(i * i), v=0.1)

# colSums(model.matrix(~ terms, D) * sqrt(1:24)) in R.
FROM_R = {
    "bs(x, knots = c(6, 3))": [80.63378, 12.73662, 19.40867, 20.04433, 14.85574, 9.118892],
    "bs(x, knots = 4, degree = 1)": [80.63378, 39.50955, 26.58838],
    "bs(x, df = 4, Boundary.knots = c(0, 10))": [80.63378, 22.58676, 25.36568, 23.13804, 4.96661],
    "ns(x, 3)": [80.63378, 14.24775, 30.95085, -2.88504],
    "splines::ns(x, df = 5)": [80.63378, 15.6153, 15.97876, 8.730507, 18.80647, -1.136934],
    "ns(x, knots = c(6, 3))": [80.63378, 14.83353, 31.1395, -1.954065],
    "ns(x, 3, Boundary.knots = c(2, 8))": [80.63378, 8.73428, 26.1211, 5.798728],
    "0 + ns(x, 3, intercept = T)": [14.83168, 33.61538, 3.159625],
    "ns(x, knots = quantile(x, 1:2 / 3))": [80.63378, 14.24775, 30.95085, -2.88504],
    "(x - 1)": [403.0067],
    "g + (0 + x)": [25.46289, 26.92806, 28.24282, 403.0067],
    "0 + x - (k - 1)": [80.63378, 403.0067],
    "x - (log(k) + 1)": [403.0067],
    "(1 + x):k": [80.63378, 1497.678],
    "(x - 1) * g": [403.0067, 25.46289, 26.92806, 28.24282, 139.5265, 152.501],
    "x %in% (g + k)": [80.63378, 440.2977, 580.9308, 476.4496],
    "C(factor(k), contr.treatment(3))": [80.63378, 41.36434, 20.72214],
    "C(factor(k), contr.treatment(3, base = 2))": [80.63378, 18.5473, 20.72214],
    "C(factor(k), contr.treatment, base = 2)": [80.63378, 18.5473, 20.72214],
    "C(g, contr.treatment(nlevels(g), 3))": [80.63378, 25.46289, 26.92806],
    "C(g, contr.sum(3))": [80.63378, -2.779926, -1.314757],
    "C(g, contr.helmert(3))": [80.63378, 1.465169, 4.094684],
    "C(g, contr.SAS(3))": [80.63378, 25.46289, 26.92806],
    "C(g, contr.poly)": [80.63378, 1.965705, -0.06140526],
    "C(factor(k), contr.poly(3, scores = c(2, 3, 7)))": [80.63378, -4.354359, -17.26814],
    "cut(x, 3)": [80.63378, 27.21734, 29.55133],
    "cut(x, c(Inf, 3, -Inf, 6))": [80.63378, 28.63155, 29.55133],
    "cut(k, c(2, 3, 7), include.lowest = TRUE)": [80.63378, 20.72214],
    "cut(k, c(2, 3, 7), right = F, include.lowest = T)": [80.63378, 62.08648],
    "cut(x, 3, labels = c('low', 'mid', 'high'))": [80.63378, 27.21734, 29.55133],
    "cut(x, 3, labels = FALSE)": [80.63378, 166.9538],
    "cut(x, quantile(x), include.lowest = TRUE)": [80.63378, 20.01843, 21.9941, 20.52925],
    "cut(x, seq(0, 9, by = 3))": [80.63378, 28.63155, 29.55133],
    "factor(k, labels = c('z', 'm', 'a'))": [80.63378, 41.36434, 20.72214],
    "factor(k, c(7, 3, 2), c('a', 'b', 'a'))": [80.63378, 41.36434],
    "is.na(m) + ifelse(is.na(m), 0, m)": [80.63378, 15.34869, 311.8041],
    "ifelse(!is.na(m), log(m), 0)": [80.63378, 93.54543],
    "ifelse(is.na(m), mean(m, na.rm = TRUE), m)": [80.63378, 384.7777],
    "ifelse(is.na(m) == TRUE, 0, scale(m))": [80.63378, 0.625376],
    "I(!is.na(m) & m > 4)": [80.63378, 39.41998],
    "ifelse(is.na(q), 'none', q)": [80.63378, 24.09964, 24.36984, 12.39183],
    "is.na(q)": [80.63378, 12.39183],
    "I((x > 4) == 'TRUE')": [80.63378, 49.76867],
}


def learn(terms, data=D):
    variables = Variables.read(parse_terms(terms), Table.of(data))
    assert not variables.missing()
    return Terms.learn(variables)


@pytest.mark.parametrize("text", FROM_R)
def test_model_matrix(text):
    terms, matrix = learn(text)
    assert_allclose(np.sqrt(i + 1) @ matrix, FROM_R[text], rtol=1e-6)
    terms = pickle.loads(pickle.dumps(terms))
    for row in (0, 4):
        alone = terms.matrix(terms.read(Table.of(D.iloc[[row]])))
        assert_allclose(alone, matrix[[row]], atol=1e-12)
    # `update` reads the formula back from its printed form.
    assert_allclose(learn(str(terms.expression))[1], matrix)


def test_a_natural_spline_is_straight_beyond_the_sample():
    fit = sae.fh("y ~ ns(x, 3)", D, "v")
    far = fit.predict("linear", newdata=pd.DataFrame({"x": [D.x.max(), 20, 40]})).linear
    assert_allclose(np.diff(far)[0] / (20 - D.x.max()), np.diff(far)[1] / 20)


def test_intervals_and_labels_name_the_coefficients():
    def levels(text):
        return [name[len(text) + 1 : -1] for name in learn(f"0 + {text}")[0].names]

    assert levels("cut(x, 3)") == ["(0.992,3.56]", "(3.56,6.11]", "(6.11,8.67]"]
    assert levels("cut(k, c(2, 3, Inf), right=False)") == ["[2,3)", "[3,Inf)"]
    assert levels("cut(k, c(2, 3, 7), include.lowest=True)") == ["[2,3]", "(3,7]"]
    assert levels("factor(k, labels=c('z', 'm', 'a'))") == ["z", "m", "a"]


def test_a_base_without_the_number_of_levels_is_a_name():
    expected = learn("relevel(k, 3)")[1]
    assert_allclose(learn("C(k, contr.treatment(base=3))")[1], expected)
    assert_allclose(learn("C(g, contr.treatment(base=2))")[1], learn("relevel(g, 'b')")[1])


@pytest.mark.parametrize("terms", ["(x - 1)", "k + (0 + x)"])
def test_brackets_remove_the_intercept_beside_a_random_effect(terms):
    fit = sae.bhf(f"y ~ {terms} + (1 | g)", D)
    assert "Intercept" not in fit.params.index
    assert "Intercept" not in fit.update(". ~ log(x) + .").params.index


DAYS = pd.Series(pd.to_datetime(["2020-01-01", "2020-06-30", "2021-01-01"] * 8))
DATED = {
    "datetime": DAYS,
    "zoned": DAYS.dt.tz_localize("Asia/Tokyo"),
    "date": DAYS.dt.date,
    "categorical": DAYS.astype("category"),
    "period": DAYS.dt.to_period("D"),
    "text": DAYS.dt.strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("kind", DATED)
@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("day == '2020-01-01'", [1, 0, 0]),
        ("day != '2020-06-30'", [1, 0, 1]),
        ("day %in% c('2020-01-01', '2021-01-01')", [1, 0, 1]),
        ("day >= '2020/6/30'", [0, 1, 1]),
        ("'2020-06-30' < day", [0, 0, 1]),
        ("day < as.Date('2020-03-01')", [1, 0, 0]),
    ],
)
def test_dates_compare_with_text(kind, condition, holds):
    data = D.assign(day=DATED[kind])
    terms, matrix = learn(f"I({condition})", data)
    assert_allclose(matrix[:, 1], holds * 8)
    assert_allclose(terms.matrix(terms.read(Table.of(data[1:3]))), matrix[1:3])


def test_dates_name_levels_and_durations_compare():
    data = D.assign(day=DAYS, wait=DAYS - datetime.datetime(2020, 1, 1))
    for ref in ("2020-06-30", "2020-06-30 00:00:00"):
        assert_allclose(learn(f"relevel(day, '{ref}')", data)[1], learn("relevel(g, 'b')")[1])
    assert_allclose(learn("I(wait == '181 days')", data)[1][:, 1], D.g == "b")
    assert_allclose(learn("as.Date(day)", data)[1][0, 1], 18262)


def test_guarded_rows_stay_in_the_fit_and_the_census():
    filled = D.assign(gap=D.m.isna(), m=D.m.fillna(0))
    guarded = "y ~ is.na(m) + ifelse(is.na(m), 0, m)"
    assert_allclose(sae.fh(guarded, D, "v").params, sae.fh("y ~ gap + m", filled, "v").params)
    fit = sae.bhf(f"{guarded} + (1 | g)", D, census=pd.concat([D, D]))
    expected = sae.bhf("y ~ gap + m + (1 | g)", filled, census=pd.concat([filled, filled]))
    assert_allclose(fit.predict().eblup, expected.predict().eblup)
    assert sae.fh("ifelse(is.na(m), 0, m) ~ k", D, "v").nobs == 24


@pytest.mark.parametrize("terms", ["ifelse(is.na(m), 0, m) + log(m)", "ifelse(is.na(q), 0, m)"])
def test_an_unguarded_use_still_drops_the_rows(terms):
    with pytest.warns(sae.DataWarning, match="no value of 'm'"):
        assert sae.fh(f"y ~ {terms}", D, "v").nobs == D.m.count()
