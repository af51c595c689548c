"""`ebp`'s default interval where the bootstrap's assumptions fail, and the summary's comparison."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import saereg as sae

pytestmark = pytest.mark.filterwarnings(
    "ignore::saereg.BoundaryWarning", "ignore::saereg.DataWarning"
)
FORMULA, LINE, BOOT = "y ~ x + (1 | area)", 0.55, {"B": 40, "rng": 0, "progress": False}


def population(errors, n_areas=60, size=1000, sampled=60):
    """A census in shuffled order, and its sample. `errors(rng, n)` gives those of log incomes."""
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(n_areas), size)
    x = rng.normal(size=len(area))
    logs = 0.2 * x + rng.normal(0, 0.05, n_areas)[area] + errors(rng, len(area))
    census = pd.DataFrame({"area": area, "x": x, "y": np.exp(logs), "region": area % 6})
    census = census.sample(frac=1, random_state=0).assign(id=np.arange(len(area)))
    return census.groupby("area").head(sampled), census


def normal(rng, n):
    return rng.normal(0, 0.5, n)


def peaked(rng, n):
    """A tenth of the households lie far out, so a normal fit puts too many below the line."""
    return rng.normal(0, np.where(rng.random(n) < 0.1, 1.6, 0.25))


def coverage(table, truth):
    return truth.between(table.lower, table.upper).mean()


@pytest.fixture(scope="module")
def misfit():
    sample, census = population(peaked)
    names = ["head_count", "quantile_25"]
    return sae.ebp(FORMULA, sample, census, line=LINE, indicators=names), census


@pytest.mark.parametrize("by", ["area", "region"])
@pytest.mark.slow
def test_intervals_hold_the_truth_when_incomes_have_another_shape(misfit, by):
    fit, census = misfit
    groups = census.groupby(by).y
    truths = {"head_count": groups.agg(lambda y: (y < LINE).mean())}
    truths["quantile_25"] = groups.quantile(0.25)
    plain, adjusted = (
        fit.estimates(interval=kind, **BOOT)
        if by == "area"
        else fit.aggregate(by, interval=kind, **BOOT)
        for kind in ("normal", None)
    )
    pd.testing.assert_frame_equal(*(t.drop(columns=["lower", "upper"]) for t in (plain, adjusted)))
    assert coverage(adjusted, adjusted.estimate) == 1
    for name, truth in truths.items():
        truth = truth[plain.loc[name].index]
        assert coverage(plain.loc[name], truth) < 0.5
        assert coverage(adjusted.loc[name], truth) > 0.9
    # The bias has a known sign, so the interval need not grow on the other side.
    assert (adjusted.upper <= plain.upper).loc["head_count"].all()


def test_one_indicator_has_the_interval_that_it_has_among_all(misfit):
    fit, _ = misfit
    assert_allclose(
        fit["head_count"].estimates(**BOOT)[["lower", "upper"]],
        fit.estimates(**BOOT).loc["head_count"][["lower", "upper"]],
    )


def test_a_benchmark_does_not_remove_the_bias_twice(misfit):
    fit, census = misfit
    table = fit["head_count"].benchmark((census.y < LINE).mean(), **BOOT)
    logits = stats.logistic.ppf(table[["lower", "estimate", "upper"]].mean())
    # The bias is about 0.6 in logits, and the far end is held back a little.
    assert abs(logits[1] - logits[[0, 2]].mean()) < 0.2


def test_an_area_that_is_linked_in_full_keeps_its_value():
    sample, census = population(peaked)
    census = pd.concat([census[census.area > 0], sample[sample.area == 0]])
    fit = sae.ebp(FORMULA, sample, census, line=LINE, indicators="head_count", link="id")
    row = fit["head_count"].estimates(**BOOT).loc[0]
    assert_allclose([row.lower, row.upper], (sample.y[sample.area == 0] < LINE).mean())


@pytest.mark.parametrize("weighted", [False, True])
def test_a_variance_put_at_zero_leaves_the_error_that_bhf_integrates(weighted):
    """All areas have one sample. Without a transformation, the means are those of `bhf`."""
    values = 10 + stats.norm.ppf((np.arange(8) + 0.5) / 8)
    sample = pd.DataFrame({"area": np.repeat(np.arange(30), 8), "y": np.tile(values, 30), "w": 1e5})
    data = sae.Survey(sample, weights="w") if weighted else sample
    census = {"census": pd.DataFrame({"area": range(34), "n": 8e5}), "census_count": "n"}
    fit = sae.ebp("y ~ 1 + (1 | area)", data, **census, indicators="mean", transform=None)
    assert fit.variance.sigma2_u == 0
    plain, adjusted = (fit.estimates(interval=kind, **BOOT) for kind in ("normal", "adjusted"))
    added = ((adjusted.upper - adjusted.lower) ** 2 - (plain.upper - plain.lower) ** 2) / 3.92**2
    integrated = sae.bhf("y ~ 1 + (1 | area)", data, **census).mse("integrated").integrated
    # bhf also has the intercept's error, and the top 1% of the variance's posterior.
    assert_allclose(added, integrated - fit.variance.sigma2_e / 240, rtol=0.15)


def test_households_that_vary_more_than_the_model_says_widen_small_areas():
    """Without a transformation the gap is zero. Weights that go with the spread reveal it."""
    scores = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    one = pd.DataFrame({"y": 20 + np.append(scores, 3 * scores), "w": np.repeat([1.0, 9.0], 100)})
    sample = pd.concat([one.assign(area=area) for area in range(50)], ignore_index=True)
    census = pd.DataFrame({"area": np.repeat(np.arange(60), [1000] * 50 + [10] * 10)})
    survey = sae.Survey(sample, weights="w")
    fit = sae.ebp("y ~ 1 + (1 | area)", survey, census, indicators="mean", transform=None)
    table = fit.estimates(**BOOT).query("not sampled")
    variance = np.average((one.y - 20) ** 2, weights=one.w)
    assert_allclose(table.upper - table.lower, 3.92 * np.sqrt(variance / 10), rtol=0.03)


def section(fit, title):
    return next(each.table for each in fit.summary().sections if each.title == title)


def test_the_summary_sets_the_nation_beside_its_direct_estimate(misfit):
    fit, _ = misfit
    nation = fit.aggregate(B=2, rng=0)[["estimate", "direct", "direct_se"]]
    assert_allclose(section(fit, "All areas together"), nation)
    assert "clearly differ in 'head_count'" in " ".join(fit.summary().notes)


def test_sound_data_get_no_note_and_unsampled_areas_are_left_out_without_a_survey():
    sample, census = population(normal)
    # An area with one household must not cost the standard error.
    sample = pd.concat([sample[sample.area > 1], sample[sample.area == 1].head(1)])
    fit = sae.ebp(FORMULA, sample, census, line=LINE)
    table = section(fit, "The sampled areas together")
    assert table.notna().all(axis=None)
    assert_allclose(table.Estimate["mean"], fit["mean"].predict().ebp.drop(0).mean())
    assert_allclose(table.Direct["mean"], sample.groupby("area").y.mean().mean())
    assert "clearly differ" not in " ".join(fit.summary().notes)


def test_a_sample_without_poor_households_is_no_sign_of_bias():
    sample, census = population(normal, n_areas=20, sampled=10)
    fit = sae.ebp(FORMULA, sample, census, line=0.999 * sample.y.min(), indicators="head_count")
    assert "clearly differ" not in " ".join(fit.summary().notes)
    table = fit.estimates(**BOOT)
    assert (table.upper > 1.5 * table.estimate).all()


def test_one_poor_household_where_none_is_expected_leaves_rates_low():
    sample, census = population(normal, n_areas=20, sampled=50)
    sample = sample.assign(y=sample.y.mask(sample.y == sample.y.min(), 0.1))
    fit = sae.ebp(FORMULA, sample, census, line=0.15, indicators="head_count")
    # The sample's rate is 0.1%, and the exact upper limit for one in a thousand is 0.56%.
    assert fit.estimates(**BOOT).upper.max() < 0.05
