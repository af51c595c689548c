"""The integrated MSE and interval against full grids on dense matrices."""

import itertools

import numpy as np
import pandas as pd
import pytest
from dense import area_model
from dense_integrated import (
    area_mixture,
    logit_posterior,
    midpoints,
    outlier_mixture,
    unit_mixture,
    variances_between,
)
from dense_units import UnitModel
from numpy.testing import assert_allclose
from scipy.special import expit
from support import row_standardised, simulated_areas

import saereg as sae
from saereg.models.area import outlier_posterior as outliers
from saereg.uncertainty import nodes

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")


def assert_agrees(table, mixture, tolerance, level=0.95):
    """The MSE to a relative tolerance, and the interval's ends to that share of its length."""
    estimate = table.estimate.to_numpy()
    assert_allclose(table.mse, mixture.mse(estimate), rtol=tolerance)
    lower, upper = mixture.quantile((1 - level) / 2), mixture.quantile((1 + level) / 2)
    assert_allclose(
        (table.lower - np.minimum(lower, estimate)) / (upper - lower), 0, atol=tolerance
    )
    assert_allclose(
        (table.upper - np.maximum(upper, estimate)) / (upper - lower), 0, atol=tolerance
    )


def integrated(fit, **options):
    return fit.estimates(type="integrated", interval="integrated", **options)


def thirds(n):
    """Three regions with unequal weights: their labels, the weights, and the matrix of means."""
    regions, weights = np.arange(n) % 3, 1 + np.arange(n) % 4
    matrix = (regions == np.arange(3)[:, None]) * weights
    return regions, weights, matrix / matrix.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("method", ["reml", "ml", "pr"])
@pytest.mark.parametrize(("n", "sigma2"), [(15, 0.0), (15, 4.0), (60, 0.3), (60, 40.0)])
def test_independent_areas(n, sigma2, method):
    data = simulated_areas(3, n, sigma2)
    data.loc[[2, 5], "y"] = np.nan
    fit = sae.fh("y ~ x1 + x2", data, "var", method=method)
    grid = variances_between(data["var"][data.y.notna()].median(), 0, 3000, 800)
    mixture = area_mixture(area_model(data), sigma2_u=grid)
    assert_agrees(integrated(fit), mixture, 3e-3)
    assert_agrees(integrated(fit, level=0.5), mixture, 3e-3, 0.5)
    regions, weights, matrix = thirds(n)
    assert_agrees(fit.aggregate(regions, weights), mixture.sums(matrix), 3e-3)


def correlated_case(kind, areas, areas_neighbours, panel, panel_neighbours):
    """A fit with gaps, and its brute-force mixture."""
    data, edges = (areas, areas_neighbours) if kind == "sar" else (panel, panel_neighbours)
    labels = pd.Index(data.area.unique())
    data = data if kind == "sar" else data[data.year < data.year.min() + 4]
    data = data.assign(y=data.y.mask(np.arange(len(data)) % 17 == 3))
    typical = data["var"][data.y.notna()].median()
    structure, count = (
        {"area": labels.get_indexer(data.area)},
        {"sar": 40, "ar": 16, "both": 9}[kind],
    )
    axes = {"sigma2_u": variances_between(typical, 0, 12 * typical, count)}
    options = {"correlation": sae.cor_sar1(edges)}
    if kind != "ar":
        structure["w"] = row_standardised(edges, labels)
        axes["rho_space"] = midpoints(-0.999, 0.999, count)
    if kind != "sar":
        structure["period"] = data.year.to_numpy()
        axes["sigma2_time"] = variances_between(typical, 0, 5 * typical, count)
        axes["rho_time"] = midpoints(-0.999, 0.999, count)
        options = {"correlation": sae.cor_ar1() if kind == "ar" else sae.cor_sar1_ar1(edges)}
        options["time"] = "year"
    covariates = ["x1", "x2"] if kind == "sar" else ["x"]
    fit = sae.fh(f"y ~ {' + '.join(covariates)}", data, "var", area="area", **options)
    return fit, area_mixture(area_model(data, covariates, **structure), **axes)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sar", "ar", "both"])
