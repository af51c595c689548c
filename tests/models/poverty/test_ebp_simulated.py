"""The grid and its bootstrap against plain simulation of households."""

import dense_poverty as dense
import households
import numpy as np
import pandas as pd
import pytest
from households import LINE, TWO_FOLD, ebp, values
from numpy.testing import assert_allclose

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.DataWarning")
LOG = dense.transformation("log", None)


@pytest.fixture
def sample():
    return households.table("sample")


@pytest.fixture
def census():
    """Every third household, and all that are sampled."""
    rows = households.table("census")
    return rows[(rows.sampled == 1) | (rows.id % 3 == 0)]


def assert_within(ours, simulated, share):
    """In standard deviations of the indicator given the sample. 4,000 draws leave 0.016 of one."""
    means, deviations = simulated
    scores = ((ours - means.set_axis(ours.index)) / deviations.set_axis(ours.index))[ours.columns]
    assert scores.notna().all(axis=None)
    assert scores.abs().max().max() < share, scores.abs().max()


@pytest.mark.parametrize(
    ("options", "scale"),
    [
        ({}, LOG),
        ({"size": "size", "link": "id"}, LOG),
        ({"size": "third", "shift": 300}, dense.transformation("log", None, 300)),
        (
            {"transform": "box_cox", "transform_parameter": 0.5, "size": "size"},
            dense.transformation("box_cox", 0.5),
        ),
    ],
)
@pytest.mark.slow
def test_areas(sample, census, options, scale):
    census = census.assign(third=census["size"] / 3 + 0.01 * np.sin(census.id))
    fit = ebp(census=census, **options)
    extra = {"size": options.get("size"), "link": "link" in options}
    assert_within(
        values(fit), dense.simulate(fit, sample, census, "area", scale, line=LINE, **extra), 0.1
    )


@pytest.mark.slow
def test_incomes_on_the_floor_of_box_cox_count_as_zero(sample, census):
    names = ["mean", "head_count", "poverty_gap", "severity", "gini", "quantile_50"]
    fit = ebp(census=census, transform="box_cox", transform_parameter=1, indicators=names)
    scale = dense.transformation("box_cox", 1)
    assert_within(values(fit), dense.simulate(fit, sample, census, "area", scale, line=LINE), 0.1)


@pytest.mark.parametrize(("formula", "by"), [(households.FORMULA, "region"), (TWO_FOLD, "area")])
@pytest.mark.slow
def test_larger_areas(sample, census, formula, by):
    fit = ebp(formula, census=census, size="size")
    ours = fit.aggregate(by, B=2).estimate.unstack("indicator")
    assert_within(ours, dense.simulate(fit, sample, census, by, LOG, line=LINE, size="size"), 0.1)


@pytest.mark.slow
def test_small_sub_areas_are_simulated_and_say_so(sample, census):
    fit = ebp(TWO_FOLD, census=census)
    simulated = dense.simulate(fit, sample, census, ["area", "subarea"], LOG, line=LINE)
    is_small = census.groupby(["area", "subarea"]).size() < 50
    assert ((fit.mc_se.gini > 0) == is_small).all()
    assert (fit.mc_se.head_count == 0).all()
    assert "Monte Carlo error" in str(fit.summary())
    names = [name for name in fit.indicators if name != "quintile_share"]
    assert_within(values(fit)[names], simulated, 0.15)
    noise = np.hypot(fit.mc_se.gini, simulated[1].gini.to_numpy() / 4000**0.5)
    scores = ((values(fit).gini - simulated[0].gini.to_numpy()) / noise)[is_small]
    assert 0.7 < (scores**2).mean() ** 0.5 < 1.4


@pytest.mark.parametrize(
    "lines", [lambda c: 6000 + 3000 * c.urban, lambda c: 7000 + 997 * np.sin(c.id)]
)
def test_a_line_for_each_household(census, lines):
    from scipy.stats import norm

    census = census.assign(z=lines(census))
    fit = ebp(census=census, line="z", indicators=["head_count", "poverty_gap"])
    counts = households.table("sample").area.value_counts().reindex(census.area, fill_value=0)
    sigma2_u, sigma2_e = fit.variance
    tau = np.sqrt(sigma2_e + sigma2_u / (1 + counts.to_numpy() * sigma2_u / sigma2_e))
    mu = dense.fixed_part(census, fit.params) + fit.random_effects[census.area].to_numpy()
    cut = (np.log(census.z) - mu) / tau
    poor = pd.Series(norm.cdf(cut), census.index)
    gap = poor - np.exp(mu + tau**2 / 2) * norm.cdf(cut - tau) / census.z
    for name, expected in (("head_count", poor), ("poverty_gap", gap)):
        households.assert_near(values(fit)[name], expected.groupby(census.area).mean(), 1e-4)


