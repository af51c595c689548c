"""Draws, exceedance, ranks and differences: against dense algebra, and against the other tables."""

import dense_latent as dense
import numpy as np
import pandas as pd
import pytest
from model_setups import MODELS, tables
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
BOOTSTRAPPED = ("lasso", "x_var", "multilevel", "ebp", "survey_ebp")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_they_agree_with_estimates_and_aggregate(name):
    fit = MODELS[name][1](tables(3), "x")
    options = {"B": 60} if name in BOOTSTRAPPED else {}
    seeded = {**options, "rng": 0} if options else {}
    table, draws = fit.estimates(**seeded), fit.draws(4000, 0, **options)
    assert draws.columns.equals(table.index)
    # Where a value can lie on an end, that end holds more than its share.
    assert (draws < table.lower).mean().between(0, 0.04).all()
    assert (draws <= table.upper).mean().between(0.96, 1).all()
    assert (draws > table.upper - 0.1 * table.se).mean().mean() > 0.015
    middle = draws.quantile(0.3, interpolation="lower").to_numpy() + 1e-9
    assert_allclose(fit.exceedance(middle, **seeded), (draws > middle).mean(), atol=0.04)

    whole = fit.aggregate(**seeded).iloc[0]
    spread = np.sqrt(((draws.mean(axis=1) - whole.estimate) ** 2).mean())
    assert spread == pytest.approx(whole.se, rel=0.25 if options else 0.1)
    against_all = fit.differences("all", **seeded)
    if table.index.nlevels == 1:
        assert_allclose(against_all.estimate, table.estimate - whole.estimate, atol=1e-7)
    ranks = fit.ranks(rng=0, **options)
    assert (
        (ranks.lower <= ranks["rank"]) & (ranks["rank"] <= ranks.upper) & (ranks.lower >= 1)
    ).all()


def panel_fit():
    rng = np.random.default_rng(0)
    data = dense.panel_rows(12, 6).assign(
        x=rng.normal(size=72), var=rng.uniform(1, 4, 72), w=rng.uniform(1, 9, 72)
    )
    effects = np.kron(np.eye(12), dense.autoregression(6, 0.9))
    data["y"] = data.x + rng.multivariate_normal(np.zeros(72), 3 * effects + np.diag(data["var"]))
    data = data.assign(area="a" + data.area.astype(str), t=data.t + 2020)
    fit = sae.glmm("y ~ x + iid(area):ar1(t)", data, sampling_var="var", method="reml")
    variance, rho = fit.variance
    effects = variance * np.kron(np.eye(12), dense.autoregression(6, rho))
    return (
        fit,
        data,
        *dense.normal_model(
            data.y.to_numpy(), np.c_[np.ones(72), data.x], effects, data["var"].to_numpy()
        )[1:],
    )


@pytest.mark.parametrize("reference", ["previous", 2021, "a3", ("a3", 2021), "all"])
def test_differences_are_those_of_the_dense_covariance(reference):
    fit, data, mean, covariance = panel_fit()
    area, t, w = (data[name].to_numpy() for name in ("area", "t", "w"))
    same_area, same_time = area[:, None] == area, t[:, None] == t
    others = {
        "previous": same_area & (t[:, None] - 1 == t),
        2021: same_area & (t == 2021),
        "a3": same_time & (area == "a3"),
        ("a3", 2021): np.tile((area == "a3") & (t == 2021), (72, 1)),
        "all": same_time * w / (same_time @ w)[:, None],
    }[reference]
    contrasts, known = np.eye(72) - others, others.any(axis=1)
    found = fit.differences(reference, **({"weights": "w"} if reference == "all" else {}))
    assert found[~known].isna().all(axis=None)
    found, sd = found[known], np.sqrt((contrasts @ covariance @ contrasts.T).diagonal())[known]
    gap = (contrasts @ mean)[known]
    assert_allclose(found.estimate, gap, atol=1e-7)
    assert_allclose(found.se, sd, rtol=0.05, atol=1e-9)
    assert (np.abs(found.upper - gap - 1.96 * sd) <= 0.2 * sd + 1e-9).all()
    assert_allclose(found.probability[sd > 0], stats.norm.cdf(gap[sd > 0] / sd[sd > 0]), atol=0.03)


