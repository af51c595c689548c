"""The half of a fit that is about its parameters."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from saereg._arguments import fraction
from saereg._parallel import one_thread
from saereg.estimators.base import Estimator, Likelihood


def normal_quantile(level: float) -> float:
    """The z for a two-sided interval at this level."""
    return NormalDist().inv_cdf((1 + level) / 2)


class ParameterView:
    """Coefficients, variance parameters and convergence, under statsmodels' names."""

    _estimator: Estimator
    _names: tuple[str, ...]
    _n_observations: int

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self._estimator.coefficients, index=list(self._names), name="params")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients, taking the variances as known."""
        with one_thread:
            working = self._estimator.working_covariance
        if working is None:
            raise AttributeError(
                "This fit has no standard errors, since the usual formula does not hold for it. "
                "bootstrap() shows how its coefficients vary."
            )
        back, names = self._estimator.basis.to_user, list(self._names)
        return pd.DataFrame(back @ working @ back.T, index=names, columns=names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        errors = np.sqrt(np.diag(self.cov_params()))
        return pd.Series(errors, index=list(self._names), name="bse")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals for the coefficients, at the level `1 - alpha`."""
        margin = normal_quantile(1 - fraction(alpha, "alpha")) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    @property
    def variance(self) -> pd.Series:
        """The variance and correlation parameters. A correlation is NaN if its variance is zero."""
        return pd.Series(self._estimator.variance, name="variance")

    @property
    def nobs(self) -> int:
        """The number of rows that entered the fit."""
        return self._n_observations

    @property
    def converged(self) -> bool:
        """Whether every estimating equation, or its boundary condition, holds."""
        return self._estimator.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations over the variance parameters."""
        return self._estimator.solution.n_iter

    def score(self) -> pd.Series:
        """The estimating equations at the solution, each in its own standard errors.

        They are zero to within `tol`, except for a parameter on the edge of its range, whose
        equation points outwards. For robust fits `random_effects` is the largest violation
        among the equations of the effects.
        """
        solution, extra = self._estimator.solution, self._estimator.extra_scores
        names = [*self._names, *(p.name for p in self._estimator.parameters), *extra]
        values = [*solution.beta_score, *solution.theta_score, *extra.values()]
        return pd.Series(values, index=names, name="score")

    @property
    def _likelihood(self) -> Likelihood:
        with one_thread:
            likelihood = self._estimator.likelihood
        if likelihood is None:
            raise AttributeError(
                "This fit solves estimating equations and has no likelihood, so no llf, aic or bic."
            )
        return likelihood

    @property
    def llf(self) -> float:
        """The log-likelihood; for REML the restricted one, on the same scale as in lme4."""
        return self._likelihood.value

    @property
    def aic(self) -> float:
        """Akaike's criterion, `-2 llf + 2 k`, with k counting the variance parameters too."""
        return -2 * self.llf + 2 * self._likelihood.n_parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, `-2 llf + k log(nobs)`."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._likelihood.n_parameters
