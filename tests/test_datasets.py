"""The bundled data sets against their published figures."""

import numpy as np
import pytest

from saereg import datasets


@pytest.mark.parametrize("name", datasets.__all__)
def test_loaders_return_complete_fresh_frames(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load = getattr(datasets, name)
    changed = load()
    changed.iloc[0, 0] = changed.iloc[-1, 0]
    assert load().iloc[0, 0] != changed.iloc[0, 0]
    assert load().notna().all(axis=None)


def test_loaders_find_the_files_inside_an_installed_package(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "milk.csv").write_text("area\n7\n")
    monkeypatch.setattr(datasets, "__file__", str(tmp_path / "datasets.py"))
    assert datasets.load_milk()["area"].tolist() == [7]


def test_milk():
    milk = datasets.load_milk()
    assert list(milk) == ["area", "major_area", "n", "direct", "se", "var"]
    assert milk["area"].tolist() == list(range(1, 44))
    assert milk.loc[0, ["major_area", "n", "direct", "se"]].tolist() == [1, 191, 1.099, 0.163]
    np.testing.assert_allclose(milk["var"], milk["se"] ** 2, rtol=1e-12)


def test_corn_segments_belong_to_the_counties():
    corn, means = datasets.load_corn(), datasets.load_corn_means()
    assert list(corn) == ["county", "corn_hectares", "soy_hectares", "corn_pixels", "soy_pixels"]
    assert list(means) == ["county", "corn_pixels", "soy_pixels", "n_segments"]
    sampled = corn["county"].value_counts()[means["county"]]
    assert sampled.tolist() == [1, 1, 1, 2, 3, 3, 3, 3, 4, 5, 5, 6]
    assert corn.iloc[0].tolist() == ["Cerro Gordo", 165.76, 8.09, 374, 55]
    assert means.iloc[0].tolist() == ["Cerro Gordo", 295.29, 189.7, 545]


def test_poverty_matches_the_published_totals():
    states = datasets.load_poverty()
    assert states["state"].nunique() == len(states) == 51
    assert states["poor"].sum() == 43_124
    assert round(states["var"].mean()) == 5_964
    assert (np.sqrt(states["var"]) % 1 == 0).all()


def test_poverty_sources_are_joined_state_by_state():
    states = datasets.load_poverty()
    rate = states["poor"] / states["population"]
    assert rate.between(0.05, 0.25).all()
    assert rate.corr(states["poverty_pct"]) > 0.8