def test_exceedance_and_ranks_are_those_of_the_dense_posterior():
    fit, data, mean, covariance = panel_fit()
    assert_allclose(
        fit.exceedance("x"), stats.norm.sf(data.x, mean, covariance.diagonal() ** 0.5), atol=1e-7
    )
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, 4000).reshape(-1, 12, 6)
    ends = np.quantile(stats.rankdata(draws, axis=1).reshape(-1, 72), [0.025, 0.975], axis=0)
    found = fit.ranks(rng=0)
    assert_allclose(found[["lower", "upper"]].T, ends, atol=1)
    assert found["rank"].tolist() == stats.rankdata(mean.reshape(12, 6), axis=0).ravel().tolist()


@pytest.mark.parametrize(
    "name", ["spatial", "temporal", "spatio_temporal", "two_fold_fh", "two_fold_bhf", "survey_bhf"]
)
def test_each_nodes_draws_have_its_covariances(name):
    from scipy import sparse

    fit = MODELS[name][1](tables(3), "x")
    joint = max(fit._record.model.posterior.joints(), key=lambda joint: joint.weight)
    size = len(joint.means)
    sums = np.vstack([np.eye(size) + np.eye(size, k=1), np.eye(size) - np.eye(size, k=1)])
    draws = joint.draw(20_000, np.random.default_rng(0))
    assert_allclose(
        (draws @ sums.T).var(axis=0), joint.variances_of(sparse.csr_array(sums)), rtol=0.06
    )


def test_the_same_call_gives_the_same_answer_and_a_seed_the_same_draws():
    fit = MODELS["rfh"][1](tables(0), "x")
    assert_frame_equal(fit.differences("003"), fit.differences(3))
    assert fit.differences("003").loc["003"].tolist() == [0] * 5
    assert_frame_equal(fit.draws(3, rng=1), fit.draws(3, rng=1))
    assert not fit.draws(3).equals(fit.draws(3))


def test_transformations_keep_their_range():
    data = pd.DataFrame({"p": [0, 0, 0.02, 0.05, 0.1, 0, 0.3, 0.2], "n": 20.0})
    fit = sae.fh("p ~ 1", data, None, transform="arcsin", effective_size="n")
    assert fit.draws(rng=0).stack().between(0, 1).all()
    assert fit.exceedance(-1).tolist() == [1] * 8
    assert fit.exceedance(1).tolist() == [0] * 8


def test_rows_without_an_estimate_stay_empty():
    data = tables(0)
    data["areas"].loc[2, "x"] = np.nan
    with pytest.warns(sae.DataWarning):
        fit = MODELS["fh"][1](data, "x")
    for table in (
        fit.draws(5).T,
        fit.exceedance(30).to_frame(),
        fit.ranks(),
        fit.differences("000"),
    ):
        assert table.index[table.isna().all(axis=1)].tolist() == ["002"]
    assert fit.ranks()["rank"].max() == 15


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.draws(10**7), "Pass n=3,125,000 or less"),
        (lambda fit: fit.draws(0), "n must be a whole number"),
        (lambda fit: fit.exceedance(np.nan), "finite number"),
        (lambda fit: fit.exceedance("xx"), "Did you mean 'x'"),
        (lambda fit: fit.differences("previous"), "no periods"),
        (lambda fit: fit.differences("al"), "Did you mean 'all'"),
        (lambda fit: fit.differences("000", weights="n"), "belong to reference='all'"),
        (lambda fit: fit.ranks(B=10), "pass type='boot'"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(sae.InputError, match=message):
        ask(MODELS["fh"][1](tables(0), "x"))


def test_a_poverty_map_asks_which_indicator():
    data = tables(0)
    fit = sae.ebp("y ~ x + (1 | area)", data["units"], data["census"], indicators=["mean", "gini"])
    with pytest.raises(sae.InputError, match=r"fit\['mean'\].ranks"):
        fit.ranks()
    assert fit["gini"].draws(5, B=10).shape == (5, 16)