@pytest.mark.slow
def test_functions_agree_with_the_indicators_that_they_restate(census):
    own = {
        "poor": lambda y, w: w @ (y < LINE) / w.sum(),
        "average": lambda y, w: np.average(y, weights=w),
    }
    fit = ebp(
        census=census, size="size", indicators={"head_count": "head_count", "mean": "mean", **own}
    )
    table = fit.estimates(B=100, rng=0)
    regions = fit.aggregate("region", B=2).estimate
    for name, built_in in (("poor", "head_count"), ("average", "mean")):
        ours, exact = table.loc[name], table.loc[built_in]
        assert 0.5 < (((ours.estimate - exact.estimate) / fit.mc_se[name]) ** 2).mean() < 2.5
        assert_allclose(ours.direct, exact.direct)
        assert_allclose((ours.mse / exact.mse).mean(), 1, atol=0.1)
        assert_allclose(regions[name], regions[built_in], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "by", "link"),
    [
        (households.FORMULA, "region", None),
        (TWO_FOLD, "area", None),
        (households.FORMULA, "area", "id"),
    ],
)
def test_the_bootstrap_matches_whole_censuses_drawn_and_refitted(sample, census, formula, by, link):
    """Without a link, the sample is drawn apart from the census."""
    names = ["mean", "head_count", "gini", "quintile_share", "quantile_25"]
    names = names[:2] if link else names
    census = households.table("census") if formula == TWO_FOLD else census
    census = census[census.area <= 18] if by == "region" else census[census.area <= 12]
    sample = sample[sample.id.isin(census.id)]
    fit = ebp(formula, sample, census, indicators=names, link=link)
    variance, rng, squares = fit.variance, np.random.default_rng(1), 0
    for _ in range(150):
        u = rng.normal(0, variance["sigma2_u"] ** 0.5, (31, 1))
        effects = u + rng.normal(0, variance.get("sigma2_v", 0) ** 0.5, (31, 200))
        everyone, drawn = (
            np.exp(
                dense.fixed_part(rows, fit.params)
                + effects[rows.area, rows.subarea]
                + rng.normal(0, variance["sigma2_e"] ** 0.5, len(rows))
            )
            for rows in (census, sample)
        )
        drawn = pd.Series(everyone, census.id)[sample.id].to_numpy() if link else drawn
        refit = ebp(formula, sample.assign(income=drawn), census, indicators=names, link=link)
        truth = {
            label: pd.DataFrame(
                dense.indicators(everyone[rows][None], np.ones(len(rows)), LINE)
            ).iloc[0]
            for label, rows in census.groupby(by).indices.items()
        }
        estimates = refit.aggregate(by, B=1).estimate.unstack("indicator")
        squares = squares + (estimates - pd.DataFrame(truth).T[names]) ** 2 / 150
    ours = fit.aggregate(by, B=300, rng=0).mse.unstack("indicator")
    # 150 censuses give each MSE to 12%, and the mean of 3 or 12 of them to 7 or 4%.
    assert_allclose((ours / squares).mean(), 1, atol=0.25 if by == "region" else 0.15)


def test_the_parameter_maximises_the_likelihood_of_the_scaled_incomes(sample):
    def height(power):
        scaled = (
            (sample.income**power - 1) / power / np.exp((power - 1) * np.log(sample.income).mean())
        )
        return sae.bhf(TWO_FOLD, sample.assign(income=scaled)).llf

    best = ebp(TWO_FOLD, transform="box_cox", indicators="mean").transform_parameter
    assert height(best) > max(height(best - 1e-3), height(best + 1e-3))


@pytest.mark.slow
def test_declared_clusters_widen_the_errors():
    plain, clustered = (
        ebp(data=households.survey(design), indicators="head_count").estimates(B=200, rng=0)
        for design in ("weights", "strata_clusters")
    )
    assert_allclose(clustered.estimate, plain.estimate)
    assert (clustered.mse / plain.mse)[plain.sampled].mean() > 1.15


@pytest.mark.slow
def test_extreme_quantiles_of_small_areas_with_sizes(sample, census):
    census = census[census.groupby("area").cumcount() < 70]
    fit = ebp(census=census, size="size", indicators=["quantile_1", "quantile_99"])
    simulated = dense.simulate(fit, sample, census, "area", LOG, line=LINE, size="size")
    assert_within(values(fit), simulated, 0.15)


@pytest.mark.slow
def test_the_terms_for_a_finite_area_leave_no_bias_at_the_least_size(sample, census):
    sample, census = (
        sample.assign(income=sample.income**2),
        census[census.groupby("area").cumcount() < 66],
    )
    fit = ebp(data=sample, census=census, indicators=["gini", "quintile_share", "quantile_90"])
    means, deviations = dense.simulate(fit, sample, census, "area", LOG, line=LINE)
    assert (fit.mc_se == 0).all(axis=None)
    assert ((values(fit) - means) / deviations)[fit.indicators].mean().abs().max() < 0.04
