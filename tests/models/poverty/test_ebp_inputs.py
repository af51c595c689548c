"""What `ebp` must not depend on, and what it refuses."""

import pickle

import households
import numpy as np
import pandas as pd
import pytest
from households import FORMULA, LINE, TWO_FOLD, ebp, values
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import saereg as sae
from saereg.inputs.populations import census as census_module

loud = pytest.mark.filterwarnings("error::saereg.DataWarning")
quiet = pytest.mark.filterwarnings("ignore::saereg.DataWarning")


@pytest.fixture
def sample():
    return households.table("sample")


@pytest.fixture
def census():
    """With an area of one household, and one of twenty."""
    rows = households.table("census")
    extra = rows.head(21).assign(area=[31] + [32] * 20, id=-np.arange(1, 22), subarea=1)
    return pd.concat([rows, extra], ignore_index=True)


@quiet
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"transform": "box_cox", "size": "size"}),
        (TWO_FOLD, {"link": "id", "indicators": ["mean", "gini"]}),
    ],
)
@pytest.mark.slow
def test_rows_chunks_files_and_levels_do_not_matter(
    sample, census, formula, options, tmp_path, monkeypatch
):
    def tables(data, census):
        fit = ebp(formula, data, census, **options)
        return fit.estimates(B=3, rng=1), fit.aggregate("region", B=2, rng=1)

    expected = tables(sample, census)
    data, shuffled = (rows.sample(frac=1, random_state=0) for rows in (sample, census))
    data["educ"] = pd.Categorical(data.educ, ["top", "low", "mid"])
    shuffled["educ"] = pd.Categorical(shuffled.educ, ["mid", "top", "low"])
    shuffled.to_parquet(tmp_path / "census.parquet")
    monkeypatch.setattr(census_module, "_MOST_CHUNK_ROWS", 1700)
    for source in (shuffled, tmp_path / "census.parquet"):
        for ours, theirs in zip(tables(data, source), expected, strict=True):
            assert_frame_equal(ours, theirs, rtol=1e-5)
            assert_allclose(ours.estimate, theirs.estimate, rtol=1e-7)


@loud
def test_the_census_is_read_once(census, tmp_path, monkeypatch):
    census.to_parquet(tmp_path / "census.parquet")
    reads, original = [], census_module._batches
    monkeypatch.setattr(census_module, "_batches", lambda *a: reads.append(a) or original(*a))
    ebp(census=tmp_path / "census.parquet", indicators=["mean", "gini"]).estimates(B=2)
    assert len(reads) == 1


@quiet
def test_cell_counts_equal_the_expanded_census(census):
    formula, keys = "income ~ urban + educ + (1 | area)", ["area", "urban", "educ", "size"]
    cells = census.groupby(keys).size().rename("n").reset_index()
    counted = ebp(formula, census=cells, census_count="n", size="size").estimates(B=3, rng=0)
    assert_frame_equal(counted, ebp(formula, census=census, size="size").estimates(B=3, rng=0))


@pytest.mark.parametrize("design", [None, "strata_clusters"])
@pytest.mark.slow
def test_an_area_of_one_household(sample, census, design):
    census.loc[census.id == sample.id[0], "area"] = 33
    sample.loc[0, "area"] = 33
    data = sample if design is None else households.survey(design, sample)
    with pytest.warns(sae.DataWarning) as caught:
        fit = ebp(data=data, census=census, link="id", size="size")
    assert any(
        "'quintile_share' has no stable expectation in 2 areas" in str(w.message) for w in caught
    )
    table = fit.estimates(B=20, rng=0)
    known, unknown = table.xs(33, level="area"), table.xs(31, level="area")
    assert_allclose(
        known.estimate[["mean", "quantile_10", "head_count", "gini"]], [6756.6, 6756.6, 1, 0]
    )
    assert_allclose(known.se.drop("quintile_share"), 0, atol=1e-6)
    assert unknown.estimate["gini"] == 0
    assert_allclose(unknown.estimate["quantile_50"], unknown.estimate["mean"], rtol=0.02)
    assert unknown.se["head_count"] > 0.15


@quiet
def test_the_currency_does_not_matter(sample):
    options = {"transform": "box_cox", "indicators": ["head_count", "gini", "mean"]}
    small = ebp(data=sample.assign(income=sample.income / 1e4), line=LINE / 1e4, **options)
    assert_allclose(values(small) * [1, 1, 1e4], values(ebp(**options)), rtol=1e-4)


@pytest.mark.slow
def test_seeds_workers_and_other_indicators_do_not_matter():
    fit = pickle.loads(pickle.dumps(ebp(indicators=["gini", "head_count"])))
    together = fit.estimates(B=6, rng=3, n_jobs=2)
    assert_frame_equal(together.loc["gini"], fit["gini"].estimates(B=6, rng=3))
    assert_frame_equal(together.loc["head_count"], ebp()["head_count"].estimates(B=6, rng=3))
    assert not fit.estimates(B=6, rng=4).se.equals(together.se)


def heavy_tailed(sample):
    scores = np.random.default_rng(0).normal(size=len(sample))
    return sample.assign(income=1e4 / np.maximum(1 - 0.25 * scores - 0.03 * sample.assets, 0.05))


