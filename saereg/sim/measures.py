"""The quality of an estimator over repetitions, with Monte Carlo errors."""

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.sim.steps import table_of

MEASURES = ("bias", "relative_bias", "mse", "rrmse", "coverage", "mse_bias", "rmse_bias")


def measure(data: pd.DataFrame, estimator: str, truth: str, keys: list[str]) -> pd.DataFrame:
    """One row per group. Repetitions are the independent units, so errors come from their means."""
    table = table_of(data)
    true = table.numbers(truth, "truth")
    error = table.numbers(estimator, "estimators") - true
    relative = error / np.where(true == 0, np.nan, true)
    rows = {"bias": error, "relative_bias": relative, "mse": error**2, "rrmse": relative**2}

    def reported(part: str) -> Array:
        name = f"{estimator}_{part}"
        return table.numbers(name) if name in table else np.full(len(data), np.nan)

    claimed, lower, upper = reported("mse"), reported("lower"), reported("upper")
    rows["coverage"] = np.where(
        np.isnan(lower + upper + true), np.nan, (lower <= true) & (true <= upper)
    )
    # Adding 0 * error leaves out the claims of rows that have no error to compare with.
    rows |= {"claimed": claimed + 0 * error, "claimed_root": np.sqrt(claimed) + 0 * error}
    groups = [table.column(key, "by").to_numpy() for key in keys]
    if not groups:
        groups = [np.zeros(len(data), dtype=int)]
    means = pd.DataFrame(rows).groupby([*groups, data["repetition"].to_numpy()]).mean()
    levels = list(range(len(groups)))

    grouped = means.groupby(level=levels)
    centre = grouped.mean()
    own = grouped.transform("mean")
    values = centre[list(MEASURES[:5])].assign(
        rrmse=np.sqrt(centre["rrmse"]),
        mse_bias=centre["claimed"] / centre["mse"] - 1,
        rmse_bias=centre["claimed_root"] / np.sqrt(centre["mse"]) - 1,
    )
    # The delta method: each measure as a linear function of one repetition's means.
    influence = means[list(MEASURES[:5])].assign(
        rrmse=means["rrmse"] / (2 * np.sqrt(own["rrmse"])),
        mse_bias=(means["claimed"] - own["claimed"] * means["mse"] / own["mse"]) / own["mse"],
        rmse_bias=(means["claimed_root"] - own["claimed_root"] * means["mse"] / (2 * own["mse"]))
        / np.sqrt(own["mse"]),
    )
    result = values.join(influence.groupby(level=levels).sem().add_suffix("_se"))
    result = result[[column for name in MEASURES for column in (name, f"{name}_se")]]
    return result.assign(repetitions=grouped["bias"].count()).rename_axis(keys or None)
