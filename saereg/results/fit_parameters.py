"""The members of `Fit` that describe the fitted model."""

import pandas as pd

from saereg._arguments import fraction
from saereg.analysis.inference import parameters
from saereg.models.common.description import Likelihood
from saereg.results.fit_base import FitBase, present

_NO_ERRORS = (
    "This fit has no standard errors, since the usual formula does not hold for it. "
    "bootstrap() shows how its coefficients vary."
)
_NO_VARIANCE_ERRORS = (
    "A robust or penalised fit, or one with x_var, has no formula for variance_se. bootstrap() shows "
    "how its variances vary."
)
_NO_LIKELIHOOD = (
    "This fit has no likelihood to maximise, so no llf, aic or bic. A fit from glmm has waic."
)
_NO_COV_RE = "Only unit-level fits have cov_re. See variance."


class FitParameters(FitBase):
    """The coefficients, the variances, the likelihood and the evidence of convergence."""

    @property
    def params(self) -> pd.Series:
        """The coefficients, as a Series by term. Every fit has them.

        They are on the model's scale, so log odds for logit models. For `glmm` they are posterior
        means, and `bse` has the posterior standard deviations.
        """
        return parameters.coefficients(self._record)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients, taking the variances as known.

        Every fit without a penalty has it.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each term.
        """
        return present(parameters.coefficient_covariance(self._record), _NO_ERRORS)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients, as a Series by term.

        Every fit without a penalty has them. With one, `bootstrap` shows how they vary.
        """
        return parameters.standard_errors(self.cov_params())

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors. Every fit without a penalty has them."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`, from the normal distribution.

        Every fit without a penalty has them.
        """
        return parameters.p_values(self.tvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals for the coefficients. Every fit without a penalty has them.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper` for each term.

        Examples
        --------
        >>> import saereg as sae
        >>> milk = sae.datasets.load_milk()
        >>> fit = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
        >>> fit.conf_int().loc["Intercept"].round(2).tolist()
        [0.83, 1.1]
        """
        level = 1 - fraction(alpha, "alpha")
        return parameters.coefficient_intervals(self.params, self.bse, level)

    @property
    def variance(self) -> pd.Series:
        """The variance and correlation parameters, as a Series. Every fit has it.

        It holds those of these that apply. A correlation is NaN if its variance is zero.

        - `sigma2_u`: the variance of the area effects, or of their innovations if spatial.
        - `sigma2_v`: that of the sub-area effects in a two-fold model.
        - `rho_space`: the spatial autoregression of the area effects.
        - `sigma2_time`, `rho_time`: the time effects' innovation variance and autocorrelation.
        - `sigma2_e`: the variance between units in a linear unit-level model.

        For the variances of random slopes, see `cov_re`.

        `glmm` and `auto` give posterior medians, named by term: `sigma2[state]`,
        `phi[bym2(area)]`, `rho[ar1(year)]`, and the family's `sigma2_e` or `dispersion`.
        """
        return parameters.variance(self._record)

    @property
    def variance_se(self) -> pd.Series:
        """The large-sample standard errors of `variance`; NaN for a parameter on a boundary.

        Robust and penalised fits, and those with `x_var`, have none; use `bootstrap` for them. A
        variance near zero has a skewed distribution, so do not make an interval from these.
        """
        return present(parameters.variance_errors(self._record), _NO_VARIANCE_ERRORS)

    @property
    def rsquared(self) -> float:
        """The share of the variation that the covariates explain. Every fit has it.

        For `fh` without a penalty or `x_var` it is Lahiri and Suntornchost's adjusted R² of the
        areas' true values, which can be negative. Otherwise it is the variance of x'β over that
        plus the variances of the effects and of the units. Both are on the model's scale, and
        leave out the chance in a count. For `auto` it is the R² of held-out units.
        """
        return parameters.r_squared(self._record).value

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance matrix of an area's random effects. Only unit-level fits have it.

        It is a frame with a row and a column for the intercept and for each random slope.
        """
        return present(parameters.effect_covariance(self._record), _NO_COV_RE)

    @property
    def learners(self) -> pd.DataFrame:
        """Each learner's `weight` in the stack, and its `held_out_error`. Fits from `auto` have it.

        The error is the root mean squared one for a unit whose area was held out.
        """
        learning = present(self._record.description.learning, "Only fits from auto have learners.")
        return pd.DataFrame.from_dict(dict(learning.table), "index").rename_axis("learner")

    @property
    def nobs(self) -> int:
        """The number of rows of the data that entered the fit. Every fit has it."""
        return self._record.layout.n_observations

    @property
    def converged(self) -> bool:
        """Whether every estimating equation, or its boundary condition, holds. Every fit has it.

        If it is false, do not rely on the fit; `score` shows which equation fails.
        """
        return self._record.description.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations over the variance parameters. Every fit has it."""
        return self._record.description.n_iter

    def score(self) -> pd.Series:
        """The estimating equations at the solution, as evidence that the fit converged.

        Returns
        -------
        pandas.Series
            A value for each coefficient and variance parameter, in its own standard errors. They
            are zero to within the fit's `tol`, except for a parameter on the edge of its range,
            whose equation points outwards. For robust fits `random_effects` is the largest
            violation among the equations of the effects.

        Examples
        --------
        >>> import saereg as sae
        >>> milk = sae.datasets.load_milk()
        >>> fit = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
        >>> bool(fit.score().abs().max() < 1e-6)
        True
        """
        return parameters.scores(self._record)

    @property
    def _likelihood(self) -> Likelihood:
        return present(parameters.likelihood(self._record), _NO_LIKELIHOOD)

    @property
    def llf(self) -> float:
        """The log-likelihood; for REML the restricted one, on the same scale as in lme4.

        Fits by a likelihood have it. Robust fits have none, nor do those by a moment method
        ("fh" or "pr"), with `x_var`, or on a `Survey`.
        """
        return self._likelihood.value

    @property
    def aic(self) -> float:
        """Akaike's criterion, `-2 llf + 2 k`, with k counting the variance parameters too.

        Fits with `llf` have it. To compare different fixed terms, fit by ML rather than REML.
        """
        return parameters.aic(self._likelihood)

    @property
    def waic(self) -> float:
        """Watanabe's information criterion, on the scale of `aic`. Fits from `glmm` have it.

        Lower is better. `compare` gives the standard error of a difference.
        """
        found = present(parameters.waic(self._record), "Only fits from glmm have a waic.")
        return float(found.pointwise.sum())

    @property
    def bic(self) -> float:
        """Schwarz's criterion, `-2 llf + k log(nobs)`, with k counting the variances too.

        Fits with `llf` have it. To compare different fixed terms, fit by ML rather than REML.
        """
        return parameters.bic(self._likelihood, self._record)
