"""The real data sets against their published figures, and the synthetic ones against their design."""

import hashlib
from itertools import pairwise

import numpy as np
import pandas as pd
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


def test_workers_match_their_source():
    workers = datasets.load_workers()
    assert list(workers) == ["state", "education", "experience", "income"]
    assert set(workers["state"]) == set(datasets.load_poverty()["state"])
    assert workers["state"].value_counts().iloc[[0, -1]].tolist() == [2231, 14]
    # The means of educ, exper and lweekinc in wooldridge's census2000.
    means = workers.assign(income=np.log(workers["income"])).mean(numeric_only=True)
    np.testing.assert_allclose(means, [13.267788, 23.722179, 6.636277], atol=2e-6)


@pytest.fixture(scope="module")
def census():
    return datasets.load_synthetic_census(with_income=True)


@pytest.fixture(scope="module")
def survey():
    return datasets.load_synthetic_survey()


def checksum(frame):
    text = frame.to_csv(index=False, lineterminator="\n", float_format="%.4f")
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@pytest.mark.slow
def test_synthetic_values_never_change(census, survey):
    # The vignette's prose and users' own results depend on them.
    assert checksum(census) == "5107d03033af1bcd"
    assert checksum(survey) == "2f7dd73009c491eb"


@pytest.mark.slow
def test_synthetic_census_gives_income_only_on_request(census):
    pd.testing.assert_frame_equal(datasets.load_synthetic_census(), census.drop(columns="income"))


def test_synthetic_places_are_nested_and_can_be_mapped(census):
    levels = ["region", "county", "district", "psu", "id"]
    assert census[levels].nunique().tolist() == [5, 100, 433, 4330, len(census)]
    for outer, inner in pairwise(levels):
        assert (census.groupby(inner)[outer].nunique() == 1).all()
    assert (census.groupby("psu")["urban"].nunique() == 1).all()
    assert set(census["county"]) == set(datasets.load_sids()["county"])


def test_synthetic_poverty_is_near_a_fifth_and_alike_among_neighbours(census):
    poor = census["income"] < 10_000
    assert poor.mean() == pytest.approx(0.2, abs=0.01)
    assert abs(np.log(census["income"]).skew()) < 0.1
    rates = poor.groupby(census["county"]).mean()
    links = datasets.load_sids_neighbours()
    assert links["county"].map(rates).corr(links["neighbour"].map(rates)) > 0.2


def test_synthetic_survey_is_a_subset_of_the_census(census, survey):
    assert survey["id"].is_unique
    sampled = census[census["id"].isin(survey["id"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(survey[list(census)], sampled)


def test_synthetic_survey_has_its_stated_design(survey):
    assert survey.groupby("stratum")["psu"].nunique().tolist() == [40] * 10
    assert survey.groupby(["region", "urban"])["stratum"].nunique().tolist() == [1] * 10
    assert survey.groupby("psu").size().tolist() == [10] * 400
    counties = survey.groupby("county")[["psu", "stratum"]].nunique()
    assert len(counties) == 94
    assert (counties["psu"] == 1).sum() == 13
    assert (counties["stratum"] == 2).sum() > 50


def test_synthetic_weights_are_inverse_probabilities(census, survey):
    in_stratum = census.groupby(["region", "urban"])["psu"].transform("nunique")
    in_psu = census.groupby("psu")["id"].transform("size")
    probability = (40 / in_stratum) * (10 / in_psu)
    sampled = census["id"].isin(survey["id"])
    np.testing.assert_array_equal(survey["psus_in_stratum"], in_stratum[sampled])
    np.testing.assert_allclose(survey["weight"], 1 / probability[sampled], rtol=1e-12)
    assert survey["weight"].sum() == pytest.approx(len(census), rel=0.03)
