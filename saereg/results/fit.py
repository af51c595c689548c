"""The result of every fitting function."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from saereg._arguments import fraction
from saereg._arrays import Seed
from saereg.analysis import figures, parameters, penalty_tables, predictions
from saereg.analysis.aggregate import aggregate_table
from saereg.analysis.benchmark import Benchmark, benchmarked_table
from saereg.analysis.diagnostics import CV_THRESHOLD, Diagnostics, diagnose
from saereg.analysis.estimates import EstimateOptions, estimate_table
from saereg.analysis.export import export
from saereg.analysis.mse import MseOptions, mse_table, parameter_draws
from saereg.analysis.predictions import Names
from saereg.analysis.record import FitRecord
from saereg.analysis.summary import full_summary, short_summary
from saereg.estimators.chosen_penalty import PenalisedFit
from saereg.estimators.description import Likelihood
from saereg.report.tables.summary import Summary
from saereg.results.frames import MseFrame, PredictionFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Member = TypeVar("Member")

_NO_ERRORS = (
    "This fit has no standard errors, since the usual formula does not hold for it. "
    "bootstrap() shows how its coefficients vary."
)
_NO_VARIANCE_ERRORS = (
    "A robust or penalised fit, or one with x_var, has no formula for variance_se. bootstrap() shows "
    "how its variances vary."
)
_NO_LIKELIHOOD = (
    "This fit solves estimating equations and has no likelihood, so no llf, aic or bic."
)
_NO_COV_RE = "Only unit-level fits have cov_re. See variance."
_NO_RADII = "Only a penalised linear model has an uncertainty set."
_NOT_TUNED = "This fit was given its lam, so nothing was tuned."
# The members that only some fits have; and those that go with one of them, but take time or are methods.
_OPTIONAL = ("bse", "variance_se", "cov_re", "llf", "lam", "radii", "tuning")
_ALIKE = {
    **dict.fromkeys(("cov_params", "conf_int", "tvalues", "pvalues"), "bse"),
    **dict.fromkeys(("aic", "bic"), "llf"),
    **dict.fromkeys(("selected", "path", "relevance"), "lam"),
}


def _present(member: Member | None, reason: str) -> Member:
    """The member, if this kind of fit has it. So `hasattr` tells users which it has."""
    if member is None:
        raise AttributeError(reason)
    return member


class Fit:
    """A fitted small area model.

    Fits come from the fitting functions and never change. They pickle, for moving them between
    processes that run the same version of saereg; a pickle is not a storage format.
    """

    def __init__(self, record: FitRecord) -> None:
        self._record = record

    def __dir__(self) -> list[str]:
        """Completion offers only what this kind of fit has."""
        lacking = {name for name in _OPTIONAL if not hasattr(self, name)}
        lacking |= {name for name, like in _ALIKE.items() if like in lacking}
        return [name for name in super().__dir__() if name not in lacking]

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return parameters.coefficients(self._record)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients, taking the variances as known."""
        return _present(parameters.coefficient_covariance(self._record), _NO_ERRORS)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return parameters.standard_errors(self.cov_params())

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients divided by their standard errors."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`, from the normal distribution."""
        return parameters.p_values(self.tvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals for the coefficients, at the level `1 - alpha`."""
        level = 1 - fraction(alpha, "alpha")
        return parameters.coefficient_intervals(self.params, self.bse, level)

    @property
    def variance(self) -> pd.Series:
        """The variance and correlation parameters. A correlation is NaN if its variance is zero."""
        return parameters.variance(self._record)

    @property
    def variance_se(self) -> pd.Series:
        """The large-sample standard errors of `variance`; NaN for a parameter on a boundary."""
        return _present(parameters.variance_errors(self._record), _NO_VARIANCE_ERRORS)

    @property
    def rsquared(self) -> float:
        """The share of the variation that the covariates explain, on the model's scale.

        For `fh` it is Lahiri and Suntornchost's adjusted R² of the areas' true values. Otherwise it
        is the variance of x'β over that plus the variances of the effects and of the units.
        """
        return parameters.r_squared(self._record).value

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance matrix of an area's random effects."""
        return _present(parameters.effect_covariance(self._record), _NO_COV_RE)

    @property
    def random_effects(self) -> pd.Series | pd.DataFrame:
        """The predicted effects: a Series by area, or a frame where there are several kinds."""
        return self._record.layout.random_effects(self._record.model.effects)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row of the data, random effects included."""
        return predictions.fitted_values(self._record)

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`; NaN for rows outside the fit."""
        return predictions.residuals(self._record)

    @property
    def nobs(self) -> int:
        """The number of rows that entered the fit."""
        return self._record.layout.n_observations

    @property
    def converged(self) -> bool:
        """Whether every estimating equation, or its boundary condition, holds."""
        return self._record.description.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations over the variance parameters."""
        return self._record.description.n_iter

    def score(self) -> pd.Series:
        """The estimating equations at the solution, each in its own standard errors.

        They are zero to within `tol`, except for a parameter on the edge of its range, whose
        equation points outwards. For robust fits `random_effects` is the largest violation
        among the equations of the effects.
        """
        return parameters.scores(self._record)

    @property
    def _likelihood(self) -> Likelihood:
        return _present(parameters.likelihood(self._record), _NO_LIKELIHOOD)

    @property
    def llf(self) -> float:
        """The log-likelihood; for REML the restricted one, on the same scale as in lme4."""
        return self._likelihood.value

    @property
    def aic(self) -> float:
        """Akaike's criterion, `-2 llf + 2 k`, with k counting the variance parameters too."""
        return parameters.aic(self._likelihood)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, `-2 llf + k log(nobs)`."""
        return parameters.bic(self._likelihood, self._record)

    @property
    def _penalty(self) -> PenalisedFit:
        return _present(self._record.description.penalty, "This fit has no penalty.")

    @property
    def lam(self) -> float | pd.Series:
        """The strength of the penalty."""
        return penalty_tables.strengths(self._penalty.chosen)

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that are not zero, without the intercept."""
        return penalty_tables.selected(self._penalty, self._record.layout.coefficient_names)

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients at each strength on the grid, with any other level's held as chosen."""
        return penalty_tables.path(self._penalty, self._record.layout.coefficient_names)

    @property
    def relevance(self) -> pd.Series:
        """For each selected term, about how many times larger `lam` must be to drop it.

        It is NaN for terms that never drop out: the unpenalised ones, and all under ridge.
        """
        return penalty_tables.relevance(self._penalty, self._record.layout.coefficient_names)

    @property
    def radii(self) -> pd.Series | pd.DataFrame:
        """The radii `l1` and `l2` of the set of covariate errors that the fit is robust to."""
        return _present(penalty_tables.radii(self._penalty), _NO_RADII)

    @property
    def tuning(self) -> pd.Series:
        """The tuning criterion at each strength tried; NaN where the fit collapsed."""
        return _present(penalty_tables.tuning(self._penalty.chosen), _NOT_TUNED)

    def summary(self) -> Summary:
        """The full report. It prints as text, shows as HTML in Jupyter, and has `as_latex()`."""
        return full_summary(self._record)

    def __repr__(self) -> str:
        return short_summary(self._record).as_text()

    def _repr_html_(self) -> str:
        return short_summary(self._record).as_html()

    def predict(
        self, type: Names = None, c: float | None = None, newdata: Any = None
    ) -> PredictionFrame:
        """Predictions by area, beside the random effect `re` and the `direct` estimate.

        Parameters
        ----------
        type
            One predictor or several: "eblup" for classical models; "reblup" and the
            bias-corrected "reblupbc" for robust ones, and for `rfh` also "adaptive", which leaves
            real outliers near their direct estimates; "ebp" and "plugin" for logit ones; and
            "linear" (the fixed part alone) for all. The default is the first of each kind.
        c
            The constant of the bias correction: by default 1 for `rfh` and 3 for `rbhf`.
        newdata
            Other rows to predict. A row in a known area gets that area's effect.
        """
        return PredictionFrame.of(predictions.prediction_table(self._record, type, c, newdata))

    def mse(
        self,
        type: Names = None,
        pred_type: Names = None,
        B: int = 100,
        rng: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        *,
        c: float | None = None,
        draw_from: str = "fit",
        bound: str | None = None,
    ) -> MseFrame:
        """Mean squared errors by area, beside the predictions and the direct estimates.

        Parameters
        ----------
        type
            One estimator or several of "analytic", "pseudo", "jackknife", "boot" and
            "integrated". The default is that of R's packages for the model. Each gives a column,
            with "bc" appended for "reblupbc".
        pred_type
            The predictors, as in `predict`. Robust models give both of theirs by default.
        B, rng
            The number of bootstrap replicates, and their seed or generator. One seed gives the
            same numbers for any `n_jobs`.
        n_jobs
            The number of joblib workers; -1 uses all.
        progress
            Whether to show a progress bar. By default only long work does.
        c
            The constant of the bias correction, as in `predict`.
        draw_from
            "ml" draws a robust model's bootstrap samples from its non-robust fit.
        bound
            What the jackknife of a penalised fit adds for errors in the covariates: "none",
            "spread" (the default) or the very conservative "worst_case".
        """
        options = MseOptions(type, pred_type, B, rng, n_jobs, progress, c, draw_from, bound)
        return MseFrame.of(mse_table(self._record, options))

    def estimates(
        self, level: float = 0.95, *, interval: str | None = None, **mse_options: Any
    ) -> pd.DataFrame:
        """The table to publish, with the same columns for every model.

        By default the interval allows for the error in the variance parameters and, in robust
        models, for outliers. So does the MSE, except that of `fh` and `bhf`, which is the analytic
        one. Fits with a penalty or `x_var` use their default MSE and the normal interval.

        Parameters
        ----------
        level
            The coverage of the interval from `lower` to `upper`.
        interval
            "integrated" (the default) holds on average over the areas, and need not be symmetric.
            "each" holds for every sampled area of an area-level model, whatever its true value,
            and is longer. "normal" is the estimate ± z se, on the model's scale; it is the
            default when `type` or `B` is given.
        **mse_options
            Arguments of `mse`, with a single `type` and a single `pred_type`.

        Returns
        -------
        pandas.DataFrame
            `direct`, `direct_se`, `estimate`, `se`, `mse`, `cv` (a fraction), `lower`, `upper`
            and `sampled`, which says whether the area's own data entered the fit.
        """
        options = EstimateOptions.of({**mse_options, "interval": interval}, "estimates()")
        return estimate_table(self._record, level, options)

    def aggregate(
        self,
        by: Any = None,
        weights: Any = None,
        statistic: str = "mean",
        *,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """The table of `estimates` for larger regions, or for all areas together.

        Its MSE counts the errors that the areas share. It is the integrated one, or with a penalty
        or `x_var` the bootstrap. `direct` is missing for a region with an unsampled area.

        Parameters
        ----------
        by
            Each area's region: a column of the data (of the population at unit level), a Series by
            area, or values in the order of the estimates. A list of columns, such as
            ``["region", "year"]``, gives their combinations. None gives one row for all areas.
        weights
            Each area's weight, usually its population, in the same forms. By default it is the
            population size where a unit-level model has that, and otherwise one.
        statistic
            The weighted "mean", or the weighted "total".
        level, **options
            As for `estimates`, with `type` "integrated" or "boot", or for a two-fold model "analytic".

        Examples
        --------
        >>> import saereg as sae
        >>> fit = sae.fh("direct ~ 1", sae.datasets.load_milk(), "var", area="area")
        >>> fit.aggregate("major_area", weights="n").shape
        (4, 9)
        """
        chosen = EstimateOptions.of(options, "aggregate()")
        return aggregate_table(self._record, by, weights, statistic, level, chosen)

    def bootstrap(
        self,
        B: int = 100,
        rng: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        *,
        draw_from: str = "fit",
    ) -> pd.DataFrame:
        """Parameter estimates from `B` parametric bootstrap samples, one row each.

        A refit that failed is a row of NaN. The arguments are those of `mse`.
        """
        options = MseOptions(B=B, rng=rng, n_jobs=n_jobs, progress=progress, draw_from=draw_from)
        return parameter_draws(self._record, options)

    def weights(self, type: str | None = None) -> pd.DataFrame:
        """The matrix L for which the predictions are L times the observed responses.

        It has a row for each estimate and a column for each row that entered the fit. For
        robust models it holds at the fitted Huber weights.
        """
        return predictions.weight_table(self._record, type)

    def update(self, formula: str | None = None, **changes: Any) -> "Fit":
        """Fit again with other arguments, starting from this solution.

        In `formula` a dot stands for the present side, as in `". ~ . + x3"`.
        """
        # A doubtful solution is a poor start.
        start = pd.Series(dtype=float) if self._record.fit_notes else self.variance
        return self._record.call.repeat(formula, changes, start)

    def diagnostics(
        self, W: Any = None, cv_threshold: float = CV_THRESHOLD, **mse_options: Any
    ) -> Diagnostics:
        """Checks of the model, which print like a summary and hold their tables as attributes.

        Parameters
        ----------
        W
            Neighbours in any form that `cor_sar1` takes, for Moran's I. A spatial fit has its own.
        cv_threshold
            The CV under which an estimate counts as precise enough.
        **mse_options
            As for `estimates`.
        """
        table = estimate_table(self._record, 0.95, EstimateOptions.of(mse_options, "diagnostics()"))
        return diagnose(self._record, table, W, cv_threshold)

    def benchmark(
        self,
        target: Any,
        weights: Any = None,
        by: Any = None,
        method: str = "ratio",
        *,
        statistic: str | None = None,
        level: float = 0.95,
        **mse_options: Any,
    ) -> pd.DataFrame:
        """The table of `estimates`, adjusted to agree with national or regional figures.

        The squared adjustment is added to each MSE, and the intervals widen with it.

        Parameters
        ----------
        target
            The figure to meet. With `by`, a dict or Series by group, or a column.
        weights, by
            Each area's weight, usually its population, and its group: a column of the data (of
            the population at unit level, where "N" is its size), a Series by area, or values
            in the order of the estimates.
        method
            "ratio" scales the estimates, "difference" shifts them, and "mse" moves each in
            proportion to its MSE.
        statistic
            Whether the target is the weighted "mean", the default with weights, or the weighted
            "total", the default without.
        level, **mse_options
            As for `estimates`.
        """
        wanted = Benchmark(target, weights, by, method, statistic)
        options = EstimateOptions.of(mse_options, "benchmark()")
        return benchmarked_table(self._record, wanted, level, options)

    def export(
        self,
        path: str | os.PathLike[str],
        level: float = 0.95,
        *,
        benchmark: Mapping[str, Any] | None = None,
        cv_threshold: float = CV_THRESHOLD,
        **mse_options: Any,
    ) -> None:
        """Write the estimates to a file. An existing one is replaced only by a complete one.

        Parameters
        ----------
        path
            Its suffix picks the format: ".csv" for the table, ".xlsx" for a workbook that adds
            sizes, the summary, diagnostics and a legend, or ".html" for a report with plots.
        benchmark
            Arguments of `benchmark`, such as ``{"target": 14.2, "weights": "population"}``, to
            write the adjusted estimates.
        cv_threshold
            The workbook flags estimates with a larger CV. The diagnostics use it too.
        level, **mse_options
            As for `estimates`.
        """
        options = EstimateOptions.of(mse_options, "export()")
        export(self._record, path, level, benchmark, cv_threshold, options)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw a figure; docs/output.md lists the kinds and their options.

        The default, "qq", shows normal QQ plots of the standardised residuals and the random
        effects. Every model also has "agreement", "cv", "estimates", "scatter" and "map". Every
        kind takes `title`, and `ax` to draw in your own axes.
        """
        return figures.show(self._record, kind, options)