def test_correlated_areas(kind, areas, areas_neighbours, panel, panel_neighbours, monkeypatch):
    fit, mixture = correlated_case(kind, areas, areas_neighbours, panel, panel_neighbours)
    assert_agrees(integrated(fit), mixture, 0.02)
    regions, weights, matrix = thirds(len(mixture.mean))
    assert_agrees(fit.aggregate(regions, weights), mixture.sums(matrix), 0.02)
    # The few nodes that large data get are rougher on data this small.
    monkeypatch.setattr(nodes, "_LATTICES", {})
    assert_agrees(integrated(fit.update()), mixture, 0.1)


@pytest.mark.parametrize("model", [sae.fh, sae.rfh])
@pytest.mark.parametrize("sigma2", [0.0, 4.0])
def test_few_nodes_do_for_many_areas(model, sigma2, monkeypatch):
    data = simulated_areas(0, 5000, sigma2)
    monkeypatch.setattr(nodes, "_CLEAR_OF_ZERO", np.inf)
    many = integrated(model("y ~ x1 + x2", data, "var"))
    monkeypatch.setattr(nodes, "_LATTICES", {})
    few = integrated(model("y ~ x1 + x2", data, "var"))
    assert_allclose(few.mse, many.mse, rtol=0.002 if sigma2 else 0.05)
    assert_allclose(few.upper - few.lower, many.upper - many.lower, rtol=0.002 if sigma2 else 0.05)


@pytest.mark.parametrize(
    ("n", "sigma2", "takes_star"), [(1000, 4.0, True), (1000, 0.05, False), (100, 4.0, False)]
)
def test_the_star_serves_a_variance_that_is_well_known(n, sigma2, takes_star, monkeypatch):
    data = simulated_areas(0, n, sigma2)
    fit = sae.fh("y ~ x1 + x2", data, "var")
    chosen = integrated(fit)
    assert (len(fit._record.model.posterior.marginals.means) == 3) == takes_star
    monkeypatch.setattr(nodes, "_CLEAR_OF_ZERO", np.inf)
    lattice = integrated(fit.update())
    for name in ("se", "lower", "upper"):
        assert_allclose((chosen[name] - lattice[name]) / lattice.se, 0, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.0, 8.0])
def test_outliers_against_a_sum_over_which_areas_they_are(shift):
    data = simulated_areas(5, 16, 1.0)
    data.loc[0, "y"] += shift
    fit = sae.rfh("y ~ x1", data, "var")
    grid = variances_between(0.6 * data["var"].median(), 0, 25, 10)
    model = area_model(data, ["x1"])
    mixture = outlier_mixture(model, grid, outliers.SHARES, outliers.SHARE_PRIOR, 3)
    table = fit.estimates(pred_type="adaptive")
    assert_allclose((table.estimate - mixture.mean) / table.se, 0, atol=0.08)
    assert_agrees(table, mixture, 0.1)
    regions, weights, matrix = thirds(16)
    assert_agrees(fit.aggregate(regions, weights, pred_type="adaptive"), mixture.sums(matrix), 0.1)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.slow
def test_units(units, units_means, method):
    units = units.groupby("area").head(4)
    fit = sae.bhf(
        "y ~ x1 + x2 + z + (1 | area)", units, pop_means=units_means, pop_size="N", method=method
    )
    ratios = variances_between(np.median(1 / units.groupby("area").size()), 0, 8, 30)
    errors = fit.variance.sigma2_e * np.exp(midpoints(-1, 1.2, 16))
    thetas = [{"sigma2_u": r * e, "sigma2_e": e} for r, e in itertools.product(ratios, errors)]
    mixture = unit_mixture(UnitModel(units, units_means), thetas)
    assert_agrees(integrated(fit), mixture, 5e-3)
    regions, weights, matrix = thirds(len(units_means))
    assert_agrees(fit.aggregate(regions, weights), mixture.sums(matrix), 5e-3)


