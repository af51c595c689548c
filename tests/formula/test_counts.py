"""`cbind(cases, failures)` is the same model as a count with its trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")

rng = np.random.default_rng(0)
D = pd.DataFrame({"x": rng.normal(size=36), "n": rng.integers(20, 40, 36), "g": np.arange(36) // 4})
D["k"] = rng.binomial(D.n, 1 / (1 + np.exp(-D.x - rng.normal(size=9)[D.g])))
D["f"] = D.n - D.k


@pytest.mark.parametrize(
    ("response", "label"),
    [
        ("cbind(k, n - k)", "k / n"),
        ("cbind(k, f)", "k / (k + f)"),
        ("cbind(n - f, f)", "(n - f) /"),
    ],
)
@pytest.mark.slow
def test_areas(response, label, tmp_path):
    data = D.assign(k=D.k.mask(D.index == 3), f=D.f.mask(D.index == 3))
    expected = sae.logit_area("k ~ x", data, "n")
    fit = sae.logit_area(f"{response} ~ x", data)
    pd.testing.assert_frame_equal(fit.estimates(), expected.estimates())
    assert response in str(fit.summary())
    axes = fit.plot("estimates").axes[0]
    assert label in axes.get_xlabel() + axes.get_ylabel()
    fit.export(tmp_path / "fit.html")
    assert_allclose(fit.update(". ~ . + g").params, expected.update(". ~ . + g").params, rtol=1e-5)
    assert_allclose(expected.update(f"{response} ~ .").params, fit.params, rtol=1e-5)


def test_units():
    census = D.loc[D.index.repeat(50), ["x", "g"]]
    fit = sae.logit_unit("cbind(k, n - k) ~ x + (1 | g)", D, census=census)
    expected = sae.logit_unit("k ~ x + (1 | g)", D, trials="n", census=census)
    pd.testing.assert_frame_equal(fit.predict(), expected.predict())
    with pytest.raises(sae.InputError, match="one row per unit"):
        fit.update(census=D)


def test_dot_leaves_out_both_counts():
    fit = sae.logit_area("cbind(k, n - k) ~ .", D[["k", "n", "x"]])
    assert list(fit.params.index) == ["Intercept", "x"]


@pytest.mark.parametrize(
    ("formula", "trials", "message"),
    [
        ("k ~ x", None, r"trials=.*cbind\(cases, n - cases\)"),
        ("cbind(k, n) ~ x", "n", "do not add up.*failures"),
        ("cbind(k, f, n) ~ x", None, "two counts"),
        ("cbind(k, -f) ~ x", None, "negative"),
        ("cbind(n, k - n) ~ x", None, "above its trials"),
        ("k ~ x + offset(log(n))", "n", r"trials=.*covariate: I\(log\(n\)\)"),
        ("k ~ cbind(x, g)", "n", r"Join covariates with \+"),
    ],
)
def test_refused(formula, trials, message):
    with pytest.raises(sae.InputError, match=message):
        sae.logit_area(formula, D, trials)


def test_advice_suits_the_model():
    with pytest.raises(sae.InputError, match="logit_area"):
        sae.fh("cbind(k, f) ~ x", D, "n")
    with pytest.raises(sae.InputError, match=r"covariate: I\(log\(n\)\)"):
        sae.logit_unit("cbind(k, f) ~ offset(log(n)) + (1 | g)", D)
    assert sae.logit_unit("cbind(k, f) ~ I(log(n)) + (1 | g)", D).converged
    with pytest.raises(sae.InputError, match=r"I\(k == \.\.\.\).*trials=.*cbind"):
        sae.logit_unit("k ~ x + (1 | g)", D)
    assert sae.logit_unit(f"I(k == {D.k.mode()[0]}) ~ 1 + (1 | g)", D).converged


def test_a_ridge_mends_separation():
    data = D.assign(k=D.k.mask(D.g == 0, 0), first=D.g == 0)
    with pytest.raises(sae.InputError, match="'first' separate.*penalty='ridge'"):
        sae.logit_area("k ~ x + first", data, "n")
    assert sae.logit_area("k ~ x + first", data, "n", penalty="ridge").converged
    assert sae.logit_area("k ~ x", data, "n").converged
