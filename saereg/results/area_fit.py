"""The result of a model with one row of data per area, or per area and period."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.analysis.call import Call
from saereg.analysis.statistics import cooks_distance
from saereg.estimators.base import Estimator
from saereg.formula.variables import complete_rows
from saereg.inputs.areas import AreaDesign
from saereg.inputs.grid import CellGrid
from saereg.results.fit import Fit, warn_of_unknown_areas, warn_of_unmatched_areas
from saereg.results.layout import Rows, Targets
from saereg.tables.labels import match_repeated
from saereg.tables.table import Table


class AreaFit(Fit):
    """A fitted area-level model; see `Fit`."""

    def __init__(
        self,
        call: Call,
        estimator: Estimator,
        design: AreaDesign,
        grid: CellGrid,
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
        response = np.where(self._targets.sampled, self._targets.direct, np.nan)
        return self._targets.rows, self._scale.forward(response)

    @property
    def random_effects(self) -> pd.Series | pd.DataFrame:
        rows = Rows(self._targets.rows.index, self._grid.cells)
        return rows.series(self._estimator.effects[0], "re")

    def _named_effects(self, effects: list[Array]) -> dict[str, pd.Series]:
        return {
            "Random effects": self._targets.rows.series(effects[0], "re")[self._targets.sampled]
        }

    def _effect_shares(self) -> Array | float:
        return self._estimator.effect_shares[self._grid.cells[self._targets.sampled]]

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
            if (cells < 0).all() and not effect.any():
                warn_of_unmatched_areas(predictors, index, self._targets.rows.index)
        else:
            index, cells, effect = table.frame.index, np.full(len(table), -1), np.zeros(len(table))
            warn_of_unknown_areas(predictors)
        direct = Rows(index, cells).take(self._grid.scatter(self._targets.direct))
        sampled = Rows(index, cells).take(self._grid.scatter(self._targets.sampled)) == 1
        columns = {"re": effect, "direct": np.where(sampled, direct, np.nan)}
        return index, columns | self._new_predictions(predictors, c, linear, effect, cells)

    @abstractmethod
    def _new_predictions(
        self,
        predictors: tuple[str, ...],
        c: float | None,
        linear: Array,
        effect: Array,
        cells: Positions,
    ) -> dict[str, Array]:
        """From the new rows' x'β, effects and cells."""

    @property
    def _source_index(self) -> pd.Index:
        return self._call.arguments["data"].index

    def _area_column(self, name: str, argument: str) -> pd.Series:
        return Table.of(self._call.arguments["data"]).column(name, argument)

    @cached_property
    def _area_of_row(self) -> tuple[Positions, pd.Index]:
        """Each row's area, and the areas in the order they first appear."""
        index = self._targets.rows.index
        if self._column("time") is not None:
            codes, areas = pd.factorize(index.get_level_values(0))
            return codes, areas.rename(index.names[0])
        if self._grid.n_periods > 1:
            return np.arange(len(index)) // self._grid.n_periods, pd.RangeIndex(
                len(index) // self._grid.n_periods
            )
        return np.arange(len(index)), index

    def _sampled_totals(self, by_cell: Array) -> tuple[Array, pd.Index]:
        """Sums of (k, cells) values over the sampled rows of each area that has any."""
        (codes, areas), sampled = self._area_of_row, self._targets.sampled
        present, codes = np.unique(codes[sampled], return_inverse=True)
        totals = [np.bincount(codes, row) for row in by_cell[:, self._grid.cells[sampled]]]
        return np.reshape(totals, (-1, len(present))), areas[present]

    def _area_residuals(self) -> tuple[pd.Series, pd.Index]:
        residuals = self._estimator.marginal_residuals
        (totals, counts), labels = self._sampled_totals(
            np.array([residuals, np.ones(len(residuals))])
        )
        return pd.Series(totals / counts, labels), self._area_of_row[1]

    def _influence(self) -> pd.Series:
        scores, gram, leverage = self._estimator.score_contributions()
        totals, labels = self._sampled_totals(scores / np.maximum(1 - leverage, 1e-8))
        return pd.Series(cooks_distance(totals, gram), labels)

    def _panel_rows(self) -> tuple[pd.Index, pd.Index, Array] | None:
        index, grid = self._targets.rows.index, self._grid
        if self._column("time") is not None:
            times, calendar = index.get_level_values(1), grid.calendar
            steps = pd.factorize(times, sort=True)[0] if calendar is None else calendar.steps(times)
            return index.get_level_values(0), times, steps
        if grid.n_periods == 1:
            return None
        codes, steps = np.divmod(grid.cells, grid.n_periods)
        return grid.areas[codes], pd.Index(steps + 1), steps

    @property
    def _neighbours(self) -> Any:
        if self._grid.weights is None:
            return None
        codes, areas = self._area_of_row
        places = np.empty(len(areas), dtype=np.intp)
        places[codes] = self._grid.cells // self._grid.n_periods
        return areas, self._grid.weights[places][:, places]

    def _locate(self, table: Table) -> tuple[pd.Index, Positions, Array]:
        """The labels of new rows, each one's cell of the grid (or -1), and its effect."""
        area, time = self._column("area"), self._column("time")
        labels = table.labels(area, "area")
        known = self._grid.areas
        if time is None:
            cells = match_repeated(labels, known, "newdata", "data")
        else:
            labels = pd.MultiIndex.from_arrays([labels, table.labels(time, "time")])
            codes = [
                match_repeated(labels.get_level_values(at), known.levels[at], "newdata", "data")
                for at in (0, 1)
            ]
            cells = pd.MultiIndex.from_arrays(known.codes).get_indexer(
                pd.MultiIndex.from_arrays(codes)
            )
        return labels, cells, np.nan_to_num(Rows(labels, cells).take(self._estimator.effects[0]))
