"""Simultaneous autoregression: u = ρWu + ε, with precision P = (I - ρW)'(I - ρW)."""

from functools import cached_property

import numpy as np
from scipy import sparse

from saereg._arrays import Array
from saereg.covariance.dissection import plan_elimination
from saereg.covariance.fields import CORRELATION_LIMIT, Factor
from saereg.covariance.supernodal import SparseFactor
from saereg.exceptions import InputError

MOST_LINKS = 30_000_000
MOST_FACTOR_ENTRIES = 150_000_000
_TOO_DENSE = (
    "W links so many areas that the spatial model would need over {:,} {}. Keep only each "
    "area's nearest neighbours, or fit regions separately."
)


class SpatialField:
    """P = I - ρ(W + W') + ρ²W'W on one pattern, whose factorisation is planned once."""

    def __init__(self, weights: sparse.csr_array) -> None:
        size = weights.shape[0]
        if min((np.diff(weights.indptr).astype(float) ** 2).sum(), size**2) > MOST_LINKS:
            raise InputError(_TOO_DENSE.format(MOST_LINKS, "links between neighbours' neighbours"))
        self.weights = weights
        self.limit = CORRELATION_LIMIT / _spectral_radius(weights)
        if weights.nnz > 0.1 * size**2:
            square = sparse.csr_array(weights.toarray().T @ weights.toarray())
        else:
            square = sparse.csr_array(weights.T @ weights)
        terms = [sparse.csr_array(sparse.identity(size)), weights + weights.T, square]
        self.pattern = sparse.csr_array(terms[0] + terms[1] + terms[2])
        self.pattern.sort_indices()
        keys = _entry_keys(self.pattern)
        self.coefficients = np.zeros((3, self.pattern.nnz))
        for row, term in zip(self.coefficients, terms, strict=True):
            row[np.searchsorted(keys, _entry_keys(term))] = term.data
        self.diagonal_entries = np.flatnonzero(self.coefficients[0])
        self.plan = plan_elimination(self.pattern)
        if sum(front.size * front.width for front in self.plan.fronts) > MOST_FACTOR_ENTRIES:
            raise InputError(_TOO_DENSE.format(MOST_FACTOR_ENTRIES, "entries in its factor"))

    def at(self, rho: float) -> "SpatialPrecision":
        return SpatialPrecision(self, rho)


class SpatialPrecision:
    """The spatial precision at one ρ."""

    is_correlated = True

    def __init__(self, field: SpatialField, rho: float) -> None:
        self._field = field
        self._rho = rho
        # Rows: P and its first and second derivatives. Columns: I, W + W' and W'W.
        powers = np.array([[1, -rho, rho * rho], [0, -1, 2 * rho], [0, 0, 2]])
        self._values = powers @ field.coefficients
        self._matrices: dict[int, sparse.csr_array] = {}

    def apply(self, x: Array, order: int = 0) -> Array:
        if order not in self._matrices:
            pattern = self._field.pattern
            entries = (self._values[order], pattern.indices, pattern.indptr)
            self._matrices[order] = sparse.csr_array(entries, shape=pattern.shape)
        return (self._matrices[order] @ x.reshape(-1, x.shape[-1]).T).T.reshape(x.shape)

    def factor(self, diagonal: Array) -> Factor:
        values = self._values[0].copy()
        values[self._field.diagonal_entries] += diagonal
        return SparseFactor(self._field.plan, values, self._values[1])

    @cached_property
    def own_factor(self) -> Factor:
        return SparseFactor(self._field.plan, self._values[0], self._values[1])

    def draw(self, rng: np.random.Generator) -> Array:
        shocks = rng.standard_normal(self._field.weights.shape[0])
        return self.own_factor.solve(shocks - self._rho * (shocks @ self._field.weights))


def _entry_keys(matrix: sparse.csr_array) -> Array:
    size = matrix.shape[0]
    return (
        np.repeat(np.arange(size, dtype=np.int64), np.diff(matrix.indptr)) * size + matrix.indices
    )


def _spectral_radius(weights: sparse.csr_array) -> float:
    """An upper bound, tight in practice, on the largest eigenvalue of the non-negative W."""
    sums = weights.sum(axis=1)
    if np.allclose(sums[sums > 0], sums.max(), rtol=1e-6, atol=0):
        return round(float(sums.max()), 12) if abs(sums.max() - 1) < 1e-12 else float(sums.max())
    # Any positive x gives the Collatz-Wielandt bound max (Wx)/x; power iteration tightens it.
    vector = np.ones(len(sums))
    bound = float(sums.max())
    for _ in range(2000):
        moved = weights @ vector
        bound = min(bound, float((moved / vector).max()))
        vector = np.maximum(moved + bound * vector, 1e-200)
        vector /= vector.max()
    return bound
