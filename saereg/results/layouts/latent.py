"""The labels of a latent model, whose targets are its rows, its areas, or those of a census."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from saereg._arrays import Array, Mask, Positions
from saereg.analysis.layout import (
    AREA,
    PERIOD,
    SUBAREA,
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
from saereg.exceptions import InputError, counted, listing
from saereg.formula.terms import Terms
from saereg.formula.variables import complete_rows
from saereg.inputs.maps.neighbours import standardized
from saereg.inputs.populations.census import Census
from saereg.inputs.populations.comparison import CovariateComparison
from saereg.inputs.samples.margins import MapAreas, Periods
from saereg.models.latent.model import NewCells
from saereg.models.latent.terms.base import TermRows
from saereg.results.layouts.latent_direct import SampleMeans
from saereg.results.layouts.latent_rows import RowReader
from saereg.tables.distinct import LabelColumns
from saereg.tables.labels import both_sides, match_labels
from saereg.tables.table import Table

ROW = Label("Row", "The row of the data.", "row")


@dataclass(frozen=True)
class TargetRows:
    """The rows of the table of estimates.

    Attributes
    ----------
    index, positions
        Their labels, and their targets in the model.
    of_responses
        The target of each row of the data that has a response, or -1.
    rows
        If each is a row of the data, which.
    is_labelled
        Whether `index` holds areas and periods, and not the data's own index.
    sizes
        By target, the population.
    members
        If rows of the data share a target, each one's; or -1.
    exposures
        By target, what a rate is per unit of. They stand in for sizes.
    """

    index: pd.Index
    positions: Positions
    of_responses: Positions
    rows: Positions | None
    is_labelled: bool
    sizes: Array | None = None
    census: Census | None = None
    members: Positions | None = None
    covariates: CovariateComparison | None = None
    exposures: Array | None = None


@dataclass(frozen=True)
class FixedPartReader:
    """The columns of other rows that the fixed part takes, and the known part of their η."""

    terms: Terms

    def __call__(self, rows: LabelColumns, x: Array) -> tuple[Array, Array]:
        return x, np.zeros(len(x))


@dataclass(frozen=True)
class LatentLayout:
    """A latent model's data, the columns that label its targets, and its terms.

    Attributes
    ----------
    used, responses
        The rows of the data that entered the fit, and their responses on the scale of `fitted`.
    area_columns, time
        The columns that name an area and a period.
    fixed
        From other rows, their fixed columns and any known part of their η.
    """

    data: LabelColumns
    used: Mask
    responses: Array
    reader: RowReader
    shown: TargetRows
    means: SampleMeans
    area_columns: tuple[str, ...]
    time: str | None
    effects: list[Effect]
    own_facts: dict[str, str]
    fixed: FixedPartReader

    has_targets = True
    effect_names = ()

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return self.reader.names

    @property
    def n_observations(self) -> int:
        return len(self.responses)

    @property
    def covariates(self) -> CovariateComparison | None:
        return self.shown.covariates

    @property
    def _has_periods(self) -> bool:
        return self.shown.is_labelled and self.time is not None and bool(self.area_columns)

    @property
    def labels(self) -> tuple[Label, ...]:
        depth = self.shown.index.nlevels
        if not self.shown.is_labelled:
            return (ROW, *[ROW._replace(noun="")] * (depth - 1))
        return (AREA, *[SUBAREA] * (depth - 1 - self._has_periods), *[PERIOD] * self._has_periods)

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.shown.index, self.shown.positions)

    @cached_property
    def targets(self) -> Targets:
        rows, means = self._rows, self.means
        direct, variances = map(rows.take, means.means())
        sampled = rows.take(means.total(np.ones(len(means.values)))) > 0
        if means.design is not None and self.shown.rows is None:
            return Targets(
                rows, direct, variances, sampled, means.variance_of_sums, self._pooled_variances
            )
        if self.shown.census is not None and self.sizes is not None:
            variances = variances * np.maximum(
                1 - rows.take(means.total(means.exposures)) / self.sizes, 0
            )
        return Targets(rows, direct, variances, sampled)

    def _pooled_variances(self) -> Array:
        return self._rows.take(self.means.means(pooled=True)[1])

    @cached_property
    def observations(self) -> Observations:
        positions = np.where(self.used, np.cumsum(self.used) - 1, -1)
        rows = Rows(self.data.table.frame.index, positions)
        if self.shown.rows is not None and self.shown.is_labelled:
            rows = Rows(self.shown.index, positions[self.shown.rows])
        return Observations(rows, rows.take(self.responses))

    @cached_property
    def _area_names(self) -> tuple[str, ...]:
        """Those of the map if there is one. Without any, each row counts as an area."""
        names = self.area_columns if self._map is None else self._map.columns
        table = self.data.table
        return (
            names
            if all(n in table for n in names) and not self.data.subset(self.used).missing(names)
            else ()
        )

    @cached_property
    def sampled_areas(self) -> SampledAreas:
        everyone = np.arange(self.n_observations)
        if not self._area_names:
            return SampledAreas(everyone, everyone, self.data.table.frame.index[self.used])
        return SampledAreas(everyone, *self.data.subset(self.used).joint(self._area_names))

    @property
    def all_areas(self) -> pd.Index:
        index, names = self.shown.index, list(self._area_names)
        if self.shown.is_labelled and names and set(names) <= set(index.names):
            return index.droplevel([name for name in index.names if name not in names]).unique()
        return self.sampled_areas.labels

    @cached_property
    def frame(self) -> pd.DataFrame | None:
        return None if self.shown.rows is None else self.data.table.frame.iloc[self.shown.rows]

    @property
    def source_index(self) -> pd.Index:
        return self.shown.index if self.frame is None else self.frame.index

    @property
    def sizes(self) -> Array | None:
        sizes = self.shown.exposures if self.shown.sizes is None else self.shown.sizes
        return None if sizes is None else np.nan_to_num(self._rows.take(sizes))

    @property
    def counts(self) -> PublishedSizes:
        means = self.means
        if self.shown.rows is not None and not means.is_binary:
            return PublishedSizes()
        sample = means.total(means.exposures if means.is_binary else np.ones(len(means.values)))
        sizes = None if self.shown.sizes is None else self.sizes
        return PublishedSizes(None if means.is_effective else self._rows.take(sample), sizes)

    @property
    def panel(self) -> PanelLabels | None:
        if not self._has_periods:
            return None
        times = self.shown.index.get_level_values(-1)
        margins = [m for own in self.reader.terms for m in own.margins if isinstance(m, Periods)]
        calendars = [margin.calendar for margin in margins if margin.columns == (self.time,)]
        steps = calendars[0].steps(times) if calendars else pd.factorize(times, sort=True)[0]
        return PanelLabels(self.shown.index.droplevel(-1), times, steps, True)

    @property
    def _map(self) -> MapAreas | None:
        return next(
            (m for own in self.reader.terms for m in own.margins if isinstance(m, MapAreas)), None
        )

    @property
    def neighbours(self) -> LabelledWeights | None:
        if self._map is None or self._map.extent.links is None:
            return None
        return LabelledWeights(self._map.labels, standardized(self._map.extent.links))

    def facts(self) -> dict[str, str]:
        n_left = (~self.used).sum()
        facts = {
            "Rows": f"{self.n_observations:,} with a response"
            + f", {n_left:,} not fitted" * bool(n_left)
        }
        if self.means.design is not None:
            facts["Design"] = self.means.design.describe()
        n_sampled, n_targets = self.targets.sampled.sum(), len(self.shown.index)
        by = " and ".join(map(str, self.shown.index.names)) if self.shown.is_labelled else "row"
        facts["Estimates"] = (
            f"{n_targets:,} by {by}"
            + f", {n_targets - n_sampled:,} unsampled" * bool(n_sampled < n_targets)
        )
        facts["Terms"] = "; ".join(
            f"{effect.title}, {counted(len(effect.shown.index), 'level')}"
            if own.margins
            else effect.title
            for effect, own in zip(self.effects, self.reader.terms, strict=True)
        )
        if self._map is not None and self._map.extent.links is not None:
            counts = np.diff(self._map.extent.links.indptr)
            facts["Neighbours"] = (
                f"{counts.mean():.1f} per area, {counted((counts == 0).sum(), 'island')}"
            )
        if self.shown.census is not None and self.sizes is not None:
            facts["Population"] = counted(round(self.sizes.sum()), "unit")
        return facts | self.own_facts

    def column(self, name: str, argument: str) -> pd.Series:
        shown, names = self.shown, list(self.shown.index.names)
        if shown.is_labelled and name in names:
            return pd.Series(shown.index.get_level_values(name))
        table = self.data.table if shown.census is None else shown.census.distinct([*names, name])
        if name == "N" and self.sizes is not None and (table is None or name not in table):
            return pd.Series(self.sizes)
        if table is None:
            raise InputError(
                f"{argument}={name!r} is not a column of census. Pass a Series by area, or 'N' for the "
                "population sizes."
            )
        column = table.column(name, argument)
        if shown.rows is not None:
            return column.iloc[shown.rows]
        members = shown.members
        if members is None:
            codes, labels = LabelColumns(table).joint(names)
            members = shown.index.get_indexer(labels)[codes]
        groups = column.groupby(members)
        if (groups.nunique().drop(-1, errors="ignore") > 1).any():
            raise InputError(
                f"Column {name!r} of {table.argument} ({argument}) varies within the estimates' "
                f"{listing(names)}. Add it to area= in the fit."
            )
        return groups.first().reindex(range(len(shown.index)))

    def _as_targets(self, table: Table) -> tuple[Positions, pd.Index] | None:
        """The rows' codes and labels, if each is a whole target and not one of its units."""
        shown, names, columns = self.shown, list(self.shown.index.names), LabelColumns(table)
        has_labels = shown.is_labelled and all(name in table for name in names)
        if not has_labels or shown.census is not None or columns.missing(names):
            return None
        codes, labels = columns.joint(names)
        return (codes, labels) if shown.rows is not None or len(labels) == len(table) else None

    def read_new(self, table: Table) -> NewData:
        reader, labels = self.reader.for_table(table), LabelColumns(table)
        variables = self.fixed.terms.read(table)
        gaps = variables.missing() | reader.missing(labels)
        complete = complete_rows(table, gaps, "drop", "They get no prediction.")
        labels = labels.subset(complete)
        x, offset = self.fixed(labels, self.fixed.terms.matrix(variables.subset(complete)))
        cells = reader.cells(labels, x)
        index, direct = table.frame.index, np.full(len(table), np.nan)
        if (labelled := self._as_targets(table)) is not None:
            codes, found = labelled
            places = match_labels(
                found.to_flat_index(), self.shown.index.to_flat_index(), "newdata", "data"
            )
            index, direct = found[codes], np.append(self.targets.direct, np.nan)[places[codes]]
        rows = Rows(index, np.where(complete, np.cumsum(complete) - 1, -1))
        return NewData(
            rows, NewCells(x, x[:, :0], {}, cells, offset), direct, _caution(reader, cells.terms)
        )


def _caution(reader: RowReader, terms: Sequence[TermRows]) -> str | None:
    """For a factor in which no new row has a level of the fit."""
    for own, rows in zip(reader.terms, terms, strict=True):
        if rows.is_unknown:
            return (
                f"newdata lacks {listing(own.label_columns)}, so its rows are averaged over the "
                f"effects of {own.written}. Add the column, or ask for 'linear'."
            )
        for margin, codes in zip(own.margins, rows.codes, strict=True):
            if len(margin.columns) == 1 and len(margin.added) and codes.min() >= len(margin.labels):
                return (
                    f"No row of newdata is in a level of {own.written} that the fit has. "
                    f"{both_sides(margin.added, margin.labels, 'newdata', 'data')}"
                )
    return None
