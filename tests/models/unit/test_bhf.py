import pickle

import numpy as np
import pandas as pd
import pytest
from dense_units import UnitModel
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from support import assert_matches_record, simulated_population

import saereg as sae

INTERCEPT = "y ~ x1 + x2 + z + (1 | area)"
SLOPE = "y ~ x1 + x2 + z + (1 + x1 | area)"


def theta_of(fit):
    g = fit.cov_re.to_numpy()
    if len(g) == 1:
        return dict(fit.variance)
    return {"g00": g[0, 0], "g01": g[0, 1], "g11": g[1, 1], "sigma2_e": fit.variance["sigma2_e"]}


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_agrees_with_sae(units, units_means, recorded, method):
    fit = sae.bhf(INTERCEPT, units, pop_means=units_means, pop_size="N", method=method)
    assert_matches_record(fit, recorded(f"bhf_{method}"), 1e-4)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_random_slopes_agree_with_lme4(units, recorded, method):
    fit, record = sae.bhf(SLOPE, units, method=method), recorded(f"slope_{method}")
    assert_matches_record(fit, record, 1e-4)
    assert_allclose(fit.cov_re, record["cov_re"], rtol=1e-4)
    assert_allclose(fit.llf, record["llf"], rtol=1e-8)


def test_iowa_corn():
    corn, counties = sae.datasets.load_corn(), sae.datasets.load_corn_means()
    formula = "corn_hectares ~ corn_pixels + soy_pixels + (1 | county)"
    fit = sae.bhf(formula, corn, pop_means=counties, pop_size="n_segments")
    assert_allclose(fit.params, [17.96398, 0.366335, -0.030364], rtol=1e-4)
    assert_allclose(fit.variance, [63.3149, 297.7128], rtol=1e-4)
    assert_allclose(fit.estimates().estimate[:3], [122.5825, 123.5274, 113.0343], rtol=1e-6)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(("formula", "slopes"), [(INTERCEPT, ()), (SLOPE, ("x1",))])
def test_matches_the_dense_model(units, units_means, formula, slopes, method):
    fit = sae.bhf(formula, units, pop_means=units_means, pop_size="N", method=method)
    model, theta, restricted = (
        UnitModel(units, units_means, slopes),
        theta_of(fit),
        method == "reml",
    )
    assert_allclose(fit.llf, model.log_likelihood(theta, restricted), rtol=1e-11)
    table = fit.estimates()
    assert_allclose(table.estimate, model.area_means(theta), rtol=1e-10)
    assert_allclose(table.mse, model.prasad_rao(theta, restricted), rtol=1e-7)
    assert_allclose(fit.fittedvalues, model.eblup(theta), rtol=1e-10)
    assert_allclose(fit.predict(newdata=units).eblup, fit.fittedvalues, rtol=1e-10)
    assert_allclose(fit.weights() @ units.y, table.estimate, rtol=1e-10)
    assert_allclose(fit.weights("linear") @ units.y, fit.predict("linear").linear, rtol=1e-10)
    assert table.sampled.sum() == 30


def test_without_sizes_there_is_no_finite_population_correction(units, units_means):
    frame = sae.bhf(INTERCEPT, units, pop_means=units_means).predict(["eblup", "linear"])
    assert_allclose(frame.eblup, frame.linear + frame.re)


@pytest.mark.parametrize("formula", [INTERCEPT, SLOPE])
@pytest.mark.slow
def test_bootstrap_is_near_the_analytic_mse(units, units_means, formula):
    fit = pickle.loads(pickle.dumps(sae.bhf(formula, units, pop_means=units_means, pop_size="N")))
    frame = fit.mse(["analytic", "boot"], B=300, rng=0)
    assert (frame.boot / frame.analytic).mean() == pytest.approx(0.98, abs=0.05)
    assert_allclose(fit.bootstrap(200, rng=0).sigma2_e.mean(), fit.variance["sigma2_e"], rtol=0.03)


