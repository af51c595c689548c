"""The targets of a latent model with a census: the means of the population itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.api.glmm_census import CensusInput
from saereg.api.glmm_response import read_offset
from saereg.api.glmm_rows import FoundTargets, own_cells
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.inputs.options.scales import ORIGINAL
from saereg.inputs.populations.census import CensusChunk
from saereg.inputs.samples.margins import Levels, MapAreas, Periods
from saereg.models.latent.cells import LatentCells
from saereg.models.latent.pooling import UnitPool, UnitRows, unsampled_units
from saereg.models.latent.remainder import FinitePart
from saereg.models.latent.solver import LatentSolution
from saereg.models.latent.targets import PooledTargets
from saereg.results.layouts.latent import TargetRows
from saereg.results.layouts.latent_rows import columns_in
from saereg.survey.powers import Powers
from saereg.tables.distinct import LabelColumns
from saereg.tables.labels import both_sides, match_labels, sorted_codes


class CensusPooler:
    """Gathers a census by target, and then takes the sample out of it."""

    def __init__(self, given: CensusInput, solution: LatentSolution) -> None:
        self._given, self._solution, reader = given, solution, given.reader
        field, link = solution.field, solution.responses.family.link
        p = field.n_coefficients
        multiples, slope_sds = [solution.mean[:p]], [np.zeros(p)]
        for at, (own, rows) in enumerate(zip(reader.terms, given.sample.rows.terms, strict=True)):
            nodes = solution.mean[p:][field.starts[at] : field.starts[at + 1]]
            multiples.append(np.zeros(rows.values.shape[1]) if own.margins else nodes)
            slope_sds.append(rows.values.std(axis=0) * bool(own.margins))
        self._settings = link, np.concatenate(multiples), np.concatenate(slope_sds)
        self._pool = UnitPool(*self._settings)
        self._targets = Levels(given.columns.all, pd.Index([]))
        self._found: dict[tuple[str, ...], set[int]] = {}
        self._categories: dict[str, pd.Index] = {}

    def add(
        self, labels: LabelColumns, x: Array, offset: Array, counts: Array, exposures: Array | float
    ) -> Positions:
        """Take in some rows, and give their targets."""
        cells = self._given.reader.cells(labels, x)
        for own, rows in zip(self._given.reader.terms, cells.terms, strict=True):
            for margin, codes in zip(own.margins, rows.codes, strict=False):
                if len(margin.columns) == 1 and not isinstance(margin, MapAreas | Periods):
                    self._found.setdefault(margin.columns, set()).update(pd.unique(codes).tolist())
        for name in self._given.columns.all:
            if isinstance(dtype := labels.table.column(name).dtype, pd.CategoricalDtype):
                self._categories[name] = dtype.categories
        targets = self._targets.codes(labels)
        self._pool.add(UnitRows(cells, offset, targets, counts, counts * exposures))
        return targets

    def _table_order(self) -> Positions:
        """Areas stand as the census has them. Combinations are sorted, or they would be scattered."""
        labels, keys = self._targets.added, []
        if labels.nlevels == 1:
            return np.arange(len(labels))
        for name in labels.names:
            values, categories = labels.get_level_values(name), self._categories.get(name)
            keys.append(
                sorted_codes(values)[0] if categories is None else categories.get_indexer(values)
            )
        return np.lexsort(keys[::-1])

    def _warn_of_other_levels(self) -> None:
        """Levels that only the sample has, beside some that only the census has, are other codes."""
        margins = {
            m.columns: m
            for own in self._given.reader.terms
            for m in own.margins
            if type(m) is Levels
        }
        for (name,), found in self._found.items():
            margin = margins[(name,)]
            lost = margin.labels[~np.isin(np.arange(len(margin.labels)), list(found))]
            if len(lost) and len(margin.added) and name != self._given.design.area:
                warn(
                    f"Column {name!r} has {listing(lost)} only in data, and "
                    f"{listing(margin.added)} only in census, whose units get none of the sample's "
                    "effects. Check that both use the same codes.",
                    DataWarning,
                )

    def _selection_shift(self, powers: Powers, offset: Array, y: Array) -> float:
        """How far the sampled units' η lies above the population's, if weights go with the outcome.

        The others then lie below it, which matters once a tenth of an area is sampled.
        """
        sample, node = self._given.sample, self._solution.central
        shift = 0.0
        if (powers.values == 1).all():
            return shift
        eta, size = node.eta[sample.cell_of_row] + offset, sample.seen.size
        link, scale = self._solution.responses.family.link, powers.values / powers.values.mean()
        wanted = y.sum() - scale @ (y - size * link.backward(eta))
        for _ in range(4):
            means = link.backward(eta + shift)
            shift += (wanted - size @ means) / (size @ np.sqrt(link.stretch(means)))
        return float(shift)

    def _targets_of_sample(self) -> Positions:
        """-1 for a row in none, as all are if the sample lacks one of the columns."""
        data, names = self._given.sample.data, self._given.columns.all
        targets = np.full(len(data.table), -1)
        if all(name in data.table for name in names):
            has_label = ~np.logical_or.reduce(
                [np.zeros(len(targets), bool), *data.missing(names).values()]
            )
            codes, labels = data.subset(has_label).joint(names)
            known = self._targets.added.to_flat_index()
            targets[has_label] = match_labels(labels.to_flat_index(), known, "data", "census")[
                codes
            ]
            if (targets < 0).all():
                raise InputError(
                    f"The labels of {listing(names)} do not match. "
                    f"{both_sides(labels, known, 'data', 'census')} Use the same labels in both."
                )
        return targets

    def _warn_of_extrapolation(self, census: UnitRows, sample: LatentCells) -> None:
        """For what comparing covariates misses: slopes, and one wild value under a log link."""
        link, multiples, _ = self._settings
        for own, ours, theirs in zip(
            self._given.reader.terms, sample.terms, census.cells.terms, strict=True
        ):
            if own.written.slope:
                gaps = np.abs(theirs.values[:, 0] - ours.values.mean()) > 2 * np.ptp(ours.values)
                if (share := np.average(gaps, weights=census.counts)) > 0.01:
                    warn(
                        f"{share:.0%} of census lies far outside the sample's range of "
                        f"{own.numbers}, the slope of {own.written}. Check that both use the same "
                        "units.",
                        DataWarning,
                    )
        seen = sample.numbers @ multiples
        is_far = census.cells.numbers @ multiples > seen.max() + max(np.ptp(seen), 2)
        if link is not ORIGINAL and np.isinf(link.highest) and is_far.any():
            warn(
                f"In {listing(self._targets.added[np.unique(census.targets[is_far])])}, some units "
                "of census have covariates that multiply the mean far beyond any in the sample, "
                "and so dominate the estimate. Check their values, or use auto, which bounds its "
                "predictions.",
                DataWarning,
            )

    def targets(
        self, powers: Powers, x: Array, offset: Array, exposures: Array, y: Array
    ) -> FoundTargets:
        """The arguments are the sample's, as a unit of the census would have them; and its responses."""
        self._warn_of_other_levels()
        sample, solution, labels = self._given.sample, self._solution, self._targets.added
        of_rows, family = self._targets_of_sample(), solution.responses.family
        inside, seen, census = of_rows >= 0, None, self._pool.pooled()
        cells = self._given.reader.cells(sample.data, x)
        self._warn_of_extrapolation(census, cells)
        counts = sample.seen.size if family.takes == "shares" else np.ones(len(y))
        if inside.any():
            pool = UnitPool(*self._settings)
            shifted = offset + self._selection_shift(powers, offset + np.log(exposures), y)
            rows = UnitRows(
                cells.take(inside),
                shifted[inside],
                of_rows[inside],
                counts[inside],
                (counts * exposures)[inside],
            )
            pool.add(rows)
            seen = pool.pooled()
        units, sizes, rest = unsampled_units(census, seen, *self._settings[:2], powers.inflation)
        # An estimated census can have fewer units in a cell than the sample found.
        wholes = rest + np.bincount(of_rows[inside], (counts * exposures)[inside], len(labels))
        finite = FinitePart(np.bincount(of_rows[inside], y[inside], len(labels)), rest, wholes)
        own = own_cells(sample, of_rows, len(labels), powers.values)
        order = self._table_order()
        shown = TargetRows(labels[order], order, of_rows, None, True, sizes, self._given.census)
        return FoundTargets(PooledTargets(solution.field, family, own, finite, units), shown)


def census_targets(given: CensusInput, solution: LatentSolution, powers: Powers) -> FoundTargets:
    """Under a log link an offset is an exposure, and the target a rate. Otherwise it is a part of η."""
    pooler, seen, formula = CensusPooler(given, solution), given.sample.seen, given.sample.formula

    def split(offset: Array) -> tuple[Array, Array]:
        return (0 * offset, np.exp(offset)) if seen.has_log_link else (offset, 1 + 0 * offset)

    def look(chunk: CensusChunk, labels: LabelColumns) -> None:
        offset, exposures = split(
            read_offset(chunk.table, formula, chunk.units > 0, seen.has_log_link)
        )
        # A column that is both the exposure and the count of units must count once.
        is_exposure = seen.has_log_link and given.census.count in columns_in(formula.offsets)
        pooler.add(
            labels, chunk.x, offset, np.ones(len(offset)) if is_exposure else chunk.units, exposures
        )

    comparison = given.checked(look)
    found = pooler.targets(powers, given.x, *split(seen.offset), seen.y)
    return found._replace(shown=replace(found.shown, covariates=comparison))