@pytest.mark.slow
def test_random_slopes(units, units_means):
    units = units.groupby("area").head(3)
    centre, spread = units.x1.mean(), units.x1.std(ddof=0)
    units, means = (table.assign(x1=(table.x1 - centre) / spread) for table in (units, units_means))
    fit = sae.bhf("y ~ x1 + x2 + z + (1 + x1 | area)", units, pop_means=means, pop_size="N")
    ratios = variances_between(np.median(1 / units.groupby("area").size()), 0, 6, 9)
    errors = fit.variance.sigma2_e * np.exp(midpoints(-1.2, 1, 8))
    thetas = [
        {"g00": a * e, "g01": r * (a * b) ** 0.5 * e, "g11": b * e, "sigma2_e": e}
        for a, b, r, e in itertools.product(ratios, ratios, midpoints(-1, 1, 6), errors)
    ]
    assert_agrees(integrated(fit), unit_mixture(UnitModel(units, means, ["x1"]), thetas), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("intercept", [-0.5, -2.5])
def test_counts(intercept):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=25), "n": np.append(0, rng.integers(5, 60, 24))})
    data["y"] = rng.binomial(data.n, expit(intercept + 0.5 * data.x + rng.normal(0, 0.6, 25)))
    fit = sae.logit_area("y ~ x", data, "n")
    mode = fit.predict("plugin").plugin[1:]
    typical = np.median(1 / (data.n[1:] * mode * (1 - mode)))
    steps = np.array(list(itertools.product(midpoints(-6, 6, 17), repeat=2)))
    betas = fit.params.to_numpy() + steps * fit.bse.to_numpy()
    logits = np.linspace(-11, 6, 500)
    x = np.column_stack([np.ones(25), data.x])
    grid = variances_between(typical, 0, 4, 25)
    shares = logit_posterior(data.y.to_numpy(), data.n.to_numpy(), x, grid, betas, logits)

    table = fit.estimates()
    squares = (expit(logits) - table.estimate.to_numpy()[:, None]) ** 2
    assert_allclose(table.mse, (shares * squares).sum(axis=1), rtol=0.05)
    for end, probability in (("lower", 0.025), ("upper", 0.975)):
        wanted = [np.interp(probability, row.cumsum() - row / 2, expit(logits)) for row in shares]
        assert_allclose((table[end] - wanted) / (table.upper - table.lower), 0, atol=0.02)


def test_a_census_of_alike_units_is_the_area_model_plus_binomial_noise():
    rng = np.random.default_rng(1)
    areas = pd.DataFrame({"area": range(20), "x": rng.normal(size=20), "n": 15, "N": 60})
    areas["y"] = rng.binomial(15, expit(0.5 * areas.x + rng.normal(0, 0.7, 20)))
    census = areas.loc[areas.index.repeat(60), ["area", "x"]]
    by_unit = sae.logit_unit("y ~ x + (1 | area)", areas, trials="n", census=census).estimates()
    by_area = sae.logit_area("y ~ x", areas, "n")
    p = by_area._record.model.posterior.marginals
    binomial = (p.mean * (1 - p.mean) - p.variance) / 45
    wanted = (45 / 60) ** 2 * (by_area.estimates().mse.to_numpy() + binomial)
    assert_allclose(by_unit.mse, wanted, rtol=1e-4)
    assert (by_unit.lower >= areas.y / 60).all()
    assert (by_unit.upper <= (areas.y + 45) / 60).all()


def test_rbhf_without_clipping_or_outliers_is_near_bhf():
    rng = np.random.default_rng(2)
    census = pd.DataFrame({"area": np.arange(6000) // 100, "x": rng.normal(size=6000)})
    census["y"] = census.x + rng.uniform(-2, 2, 60)[census.area] + rng.normal(0, 2, 6000)
    sample = census[census.area > 0].groupby("area").head(8)
    plain = sae.bhf("y ~ x + (1 | area)", sample, census=census)
    robust = sae.rbhf("y ~ x + (1 | area)", sample, census=census, k=np.inf)
    ours, theirs = robust.estimates()[1:], integrated(plain)[1:]
    assert_allclose(ours[["lower", "upper"]], theirs[["lower", "upper"]], atol=0.06)
    assert_allclose(robust.aggregate().se, plain.aggregate().se, rtol=0.05)
