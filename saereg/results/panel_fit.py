"""The result of an area-level model with time effects."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.exceptions import InputError, listing
from saereg.report.plots.paths import paths_plot
from saereg.results.layout import Rows
from saereg.results.linear_area_fit import LinearAreaFit
from saereg.tables.labels import match_labels, match_repeated
from saereg.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_PATHS = 6
_MOST_PATHS = 24


class PanelFit(LinearAreaFit):
    """A fitted temporal or spatio-temporal model; see `Fit`."""

    @property
    def _grid_areas(self) -> Positions:
        return self._grid.cells // self._grid.n_periods

    @property
    def random_effects(self) -> pd.DataFrame:
        by_area, by_cell = self._estimator.effects
        columns = {
            "area_effect": by_area[self._grid_areas],
            "time_effect": by_cell[self._grid.cells],
        }
        return pd.DataFrame(columns, index=self._targets.rows.index.copy())

    def _named_effects(self, effects: list[Array]) -> dict[str, pd.Series]:
        sampled = self._targets.sampled
        areas = np.unique(self._grid_areas[sampled])
        return {
            "Area effects": pd.Series(effects[0][areas], self._grid.areas[areas]),
            "Time effects": self._targets.rows.series(effects[1], "re")[sampled],
        }

    def _effect_shares(self) -> Array | float:
        return 1.0

    def _locate(self, table: Table) -> tuple[pd.Index, Positions, Array]:
        grid = self._grid
        assert grid.calendar is not None
        labels = [table.labels(self._column(role), role) for role in ("area", "time")]
        index = pd.MultiIndex.from_arrays(labels)
        areas = match_repeated(labels[0], grid.areas, "newdata", "data")
        periods = grid.calendar.steps(labels[1])
        nearest = np.clip(periods, 0, grid.n_periods - 1)
        cells = np.where(areas >= 0, areas * grid.n_periods + nearest, -1)
        # Outside the observed span a time effect fades by rho_time with each step.
        fading = np.nan_to_num(self.variance["rho_time"]) ** np.abs(periods - nearest)
        by_area, by_cell = self._estimator.effects
        effect = Rows(index, areas).take(by_area) + fading * Rows(index, cells).take(by_cell)
        return index, np.where(periods == nearest, cells, -1), np.nan_to_num(effect)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        return {**super()._plots(), "paths": self._plot_paths}

    def _plot_paths(self, areas: Any = None, level: float = 0.95, **mse_options: Any) -> "Figure":
        known = self._grid.areas
        present = pd.unique(self._grid_areas)
        if areas is None:
            chosen = present[:_DEFAULT_PATHS]
        else:
            several = isinstance(areas, Iterable) and not isinstance(areas, str)
            wanted = pd.Index(list(areas) if several else [areas]).unique()
            chosen = match_labels(wanted, known, "areas", "data")
            if (absent := ~np.isin(chosen, present)).any():
                raise InputError(
                    f"areas names {listing(wanted[absent])}, which the data lack. Their labels "
                    f"look like {listing(known[present], 3)}."
                )
        if not 0 < len(chosen) <= _MOST_PATHS:
            raise InputError(f"plot('paths') takes 1 to {_MOST_PATHS} areas, not {len(chosen)}.")
        table = self.estimates(level, **mse_options)
        table["step"] = self._grid.cells % self._grid.n_periods
        labelled = self._grid.calendar is not None
        table["time"] = table.index.get_level_values(1) if labelled else table["step"] + 1
        panels = {known[at]: table[self._grid_areas == at].reset_index(drop=True) for at in chosen}
        return paths_plot(panels, self._call.formula.response_text, level)
