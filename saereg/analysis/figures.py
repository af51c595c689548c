"""The plots of a fit's published table: sorted estimates and maps."""

import os
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saereg._arguments import check_options
from saereg._arrays import Positions
from saereg.exceptions import InputError, listing
from saereg.inputs.shapes import match_shapes
from saereg.report.plots.estimates import estimates_plot
from saereg.report.plots.maps import map_plot
from saereg.tables.labels import match_labels

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure

    from saereg.results.fit import Fit


def plot_estimates(fit: "Fit", level: float = 0.95, **mse_options: Any) -> "Figure":
    """Plot the areas sorted by estimate, with intervals, beside the direct estimates.

    Parameters
    ----------
    fit
        A fitted model.
    level, **mse_options
        As in `Fit.estimates`.
    """
    check_options(fit.mse, mse_options, "plot('estimates')")
    table = fit.estimates(level, **mse_options)
    return estimates_plot(table, quantity(fit), level)


def plot_map(
    fit: "Fit",
    shapes: "GeoDataFrame | str | os.PathLike[str] | None" = None,
    area: Hashable | None = None,
    time: Any = None,
    **mse_options: Any,
) -> "Figure":
    """Map the estimates and their coefficients of variation; needs the `geo` extra.

    Parameters
    ----------
    fit
        A fitted model.
    shapes
        The outlines: a GeoDataFrame, or the path of a file that geopandas reads. Those without
        an estimate are grey.
    area
        The column of `shapes` with the area labels. By default it is the one named like the
        fit's area column, or else the index.
    time
        The period to show, for a panel. By default it is the last.
    **mse_options
        As in `Fit.estimates`.
    """
    check_options(fit.mse, mse_options, "plot('map')")
    if shapes is None:
        raise InputError("plot('map') needs shapes=, a GeoDataFrame or the path of a map file.")
    # Match first, so that a wrong label does not cost a bootstrap.
    rows, labels, period = _one_period(fit, time)
    outlines, positions = match_shapes(shapes, area, labels)
    table = fit.estimates(**mse_options)[["estimate", "cv"]].iloc[rows].reset_index(drop=True)
    return map_plot(outlines, table.reindex(positions), quantity(fit), period)


def quantity(fit: "Fit") -> str:
    """What the estimates measure: the response, or its share of the trials."""
    response, trials = fit._call.formula.response_text, fit._call.arguments.get("trials")
    return response if trials is None else f"{response} / {trials}"


def _one_period(fit: "Fit", time: Any) -> tuple[Positions, pd.Index, object]:
    """The rows of the estimates to map, their areas, and their period if there is one."""
    index = fit._targets.rows.index
    if (panel := fit._panel_rows()) is not None:
        areas, times, steps = panel
    elif time is None:
        return np.arange(len(index)), index, None
    else:
        raise InputError("time picks a period of a panel, and this model has no periods.")

    periods = times[np.unique(steps, return_index=True)[1]]
    at = len(periods) - 1
    if time is not None:
        if not pd.api.types.is_scalar(time):
            raise InputError(f"time must be one period, such as {listing(periods[-1:])}.")
        at = match_labels(pd.Index([time]), periods, "time", "data")[0]
        if at < 0:
            raise InputError(f"time={time!r} is not in the data, which has {listing(periods, 12)}.")
    rows = np.flatnonzero(times == periods[at])
    return rows, areas[rows], periods[at]
