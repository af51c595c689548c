"""The many forms of a neighbour matrix W, read into one."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from saereg._arrays import Array
from saereg.exceptions import DataWarning, InputError, counted, listing, optional_module, warn
from saereg.tables.labels import loose_key, match_labels
from saereg.tables.table import Table, as_frame

# Any form of W that `cor_sar1` lists. No union can name them all: several are of optional packages.
NeighboursLike: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Non-negative weights with an empty diagonal.

    Attributes
    ----------
    labels
        The area of each row, or None for a matrix that goes by position.
    attributes
        A map's columns, one of which may hold the labels.
    """

    weights: sparse.csr_array
    labels: pd.Index | None
    attributes: pd.DataFrame | None = None

    def labels_for(self, area: Hashable | None) -> pd.Index | None:
        if self.attributes is None:
            return self.labels
        table = Table.of(self.attributes, "W")
        labels = table.labels(area, "area") if area in table else self.attributes.index
        return _without_repeats(labels)


class _Unchecked(NamedTuple):
    """W as it was given, dense or sparse, with the `labels` and `attributes` of `Neighbours`."""

    matrix: Array | sparse.sparray
    labels: pd.Index | None = None
    attributes: pd.DataFrame | None = None


def read_neighbours(w: NeighboursLike, standardize: bool) -> Neighbours:
    """Read any supported form of W."""
    matrix, labels, attributes = _read_any(w)
    weights = sparse.csr_array(matrix, dtype=float, copy=True)
    names = pd.RangeIndex(weights.shape[0]) if labels is None else _without_repeats(labels)
    if weights.shape[0] != weights.shape[1]:
        raise InputError(f"W must be square, but is {weights.shape[0]} x {weights.shape[1]}.")
    weights.sum_duplicates()
    rows = np.repeat(np.arange(len(names)), np.diff(weights.indptr))
    bad = ~(np.isfinite(weights.data) & (weights.data >= 0))
    if bad.any():
        raise InputError(
            "W has negative, infinite or missing weights for "
            f"{listing(names[np.unique(rows[bad])])}. Use zero for areas that are not neighbours."
        )
    own = (weights.indices == rows) & (weights.data > 0)
    if own.any():
        warn(
            f"W makes {counted(own.sum(), 'area')} ({listing(names[rows[own]])}) their own "
            "neighbour. The diagonal was dropped.",
            DataWarning,
        )
        weights.data[own] = 0
    if not weights.data.any():
        raise InputError("W links no areas at all. Give neighbours, or leave correlation out.")
    if standardize:
        totals = np.bincount(rows, weights.data, len(names))
        weights.data /= np.where(totals > 0, totals, 1)[rows]
    weights.eliminate_zeros()
    return Neighbours(weights, labels, attributes)


def _without_repeats(labels: pd.Index) -> pd.Index:
    if not labels.is_unique:
        raise InputError(f"W has more than one row for {listing(labels[labels.duplicated()])}.")
    return labels


def _read_any(w: NeighboursLike) -> _Unchecked:
    package = type(w).__module__.split(".")[0]
    if sparse.issparse(w):
        return _Unchecked(w)
    if package == "libpysal":
        return _Unchecked(
            w.sparse, pd.Index(w.unique_ids if hasattr(w, "unique_ids") else w.id_order)
        )
    if package == "geopandas":
        graph = optional_module("libpysal.graph", "geo", "Finding neighbours from a map")
        try:
            queen = graph.Graph.build_contiguity(w.geometry.reset_index(drop=True), rook=False)
        except ValueError as error:
            raise InputError(f"W must be a map of polygons: {error}") from error
        attributes = pd.DataFrame(w).drop(columns=w.geometry.name, errors="ignore")
        return _Unchecked(queen.sparse, attributes=attributes)
    if isinstance(w, Mapping):
        return _from_lists(w)
    if isinstance(w, pd.DataFrame) or package == "polars":
        return _from_frame(as_frame(w, "W"))
    return _Unchecked(_dense_matrix(w))


