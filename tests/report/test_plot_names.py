"""Long area names are shortened by what they share."""

import numpy as np
import pandas as pd
import pytest

import saereg as sae
from saereg.report.plots.names import short_names

TRACTS = [f"Census Tract {4001 + at}, Alameda County, California" for at in range(80)]


def fitted(m):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"a": TRACTS[:m], "y": rng.normal(20, 2, m), "v": 1.0})
    data.loc[3, ["y", "v"]] = 45.0, 30.0
    return sae.fh("y ~ 1", data, "v", area="a")


def test_the_shared_end_goes_first_and_then_the_rest():
    assert short_names([*TRACTS[:2], "Rest"], 20) == [
        "Census Tract 4001…",
        "Census Tract 4002…",
        "Rest",
    ]
    counties = [TRACTS[0], TRACTS[1].replace("Alameda", "Butte")]
    assert short_names(counties, 20) == ["…4001, Alameda…", "…4002, Butte…"]


@pytest.mark.parametrize(
    "labels",
    [
        [*TRACTS, "Somewhere else altogether, Nevada"],
        [f"{'x' * 30}{at}{'x' * 30}" for at in range(120)],
        [(tract, year) for tract in TRACTS[:3] for year in (2020, 2021)],
        ["North East Upper Valley Ward", "North Upper East Valley Ward"],
        ["x" * 30, "x" * 31, "x" * 32],
    ],
)
def test_names_stay_short_and_distinct(labels):
    names = short_names(labels, 20)
    assert len(set(names)) == len(labels)
    assert max(map(len, names)) <= 20


def test_names_stay_whole_rather_than_look_alike():
    assert short_names([*TRACTS[:2], "Census Tract 4001…"], 20)[0] == TRACTS[0]


@pytest.mark.parametrize("kind", ["estimates", "cv"])
def test_an_axis_tells_tracts_apart(kind):
    ticks = fitted(20).plot(kind).axes[0].get_xticklabels()
    assert {tick.get_text() for tick in ticks} == {f"{tract[:17]}…" for tract in TRACTS[:20]}


@pytest.mark.parametrize("kind", ["qq", "agreement", "cv"])
def test_an_outlier_keeps_its_number(kind):
    texts = fitted(80).plot(kind).axes[0].texts
    assert "Census Tract 4004…" in [text.get_text() for text in texts]
