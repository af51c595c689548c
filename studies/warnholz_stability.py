"""Warnholz (2016), section 4.2: do the robust fits converge from poor starting values?"""

import numpy as np
import pandas as pd
from common import main
from warnholz_shared import MODELS, area_level

import saereg as sae
from saereg import sim

# Tables 4.1 and 4.2: the % of runs that met the stopping rule, in the base and outlier scenarios.
# That of FH includes the random effects; the others are for the parameters alone.
PAPER = {"FH": (100, 99.2), "SFH": (99.6, 99.6), "TFH": (100, 100), "STFH": (99.4, 100)}


def fit_from_poor_start(model):
    start = {"sigma2_u": 1.0}
    start |= {"rho_space": 0.0} if "S" in model else {}
    start |= {"sigma2_time": 1.0, "rho_time": 0.0} if "T" in model else {}

    def step(frame):
        slope, intercept = np.polyfit(frame.x, frame.y, 1)
        given = start | {"Intercept": intercept, "x": slope}
        fit = sae.rfh("y ~ x", frame, "D", start=given, max_iter=100, **MODELS[model])
        zero = (fit.variance.filter(like="sigma2") == 0).any()
        row = {"converged": fit.converged, "zero": zero, "n_iter": fit.n_iter}
        return pd.DataFrame([{**row, **fit.params, **fit.variance}])

    return step


def study(settings):
    """Convergence of the four robust area-level models, with and without gross errors."""
    counts, medians = {}, {}
    for seed, model in enumerate(MODELS, 420):
        base = (
            area_level(model, 100, 100, sampling_var=(25, 225))
            .generate(x=sim.normal(sd=4))
            .response(y=lambda f: 100 + 10 * f.x + f.u + f.v + f.e)
            .compute_aggregate(fit_from_poor_start(model))
        )
        gross = sim.contaminate("e", 10_000.0, number=40 if "T" in model else 4)
        scenarios = {"base": base, "outlier": base.generate(gross)}
        for (scenario, pipeline), paper in zip(scenarios.items(), PAPER[model], strict=True):
            fits = settings.run(pipeline, seed).data
            counts[f"R{model}", scenario] = {
                "paper_%": paper,
                "ours_%": 100 * fits.converged.sum() / settings.repetitions,
                "converged": fits.converged.sum(),
                "zero_variance": fits.zero.sum(),
                "median_iterations": fits.n_iter.median(),
                "most_iterations": fits.n_iter.max(),
            }
            medians[f"R{model}", scenario] = fits.loc[:, "Intercept":].median()
    return {
        f"Fits that solve their equations, of {settings.repetitions}": pd.DataFrame(counts).T,
        "Median estimates (true: 100 and 10; variances 100, correlations 0.5)": pd.DataFrame(
            medians
        ).T,
    }


if __name__ == "__main__":
    main(study, 500)
