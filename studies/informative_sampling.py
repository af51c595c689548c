"""`bhf` with and without a survey's design, over repeated samples from fixed populations."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from common import main
from coverage_tools import as_table, repeat, tally

import saereg as sae

FORMULA = "y ~ x + (1 | area)"
AREAS, UNSAMPLED = 44, 4


@dataclass(frozen=True)
class Setting:
    """y = 10 + x + the effects of area and PSU + an error of variance one.

    Each sampled area gives `drawn_psus` of its PSUs, and each of those about `drawn_units` units.
    A unit's chance is proportional to exp(`tilt` times its error).
    """

    sd_area: float = 0.5
    sd_psu: float = 0.0
    psus: int = 1
    units: int = 600
    drawn_psus: int = 1
    drawn_units: int = 20
    tilt: float = 0.0
    declares_fpc: bool = False


CLUSTERED = Setting(sd_psu=0.5, psus=20, units=50, drawn_psus=4, drawn_units=5)
SETTINGS = {
    "ignorable": Setting(),
    "informative": Setting(tilt=0.5),
    "informative, no area effects": Setting(tilt=0.5, sd_area=0),
    "informative, 5 units an area": Setting(tilt=0.5, drawn_units=5),
    "half of 20 units": Setting(units=20, drawn_units=10),
    "half of 20 units, no area effects": Setting(units=20, drawn_units=10, sd_area=0),
    "PSUs without effects": replace(CLUSTERED, sd_psu=0),
    "PSUs": CLUSTERED,
    "PSUs, informative": replace(CLUSTERED, tilt=0.5),
    "PSUs, no area effects": replace(CLUSTERED, sd_area=0),
    "4 of 8 PSUs, no area effects": replace(CLUSTERED, psus=8, sd_area=0),
    "4 of 8 PSUs, no area effects, fpc": replace(CLUSTERED, psus=8, sd_area=0, declares_fpc=True),
}


def population(setting, rng):
    psu = np.repeat(np.arange(AREAS * setting.psus), setting.units)
    area = psu // setting.psus
    x, error = rng.normal(rng.normal(0, 0.6, AREAS)[area]), rng.normal(size=len(psu))
    effects = rng.normal(0, setting.sd_area, AREAS)[area]
    effects += rng.normal(0, setting.sd_psu, psu[-1] + 1)[psu]
    size = np.exp(setting.tilt * error)
    chance = np.minimum(setting.drawn_units * size / np.bincount(psu, size)[psu], 1)
    y = 10 + x + effects + error
    return pd.DataFrame({"area": area, "psu": psu, "x": x, "y": y, "chance": chance})


def draw(setting, census, rng):
    """PSUs at random, then their units by systematic sampling in a random order."""
    ranks = rng.uniform(size=(AREAS - UNSAMPLED, setting.psus)).argsort(axis=1).argsort(axis=1)
    psus = np.flatnonzero(ranks < setting.drawn_psus)
    places = rng.uniform(size=(len(psus), setting.units)).argsort(axis=1)
    rows = psus[:, None] * setting.units + places
    reached = census.chance.to_numpy()[rows].cumsum(axis=1) + rng.uniform(size=(len(psus), 1))
    data = census.iloc[rows[np.diff(np.floor(reached), axis=1, prepend=0) > 0]]
    data = data.assign(w=setting.psus / setting.drawn_psus / data.chance, psus=setting.psus)
    return sae.Survey(
        data,
        weights="w",
        strata="area",
        cluster="psu" if setting.psus > 1 else None,
        fpc="psus" if setting.declares_fpc else None,
    )


def area_means(census):
    return census.groupby("area")[["x", "y"]].mean().assign(N=census.groupby("area").size())


def biases(setting, census, means, rng):
    survey, found = draw(setting, census, rng), {}
    for name, data in {"unweighted": survey.data, "weighted": survey}.items():
        table = sae.bhf(FORMULA, data, pop_means=means[["x", "N"]], pop_size="N").estimates()
        errors = table.estimate - means.y
        found[f"{name}:bias"] = (errors.mean(), 1)
        found[f"{name}:squared_bias"] = (errors.mean() ** 2, 1)
        found[f"{name}:mse"] = ((errors**2).mean(), 1)
        found[f"{name}:cover"] = tally(table, means.y, "")["cover"]
    return found


def coverages(setting, rng):
    """Each sample has its own population, since intervals hold on average over the areas."""
    census = population(setting, rng)
    means = area_means(census)
    fit = sae.bhf(FORMULA, draw(setting, census, rng), pop_means=means[["x", "N"]], pop_size="N")
    default = tally(fit.estimates(type="integrated", interval="integrated"), means.y, "")
    analytic = tally(fit.estimates(type="analytic"), means.y, "")
    regions = means.index.to_series() % 4
    return {
        "cover": default["cover"],
        "mse_bias": default["mse_bias"],
        "analytic_cover": analytic["cover"],
        "analytic_mse_bias": analytic["mse_bias"],
        "regions_cover": tally(fit.aggregate(regions), means.y.groupby(regions).mean(), "")[
            "cover"
        ],
        "regions_all_cover": tally(fit.aggregate(), means.y.mean(), "")["cover"],
        "warned": (100 * ("type='integrated'" in " ".join(repr(fit).split())), 1),
    }


def study(settings):
    """Bias in standard deviations of the errors; coverage, the bias of MSEs and warnings in %.

    `regions` are four groups of areas, and `regions_all` is the whole population.
    """
    rows = {}
    for name in ("ignorable", "informative", "informative, 5 units an area", "PSUs, informative"):
        census = population(SETTINGS[name], np.random.default_rng(0))
        sample = partial(biases, SETTINGS[name], census, area_means(census))
        figures = repeat(sample, 3000, replace(settings, until_precise=False))
        for model in ("unweighted", "weighted"):
            own = {
                key.split(":")[1]: value for key, value in figures.items() if key.startswith(model)
            }
            variance = own.pop("squared_bias") - own["bias"] ** 2
            error = np.sqrt(variance / (figures["samples"] - 1))
            rows[name, model] = {"bias": own["bias"], "bias_se": error, **own}
    covers = {
        name: repeat(partial(coverages, setting), 3001, settings)
        for name, setting in SETTINGS.items()
    }
    return {
        "One fixed population": as_table(rows, "sampling", "bhf"),
        "The weighted fit's 95% intervals, over populations": as_table(covers, "sampling"),
    }


if __name__ == "__main__":
    main(study, 300)
