"""The result of a linear area-level model, which may be fitted on another scale."""

from typing import Any

import numpy as np

from saereg._arrays import Array, Positions
from saereg._parallel import one_thread
from saereg.estimators.area import AreaEstimator
from saereg.estimators.robust_area import DEFAULT_C
from saereg.exceptions import InputError
from saereg.inputs.scales import ORIGINAL, Scale
from saereg.results.area_fit import AreaFit
from saereg.solvers.huber import clip


class LinearAreaFit(AreaFit):
    """A fitted Fay-Herriot model; see `Fit`."""

    _estimator: AreaEstimator

    def __init__(self, *arguments: Any, scale: Scale) -> None:
        super().__init__(*arguments)
        self._scale = scale

    def _predictions(self, predictors: tuple[str, ...], c: float | None) -> dict[str, Array]:
        found = super()._predictions(predictors, c)
        cells = np.maximum(self._targets.rows.positions, 0)
        return {name: self._back_transformed(name, values, cells) for name, values in found.items()}

    def _back_transformed(self, predictor: str, values: Array, cells: Positions) -> Array:
        """The mean on the original scale, given what stays unknown of each cell's effects."""
        if self._scale is ORIGINAL:
            return values
        estimator = self._estimator
        if (cells < 0).any() and (len(estimator.parameters) > 1 or self._column("x_var")):
            raise InputError(
                "With a transform and a correlation or x_var, each row of newdata must name one of "
                "the fit's own areas and periods. Add other rows to the data as unsampled, and "
                "call update(data=...)."
            )
        with one_thread:
            unknown = (
                estimator.effect_variances
                if predictor == "linear"
                else estimator.posterior_variances
            )
        variances = np.where(cells >= 0, unknown[cells], estimator.solution.theta[0])
        return self._scale.moments(values, variances)[0]

    def _new_predictions(
        self,
        predictors: tuple[str, ...],
        c: float | None,
        linear: Array,
        effect: Array,
        cells: Positions,
    ) -> dict[str, Array]:
        found = {name: linear if name == "linear" else linear + effect for name in predictors}
        if "reblupbc" in found:
            structure, direct = self._estimator.structure, self._estimator.problem.y[cells]
            reach = (DEFAULT_C if c is None else c) * np.sqrt(structure.noise.diagonal[cells])
            corrected = direct + clip(found["reblupbc"] - direct, reach)
            found["reblupbc"] = np.where(
                (cells >= 0) & structure.observed[cells], corrected, found["reblupbc"]
            )
        return {name: self._back_transformed(name, values, cells) for name, values in found.items()}
