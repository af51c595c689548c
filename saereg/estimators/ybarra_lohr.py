"""The area-level model with known errors in its covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from saereg._arrays import Array
from saereg.covariance.layer import Layer
from saereg.estimators.base import Likelihood
from saereg.estimators.fay_herriot import FayHerriot
from saereg.solvers.covariate_errors import CovariateError, solve_noisy
from saereg.solvers.penalty.elastic_net import PenaltyRates
from saereg.solvers.records import LinearProblem, Solution


@dataclass(frozen=True)
class YbarraLohr(FayHerriot):
    """The covariates' errors add t_i to area i's variance, so it leans more on its own data."""

    error: CovariateError

    @property
    def title(self) -> str:
        return f"Fay-Herriot model with covariate errors, {self.fitted_by}"

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("jackknife", "boot")

    @cached_property
    def covariance(self) -> Layer:
        added = self.error.added_variance(self.solution.beta)
        return self.structure.independent(self.solution.theta[0] + added)

    @property
    def likelihood(self) -> Likelihood | None:
        return None

    @property
    def working_covariance(self) -> Array | None:
        """The sandwich of the corrected normal equations."""
        if self.penalty is not None:
            return None
        error, xt, n_areas = self.error, self.problem.xt, self.n_sampled_areas
        weights = self.structure.observed / self.covariance.diagonal
        correction = (error.loadings.T * (error.loadings @ self.solution.beta)) @ error.variances
        terms = np.linalg.solve(
            error.corrected_gram(xt, weights), (xt * self.residuals + correction) * weights
        )
        return terms @ terms.T * n_areas / (n_areas - len(xt))

    def boundary_notes(self) -> list[str]:
        notes, weights = (
            super().boundary_notes(),
            self.structure.observed / self.covariance.diagonal,
        )
        if self.error.exceeds_variation(self.problem.xt, weights, self.solution.beta != 0):
            notes.append(
                "The error variances in x_var exceed the variation of the selected covariates, so "
                "only the penalty holds their coefficients. Check x_var before relying on this fit."
            )
        return notes

    def solve(self, problem: LinearProblem) -> Solution:
        rates = PenaltyRates.none(len(problem.xt)) if self.penalty is None else self.penalty.rates
        return solve_noisy(problem, self.error, rates, self.method, self.solution, self.control)

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The response is y on top of the covariates, which are drawn afresh too."""
        effects, errors = self.structure.at(self.solution.theta).draw(rng)
        noise = np.sqrt(self.error.variances) * rng.standard_normal(self.error.variances.shape)
        y = self.linear + effects + errors * ~self.structure.exact
        return np.vstack(
            [y, self.problem.xt + self.error.loadings.T @ noise]
        ), self.linear + effects

    def refit(self, response: Array) -> Self:
        problem = replace(self.problem, y=response[0], xt=response[1:])
        return replace(self, problem=problem, solution=self.solve(problem))

    def weights(self, predictor: str, targets: Array) -> Array | None:
        return None
