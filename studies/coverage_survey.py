"""Coverage from stratified two-stage samples of a fixed population, through `direct` and `fh`."""

from functools import partial

import numpy as np
import pandas as pd
from common import main
from coverage_tools import repeat, tally

import saereg as sae

AREAS, REGIONS, LINE = 60, 5, 14.0


def population():
    """Log-normal incomes with effects of areas and of clusters. Clusters lie within areas."""
    rng = np.random.default_rng(0)
    area_of = np.repeat(np.arange(AREAS), rng.integers(15, 90, AREAS))
    level = rng.normal(0, 0.6, AREAS)
    urban = rng.uniform(size=len(area_of)) < 0.35 + 0.2 * level[area_of]
    effects = 0.12 * rng.normal(size=AREAS)[area_of] + 0.15 * rng.normal(size=len(area_of))
    psu = np.repeat(np.arange(len(area_of)), rng.integers(30, 90, len(area_of)))
    x = rng.normal(level[area_of][psu])
    y = np.exp(3 + 0.3 * x + (0.15 * urban + effects)[psu] + rng.normal(0, 0.5, len(psu)))
    stratum = 2 * (area_of % REGIONS) + urban
    columns = {"area": area_of[psu], "stratum": stratum[psu], "psu": psu, "urban": urban[psu]}
    return pd.DataFrame({**columns, "x": x, "y": y, "poor": y < LINE})


def draw(census, n_psus, rng):
    """In each stratum `n_psus` clusters, and in each of those 10 units. Areas cut across strata."""
    psus = census.groupby("psu").stratum.agg(["first", "size"]).set_axis(["stratum", "N"], axis=1)
    psus["M"] = psus.groupby("stratum").N.transform("size")
    chosen = psus.groupby("stratum").sample(n_psus, random_state=rng)
    data = census[census.psu.isin(chosen.index)].groupby("psu").sample(10, random_state=rng)
    data = data.join(chosen[["M", "N"]], on="psu")
    return data.assign(weight=data.M / n_psus * data.N / 10)


def one_sample(census, means, n_psus, rng):
    data = draw(census, n_psus, rng)
    survey = sae.Survey(data, weights="weight", strata="stratum", cluster="psu", fpc="M")
    found = {}
    for y in ("y", "poor"):
        routes = {
            "pooled": sae.direct(y, survey, "area", variance="pooled"),
            "own variances": sae.direct(y, survey, "area"),
            "pooled, clusters ignored": sae.direct(
                y, data, "area", weights="weight", variance="pooled"
            ),
        }
        fits = {}
        for route, direct in routes.items():
            if route == "own variances":
                direct = direct[direct.sampling_var > 0]
            fits[route] = sae.fh("direct ~ x + urban", means.join(direct), "sampling_var")
        if y == "poor":
            fits["pooled, arcsin"] = fits["pooled"].update(
                transform="arcsin", effective_size="n_eff"
            )
        name = "mean" if y == "y" else "proportion"
        for route, fit in fits.items():
            found |= tally(fit.estimates(), means[y], f"{name}:{route}:")
    return found


def study(settings):
    """Coverage (%) of `fh` after `direct`, with about 2 and 5 sampled clusters in an area."""
    census = population()
    means = census.groupby("area")[["x", "urban", "y", "poor"]].mean()
    tables = {}
    for n_psus in (12, 30):
        figures = repeat(partial(one_sample, census, means, n_psus), 3000 + n_psus, settings)
        count = figures.pop("samples")
        table = pd.Series({tuple(name.split(":")): value for name, value in figures.items()})
        title = f"{n_psus * 2 * REGIONS} clusters of 10 units in {AREAS} areas"
        tables[title] = table.unstack(sort=False).assign(samples=count)
    return tables


if __name__ == "__main__":
    main(study, 300)
