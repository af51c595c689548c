"""Coverage of `ebp`'s intervals, with a new census drawn from the model for each sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import main
from coverage_tools import repeat, tally

import saereg as sae

AREAS, UNSAMPLED, REGIONS = 40, 4, 5
INDICATORS = ["head_count", "mean", "poverty_gap", "gini", "quantile_50"]


@dataclass(frozen=True)
class Setting:
    """Standard deviations on the log scale, where the households' own is 0.5."""

    area: float = 0.2
    subarea: float = 0.0
    line: float = 13.0
    households: int = 400
    transform: str = "log"
    link: str | None = None
    clustered: bool = False


SETTINGS = {
    "Census EB": Setting(),
    "Box-Cox": Setting(transform="box_cox"),
    "small area effects": Setting(area=0.08),
    "a low poverty line": Setting(line=6.5),
    "EB, 80 households an area": Setting(households=80, link="id"),
    "two-fold": Setting(subarea=0.12),
    "a Survey with cluster effects": Setting(subarea=0.15, clustered=True, households=1000),
}


def draw(setting, rng):
    """5 to 40 households an area; with clusters, five from each of 2 to 6 of its 40."""
    ids = np.arange(AREAS * setting.households)
    n_parts = 40 if setting.clustered else 4
    census = pd.DataFrame({"id": ids, "area": ids // setting.households})
    census["part"] = ids // (setting.households // n_parts)
    census["region"] = census.area % REGIONS
    census["x"] = rng.normal(0.5 * np.sin(census.area))
    effects = rng.normal(0, setting.area, AREAS)[census.area]
    effects += rng.normal(0, setting.subarea, AREAS * n_parts)[census.part]
    census["y"] = np.exp(3 + 0.3 * census.x + effects + rng.normal(0, 0.5, len(ids)))

    place = ids % setting.households
    if setting.clustered:
        chosen = (census.part % n_parts < 2 + census.area % 5) & (place % 25 < 5)
    else:
        order = pd.Series(rng.uniform(size=len(ids))).groupby(census.area).rank()
        chosen = order <= 5 + 5 * (census.area % 8)
    return census[chosen & (census.area >= UNSAMPLED)], census


def truth(census, by, line):
    def of(y):
        y, n = np.sort(y), len(y)
        gini = (2 * np.arange(1, n + 1) - n - 1) @ y / (n * y.sum())
        return (y < line).mean(), y.mean(), np.maximum(1 - y / line, 0).mean(), gini, np.median(y)

    return pd.DataFrame([of(y.to_numpy()) for _, y in census.groupby(by).y], columns=INDICATORS)


def one_sample(setting, n_replicates, rng):
    data, census = draw(setting, rng)
    by = ["area", "part"] if setting.subarea and not setting.clustered else ["area"]
    if setting.clustered:
        weights = 1000 / data.groupby("area").y.transform("size")
        data = sae.Survey(data.assign(w=weights), weights="w", cluster="part")
    options = {"line": setting.line, "transform": setting.transform, "link": setting.link}
    # Linked Ginis and quantiles are simulated, which would take most of the study's time.
    names = INDICATORS[:3] if setting.link else INDICATORS
    fit = sae.ebp(f"y ~ x + (1 | {'/'.join(by)})", data, census, indicators=names, **options)
    boot = {"B": n_replicates, "rng": rng, "progress": False}
    table, true = fit.estimates(**boot), truth(census, by, setting.line)
    found = {}
    for name in names:
        found |= tally(table.loc[name].reset_index(), true[name], f"{name}:")
    regions = fit["head_count"].aggregate("region", **boot).reset_index()
    return found | tally(regions, truth(census, "region", setting.line).head_count, "regions:")


def study(settings):
    """Coverage (%) and the bias of the MSE (%), by indicator; for regions, of the head count."""
    rows = {}
    for number, (name, setting) in enumerate(SETTINGS.items()):
        sample = partial(one_sample, setting, 3 if settings.quick else 100)
        figures = repeat(sample, 4000 + number, settings)
        count = figures.pop("samples")
        table = pd.Series({tuple(key.split(":")): value for key, value in figures.items()})
        rows[name] = table.unstack(sort=False).assign(samples=count)
    return {"Poverty maps under the model": pd.concat(rows).drop(columns="length")}


if __name__ == "__main__":
    main(study, 100)
