"""Doing what a message about rows, labels or periods says gives the fit that was meant."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shapely import box

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
NAMES = list("abcdefghijkl")
_NOISE = np.random.default_rng(0).normal(size=48)
AREAS = pd.DataFrame({"area": NAMES, "y": np.arange(12) + _NOISE[:12], "var": 0.5})
PANEL = pd.DataFrame({"area": np.repeat(NAMES, 4), "t": [1, 2, 3, 4] * 12, "y": _NOISE, "var": 0.2})
CHAIN = pd.DataFrame(np.eye(12, k=1) + np.eye(12, k=-1), NAMES, NAMES)
MAP = geopandas.GeoDataFrame({"area": NAMES}, geometry=[box(x, 0, x + 1, 1) for x in range(12)])


def spatial(W, data=AREAS):
    return sae.fh("y ~ 1", data, "var", area="area", correlation=sae.cor_sar1(W)).predict()


def temporal(data):
    return sae.fh("y ~ 1", data, "var", area="area", time="t", correlation=sae.cor_ar1()).predict()


OTHER_NAMES = [f"zone {at}" for at in range(12)]
TWICE = pd.concat([AREAS, AREAS[["y"]]], axis=1)
REPEATED_ROW = CHAIN.rename(index={"b": "a"})
OTHER_COLUMNS = CHAIN.set_axis(OTHER_NAMES, axis=1)
OTHER_LABELS = OTHER_COLUMNS.set_axis(OTHER_NAMES)
# The remedy: what draws the message, and what follows it.
SPATIAL = {
    "Rename them": (
        (CHAIN, TWICE),
        (CHAIN, TWICE.set_axis(["area", "y", "var", "copy"], axis=1)),
    ),
    "Keep one row per area": ((CHAIN, pd.concat([AREAS, AREAS[:1]])), (CHAIN, AREAS)),
    "Keep one": ((REPEATED_ROW,), (CHAIN,)),
    "no columns.*Label both alike": ((OTHER_COLUMNS,), (OTHER_COLUMNS.set_axis(NAMES, axis=1),)),
    "weights alone": ((OTHER_COLUMNS,), (OTHER_COLUMNS.iloc[:, -12:].to_numpy(),)),
    "Label both alike.$": (
        (OTHER_LABELS,),
        (OTHER_LABELS.set_axis(NAMES).set_axis(NAMES, axis=1),),
    ),
    "Add their polygons": ((MAP[1:],), (pd.concat([MAP[1:], MAP[:1]]),)),
}


@pytest.mark.parametrize("remedy", SPATIAL)
def test_rows_and_neighbours(remedy):
    before, after = SPATIAL[remedy]
    with pytest.raises(sae.InputError, match=remedy):
        spatial(*before)
    assert_allclose(spatial(*after), spatial(CHAIN.to_numpy()), rtol=1e-7)


def test_leaving_out_the_areas_that_a_map_lacks():
    with pytest.raises(sae.InputError, match="leave them out of data"):
        spatial(MAP[1:])
    assert_allclose(spatial(MAP[1:], AREAS[1:]), spatial(CHAIN.iloc[1:, 1:], AREAS[1:]), rtol=1e-7)


QUARTERS = PANEL.assign(t="2020Q" + PANEL.t.astype(str))
SEASONS = ["spring", "summer", "autumn", "winter"]
TEMPORAL = {
    "Keep one row for each": (pd.concat([PANEL, PANEL[:1]]), PANEL),
    "Keep one spelling": (QUARTERS.assign(t=["2020-Q1", *QUARTERS.t[1:]]), QUARTERS),
    "ordered categorical": (
        PANEL.assign(t=SEASONS * 12),
        PANEL.assign(t=pd.Categorical(SEASONS * 12, SEASONS, ordered=True)),
    ),
    "Number the periods": (PANEL.assign(t=[1, 2, 3, 4_000_000] * 12), PANEL),
}


@pytest.mark.parametrize("remedy", TEMPORAL)
def test_periods(remedy):
    before, after = TEMPORAL[remedy]
    with pytest.raises(sae.InputError, match=remedy):
        temporal(before)
    assert_allclose(temporal(after), temporal(PANEL), rtol=1e-7)


@pytest.mark.parametrize(("model", "response"), [(sae.bhf, "y"), (sae.logit_unit, "I(y > 0)")])
def test_larger_areas(model, response):
    units = PANEL.assign(unit=range(48))
    with pytest.raises(sae.InputError, match="Use larger areas"):
        model(f"{response} ~ 1 + (1 | unit)", units)
    assert model(f"{response} ~ 1 + (1 | area)", units).converged
