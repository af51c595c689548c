"""From units to areas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saereg._arguments import one_of
from saereg._arrays import Array, Positions
from saereg.sim import earlier
from saereg.sim.steps import By, Generator, Step, complete_numbers, group_codes, names_in
from saereg.survey.design import Design
from saereg.survey.direct import direct_estimates
from saereg.survey.statistics import Ratio


def area_mean(column: str, *, by: By = "area") -> Generator:
    """Each row's group mean of a column; on the population, the truth to estimate."""

    def generate(frame: pd.DataFrame) -> Array:
        codes = group_codes(frame, by)
        return (np.bincount(codes, complete_numbers(frame, column, "column")) / np.bincount(codes))[
            codes
        ]

    return generate


def area_means(
    response: str = "y",
    *,
    by: By = "area",
    known: str | Sequence[str] = (),
    variance: str = "design",
) -> Step:
    """A step that reduces the sample to one row for each area of the population.

    Numeric columns become their sample means, weighted by `weight` if there is one. Columns that
    are constant within the population's areas keep their value, also in unsampled areas. The step
    sets the sizes `n` and `N`, and ``<response>_var``, the sampling variance as from `direct`.

    Parameters
    ----------
    known
        Covariates whose population means are known, and replace their sample means.
    variance
        "design" or "pooled", as in `direct`.
    """
    pooled, keys = one_of(variance, ("design", "pooled"), "variance") == "pooled", names_in(by)

    def step(frame: pd.DataFrame, population: pd.DataFrame) -> pd.DataFrame:
        everyone, codes = group_codes(population, by), group_codes(frame, by)
        result = _constant_columns(population, everyone).drop(
            columns=[response, "weight"], errors="ignore"
        )
        for name in names_in(known):
            result[name] = np.bincount(
                everyone, complete_numbers(population, name, "known")
            ) / np.bincount(everyone)
        result["N"] = np.bincount(everyone)

        own = _constant_columns(frame, codes)
        places = pd.MultiIndex.from_frame(result[keys]).get_indexer(
            pd.MultiIndex.from_frame(own[keys])
        )
        weights = frame["weight"].to_numpy() if "weight" in frame else np.ones(len(frame))
        for name in frame.select_dtypes(["number", "bool"]).columns.difference(
            [*result, "weight", "unit"]
        ):
            own[name] = np.bincount(codes, weights * frame[name]) / np.bincount(codes, weights)
        y = complete_numbers(frame, response, "response")
        sizes = result["N"].to_numpy()[places] if len(frame) < len(population) else None
        design = Design.by_area(codes, weights, sizes)
        if pooled and earlier.in_force():
            variances = earlier.pooled_variances(y, codes, design)
        else:
            variances = direct_estimates(Ratio(), design, y, codes, pooled=pooled).variance
        own[f"{response}_var"] = variances
        added = [name for name in own if name not in result and name not in ("weight", "unit", "n")]
        result = result.join(own[added].set_axis(places))
        return result.assign(n=np.bincount(places[codes], minlength=len(result)))

    return step


def _constant_columns(frame: pd.DataFrame, codes: Positions) -> pd.DataFrame:
    """One row per group, with the columns that do not vary within any."""
    member = np.empty(codes.max() + 1, dtype=np.intp)
    member[codes] = np.arange(len(codes))
    columns = {name: column.to_numpy() for name, column in frame.items()}
    names = [name for name, values in columns.items() if (values == values[member][codes]).all()]
    return frame[names].iloc[member].reset_index(drop=True)
