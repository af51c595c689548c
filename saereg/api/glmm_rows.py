"""The targets of a latent model without a census: its rows, or the areas that they share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from saereg._arrays import Array, Positions
from saereg.api.glmm_design import is_within
from saereg.api.glmm_labels import TargetColumns
from saereg.api.glmm_response import read_offset
from saereg.api.glmm_sample import LatentSample
from saereg.api.glmm_terms import groups_of
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.inputs.samples.margins import MapAreas
from saereg.models.latent.cells import LatentCells
from saereg.models.latent.field import LatentField
from saereg.models.latent.remainder import FinitePart
from saereg.models.latent.targets import CellTargets, LatentTargets, PooledTargets, PooledUnits
from saereg.models.latent.terms.base import TermRows
from saereg.results.layouts.latent import TargetRows
from saereg.tables.distinct import distinct_rows


class FoundTargets(NamedTuple):
    """The targets as the model has them, and as the tables show them."""

    model: LatentTargets
    shown: TargetRows


def own_cells(
    sample: LatentSample, targets: Positions, n_targets: int, powers: Array
) -> sparse.csr_array:
    """Each observed cell's share in each target, from the targets of the rows with a response."""
    cells, inside = sample.cell_of_row[sample.observed], targets >= 0
    shares = powers / np.bincount(cells, powers)[cells]
    shape = (n_targets, cells.max() + 1)
    return sparse.csr_array((shares[inside], (targets[inside], cells[inside])), shape)


def row_targets(
    sample: LatentSample,
    field: LatentField,
    columns: TargetColumns,
    powers: Array,
    pop_size: str | None,
) -> FoundTargets:
    """One target for each label if its rows are alike, and otherwise one for each row."""
    model, shown = _targets(sample, field, columns, powers, pop_size)
    exposures = _exposures(sample, shown, model.own.shape[0])
    return FoundTargets(model, replace(shown, exposures=exposures))


def _targets(
    sample: LatentSample,
    field: LatentField,
    columns: TargetColumns,
    powers: Array,
    pop_size: str | None,
) -> FoundTargets:
    names = columns.all
    for name in names:
        sample.whole.table.column(name, "time" if name == columns.time else "area")
    if not names or sample.data.missing(names):
        return _by_row(sample, field, None, powers, pop_size)
    codes, labels = sample.data.joint(names)
    if len(labels) == len(codes):
        return _by_row(sample, field, labels[codes], powers, pop_size)
    found = _by_area(sample, field, columns, powers, codes, labels)
    if found is None:
        _explain_rows(columns, codes, labels, sample.design is not None)
        return _by_row(sample, field, None, powers, pop_size)
    if pop_size is not None:
        raise InputError("pop_size needs one row for each area. For units, pass census=.")
    _refuse_copies(sample, codes)
    return found


def _by_row(
    sample: LatentSample,
    field: LatentField,
    labels: pd.Index | None,
    powers: Array,
    pop_size: str | None,
) -> FoundTargets:
    """`labels` are those of the sample's rows, if each has its own."""
    whole, n_rows = sample.whole, len(sample.x)
    index, rows = whole.table.frame.index, np.arange(len(whole.table))
    if labels is not None:
        names = list(labels.names)
        # A row that lacks a covariate keeps its place in the table, if it has a label of its own.
        has_label = ~np.logical_or.reduce(
            [np.zeros(len(rows), bool), *whole.missing(names).values()]
        )
        all_codes, all_labels = whole.subset(has_label).joint(names)
        is_kept = len(all_labels) == has_label.sum()
        rows, index = (
            (rows[has_label], all_labels[all_codes]) if is_kept else (rows[sample.complete], labels)
        )
    positions = np.where(sample.complete, np.cumsum(sample.complete) - 1, -1)[rows]
    of_responses = np.flatnonzero(sample.observed)
    sizes = None if pop_size is None else _population_sizes(sample, pop_size)
    finite = None if sizes is None else _finite_part(sample, sizes)
    own = own_cells(sample, of_responses, n_rows, powers)
    model = CellTargets(field, sample.seen.family, own, finite, sample.cell_of_row)
    shown = TargetRows(index, positions, of_responses, rows, labels is not None, sizes)
    return FoundTargets(model, shown)


def _exposures(sample: LatentSample, shown: TargetRows, n_targets: int) -> Array | None:
    """Those of a register's counts, if every target has its own."""
    if not sample.seen.has_log_link or sample.design is not None:
        return None
    exposures = np.bincount(shown.of_responses, sample.seen.exposure, n_targets)
    for_rest = _forecast_exposures(sample) if shown.rows is not None else 0.0
    exposures = np.where(exposures > 0, exposures, for_rest)
    return exposures if (exposures > 0).all() else None


def _forecast_exposures(sample: LatentSample) -> Array | float:
    """A row without a response needs no exposure, but may have one."""
    if sample.observed.all():
        return 0.0
    try:
        return np.exp(read_offset(sample.data.table, sample.formula, ~sample.observed, True))
    except InputError:
        return 0.0


