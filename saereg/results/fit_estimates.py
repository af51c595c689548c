"""The members of `Fit` that give a table to publish."""

from typing import Any

import pandas as pd

from saereg.analysis.estimation.aggregate import aggregate_table
from saereg.analysis.estimation.benchmark import Benchmark, benchmarked_table
from saereg.analysis.estimation.estimates import EstimateOptions, estimate_table
from saereg.results.fit_base import FitBase


class FitEstimates(FitBase):
    """The estimates with their errors: by area, by region, and benchmarked."""

    def estimates(
        self, level: float = 0.95, *, interval: str | None = None, **mse_options: Any
    ) -> pd.DataFrame:
        """The table to publish, with the same columns for every model.

        By default the interval allows for the error in the variance parameters and, in robust
        models, for outliers. It holds on average over the areas, so an unusual area is covered
        less often. The manual's guide to intervals has the measured coverage.

        Parameters
        ----------
        level : float, default 0.95
            The nominal coverage of the interval from `lower` to `upper`.
        interval : {"integrated", "each", "normal"}, optional
            The kind of interval.

            - "integrated", the default, averages over the variance parameters. It need not be
              symmetric, and is not `estimate ± z se`.
            - "each" holds for every sampled area whatever its true value, as far as its direct
              estimate has the stated distribution, and is longer. It is for `fh`, `rfh` and
              `logit_area`, and missing for unsampled areas.
            - "normal" is the estimate ± z standard errors, on the model's scale. It is the
              default when `type` or `B` is given, and the only kind with a penalty or `x_var`.
        **mse_options : keyword arguments
            How the estimate and its MSE are made. `mse` says which types each model has.

            - `type`: the MSE; "analytic", "pseudo", "jackknife", "boot" or "integrated".
            - `pred_type`: the predictor, by a name that `predict` takes.
            - `B`: the number of bootstrap replicates, by default 100.
            - `rng`: the bootstrap's seed or NumPy generator.
            - `n_jobs`: the number of parallel workers; -1 uses all cores.
            - `progress`: whether to show a progress bar; by default only long work does.
            - `c`: the constant of the bias correction in "reblupbc".
            - `draw_from`: "ml" bootstraps a robust model from its non-robust fit.
            - `bound`: what a penalised fit's jackknife adds for errors in the covariates;
              "none", "spread" (the default) or "worst_case".

        Returns
        -------
        pandas.DataFrame
            One row for each area, on the scale of the response, with

            - `direct`, `direct_se`: the survey's own estimate and its standard error.
            - `estimate`: the model's estimate.
            - `se`, `mse`: its root mean squared error, and the square of that.
            - `cv`: `se` over the size of the estimate, as a fraction.
            - `lower`, `upper`: the ends of the interval.
            - `sampled`: whether the area's own data entered the fit.

        Notes
        -----
        The MSE behind `se`, `mse` and `cv` is that of `type`. Without one, it is

        - analytic for `fh`, `bhf` and `multilevel`;
        - the posterior variance for `glmm` and `auto`;
        - integrated for robust and logit models, and for a correlated `fh` whose analytic MSE is
          unreliable;
        - the default of `mse` with a penalty or `x_var`, or when `B` is given. So `B` alone does
          not ask for a bootstrap, and warns of that; `type="boot"` does;
        - the bootstrap for `ebp`, whose interval comes from it too, within the indicator's range.

        Examples
        --------
        >>> import saereg as sae
        >>> milk = sae.datasets.load_milk()
        >>> fit = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
        >>> fit.estimates(level=0.9).loc[1, ["estimate", "se"]].astype(float).round(2).tolist()
        [1.02, 0.12]
        >>> fit.estimates(type="boot", B=20, rng=1).shape
        (43, 9)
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
        """Estimates for larger regions, or for all areas together.

        The MSE counts the errors that the areas share, which a sum of their MSEs would miss.

        Parameters
        ----------
        by : str, list of str, Series, dict or array, optional
            Each area's region: a column of the data (of the population at unit level), a Series
            or dict by area, or values in the order of the estimates. A list of columns, such as
            `["region", "year"]`, gives their combinations. By default all areas form one region.
        weights : str, Series, dict or array, optional
            Each area's weight, usually its population: a column, a Series or dict by area, or
            values in the order of the estimates. By default it is the population size where the
            model has that, the exposure of `glmm`'s counts, and otherwise one.
        statistic : {"mean", "total"}, default "mean"
            Whether a region's figure is the weighted mean or the weighted sum of its areas'.
        level : float, default 0.95
            The nominal coverage of the interval from `lower` to `upper`.
        **options : keyword arguments
            How the estimate, its MSE and its interval are made.

            - `type`: the MSE; "integrated", "boot" or, for a two-fold model, "analytic". The
              default is "integrated", but "boot" with a penalty, `x_var` or `B`.
            - `interval`: "integrated", which cannot go with "boot", or "normal". The default is
              "normal" for a bootstrap or when `type` is given, and otherwise "integrated".
            - `pred_type`: the predictor, by a name that `predict` takes.
            - `B`: the number of bootstrap replicates, by default 100.
            - `rng`: the bootstrap's seed or NumPy generator.
            - `n_jobs`: the number of parallel workers; -1 uses all cores.
            - `progress`: whether to show a progress bar; by default only long work does.
            - `c`: the constant of the bias correction in "reblupbc".
            - `draw_from`: "ml" bootstraps a robust model from its non-robust fit.

        Returns
        -------
        pandas.DataFrame
            One row for each region, with

            - `direct`, `direct_se`: the survey's own estimate and its standard error.
            - `estimate`: the model's estimate.
            - `se`, `mse`: its root mean squared error, and the square of that.
            - `cv`: `se` over the size of the estimate, as a fraction.
            - `lower`, `upper`: the ends of the interval.
            - `sampled`: whether any of its areas has a sample.

            `direct` is missing for a region with an unsampled area.

        Examples
        --------
        >>> import saereg as sae
        >>> milk = sae.datasets.load_milk()
        >>> fit = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
        >>> fit.aggregate("major_area", weights="n")["estimate"].round(2).tolist()
        [1.0, 1.12, 1.2, 0.72]
        """
        chosen = EstimateOptions.of(options, "aggregate()")
        return aggregate_table(self._record, by, weights, statistic, level, chosen)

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
        target : float, dict, Series or str
            The figure to meet. With `by`, one for each group: a dict or Series by group, or a
            column that repeats each group's figure. Where estimates cannot be negative, a target
            of zero gives each of the group's areas zero, whatever the method, and likewise one for
            a proportion of one. Their intervals still reach above the unadjusted estimates.
            Otherwise "ratio" gives zeros if the estimates have one sign, and the other methods
            shift them to average zero.
        weights : str, Series, dict or array, optional
            Each area's weight, usually its population: a column of the data (of the population
            at unit level), "N" for the sizes that the model has, a Series or dict by area, or
            values in the order of the estimates. By default one, or for `ebp` the households or
            people.
        by : str, list of str, Series, dict or array, optional
            Each area's group: a column or a list of columns, a Series or dict by area, or values
            in the order of the estimates. By default all areas meet one target.
        method : {"ratio", "difference", "mse"}, default "ratio"
            "ratio" scales a group's estimates by one factor, "difference" shifts them by one
            amount, and "mse" moves each in proportion to its MSE.
        statistic : {"mean", "total"}, optional
            Whether the target is the weighted mean, the default with weights and for `ebp`, or
            the weighted total, the default otherwise.
        level : float, default 0.95
            The nominal coverage of the interval from `lower` to `upper`.
        **mse_options : keyword arguments
            How the table is made before it is adjusted. The defaults are those of `estimates`.

            - `interval`: the kind of interval; "integrated", "each" or "normal".
            - `type`: the MSE; "analytic", "pseudo", "jackknife", "boot" or "integrated".
            - `pred_type`: the predictor, by a name that `predict` takes.
            - `B`: the number of bootstrap replicates, by default 100.
            - `rng`: the bootstrap's seed or NumPy generator.
            - `n_jobs`: the number of parallel workers; -1 uses all cores.
            - `progress`: whether to show a progress bar; by default only long work does.
            - `c`: the constant of the bias correction in "reblupbc".
            - `draw_from`: "ml" bootstraps a robust model from its non-robust fit.
            - `bound`: what a penalised fit's jackknife adds for errors in the covariates;
              "none", "spread" (the default) or "worst_case".

        Returns
        -------
        pandas.DataFrame
            One row for each area: the adjusted `estimate`, `se`, `mse`, `cv`, `lower` and
            `upper`, beside the unchanged `direct`, `direct_se` and `sampled`.

        Examples
        --------
        >>> import saereg as sae
        >>> milk = sae.datasets.load_milk()
        >>> fit = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
        >>> table = fit.benchmark(1.0, weights="n")
        >>> round(float(table["estimate"].to_numpy() @ milk["n"] / milk["n"].sum()), 6)
        1.0
        """
        wanted = Benchmark(target, weights, by, method, statistic)
        options = EstimateOptions.of(mse_options, "benchmark()")
        return benchmarked_table(self._record, wanted, level, options)
