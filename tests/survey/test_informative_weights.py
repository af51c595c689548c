"""Pooled variances against repeated samples whose chances of selection go with the outcome."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saereg as sae
from saereg.survey.pooled import informative_factors

pytestmark = pytest.mark.filterwarnings("ignore::saereg.DataWarning")


@pytest.mark.parametrize("tilt", [0.4, 0.0, -0.3])
@pytest.mark.slow
def test_pooled_variances_are_those_of_repeated_samples(tilt):
    """Kish's formula alone is too large where high values are oversampled, and else too small."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(40, 3000))
    values = np.exp(0.6 * z) + rng.normal(size=(40, 1))
    sizes = np.exp(tilt * z + rng.normal(0, 0.2, z.shape))
    chances = 60 * sizes / sizes.sum(axis=1, keepdims=True)
    tables = []
    for _ in range(100):
        taken = rng.random(z.shape) < chances
        data = pd.DataFrame({"area": taken.nonzero()[0], "y": values[taken]})
        data["w"] = 1 / chances[taken]
        tables.append(sae.direct("y", sae.Survey(data, weights="w"), "area", variance="pooled"))
    found = pd.concat(tables)
    actual = found.direct.groupby(level=0).var().mean()
    assert found.sampling_var.mean() == pytest.approx(actual, rel=0.12)
    assert found.n_eff.mean() == pytest.approx(values.var(axis=1).mean() / actual, rel=0.15)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_unrelated_weights_leave_the_factor_near_one(correlation):
    rng = np.random.default_rng(1)
    areas, cells, factors = np.arange(1200) // 12, np.arange(1200) // 6, []
    for _ in range(100):
        y = correlation**0.5 * rng.normal(size=200)[cells]
        y += (1 - correlation) ** 0.5 * rng.normal(size=1200)
        weights = rng.lognormal(0, 0.6, 200)[cells]
        factors.append(informative_factors(y, weights, areas, cells, correlation)[0])
    assert np.mean(factors) == pytest.approx(1, abs=0.01)
    assert np.std(factors) < 0.03


def test_a_rare_outcome_in_a_small_survey_adds_little_noise():
    rng, areas = np.random.default_rng(2), np.arange(60) // 6
    factors = [
        informative_factors(1.0 * (rng.random(60) < 0.05), rng.lognormal(0, 0.5, 60), areas)[0]
        for _ in range(300)
    ]
    assert np.mean(factors) == pytest.approx(1, abs=0.04)
    assert np.std(factors) < 0.1


def test_areas_with_equal_weights_or_missing_values_take_no_part():
    rng, areas = np.random.default_rng(3), np.arange(2001) // 20
    y = rng.lognormal(size=2001)
    weights = np.where(areas < 50, y**-0.5, 0.1 * areas)
    y[49 * 20] = np.nan
    factors = informative_factors(y, weights, areas)
    assert (factors[49:] == 1).all()
    assert factors[0] < 0.7
    assert_allclose(factors[:49], informative_factors(y[:980], weights[:980], areas[:980]))
