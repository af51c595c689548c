"""`bhf` on a Survey."""

import pickle
import warnings

import households
import numpy as np
import pandas as pd
import pytest
from households import assert_near
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import saereg as sae
from saereg.models.unit.components import Variances

INCOME, SIMPLE = "income ~ assets + age + urban + educ + (1 | area)", "y ~ x + (1 | area)"

pytestmark = pytest.mark.filterwarnings(
    "ignore::saereg.BoundaryWarning", "ignore::saereg.DataWarning"
)


def fitted(data=None, design="strata_clusters"):
    return sae.bhf(INCOME, households.survey(design, data), census=households.table("census"))


def simulated(seed, sd_area=0.5, sd_psu=0.0, tilt=0.0, psus=12, units=30, taken=(4, 5), areas=30):
    """A Poisson sample of units in some PSUs, whose chances follow their errors; the true means."""
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(areas * psus), units)
    area, (x, error) = psu // psus, rng.normal(size=(2, len(psu)))
    y = x + rng.normal(0, sd_area, areas)[area] + rng.normal(0, sd_psu, areas * psus)[psu] + error
    chance = np.minimum(taken[1] / units * np.exp(tilt * error - tilt**2 / 2), 1)
    everyone = pd.DataFrame({"area": area, "psu": psu, "x": x, "y": y, "w": 1 / chance})
    data = everyone[(psu % psus < taken[0]) & (rng.uniform(size=len(psu)) < chance)]
    return data, everyone.groupby("area")[["x", "y"]].mean().assign(N=psus * units)


def weighted(data, means, cluster="psu"):
    survey = sae.Survey(data, weights="w", cluster=cluster)
    return sae.bhf(SIMPLE, survey, pop_means=means, pop_size="N")


def covered(table, truth):
    return ((table.lower <= truth) & (truth <= table.upper)).mean()


@pytest.mark.parametrize("design", ["weights", "strata_clusters", "brr"])
@pytest.mark.parametrize("source", ["census", "means", "means and sizes"])
def test_the_record(design, source):
    record, fit = households.record("pseudo_eblup"), fitted(design=design)
    if source != "census":
        census = households.table("census")
        dummies = {f"educ[T.{level}]": census.educ == level for level in ("mid", "top")}
        areas = census.drop(columns="educ").assign(**dummies).groupby("area")
        size = "N" if "sizes" in source else None
        fit = fit.update(census=None, pop_means=areas.mean().assign(N=areas.size()), pop_size=size)
    for member in ("params", "bse", "variance"):
        assert_allclose(getattr(fit, member), list(record[member].values()), rtol=1e-5)
    table, terms = fit.estimates(), fit._record.model.mse_terms
    assert table.index.tolist() == record["domain"]
    assert_near(table.estimate, record["estimate"], 1e-5)
    for mse in (table.mse, fit.mse().analytic):
        assert_near(mse, record["mse"], 1e-5)
    for name, tolerance in {"g1": 1e-5, "g2": 1e-5, "g3": 1e-4}.items():
        assert_near(getattr(terms, name), record[name], tolerance)
    assert_near(1 - fit.diagnostics().shrinkage, [g for g in record["gamma"] if g], 1e-5)
    assert fit.converged
    assert fit.score().abs().max() < 1e-6


def test_the_equations_in_dense_form():
    data, means = simulated(0, tilt=0.5, areas=12)
    data = data[data.area > 0]
    fit = weighted(data, means)
    assert_allclose(fit.variance, sae.bhf(SIMPLE, data).variance, rtol=1e-7)
    sigma2_u, sigma2_e = fit.variance
    x, w = np.c_[np.ones(len(data)), data.x], data.w.to_numpy()
    z = 1.0 * (data.area.to_numpy()[:, None] == means.index.to_numpy())
    mean = z.T * w / np.maximum(z.T @ w, 1)[:, None]
    shrunk = (sigma2_u / (sigma2_u + sigma2_e * (mean**2).sum(axis=1)))[:, None] * mean
    q = w[:, None] * (x - z @ shrunk @ x)
    to_beta = np.linalg.solve(q.T @ x, q.T)
    to_effects = shrunk - shrunk @ x @ to_beta
    to_linear = np.c_[np.ones(len(means)), means.x] @ to_beta
    v = sigma2_u * z @ z.T + sigma2_e * np.eye(len(data))
    assert_allclose(fit.params, to_beta @ data.y)
    assert_allclose(fit.cov_params(), to_beta @ v @ to_beta.T)
    assert_allclose(fit.random_effects, to_effects @ data.y, atol=1e-12)
    assert_allclose(fit.fittedvalues, (x @ to_beta + z @ to_effects) @ data.y)
    assert_allclose(fit.weights(), to_linear + to_effects, atol=1e-12)
    assert_allclose(fit.weights("linear"), to_linear, atol=1e-12)
    assert_allclose(fit.predict().eblup, (to_linear + to_effects) @ data.y)
    assert_allclose(fit.predict(newdata=means.reset_index()).eblup, fit.predict().eblup)


