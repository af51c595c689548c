"""What `estimates()` publishes, and what its intervals promise."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit
from support import simulated_areas, simulated_population

import saereg as sae
from saereg.covariance.area import AreaStructure
from saereg.models.area.conditional import Conditional
from saereg.models.area.each_area import binomial_ends, normal_ends
from saereg.uncertainty.mixture import NormalMixture

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
FORMULA = "y ~ x1 + x2"
both_models = pytest.mark.parametrize("model", [sae.fh, sae.rfh])


@given(seed=st.integers(0, 10_000), probability=st.sampled_from([1e-4, 0.025, 0.5, 0.975]))
def test_a_mixtures_quantile_has_the_probability_below_it(seed, probability):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(5, 0.3), 40).T
    means = rng.normal(size=(5, 40)) * 10 ** rng.uniform(-2, 5, (5, 40))
    spreads = 10 ** rng.uniform(-2, 2, (5, 40))
    found = NormalMixture(weights, means, spreads**2).quantile(probability)
    below = (weights * stats.norm.cdf(found, means, spreads)).sum(axis=0)
    assert_allclose(below, probability, rtol=1e-3)


@both_models
def test_naming_a_type_or_replicates_gives_the_normal_interval(model, areas):
    fit = model(FORMULA, areas, "var")
    kind = "analytic" if model is sae.fh else "pseudo"
    with pytest.warns(sae.DataWarning, match=f"B alone runs no bootstrap. It gives the {kind} MSE"):
        replicates_alone = fit.estimates(B=10)
    with warnings.catch_warnings(action="error"):
        named = fit.estimates(type=kind)
        fit.estimates(type="boot", B=10, rng=0)
    for table in (named, replicates_alone):
        assert_allclose(table.mse, fit.mse()[kind])
        assert_allclose(table.upper, table.estimate + 1.959964 * table.se)
    default, normal = fit.estimates(), fit.estimates(interval="normal")
    assert_allclose(
        default.mse,
        fit.mse(kind if model is sae.fh else "integrated").iloc[:, -1 - (model is sae.rfh)],
    )
    assert_allclose(normal.lower, default.estimate - 1.959964 * default.se)
    assert not np.allclose(default.lower, normal.lower)
    assert_frame_equal(fit.estimates(rng=1), default, check_exact=True)


def test_the_nodes_are_computed_once_per_fit(areas, monkeypatch, tmp_path):
    fit = sae.rfh(FORMULA, areas, "var")
    before = fit.estimates()
    monkeypatch.setattr(Conditional, "__init__", None)
    fit.summary(), fit.diagnostics(), fit.plot("estimates"), fit.benchmark(100, "x1")
    fit.estimates(0.9, pred_type="adaptive")
    fit.export(tmp_path / "table.csv")
    assert_allclose(sae.read(tmp_path / "table.csv").upper, before.upper)
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates(), before)


@both_models
def test_a_zero_variance_is_like_a_tiny_one(model):
    data = simulated_areas(0, 30, 0.0)
    noise = data.y - data.truth
    low, high = 0.5, 3.0
    for _ in range(25):
        middle = (low + high) / 2
        fit = model(FORMULA, data.assign(y=data.truth + middle * noise), "var")
        low, high = (middle, high) if fit.variance.sigma2_u == 0 else (low, middle)
    zero, tiny = (model(FORMULA, data.assign(y=data.truth + a * noise), "var") for a in (low, high))
    assert zero.variance.sigma2_u == 0 < tiny.variance.sigma2_u
    table = zero.estimates()
    assert_allclose(table[["lower", "upper"]], tiny.estimates()[["lower", "upper"]], rtol=1e-5)
    synthetic = zero.mse("boot", B=200, rng=0).boot ** 0.5
    assert (table.upper - table.lower > 3.92 * synthetic).all()


@both_models
@pytest.mark.parametrize("interval", ["integrated", "each"])
def test_an_interval_maps_through_a_transformation(model, interval, areas):
    logs = areas.assign(y=np.log(areas.y), var=areas["var"] / areas.y**2)
    on_log_scale = model(FORMULA, logs, "var").estimates(interval=interval)
    table = model(FORMULA, areas, "var", transform="log").estimates(interval=interval)
    holds = (on_log_scale.lower < on_log_scale.estimate) & (
        on_log_scale.estimate < on_log_scale.upper
    )
    ends = ["lower", "upper"]
    assert holds.mean() > 0.9
    assert_allclose(table[ends][holds], np.exp(on_log_scale[ends][holds]), rtol=1e-9)
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()


@pytest.mark.parametrize("size", [30.0, 1e3, 1e8])
def test_a_gross_outlier_widens_only_its_own_interval(size):
    data = simulated_areas(1, 40, 1.0)
    clean = sae.rfh(FORMULA, data, "var").estimates(pred_type="adaptive")
    data.loc[0, "y"] += size
    table = sae.rfh(FORMULA, data, "var").estimates(pred_type="adaptive")
    assert table.lower[0] < data.truth[0] + 3
    assert table.upper[0] > data.y[0]
    assert_allclose(table.estimate[0], data.y[0] - 0.15 * size, atol=0.1 * size)
    assert_allclose((table.se / clean.se)[1:].mean(), 1, atol=0.1)
    assert_allclose(((table.estimate - clean.estimate) / clean.se)[1:].abs().mean(), 0, atol=0.15)


def test_the_summary_names_outlying_areas_and_a_reblup_far_from_them():
    data = simulated_areas(2, 40, 0.3, outliers=2)
    text = " ".join(str(sae.rfh(FORMULA, data, "var", area="area").summary()).split())
    listed = text.split("Probably outlying")[1].split("Estimating equations")[0]
    assert {word for word in listed.split() if word.startswith("a0")} == {"a00000", "a00001"}
    assert "'a00001'" in text.split("Notes")[1]
    assert "pred_type='adaptive'" in text
    clean = str(sae.rfh(FORMULA, simulated_areas(2, 40, 0.3), "var").summary())
    assert "Areas:  none" in clean
    assert "adaptive" not in clean


def test_adaptive_predicts_new_rows(areas):
    fit = sae.rfh(FORMULA, areas, "var", area="area")
    own = fit.predict("adaptive")
    assert_allclose(fit.predict("adaptive", newdata=areas).adaptive, own.adaptive)
    extra = areas.head(1).assign(area="new", y=np.nan)
    with_it = fit.update(data=pd.concat([areas, extra])).predict("adaptive").adaptive["new"]
    as_new = fit.predict("adaptive", newdata=pd.concat([areas.tail(1), extra])).adaptive["new"]
    assert as_new == pytest.approx(with_it, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma2", "shift", "most"), [(0.25, 0, 1.12), (0.25, 7, 0.75)])
def test_adaptive_does_not_lose_to_the_eblup(sigma2, shift, most):
    errors, covered = np.zeros(2), []
    for seed in range(120):
        data = simulated_areas(seed, 40, sigma2)
        data.loc[:1, ["y", "truth"]] += shift
        table = sae.rfh(FORMULA, data, "var").estimates(pred_type="adaptive")
        eblup = sae.fh(FORMULA, data, "var").predict().eblup
        errors += [((table.estimate - data.truth) ** 2).sum(), ((eblup - data.truth) ** 2).sum()]
        covered.append((table.lower <= data.truth) & (data.truth <= table.upper))
    assert errors[0] / errors[1] < most
    assert 0.93 < np.mean(covered) < 0.99
    assert np.mean(covered, axis=0)[:2].mean() > 0.78


@pytest.mark.slow
def test_rbhf_covers_when_outlying_units_are_all_on_one_side():
    covered = []
    for seed in range(60):
        sample, means = simulated_population(seed, shift=12, spread=3)
        table = sae.rbhf("y ~ x + (1 | area)", sample, pop_means=means, pop_size="N").estimates()
        covered.append((table.lower <= means.y) & (means.y <= table.upper))
    assert 0.93 < np.mean(covered) < 0.985


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("truth", [0.0, 1.3, -4.0, 30.0])
@pytest.mark.parametrize("variance", [0.01, 1.0, 50.0])
def test_each_covers_any_true_value_exactly(truth, variance, level):
    y = truth + 1.5 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    structure = AreaStructure.of(np.full(2000, 1.5**2), np.ones(2000, dtype=bool), y)
    lower, upper = normal_ends(y, structure, np.full(2000, 0.2), np.full(2000, variance), level)
    assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(level, abs=0.0011)


@pytest.mark.parametrize("truth", [0.002, 0.05, 0.3, 0.9])
@pytest.mark.parametrize("trials", [1, 12, 200])
def test_each_covers_any_true_proportion(truth, trials):
    cases = np.arange(trials + 1.0)
    ones = np.ones(trials + 1)
    lower, upper = binomial_ends(cases, trials * ones, -2 * ones, 0.3 * ones, 0.95)
    covered = (lower <= truth) & (truth <= upper)
    assert stats.binom.pmf(cases, trials, truth) @ covered >= 0.95
    if trials == 200:
        assert stats.binom.pmf(cases, trials, truth) @ covered < 0.995
        exact = stats.binomtest(24, 200).proportion_ci()
        assert upper[24] - lower[24] < exact.high - exact.low


@both_models
def test_each_is_shorter_than_the_direct_interval_and_absent_without_a_sample(model):
    data = simulated_areas(0, 60, 1.0)
    data.loc[3, "y"] = np.nan
    with pytest.warns(sae.DataWarning, match="missing for 1 area"):
        table = model(FORMULA, data, "var").estimates(interval="each")
    assert table[["lower", "upper"]].isna().sum().tolist() == [1, 1]
    assert 0.83 < ((table.upper - table.lower) / (3.92 * table.direct_se)).mean() < 0.96


def test_each_for_counts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"n": rng.integers(3, 80, 40)})
    data["y"] = rng.binomial(data.n, expit(rng.normal(-2, 0.4, 40)))
    table = sae.logit_area("y ~ 1", data, "n").estimates(interval="each")
    exact = np.array([stats.binomtest(y, n).proportion_ci() for n, y in data.to_numpy()])
    assert 0.75 < (table.upper - table.lower).sum() / np.diff(exact).sum() < 0.97
    assert ((table.lower == 0) == (data.y == 0)).all()


def test_intervals_that_a_model_lacks_are_refused(areas, units, units_means):
    with pytest.raises(sae.InputError, match="needs an area-level model"):
        sae.bhf("y ~ x1 + (1 | area)", units, pop_means=units_means).estimates(interval="each")
    with pytest.raises(sae.InputError, match="interval='integrated' is not available.*'normal'"):
        sae.fh(FORMULA, areas, "var", penalty=sae.Lasso(1)).estimates(interval="integrated")
    with pytest.raises(sae.InputError, match="interval='exact' is not available"):
        sae.fh(FORMULA, areas, "var").estimates(interval="exact")


@pytest.mark.parametrize(
    ("cases", "trials", "upper"),
    [([1, 1, 1, 2] + [0] * 26, 50, 0.0107), ([5, 2, 1, 1, 0, 0, 0, 0], 5, 0.24)],
)
def test_sparse_counts_leave_room_above_zero(cases, trials, upper):
    """`upper` is from a full grid over the intercept and variances up to 100."""
    table = sae.logit_area("y ~ 1", {"y": cases, "n": [trials] * len(cases)}, "n").estimates()
    assert table.upper.iloc[-1] == pytest.approx(upper, rel=0.15)
    assert table.attrs["failed_refits"] == 0


def test_each_for_a_count_with_a_coefficient_of_its_own_is_the_exact_interval():
    sids = sae.datasets.load_sids()
    fit = sae.logit_area("deaths_74 ~ I(county == 'Anson')", sids, "births_74", area="county")
    found = fit.estimates(interval="each").loc["Anson", ["lower", "upper"]].astype(float)
    assert_allclose(found, stats.binomtest(15, 1570).proportion_ci(), rtol=0.05)


def test_benchmarking_keeps_the_guarantee_of_each(areas):
    fit = sae.rfh(FORMULA, areas, "var")
    before = fit.estimates(interval="each")
    after = fit.benchmark(1.03 * before.estimate.sum(), interval="each")
    assert ((after.lower <= before.lower) & (after.upper >= before.upper)).all()
    assert (after.upper >= after.estimate).all()


def test_an_area_that_lies_out_in_every_period_is_no_wild_error(panel):
    first = (panel.area == panel.area[0]).to_numpy()
    options = {"area": "area", "time": "year", "correlation": sae.cor_ar1()}
    always = sae.rfh("y ~ x", panel.assign(y=panel.y + 60 * first), "var", **options)
    table = always.estimates(pred_type="adaptive")[first]
    assert ((table.estimate - table.direct).abs() < table.direct_se).all()
    assert (table.upper - table.lower < 4 * table.direct_se).all()
    once = always.update(data=panel.assign(y=panel.y + 60 * (panel.index == 0)))
    assert once.estimates().lower.iloc[0] < panel.y[0] + 3 * panel["var"][0] ** 0.5


def test_an_mse_from_too_few_areas_comes_with_a_warning(areas):
    fit = sae.rfh("y ~ x1", areas.head(4), "var")
    for call in (fit.estimates, fit.aggregate):
        with pytest.warns(sae.BoundaryWarning, match="So few areas"):
            call()


@pytest.mark.slow
def test_an_analytic_mse_that_explodes_is_not_published():
    ring = sae.cor_sar1({at: [(at - 1) % 20, (at + 1) % 20] for at in range(20)})
    exploded = 0
    for seed in range(25):
        fit = sae.fh(FORMULA, simulated_areas(seed, 20, 0.3), "var", correlation=ring)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            analytic = fit.mse().analytic
        is_unreliable = any("unreliable" in str(warning.message) for warning in caught)
        exploded += is_unreliable
        assert_allclose(
            fit.estimates().mse, fit.mse("integrated").integrated if is_unreliable else analytic
        )
    assert 0 < exploded < 25
