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
from saereg.estimators.robust_area import DEFAULT_C
from saereg.results.call import Call
from saereg.results.fit import Fit, warn_of_unknown_areas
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
        is_panel = self._column("time") is not None or self._grid.n_periods > 1
        return {"Rows" if is_panel else "Areas": ", ".join(counts), **self._grid.facts()}

    def _column(self, role: str) -> Hashable | None:
        return self._call.arguments.get(role)

    def _predict_new(
        self, table: Table, predictors: tuple[str, ...], c: float | None
    ) -> tuple[pd.Index, dict[str, Array]]:
        variables = self._terms.read(table)
        complete = complete_rows(table, variables.missing(), "drop", "They get no prediction.")
        linear = np.full(len(table), np.nan)
        linear[complete] = self._terms.matrix(variables.subset(complete)) @ self.params.to_numpy()
        if self._column("area") in table:
            index, cells, effect = self._locate(table)
        else:
            index, cells, effect = table.frame.index, np.full(len(table), -1), np.zeros(len(table))
            warn_of_unknown_areas(predictors)
        known, scatter = Rows(index, cells), self._grid.scatter
        sampled = known.take(scatter(self._targets.sampled)) == 1
        direct = np.where(sampled, known.take(scatter(self._targets.direct)), np.nan)
        spread = np.sqrt(known.take(scatter(self._targets.sampling_var)))
        columns = {"re": effect, "direct": direct}
        found = self._new_predictions(predictors, c, linear, cells, columns | {"direct_se": spread})
        return index, columns | found

    def _new_predictions(
        self,
        predictors: tuple[str, ...],
        c: float | None,
        linear: Array,
        cells: Positions,
        known: dict[str, Array],
    ) -> dict[str, Array]:
        """From x'β, and the `re`, `direct` and `direct_se` of the cell that each row lies in."""
        found = {name: linear if name == "linear" else linear + known["re"] for name in predictors}
        if "reblupbc" in found:
            reach = (DEFAULT_C if c is None else c) * known["direct_se"]
            corrected = known["direct"] + clip(found["reblupbc"] - known["direct"], reach)
            found["reblupbc"] = np.where(np.isnan(known["direct"]), found["reblupbc"], corrected)
        return found

    def _locate(self, table: Table) -> tuple[pd.Index, Positions, Array]:
        """The labels of new rows, each one's cell of the grid (or -1), and its effect."""
        area, time = self._column("area"), self._column("time")
        labels = table.labels(area, "area")
        if time is not None:
            labels = pd.MultiIndex.from_arrays([labels, table.labels(time, "time")])
        known = self._grid.areas.to_flat_index()
        cells = match_repeated(labels.to_flat_index(), known, "newdata", "data")
        return labels, cells, np.nan_to_num(Rows(labels, cells).take(self._estimator.effects[0]))
