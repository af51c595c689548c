"""What a refusal says to write is accepted."""

import numpy as np
import pandas as pd
import pytest

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")

i = np.arange(36)
D = pd.DataFrame({"x": 1 + i * 7 % 36 / 4, "g": list("abc") * 12, "k": [2, 3, 7, 3] * 9})
D = D.assign(y=5 * np.sin(i * i), v=0.1, area=i // 6, ties=D.x.clip(lower=8))
D = D.assign(day=pd.date_range("2020-01-01", periods=36), wait=pd.to_timedelta(i, unit="D"))
D = D.assign(month=D.day.dt.to_period("M"), **{"per cent": i, "2015": i})

# The refused terms, the advice, and the terms that follow it.
TERMS = [
    ("s(x)", r"bs\(x, df=4\)", "bs(x, df=4)"),
    ("interaction(g, k)", r"factor\(a\) \* factor\(b\)", "factor(g) * factor(k)"),
    ("ordered(g)", r"C\(g, contr.poly\)", "C(g, contr.poly)"),
    ("as.character(k)", r"factor\(g\)", "factor(k)"),
    ("lg(x)", "Did you mean 'log'", "log(x)"),
    ("cbind(x, k)", r"with \+", "x + k"),
    ("1 / x", r"I\(1 / x\)", "I(1 / x)"),
    ("x^0.5", r"I\(x\^2\)", "I(x^0.5)"),
    ("x > 2", r"I\(x > 2\)", "I(x > 2)"),
    ("2015", "backticks", "`2015`"),
    ("per cent", "backticks", "`per cent`"),
    ("I(2 < x < 5)", "a < x & x < b", "I(2 < x & x < 5)"),
    ("I(k + 1 = 3)", "write ==", "I(k + 1 == 3)"),
    ("I(k == c(2, 3))", "%in%", "I(k %in% c(2, 3))"),
    ("I(k %in% 3:1e9)", "x >= a & x <= b", "I(k >= 3 & k <= 1e9)"),
    ("I(g > 'a')", r"%in% c\('a', 'b'\)", "I(g %in% c('b', 'c'))"),
    ("I(x > '5')", "without quotes", "I(x > 5)"),
    ("I(day == '01/02/2020')", "'2020-01-31'", "I(day == '2020-02-01')"),
    ("I(month == 'soon')", "such as '2020-01'", "I(month == '2020-01')"),
    ("I(wait > '5')", "'5 days'", "I(wait > '5 days')"),
    ("C(g, 3)", "contr.helmert", "C(g, contr.helmert)"),
    ("C(g, contr.sum(4))", r"Write contr.sum\(3\)", "C(g, contr.sum(3))"),
    ("C(g, contr.sum, base=2)", "Use contr.treatment", "C(g, contr.treatment, base=2)"),
    ("C(g, base=4)", "from 1 to 3", "C(g, base=3)"),
    ("C(k, contr.treatment(base=1))", "one of 2, 3, 7", "C(k, contr.treatment(base=7))"),
    ("relevel(g, 'z')", "one of 'a', 'b'", "relevel(g, 'b')"),
    ("factor(k, c(2, 3))", "add it to levels=", "factor(k, c(2, 3, 7))"),
    ("factor(k, labels=1:4)", "levels=", "factor(k, levels=c(2, 3, 5, 7), labels=1:4)"),
    ("cut(x, c(1, 5, 10))", "include.lowest=TRUE", "cut(x, c(1, 5, 10), include.lowest=TRUE)"),
    ("cut(x, c(3, 5))", r"c\(-Inf, \.\.\., Inf\)", "cut(x, breaks=c(-Inf, 3, 5, Inf))"),
    ("cut(x, 1.5)", r"c\(-Inf, 1.5, Inf\)", "cut(x, breaks=c(-Inf, 1.5, Inf))"),
    ("cut(x, c(0, 5, 5, 10))", "each once", "cut(x, c(0, 5, 10))"),
    ("cut(x, 3, labels=1:2)", "its 3 intervals", "cut(x, 3, labels=1:3)"),
    ("cut(x, seq(10))", r"seq\(from, to, by=\)", "cut(x, seq(0, 10, by=5))"),
    ("bs(x, knots=20)", "inside that range", "bs(x, knots=5)"),
    ("bs(x, degree=30)", "3 is usual", "bs(x, degree=3)"),
    (
        "bs(x, 4, Boundary.knots=c(2, 8))",
        "extrapolation='extend'",
        "bs(x, 4, Boundary.knots=c(2, 8), extrapolation='extend')",
    ),
    ("ns(x, Boundary.knots=1)", r"c\(0, 100\)", "ns(x, Boundary.knots=c(0, 100))"),
    ("ns(x, knots=1)", "strictly between", "ns(x, knots=2)"),
    ("ns(ties, 2)", "Give knots=", "ns(ties, knots=9)"),
    ("poly(k, 3)", "below the 3", "poly(k, 2)"),
    ("x + factor(x > 0)", "Remove it", "x"),
    ("x + log(2)", "Remove it", "x"),
    ("I(x * 1e200)", "Rescale", "I(x * 1e20)"),
]


@pytest.mark.parametrize(("refused", "advice", "mended"), TERMS)
def test_terms(refused, advice, mended):
    with pytest.raises(sae.InputError, match=advice):
        sae.fh(f"y ~ {refused}", D, "v")
    assert sae.fh(f"y ~ {mended}", D, "v").nobs == len(D)


@pytest.mark.parametrize(
    ("refused", "advice", "mended"),
    [
        ("y ~ x", r"'y ~ x \+ \(1 \| area\)'", "y ~ x + (1 | area)"),
        ("y ~ x + 1 | area", r"as \+ \(1 \| area\)", "y ~ x + (1 | area)"),
        ("y ~ x + (0 + x | area)", r"\(1 \+ x \| area\)", "y ~ x + (1 + x | area)"),
        ("y ~ (1 | area) + (0 + x | area)", r"\(1 \+ x \| area\)", "y ~ (1 + x | area)"),
        ("y ~ x + offset(k) + (1 | area)", r"I\(y - z\) ~ x", "I(y - k) ~ x + (1 | area)"),
    ],
)
def test_unit_formulas(refused, advice, mended):
    with pytest.raises(sae.InputError, match=advice):
        sae.bhf(refused, D)
    assert sae.bhf(mended, D).nobs == len(D)


def test_slopes_exist_in_the_models_named():
    formula = "y ~ x + (1 + x | area)"
    with pytest.raises(sae.InputError, match="bhf and multilevel"):
        sae.rbhf(formula, D)
    assert sae.bhf(formula, D).nobs == sae.multilevel(formula, D).nobs


def test_open_ends_reach_unsampled_areas():
    data = D.assign(y=D.y.mask(D.x > 9))
    with pytest.raises(sae.InputError, match=r"no interval holds 9.25.*-Inf"):
        sae.fh("y ~ cut(x, 3)", data, "v")
    assert sae.fh("y ~ cut(x, c(-Inf, 4, 7, Inf))", data, "v").predict().eblup.notna().all()