@pytest.mark.parametrize("crossing", [False, True])
def test_a_nodes_errors_in_dense_form(crossing):
    """The means at a node are L y, so their errors have covariance LVL' - LC - C'L' + Var T."""
    data, means = simulated(1, sd_psu=0.5, tilt=0.5, areas=8, taken=(3, 4))
    data = data[data.area > 0].assign(psu=lambda d: d.psu % 5 if crossing else d.psu)
    survey = sae.Survey(data, weights="w", cluster="psu")
    model = sae.bhf(SIMPLE, survey, pop_means=means)._record.model
    posterior, variances = model.posterior, Variances(0.3, 0.2, 1.1)
    solved, psus = posterior.solved, model.clusters.psus
    z = 1.0 * (model.units.codes[:, None] + 1 == means.index.to_numpy())
    v = 0.3 * z @ z.T + 0.2 * (psus[:, None] == psus) + 1.1 * np.eye(len(z))
    mean = z.T * model.areas.shares
    gamma = 0.3 / np.maximum((mean @ v @ mean.T).diagonal(), 0.3) * z.any(axis=0)
    x_means = np.vstack([np.zeros(3), solved.x_means.T])
    rows = (posterior.x - gamma[:, None] * x_means) @ solved.coefficient_map + gamma[:, None] * mean
    errors = rows @ v @ rows.T - 0.3 * (rows @ z + z.T @ rows.T) + 0.3 * np.eye(8)
    joint, sums = posterior._at(1.0, variances), np.random.default_rng(0).uniform(size=(3, 8))
    assert_allclose(rows @ model.units.xt.T, model.x_means, atol=1e-10)
    assert_allclose(joint.means, rows @ model.units.y)
    assert_allclose(joint.variances, errors.diagonal())
    assert_allclose(joint.variances_of(sparse.csr_array(sums)), (sums @ errors @ sums.T).diagonal())


def test_with_equal_weights_it_is_the_plain_model():
    data, means = simulated(2)
    plain = sae.bhf(SIMPLE, data, pop_means=means)
    fit = plain.update(data=sae.Survey(data))
    assert_allclose(fit.params, plain.params)
    assert_allclose(fit.bse, plain.bse)
    assert_allclose(fit.estimates()[["estimate", "mse"]], plain.estimates()[["estimate", "mse"]])
    assert_allclose(fit.mse("integrated").integrated, plain.mse("integrated").integrated, rtol=0.01)


def results(fit):
    both = fit.mse(["integrated", "boot"], B=3, rng=0)
    return pd.concat([fit.estimates(), both.iloc[:, -2:]], axis=1), fit.aggregate("region")


@pytest.mark.parametrize("design", ["weights", "strata_clusters"])
def test_neither_the_scale_of_the_weights_nor_the_order_of_the_rows_matters(design):
    data = households.table("sample")
    expected = results(fitted(data, design))
    for other in (
        data.assign(weight=data.weight * 1e-6),
        data.assign(weight=data.weight * 1e6),
        data.sample(frac=1, random_state=0).assign(psu=lambda d: -d.psu),
    ):
        for ours, theirs in zip(results(fitted(other, design)), expected, strict=True):
            assert_frame_equal(ours, theirs, rtol=1e-7)


