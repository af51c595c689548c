"""What users do with a fit by `ebp`."""

import households
import numpy as np
import pandas as pd
import pytest
from households import LINE, ebp
from numpy.testing import assert_allclose

import saereg as sae

QUICK = {"B": 10, "rng": 0}


@pytest.fixture(scope="module")
def fit():
    return ebp(transform="box_cox", size="size")


def test_the_table(fit):
    table = fit.estimates(**QUICK)
    assert table.index.names == ["indicator", "area"]
    assert list(table.index.unique("indicator")) == fit.indicators == list(fit)
    assert list(table) == list(sae.fh("direct ~ 1", sae.datasets.load_milk(), "var").estimates())
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert_allclose(fit.mse(**QUICK).boot, table.mse)
    assert_allclose(fit.predict().ebp, table.estimate)
    assert table.loc["mean"].query("not sampled").se.min() > table.loc["mean"].se.median()


@pytest.mark.parametrize("line", [1300, 60_000])
def test_intervals_stay_in_range(line):
    table = ebp(line=line, indicators=["head_count", "severity"]).estimates(0.999, **QUICK)
    assert table.lower.min() >= 0
    assert table.upper.max() <= 1
    assert (table.upper > table.lower).all()


@pytest.mark.filterwarnings("ignore::saereg.DataWarning")
@pytest.mark.parametrize("design", ["strata_clusters", "brr"])
def test_direct_estimates_are_those_of_the_design(design):
    data = households.table("sample")
    fit = ebp(data=households.survey(design), size="size")
    people = households.survey(design, data.assign(weight=data.weight * data["size"]))
    for name in ("head_count", "gini", "quantile_50"):
        options = {"statistic": name, "line": LINE if name == "head_count" else None}
        tables = {"area": fit[name].estimates(B=2), "region": fit[name].aggregate("region", B=2)}
        for by, table in tables.items():
            expected = sae.direct("income", people, by, **options).reindex(table.index)
            assert_allclose(table.direct, expected.direct)
            assert_allclose(table.direct_se**2, expected.sampling_var)


@pytest.mark.slow
def test_regions_count_the_error_that_their_areas_share(fit):
    areas, poor = fit["head_count"].estimates(B=100, rng=0), fit["head_count"]
    people = households.table("census").groupby("area")["size"].sum()
    nation = poor.aggregate(B=100, rng=0).iloc[0]
    assert_allclose(nation.estimate, np.average(areas.estimate, weights=people))
    assert nation.mse > 1.05 * ((people / people.sum()) ** 2 @ areas.mse)
    total = poor.aggregate(statistic="total", B=100, rng=0).iloc[0]
    assert_allclose(
        total[["estimate", "upper"]].astype(float),
        nation[["estimate", "upper"]].astype(float) * people.sum(),
    )
    alone = poor.aggregate(people.index.to_numpy(), B=100, rng=0)
    assert_allclose(alone[["estimate", "mse", "lower"]], areas[["estimate", "mse", "lower"]])
    with pytest.raises(sae.InputError, match="takes no weights or totals"):
        fit["gini"].aggregate(statistic="total")


@pytest.mark.slow
def test_one_indicator_is_an_ordinary_fit(fit):
    poor = fit["head_count"]
    assert isinstance(poor, sae.Fit)
    table = poor.benchmark(0.3, **QUICK)
    people = households.table("census").groupby("area")["size"].sum()
    assert_allclose(np.average(table.estimate, weights=people), 0.3)
    assert (table.lower > 0).all()
    found = poor.diagnostics(**QUICK)
    assert "head count of income" in found.title
    assert found.precision.median_cv["model"] < found.precision.median_cv["direct"]
    for kind in ("agreement", "cv", "estimates"):
        assert poor.plot(kind, **({} if kind == "agreement" else QUICK)).axes
    assert (poor.update(line=9000).predict().ebp > poor.predict().ebp).all()
    assert_allclose(
        poor.bootstrap(30, rng=0).median()["sigma2_e"], fit.variance["sigma2_e"], rtol=0.5
    )
    assert sae.compare(one=poor, other=fit["mean"]).mean_cv.notna().all()


