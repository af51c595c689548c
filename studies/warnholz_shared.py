"""The 40 areas, four covariance models and summaries that Warnholz's (2016) studies share."""

import numpy as np
import pandas as pd

import saereg as sae
from saereg import sim

N_AREAS, N_PERIODS = 40, 10
# The thesis's MSE estimators. Naming one also gives the normal interval, estimate ± z se.
ANALYTIC, PSEUDO = {"type": "analytic"}, {"type": "pseudo"}
OUTLIERS = [5, 15, 25, 35]
CHAIN = np.eye(N_AREAS, k=1) + np.eye(N_AREAS, k=-1)
MODELS = {
    "FH": {"area": "area"},
    "SFH": {"area": "area", "correlation": sae.cor_sar1(CHAIN)},
    "TFH": {"area": "area", "time": "time", "correlation": sae.cor_ar1()},
    "STFH": {"area": "area", "time": "time", "correlation": sae.cor_sar1_ar1(CHAIN)},
}


def area_level(model, var_area, var_time, rho=0.5, sampling_var=(2, 6)):
    """A pipeline with the covariate `x`, effects `u` and `v`, and errors `e` of variance `D`."""
    temporal = "T" in model
    variances = np.linspace(*sampling_var, N_AREAS)
    return (
        sim.panel(N_AREAS, N_PERIODS if temporal else 1)
        .generate(x=f"1 + area / {2 * N_AREAS}", D=lambda frame: variances[frame.area - 1])
        .generate(sd="D ** 0.5")
        .freeze()
        .generate(
            u=sim.sar1(CHAIN, rho if "S" in model else 0.0, var_area**0.5),
            v=sim.ar1(rho, var_time**0.5) if temporal else 0.0,
            e=sim.normal(sd="sd"),
        )
    )


def outlying_areas(frame, rng):
    """Replace all the effects of an outlying area by one draw from N(9, 25)."""
    hit = frame.area.isin(OUTLIERS)
    drawn = rng.normal(9, 5, N_AREAS)[frame.area - 1]
    return frame.assign(u=np.where(hit, drawn, frame.u), v=np.where(hit, 0.0, frame.v))


def response(frame):
    truth = 100 + 5 * frame.x + frame.u + frame.v
    return frame.assign(truth=truth, y=truth + frame.e)


def last_period(frame):
    return frame[frame.time == frame.time.max()]


def by_area(data, values):
    """Values on the rows of a simulation's data, as an array of repetitions by areas."""
    return (
        data.assign(value=values).pivot(index="repetition", columns="area", values="value").values
    )


def median_with_error(measure, *arrays):
    """The median over areas of `measure(*arrays)` in %, and its Monte Carlo error.

    The error comes from resampling the repetitions.
    """
    count = len(arrays[0])
    draws = np.random.default_rng(0).integers(count, size=(100, count))
    again = [np.median(measure(*(array[rows] for array in arrays))) for rows in draws]
    return 100 * np.median(measure(*arrays)), 100 * np.std(again, ddof=1)


def root_mean_square(values):
    return np.sqrt(np.mean(values**2, axis=0))


def accuracy(data, estimators):
    """Each estimator's median RRMSE and relative bias over the areas in `data`, in %."""
    rows = {}
    for name in estimators:
        errors = by_area(data, data[name] / data.truth - 1)
        rows[name] = (
            *median_with_error(root_mean_square, errors),
            *median_with_error(lambda values: values.mean(axis=0), errors),
        )
    columns = ["rrmse", "rrmse_se", "bias", "bias_se"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def coverage(results, estimators):
    """How often the normal 95% intervals hold the truth, over all areas, in %."""
    return 100 * results.measures(estimators, by=None)[["coverage", "coverage_se"]]
