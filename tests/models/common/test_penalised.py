"""The penalised estimators against their definition."""

import numpy as np
import pandas as pd
import pytest
from dense import area_model
from dense_units import UnitModel
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn import linear_model
from support import assert_matches_record, row_standardised, with_noise

import saereg as sae
from saereg.solvers.penalty.elastic_net import PenaltyRates, elastic_net

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
PENALTIES = [sae.Lasso(4), sae.Ridge(10), sae.ElasticNet(6, 0.4)]
NOISE = [f"noise{i}" for i in range(5)]
TERMS = " + ".join(["x1", "x2", *NOISE])


def assert_kkt(fit, model, theta, lam, alpha, weights=1.0, scales=None):
    """On the standardised scale, with the dense V."""
    x, y = model.x[model.seen], model.y[model.seen]
    scales = x[:, 1:].std(axis=0) / y.std() if scales is None else scales
    gradient = x.T @ np.linalg.solve(model.v(theta), y - x @ fit.params)
    beta, rate = fit.params.to_numpy()[1:] * scales, lam * weights * np.ones(len(scales))
    pull = gradient[1:] / scales - 2 * rate * (1 - alpha) * beta
    assert abs(gradient[0]) * y.std() < 1e-6
    assert_allclose(pull[beta != 0], (rate * alpha * np.sign(beta))[beta != 0], atol=1e-6)
    assert (np.abs(pull) <= rate * alpha + 1e-6)[beta == 0].all()
    assert fit.converged


