"""Results depend neither on the order of the rows nor on any unit or origin."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import simulated_areas

import saereg as sae

METHODS = ["reml", "ml", "fh", "pr", "adjusted_ml", "adjusted_reml"]
MODELS = {"rfh": sae.rfh} | {method: partial(sae.fh, method=method) for method in METHODS}


def estimates(model, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.BoundaryWarning)
        return MODELS[model]("y ~ x1 + x2", data, "var", area="area").estimates().sort_index()


@pytest.mark.parametrize("model", MODELS)
@given(
    seed=st.integers(0, 10_000),
    sigma2=st.sampled_from([0, 0.3, 4, 1000]),
    scale=st.sampled_from([1e-7, -1, 1e9]),
    shift=st.sampled_from([0, 1e6]),
    unit=st.sampled_from([1e-8, 1, 1e12]),
)
@pytest.mark.slow
def test_shuffling_shifting_and_rescaling(model, seed, sigma2, scale, shift, unit):
    data = simulated_areas(seed, sigma2=sigma2, outliers=seed % 3)
    other = data.assign(
        y=scale * (data.y + shift), var=scale**2 * data["var"], x1=unit * data.x1, x2=data.x2 + 2020
    ).sample(frac=1, random_state=seed)
    before, after = estimates(model, data), estimates(model, other)
    assert_allclose(after.estimate / scale - shift, before.estimate, rtol=1e-7)
    assert_allclose(after.mse / scale**2, before.mse, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@given(seed=st.integers(0, 10_000))
@pytest.mark.slow
def test_variances_over_eight_orders_of_magnitude(model, seed):
    rng = np.random.default_rng(seed)
    data = simulated_areas(seed).assign(var=10 ** rng.uniform(-4, 4, 40))
    data["y"] = data.truth + rng.normal(0, np.sqrt(data["var"]))
    before = estimates(model, data)
    after = estimates(model, data.assign(y=data.y * 1e-6, var=data["var"] * 1e-12))
    assert (before.mse > 0).all()
    assert_allclose(after.estimate * 1e6, before.estimate, rtol=1e-7)