@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e60, 0), (1, 1e9)])
def test_the_units_of_the_response_do_not_matter(factor, shift):
    data = households.table("sample")
    plain, moved = fitted(), fitted(data.assign(income=factor * data.income + shift))
    ends = ["estimate", "lower", "upper"]
    assert_allclose((moved.estimates()[ends] - shift) / factor, plain.estimates()[ends], rtol=1e-6)
    assert_allclose(moved.estimates().se / factor, plain.estimates().se, rtol=1e-6)


@pytest.mark.parametrize("design", ["strata_clusters", "acs"])
def test_dropped_rows_keep_the_design(design):
    data = households.table("sample")
    gap = (data.psu == data.psu[0]) | (data.index % 7 == 0)
    with pytest.warns(sae.DataWarning, match="left out"):
        fit = fitted(data.assign(age=data.age.mask(gap)), design)
    part = households.survey(design).subset(~gap)
    assert_frame_equal(fit.estimates(), fit.update(data=part).estimates(), rtol=1e-7)
    direct, table = sae.direct("income", part, "area"), fit.estimates().query("sampled")
    assert_allclose(table.direct, direct.direct)
    assert_allclose(table.direct_se**2, direct.sampling_var)
    assert fit.resid.isna().equals(gap.rename("resid"))


def test_a_regions_direct_error_counts_the_psus_that_its_areas_share():
    data, means = simulated(3, sd_psu=1)
    data = data.assign(psu=data.psu // 60 * 12 + data.psu % 12)
    data["y"] += np.random.default_rng(0).normal(size=100)[data.psu]
    table = weighted(data, means).aggregate()
    shares = data.w / data.groupby("area").w.transform("sum")
    deviations = data.y - (shares * data.y).groupby(data.area).transform("sum")
    totals = (shares * deviations / len(means)).groupby(data.psu).sum()
    assert_allclose(table.direct_se**2, len(totals) * totals.var())


@pytest.mark.slow
def test_the_other_members(tmp_path):
    fit = pickle.loads(pickle.dumps(fitted()))
    table, text = fit.estimates(), str(fit.summary())
    assert text.startswith("Survey-weighted unit-level model")
    assert "112 clusters" in text
    assert "AIC" not in text
    assert not any(hasattr(fit, name) for name in ("llf", "aic", "bic"))
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates(), table)
    smaller = fit.update(". ~ . - age")
    assert "Survey-weighted" in repr(smaller)
    assert (sae.compare(full=fit, smaller=smaller).note == "no likelihood").all()
    sizes = households.table("census").groupby("area").size()
    assert_allclose(np.average(fit.benchmark(12_000, "N").estimate, weights=sizes), 12_000)
    assert_allclose(fit.aggregate().estimate, np.average(table.estimate, weights=sizes))
    alone = fit.aggregate(table.index.to_series())
    assert_allclose(alone[["lower", "upper", "direct_se"]], table[["lower", "upper", "direct_se"]])
    assert_allclose(alone.mse, fit.mse("integrated").integrated)
    assert_frame_equal(fit.bootstrap(4, rng=0), fit.bootstrap(4, rng=0, n_jobs=2))
    for kind in ("qq", "agreement", "cv", "estimates"):
        assert fit.plot(kind).axes
    for suffix in ("csv", "xlsx", "html"):
        fit.export(tmp_path / f"table.{suffix}")
    assert "112 clusters" in (tmp_path / "table.html").read_text("utf-8")
    assert_allclose(fit.update(census=None).params, fit.params)


