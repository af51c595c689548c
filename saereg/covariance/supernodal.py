"""A sparse Cholesky factorisation, and the inverse on its pattern, in dense LAPACK blocks.

The multifrontal method (Duff and Reid 1983) takes one dense front F at a time. With 1 for the
front's own columns and 2 for its boundary,

    D = F₁₁      L = F₂₁ D⁻¹      F₂₂ - L D L' is added to the parent's front

The recursion of Takahashi, Fagan and Chen (1973) then gives S = C⁻¹ on the same fronts, parents
first, since S₂₂ is a part of the parent's block:

    S₂₁ = -S₂₂ L      S₁₁ = D⁻¹ - L'S₂₁
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from saereg._arrays import Array
from saereg.covariance.dissection import Plan


class SparseFactor:
    """C = L D L' by the multifrontal method, for values on a planned pattern.

    `slope` holds the values of the matrix P' in `slope_trace`, on the same pattern.
    """

    def __init__(self, plan: Plan, values: Array, slope: Array) -> None:
        self._plan = plan
        self._slope = slope
        self._blocks: list[tuple[Array, Array]] = []  # D⁻¹ and L of each front.
        pivots = []
        waiting: dict[int, Array] = {}
        for at, front in enumerate(plan.fronts):
            flat = waiting.pop(at) if at in waiting else np.zeros(front.size**2)
            flat[front.places] += values[front.sources]
            dense = flat.reshape(front.size, front.size)
            width = front.width
            root, failed = lapack.dpotrf(dense[:width, :width], lower=True, clean=True)
            if failed:
                raise np.linalg.LinAlgError("The spatial precision is not positive definite.")
            pivots.append(root.diagonal().copy())
            inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
            below = dense[width:, :width] @ inverse_root.T
            self._blocks.append((inverse_root.T @ inverse_root, below @ inverse_root))
            if front.parent >= 0:
                parent = plan.fronts[front.parent]
                if front.parent not in waiting:
                    waiting[front.parent] = np.zeros(parent.size**2)
                complement = dense[width:, width:] - below @ below.T
                np.add.at(waiting[front.parent], plan.places_in_parent(at), complement.ravel())
        self.log_determinant = 2 * float(np.log(np.concatenate(pivots)).sum())

    def solve(self, x: Array) -> Array:
        order = self._plan.order
        steps = list(zip(self._plan.fronts, self._blocks, strict=True))
        work = (x if x.ndim == 1 else x.reshape(-1, len(order)).T)[order]
        for front, (_, lower) in steps:
            work[front.boundary] -= lower @ work[front.own]
        for front, (inverse, lower) in reversed(steps):
            work[front.own] = inverse @ work[front.own] - lower.T @ work[front.boundary]
        solved = np.empty_like(work)
        solved[order] = work
        return solved.T.reshape(x.shape)

    @cached_property
    def _selected_inverse(self) -> tuple[Array, float]:
        """diag(C⁻¹) and tr(C⁻¹P'), from the last front back to the first."""
        fronts = self._plan.fronts
        diagonal = np.empty(len(self._plan.order))
        trace = 0.0
        first_child = {front.parent: at for at, front in reversed(list(enumerate(fronts)))}
        known: dict[int, Array] = {}
        for at in reversed(range(len(fronts))):
            front = fronts[at]
            d_inverse, lower = self._blocks[at]
            if front.parent < 0:
                dense = d_inverse
            else:
                width, size = front.width, front.size
                s22 = known[front.parent].take(self._plan.places_in_parent(at))
                s22 = s22.reshape(size - width, size - width)
                if first_child[front.parent] == at:
                    del known[front.parent]
                s21 = -(s22 @ lower)
                dense = np.empty((size, size))
                dense[width:, :width] = s21
                dense[:width, :width] = d_inverse - lower.T @ s21
                if at in first_child:
                    # Only children read the boundary's columns.
                    dense[:width, width:] = s21.T
                    dense[width:, width:] = s22
            if at in first_child:
                known[at] = dense
            diagonal[self._plan.order[front.own]] = dense.diagonal()[: front.width]
            trace += dense.take(front.places) @ (self._slope[front.sources] * front.multiplicity)
        return diagonal, float(trace)

    @property
    def inverse_diagonal(self) -> Array:
        return self._selected_inverse[0]

    @property
    def slope_trace(self) -> float:
        return self._selected_inverse[1]
