"""Two-fold fits as users meet them: labels, populations, each member of Fit, and refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from households import table
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import saereg as sae
from saereg.inputs.populations import census as census_module

KEYS = ["area", "subarea"]
UNIT = "income ~ assets + (1 | area/subarea)"
AREA = "direct ~ assets + (1 | area/subarea)"
SAMPLE, CENSUS, CELLS = table("sample"), table("census"), table("subareas")


def fitted(level, change=lambda frame: frame, **options):
    if level == "area":
        return sae.fh(AREA, change(CELLS), "var", **options)
    return sae.bhf(UNIT, change(SAMPLE), census=change(CENSUS), **options)


def numbered(frame):
    """With sub-areas numbered from 1 to 120."""
    return frame.assign(subarea=4 * (frame.area - 1) + frame.subarea)


def named(frame):
    return frame.assign(
        area=frame.area.map("{:02}".format), subarea=frame.subarea.map("S{}".format)
    )


@pytest.fixture(params=["area", "unit"])
def level(request):
    return request.param


@pytest.mark.slow
def test_the_order_of_rows_and_the_kind_of_labels_do_not_matter(level):
    def results(fit):
        tables = (fit.estimates(), fit.estimates(B=3, rng=1), fit.aggregate("area"))
        return [part.sort_index().to_numpy(float) for part in (*tables, fit.random_effects)]

    expected = results(fitted(level))
    for change in (numbered, named, lambda frame: named(frame).astype({"subarea": "category"})):
        fit = fitted(level, lambda frame, c=change: c(frame).sample(frac=1, random_state=0))
        assert fit.estimates().index.names == KEYS
        for ours, theirs in zip(results(fit), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-6)


def test_every_form_of_the_population_gives_the_same(tmp_path, monkeypatch):
    expected = fitted("unit").estimates()
    monkeypatch.setattr(census_module, "_MOST_CHUNK_ROWS", 3000)
    means = CENSUS.groupby(KEYS).assets.agg(assets="mean", N="size")
    cells = CENSUS.groupby([*KEYS, "assets"]).size().rename("n").reset_index()
    CENSUS.sample(frac=1, random_state=0).to_parquet(tmp_path / "census.parquet")
    for population in (
        {"pop_means": means, "pop_size": "N"},
        {"census": cells, "census_count": "n"},
        {"census": tmp_path / "census.parquet"},
    ):
        fit = sae.bhf(UNIT, SAMPLE, **population)
        assert_frame_equal(fit.estimates().sort_index(), expected)
        assert len(fit.aggregate("area")) == 30
    cells.loc[(cells.area == 1) & (cells.subarea == 3), "n"] = 0
    with pytest.warns(sae.DataWarning, match=r"zero throughout 1 sub-area \(\(1, 3\)"):
        sae.bhf(UNIT, SAMPLE, census=cells, census_count="n")


def test_labels_match_loosely_at_both_levels():
    census = named(CENSUS).assign(subarea=lambda frame: frame.subarea.str.lower())
    sample = named(SAMPLE).assign(area=SAMPLE.area)
    fit = sae.bhf(UNIT, sample, census=census)
    assert_allclose(fit.estimates().estimate, fitted("unit").estimates().estimate)
    labels = pd.MultiIndex.from_tuples([("02", "s1"), ("01", "s3"), ("99", "s1")])
    assert_array_equal(fit._record.layout.design.locate(labels), [[2, -1, -1], [1, 0, -1]])
    with pytest.raises(sae.InputError, match="labels do not match"):
        sae.bhf(UNIT, SAMPLE, census=census)
    census.loc[(census.area == "01") & (census.subarea == "s3"), "area"] = "1"
    with pytest.raises(sae.InputError, match="one area in several ways"):
        sae.bhf(UNIT, sample, census=census)


def test_new_rows_get_the_effects_that_are_known(level):
    fit = fitted(level)
    new = pd.DataFrame({"area": [1, 1, 99, 2], "subarea": [2, 9, 1, 1], "assets": [1, 1, 1, None]})
    with pytest.warns(sae.DataWarning, match="no prediction"):
        found = fit.predict(newdata=new)
    u, v = fit.random_effects.loc[1, 2]
    assert_allclose(found.eblup, fit.params.sum() + np.array([u + v, u, 0, np.nan]))
    assert fit.random_effects.loc[1, 3].tolist() == [u, 0]
    assert_allclose(fit.predict().re, fit.random_effects.sum(axis=1), atol=1e-9)
    with pytest.warns(sae.DataWarning, match="only their areas' effects"):
        fit.predict(newdata=new.iloc[[1]])
    with pytest.warns(sae.DataWarning, match="which area"):
        assert (fit.predict(newdata=new[["assets"]].dropna()).re == 0).all()
    with pytest.raises(sae.InputError, match="no column 'subarea'"):
        fit.predict(newdata=new.dropna().drop(columns="subarea"))


@pytest.mark.parametrize("predictor", ["eblup", "linear"])
def test_a_transform_treats_new_rows_like_unsampled_ones(predictor):
    fit = fitted("area", transform="log")
    without = fit.update(data=CELLS.dropna())
    found = without.predict(predictor, newdata=CELLS)[predictor]
    assert_allclose(found, fit.predict(predictor)[predictor], rtol=1e-7)


def test_a_transform_fits_on_its_scale():
    fit = fitted("area", transform="log")
    logs = fitted("area", lambda cells: cells.eval("var = var / direct**2\ndirect = log(direct)"))
    assert_allclose(fit.variance, logs.variance, rtol=1e-6)
    alone = fit.aggregate(KEYS, type="analytic", interval="integrated")
    assert_frame_equal(alone, fit.estimates())


def test_the_other_members(level, tmp_path):
    fit = fitted(level)
    estimates = fit.estimates()
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates(), estimates)
    text = " ".join(str(fit.summary()).split())
    assert "Areas: 27 sampled, 3 unsampled Sub-areas: 74 sampled, 46 unsampled" in text
    assert list(fit.bootstrap(2, rng=0).columns) == [*fit.params.index, *fit.variance.index]
    assert len(fit.aggregate("area", B=3, rng=0)) == 30

    checks = fit.diagnostics(W=np.eye(30, k=1) + np.eye(30, k=-1))
    assert list(checks.normality.index[1:]) == ["Area effects", "Sub-area effects"]
    assert (len(checks.influence), len(checks.shrinkage)) == (27, 74)
    with pytest.raises(sae.InputError, match="neighbours of the areas"):
        fit.diagnostics(W={at: [at % 120 + 1, (at - 2) % 120 + 1] for at in range(1, 121)})

    sizes = CELLS.set_index(KEYS).households
    targets = 1.01 * fit.aggregate("area", sizes).estimate
    assert_allclose(fit.benchmark(targets, sizes, "area").estimate, 1.01 * estimates.estimate)
    fit.export(tmp_path / "table.csv")
    assert_allclose(pd.read_csv(tmp_path / "table.csv", index_col=KEYS).mse, estimates.mse)
    assert fit.plot("estimates").axes[0].get_xlabel().startswith("Sub-areas")


def test_update_keeps_or_changes_the_term(level):
    fit = fitted(level, method="ml")
    larger = fit.update(". ~ . + urban")
    assert "assets + urban + (1 | area/subarea)" in repr(larger)
    flat = fit.update(". ~ assets" if level == "area" else ". ~ . + (1 | area)")
    assert "sigma2_v" not in flat.variance
    assert_allclose(flat.update(". ~ . + (1 | area/subarea)").variance, fit.variance, rtol=1e-6)
    assert sae.compare(flat=flat, nested=fit).llf.idxmax() == "nested"


def test_a_dot_leaves_out_both_columns():
    cells = CELLS[[*KEYS, "direct", "var", "assets"]].rename(columns={"subarea": "sub area"})
    fit = sae.fh("direct ~ . + (1 | area / `sub area`)", cells, "var")
    assert list(fit.update(method="ml").params.index) == ["Intercept", "assets"]


def test_values_labelled_at_one_level_are_not_taken_for_the_other(level):
    fit, cells = fitted(level, numbered), numbered(CELLS)
    expected = fit.aggregate("area", cells.households.to_numpy())
    for index in ("subarea", KEYS, KEYS[::-1]):
        assert_frame_equal(fit.aggregate("area", cells.set_index(index).households), expected)
    regions = {area: area % 2 for area in range(1, 31)}
    assert_allclose(fit.aggregate(regions).mse, fit.aggregate(cells.area.to_numpy() % 2).mse)
    with pytest.raises(sae.InputError, match="do not show whether"):
        fit.aggregate("area", dict(zip(cells.subarea, cells.households, strict=True)))
    with pytest.raises(sae.InputError, match="its own weight"):
        fit.aggregate(None, cells.groupby("area").households.sum())


def test_maps(monkeypatch):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    monkeypatch.setattr(
        "saereg.analysis.plotting.area_figures.map_plot", lambda _, table, *__: table.estimate
    )
    monkeypatch.setattr("saereg.analysis.plotting.figures.offer", lambda figure, **_: figure)
    boxes = [shapely.box(at, 0, at + 1, 1) for at in range(120)]
    shapes = geopandas.GeoDataFrame(CELLS[KEYS].iloc[::-1], geometry=boxes)
    fit, unique = fitted("unit"), fitted("unit", numbered)
    expected = fit.estimates().estimate.iloc[::-1]
    assert_allclose(fit.plot("map", shapes=shapes.astype({"area": str})), expected)
    renamed = shapes.rename(columns={"area": "a", "subarea": "s"})
    assert_allclose(fit.plot("map", shapes=renamed, area=["a", "s"]), expected)
    alone = shapes.assign(subarea=numbered(pd.DataFrame(shapes)).subarea).drop(columns="area")
    assert_allclose(unique.plot("map", shapes=alone), expected)
    with pytest.raises(sae.InputError, match="recur in several areas"):
        fit.plot("map", shapes=shapes.drop(columns="area"))
    with pytest.raises(sae.InputError, match="estimates are of sub-areas"):
        unique.plot("map", shapes=shapes, area="area")


def test_a_fit_without_a_population():
    fit = sae.bhf(UNIT, SAMPLE)
    assert len(fit.random_effects) == 74
    assert "not given" in str(fit.summary())
    assert_allclose(fit.predict(newdata=SAMPLE).eblup, fit.fittedvalues)
    assert fit.bootstrap(2, rng=0).notna().all(axis=None)


def unit(formula=UNIT, data=SAMPLE, model=sae.bhf, **options):
    return lambda: model(formula, data, **options)


def area(formula=AREA, data=CELLS, model=sae.fh, **options):
    return lambda: model(formula, data, "var", **options)


ONE_PAIR = pd.concat([CELLS.dropna().drop_duplicates("area"), CELLS.iloc[[1]]])
REFUSALS = [
    (unit("income ~ (1 | area) + (1 | area:subarea)"), r"write \(1 \| area/subarea\)"),
    (unit("income ~ (1 | region/area/subarea)"), "more levels"),
    (unit("income ~ (1 | area/area)"), "in itself"),
    (unit("income ~ (1 + assets | area/subarea)"), "intercepts only"),
    (unit("income ~ (1 | area/region)"), "larger areas come first"),
    (unit("income ~ factor(area) + (1 | area/subarea)"), "at least 28 sampled areas"),
    (unit("income ~ factor(area) + (1 | region/area)"), "at least 6 sampled areas"),
    (unit(data=SAMPLE.drop_duplicates(KEYS)), "single unit"),
    (unit(data=SAMPLE[SAMPLE.area == 1]), "only one area"),
    (unit(data=sae.Survey(SAMPLE, weights="weight")), "survey.data"),
    (unit(penalty="lasso"), "no penalty"),
    (unit(pop_means=CENSUS), "one row per sub-area"),
    (unit(model=sae.rbhf), "Use bhf or fh"),
    (unit(model=sae.multilevel), "Use bhf or fh"),
    (unit("urban ~ (1 | area/subarea)", model=sae.logit_unit), "Use bhf or fh"),
    (area(model=sae.rfh), "Use bhf or fh"),
    (area(model=sae.logit_area), "Use bhf or fh"),
    (area("direct ~ (0 + assets | area/subarea)"), "intercepts only"),
    (area(data=CELLS.dropna().drop_duplicates("area")), "single sampled sub-area"),
    (area(data=ONE_PAIR), "nothing for sigma2_v"),
    (area(data=CELLS[CELLS.area < 4], method="adjusted_reml"), "at least 4 sampled areas"),
    (area(data=pd.concat([CELLS, CELLS])), "one row per sub-area"),
    (area(area="households"), "already labels"),
    (area(penalty="lasso"), "no penalty"),
    (area(x_var={"assets": "urban"}), "no x_var"),
    (area(correlation=sae.cor_ar1()), "neither a correlation"),
    (area(method="pr"), "for a two-fold model"),
    (lambda: fitted("area").mse("jackknife"), "for this model"),
    (lambda: fitted("unit").mse("jackknife"), "for this model"),
    (lambda: sae.fh("direct ~ 1", CELLS, "var").aggregate(type="analytic"), "for the regions"),
]


@pytest.mark.parametrize(("call", "advice"), REFUSALS, ids=[advice for _, advice in REFUSALS])
def test_refusals(call, advice):
    with pytest.raises(sae.InputError, match=advice):
        call()