def _dense_matrix(values: object) -> Array:
    try:
        matrix = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2:
        raise InputError(
            "W must be a square matrix or frame of numbers, an edge list of two or three columns, "
            "a dict of neighbour lists, a libpysal W or Graph, or a GeoDataFrame."
        )
    return matrix


def _from_frame(frame: pd.DataFrame) -> _Unchecked:
    n_rows, n_columns = frame.shape
    if n_columns == n_rows + 1 and n_columns > 3:
        frame = frame.set_index(frame.columns[0])
    square = frame.shape[0] == frame.shape[1]
    same_labels = square and set(map(loose_key, frame.columns)) == set(map(loose_key, frame.index))
    if not square or (n_columns <= 3 and not same_labels):
        if n_columns not in (2, 3):
            raise InputError(
                f"W is a {n_rows} x {n_columns} frame: neither square nor an edge list, which has "
                "the columns area, neighbour and, optionally, weight."
            )
        table = Table.of(frame, "W")
        weights = table.numbers(frame.columns[2]) if n_columns == 3 else np.ones(n_rows)
        areas = table.labels(frame.columns[0], "the areas")
        return _from_edges(areas, pd.Index(frame.iloc[:, 1]), weights)

    unlabelled = pd.RangeIndex(n_rows)
    if frame.index.equals(unlabelled) and not (same_labels and frame.columns.dtype.kind == "i"):
        return _Unchecked(_dense_matrix(frame), frame.columns)
    if frame.index.equals(unlabelled) and frame.columns.equals(unlabelled):
        return _Unchecked(_dense_matrix(frame))
    order = match_labels(
        _without_repeats(frame.index), _without_repeats(frame.columns), "W's rows", "W's columns"
    )
    if (order < 0).any():
        raise InputError(
            f"W has rows but no columns for {listing(frame.index[order < 0])}. Label both alike, "
            "or pass W.to_numpy() to go by position."
        )
    return _Unchecked(_dense_matrix(frame)[:, order], frame.index)


def _from_lists(lists: Mapping[Hashable, object]) -> _Unchecked:
    edges: list[tuple[Hashable, object, object]] = []
    for area, others in lists.items():
        if isinstance(others, str) or not isinstance(others, Iterable):
            raise InputError(f"W[{area!r}] must be a list of neighbours, not {others!r}.")
        edges.append((area, None, 0))  # Declares the area, even if it is an island.
        if isinstance(others, Mapping):
            edges += [(area, other, weight) for other, weight in others.items()]
        else:
            edges += [(area, other, 1) for other in others]
    frame = pd.DataFrame(edges, columns=["area", "neighbour", "weight"], dtype=object)
    weights = Table.of(frame, "W").numbers("weight")
    return _from_edges(pd.Index(frame["area"].tolist()), pd.Index(frame["neighbour"]), weights)


def _from_edges(areas: pd.Index, others: pd.Index, weights: Array) -> _Unchecked:
    """A row with a missing neighbour declares an island."""
    rows, labels = pd.factorize(areas)
    codes, named = pd.factorize(others)
    places = match_labels(named, labels, "W's neighbours", "W's areas")
    only_named = places < 0
    places[only_named] = len(labels) + np.arange(only_named.sum())
    if only_named.any():
        warn(
            f"W names {listing(named[only_named])} as neighbours but lists no neighbours for them. "
            "If the links go both ways, list each pair in both directions.",
            DataWarning,
        )
        labels = labels.astype(object).append(named[only_named].astype(object))
    linked = codes >= 0
    size = len(labels)
    weights = weights[linked]
    keys = rows[linked].astype(np.int64) * size + places[codes[linked]]
    keys, first, link = np.unique(keys, return_index=True, return_inverse=True)
    clash = np.abs(weights - weights[first][link]) > 0
    if clash.any():
        raise InputError(f"W gives two weights to one link of {listing(areas[linked][clash])}.")
    matrix = sparse.csr_array((weights[first], np.divmod(keys, size)), shape=(size, size))
    return _Unchecked(matrix, labels)
