"""A census whose rows are cells, each with its number of units."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import saereg as sae
from saereg.inputs.populations import census as census_module
from saereg.inputs.populations import census_rows

LINEAR, BINARY = "y ~ band + x2 + (1 | area)", "poor ~ band + x2 + (1 | area)"
MODELS = {
    "bhf": (sae.bhf, LINEAR, {}),
    "slopes": (sae.bhf, "y ~ band + x2 + (1 + x2 | area)", {}),
    "rbhf": (sae.rbhf, LINEAR, {}),
    "multilevel": (sae.multilevel, LINEAR, {"unit_penalty": sae.Ridge(0.1)}),
    "logit_unit": (sae.logit_unit, BINARY, {}),
}

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(census_module, "_MOST_CHUNK_ROWS", 100)


@pytest.fixture
def banded(units_census):
    edges = [-np.inf, *units_census.x1.quantile([0.3, 0.7]), np.inf]
    return lambda frame: frame.assign(band=pd.cut(frame.x1, edges, labels=list("abc")).astype(str))


@pytest.fixture
def sample(units, banded):
    return banded(units)


@pytest.fixture
def cells(units_census, banded):
    table = banded(units_census).groupby(["area", "band", "x2"]).size().reset_index(name="n")
    return table.assign(region=table.area.str[-1])


def expanded(cells):
    return cells.loc[cells.index.repeat(cells.n)].drop(columns="n")


def assert_same(ours, theirs):
    assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_cells_give_what_their_units_give(sample, cells, tmp_path, name, stored):
    model, formula, options = MODELS[name]
    cells.to_parquet(tmp_path / "cells")
    source = tmp_path / "cells" if stored else cells
    fit = model(formula, sample, census=source, census_count="n", **options)
    fit = pickle.loads(pickle.dumps(fit))
    whole = model(formula, sample, census=expanded(cells), **options)
    by = cells.groupby("area").region.first() if stored else "region"
    seeded = {"B": 3, "rng": 1} if name == "multilevel" else {}
    assert_same(fit.estimates(**seeded), whole.estimates(**seeded))
    assert_same(
        fit.aggregate(by, None, "total", **seeded), whole.aggregate(by, None, "total", **seeded)
    )
    assert_same(fit.mse("boot", B=3, rng=1), whole.mse("boot", B=3, rng=1))
    assert_same(fit.bootstrap(3, rng=1), whole.bootstrap(3, rng=1))
    assert_same(fit.update(". ~ . - band").predict(), whole.update(". ~ . - band").predict())
    assert 'census_count="n"' in repr(fit)


def test_a_streamed_logit_census_keeps_its_counts(sample, cells, monkeypatch):
    kept = sae.logit_unit(BINARY, sample, census=expanded(cells))
    monkeypatch.setattr(census_rows, "MOST_KEPT_ENTRIES", 10)
    streamed = sae.logit_unit(BINARY, sample, census=cells, census_count="n")
    assert_same(streamed.predict(), kept.predict())


@pytest.mark.parametrize("name", ["bhf", "logit_unit"])
def test_empty_cells_are_skipped_whatever_they_hold(sample, cells, name):
    model, formula, _ = MODELS[name]
    empty = pd.DataFrame(
        {"area": ["A001", None, "Moor"], "band": [None, "a", "new"], "n": 0, "region": "?"}
    )
    # The first chunk has no units at all.
    padded = pd.concat([empty] * 40 + [cells], ignore_index=True)
    with pytest.warns(sae.DataWarning, match=r"zero throughout 1 area \('Moor'\)"):
        fit = model(formula, sample, census=padded, census_count="n")
    clean = model(formula, sample, census=cells, census_count="n")
    assert_same(fit.estimates(), clean.estimates())
    assert_same(fit.aggregate("region"), clean.aggregate("region"))


@pytest.mark.parametrize("name", ["bhf", "logit_unit"])
def test_fractional_counts_add_up(sample, cells, name):
    model, formula, _ = MODELS[name]
    parts = pd.concat([cells.assign(n=cells.n * share) for share in (0.1, 0.2, 0.7)])
    whole = model(formula, sample, census=cells, census_count="n")
    assert_same(whole.update(census=parts).estimates(B=3, rng=0), whole.estimates(B=3, rng=0))
    larger = whole.update(census=cells.assign(n=cells.n * 1.37))
    assert_allclose(larger.predict("linear").linear, whole.predict("linear").linear)
    assert np.isfinite(larger.estimates(B=3, rng=0).mse).all()


@pytest.mark.parametrize("name", MODELS)
def test_bad_counts(sample, cells, tmp_path, name):
    model, formula, options = MODELS[name]
    cells.to_parquet(tmp_path / "cells")
    for census, count, message in [
        (cells.assign(n=cells.n.mask(cells.index == 150)), "n", r"missing in 1 row \(150\)"),
        (cells.assign(n=cells.n.mask(cells.index == 3, -2)), "n", r"negative in 1 row \(3\)"),
        (cells.assign(n=0), "n", "zero in every row"),
        (cells, "band", "must hold numbers"),
        (cells, "N", "no column 'N'.*Did you mean 'n'"),
        (tmp_path / "cells", "N", "no column 'N'.*Did you mean 'n'"),
        (cells, cells.n, "name of a column"),
        (None, "n", "census, which is missing"),
        (cells, None, "smaller than the sample.*census_count"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            model(formula, sample, census=census, census_count=count, **options)


def test_a_grouped_sample_takes_a_grouped_census(sample, cells):
    grouped = sample.groupby(["area", "band", "x2"]).poor.agg(poor="sum", n="size").reset_index()
    with pytest.raises(sae.InputError, match="census_count='n'"):
        sae.logit_unit(BINARY, grouped, trials="n", census=cells)
    fit = sae.logit_unit(BINARY, grouped, trials="n", census=cells, census_count="n")
    single = sae.logit_unit(BINARY, sample, census=expanded(cells))
    assert_allclose(fit.predict().ebp, single.predict().ebp, rtol=1e-6)


@pytest.mark.parametrize("formula", [LINEAR, "y ~ x2 + (1 | area)"])
@pytest.mark.parametrize("name", ["n", "Freq", "pop_2021", "cell_count"])
@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.slow
def test_undeclared_cells_get_a_warning(sample, cells, tmp_path, formula, name, stored):
    census = cells.rename(columns={"n": name}).assign(serial=cells.index)
    census.to_parquet(tmp_path / "cells", partition_cols=["area"])
    few = sample.groupby("area").head(3)
    with pytest.warns(sae.DataWarning, match=f"census_count='{name}'"):
        sae.bhf(formula, few, census=tmp_path / "cells" if stored else census)


@pytest.mark.parametrize("formula", [LINEAR, "y ~ x1 + (1 | area)", "y ~ 1 + (1 | area)"])
def test_ordinary_censuses_get_no_warning(sample, units_census, banded, formula):
    census, rng = banded(units_census), np.random.default_rng(0)
    members = rng.integers(1, 9, len(census))
    census["household"] = census.groupby("area").cumcount()
    census["age"] = rng.integers(0, 90, len(census))
    sizes = census.groupby("area").x1.transform("size")
    for extra in ({"size": members}, {"n": members}, {"pop": sizes}, {"count": 1}):
        with warnings.catch_warnings(action="error", category=sae.DataWarning):
            sae.bhf(formula, sample, census=census.assign(**extra))
