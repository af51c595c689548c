"""The result of every fitting function."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import check_options, fraction, one_of, some_of
from saereg._arrays import Array, Seed
from saereg._parallel import one_thread
from saereg.analysis import mse as errors
from saereg.analysis import summary as summarise
from saereg.analysis.call import Call
from saereg.analysis.penalty_tables import PenaltyView
from saereg.estimators.base import Estimator, coefficient_of_variation
from saereg.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    InputError,
    warn,
)
from saereg.inputs.scales import ORIGINAL, Scale
from saereg.report.tables.summary import Summary
from saereg.results.frames import MseFrame, PredictionFrame
from saereg.results.layout import Rows, Targets
from saereg.results.parameters import ParameterView, normal_quantile
from saereg.results.publishing import PublishingView
from saereg.tables.labels import both_sides
from saereg.tables.table import Table

Names = str | Sequence[str] | None
MOST_WEIGHTS = 100_000_000


def warn_of_unknown_areas(predictors: tuple[str, ...]) -> None:
    if predictors != ("linear",):
        warn(
            "newdata does not say which area each row is in, so all count as new areas, without "
            "a random effect. Give the model and newdata an area column, or ask for 'linear'.",
            DataWarning,
        )


def warn_of_unmatched_areas(predictors: tuple[str, ...], labels: pd.Index, known: pd.Index) -> None:
    if predictors != ("linear",):
        warn(
            "No row of newdata is in an area of the fit, so none gets a random effect. "
            f"{both_sides(labels, known, 'newdata', 'data')} If they are all new, ask for 'linear'.",
            DataWarning,
        )


class Fit(ParameterView, PenaltyView, PublishingView):
    """A fitted small area model.

    Fits come from the fitting functions and never change. They pickle, for moving them between
    processes that run the same version of saereg; a pickle is not a storage format.
    """

    _has_odds_ratios = False
    _has_targets = True
    _scale: Scale = ORIGINAL

    def __init__(self, call: Call, estimator: Estimator, names: tuple[str, ...], n: int) -> None:
        self._call = call
        self._estimator = estimator
        self._names = names
        self._n_observations = n
        notes = estimator.boundary_notes()
        for note in notes:
            warn(note, BoundaryWarning)
        if not estimator.converged:
            notes.append(
                f"The estimating equations do not hold after {self.n_iter} iterations, so do not "
                "rely on this fit. See score(); raise max_iter, or simplify the model."
            )
            warn(notes[-1], ConvergenceWarning)
        self._notes = tuple(notes)

    @property
    @abstractmethod
    def _targets(self) -> Targets:
        """The rows that get an estimate."""

    @property
    @abstractmethod
    def _observations(self) -> tuple[Rows, Array]:
        """The rows of the data, and their responses; NaN for rows outside the fit."""

    @property
    @abstractmethod
    def random_effects(self) -> pd.Series | pd.DataFrame:
        """The predicted effects: a Series by area, or a frame where there are several kinds."""

    @abstractmethod
    def _data_facts(self) -> dict[str, str]: ...

    @abstractmethod
    def _predict_new(
        self, table: Table, predictors: tuple[str, ...], c: float | None
    ) -> tuple[pd.Index, dict[str, Array]]:
        """The index and the columns of predictions for other rows."""

    @property
    def _title(self) -> str:
        return self._estimator.title + (
            "" if self._scale is ORIGINAL else f", {self._scale.name} scale"
        )

    @property
    def _interval_scale(self) -> Scale:
        """The scale on which the intervals are symmetric."""
        return self._scale

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row of the data, random effects included."""
        return self._observations[0].series(self._estimator.fitted, "fittedvalues")

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`; NaN for rows outside the fit."""
        return (self._observations[1] - self.fittedvalues).rename("resid")

    def summary(self) -> Summary:
        """The full report. It prints as text, shows as HTML in Jupyter, and has `as_latex()`."""
        return summarise.full_summary(self)

    def __repr__(self) -> str:
        return summarise.short_summary(self).as_text()

    def _repr_html_(self) -> str:
        return summarise.short_summary(self).as_html()

    def predict(
        self, type: Names = None, c: float | None = None, newdata: Any = None
    ) -> PredictionFrame:
        """Predictions by area, beside the random effect `re` and the `direct` estimate.

        Parameters
        ----------
        type
            One predictor or several: "eblup" for classical models, "reblup" and the
            bias-corrected "reblupbc" for robust ones, "ebp" and "plugin" for logit ones, and
            "linear" (the fixed part alone) for all. The default is the first of each kind.
        c
            The constant of the bias correction: by default 1 for `rfh` and 3 for `rbhf`.
        newdata
            Other rows to predict. A row in a known area gets that area's effect.
        """
        estimator = self._estimator
        if hasattr(type, "columns"):
            raise InputError("The first argument is the type of predictor. Pass rows as newdata=.")
        asked = estimator.predictors[0] if type is None else type
        predictors = some_of(asked, estimator.predictors, "type", errors.FOR_THIS_MODEL)
        c = errors.checked_c(c, estimator)
        if newdata is not None:
            index, columns = self._predict_new(Table.of(newdata, "newdata"), predictors, c)
        else:
            index = self._targets.rows.index
            columns = {"re": self._modelled("re", c), "direct": self._targets.direct}
            columns |= self._predictions(predictors, c)
        frame = PredictionFrame(columns, index=index.copy())
        frame._predictors = predictors
        return frame

    def _modelled(self, predictor: str, c: float | None) -> Array:
        """A prediction for each row of the estimates, on the scale of the model."""
        with one_thread:
            return self._targets.rows.take(self._estimator.predict(predictor, c))

    def _predictions(self, predictors: tuple[str, ...], c: float | None) -> dict[str, Array]:
        return {name: self._modelled(name, c) for name in predictors}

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
            One estimator or several of "analytic", "pseudo", "jackknife" and "boot". The
            default suits the model. Each gives a column, with "bc" appended for "reblupbc".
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
        kinds, predictors = errors.choose(self._estimator, type, pred_type)
        options = errors.MseOptions(B, rng, n_jobs, progress, c, draw_from, bound)
        found, attrs = errors.estimate_all(
            self._estimator, self._targets.rows, kinds, predictors, options
        )
        columns = {"direct": self._targets.direct, **self._predictions(predictors, c)}
        columns["sampling_var"] = self._targets.sampling_var
        predictor_of = {}
        for (kind, predictor), values in found.items():
            name = errors.column_name(kind, predictor, predictors, self._estimator.predictors[0])
            columns[name] = self._scale.moments(self._modelled(predictor, c), values)[1]
            predictor_of[name] = predictor
        frame = MseFrame(columns, index=self._targets.rows.index.copy())
        frame._predictor_of = predictor_of
        frame.attrs.update(attrs)
        return frame

    def estimates(self, level: float = 0.95, **mse_options: Any) -> pd.DataFrame:
        """The table to publish, with the same columns for every model.

        Parameters
        ----------
        level
            The coverage of the interval from `lower` to `upper`.
        **mse_options
            Arguments of `mse`, with a single `type` and a single `pred_type`.

        Returns
        -------
        pandas.DataFrame
            `direct`, `direct_se`, `estimate`, `se`, `mse`, `cv` (a fraction), `lower`, `upper`
            and `sampled`, which says whether the area's own data entered the fit.
        """
        z = normal_quantile(fraction(level, "level"))
        check_options(self.mse, mse_options, "estimates()")
        predictor = mse_options.pop("pred_type", None) or self._estimator.predictors[0]
        kinds, predictors = errors.choose(self._estimator, mse_options.pop("type", None), predictor)
        if len(kinds) + len(predictors) > 2:
            raise InputError("estimates() takes one type and one pred_type. mse() takes several.")
        targets, options = self._targets, errors.MseOptions(**mse_options)
        found, attrs = errors.estimate_all(
            self._estimator, targets.rows, kinds, predictors, options
        )
        (estimate,), (variance,) = self._predictions(predictors, options.c).values(), found.values()
        centre = self._scale.within_range(self._modelled(predictors[0], options.c))
        lower, upper = map(
            self._scale.backward, self._estimator.interval(centre, np.sqrt(variance), z)
        )
        mse = self._scale.moments(centre, variance)[1]
        columns = {"direct": targets.direct, "direct_se": np.sqrt(targets.sampling_var)}
        columns |= {"estimate": estimate, "se": np.sqrt(mse), "mse": mse}
        columns |= {"cv": coefficient_of_variation(estimate, np.sqrt(mse))}
        columns |= {"lower": lower, "upper": upper, "sampled": targets.sampled}
        table = pd.DataFrame(columns, index=targets.rows.index.copy())
        table.attrs.update(attrs)
        return table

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
        options = errors.MseOptions(B, rng, n_jobs, progress, None, draw_from)
        draws = errors.run_bootstrap(self._estimator, (), options).parameters
        return pd.DataFrame(draws, columns=[*self._names, *self._estimator.variance])

    def weights(self, type: str | None = None) -> pd.DataFrame:
        """The matrix L for which the predictions are L times the observed responses.

        It has a row for each estimate and a column for each row that entered the fit. For
        robust models it holds at the fitted Huber weights.
        """
        estimator, targets = self._estimator, self._targets.rows
        predictor = one_of(type or estimator.predictors[0], estimator.predictors, "type")
        if self._scale is not ORIGINAL:
            raise InputError(
                "Back-transformed estimates are not a weighted sum, so have no weights()."
            )
        observations, response = self._observations
        if len(targets.index) * len(response) > MOST_WEIGHTS:
            raise InputError(
                f"weights() would be a dense {len(targets.index):,} x {len(response):,} matrix; "
                f"the limit is {MOST_WEIGHTS:,} entries. predict() and mse() work without it."
            )
        with one_thread:
            matrix = estimator.weights(predictor, targets.positions)
        if matrix is None:
            raise InputError(
                f"The predictor {predictor!r} of this model is not a weighted sum of the "
                "responses. weights() exists for 'eblup', 'reblup' and 'linear' in linear models "
                "without a penalty or x_var."
            )
        used = ~np.isnan(response)
        matrix = matrix[:, observations.positions[used]]
        matrix[targets.positions < 0] = np.nan
        return pd.DataFrame(matrix, targets.index.copy(), observations.index[used], copy=False)

    def update(self, formula: str | None = None, **changes: Any) -> "Fit":
        """Fit again with other arguments, starting from this solution.

        In `formula` a dot stands for the present side, as in `". ~ . + x3"`.
        """
        return self._call.repeat(formula, changes, self._warm_start())

    def _warm_start(self) -> pd.Series:
        return pd.Series(dtype=float) if self._notes else self.variance
