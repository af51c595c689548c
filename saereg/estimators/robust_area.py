"""The outlier-robust area-level model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saereg._arrays import Array, Mask
from saereg.estimators.area import AreaEstimator
from saereg.estimators.base import Mse, MseRequest
from saereg.estimators.robust import Robust
from saereg.solvers import huber

DEFAULT_C = 1.0


@dataclass(frozen=True)
class RobustFayHerriot(AreaEstimator, Robust):
    """The REBLUP with Huber's constant k, and its bias-corrected form."""

    k: float

    @property
    def title(self) -> str:
        return f"Robust {self.model_name}, k = {self.k:g}"

    @cached_property
    def parts(self) -> list[Array]:
        return self.robust_effects.parts

    @property
    def _bounded_residuals(self) -> Array:
        return self.residuals * self.pseudolinear.residual_weights

    def _corrected(self, c: float | None) -> tuple[Array, Mask]:
        """The prediction held within c standard errors of y, and where that moved it."""
        reach = (DEFAULT_C if c is None else c) * np.sqrt(self.structure.noise.diagonal)
        gap = self.fitted - self.problem.y
        moved = (np.abs(gap) > reach) & self.structure.observed
        return np.where(moved, self.problem.y + huber.clip(gap, reach), self.fitted), moved

    def predict(self, predictor: str, c: float | None = None) -> Array:
        return self._corrected(c)[0] if predictor == "reblupbc" else super().predict(predictor)

    def mse(self, request: MseRequest) -> Mse:
        values = self.pseudolinear.mse(self.structure.block_size, request.progress)
        if request.predictor == "reblupbc":
            c = DEFAULT_C if request.c is None else request.c
            clipped = self.structure.noise.diagonal * (1 + c * c)
            values = np.where(self._corrected(c)[1], clipped, values)
        return Mse(values * ~self.structure.exact)

    def weights(self, predictor: str, targets: Array) -> Array | None:
        # A clipped prediction is the direct estimate plus a constant, which no weights express.
        return (
            None
            if predictor == "reblupbc"
            else self._weights_of(self.pseudolinear, predictor, targets)
        )