def test_what_belongs_to_one_indicator_says_so(fit):
    for call in (lambda: fit.plot("map"), lambda: fit.benchmark(0.3)):
        with pytest.raises(sae.InputError, match=r"fit\['head_count'\]"):
            call()
    with pytest.raises(sae.InputError, match="Did you mean 'head_count'"):
        fit["headcount"]
    with pytest.raises(sae.InputError, match="cannot be benchmarked"):
        fit["gini"].benchmark(0.3, weights="N")
    with pytest.raises(sae.InputError, match=r"update\(census"):
        fit["mean"].predict(newdata=households.table("sample"))
    with pytest.raises(sae.InputError, match="Use one of 'boot'"):
        fit.estimates(type="analytic")


def test_the_summary_and_the_likelihood_plot(fit):
    text = str(fit.summary())
    for part in ("Box-Cox with lambda = 0.1477", "Skewness", "Random effects", "people, by 'size'"):
        assert part in text
    curve = fit.plot("transform").axes[0].lines[0]
    assert_allclose(
        curve.get_xdata()[curve.get_ydata().argmax()], fit.transform_parameter, atol=2e-3
    )
    assert ebp(indicators="mean").transform_parameter is None


@pytest.mark.slow
def test_one_workbook_holds_all_indicators(fit, tmp_path):
    import openpyxl

    for suffix in ("xlsx", "csv", "html"):
        fit.export(tmp_path / f"poverty.{suffix}", **QUICK)
    expected = fit.estimates(**QUICK)
    for table in (pd.read_excel(tmp_path / "poverty.xlsx"), pd.read_csv(tmp_path / "poverty.csv")):
        assert table.indicator.unique().tolist() == fit.indicators
        assert_allclose(table.se, expected.se)
    sheet = openpyxl.load_workbook(tmp_path / "poverty.xlsx")["Estimates"]
    formats = {row[0].value: row[4].number_format for row in sheet.iter_rows(min_row=2)}
    assert (formats["mean"], formats["head_count"]) == ("#,##0", "#,##0.0000")
    assert "quantile_90" in (tmp_path / "poverty.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::saereg.DataWarning")
def test_variances_from_few_clusters_do_not_reject_a_true_model():
    data, census = sae.datasets.load_synthetic_survey(), sae.datasets.load_synthetic_census()
    survey = sae.Survey(data, weights="weight", strata="stratum", cluster="psu")
    formula = "income ~ assets + education + urban + employed + members + (1 | county)"
    fit = sae.ebp(formula, survey, census, line=10_000, indicators="head_count")
    assert fit.diagnostics(**QUICK).tests.p_value["brown"] > 0.05


def test_parameter_draws_keep_the_transformation(fit):
    assert_allclose(fit.bootstrap(100, rng=0).std()[fit.params.index], fit.bse, rtol=0.3)


@pytest.mark.slow
def test_intervals_cover_under_the_model(monkeypatch):
    monkeypatch.syspath_prepend(households.FOLDER.parents[2] / "studies")
    import coverage_poverty as study

    covered = []
    for seed in range(20):
        data, census = study.draw(study.Setting(), np.random.default_rng(seed))
        fit = sae.ebp(
            "y ~ x + (1 | area)", data, census, line=13, indicators=["head_count", "mean"]
        )
        table, truth = fit.estimates(B=40, rng=seed), study.truth(census, "area", 13)
        true = truth[fit.indicators].T.to_numpy().ravel()
        covered.append((table.lower <= true) & (true <= table.upper))
    # 800 areas give each coverage to about a point.
    assert pd.concat(covered).groupby("indicator").mean().between(0.92, 0.98).all()
