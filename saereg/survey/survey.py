"""A table of sampled units together with how they were drawn."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from saereg._arrays import Mask
from saereg.exceptions import DataWarning, InputError, counted, note, noted_warnings, warn
from saereg.survey.design import Design, do_expand
from saereg.survey.read_design import column_names, read_stages, read_weights, warn_of_later_stages
from saereg.survey.read_replicates import read_replicates, replicate_names
from saereg.tables.table import Table, WithDesign, as_frame


class Survey(WithDesign):
    """A sample with its design, for `direct` and `bhf`.

    Declare the whole sample, and then use `subset` for a part of it: dropping rows first loses
    the clusters that have no unit in that part, which makes variances wrong.

    Parameters
    ----------
    data
        A frame with one row per sampled unit. Later changes to it do not reach the survey.
    weights
        The column of sampling weights. Rows with weight zero count in the design, but in no
        estimate. Without it the weights follow from `fpc`, or else are equal.
    strata
        The column of strata, or a list of columns whose combinations are the strata.
    cluster
        The column of primary sampling units (PSUs), the first stage of sampling. Labels may repeat
        across strata. Without it each row was drawn on its own.
    fpc
        For the finite-population correction: the column with the number of PSUs in the population
        of each stratum. Without it they count as drawn with replacement, which is cautious.
    lonely
        What a stratum with a single PSU adds to a variance: nothing for "certainty", its squared
        total for "adjust", or the mean of the other strata for "average". By default it is an error.
    replicates
        The columns of replicate weights, or the prefix before their numbers, such as "PWGTP".
        They are full weights, not factors. Variances then come from them alone.
    replicate_type
        "jk1" or "jkn" for the jackknife without or with strata, "brr" or "fay" for balanced half
        samples, "acs" for successive differences, or "bootstrap". "jkn" takes its scales from
        `strata` and `fpc`.
    fay
        Fay's factor for the half that is left out, such as 0.5.

    References
    ----------
    Särndal, Swensson and Wretman (1992). Model Assisted Survey Sampling. Springer.

    Wolter (2007). Introduction to Variance Estimation, second edition. Springer.

    Examples
    --------
    >>> import saereg as sae
    >>> data = {"y": [3, 5, 4, 9, 7, 8], "psu": [1, 1, 2, 2, 3, 3], "w": [10, 10, 20, 20, 5, 5]}
    >>> survey = sae.Survey(data, weights="w", cluster="psu")
    >>> survey
    Survey of 6 units from a population of 70: 3 clusters, weights from 5 to 20
    >>> sae.direct("y", survey)[["direct", "sampling_var", "df"]].round(2).to_numpy().tolist()
    [[5.93, 0.69, 2.0]]
    """

    def __init__(
        self,
        data: Any,
        *,
        weights: str | None = None,
        strata: str | Sequence[str] | None = None,
        cluster: str | None = None,
        fpc: str | None = None,
        lonely: str | None = None,
        replicates: str | Sequence[str] | None = None,
        replicate_type: str | None = None,
        fay: float | None = None,
    ) -> None:
        if replicates is None and (replicate_type is not None or fay is not None):
            raise InputError("replicate_type and fay describe the columns in replicates=.")
        if replicates is not None and weights is None:
            raise InputError("replicates needs weights=, the column of full weights.")
        table = Table.of(data)
        with noted_warnings() as notes:
            stages = read_stages(
                table, strata, cluster, fpc, lonely, has_replicates=replicates is not None
            )
            if weights is not None:
                values = read_weights(table, weights)
            else:
                values = np.ones(len(table)) if fpc is None else 1 / stages.fractions[stages.strata]
            found = None
            if replicates is not None:
                others: list[Hashable] = [weights, cluster, fpc, *column_names(strata, "strata")]
                names = replicate_names(table, replicates, others)
                found = read_replicates(table, names, replicate_type, fay, values, stages)
            if fpc is not None and replicate_type not in (None, "jk1", "jkn"):
                warn(
                    f"fpc does not enter the variances from {replicate_type} replicates.",
                    DataWarning,
                )
            elif fpc is not None:
                warn_of_later_stages(stages, values, fpc)
        self._table, self._notes = table, tuple(notes)
        self._design = Design(values, stages, found, do_expand(values[values > 0]))
        self._is_weighted = weights is not None or fpc is not None
        self._n_declared = len(table)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows. To add a column, add it to the frame and declare the survey anew."""
        return as_frame(self._table.frame, "data")

    def subset(self, mask: Any) -> "Survey":
        """The rows where `mask` is true, with the design of the whole sample.

        Parameters
        ----------
        mask
            True or false for each row, such as ``data["age"] >= 16``. A Series is matched by
            its index.
        """
        chosen = self._rows_where(mask)
        if not (self._design.weights[chosen] > 0).any():
            raise InputError("mask leaves no row with a positive weight.")
        part = copy.copy(self)
        part._table, part._design = self._table.subset(chosen), self._design.take(chosen)
        return part

    def _rows_where(self, mask: Any) -> Mask:
        index = self._table.frame.index
        if isinstance(mask, pd.Series) and not mask.index.equals(index):
            if not (mask.index.is_unique and index.isin(mask.index).all()):
                raise InputError("The index of mask is not that of the survey's data.")
            mask = mask.loc[index]
        if np.ndim(mask) != 1 or len(mask) != len(index):
            raise InputError(
                f"mask must be true or false for each of the {len(index):,} rows, as "
                "data['age'] >= 16 is."
            )
        values = pd.Series(mask if isinstance(mask, pd.Series) else np.asarray(mask))
        if values.isna().any() or pd.api.types.infer_dtype(values) != "boolean":
            raise InputError(
                "mask must hold only true and false. For missing values, choose with fillna(False)."
            )
        return values.to_numpy(dtype=bool)

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        design = self._design.take(self._design.weights > 0)
        size = counted(len(design.weights), "unit")
        if len(self) < self._n_declared:
            size += f" (a subset of {self._n_declared:,})"
        if design.expands:
            size += f" from a population of {design.weights.sum():,.0f}"
        parts = [design.describe()]
        if design.stages.fractions.any():
            parts.append("finite-population correction")
        if design.stages.lonely is not None:
            parts.append(f"lonely={design.stages.lonely!r}")
        return f"Survey of {size}: {', '.join(parts)}"


class Sample(NamedTuple):
    """A survey's rows that have a positive weight; `is_weighted` unless none were declared."""

    table: Table
    design: Design
    is_weighted: bool


def sample_of(survey: Survey) -> Sample:
    """What an estimator works on. The survey's warnings go into the notes of a fit."""
    note(survey._notes)
    table, design = survey._table, survey._design
    counts = design.weights > 0
    if not counts.all():
        table, design = table.subset(counts), design.take(counts)
    return Sample(table, design, survey._is_weighted)
