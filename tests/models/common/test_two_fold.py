"""The numbers of two-fold models, against R's records and dense statements."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense_two_fold import Dense
from households import assert_near, record, table
from numpy.testing import assert_allclose
from scipy import sparse

import saereg as sae
from saereg.models.area.conditional import Conditional

KEYS = ["area", "subarea"]
NESTED = " + (1 | area/subarea)"


def households(level, method="reml"):
    if level == "area":
        return sae.fh("direct ~ assets + urban" + NESTED, table("subareas"), "var", method=method)
    census = pd.get_dummies(table("census")).rename(columns={"id": "households"})
    means = census.groupby(KEYS).agg(dict.fromkeys(census, "mean") | {"households": "size"})
    means = means.rename(columns={f"educ_{name}": f"educ[T.{name}]" for name in ("mid", "top")})
    sample = table("sample").eval("y = log(income + 1500)")
    formula = "y ~ assets + age + urban + educ" + NESTED
    return sae.bhf(formula, sample, pop_means=means.reset_index(drop=True), method=method)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("level", ["area", "unit"])
def test_fits_agree_with_r(level, method):
    fit, expected = households(level, method), record(f"twofold_{level}_{method}")
    assert list(fit.variance.index) == list(expected["variance"])
    for name in ("params", "bse", "variance"):
        assert_near(getattr(fit, name), list(expected[name].values()), 1e-5, name)
    if level == "unit":
        assert_near(fit.llf, expected["llf"], 1e-5)
    effects = fit.random_effects
    assert_near(effects.area_effect.groupby("area").first(), expected["area_effects"], 1e-4)
    assert_near(effects.subarea_effect, expected["subarea_effects"], 1e-4)


@pytest.mark.parametrize(("level", "part"), [("area", "eblup"), ("unit", "eblup_log_scale")])
def test_predictions_agree_with_the_records(level, part):
    fit, expected = households(level), record(f"twofold_{level}_predictions")[part]
    cells = table("subareas")
    shares = cells.households / cells.groupby("area").households.transform("sum")
    sums = sparse.csr_array((shares, (cells.area - 1, cells.index)))
    found = {
        "subarea": (fit.estimates(), None),
        "area": (fit.aggregate("area", "households", type="analytic"), sums),
    }
    for name, (ours, rows) in found.items():
        for column in ("estimate", "mse"):
            assert_near(ours[column], expected[name][column], 1e-5, column)
        terms = fit._record.model.mse_terms(rows)
        for term, tolerance in {"g1": 1e-5, "g2": 1e-5, "g3": 1e-4}.items():
            assert_near(getattr(terms, term), expected[name][term], tolerance, term)


def small(level, method="reml", sds=(1.5, 1.0), seed=0):
    """A fit, its dense form, its table of sub-areas, and their observed parts and own variances.

    Area 0 and every fifth sub-area are unsampled, and regions cut across the areas.
    """
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(12), [2, 1, 3, 4, 2, 5, 3, 1, 4, 3, 2, 4])
    cells = pd.DataFrame({"area": area, "x": rng.normal(size=len(area))})
    cells["subarea"] = cells.groupby("area").cumcount()
    cells = cells.assign(region=cells.index % 3, N=rng.integers(6, 30, len(area)))
    effects = sds[0] * rng.normal(size=12)[area] + sds[1] * rng.normal(size=len(area))
    seen = (area > 0) & (cells.index % 5 > 0)
    if level == "area":
        cells["var"] = rng.uniform(0.3, 2, len(area))
        cells["y"] = (cells.x + effects + rng.normal(0, np.sqrt(cells["var"]))).where(seen)
        fit, sample = sae.fh("y ~ x" + NESTED, cells, "var", method=method), cells[seen]
        z, rest_x, known = np.ones(len(cells)), cells.x, sample["var"].to_numpy()
        observed = own = np.zeros(len(cells))
    else:
        rows = np.repeat(cells.index, rng.integers(1, 6, len(area)) * seen)
        sample = cells.loc[rows].assign(x=rng.normal(cells.x[rows]))
        sample["y"] = sample.x + effects[rows] + rng.normal(size=len(rows))
        # One sub-area is sampled in full, and a sampled one is not in the population.
        cells.loc[3, ["N", "x"]] = (rows == 3).sum(), sample.x[rows == 3].mean()
        cells = cells.drop(index=7)
        with pytest.warns(sae.DataWarning, match="lacks 1 sampled sub-area"):
            fit = sae.bhf("y ~ x" + NESTED, sample, pop_means=cells, pop_size="N", method=method)
        totals = sample.assign(n=1).groupby(level=0).sum().reindex(cells.index, fill_value=0)
        z, rest_x, known = (1 - totals.n / cells.N).to_numpy(), cells.x - totals.x / cells.N, None
        observed, own = (totals.y / cells.N).to_numpy(), z / cells.N.to_numpy()
    x = np.column_stack([np.ones(len(sample)), sample.x])
    dense = Dense(sample, cells, sample.y.to_numpy(), x, np.column_stack([z, rest_x]), z, known)
    return fit, dense, cells, observed, own


def shares_of(cells, by):
    members = (cells[by].unique()[:, None] == cells[by].to_numpy()) * cells.N.to_numpy()
    return members / members.sum(axis=1, keepdims=True)


def assert_matches_dense(level, method, sds=(1.5, 1.0), seed=0):
    fit, dense, cells, observed, own = small(level, method, sds, seed)
    theta = fit.variance.to_numpy()
    assert fit.llf == pytest.approx(dense.log_likelihood(theta, method.endswith("reml")))
    found = [(fit.estimates(), np.eye(len(cells)))]
    for by in ("area", "region"):
        found.append((fit.aggregate(by, "N", type="analytic"), shares_of(cells, by)))
    for ours, sums in found:
        assert_near(ours.estimate, dense.at(theta, sums)[0] + sums @ observed, 1e-10)
        assert_near(ours.mse, dense.mse(theta, sums, method) + sums**2 @ own * theta[-1], 1e-7)
    return fit, dense


@pytest.mark.parametrize(
    ("level", "method"),
    [*itertools.product(["area", "unit"], ["reml", "ml"]), ("area", "adjusted_ml")],
)
def test_estimates_and_analytic_mses_match_the_dense_form(level, method):
    fit, dense = assert_matches_dense(level, method)
    assert_allclose(fit.weights() @ dense.y, fit.estimates().estimate, atol=1e-10)
    assert_allclose(fit.weights("linear") @ dense.y, fit.predict("linear").linear, atol=1e-10)


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.parametrize("level", ["area", "unit"])
@pytest.mark.slow
def test_variances_of_zero(level):
    zeros = set()
    for seed in range(8):
        fit, _ = assert_matches_dense(level, "reml", (0, 0), seed)
        zeros |= set(fit.variance.index[fit.variance == 0])
        assert fit.converged
        assert (fit.aggregate("area").mse > 0).all()
        assert np.isfinite(fit.diagnostics().shrinkage).all()
    assert zeros == {"sigma2_u", "sigma2_v"}


@pytest.mark.parametrize("level", ["area", "unit"])
@pytest.mark.slow
def test_the_integrated_mse_matches_a_full_grid(level):
    fit, dense, cells, observed, own = small(level)
    sums = np.vstack([np.eye(len(cells)), shares_of(cells, "area"), shares_of(cells, "region")])
    parts = [fit.estimates(type="integrated"), *(fit.aggregate(b, "N") for b in ("area", "region"))]
    ours = pd.concat(parts)
    counts = dense.sample.groupby(KEYS).size()
    typical = np.median(1 / counts if level == "unit" else dense.known)
    heights, squares = [], []
    # The prior is flat in t = log(1 + variance / typical).
    for t in itertools.product(np.arange(0.125, 7, 0.25), repeat=2):
        theta, scale = np.append(typical * np.expm1(t), 1.0), 1.0
        height = dense.log_likelihood(theta)
        if level == "unit":
            r, freedom = dense.y - dense.x @ dense.gls(theta)[0], len(dense.y) - 2
            total = r @ np.linalg.solve(dense.v(theta), r)
            height, scale = height + (total - freedom * np.log(total)) / 2, total / (freedom - 2)
        estimate, g1, g2 = dense.at(theta, sums)
        gaps = estimate + sums @ observed - ours.estimate.to_numpy()
        heights.append(height)
        squares.append(scale * (g1 + g2 + sums**2 @ own) + gaps**2)
    expected = np.average(squares, axis=0, weights=np.exp(heights - np.max(heights)))
    assert_allclose(ours.mse, expected, rtol=0.02, atol=1e-12)


def test_few_areas_of_many_sub_areas_keep_their_wide_errors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"area": np.arange(1800) // 300, "subarea": range(1800), "var": 1.0})
    data["y"] = (rng.normal(size=6)[data.area] + rng.normal(0, 1.3, 1800)) * np.where(
        data.area > 0, 1, np.nan
    )
    large = sae.fh("y ~ 1" + NESTED, data, "var")
    means = data.groupby("area").y.mean().dropna()
    # The five means are all but exact, so the integral over sigma2_u is that of a plain sample.
    variance = np.geomspace(1e-2, 1e6, 2000)
    weights = variance**-2 * np.exp(-2 * means.var() / variance) * variance / (variance + 1)
    expected = np.average(variance, weights=weights) * (1 + 1 / 5)
    assert large.aggregate("area").mse.iloc[0] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("level", ["area", "unit"])
def test_draws_have_the_errors_of_the_model(level):
    """At the true variances, the BLUP's errors in the bootstrap's draws have the variance g1 + g2."""
    fit, dense, cells, _, own = small(level)
    model, theta, rng = fit._record.model, fit.variance.to_numpy(), np.random.default_rng(0)
    solved = model.covariance.solve(model.problem.xt)
    to_beta = np.linalg.solve(solved @ model.problem.xt.T, solved)
    errors = []
    for _ in range(3000):
        y, truth = model.simulate(rng)
        solution = replace(model.solution, beta=to_beta @ y)
        drawn = replace(model, problem=replace(model.problem, y=y), solution=solution)
        errors.append(drawn.prediction - truth)
    sums = np.vstack([np.eye(len(cells)), shares_of(cells, "area")])
    expected = sum(dense.at(theta, sums)[1:]) + sums**2 @ own * theta[-1]
    # Four standard errors.
    tolerance = 4 * np.sqrt(2 / len(errors))
    assert_allclose(((errors @ sums.T) ** 2).mean(axis=0), expected, rtol=tolerance, atol=1e-12)


@pytest.mark.parametrize("level", ["area", "unit"])
def test_standardised_residuals_match_the_dense_form(level):
    fit, dense, *_ = small(level)
    inverse = np.linalg.inv(dense.v(fit.variance.to_numpy()))
    expected = inverse @ (dense.y - dense.x @ fit.params) / np.sqrt(inverse.diagonal())
    residuals = fit._record.model.checks().residuals
    assert_allclose(residuals[~np.isnan(residuals)], expected, atol=1e-10)


def test_the_interval_for_each_sub_area_starts_from_the_others():
    fit, dense, cells, *_ = small("area")
    theta, model = fit.variance.to_numpy(), fit._record.model
    others = Conditional(model.posterior.data, theta).left_out()
    kept = dense.sample.index != 8
    parts = {name: getattr(dense, name)[kept] for name in ("sample", "y", "x", "known")}
    rest = replace(dense, **parts)
    mean, g1, g2 = rest.at(theta, np.eye(len(cells))[[8]])
    assert_allclose([others.mean[8] + model.linear[8], others.variance[8]], [*mean, *(g1 + g2)])
    with pytest.warns(sae.DataWarning, match="without a sample"):
        each = fit.estimates(interval="each")
    assert (each.lower.notna() == each.sampled).all()


@pytest.mark.filterwarnings("ignore::saereg.DataWarning", "ignore::saereg.BoundaryWarning")
def test_sub_areas_without_sampling_error():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"area": np.arange(60) // 4, "subarea": np.arange(60) % 4, "var": 1.0})
    data["y"] = rng.normal(0, 10, 15)[data.area] + rng.normal(0, 0.5, 60)
    exact, nearly = (
        sae.fh("y ~ 1" + NESTED, data.assign(var=np.where(data.index == 5, value, 1)), "var")
        for value in (0, 1e-4)
    )
    assert exact.variance["sigma2_v"] == 0
    assert exact.estimates().mse.iloc[5] == 0
    assert_near(exact.estimates().mse, nearly.estimates().mse, 1e-3)
    data.loc[[4, 5], ["y", "var"]] = data.y[4], 0
    with pytest.raises(sae.InputError, match="would pin the regression"):
        sae.fh("y ~ 1" + NESTED, data, "var")
