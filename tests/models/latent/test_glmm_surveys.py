"""glmm with a census, and with a survey's design."""

import dense_latent as dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
FORMULA = "y ~ x + (1 | area) + (1 | age)"


def population(seed=0, n_areas=30, size=200, cluster_sd=0.0, level=-0.5):
    rng, n = np.random.default_rng(seed), n_areas * size
    units = pd.DataFrame(
        {"area": np.arange(n) // size, "psu": np.arange(n) // 10, "x": rng.normal(size=n)}
    )
    units = units.assign(age=rng.choice(list("abcd"), n), region=units.area // 10)
    eta = level + 0.7 * units.x + rng.normal(0, 0.5, n_areas)[units.area] + 0.4 * (units.age == "a")
    eta += rng.normal(0, cluster_sd, n // 10)[units.psu]
    amounts = {
        "count": rng.poisson(np.exp(eta)),
        "amount": rng.gamma(2, np.exp(eta) / 2),
        "z": rng.normal(eta),
    }
    return units.assign(y=rng.binomial(1, special.expit(eta)), **amounts)


UNITS = population()
CENSUS = UNITS[["area", "region", "x", "age"]]
SAMPLE = (
    UNITS[UNITS.area > 0]
    .sample(600, random_state=0)
    .assign(w=lambda d: np.exp(d.index % 5 / 4 + d.y / 4))
)


def shares(data=SAMPLE, formula=FORMULA, **options):
    return sae.glmm(
        formula, data, **{"family": "binomial", "census": CENSUS, "area": "area", **options}
    )


@pytest.mark.slow
def test_cells_units_and_a_streamed_file_are_one_census(tmp_path, monkeypatch):
    sample, census = SAMPLE.round({"x": 0}), CENSUS.round({"x": 0})
    expected = shares(sample, census=census).estimates()
    cells = census.value_counts().rename("n").reset_index().sort_values("area")
    assert_frame_equal(shares(sample, census=cells, census_count="n").estimates(), expected)
    census.to_parquet(tmp_path / "census.parquet")
    monkeypatch.setattr("saereg.inputs.populations.census._MOST_CHUNK_ROWS", 700)
    monkeypatch.setattr("saereg.models.latent.pooling._MOST_WAITING", 100)
    streamed = shares(sample, census=tmp_path / "census.parquet")
    assert_frame_equal(streamed.estimates(), expected)
    assert len(streamed.aggregate("region")) == 3


@pytest.mark.slow
def test_the_mean_is_the_sample_and_the_predicted_rest():
    fit = shares()
    rest = CENSUS.drop(SAMPLE.index)
    totals = (
        fit.predict(newdata=rest)
        .posterior.groupby(rest.area)
        .sum()
        .add(SAMPLE.groupby("area").y.sum(), fill_value=0)
    )
    assert_allclose(fit.estimates().estimate, totals / 200, atol=1e-3)


@pytest.mark.slow
def test_finer_targets_add_up_to_the_coarser():
    coarse, fine = shares().estimates(), shares(area=["area", "age"])
    assert fine.estimates().index.names == ["area", "age"]
    summed = fine.aggregate("area")
    assert_allclose(summed.estimate, coarse.estimate, atol=5e-4)
    assert_allclose(summed.se, coarse.se, rtol=0.02)


@pytest.mark.parametrize(
    ("family", "y"),
    [("binomial", "y"), ("poisson", "count"), ("gamma", "amount"), ("gaussian", "z")],
)
def test_small_populations_have_the_quantiles_of_their_own_units(family, y):
    """So much data leave no doubt of the means, and only the unsampled units' own variation."""
    units = population(n_areas=8, size=5000)
    extra = np.array([0, 1, 2, 3, 5, 10, 30, 100])
    census = pd.DataFrame({"area": range(8), "part": "rest", "n": extra})
    census = pd.concat([census[1:], census.assign(part="seen", n=5000)])
    fit = sae.glmm(
        f"{y} ~ (1 | area)",
        units.assign(part="seen"),
        family=family,
        census=census,
        census_count="n",
        area=["area", "part"],
    )
    table = fit.estimates()
    seen, rest, n = table.xs("seen", level="part"), table.xs("rest", level="part"), extra[1:]
    assert_allclose(seen[["lower", "upper"]].T, [units.groupby("area")[y].mean()] * 2)
    mean, own = rest.estimate.to_numpy(), fit.variance.iloc[-1]
    total = {
        "binomial": lambda: stats.binom(n, mean),
        "poisson": lambda: stats.poisson(n * mean),
        "gamma": lambda: stats.gamma(n / own, scale=mean * own),
        "gaussian": lambda: stats.norm(n * mean, np.sqrt(n * own)),
    }[family]()
    assert_allclose(rest.se, total.std() / n, rtol=0.03)
    for end, probability in (("lower", 0.025), ("upper", 0.975)):
        assert_allclose(
            rest[end] * n,
            total.ppf(probability),
            rtol=0.06,
            atol=0.06 if y in ("z", "amount") else 1,
        )
    if family == "binomial":
        assert rest[["lower", "upper"]].iloc[0].tolist() == [0, 1]


@pytest.mark.slow
def test_clusters_that_the_census_lacks_are_averaged_over():
    units = population(cluster_sd=1.5, level=-2.5)
    sample = units[units.psu % 2 == 0]
    fit = shares(sample, "y ~ x + (1 | area) + (1 | psu)", census=units[["area", "x"]])
    assert fit.aggregate().estimate.iloc[0] == pytest.approx(sample.y.mean(), rel=0.05)
    by_area = sae.glmm(
        "y ~ (1 | area) + (1 | psu)", sample, family="binomial", area="area"
    ).estimates()
    assert by_area.estimate.mean() == pytest.approx(sample.y.mean(), rel=0.05)


def test_a_census_of_exposures_gives_rates():
    units = UNITS.assign(e=1.0 + UNITS.index % 3)
    units["cases"] = np.random.default_rng(0).poisson(
        units.e * np.exp(0.5 * units.x + 0.02 * units.area)
    )
    fit = sae.glmm(
        "cases ~ x + offset(log(e)) + (1 | area)",
        units[::4],
        family="poisson",
        census=units[["area", "x", "e"]],
    )
    truth, table = (
        units.groupby("area").cases.sum() / units.groupby("area").e.sum(),
        fit.estimates(),
    )
    assert ((table.estimate - truth) / table.se).std() == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    ("census", "message"),
    [
        (CENSUS.assign(x=CENSUS.x * 10 + 40), "'x' averages"),
        (CENSUS.replace({"age": {"a": "young"}}), "'a' only in data, and 'young' only in census"),
        (CENSUS.rename(columns={"age": "Age"}), "lacks the column of"),
        (CENSUS[CENSUS.area != 4], "census lacks 1 sampled area"),
    ],
)
def test_a_census_that_means_something_else(census, message):
    with pytest.warns(sae.DataWarning, match=message):
        shares(census=census)


@pytest.mark.slow
def test_equal_weights_are_no_survey_and_the_scale_of_weights_is_nothing():
    columns = ["direct", "estimate", "se", "lower", "upper"]
    plain, equal = shares(), shares(sae.Survey(SAMPLE.assign(w=7.0), weights="w"))
    assert_frame_equal(equal.estimates()[columns], plain.estimates()[columns])
    assert_allclose(equal.bse, plain.bse)
    one, other = (
        shares(sae.Survey(SAMPLE.assign(w=k * SAMPLE.w), weights="w", cluster="psu"))
        for k in (3, 900)
    )
    assert_frame_equal(one.estimates(), other.estimates())
    assert_allclose(one.bse, other.bse)


def test_the_direct_column_is_the_designs():
    survey = sae.Survey(SAMPLE, weights="w", cluster="psu", strata="region")
    table, expected = shares(survey).estimates().dropna(), sae.direct("y", survey, "area")
    assert_allclose(
        table[["direct", "direct_se"]], np.c_[expected.direct, expected.sampling_var**0.5]
    )


def test_weights_undo_a_selection_on_the_outcome():
    chances = np.where(UNITS.y == 1, 0.3, 0.1)
    sample = UNITS.assign(w=1 / chances)[np.random.default_rng(0).random(len(UNITS)) < chances]
    weighted = shares(sae.Survey(sample, weights="w")).aggregate().iloc[0]
    assert abs(weighted.estimate - UNITS.y.mean()) < 2.5 * weighted.se
    assert shares(sample).aggregate().estimate.iloc[0] > UNITS.y.mean() + 0.15


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_copies_in_a_cluster_add_nothing(family):
    single = SAMPLE.assign(psu=range(600))
    copies = sae.Survey(pd.concat([single] * 4), cluster="psu")
    once, repeated = (
        sae.glmm("y ~ region + (1 | area)", data, family=family) for data in (single, copies)
    )
    assert_allclose(repeated.estimates().se, once.estimates().se, rtol=0.02)
    assert_allclose(repeated.bse, once.bse, rtol=0.02)


@pytest.mark.slow
def test_coefficients_errors_follow_the_design():
    """A covariate of clusters is measured far less well than one of units."""
    estimates, errors = [], []
    for seed in range(60):
        units = population(seed, n_areas=20, size=40, cluster_sd=1.0)
        units["c"] = np.random.default_rng(seed + 99).normal(size=80)[units.psu]
        fit = sae.glmm("z ~ x + c + (1 | area)", sae.Survey(units, cluster="psu"), census=units)
        estimates.append(fit.params)
        errors.append(fit.bse)
    assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.25)


def test_replicate_weights_stand_for_their_clusters():
    units = population(cluster_sd=1.0, size=40).assign(w=5.0)
    factors = (1 - np.eye(120))[units.psu] * 5 * 120 / 119
    both = units.join(pd.DataFrame(factors).add_prefix("r"))
    designs = (
        {"cluster": "psu"},
        {"replicates": [f"r{k}" for k in range(120)], "replicate_type": "jk1"},
    )
    by_psu, by_replicates = (shares(sae.Survey(both, weights="w", **design)) for design in designs)
    assert_allclose(by_replicates.estimates().se, by_psu.estimates().se, rtol=0.08)
    assert_allclose(by_replicates.bse, by_psu.bse, rtol=0.08)


def test_prevalence_on_a_map_keeps_areas_without_cases_or_answers():
    sample = SAMPLE.assign(y=SAMPLE.y * (SAMPLE.area != 7), area=SAMPLE.area + 100)
    labels = np.arange(100, 130)
    links = pd.DataFrame(dense.grid_map((5, 6))[0], labels, labels)
    table = sae.glmm(
        "y ~ bym2(area)", sae.Survey(sample, weights="w"), family="binomial", W=links
    ).estimates()
    assert sorted(table.index) == list(labels)
    assert not table.sampled[100]
    assert table.direct[107] == 0 < table.lower[107] < table.estimate[107] < table.estimate.median()


def test_a_table_of_shares_is_the_survey_behind_it():
    survey = sae.Survey(SAMPLE, weights="w")
    table = sae.direct("y", survey, "area", variance="pooled").reset_index()
    short = sae.glmm("direct ~ (1 | area)", table, family="binomial", effective_size="n_eff")
    long = sae.glmm("y ~ (1 | area)", survey, family="binomial").estimates()
    assert_allclose(short.estimates()[["estimate", "se"]], long[["estimate", "se"]], atol=0.01)
    whole = short.update(data=table.assign(N=table.n_eff.round()), pop_size="N").estimates()
    assert_allclose(whole[["lower", "estimate", "upper"]].T, [table.direct] * 3)