@pytest.mark.slow
def test_analytic_mse_matches_the_simulated_error():
    squared, estimated = [], []
    for seed in range(150):
        sample, means = simulated_population(seed, size=20)
        table = sae.bhf("y ~ x + (1 | area)", sample, pop_means=means, pop_size="N").estimates()
        squared.append(((table.estimate - means.y) ** 2).mean())
        estimated.append(table.mse.mean())
    assert np.mean(estimated) / np.mean(squared) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("model", [sae.bhf, sae.rbhf])
def test_zero_area_variance_gives_least_squares(units, units_means, model):
    noise = pd.Series(np.random.default_rng(0).uniform(-1, 1, len(units)))
    units["y"] = 1 + 2 * units.x1 + noise - noise.groupby(units.area).transform("mean")
    options = {"k": 3} if model is sae.rbhf else {}
    with pytest.warns(sae.BoundaryWarning, match="sigma2_u"):
        fit = model("y ~ x1 + (1 | area)", units, pop_means=units_means, pop_size="N", **options)
    assert fit.variance["sigma2_u"] == 0
    assert_allclose(fit.params, np.polyfit(units.x1, units.y, 1)[::-1], rtol=1e-9)
    assert (fit.estimates().mse > 0).all()


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.parametrize(("intercepts", "slopes"), [(0, 0), (2, 0), (0, 1), (2, -0.5)])
def test_a_singular_slope_covariance_is_the_dense_maximum(units, units_means, intercepts, slopes):
    units = units[units.area < "A016"].copy()
    rng = np.random.default_rng(1)
    shared = pd.Series(rng.normal(size=32), units_means.area)[units.area].to_numpy()
    noise = rng.normal(size=len(units))
    model = UnitModel(units, units_means, ["x1"])
    noise -= 0.6 * model.z @ np.linalg.lstsq(model.z, noise)[0]
    model.y = units["y"] = (units.x1 + shared * (intercepts + slopes * units.x1) + noise).to_numpy()
    fit = sae.bhf(SLOPE, units, pop_means=units_means, pop_size="N")

    def depth(v):
        theta = {
            "g00": v[0] ** 2,
            "g01": v[0] * v[1],
            "g11": v[1] ** 2 + v[2] ** 2,
            "sigma2_e": v[3] ** 2,
        }
        return -model.log_likelihood(theta, True)

    best = optimize.minimize(depth, [1, 0.1, 0.5, 1])
    assert fit.converged
    assert "singular" in str(fit.summary())
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(fit.params, model.gls(theta_of(fit))[0], rtol=1e-8)
    assert (fit.estimates().mse > 0).all()


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.parametrize(("model", "random"), [(sae.bhf, "1"), (sae.bhf, "1 + x"), (sae.rbhf, "1")])
@given(
    seed=st.integers(0, 10_000),
    scale=st.sampled_from([1e-7, -1e9]),
    unit=st.sampled_from([1e-8, 1e9]),
)
@pytest.mark.slow
def test_row_order_and_units_do_not_matter(model, random, seed, scale, unit):
    sample, means = simulated_population(seed, n_areas=15, spread=10)

    def estimates(sample, means):
        return model(
            f"y ~ x + ({random} | area)", sample, pop_means=means, pop_size="N"
        ).estimates()

    before = estimates(sample, means)
    changed = [
        frame.assign(y=scale * (frame.y + 1e4), x=unit * (frame.x + 2000))
        for frame in (sample, means)
    ]
    after = estimates(changed[0].sample(frac=1, random_state=seed), changed[1])
    assert_allclose(after.estimate / scale - 1e4, before.estimate, rtol=1e-6)
    assert_allclose(after.mse / scale**2, before.mse, rtol=1e-5)


def test_new_units_get_their_area_effect(units):
    fit = sae.bhf(SLOPE, units)
    new = pd.DataFrame({"area": ["a001", "elsewhere"], "x1": 2.0, "x2": 1, "z": 0.0})
    synthetic = fit.params @ [1, 2, 1, 0]
    effect = fit.random_effects.loc["A001"] @ [1, 2]
    assert_allclose(fit.predict(newdata=new).eblup, [synthetic + effect, synthetic])
    with pytest.raises(sae.InputError, match="pop_means= or census="):
        fit.estimates()
    assert len(fit.plot().axes) == 3
    assert "Covariance of the random effects" in str(fit.summary())