def assert_variance_equations(fit, model, theta, adjusted=False):
    residuals = (model.y - model.x @ fit.params)[model.seen]

    def height(values):
        v = model.v(values)
        deviance = np.linalg.slogdet(v)[1] + residuals @ np.linalg.solve(v, residuals)
        return -deviance / 2 + (np.log(values["sigma2_u"]) if adjusted else 0)

    assert_allclose([model.slope(height, theta, name) for name in theta], 0, atol=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("method", [None, "ml"])
@pytest.mark.parametrize("spatial", [False, True])
def test_fh_satisfies_kkt_and_the_variance_equations(
    areas, areas_neighbours, penalty, method, spatial
):
    data = with_noise(areas, 5).assign(y=areas.y.mask(areas.index == 4))
    correlation = sae.cor_sar1(areas_neighbours) if spatial else None
    fit = sae.fh(
        f"y ~ {TERMS}",
        data,
        "var",
        area="area",
        penalty=penalty,
        method=method,
        correlation=correlation,
    )
    w = row_standardised(areas_neighbours, pd.Index(areas.area)) if spatial else None
    model, theta = area_model(data, ["x1", "x2", *NOISE], w=w), dict(fit.variance)
    assert_kkt(fit, model, theta, penalty.lam, penalty.alpha)
    assert_variance_equations(fit, model, theta, adjusted=method is None)
    assert list(fit.mse(B=3))[-1] == ("boot" if spatial else "jackknife")


def test_a_panel_takes_a_tuned_penalty(panel):
    data = with_noise(panel, 5)
    options = {"area": "area", "time": "year", "correlation": sae.cor_ar1()}
    fit = sae.fh("y ~ .", data, "var", penalty=sae.Lasso(grid=8), **options)
    structure = {"area": np.arange(144) // 6, "period": data.year.to_numpy()}
    assert_kkt(fit, area_model(data, ["x", *NOISE], **structure), dict(fit.variance), fit.lam, 1)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("slopes", [(), ("x1",)])
def test_bhf_satisfies_kkt_and_the_variance_equations(units, units_means, penalty, slopes):
    data, means = with_noise(units, 5), with_noise(units_means, 5)
    formula = f"y ~ {TERMS} + ({' + '.join(['1', *slopes])} | area)"
    fit = sae.bhf(formula, data, pop_means=means, pop_size="N", penalty=penalty)
    model, g = UnitModel(data, means, slopes, ["x1", "x2", *NOISE]), fit.cov_re.to_numpy()
    theta = {"g00": g[0, 0], "g01": g[0, 1], "g11": g[1, 1]} if slopes else {"sigma2_u": g[0, 0]}
    theta["sigma2_e"] = fit.variance["sigma2_e"]
    assert_kkt(fit, model, theta, penalty.lam, penalty.alpha)
    assert_variance_equations(fit, model, theta)
    assert_allclose(fit.predict().eblup, model.area_means(theta, fit.params), rtol=1e-10)


def test_each_level_has_its_own_penalty(units, units_means):
    area_data = with_noise(units_means[["area", "z"]], 5)
    fit = sae.multilevel(
        f"y ~ z + {TERMS} + (1 | area)",
        units.drop(columns="z"),
        area_data,
        pop_means=units_means.drop(columns="z"),
        pop_size="N",
        unit_penalty=sae.Ridge(30),
        area_penalty=sae.Lasso(8),
    )
    joined = [frame.drop(columns="z").merge(area_data) for frame in (units, units_means)]
    model, is_area = (
        UnitModel(*joined, (), ["z", "x1", "x2", *NOISE]),
        np.array([1, 0, 0, 1, 1, 1, 1, 1]),
    )
    assert_kkt(fit, model, dict(fit.variance), np.where(is_area, 8, 30), is_area)
    assert_allclose(fit.predict().eblup, model.area_means(dict(fit.variance), fit.params))
    assert list(fit.mse(B=3))[-1] == "boot"


def test_weights_unpenalised_terms_and_raw_units(areas):
    data = with_noise(areas, 5)
    penalty = sae.Lasso(1.5, standardize=False, unpenalized="noise0", weights={"x1": 3})
    fit = sae.fh(f"y ~ {TERMS}", data, "var", penalty=penalty)
    weights, model = np.array([3, 1, 0, 1, 1, 1, 1]), area_model(data, ["x1", "x2", *NOISE])
    assert_kkt(fit, model, dict(fit.variance), 1.5, 1, weights, np.ones(7))


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_agrees_with_scikit_learn_at_the_fitted_variances(areas, penalty):
    data = with_noise(areas, 5)
    fit = sae.fh(f"y ~ {TERMS}", data, "var", penalty=penalty)
    x, spread = data[["x1", "x2", *NOISE]], data.y.std(ddof=0)
    weights = spread**2 / (fit.variance["sigma2_u"] + data["var"])
    l1, l2 = penalty.lam * penalty.alpha, 2 * penalty.lam * (1 - penalty.alpha)
    peer = (
        linear_model.Ridge(l2)
        if l1 == 0
        else linear_model.ElasticNet((l1 + l2) / weights.sum(), l1_ratio=l1 / (l1 + l2), tol=1e-14)
    )
    peer.fit(x / x.std(ddof=0), data.y / spread, sample_weight=weights)
    assert_allclose(fit.params[1:], peer.coef_ * spread / x.std(ddof=0), atol=1e-8)


@pytest.mark.parametrize("kind", [sae.Lasso, sae.Ridge, sae.ElasticNet])
def test_zero_strength_is_the_plain_fit(areas, units, kind):
    noisy = {"x_var": {"x1_noisy": "x1_var"}, "method": "ml"}
    for plain in (
        sae.fh("y ~ x1 + x2", areas, "var", method="adjusted_ml"),
        sae.fh("y ~ x1_noisy + x2", areas, "var", **noisy),
        sae.bhf("y ~ x1 + z + (1 + x1 | area)", units, method="ml"),
    ):
        penalised = plain.update(penalty=kind(0))
        assert_allclose(penalised.params, plain.params, rtol=1e-7)
        assert_allclose(penalised.variance, plain.variance, rtol=1e-6)


@given(
    seed=st.integers(0, 10_000),
    rows=st.integers(5, 40),
    alpha=st.sampled_from([0, 0.5, 1]),
    lam=st.floats(1e-3, 10),
)
def test_the_solver_with_more_columns_than_rows_and_duplicates(seed, rows, alpha, lam):
    rng = np.random.default_rng(seed)
    x = 5 * rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 60))
    x[:, 1], x[:, 2] = x[:, 0], 0
    y = x[:, 0] + rng.normal(size=rows)
    rates = PenaltyRates(np.full(60, lam * alpha), np.full(60, lam * (1 - alpha)))
    beta = elastic_net(x.T @ x, x.T @ y, rates, rng.normal(size=60) * (seed % 2))
    pull = x.T @ (y - x @ beta) - 2 * rates.l2 * beta
    assert_allclose(pull[beta != 0], lam * alpha * np.sign(beta[beta != 0]), atol=1e-7)
    assert (np.abs(pull) <= lam * alpha + 1e-7).all()


