"""Coverage over repeated samples, when the areas' true values stay as they are."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import main
from coverage_tools import as_table, repeat, tally

import saereg as sae

AREAS = 50


def skewed_population():
    """Synthetic incomes: log-normal within areas, with skewed area effects."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(150, 1500, AREAS)
    area = np.repeat(np.arange(AREAS), sizes)
    x = rng.normal(rng.normal(0, 0.6, AREAS)[area])
    effects = 0.12 * (rng.gamma(2, size=AREAS) - 2) / np.sqrt(2)
    y = np.exp(3 + 0.3 * x + effects[area] + rng.normal(0, 0.5, len(area)))
    return pd.DataFrame({"area": area, "x": x, "y": y})


def from_population(census, means, rng):
    """A simple random sample of 2% in each area, and at least 5 units."""
    ranks = pd.Series(rng.uniform(size=len(census))).groupby(census.area).rank()
    data = census[ranks <= np.maximum(5, 0.02 * means.N.to_numpy())[census.area]]
    direct = sae.direct("y", data, "area", pop_size=means.N, variance="pooled").join(means.x)
    own = sae.direct("y", data, "area", pop_size=means.N).join(means.x)
    population = {"pop_means": means.drop(columns="y"), "pop_size": "N"}
    fits = {
        "fh": sae.fh("direct ~ x", direct, "sampling_var"),
        "rfh": sae.rfh("direct ~ x", direct, "sampling_var"),
        "fh, own variances": sae.fh("direct ~ x", own, "sampling_var"),
        "bhf": sae.bhf("y ~ x + (1 | area)", data, **population),
        "rbhf": sae.rbhf("y ~ x + (1 | area)", data, **population),
    }
    found = {}
    for name, fit in fits.items():
        plain = fit.estimates(type="pseudo" if name.startswith("r") else "analytic")
        found |= tally(fit.estimates(), means.y, f"{name}:")
        found[f"{name}:normal_cover"] = tally(plain, means.y, "")["cover"]
    return found


def with_outliers(model, interval, rng):
    """40 areas, of which the first three are outlying; only the sampling errors are drawn."""
    fixed = np.random.default_rng(1)
    data = pd.DataFrame(
        {"x": fixed.normal(size=40), "var": fixed.permutation(np.geomspace(0.4, 2, 40))}
    )
    truth = 10 + 2 * data.x + fixed.normal(0, 0.5**0.5, 40)
    truth[:3] += [3, 5, -8]
    data["y"] = truth + rng.normal(0, np.sqrt(data["var"]))
    table = model("y ~ x", data, "var").estimates(interval=interval)
    covered = (table.lower <= truth) & (truth <= table.upper)
    by_area = {f"{at}_cover": (100 * hit, 1) for at, hit in covered.items()}
    return {"length": tally(table, truth, "")["length"], **by_area}


def study(settings):
    """Coverage (%) in a skewed population, and in each area of one with outliers."""
    census = skewed_population()
    means = census.groupby("area").mean().assign(N=census.groupby("area").size())
    figures = repeat(partial(from_population, census, means), 2000, settings)
    count = figures.pop("samples")
    skewed = pd.Series({tuple(name.split(":")): value for name, value in figures.items()})

    rows = {}
    for model in (sae.fh, sae.rfh):
        for interval in ("each", "integrated"):
            # Only the guarantee has to be known to half a point in every area.
            effort = settings if interval == "each" else replace(settings, until_precise=False)
            found = pd.Series(repeat(partial(with_outliers, model, interval), 2001, effort))
            covers = found.filter(regex="_cover$")
            rows[model.__name__, interval] = {
                "lowest": covers.min(),
                "mean": covers.mean(),
                "highest": covers.max(),
                "largest_se": found.filter(like="_se").max(),
                **found[["length", "samples"]],
            }
    return {
        "A skewed population": skewed.unstack(sort=False).assign(samples=count),
        "Each area of a population with outliers": as_table(rows, "model", "interval"),
    }


if __name__ == "__main__":
    main(study, 300)
