"""Smoothing variances, benchmarking, diagnostics and comparisons."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dense import area_model
from numpy.testing import assert_allclose
from scipy import special, stats
from support import row_standardised

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
SEEDED = {"B": 5, "rng": 0}


@pytest.fixture
def fit(areas):
    return sae.fh("y ~ x1 + x2", areas.assign(region=areas.index % 3), "var", area="area")


@pytest.fixture(
    params=[
        "fh",
        "rfh",
        "log",
        "panel",
        "lasso",
        "x_var",
        "bhf",
        "rbhf",
        "multilevel",
        "logit_area",
        "logit_unit",
    ]
)
def any_fit(request, areas, panel, panel_neighbours, units, units_means, units_census):
    areas = areas.assign(y=areas.y.mask(areas.index == 1), cases=areas.cases.mask(areas.index == 1))
    options, unit_formula = {"area": "area"}, "y ~ x1 + z + (1 | area)"
    return {
        "fh": lambda: sae.fh("y ~ x1", areas, "var"),
        "rfh": lambda: sae.rfh("y ~ x1", areas, "var", **options),
        "log": lambda: sae.fh("y ~ x1", areas, "var", transform="log"),
        "panel": lambda: sae.rfh(
            "y ~ x",
            panel,
            "var",
            time="year",
            correlation=sae.cor_sar1_ar1(panel_neighbours),
            **options,
        ),
        "lasso": lambda: sae.fh("y ~ x1 + n", areas, "var", penalty=sae.Lasso(10)),
        "x_var": lambda: sae.fh("y ~ x1_noisy", areas, "var", x_var={"x1_noisy": "x1_var"}),
        "bhf": lambda: sae.bhf("y ~ x1 + (1 + x1 | area)", units, census=units_census),
        "rbhf": lambda: sae.rbhf(unit_formula, units, pop_means=units_means),
        "multilevel": lambda: sae.multilevel(
            unit_formula, units, pop_means=units_means, area_penalty=sae.Ridge(3)
        ),
        "logit_area": lambda: sae.logit_area("cases ~ x1", areas, "n", **options),
        "logit_unit": lambda: sae.logit_unit("poor ~ x1 + (1 | area)", units, census=units_census),
    }[request.param]()


def test_pooled_variances_equal_those_of_direct(units):
    frame = sae.direct("y", units, "area")
    pooled = sae.direct("y", units, "area", variance="pooled").sampling_var
    assert_allclose(sae.smooth_variance(frame, "sampling_var", "n"), pooled)
    filled = sae.smooth_variance(frame, "sampling_var", "n", replace="missing")
    assert_allclose(filled, frame.sampling_var.fillna(pooled))


def test_loglinear_variances_equal_a_regression_and_fill_the_gaps(areas):
    areas.loc[:2, ["var", "n"]] = [(0, 1), (np.nan, 9), (np.nan, 0)]
    smooth = sae.smooth_variance(areas, "var", "n", formula="~ log(x1)")
    line = smf.ols("np.log(var) ~ np.log(n) + np.log(x1)", areas[3:]).fit()
    factor = areas["var"].sum() / np.exp(line.fittedvalues).sum()
    assert_allclose(smooth.drop(2), factor * np.exp(line.predict(areas.drop(2))))
    assert np.isnan(smooth[2])
    with pytest.raises(sae.InputError, match="0 usable"):
        sae.smooth_variance(areas.assign(var=0), "var", "n")
    with pytest.raises(sae.InputError, match="only terms"):
        sae.smooth_variance(areas, "var", "n", formula="var ~ x1")


@pytest.mark.parametrize("method", ["ratio", "difference", "mse"])
def test_every_model_meets_its_targets(any_fit, method):
    before = any_fit.estimates(**SEEDED)
    weights, groups = np.arange(len(before)) + 1.0, np.arange(len(before)) % 2
    targets = {
        group: 1.01 * np.average(before.estimate[groups == group], weights=weights[groups == group])
        for group in (0, 1)
    }
    after = any_fit.benchmark(targets, weights, groups, method, **SEEDED)
    moved = after.estimate - before.estimate
    pattern = {"ratio": before.estimate, "difference": 1, "mse": before.mse}[method]
    for group, target in targets.items():
        own = groups == group
        assert np.average(after.estimate[own], weights=weights[own]) == pytest.approx(
            target, rel=1e-13
        )
        assert_allclose((moved / pattern)[own], (moved / pattern)[own].iloc[0], rtol=1e-9)
    assert_allclose(after.mse, before.mse + moved**2)
    assert list(after) == list(before)
    assert (
        (after.lower > 0) & (after.lower < after.estimate) & (after.estimate < after.upper)
    ).all()


def test_benchmark_arguments(fit, areas, units, units_means, units_census):
    by_name = fit.benchmark({0: 98, 1: 99, 2: 97}, "n", "region")
    shuffled = areas.set_index("area").n.sample(frac=1, random_state=0)
    assert by_name.equals(fit.benchmark(pd.Series({"2": 97, "1": 99, "0": 98}), shuffled, "region"))
    normal = fit.benchmark({0: 98, 1: 99, 2: 97}, "n", "region", interval="normal")
    assert_allclose(normal.upper, normal.estimate + 1.959963985 * normal.se)
    # A lopsided interval stays so, and is kept as it is where the target is met already.
    before = fit.estimates()
    assert_allclose(fit.benchmark(before.estimate.sum()).astype(float), before.astype(float))
    assert_allclose(
        by_name.upper + by_name.lower - 2 * by_name.estimate,
        before.upper + before.lower - 2 * before.estimate,
    )
    assert fit.benchmark(6000).estimate.sum() == pytest.approx(6000)
    assert fit.benchmark(2e5, "n", statistic="total").estimate @ shuffled == pytest.approx(2e5)
    unit = sae.bhf("y ~ x1 + (1 | area)", units, census=units_census).benchmark(24, "N")
    assert np.average(unit.estimate, weights=units_means.N) == pytest.approx(24)
    with pytest.warns(sae.DataWarning, match="statistic='mean' or 'total'"):
        fit.benchmark(2e5, "n")
    for arguments, message in [
        (({0: 98}, "n", "region"), "no value for 1, 2"),
        ((98, "n", "region"), "dict or Series by group"),
        ((98, -areas.n.to_numpy()), "negative"),
        ((98, shuffled[1:]), "no value for 'A0"),
        ((-98, "n"), "Use 'difference'"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            fit.benchmark(*arguments)
    with (
        pytest.raises(sae.InputError, match="outside the range from 0 to 1"),
        pytest.warns(sae.DataWarning),
    ):
        sae.logit_area("cases ~ x1", areas, "n").benchmark(0.55, "n", **SEEDED)


def test_diagnostics_against_other_libraries(fit, areas, areas_neighbours):
    found, table = fit.diagnostics(areas_neighbours, cv_threshold=0.018), fit.estimates()
    model = area_model(areas)
    variance = fit.variance["sigma2_u"] + model.d
    residuals = (model.y - model.x @ fit.params) / np.sqrt(variance)
    assert found.normality.p_value.iloc[0] == pytest.approx(stats.shapiro(residuals).pvalue)
    brown = ((table.direct - table.estimate) ** 2 / (model.d + table.mse)).sum()
    assert_allclose(found.tests.loc["brown"], [brown, stats.chi2.sf(brown, 60)])
    line = smf.ols("direct ~ estimate", table).fit()
    assert_allclose(found.calibration, [*line.params, line.rsquared])
    assert_allclose(found.shrinkage, model.d / variance)
    assert_allclose(
        found.precision.share_under,
        [(table.direct_se / table.direct < 0.018).mean(), (table.cv < 0.018).mean()],
    )

    beta, q, _ = model.gls(fit.variance)
    for at in (0, 7):
        shift = beta - area_model(areas.drop(at)).gls(fit.variance)[0]
        assert found.influence[areas.area[at]] == pytest.approx(
            shift @ np.linalg.solve(q, shift) / 3
        )

    w = row_standardised(areas_neighbours, pd.Index(areas.area))
    draws = np.vstack([residuals, np.random.default_rng(0).normal(size=(20_000, 60))])
    draws -= draws.mean(axis=1, keepdims=True)
    moran = ((draws @ w) * draws).sum(axis=1) / (draws**2).sum(axis=1)
    p_value = 2 * stats.norm.sf(abs(moran[0] - moran[1:].mean()) / moran[1:].std())
    assert_allclose(found.tests.loc["moran"], [moran[0], p_value], rtol=0.03)
    assert_allclose(fit.diagnostics(w).tests, found.tests, rtol=1e-12)


def test_every_model_has_diagnostics(any_fit):
    found = any_fit.diagnostics(**SEEDED)
    assert found.shrinkage.between(0, 1).all()
    assert found.influence.between(0, 2).all()
    assert found.tests.p_value.between(0, 1).all()
    assert ("moran" in found.tests.index) == ("rho_space" in any_fit.variance)
    assert "Most influential areas" in str(found)
    assert "<table" in found._repr_html_()


def test_unequal_sample_sizes_and_zero_counts_raise_no_false_alarm():
    rng = np.random.default_rng(0)
    trials = np.round(10 ** rng.uniform(1.5, 4.5, 400))
    data = {
        "n": trials,
        "y": rng.binomial(trials.astype(int), special.expit(rng.normal(-5, 0.3, 400))),
    }
    assert sae.logit_area("y ~ 1", data, "n").diagnostics(B=20, rng=0).tests.p_value["brown"] > 0.05
    data = {"var": 1 / trials, "y": rng.normal(0, np.sqrt(1e-4 + 1 / trials))}
    for model in (sae.fh, sae.rfh):
        assert (model("y ~ 1", data, "var").diagnostics().normality.p_value > 0.01).all()


def test_an_outlying_area_is_the_most_influential(units, units_means):
    units.loc[units.area == "A003", "y"] += 40
    found = sae.bhf("y ~ x1 + z + (1 | area)", units, pop_means=units_means).diagnostics()
    assert found.influence.index[0] == "A003"
    assert "not normal" in str(found)


def test_compare_shows_likelihoods_only_where_they_compare(fit, areas):
    ml = fit.update(method="ml")
    fits = {"ml": ml, "small": ml.update(". ~ x1"), "reml": fit, "log": ml.update(transform="log")}
    table = sae.compare(**fits, robust=sae.rfh("y ~ x1 + x2", areas, "var"))
    assert_allclose(table.aic, [ml.aic, fits["small"].aic, np.nan, np.nan, np.nan])
    assert [note[:10] for note in table.note] == ["", "", "use method", "other data", "no likelih"]
    assert table.mean_cv["reml"] == fit.estimates().cv.mean()
    assert table.distance["reml"] == pytest.approx(np.sqrt((fit.resid**2).mean()))
    assert sae.compare(a=fit, b=fit.update(". ~ x1")).aic.isna().all()


def test_a_column_of_the_data_goes_by_row_even_if_areas_are_numbered(panel, areas):
    data = panel.assign(area=np.arange(144) // 6, size=np.arange(144) % 7 + 1.0)
    fit = sae.fh("y ~ x", data, "var", area="area", time="year", correlation=sae.cor_ar1())
    assert fit.benchmark(115, data["size"]).equals(fit.benchmark(115, "size"))
    numbered = areas.assign(area=np.arange(60)[::-1])
    with pytest.raises(sae.InputError, match="row numbers or area labels"):
        sae.fh("y ~ x1", numbered, "var", area="area").benchmark(98, numbered["n"])


def test_diagnostics_when_no_coefficient_survives(areas, units, units_means):
    for fit in (
        sae.fh("y ~ 0 + x1", areas, "var", penalty=sae.Lasso(1e6)),
        sae.bhf("y ~ 0 + x1 + (1 | area)", units, pop_means=units_means, penalty=sae.Lasso(1e6)),
    ):
        assert (fit.diagnostics().influence == 0).all()


@pytest.mark.slow
def test_a_benchmarked_table_can_be_exported(fit, tmp_path):
    adjustment = {"target": 99, "weights": "n", "method": "mse"}
    fit.export(tmp_path / "table.csv", benchmark=adjustment)
    assert_allclose(
        pd.read_csv(tmp_path / "table.csv").estimate, fit.benchmark(**adjustment).estimate
    )
    fit.export(tmp_path / "report.html", benchmark=adjustment)
    assert "by mse; the MSE includes" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(sae.InputError, match="with 'target'"):
        fit.export(tmp_path / "table.csv", benchmark=99)