def test_the_lower_of_two_minima_is_found():
    # The covariate explains nearly everything, so the empty model is a minimum too at this λ.
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x1": rng.normal(size=50), "var": 0.001})
    data["y"] = data.x1 + rng.normal(0, 0.1, 50)
    assert sae.fh("y ~ x1", data, "var", penalty=sae.Lasso(70)).selected == ["x1"]
    assert sae.fh("y ~ x1", data, "var", penalty=sae.Lasso(200)).selected == []


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.slow
def test_the_fit_minimises_the_worst_case_over_its_uncertainty_set(areas, penalty):
    data = with_noise(areas, 2)
    fit = sae.fh("y ~ x1 + x2 + noise0 + noise1", data, "var", penalty=penalty)
    x, spread = data[fit.params.index[1:]].to_numpy(), data.y.std(ddof=0)
    whiten = spread / np.sqrt(fit.variance["sigma2_u"] + data["var"].to_numpy())
    design = whiten[:, None] * np.column_stack([np.ones(60), (x - x.mean(axis=0)) / x.std(axis=0)])
    y = whiten * data.y.to_numpy() / spread

    def worst_loss(beta):
        # Errors with columns of norm at most l1, plus errors of spectral norm at most l2.
        residuals, slopes = y - design @ beta, beta[1:]
        direction = fit.radii.l1 * np.sign(slopes) + fit.radii.l2 * slopes / np.linalg.norm(slopes)
        errors = -np.outer(residuals / np.linalg.norm(residuals), direction)
        return np.linalg.norm(residuals - errors @ slopes)

    ours = (
        np.append(
            fit.params.iloc[0] + x.mean(axis=0) @ fit.params[1:], fit.params[1:] * x.std(axis=0)
        )
        / spread
    )
    best = optimize.minimize(worst_loss, ours + 0.05, method="Powell", tol=1e-12)
    assert worst_loss(ours) <= best.fun + 1e-10
    assert_allclose(best.x, ours, atol=1e-4)
    rng = np.random.default_rng(0)
    for first, second in rng.normal(size=(50, 2, 60, 4)):
        errors = fit.radii.l1 * first / np.linalg.norm(
            first, axis=0
        ) + fit.radii.l2 * second / np.linalg.norm(second, 2)
        assert np.linalg.norm(y - design @ ours - errors @ ours[1:]) <= worst_loss(ours)


def test_ybarra_lohr_agrees_with_saeme(areas, recorded):
    fit = sae.fh("y ~ x1_noisy + x2", areas, "var", x_var={"x1_noisy": "x1_var"})
    assert_matches_record(fit, recorded("fh_ybarra_lohr"), 1e-4)
    frame = fit.mse(["jackknife", "boot"], B=300, rng=0)
    assert (frame.boot / frame.jackknife).mean() == pytest.approx(1, abs=0.08)


def test_ybarra_lohr_removes_the_attenuation_and_has_honest_standard_errors():
    slopes = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.normal(0, 2, 200)
        data = {
            "y": 2 * x + rng.normal(0, 2, 200),
            "x": x + rng.normal(size=200),
            "one": np.ones(200),
        }
        fit = sae.fh("y ~ x", data, "one", x_var={"x": "one"})
        slopes.append((fit.params["x"], fit.bse["x"]))
    estimates, errors = np.transpose(slopes)
    assert estimates.mean() == pytest.approx(2, abs=0.04)
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.2)


def test_the_corrected_lasso_satisfies_kkt_on_the_corrected_gram_matrix(areas):
    data = with_noise(areas, 5)
    columns = ["x1_noisy", "x2", *NOISE]
    fit = sae.fh(
        f"y ~ {' + '.join(columns)}", data, "var", x_var={"x1_noisy": "x1_var"}, penalty="lasso"
    )
    model = area_model(data, columns)
    weights = 1 / (
        fit.variance["sigma2_u"] + data["var"] + fit.params["x1_noisy"] ** 2 * data.x1_var
    )
    gradient = model.x.T @ (weights * (data.y - model.x @ fit.params))
    gradient[1] += weights @ data.x1_var * fit.params["x1_noisy"]
    pull, kept = gradient[1:] * data.y.std() / data[columns].std(), fit.params[1:] != 0
    assert_allclose(pull[kept], fit.lam * np.sign(fit.params[1:][kept]), atol=1e-6)
    assert (pull.abs() <= fit.lam + 1e-6).all()
    assert (fit.estimates().mse > 0).all()


def test_bad_x_var(areas):
    for formula, x_var, message in [
        ("y ~ x2", {"x1": "x1_var"}, "not a covariate"),
        ("y ~ x1 * x2", {"x1": "x1_var"}, "plain numeric term"),
        ("y ~ x1", "x1_var", "must map"),
        ("y ~ x2", {"x2": "var"}, "as large as the variation of 'x2'"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            sae.fh(formula, areas, "var", x_var=x_var)


def test_impossible_error_variances_under_a_penalty_get_a_warning(areas):
    data = areas.assign(x1_var=1.2 * areas.x1.var())
    with pytest.warns(sae.BoundaryWarning, match="exceed the variation"):
        sae.fh("y ~ x1", data, "var", x_var={"x1": "x1_var"}, penalty=sae.Ridge(5))


def test_x_var_with_one_very_precise_area(areas):
    data = areas.assign(y=areas.x1, x1_var=0.0, var=areas["var"].mask(areas.index == 0, 1e-9))
    assert_allclose(sae.fh("y ~ x1", data, "var", x_var={"x1": "x1_var"}).params, [0, 1], atol=1e-5)


def test_a_penalty_cannot_name_a_term_of_the_other_level(units):
    with pytest.raises(sae.InputError, match="'z', which is not at the unit level"):
        sae.multilevel("y ~ x1 + z + (1 | area)", units, unit_penalty=sae.Lasso(1, unpenalized="z"))