@quiet
def test_a_pole_leaves_the_poverty_measures_and_quantiles(sample):
    options = {"data": heavy_tailed(sample), "transform": "box_cox"}
    with pytest.raises(sae.InputError, match="no expectation of 'mean', 'gini', 'quintile_share'"):
        ebp(**options)
    table = ebp(indicators=["head_count", "quantile_50"], **options).estimates(B=20, rng=0)
    assert_allclose(table.estimate["quantile_50"], 1e4, rtol=0.1)
    assert (table.cv["quantile_50"] < 0.1).all()


@quiet
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s, c: {"line": None}, "poverty line is missing"),
        (lambda s, c: {"line": 7.5}, "at or below every value.*same currency"),
        (lambda s, c: {"line": 7.5e6}, "above every value"),
        (lambda s, c: {"line": -1}, "positive number"),
        (lambda s, c: {"line": "z"}, "census has no column 'z'"),
        (lambda s, c: {"line": "z", "census": c.assign(z=7.5)}, "at or below every value"),
        (lambda s, c: {"line": "z", "census": c.assign(z=np.nan)}, r"\(line\) is missing"),
        (lambda s, c: {"size": "assets"}, r"\(size\) is missing, zero or negative"),
        (lambda s, c: {"link": "id", "census": c[c.id != s.id[3]]}, "lacks the ids of 1 sampled"),
        (lambda s, c: {"link": "id", "census": c.astype({"id": str})}, "same type"),
        (lambda s, c: {"link": "id", "census": pd.concat([c, c])}, "census repeats the ids"),
        (lambda s, c: {"link": "id", "data": s.assign(id=1)}, "data repeats the ids"),
        (lambda s, c: {"link": "id", "data": s.assign(id=s.id[::-1].values)}, "same households"),
        (lambda s, c: {"link": "id", "census_count": "size"}, "cell counts lacks"),
        (lambda s, c: {"indicators": ["headcount"]}, "'head_count'"),
        (lambda s, c: {"formula": "income ~ 0 + assets + (1 | area)"}, "needs an intercept"),
        (lambda s, c: {"data": s.assign(income=s.income * 1e12 ** (s.area % 2))}, "between areas"),
        (lambda s, c: {"indicators": []}, "is empty"),
        (lambda s, c: {"indicators": [np.std]}, "in a dict"),
        (lambda s, c: {"indicators": {"a": lambda y: 1}}, "incomes and weights"),
        (lambda s, c: {"indicators": {"a": lambda y, w: y}}, "one number"),
        (lambda s, c: {"transform": "boxcox"}, "'box_cox'"),
        (lambda s, c: {"transform": None, "shift": 1}, "need a transform"),
        (lambda s, c: {"transform_parameter": 0.5}, "has no transform_parameter"),
        (lambda s, c: {"transform": "dual", "transform_parameter": -1}, "from 0 to 2"),
        (lambda s, c: {"shift": -5000}, "shift must be above"),
        (lambda s, c: {"formula": FORMULA.replace("income", "log(income)")}, "already transformed"),
        (lambda s, c: {"formula": "income ~ age + (1 + age | area)"}, "random intercept only"),
        (lambda s, c: {"census": c.assign(age=c.age.mask(c.id == 5, 999_999))}, r"same units"),
        (lambda s, c: {"formula": TWO_FOLD, "data": households.survey("weights")}, "survey.data"),
    ],
)
def test_refusals(sample, census, change, message):
    with pytest.raises(sae.InputError, match=message):
        ebp(**change(sample, census))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s, c: {"transform": None}, "far from normal"),
        (lambda s, c: {"transform": None}, "'quintile_share' has no stable expectation"),
        (
            lambda s, c: {"census": c.assign(size=c["size"].mask(c.id == 5, 900)), "size": "size"},
            "hold much of the weight of 1 area",
        ),
        (lambda s, c: {"line": 1000}, "at or below every value"),
        (
            lambda s, c: {"census": c.assign(assets=c.assets.mask(c.id == 5, 60))},
            "of 1 row of census",
        ),
        (lambda s, c: {"data": s.drop(columns="size"), "size": "size"}, "count households"),
        (lambda s, c: {"census": c.assign(z=LINE + 500 * c.urban), "line": "z"}, "no direct"),
    ],
)
def test_warnings_stand_in_the_summary(sample, change, message):
    with pytest.warns(sae.DataWarning):
        fit = ebp(**change(sample, households.table("census")))
    assert any(message in note for note in fit.summary().notes)


@loud
def test_a_line_by_area_need_only_be_in_the_census():
    census = households.table("census").assign(z=LINE)
    by_column = ebp(census=census, line="z", indicators="poverty_gap").predict()
    assert_frame_equal(by_column, ebp(indicators="poverty_gap").predict())


@quiet
def test_refits_with_a_pole_in_reach_do_not_count(sample):
    normal = sample.income**0.15
    normal = 0.6 * (normal - normal.mean()) / normal.std()
    with pytest.raises(sae.InputError, match="no expectation"):
        for power in np.arange(-0.1, -0.4, -0.03):
            data = sample.assign(income=1e4 * (1 + power * normal) ** (1 / power))
            last = ebp(data=data, transform="box_cox", indicators=["gini", "head_count"])
    with pytest.warns(sae.BoundaryWarning, match="left 'gini' without an expectation"):
        assert last.estimates(B=20, rng=0).se.notna().all()
