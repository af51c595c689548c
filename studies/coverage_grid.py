"""The intervals and predictors of fh and rfh for independent areas, with and without outliers."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from common import main
from coverage_tools import as_table, repeat, tally

import saereg as sae

KINDS = ("normal", "t3", "outlying areas", "wild errors")


def draw(rng, kind, n_areas, sigma2_u):
    """Sampling variances span a factor of 5, with mean 1. Outliers are 5% of the areas."""
    variances = np.geomspace(1, 5, n_areas)
    variances /= variances.mean()
    x1, x2 = rng.normal(size=(2, n_areas))
    shocks = rng.standard_t(3, n_areas) / np.sqrt(3) if kind == "t3" else rng.normal(size=n_areas)
    effects, errors = np.sqrt(sigma2_u) * shocks, rng.normal(0, np.sqrt(variances))
    outlying = rng.uniform(size=n_areas) < 0.05
    far = rng.normal(4, 1.5, n_areas) * np.sqrt(1 + sigma2_u)
    if kind == "outlying areas":
        effects = np.where(outlying, far, effects)
    if kind == "wild errors":
        errors = np.where(outlying, far, errors)
    truth = 10 + 2 * x1 + x2 + effects
    data = pd.DataFrame({"y": truth + errors, "x1": x1, "x2": x2, "var": variances})
    return data, truth, outlying if kind == "outlying areas" else None


def sample(kind, n_areas, sigma2_u, rng):
    data, truth, outlying = draw(rng, kind, n_areas, sigma2_u)
    plain, robust = (model("y ~ x1 + x2", data, "var") for model in (sae.fh, sae.rfh))
    eblup, reblup = plain.estimates(), robust.estimates()
    adaptive = robust.predict("adaptive")["adaptive"]
    squares = ((eblup.estimate - truth) ** 2).sum()
    return {
        **tally(eblup, truth, "fh_", outlying),
        **tally(reblup, truth, "rfh_", outlying),
        "reblup_error": (((reblup.estimate - truth) ** 2).sum(), squares),
        "adaptive_error": (((adaptive - truth) ** 2).sum(), squares),
    }


def study(settings):
    """Coverage (%), length over the direct interval's, bias of the MSE (%), and squared error
    over the EBLUP's."""
    sizes, variances = ((150,), (0.5,)) if settings.quick else ((15, 40, 150), (0.1, 0.5, 2))
    tables = {}
    for number, kind in enumerate(KINDS):
        rows = {
            cell: repeat(partial(sample, kind, *cell), 100 * number + at, settings)
            for at, cell in enumerate(itertools.product(sizes, variances))
        }
        tables[kind] = as_table(rows, "areas", "sigma2_u")
    return tables


if __name__ == "__main__":
    main(study, 800)
