"""Choosing λ, and what a penalised fit reports."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import simulated_areas, simulated_population, with_noise

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")


def noisy_areas(seed, n_noise=8):
    return with_noise(simulated_areas(seed, n=50, sigma2=1), n_noise, seed)


def fit_areas(data, penalty, area="area"):
    return sae.fh(
        "y ~ . - truth - area" if area is None else "y ~ . - truth",
        data,
        "var",
        area=area,
        penalty=penalty,
    )


@pytest.fixture(scope="module")
def two_levels():
    sample, means = simulated_population(0)
    area_data = with_noise(means[["area"]], 6).rename(
        columns=lambda name: name.replace("noise", "w")
    )
    sample = with_noise(sample, 4).assign(y=sample.y + 2 * area_data.w0[sample.area].to_numpy())
    means = means.drop(columns="y").assign(**{f"noise{i}": 0.0 for i in range(4)})
    return sample, area_data, means


def fit_levels(sample, area_data, means, unit="lasso", area="ridge"):
    population = {"pop_means": means, "pop_size": "N"}
    return sae.multilevel(
        "y ~ . + (1 | area)", sample, area_data, unit_penalty=unit, area_penalty=area, **population
    )


@pytest.mark.parametrize("kind", [sae.Lasso, sae.Ridge, sae.ElasticNet])
@pytest.mark.parametrize("tune", ["cv", "bic", "insample"])
@pytest.mark.parametrize("area", ["area", None])
@pytest.mark.slow
def test_tuned_results_do_not_depend_on_row_order_or_units(kind, tune, area):
    data = noisy_areas(1)
    other = data.assign(
        y=-1e6 * (data.y + 500),
        var=1e12 * data["var"],
        x1=1e-7 * data.x1,
        noise0=data.noise0 + 2000,
    )
    order = np.random.default_rng(0).permutation(50)
    before = fit_areas(data, kind(tune=tune), area)
    after = fit_areas(other.iloc[order].reset_index(drop=True), kind(tune=tune), area)
    assert after.lam == pytest.approx(before.lam, rel=1e-8)
    assert_allclose(
        after.estimates().estimate / -1e6 - 500, before.estimates().estimate.iloc[order], rtol=1e-7
    )
    assert_allclose(after.estimates().mse / 1e12, before.estimates().mse.iloc[order], rtol=1e-6)
    assert_allclose(before.update(penalty=kind(before.lam)).params, before.params, atol=1e-7)


@pytest.mark.slow
def test_joint_tuning_does_not_depend_on_row_order_or_units(two_levels):
    sample, area_data, means = two_levels
    before = fit_levels(*two_levels)
    changed = sample.assign(y=1e5 * sample.y).sample(frac=1, random_state=0)
    after = fit_levels(changed, area_data.assign(w0=1e-6 * area_data.w0).iloc[::-1], means)
    assert_allclose(after.lam, before.lam, rtol=1e-7)
    assert_allclose(after.predict().eblup / 1e5, before.predict().eblup, rtol=1e-7)
    assert before.tuning.idxmin() == tuple(before.lam)
    assert len(before.tuning) > 49
    assert {"x", "w0"} <= set(before.selected)
    assert before.plot("surface").axes[0].get_xlabel() == "log10 λ, unit level"
    assert len(before.plot("path").axes) == 2
    assert "Penalty, area level" in str(before.summary())


def test_cross_validation_is_what_separate_fits_give():
    data = noisy_areas(2, 3).head(12)
    fit = fit_areas(data, sae.Lasso(folds=12, grid=[1, 3], standardize=False))
    null = sae.fh("y ~ 1", data, "var", method="adjusted_ml").variance["sigma2_u"]
    for lam in (1, 3):
        total = 0
        for at in range(12):
            training = fit_areas(
                data.assign(y=data.y.mask(data.index == at)), sae.Lasso(lam, standardize=False)
            )
            total += (data.y[at] - training.predict("linear").linear.iloc[at]) ** 2 / (
                null + data["var"][at]
            )
        assert fit.tuning[lam] == pytest.approx(total / 12, rel=1e-3)


def test_bic_counts_effective_degrees_of_freedom():
    data = noisy_areas(3)
    lasso = fit_areas(data, sae.Lasso(tune="bic"))
    assert lasso.bic == pytest.approx(-2 * lasso.llf + np.log(50) * (len(lasso.selected) + 2))
    assert lasso.tuning.min() == pytest.approx(lasso.bic, abs=1e-3)
    ridge = fit_areas(data, sae.Ridge(20))
    x = data[ridge.params.index[1:]]
    x = np.column_stack([np.ones(50), x * data.y.std() / x.std()])
    gram = x.T / (ridge.variance["sigma2_u"] + data["var"].to_numpy()) @ x
    freedom = np.trace(np.linalg.solve(gram + np.diag([0] + [40] * 10), gram))
    assert ridge.aic == pytest.approx(-2 * ridge.llf + 2 * (freedom + 1))


@pytest.mark.slow
def test_the_lasso_beats_the_full_model_when_most_covariates_are_noise():
    errors = np.zeros(2)
    for seed in range(40):
        data = noisy_areas(seed, 20)
        for at, penalty in enumerate(["lasso", None]):
            errors[at] += (
                (fit_areas(data, penalty).fittedvalues.to_numpy() - data.truth) ** 2
            ).sum()
    assert errors[0] <= 0.8 * errors[1]


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "elastic_net"])
@pytest.mark.slow
def test_more_covariates_than_rows(penalty):
    fit = fit_areas(noisy_areas(0, 120), penalty)
    assert fit.converged
    assert fit.params.abs()[1:].idxmax() in ("x1", "x2")
    sample = with_noise(simulated_population(0, n_areas=12, n=5)[0], 100)
    fit = sae.bhf("y ~ . + (1 | area)", sample, penalty=penalty)
    assert fit.converged
    assert fit.variance["sigma2_e"] > 1
    with pytest.raises(sae.InputError, match="variance collapses"):
        fit.update(penalty=sae.Lasso(0.01))


def test_path_relevance_and_summary():
    fit = pickle.loads(pickle.dumps(fit_areas(noisy_areas(1), "lasso")))
    assert (fit.path.iloc[0, 1:] == 0).all()
    assert fit.path.iloc[1, 1:].any()
    assert_allclose(fit.path.loc[fit.lam], fit.params, atol=1e-5)
    for name, factor in fit.relevance.items():
        assert name in fit.update(penalty=sae.Lasso(fit.lam * max(factor / 1.06, 1))).selected
        assert name not in fit.update(penalty=sae.Lasso(fit.lam * factor * 1.06)).selected
    text = str(fit.summary())
    for phrase in ("5-fold cross-validation", "Relevance", "Uncertainty radii", "Set to zero"):
        assert phrase in text
    assert not hasattr(fit, "bse")
    assert_allclose(fit.plot("tuning").axes[0].lines[0].get_ydata(), fit.tuning)
    assert fit.plot("path").axes[0].get_legend().get_texts()[0].get_text() == "x1"


def test_a_choice_at_the_end_of_the_grid_is_reported():
    with pytest.warns(sae.BoundaryWarning, match="lower end of its grid"):
        fit_areas(noisy_areas(1), sae.Lasso(grid=[30, 45]))


def test_area_data_reaches_the_census_and_new_data(units, units_means, units_census):
    formula, area_data = "y ~ x1 + z + (1 | area)", units_means[["area", "z"]]
    bare = [frame.drop(columns="z") for frame in (units, units_census)]
    fit = sae.multilevel(formula, bare[0], area_data, census=bare[1])
    plain = sae.bhf(formula, units, census=units_census, method="ml")
    assert_allclose(fit.estimates().mse, plain.estimates().mse)
    assert_allclose(fit.predict(newdata=bare[0]).eblup, plain.fittedvalues)
    with pytest.raises(sae.InputError, match=r"area_data lacks 1 area of data \('A001'\)"):
        fit.update(area_data=area_data.iloc[1:])
    with pytest.raises(sae.InputError, match="in both data and area_data"):
        fit.update(data=units.assign(z=1.0))


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (lambda: sae.Lasso(-1), "lam must be zero or a positive"),
        (lambda: sae.ElasticNet(alpha=1.5), "alpha must be a number between 0 and 1"),
        (lambda: sae.Lasso(folds=51), "more than the 50 sampled areas"),
        (lambda: sae.Lasso(tune="aic"), "'cv', 'cv_1se', 'bic', 'insample'"),
        (lambda: sae.Lasso(grid=[1, 0]), "grid"),
        (lambda: sae.Lasso(unpenalized="x11"), "Did you mean 'x1'"),
        (lambda: "scad", "'lasso', 'ridge', 'elastic_net'"),
    ],
)
def test_bad_penalties(penalty, message):
    with pytest.raises(sae.InputError, match=message):
        fit_areas(noisy_areas(0), penalty())


def test_refused_combinations(areas, two_levels):
    with pytest.raises(sae.InputError, match="with a penalty.*'adjusted_ml', 'ml'"):
        sae.fh("y ~ x1", areas, "var", penalty="lasso", method="reml")
    with pytest.raises(sae.InputError, match="no term to penalise"):
        sae.fh("y ~ 1", areas, "var", penalty="lasso")
    with pytest.raises(sae.InputError, match="same tune"):
        fit_levels(*two_levels, unit=sae.Lasso(tune="bic"))
    assert isinstance(fit_levels(*two_levels, unit=None).lam, pd.Series)


def test_the_corrected_lasso_without_errors_tunes_like_the_lasso():
    rng, names = np.random.default_rng(2), [f"x{j}" for j in range(7)]
    data = pd.DataFrame(rng.normal(188, 50, (50, 7)), columns=names)
    data = data.assign(y=3 * data.sum(axis=1) + rng.normal(0, 300, 50), var=9e4, zero=0.0)
    plain = sae.fh("y ~ . - zero", data, "var", penalty=sae.Lasso(grid=10))
    assert_allclose(
        plain.update(x_var=dict.fromkeys(names, "zero")).params, plain.params, rtol=1e-4
    )
