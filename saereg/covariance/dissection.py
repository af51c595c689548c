"""Nested dissection: an elimination order that keeps the factor of a map-like matrix sparse.

A separator cuts the map in two and is eliminated after both sides, which are cut in turn
(George 1973).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from saereg._arrays import Array, Positions

# Below this size dense LAPACK calls cost less than the Python that would split further.
_LEAF = 110
# For larger maps the index arrays would take more memory than the factor.
_SMALL_MAP = 10_000


@dataclass(frozen=True)
class Front:
    """A block of columns that are eliminated together, as one dense matrix.

    Attributes
    ----------
    own, boundary
        The block's columns and the later ones they touch, in elimination order.
    sources, places, multiplicity
        The pattern's entries that lie in the own columns, their flat places in the dense
        matrix, and how often each counts in a sum over the symmetric whole.
    parent, in_parent
        The front that receives this one's Schur complement, and the boundary's rows there.
    """

    own: slice
    boundary: Positions
    sources: Positions
    places: Positions
    multiplicity: Array
    parent: int
    in_parent: Positions

    @cached_property
    def width(self) -> int:
        return self.own.stop - self.own.start

    @cached_property
    def size(self) -> int:
        return self.width + len(self.boundary)


@dataclass(frozen=True)
class Plan:
    """The elimination order and its fronts, children before parents."""

    order: Positions
    fronts: tuple[Front, ...]
    _known_places: dict[int, Positions] = field(default_factory=dict)

    def places_in_parent(self, at: int) -> Positions:
        """Where a front's Schur complement lies in its parent's flat matrix."""
        if at in self._known_places:
            return self._known_places[at]
        front = self.fronts[at]
        places = (
            front.in_parent[:, None] * self.fronts[front.parent].size + front.in_parent
        ).ravel()
        if len(self.order) <= _SMALL_MAP:
            self._known_places[at] = places
        return places


def plan_elimination(pattern: sparse.csr_array) -> Plan:
    """Plan the Cholesky factorisation of any matrix with this symmetric pattern."""
    size = pattern.shape[0]
    blocks = _dissect(pattern, np.arange(size))
    order = np.concatenate(blocks)
    ends = np.cumsum([len(block) for block in blocks])
    numbered = sparse.csr_array((np.arange(pattern.nnz) + 1, pattern.indices, pattern.indptr))
    permuted = numbered[order][:, order]

    inherited: list[list[Positions]] = [[] for _ in blocks]
    columns, parents, entries = [], [], []
    for at, end in enumerate(ends):
        start = end - len(blocks[at])
        span = slice(permuted.indptr[start], permuted.indptr[end])
        rows = permuted.indices[span]
        own = np.repeat(np.arange(end - start), np.diff(permuted.indptr[start : end + 1]))
        touched = np.unique(np.concatenate([rows, *inherited[at]]))
        boundary = touched[touched >= end]
        parents.append(int(np.searchsorted(ends, boundary[0], "right")) if len(boundary) else -1)
        inherited[parents[-1]].append(boundary)
        columns.append(np.concatenate([np.arange(start, end), boundary]))
        later = rows >= start
        places = np.searchsorted(columns[-1], rows[later]) * len(columns[-1]) + own[later]
        entries.append((permuted.data[span][later] - 1, places, 1.0 + (rows[later] >= end)))

    fronts = []
    for at, (end, parent) in enumerate(zip(ends, parents, strict=True)):
        boundary = columns[at][len(blocks[at]) :]
        own_columns = slice(int(end) - len(blocks[at]), int(end))
        in_parent = np.searchsorted(columns[parent], boundary)
        fronts.append(Front(own_columns, boundary, *entries[at], parent, in_parent))
    return Plan(order, tuple(fronts))


def _dissect(graph: sparse.csr_array, nodes: Positions) -> list[Positions]:
    """Blocks of nodes, each separator after the two sides it separates."""
    side = _bisect(graph) if len(nodes) > _LEAF else None
    if side is None:
        return [nodes]
    blocks = []
    for part in (np.flatnonzero(side < 0), np.flatnonzero(side > 0)):
        if len(part) > _LEAF:
            blocks += _dissect(graph[part][:, part], nodes[part])
        else:
            blocks.append(nodes[part])
    separator = nodes[side == 0]
    if len(separator):
        blocks.append(separator)
    return blocks


def _bisect(graph: sparse.csr_array) -> Array | None:
    """-1 or 1 for two sides with no link between them, 0 for the separator; None if dense."""
    size = graph.shape[0]
    # The graph routines of older SciPy take only 32-bit indices.
    indices, starts = (part.astype(np.int32, copy=False) for part in (graph.indices, graph.indptr))
    graph = sparse.csr_array((graph.data, indices, starts), shape=graph.shape)
    level = _levels(graph, 0)
    if (level < 0).any():
        component = csgraph.connected_components(graph, directed=False)[1]
        filled = np.cumsum(np.bincount(component))[:-1]
        return np.where(component <= np.abs(filled - size / 2).argmin(), -1, 1)

    best, best_cost = None, np.inf
    for _ in range(2):
        # Level sets from a far corner are short cuts across the map.
        level = _levels(graph, int(level.argmax()))
        counts = np.bincount(level)
        if len(counts) < 3:
            continue
        below = np.cumsum(counts) - counts
        costs = counts[1:-1] / np.minimum(below, size - below - counts)[1:-1]
        cut = 1 + costs.argmin()
        if costs.min() < best_cost:
            best, best_cost = np.sign(level - cut), costs.min()
    if best is None or best_cost > 4:
        return None
    best[(best == 0) & (graph @ (best > 0).astype(float) == 0)] = -1
    return best


def _levels(graph: sparse.csr_array, root: int) -> Positions:
    """Each node's distance from the root; -1 where there is no path."""
    distances = csgraph.dijkstra(graph, indices=root, unweighted=True)
    return np.where(np.isinf(distances), -1, distances).astype(np.intp)
