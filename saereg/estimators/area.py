"""What the linear area-level models share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saereg._arrays import Array
from saereg.covariance.area import AreaStructure
from saereg.covariance.base import Parameter
from saereg.covariance.layer import Layer
from saereg.estimators.base import Estimator, unexplained_share
from saereg.inputs.basis import Basis
from saereg.solvers.records import Control, LinearProblem, Solution
from saereg.uncertainty.pseudo import Pseudolinear


@dataclass(frozen=True)
class AreaEstimator(Estimator):
    """y = Xβ + Zu + e with known Var(e). Observations and targets are the grid's cells."""

    problem: LinearProblem
    basis: Basis
    control: Control
    solution: Solution

    @property
    def structure(self) -> AreaStructure:
        assert isinstance(self.problem.structure, AreaStructure)
        return self.problem.structure

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.structure.parameters

    @property
    def model_name(self) -> str:
        space, time = self.structure.space is not None, self.structure.time is not None
        kinds = {
            (True, True): "spatio-temporal ",
            (True, False): "spatial ",
            (False, True): "temporal ",
        }
        return f"{kinds.get((space, time), '')}Fay-Herriot model"

    @cached_property
    def covariance(self) -> Layer:
        return self.structure.at(self.solution.theta)

    @cached_property
    def linear(self) -> Array:
        return self.solution.beta @ self.problem.xt

    @cached_property
    def residuals(self) -> Array:
        """y - Xβ, zero in the unobserved cells."""
        return (self.problem.y - self.linear) * self.structure.observed

    @cached_property
    def parts(self) -> list[Array]:
        """The residuals split into each layer's effects and the errors."""
        return self.covariance.split(self.residuals)

    @property
    def effects(self) -> list[Array]:
        return self.parts[:-1]

    @cached_property
    def fitted(self) -> Array:
        predicted = self.linear + self.covariance.total(self.parts)
        return np.where(self.structure.exact, self.problem.y, predicted)

    def predict(self, predictor: str, c: float | None = None) -> Array:
        if predictor == "re":
            return self.fitted - self.linear
        return self.linear if predictor == "linear" else self.fitted

    @property
    def standardised_residuals(self) -> Array:
        informative = self.structure.observed & ~self.structure.exact
        spread = np.sqrt(np.where(informative, np.abs(self.covariance.inverse_diagonal), np.nan))
        return self.covariance.solve(self.residuals) / spread

    @property
    def marginal_residuals(self) -> Array:
        return self.residuals / np.sqrt(self.covariance.diagonal)

    @property
    def effect_variances(self) -> Array:
        """Var(Zu) in each cell."""
        return self.covariance.total(self.covariance.part_variances())

    @property
    def posterior_variances(self) -> Array:
        """g1: the MSE in each cell if all parameters were known."""
        return self.covariance.posterior_variances * ~self.structure.exact

    @property
    def shrinkage(self) -> Array:
        return unexplained_share(self.posterior_variances, self.effect_variances)

    @property
    def _bounded_residuals(self) -> Array:
        return self.residuals

    def _score_parts(self) -> tuple[Array, Array, Array | None]:
        xt, solved_x = self.problem.xt, self.covariance.solve(self.problem.xt)
        rooted = xt * np.sqrt(self.structure.observed / self.covariance.diagonal)
        return (
            solved_x * self._bounded_residuals,
            solved_x @ xt.T,
            rooted if len(self.parameters) == 1 else None,
        )

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        parts = self.covariance.draw(rng)
        truth = self.linear + self.covariance.total(parts)
        return truth + parts[-1] * ~self.structure.exact, truth

    def _weights_of(self, form: Pseudolinear, predictor: str, targets: Array) -> Array:
        probes = np.zeros((len(targets), len(self.linear)))
        probes[np.arange(len(targets)), targets] = 1.0
        if predictor == "linear":
            return self.problem.xt.T[targets] @ form.coefficient_map
        return np.where(self.structure.exact[targets, None], probes, form.rows(probes))
