import numpy as np
import pytest
from dense import area_model
from numpy.testing import assert_allclose
from support import assert_matches_record, outside, simulated_areas

import saereg as sae


@pytest.mark.parametrize(("name", "k"), [("rfh", 1.345), ("rfh_k2", 2)])
def test_agrees_with_saerobust(areas, recorded, name, k):
    assert_matches_record(sae.rfh("y ~ x1 + x2", areas, "var", k=k), recorded(name), 1e-5)


def test_milk_agrees_with_saerobust():
    fit = sae.rfh("direct ~ factor(major_area)", sae.datasets.load_milk(), "var")
    assert_allclose(fit.params, [1.005196, 0.176107, 0.187133, -0.277770], rtol=1e-5)
    assert_allclose(fit.variance, 0.00796348, rtol=1e-5)
    first = fit.estimates(type="pseudo").head(3)
    assert_allclose(first.estimate, [1.026828, 1.043897, 1.058708], rtol=1e-5)
    assert_allclose(first.mse, [0.00806774, 0.00419921, 0.00439900], rtol=1e-5)


def test_grapes_agree_with_warnholz_and_saerobust():
    fit = sae.rfh("grapehect ~ area + workdays", outside("grapes"), "var")
    assert_allclose(fit.params, [-6.335475, -0.0106947, 0.5266015], rtol=1e-5)
    assert_allclose(fit.variance, 91.02860, rtol=1e-5)
    columns = ["reblup", "reblupbc", "pseudo"]
    assert_allclose(fit.mse()[columns], outside("grapes_expected")[columns], rtol=1e-5)
    assert_allclose(fit.update(k=10000).params, [-5.75112, -0.01049, 0.52206], atol=1e-5)


@pytest.mark.parametrize("k", [0.7, 1.0, 1.345, 3.0])
def test_satisfies_the_dense_equations(areas, k):
    areas.loc[[5, 40], "y"] = np.nan
    fit, model = sae.rfh("y ~ x1 + x2", areas, "var", k=k), area_model(areas)
    solution = (fit.params.to_numpy(), dict(fit.variance), fit.random_effects.to_numpy(), k)
    assert_allclose(list(model.robust_equations(*solution[:2], k).values()), 0, atol=1e-6)
    assert_allclose(model.effect_equations(*solution), 0, atol=1e-10)
    weights, mse = model.pseudolinear(*solution)
    assert_allclose(fit.weights(), weights, atol=1e-10)
    assert_allclose(fit.mse()["pseudo"], mse, rtol=1e-9)
    assert_allclose(fit.weights() @ areas.y.dropna(), fit.predict()["reblup"], rtol=1e-10)
    assert fit.score().abs().max() < 1e-7


def test_a_tiny_k_ends_at_zero_where_the_equation_points_outwards(areas):
    areas.loc[[5, 40], "y"] = np.nan
    fit = sae.rfh("y ~ x1 + x2", areas, "var", k=0.3)
    assert "sigma2_u is estimated as zero" in str(fit.summary())
    *coefficients, variance = (
        area_model(areas).robust_equations(fit.params, {"sigma2_u": 0}, 0.3).values()
    )
    assert_allclose(coefficients, 0, atol=1e-6)
    assert variance < 0


def test_infinite_k_is_maximum_likelihood(areas):
    robust = sae.rfh("y ~ x1 + x2", areas, "var", k=np.inf)
    classical = sae.fh("y ~ x1 + x2", areas, "var", method="ml")
    for member in ("params", "bse", "variance", "fittedvalues"):
        assert_allclose(getattr(robust, member), getattr(classical, member), rtol=1e-8)


@pytest.mark.parametrize("c", [0, 0.5, 1, 2])
def test_bias_correction_stays_within_c_standard_errors(areas, c):
    frame = sae.rfh("y ~ x1 + x2", areas, "var").mse(c=c)
    reach = c * np.sqrt(areas["var"])
    assert_allclose(frame.reblupbc, frame.reblup.clip(areas.y - reach, areas.y + reach))
    clipped = (frame.reblup - areas.y).abs() > reach
    assert clipped.any()
    assert_allclose(frame.pseudobc, np.where(clipped, areas["var"] * (1 + c**2), frame.pseudo))


@pytest.mark.slow
def test_standard_errors_match_the_simulated_spread():
    data = simulated_areas(0, n=200)
    fit = sae.rfh("y ~ x1 + x2", data, "var", k=0.8)
    # The Monte Carlo error of each ratio is 0.018; least squares' errors would be 7% too small.
    ratios = fit.bootstrap(1500, rng=1)[fit.params.index].std() / fit.bse
    assert_allclose(ratios, 1, atol=0.05)


@pytest.mark.parametrize("size", [1e3, 1e8, 1e14])
def test_how_far_out_an_outlier_lies_does_not_matter(areas, size):
    near = sae.rfh("y ~ x1 + x2", areas.assign(y=areas.y + 100 * (areas.index < 4)), "var")
    far = sae.rfh("y ~ x1 + x2", areas.assign(y=areas.y + size * (areas.index < 4)), "var")
    assert_allclose(far.params, near.params, rtol=1e-7)
    assert_allclose(far.variance, near.variance, rtol=1e-7)


@pytest.mark.parametrize(
    "start", [1e-6, 1e9, {"sigma2_u": 1}, {"Intercept": -1e4, "x1": 50, "x2": 0, "sigma2_u": 1}]
)
def test_any_start_reaches_the_same_root(areas, recorded, start):
    assert_matches_record(sae.rfh("y ~ x1 + x2", areas, "var", start=start), recorded("rfh"), 1e-5)


def test_zero_variance_gives_right_coefficients_and_a_warning(areas):
    areas["y"] = 3 + 2 * areas.x1 + 0.1 * np.sin(np.arange(60))
    with pytest.warns(sae.BoundaryWarning):
        fit = sae.rfh("y ~ x1 + x2", areas, "var")
    assert fit.converged
    assert fit.variance["sigma2_u"] == 0
    assert_allclose(fit.params, area_model(areas).gls({"sigma2_u": 0})[0], rtol=1e-9)
    assert (fit.estimates().mse > 0).all()


def test_stopping_early_is_reported(areas):
    with pytest.warns(sae.ConvergenceWarning, match="do not hold"):
        fit = sae.rfh("y ~ x1 + x2", areas, "var", max_iter=2)
    assert not fit.converged
    assert "NO, stopped" in str(fit.summary())
