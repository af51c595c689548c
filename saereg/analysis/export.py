"""Writing a fit's estimates, and the evidence for them, to a file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from saereg._arguments import check_options, one_of
from saereg._files import replacing
from saereg.analysis import mse as errors
from saereg.analysis.diagnostics import CV_THRESHOLD, diagnose
from saereg.analysis.figures import quantity
from saereg.exceptions import InputError, listing, optional_module
from saereg.report.plots.cv import cv_plot
from saereg.report.plots.estimates import estimates_plot
from saereg.report.tables.section import Section
from saereg.report.tables.summary import Summary
from saereg.report.writers.write_csv import write_csv
from saereg.report.writers.write_html import write_html
from saereg.report.writers.write_xlsx import MOST_ROWS, write_xlsx

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from saereg.results.fit import Fit

_SUFFIXES = (".csv", ".xlsx", ".html")


def export(
    fit: "Fit",
    path: str | os.PathLike[str],
    level: float,
    benchmark: Mapping[str, Any] | None,
    mse_options: dict[str, Any],
) -> None:
    """Carry out `Fit.export`. The MSE is computed once, for table, diagnostics and plots."""
    check_options(fit.mse, mse_options, "export()")
    if benchmark is not None:
        if not isinstance(benchmark, Mapping) or "target" not in benchmark:
            raise InputError(
                "benchmark must be a dict of arguments for benchmark(), with 'target'."
            )
        for name in benchmark:
            one_of(name, ("target", "weights", "by", "method", "statistic"), "A key of benchmark")
    target = _checked_path(path, len(fit._targets.rows.index))
    suffix = target.suffix.lower()
    if benchmark is None:
        table = fit.estimates(level, **mse_options)
    else:
        table = fit.benchmark(**benchmark, level=level, **mse_options)
    with replacing(target) as draft:
        if suffix == ".csv":
            write_csv(draft, table)
            return
        summary = fit.summary()
        facts = _method(fit, table, level, mse_options)
        if benchmark is not None:
            facts["Benchmarked"] = (
                f"by {benchmark.get('method', 'ratio')}; the MSE includes the adjustment"
            )
        method = Section("Estimates", facts=facts)
        reports = {
            "Summary": replace(summary, sections=(*summary.sections, method)),
            "Diagnostics": diagnose(fit, table, None, CV_THRESHOLD),
        }
        if suffix == ".xlsx":
            write_xlsx(draft, table, reports)
            return
        response = quantity(fit)
        # The page has its own heading for the diagnostics, and shows the call once.
        reports["Diagnostics"] = _untitled(reports["Diagnostics"])
        figures = _figures(fit, table, response, level)
        write_html(
            draft, table, reports, figures, f"Small area estimates of {response}", _key(level)
        )


def _checked_path(path: Any, n_rows: int) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"export() cannot tell a format from {target.name!r}. End the name in one of "
            f"{listing(_SUFFIXES)}."
        )
    if not target.parent.is_dir():
        raise InputError(f"The folder {str(target.parent)!r} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"{str(target)!r} is a folder. Give the name of a file.")
    if suffix == ".xlsx":
        if n_rows > MOST_ROWS:
            raise InputError(
                f"An Excel sheet holds {MOST_ROWS:,} rows of estimates, and this fit has "
                f"{n_rows:,}. Export to '.csv' instead."
            )
        optional_module("openpyxl", "io", "Writing an Excel file")
    return target


def _method(
    fit: "Fit", table: pd.DataFrame, level: float, options: dict[str, Any]
) -> dict[str, str]:
    """What a reader needs to know, beside the call, to reproduce the table."""
    asked = options.get("pred_type") or fit._estimator.predictors[0]
    (kind,), (predictor,) = errors.choose(fit._estimator, options.get("type"), asked)
    details = {name: options.get(name) for name in ("c", "bound")}
    if kind == "boot":
        seed = options.get("rng")
        details["B"] = options.get("B", errors.MseOptions.B)
        details["rng"] = seed if pd.api.types.is_integer(seed) else None
        details["draw_from"] = options.get("draw_from")
    given = [f"{name}={value}" for name, value in details.items() if value is not None]
    if failed := table.attrs.get("failed_refits"):
        given.append(f"failed refits: {failed}")
    return {
        "Predictor": predictor,
        "MSE": ", ".join([kind, *given]),
        "Interval": f"{100 * level:g}%",
    }


def _untitled(report: Summary) -> Summary:
    return Summary("", "", report.sections, report.notes)


def _figures(fit: "Fit", table: pd.DataFrame, response: str, level: float) -> dict[str, "Figure"]:
    """The figures by caption. Those that show the MSE take it from `table`."""
    direct_cv = table["direct_se"].to_numpy() / table["direct"].abs()
    cv = pd.DataFrame(
        {"direct": direct_cv.to_numpy(), "model": table["cv"].to_numpy()}, table.index
    )
    return {
        "The model's estimates with their intervals, beside those from each area's sample alone.": (
            estimates_plot(table, response, level)
        ),
        "The standard error as a share of the estimate, without and with the model.": cv_plot(cv),
        "If residuals and effects are normal, most points lie within the band.": fit.plot("qq"),
    }


def _key(level: float) -> str:
    return (
        "Direct is the estimate from the area's sample alone. SE is the root of the mean squared "
        "error (MSE), and CV is the SE as a share of the estimate. Lower and Upper bound a "
        f"{100 * level:g}% interval. Sampled says whether the area's own data entered the fit."
    )
