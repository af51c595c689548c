"""What likelihood and moment fits share, at either level."""

from abc import abstractmethod

from saereg._arrays import Array
from saereg.covariance.base import Covariance
from saereg.estimators.base import Estimator, Likelihood
from saereg.solvers import likelihood
from saereg.solvers.records import LinearProblem, Solution, warm_start

METHOD_NAMES = {
    "reml": "REML",
    "ml": "ML",
    "adjusted_ml": "adjusted ML",
    "adjusted_reml": "adjusted REML",
    "fh": "Fay-Herriot moments",
    "pr": "Prasad-Rao moments",
}


class Classical(Estimator):
    """A linear model whose coefficients come from generalised least squares."""

    problem: LinearProblem
    method: str

    @property
    @abstractmethod
    def covariance(self) -> Covariance: ...

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("analytic", "boot")

    @property
    def working_covariance(self) -> Array | None:
        return likelihood.coefficient_covariance(self.problem.xt, self.covariance)

    @property
    def likelihood(self) -> Likelihood | None:
        if self.method in likelihood.MOMENT_METHODS:
            return None
        restricted = likelihood.is_restricted(self.method)
        value = likelihood.log_likelihood(
            self.problem, self.covariance, self.solution.beta, restricted
        )
        return Likelihood(
            value + restricted * self.basis.log_determinant,
            len(self.solution.beta) + len(self.solution.theta),
            "reml" if restricted else "ml",
        )

    def solve(self, problem: LinearProblem) -> Solution:
        """The same estimator on similar data, starting from this solution."""
        start = warm_start(self.solution.theta, problem.structure)
        return likelihood.solve_classical(problem, self.method, start, self.control)
