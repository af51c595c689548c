"""What the linear models without Huber's function share, at either level."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import Covariance
from saereg.estimators.base import Estimator, Likelihood, Mse, MseRequest, positive_or_fallback
from saereg.solvers import likelihood
from saereg.solvers.penalty.linear import CollapseError
from saereg.solvers.records import LinearProblem, Solution, warm_start
from saereg.uncertainty.jackknife import jackknife_mse

_METHOD_NAMES = {
    "reml": "REML",
    "ml": "ML",
    "adjusted_ml": "adjusted ML",
    "adjusted_reml": "adjusted REML",
    "fh": "Fay-Herriot moments",
    "pr": "Prasad-Rao moments",
}


class Classical(Estimator):
    """A linear model fitted by a likelihood, penalised likelihood or moment method."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    problem: LinearProblem
    method: str

    @property
    @abstractmethod
    def covariance(self) -> Covariance: ...

    @property
    @abstractmethod
    def n_sampled_areas(self) -> int: ...

    @property
    @abstractmethod
    def known_parameter_mse(self) -> Array:
        """Each target's MSE if the parameters were known."""

    @property
    @abstractmethod
    def total_variance_and_shrinkage(self) -> tuple[Array, Array]:
        """For each target, the variance V of its own estimate about x'β, and 1 - γ."""

    @abstractmethod
    def _problem_without(self, area: int) -> LinearProblem: ...

    @abstractmethod
    def _analytic_mse(self, request: MseRequest) -> Mse: ...

    @property
    def fitted_by(self) -> str:
        return f"{'' if self.penalty is None else self.penalty.name + ', '}{_METHOD_NAMES[self.method]}"

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("analytic", "jackknife", "boot") if self.penalty is None else ("jackknife", "boot")

    @property
    def working_covariance(self) -> Array | None:
        if self.penalty is not None:
            return None
        return likelihood.coefficient_covariance(self.problem.xt, self.covariance)

    @property
    def likelihood(self) -> Likelihood | None:
        if self.method in likelihood.MOMENT_METHODS:
            return None
        value = likelihood.log_likelihood(
            self.problem, self.covariance, self.solution.beta, likelihood.is_restricted(self.method)
        )
        if likelihood.is_restricted(self.method):
            return Likelihood(value + self.basis.log_determinant, self.n_parameters, "reml")
        return Likelihood(value, self.n_parameters, "ml")

    @property
    def residual_norm(self) -> float:
        residuals = self.problem.y - self.solution.beta @ self.problem.xt
        return float(np.sqrt(residuals @ self.covariance.solve(residuals)))

    def solve(self, problem: LinearProblem) -> Solution:
        """The same estimator on similar data, starting from this solution."""
        if self.penalty is not None:
            model: Any = self.penalty.model
            return replace(model, problem=problem).solve(
                self.penalty.rates, self.solution, self.control
            )
        start = warm_start(self.solution.theta, problem.structure)
        return likelihood.solve_classical(problem, self.method, start, self.control)

    def refit(self, response: Array) -> Self:
        problem = replace(self.problem, y=response)
        return replace(self, problem=problem, solution=self.solve(problem))

    def without(self, area: int) -> Self | None:
        problem = self._problem_without(area)
        free = problem.xt if self.penalty is None else problem.xt[self.penalty.rates.free]
        sizes = np.linalg.eigvalsh((free * problem.structure.observed) @ free.T)
        spare_rows = problem.structure.n_observations - len(free)
        if spare_rows < 1 or (len(sizes) and sizes[0] < 1e-12 * sizes[-1]):
            return None
        try:
            solution = self.solve(problem)
        except (CollapseError, np.linalg.LinAlgError):
            return None
        return replace(self, solution=solution) if solution.converged else None

    def mse(self, request: MseRequest) -> Mse:
        if request.kind == "analytic":
            return self._analytic_mse(request)
        full, fallback = jackknife_mse(self, request.n_jobs, request.progress)
        mse = positive_or_fallback(full, fallback, "its bias correction")
        if self.penalty is None or request.bound == "none":
            return mse
        variance, shrinkage = self.total_variance_and_shrinkage
        added = variance * self.penalty.error_bound(self.solution.beta, self.residual_norm) ** 2
        if request.bound == "spread":
            added = added * shrinkage**2 / self.n_sampled_areas
        return Mse(mse.values + added, mse.caveats)