def test_what_it_cannot_do_is_refused():
    fit, survey = fitted(), households.survey("weights")
    for call, message in [
        (lambda: fit.update("income ~ age + (1 + age | area)"), "intercept only.*survey.data"),
        (lambda: fit.update(penalty="lasso"), "no penalty.*survey.data"),
        (lambda: fit.update(method="ml"), "'reml'.*Survey|Survey.*'reml'"),
        (lambda: fit.mse("jackknife"), "'integrated'"),
        (lambda: fit.estimates(interval="each"), "area-level model"),
        (lambda: sae.rbhf(INCOME, survey), "glmm takes one.*so do bhf"),
        (lambda: sae.multilevel(INCOME, survey), "glmm takes one.*so do bhf"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            call()


def test_weights_remove_most_of_the_bias_of_informative_sampling():
    errors = []
    for seed in range(10):
        data, means = simulated(seed, tilt=0.5)
        fits = sae.bhf(SIMPLE, data, pop_means=means, pop_size="N"), weighted(data, means)
        errors.append([(fit.predict().eblup - means.y).mean() for fit in fits])
    unweighted, ours = np.mean(errors, axis=0)
    assert unweighted > 0.4
    assert abs(ours) < unweighted / 5


def test_the_bias_that_small_areas_share_is_in_the_interval_of_their_sum():
    data, means = simulated(0, tilt=0.5, psus=1, units=100, taken=(1, 8), areas=4000)
    whole, truth = weighted(data, means, None).aggregate().iloc[0], means.y.mean()
    assert whole.estimate - truth > 0.03
    assert whole.lower < truth < whole.upper


@pytest.mark.parametrize(
    "setting",
    [
        {"sd_psu": 0.8},
        {"sd_psu": 0.8, "sd_area": 0, "psus": 8},
        {"sd_area": 0, "psus": 4, "units": 5, "taken": (4, 2.5)},
    ],
    ids=["psus", "few psus and no area effects", "small populations and no area effects"],
)
@pytest.mark.slow
def test_the_default_interval_holds(setting):
    samples = [simulated(seed, **setting) for seed in range(30)]
    shares = [covered(weighted(data, means).estimates(), means.y) for data, means in samples]
    # Three Monte Carlo errors under 95%.
    assert np.mean(shares) > 0.928
    # Every node has a variance above zero, so a true zero is covered more often than asked.
    assert np.mean(shares) < 0.972 or setting.get("sd_area") == 0


def test_the_bootstrap_draws_the_effects_of_psus():
    data, means = simulated(0, sd_psu=0.8, psus=100, units=5)
    table = weighted(data, means).mse(["analytic", "integrated", "boot"], B=200, rng=0).mean()
    assert table.boot > 1.5 * table.analytic
    assert_allclose(table.boot, table.integrated, rtol=0.2)


@pytest.mark.parametrize(
    ("setting", "cluster", "message"),
    [
        ({"sd_psu": 0.8}, "psu", "one PSU are alike.*type='integrated'"),
        ({"tilt": 0.8, "areas": 300}, None, "large weights.*type='integrated'"),
        ({"sd_area": 0, "psus": 4, "units": 5, "taken": (4, 2.5), "areas": 300}, None, "few units"),
        ({"taken": (1, 10)}, "psu", "No area has units from two PSUs"),
    ],
)
def test_an_analytic_error_that_is_too_small_gets_a_warning(setting, cluster, message):
    data, means = simulated(0, **setting)
    if "tilt" in setting:
        data = data.assign(y=data.y + np.random.default_rng(1).normal(0, data.w / data.w.mean()))
    with pytest.warns(sae.DataWarning, match=message):
        weighted(data, means, cluster)


def test_the_error_of_a_covariate_that_psus_share_gets_a_warning():
    data, means = simulated(0, sd_psu=0.8)
    shared = np.random.default_rng(1).normal(size=data.psu.max() + 1)[data.psu]
    with pytest.warns(sae.DataWarning, match="one PSU are alike.*bse.*bootstrap"):
        fit = weighted(data.assign(x=shared, y=data.y - data.x), means)
    assert fit.bootstrap(100, rng=0).x.std() > 1.2 * fit.bse.x


def test_psus_without_effects_get_no_warning():
    data, means = simulated(0)
    with warnings.catch_warnings(action="error"):
        weighted(data, means)
        single = weighted(data.assign(psu=range(len(data))), means)
    columns = ["estimate", "lower", "upper"]
    assert_allclose(single.estimates()[columns], weighted(data, means, None).estimates()[columns])


def test_a_response_that_belongs_to_whole_psus_counts_once_for_each():
    data, means = simulated(0)
    data = data.assign(psu=range(len(data)))
    once, thrice = (
        weighted(data, means),
        weighted(pd.concat([data] * 3), means.assign(N=3 * means.N)),
    )
    mse = [fit.estimates(type="integrated").mse.mean() for fit in (once, thrice)]
    # The estimates shrink too little, which costs something.
    assert 1 < mse[1] / mse[0] < 1.3
