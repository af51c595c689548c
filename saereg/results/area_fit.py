"""The result of a model with one row of data per area, or per area and period."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.design.area import AreaDesign
from saereg.design.grid import Grid
from saereg.design.labels import match_repeated
from saereg.design.table import Table
from saereg.design.variables import complete_rows
from saereg.estimators.base import Estimator
from saereg.results.call import Call
from saereg.results.fit import Fit
from saereg.results.layout import Rows, Targets
from saereg.solvers.huber import clip


class AreaFit(Fit):
    """A fitted area-level model; see `Fit`."""

    def __init__(
        self,
        call: Call,
        estimator: Estimator,
        design: AreaDesign,
        grid: Grid,
        direct: Array,
        sampling_var: Array,
    ) -> None:
        super().__init__(call, estimator, design.terms.names, int(design.sampled.sum()))
        self._terms = design.terms
        self._grid = grid
        rows = Rows(design.table.row_names, np.where(design.complete, grid.cells, -1))
        self._own_targets = Targets(rows, direct, sampling_var, design.sampled)

    @property
    def _targets(self) -> Targets:
        return self._own_targets

    @cached_property
    def _observations(self) -> tuple[Rows, Array]:
        return self._targets.rows, np.where(self._targets.sampled, self._targets.direct, np.nan)

    @property
    def random_effects(self) -> pd.Series | pd.DataFrame:
        rows = Rows(self._targets.rows.index, self._grid.cells)
        return rows.series(self._estimator.effects[0], "re")

    def _named_effects(self) -> dict[str, pd.Series]:
        return {"Random effects": self.random_effects[self._targets.sampled]}

    def _data_facts(self) -> dict[str, str]:
        sampled, usable = self._targets.sampled, self._targets.rows.positions >= 0
        counts = [f"{sampled.sum():,} sampled"]
        if unsampled := (usable & ~sampled).sum():
            counts.append(f"{unsampled:,} unsampled")
        if left_out := (~usable).sum():
            counts.append(f"{left_out:,} left out for a missing covariate")
        return {"Areas" if self._column("time") is None else "Rows": ", ".join(counts)}

    def _column(self, role: str) -> Hashable | None:
        return self._call.arguments.get(role)

    def _predict_new(
        self, table: Table, predictors: tuple[str, ...], c: float | None
    ) -> tuple[pd.Index, dict[str, Array]]:
        variables = self._terms.read(table)
        complete = complete_rows(table, variables.missing(), "drop", "They get no prediction.")
        linear = np.full(len(table), np.nan)
        linear[complete] = self._terms.matrix(variables.subset(complete)) @ self.params.to_numpy()
        index, own_rows, effect = self._locate(table)
        known = Rows(index, own_rows)
        direct = known.take(self._observations[1])
        columns = {"re": effect, "direct": direct}
        for name in predictors:
            columns[name] = linear if name == "linear" else linear + effect
            if name == "reblupbc":
                reach = (1.0 if c is None else c) * np.sqrt(known.take(self._targets.sampling_var))
                corrected = direct + clip(columns[name] - direct, reach)
                columns[name] = np.where(np.isnan(direct), columns[name], corrected)
        return index, columns

    def _locate(self, table: Table) -> tuple[pd.Index, Positions, Array]:
        """The labels of new rows, the row of the data each repeats (or -1), and its effect."""
        area = self._column("area")
        if area is None or area not in table:
            return table.frame.index, np.full(len(table), -1), np.zeros(len(table))
        labels = table.labels(area, "area")
        own_rows = match_repeated(labels, self._targets.rows.index, "newdata", "data")
        effect = Rows(labels, own_rows).take(self.random_effects.to_numpy())
        return labels, own_rows, np.nan_to_num(effect)
