"""What the linear models share, at either level."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import Covariance, by_name
from saereg.inputs.options.scales import ORIGINAL, Scale
from saereg.inputs.samples.basis import Basis
from saereg.models.common.description import Description, Likelihood, variance_parameters
from saereg.models.common.methods import Classical, Method, for_refits
from saereg.solvers.records import Control, LinearProblem, Solution
from saereg.solvers.variance.box import Box
from saereg.uncertainty.intervals import SymmetricOn
from saereg.uncertainty.mse import inverse_over

MethodType = TypeVar("MethodType", bound=Method, covariant=True)


@dataclass(frozen=True, kw_only=True)
class LinearModel(ABC, Generic[MethodType]):
    """y = Xβ + Zu + e in working columns, solved by a method."""

    problem: LinearProblem
    basis: Basis
    method: MethodType
    control: Control
    solution: Solution
    scale: Scale = ORIGINAL

    @property
    @abstractmethod
    def name(self) -> str: ...

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance V at the solution."""
        return self.problem.structure.at(self.solution.theta)

    @property
    def interval_rule(self) -> SymmetricOn:
        return SymmetricOn(self.scale)

    @property
    def has_posterior(self) -> bool:
        return self.method.penalty is None

    @property
    def coefficients(self) -> Array:
        return self.basis.to_user @ self.solution.beta

    @property
    def variance(self) -> dict[str, float]:
        return variance_parameters(self.solution.theta, self.problem.structure.parameters)

    def describe(self) -> Description:
        title = self.method.title(self.name)
        if self.scale is not ORIGINAL:
            title += f", {self.scale.name} scale"
        parameters = self.problem.structure.parameters
        return Description.of(
            title,
            self.solution,
            parameters,
            self.basis,
            self.method.penalty,
            self.has_posterior,
            self._if_too_alike,
        )

    @property
    def _if_too_alike(self) -> str:
        if self.method.non_robust() is None:
            return ""
        return " Skewed values do that to a robust model: then prefer the plain one."

    def coefficient_covariance(self) -> Array | None:
        working = self.method.coefficient_covariance(self.problem.xt, self.covariance)
        return None if working is None else self.basis.to_user @ working @ self.basis.to_user.T

    def likelihood(self) -> Likelihood | None:
        return self.method.likelihood(self.problem, self.covariance, self.solution, self.basis)

    def variance_errors(self) -> dict[str, float] | None:
        covariance = self._theta_covariance()
        if covariance is None:
            return None
        errors = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
        return {k: float(v) for k, v in by_name(errors, self.problem.structure.parameters).items()}

    def _theta_covariance(self) -> Array | None:
        """The inverse of the information, with zeros for the parameters on a boundary."""
        if not isinstance(self.method, Classical) or not self.has_posterior:
            return None
        structure, theta = self.problem.structure, self.solution.theta
        free = np.ones(len(theta), dtype=bool)
        if structure.effect_matrix is None:
            free = Box(structure.parameters).interior(theta)
        return inverse_over(self._information(), free)

    def _information(self) -> Array:
        """The average information (V_k s)'V⁻¹(V_l s)/2, with s = V⁻¹r, which needs no traces."""
        residuals = self.problem.y - self.solution.beta @ self.problem.xt
        moved = self.covariance.derivatives(self.covariance.solve(residuals))
        return moved @ self.covariance.solve(moved).T / 2

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def parameter_values(self) -> Array:
        return np.concatenate([self.coefficients, list(self.variance.values())])

    def refit(self, response: Array) -> Self:
        return self._solved_for(replace(self.problem, y=response))

    def _solved_for(self, problem: LinearProblem) -> Self:
        solution = self.method.solve(problem, self.solution, for_refits(self.control))
        return replace(self, problem=problem, solution=solution)

    def non_robust(self) -> Self | None:
        method = self.method.non_robust()
        if method is None:
            return None
        solution = method.solve(self.problem, self.solution, self.control)
        return replace(self, method=method, solution=solution)  # type: ignore[arg-type]

    def _with_parameters_from(self, reduced: LinearProblem) -> Self | None:
        solution = self.method.solve_reduced(reduced, self.solution, self.control)
        return None if solution is None else replace(self, solution=solution)
