"""A made-up census of households, and a two-stage survey of it.

The values must be the same everywhere. So draws come from `RandomState`, whose stream NumPy has
frozen, and results are rounded well above the last digits, in which platforms differ.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import RandomState

CENSUS_SEED = 1
SURVEY_SEED = 2
REGIONS = ["Far West", "West", "Centre", "East", "Far East"]
EDUCATION = ["none", "primary", "secondary", "tertiary"]
PSUS_PER_DISTRICT = 10
SAMPLED_PSUS = 40  # in each stratum
SAMPLED_HOUSEHOLDS = 10  # in each sampled PSU


def make_census(outlines: Path) -> pd.DataFrame:
    """Make every household, with its income, in the counties of a GeoJSON file."""
    random = RandomState(CENSUS_SEED)
    counties = _counties(_centres(outlines), random)
    districts = _districts(counties, random)
    psus = _psus(districts, random)
    households = _households(psus, random)
    households["income"] = _income(households, random)
    return households.drop(columns=["prosperity", "effect"])


def draw_survey(census: pd.DataFrame) -> pd.DataFrame:
    """Draw PSUs within strata, then households within PSUs, both by simple random sampling."""
    random = RandomState(SURVEY_SEED)
    psus = census.groupby("psu").agg(
        region=("region", "first"), urban=("urban", "first"), households=("id", "size")
    )
    psus["stratum"] = psus["region"] + np.where(psus["urban"], ", urban", ", rural")
    psus["psus_in_stratum"] = psus.groupby("stratum")["stratum"].transform("size")
    represented = psus["psus_in_stratum"] * psus["households"]
    psus["weight"] = represented / (SAMPLED_PSUS * SAMPLED_HOUSEHOLDS)

    chosen = _sample(psus, "stratum", SAMPLED_PSUS, random)
    listed = census.join(chosen[["stratum", "psus_in_stratum", "weight"]], on="psu", how="inner")
    return _sample(listed, "psu", SAMPLED_HOUSEHOLDS, random).reset_index(drop=True)


def _centres(outlines: Path) -> pd.DataFrame:
    """Find the middle of each county's bounding box, without needing geopandas."""
    rows = []
    for feature in json.loads(outlines.read_text(encoding="utf-8"))["features"]:
        geometry = feature["geometry"]
        polygons = geometry["coordinates"]
        if geometry["type"] == "Polygon":
            polygons = [polygons]
        points = np.concatenate([polygon[0] for polygon in polygons])
        east, north = (points.min(axis=0) + points.max(axis=0)) / 2
        rows.append({"county": feature["properties"]["county"], "east": east, "north": north})
    return pd.DataFrame(rows)


def _counties(centres: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    """Give each county a region and a size, and two traits that its households inherit.

    `prosperity` moves the covariates, so a model can see it. `effect` moves income alone.
    """
    n = len(centres)
    west_to_east = centres["east"].rank(method="first").to_numpy(dtype=np.int64) - 1
    bigness = random.standard_normal(n)
    wave = np.cos(1.2 * (centres["east"] + 80)) + 0.8 * (centres["north"] - 35.5)
    return pd.DataFrame(
        {
            "region": np.array(REGIONS)[west_to_east * len(REGIONS) // n],
            "county": centres["county"],
            "n_districts": np.maximum(2, np.rint(3.8 * np.exp(0.5 * bigness))).astype(np.int64),
            "urbanity": 0.5 * bigness,
            "prosperity": 0.35 * wave + 0.2 * random.standard_normal(n),
            "effect": 0.12 * random.standard_normal(n),
        }
    )


def _districts(counties: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    districts = _repeat(counties, counties["n_districts"].to_numpy(), "district")
    n = len(districts)
    districts["urbanity"] += 0.7 * random.standard_normal(n)
    districts["prosperity"] += 0.2 * random.standard_normal(n)
    districts["effect"] += 0.06 * random.standard_normal(n)
    return districts


def _psus(districts: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    psus = _repeat(districts, PSUS_PER_DISTRICT, "psu")
    n = len(psus)
    psus["urban"] = (psus["urbanity"] + random.standard_normal(n) > 0.9).astype(np.int64)
    psus["prosperity"] += 0.5 * psus["urban"] + 0.2 * random.standard_normal(n)
    psus["effect"] += 0.06 * random.standard_normal(n)
    return psus[["region", "county", "district", "psu", "urban", "prosperity", "effect"]]


def _households(psus: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    sizes = np.rint(random.uniform(30, 70, len(psus))).astype(np.int64)
    households = _repeat(psus, sizes, "id")
    n = len(households)
    # A household's standing drives all its covariates, so they are correlated, as real ones are.
    standing = households["prosperity"].to_numpy() + 0.6 * random.standard_normal(n)

    members = np.exp(1.0 - 0.12 * standing + 0.5 * random.standard_normal(n))
    households["members"] = np.clip(np.rint(members), 1, 12).astype(np.int64)
    schooling = np.digitize(standing + 0.8 * random.standard_normal(n), [-1.1, 0.0, 1.2])
    households["education"] = pd.Categorical.from_codes(schooling, EDUCATION)
    households["employed"] = (0.5 * standing + random.standard_normal(n) > -0.5).astype(np.int64)
    assets = 4.5 + 1.3 * standing + 1.2 * random.standard_normal(n)
    households["assets"] = np.clip(assets, 0, 10).round(1)
    return households


def _income(households: pd.DataFrame, random: RandomState) -> pd.Series:
    schooling = np.array([0.0, 0.1, 0.25, 0.5])[households["education"].cat.codes]
    log_income = (
        9.07
        + 0.1 * households["urban"]
        - 0.06 * households["members"]
        + schooling
        + 0.2 * households["employed"]
        + 0.09 * households["assets"]
        + households["effect"]
        + 0.45 * random.standard_normal(len(households))
    )
    return np.exp(log_income).round()


def _repeat(parents: pd.DataFrame, counts: np.ndarray | int, label: str) -> pd.DataFrame:
    """Split each row into `counts` copies, numbered from 1 in a new first column."""
    children = parents.loc[parents.index.repeat(counts)].reset_index(drop=True)
    children.insert(0, label, np.arange(1, len(children) + 1, dtype=np.int64))
    return children


def _sample(rows: pd.DataFrame, within: str, n: int, random: RandomState) -> pd.DataFrame:
    """Take `n` rows of each group without replacement, keeping their order."""
    lots = pd.Series(random.random_sample(len(rows)), index=rows.index)
    return rows[lots.groupby(rows[within]).rank(method="first") <= n]
