"""The labels of a model with one row of data per area, or per area and period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.analysis.layout import (
    AREA,
    AREA_AND_PERIOD,
    PERIOD,
    Effect,
    Label,
    LabelledWeights,
    NewData,
    Observations,
    PanelLabels,
    PublishedSizes,
    Rows,
    SampledAreas,
    Targets,
)
from saereg.formula.terms import Terms
from saereg.formula.variables import complete_rows
from saereg.inputs.options.scales import ORIGINAL, Scale
from saereg.inputs.samples.areas import AreaDesign
from saereg.inputs.samples.grid import CellGrid
from saereg.inputs.samples.sizes import AreaSizes
from saereg.models.common.interfaces import NewRows
from saereg.results.layouts.new_rows import unmatched
from saereg.tables.labels import match_repeated
from saereg.tables.table import Table


@dataclass(frozen=True)
class AreaLayout:
    """The rows of `frame` on a grid of cells; `area` and `time` name its columns of labels."""

    frame: pd.DataFrame
    area: str | None
    time: str | None
    terms: Terms
    grid: CellGrid
    targets: Targets
    scale: Scale
    counts: PublishedSizes
    sizes: Array | None = None

    has_targets = True
    covariates = None
    effect_names = ("Intercept",)

    @classmethod
    def of(
        cls,
        design: AreaDesign,
        grid: CellGrid,
        direct: Array,
        sampling_var: Array,
        area: str | None,
        time: str | None = None,
        scale: Scale = ORIGINAL,
        trials: Array | None = None,
    ) -> "AreaLayout":
        rows = Rows(design.table.row_names, np.where(design.complete, grid.cells, -1))
        targets = Targets(rows, direct, sampling_var, design.sampled)
        counts = (
            PublishedSizes(_sizes_from_direct(design.table.frame, direct))
            if trials is None
            else PublishedSizes(trials, None, "trials")
        )
        return cls(design.table.frame, area, time, design.terms, grid, targets, scale, counts)

    def with_sizes(self, sizes: AreaSizes) -> "AreaLayout":
        population = sizes.population if np.isfinite(sizes.population).all() else None
        return replace(self, counts=PublishedSizes(sizes.sample, population), sizes=population)

    def with_modelled_variances(self, variances: Array) -> "AreaLayout":
        """The direct estimates' errors are then shown as the model takes them."""
        return replace(self, targets=replace(self.targets, sampling_var=variances))

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return self.terms.names

    @property
    def n_observations(self) -> int:
        return int(self.targets.sampled.sum())

    @cached_property
    def observations(self) -> Observations:
        response = np.where(self.targets.sampled, self.targets.direct, np.nan)
        return Observations(self.targets.rows, self.scale.forward(response))

    @property
    def _has_time_effects(self) -> bool:
        return self.grid.n_periods > 1

    @property
    def _grid_areas(self) -> Positions:
        return self.grid.cells // self.grid.n_periods

    @cached_property
    def _area_of_row(self) -> tuple[Positions, pd.Index]:
        """Each row's area, and the areas in the order they first appear."""
        index, n_periods = self.targets.rows.index, self.grid.n_periods
        if self.time is not None:
            codes, areas = pd.factorize(index.get_level_values(0))
            return codes, areas.rename(index.names[0])
        if self._has_time_effects:
            return np.arange(len(index)) // n_periods, pd.RangeIndex(len(index) // n_periods)
        return np.arange(len(index)), index

    @property
    def all_areas(self) -> pd.Index:
        return self._area_of_row[1]

    @property
    def sampled_areas(self) -> SampledAreas:
        (codes, areas), sampled = self._area_of_row, self.targets.sampled
        present, codes = np.unique(codes[sampled], return_inverse=True)
        return SampledAreas(self.grid.cells[sampled], codes, areas[present])

    @property
    def source_index(self) -> pd.Index:
        return self.frame.index

    @property
    def panel(self) -> PanelLabels | None:
        index, grid = self.targets.rows.index, self.grid
        steps = grid.cells % grid.n_periods
        if self.time is not None:
            times = index.get_level_values(1)
            if not self._has_time_effects:
                steps = pd.factorize(times, sort=True)[0]
            return PanelLabels(index.get_level_values(0), times, steps, self._has_time_effects)
        if self._has_time_effects:
            return PanelLabels(grid.areas[self._grid_areas], pd.Index(steps + 1), steps, True)
        return None

    @property
    def neighbours(self) -> LabelledWeights | None:
        if self.grid.weights is None:
            return None
        codes, areas = self._area_of_row
        places = np.empty(len(areas), dtype=np.intp)
        places[codes] = self._grid_areas
        return LabelledWeights(areas, self.grid.weights[places][:, places])

    def facts(self) -> dict[str, str]:
        sampled, usable = self.targets.sampled, self.targets.rows.positions >= 0
        counts = [f"{sampled.sum():,} sampled"]
        if (usable & ~sampled).any():
            counts.append(f"{(usable & ~sampled).sum():,} unsampled")
        if not usable.all():
            counts.append(f"{(~usable).sum():,} left out for a missing covariate")
        is_panel = self.time is not None or self._has_time_effects
        return {"Rows" if is_panel else "Areas": ", ".join(counts), **self.grid.facts()}

    def column(self, name: str, argument: str) -> pd.Series:
        table = Table.of(self.frame)
        if name == "N" and self.sizes is not None and name not in table:
            return pd.Series(self.sizes)
        return table.column(name, argument)

    @property
    def labels(self) -> tuple[Label, ...]:
        if self.targets.rows.index.nlevels > 1:
            return (AREA, PERIOD)
        return (AREA_AND_PERIOD if self._has_time_effects else AREA,)

    @property
    def effects(self) -> list[Effect]:
        index, cells, sampled = self.targets.rows.index, self.grid.cells, self.targets.sampled
        by_cell = Rows(index, cells), Rows(index[sampled], cells[sampled])
        if not self._has_time_effects:
            return [Effect("re", "Random effects", *by_cell)]
        areas = np.unique(self._grid_areas[sampled])
        by_area = Rows(index, self._grid_areas), Rows(self.grid.areas[areas], areas)
        return [
            Effect("area_effect", "Area effects", *by_area),
            Effect("time_effect", "Time effects", *by_cell),
        ]

    def read_new(self, table: Table) -> NewData:
        variables = self.terms.read(table)
        complete = complete_rows(table, variables.missing(), "drop", "They get no prediction.")
        x = np.full((len(table), len(self.terms.names)), np.nan)
        x[complete] = self.terms.matrix(variables.subset(complete))
        labels, levels = self._locate(table)

        index = table.frame.index if labels is None else labels
        cells = Rows(index, levels["cell"])
        sampled = cells.take(self.grid.scatter(self.targets.sampled)) == 1
        direct = np.where(sampled, cells.take(self.grid.scatter(self.targets.direct)), np.nan)
        nested = [levels[name] for name in ("area", "subarea") if name in levels]
        return NewData(
            Rows(index, np.arange(len(table))),
            NewRows(x, np.ones((len(table), 1)), levels),
            direct,
            unmatched(labels, self.targets.rows.index, *nested),
        )

    def _locate(self, table: Table) -> tuple[pd.Index | None, dict[str, Positions]]:
        """The table's labels, if it has any, and each row's area, period and cell of the grid."""
        labels, areas, periods = None, np.full(len(table), -1), np.zeros(len(table), dtype=np.intp)
        if self.area in table:
            labels = self._labels_of(table)
            areas = self._places_of(labels)
            if self.grid.calendar is not None:
                periods = self.grid.calendar.steps(labels.get_level_values(1))
        inside = (areas >= 0) & (periods >= 0) & (periods < self.grid.n_periods)
        cells = np.where(inside, areas * self.grid.n_periods + periods, -1)
        return labels, {"area": areas, "period": periods, "cell": cells}

    def _labels_of(self, table: Table) -> pd.Index:
        areas = table.labels(self.area, "area")
        if self.time is None:
            return areas
        return pd.MultiIndex.from_arrays([areas, table.labels(self.time, "time")])

    def _places_of(self, labels: pd.Index) -> Positions:
        """Each label's area of the grid, or -1."""
        known = self.grid.areas
        if self.time is None or self._has_time_effects:
            return match_repeated(labels.get_level_values(0), known, "newdata", "data")
        # Without time effects, each area and period counts as an area of its own.
        codes = [
            match_repeated(labels.get_level_values(at), known.levels[at], "newdata", "data")
            for at in (0, 1)
        ]
        return pd.MultiIndex.from_arrays(known.codes).get_indexer(pd.MultiIndex.from_arrays(codes))


def _sizes_from_direct(frame: pd.DataFrame, direct: Array) -> Array | None:
    """The `n` of a table from `direct`. In any other table that name could mean anything."""
    names = ["sampling_var", "cv", "n"]
    if not all(name in frame.columns and list(frame).count(name) == 1 for name in names):
        return None
    if not all(pd.api.types.is_numeric_dtype(frame[name]) for name in names):
        return None
    # The estimates may have been renamed, but their CVs still tell whether they are the response.
    variances, cv = (frame[name].to_numpy(float, na_value=np.nan) for name in names[:2])
    usable = np.isfinite(variances) & np.isfinite(cv) & np.isfinite(direct)
    if not usable.any() or not np.allclose(
        (cv[usable] * direct[usable]) ** 2, variances[usable], rtol=1e-3, atol=0
    ):
        return None
    sizes: Array = frame["n"].to_numpy(float, na_value=np.nan)
    known = sizes[~np.isnan(sizes)]
    return sizes if len(known) and (known == np.abs(known.round())).all() else None
