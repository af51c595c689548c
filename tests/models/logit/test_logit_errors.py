"""The logit models' errors, against a full grid over the parameters and against quadrature."""

import itertools

import numpy as np
import pandas as pd
import pytest
from dense_integrated import midpoints, variances_between
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.special import expit

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.DataWarning")
NODES = np.linspace(-5, 5, 41)[:, None]
WEIGHTS = special.softmax(-(NODES**2) / 2)


def ratios_to_a_full_grid(effect, gap):
    """Of the areas' MSEs, and of their mean's.

    In each area 10 sampled units have one value of x, and 500 others have x + gap.
    """
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    y = rng.binomial(10, expit(-1 + effect * x + rng.normal(0, 0.6, 30)))
    sample = pd.DataFrame({"area": range(30), "x": x, "y": y, "n": 10})
    census = pd.concat([sample, sample.assign(x=x + gap, n=500)]).drop(columns="y")
    fit = sae.logit_unit("y ~ x + (1 | area)", sample, trials="n", census=census, census_count="n")

    mode = expit(fit.params.iloc[0] + fit.params.x * x + fit.random_effects.to_numpy().ravel())
    variances = variances_between(np.median(1 / (10 * mode * (1 - mode))), 0, 5, 20)
    steps = np.array(list(itertools.product(midpoints(-6, 6, 13), repeat=2)))
    intercept, slope = (fit.params.to_numpy() + steps * fit.bse.to_numpy()).T[..., None, None]
    # The axes are sigma2_u, β, an area's effect, and the areas.
    logits = intercept + slope * x + np.sqrt(variances)[:, None, None, None] * NODES
    shares = WEIGHTS * np.exp(y * logits - 10 * np.logaddexp(0, logits))
    own, p = shares.sum(axis=2), expit(logits + slope * gap)
    weights, values = special.softmax(np.log(own).sum(axis=2)), (y + 500 * p) / 510
    means = (shares * values).sum(axis=2) / own
    spreads = (shares * (values**2 + 500 * p * (1 - p) / 510**2)).sum(axis=2) / own - means**2

    table, whole = fit.estimates(), fit.aggregate()
    squares = spreads + (means - table.estimate.to_numpy()) ** 2
    of_areas = table.mse / np.tensordot(weights, squares)
    squares = spreads.mean(axis=2) / 30 + (means.mean(axis=2) - whole.estimate.item()) ** 2
    return of_areas, whole.mse / np.tensordot(weights, squares)


@pytest.mark.parametrize("gap", [0.0, 2.0])
@pytest.mark.slow
def test_units_whose_covariate_lies_apart_from_the_samples(gap):
    for ratios in ratios_to_a_full_grid(0.7, gap):
        assert_allclose(ratios, 1, rtol=0.05)


def test_a_steep_slope_towards_rare_cases_is_right_on_average():
    """β is far from normal here, which costs single areas up to 15%."""
    assert_allclose(ratios_to_a_full_grid(1.5, -1.0)[0].mean(), 1, rtol=0.05)


def test_the_bootstrap_of_many_areas_has_the_error_at_known_parameters():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"n": np.tile([0, 10], 300)})
    data["y"] = rng.binomial(data.n, expit(rng.normal(size=600)))
    fit = sae.logit_area("y ~ 1", data, "n")
    p, expected = expit(fit.params.item() + fit.variance.item() ** 0.5 * NODES), []
    for trials in (0, 10):
        joint = WEIGHTS * stats.binom.pmf(np.arange(trials + 1), trials, p)
        best = (joint * p).sum(axis=0) / joint.sum(axis=0)
        expected.append((joint * (p - best) ** 2).sum())
    # Four standard errors of the mean of 3,000 squares.
    assert_allclose(
        fit.estimates(type="boot", B=10, rng=0).groupby("sampled").mse.mean(), expected, rtol=0.11
    )
