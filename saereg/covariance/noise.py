"""The innermost part of V: independent errors."""

from functools import cached_property

import numpy as np

from saereg._arrays import Array, Mask
from saereg.covariance.base import Covariance


class Noise(Covariance):
    """A diagonal matrix of error variances, known or all equal to one estimated parameter."""

    def __init__(self, diagonal: Array, observed: Mask, *, estimated: bool = False) -> None:
        self.diagonal = diagonal
        self.observed = observed
        self.estimated = estimated

    @cached_property
    def inverse(self) -> Array:
        return self.observed / self.diagonal

    def solve(self, r: Array) -> Array:
        return r * self.inverse

    def derivatives(self, s: Array) -> Array:
        n_parameters = 1 if self.estimated else 0
        return s[None][:n_parameters]

    @property
    def traces(self) -> Array:
        return np.array([self.inverse.sum()] if self.estimated else [])

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.diagonal[self.observed]).sum())

    def split(self, r: Array) -> list[Array]:
        return [r * self.observed]

    def reweighted(self, weights: list[Array], *, transposed: bool = False) -> "Noise":
        return Noise(self.diagonal / weights[0], self.observed)
