"""Choosing and running the MSE estimators that a request names."""

from dataclasses import dataclass, replace
from typing import Any

from saereg._arguments import one_of, positive, some_of
from saereg._arrays import Array, Seed
from saereg._parallel import one_thread
from saereg.estimators.base import Estimator, MseRequest
from saereg.exceptions import BoundaryWarning, InputError, counted, listing, warn
from saereg.results.layout import Rows
from saereg.uncertainty.bootstrap import Replicates, parametric_bootstrap

FOR_THIS_MODEL = " for this model"
_REFIT_TOLERANCE = 1e-5


@dataclass(frozen=True)
class MseOptions:
    """The arguments of `Fit.mse` that say how, rather than what."""

    B: int = 100
    rng: Seed = None
    n_jobs: int = 1
    progress: bool | None = None
    c: float | None = None
    draw_from: str = "fit"
    bound: str | None = None


def checked_c(c: float | None, estimator: Estimator) -> float | None:
    """The constant of the bias correction, which only robust models have."""
    if c is not None and "reblupbc" not in estimator.predictors:
        raise InputError("c sets the bias correction of the robust models, rfh and rbhf, only.")
    return None if c is None else positive(c, "c", zero=True, infinite=True)


def choose(estimator: Estimator, kinds: Any, predictors: Any) -> tuple[tuple[str, ...], ...]:
    """The MSE types and predictors asked for, or the model's defaults."""
    if kinds is None:
        kinds = estimator.mse_types[0]
    if predictors is None:
        predictors = [
            estimator.predictors[0],
            *(p for p in estimator.predictors if p.endswith("bc")),
        ]
    kinds = some_of(kinds, estimator.mse_types, "type", FOR_THIS_MODEL)
    predictors = some_of(predictors, estimator.predictors, "pred_type", FOR_THIS_MODEL)
    if "linear" in predictors and kinds != ("boot",):
        raise InputError("The MSE of the predictor 'linear' needs type='boot'.")
    return kinds, predictors


def column_name(kind: str, predictor: str, predictors: tuple[str, ...], default: str) -> str:
    """`kind`, with "bc" for the bias-corrected predictor and a name where two would clash."""
    if predictor.endswith("bc"):
        return f"{kind}bc"
    alone = sum(not other.endswith("bc") for other in predictors) == 1
    return kind if alone or predictor == default else f"{kind}_{predictor}"


def run_bootstrap(
    estimator: Estimator, predictors: tuple[str, ...], options: MseOptions
) -> Replicates:
    """The parametric bootstrap, drawn from the fit itself or from its non-robust counterpart."""
    source: Estimator | None = estimator
    if one_of(options.draw_from, ("fit", "ml"), "draw_from") == "ml":
        with one_thread:
            source = estimator.non_robust()
    if source is None:
        raise InputError("draw_from='ml' is for the robust models, rfh and rbhf, only.")
    # Digits far below the Monte Carlo error are not worth their iterations.
    control = replace(estimator.control, tol=max(estimator.control.tol, _REFIT_TOLERANCE))
    refitted: Any = estimator
    return parametric_bootstrap(
        replace(refitted, control=control),
        source,
        predictors,
        options.c,
        options.B,
        options.rng,
        options.n_jobs,
        options.progress,
    )


def estimate_all(
    estimator: Estimator,
    rows: Rows,
    kinds: tuple[str, ...],
    predictors: tuple[str, ...],
    options: MseOptions,
) -> tuple[dict[tuple[str, str], Array], dict[str, int]]:
    """The MSE by row for each type and predictor, on the model's scale; and the frame's attrs."""
    checked_c(options.c, estimator)
    if options.bound is not None and "jackknife" not in kinds:
        raise InputError("bound belongs to the jackknife. Pass type='jackknife' with it.")
    if options.draw_from != "fit" and "boot" not in kinds:
        raise InputError("draw_from belongs to the bootstrap. Pass type='boot' with it.")
    found: dict[tuple[str, str], Array] = {}
    attrs = {}
    for kind in kinds:
        by_predictor, n_failed = _estimate_mse(estimator, rows, kind, predictors, options)
        found |= {(kind, predictor): values for predictor, values in by_predictor.items()}
        if kind == "boot":
            attrs["failed_refits"] = n_failed
    return found, attrs


def _estimate_mse(
    estimator: Estimator, rows: Rows, kind: str, predictors: tuple[str, ...], options: MseOptions
) -> tuple[dict[str, Array], int]:
    """Each predictor's MSE by row, and the number of bootstrap refits that failed."""
    if kind == "boot":
        replicates = run_bootstrap(estimator, predictors, options)
        return {name: rows.take(v) for name, v in replicates.mse.items()}, replicates.n_failed
    found = {}
    bound = one_of(options.bound or "spread", ("none", "spread", "worst_case"), "bound")
    for predictor in predictors:
        request = MseRequest(kind, predictor, options.c, bound, options.n_jobs, options.progress)
        with one_thread:
            mse = estimator.mse(request)
        for caveat, targets in mse.caveats.items():
            if targets.any() and len(named := rows.where(targets)):
                warn(
                    f"{caveat} in {counted(len(named), 'area')} ({listing(named)}).",
                    BoundaryWarning,
                )
        found[predictor] = rows.take(mse.values)
    return found, 0