def _refuse_copies(sample: LatentSample, codes: Positions) -> None:
    """Several direct estimates of one area are pooled, but the same one twice is a slip."""
    seen = sample.seen
    if seen.given is not None:
        ranks, first = distinct_rows([codes[sample.observed], seen.y, seen.size], len(seen.y))
        if (is_copy := first[ranks] != np.arange(len(ranks))).any():
            raise InputError(
                "data repeats an area's direct estimate in "
                f"{sample.data.table.subset(sample.observed).rows(is_copy)}. Keep one row for "
                "each, or name the column of periods in time=."
            )


def _explain_rows(
    columns: TargetColumns, codes: Positions, labels: pd.Index, is_survey: bool
) -> None:
    """Warn if the estimates were surely meant to be by label, and cannot be."""
    counts = np.bincount(codes)
    if columns.is_given or is_survey or (counts > 1).mean() < 0.05:
        warn(
            f"Rows with the same {listing(columns.all)} ({listing(labels[counts > 1], 3)}) differ "
            "in their covariates or other terms, so the estimates are by row. For the areas' "
            "means, pass census=; for a panel, time=. aggregate() averages rows, and a row that "
            "is there twice should go.",
            DataWarning,
        )


def _by_area(
    sample: LatentSample,
    field: LatentField,
    columns: TargetColumns,
    powers: Array,
    codes: Positions,
    labels: pd.Index,
) -> FoundTargets | None:
    """One target for each label, if its rows differ in nothing but the clusters that they lie in."""
    clusters = []
    for at, (own, rows) in enumerate(zip(sample.reader.terms, sample.rows.terms, strict=True)):
        if own.term.is_independent and not is_within(codes, groups := groups_of(rows)):
            # An effect for each row of a plain table is a part of that row's own risk.
            is_meant = (
                columns.is_given or sample.design is not None or groups.max() + 1 < len(groups)
            )
            if is_meant and is_within(groups, codes):
                clusters.append(at)
    if not is_within(codes, distinct_rows(sample.keys(clusters), len(codes))[0]):
        return None
    first = distinct_rows([codes], len(codes))[1]
    cells, family = sample.rows.take(first), sample.seen.family
    terms = [
        TermRows((), rows.values, True) if at in clusters else rows
        for at, rows in enumerate(cells.terms)
    ]
    cells, labels = _with_the_rest_of_the_map(
        sample, columns, LatentCells(cells.x, tuple(terms)), labels
    )
    own = own_cells(sample, codes[sample.observed], len(labels), powers)
    model: LatentTargets = CellTargets(field, family, own, None, sample.cell_of_row[first])
    if clusters or len(labels) > len(first):
        model = PooledTargets(
            field, family, own, None, PooledUnits.one_each(cells, np.zeros(len(cells)))
        )
    members = np.full(len(sample.complete), -1)
    members[sample.complete] = codes
    shown = TargetRows(
        labels, np.arange(len(labels)), codes[sample.observed], None, True, members=members
    )
    return FoundTargets(model, shown)


def _with_the_rest_of_the_map(
    sample: LatentSample, columns: TargetColumns, cells: LatentCells, labels: pd.Index
) -> tuple[LatentCells, pd.Index]:
    """A survey has no row for an unsampled area. Without covariates, W says all that it needs."""
    known = [
        (own, rows)
        for own, rows in zip(sample.reader.terms, cells.terms, strict=True)
        if not rows.is_unknown
    ]
    if len(known) != 1 or sample.reader.names != ("Intercept",):
        return cells, labels
    (own, rows), margin = known[0], next(iter(known[0][0].margins), None)
    if not isinstance(margin, MapAreas) or own.label_columns != columns.all:
        return cells, labels
    others = np.setdiff1d(np.arange(margin.extent.size), rows.codes[0])
    wider = cells.take(np.append(np.arange(len(cells)), 0 * others))
    return wider.like([np.append(rows.codes[0], others)], wider.numbers), labels.append(
        margin.labels[others]
    )


def _population_sizes(sample: LatentSample, pop_size: str) -> Array:
    table, response = sample.data.table, sample.response
    if response.family.takes != "shares":
        raise InputError(
            "pop_size is for shares, with family='binomial'. For amounts, fh takes it."
        )
    sizes = table.numbers(pop_size, "pop_size")
    # An effective size may pass the number of units.
    least = np.where(sample.observed & (response.given is None), response.size, 1)
    if (is_small := ~(sizes >= np.maximum(least, 1))).any():
        raise InputError(
            f"Column {pop_size!r} (pop_size) is missing or smaller than the sample in "
            f"{table.rows(is_small)}. It counts all units, the sampled ones included."
        )
    return sizes


def _finite_part(sample: LatentSample, sizes: Array) -> FinitePart:
    """The sample stands for as many whole units as its effective size."""
    response = sample.response
    seen = np.where(sample.observed, np.minimum(np.maximum(response.size.round(), 1), sizes), 0)
    return FinitePart(
        np.where(sample.observed, response.y * (seen / response.size), 0), sizes - seen, sizes
    )
