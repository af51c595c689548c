"""The figures that set areas side by side: on a map, by rank, and over time."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saereg._arguments import positive
from saereg._arrays import Positions
from saereg.analysis.estimation import questions
from saereg.analysis.estimation.benchmark import published_table
from saereg.analysis.estimation.estimates import EstimateOptions
from saereg.analysis.layout import Layout, PanelLabels
from saereg.analysis.plotting.plot_options import checked_benchmark
from saereg.analysis.plotting.table_figures import NEEDS_SHAPES, find_period
from saereg.analysis.record import FitRecord
from saereg.exceptions import InputError, listing
from saereg.inputs.maps.shapes import match_shapes
from saereg.report.plots.exceedance import exceedance_plot
from saereg.report.plots.figure import COLORS, MODEL_ESTIMATE, plain_text
from saereg.report.plots.maps import Colors, exceedance_map, map_plot
from saereg.report.plots.paths import paths_plot
from saereg.report.plots.place import Place
from saereg.report.plots.ranks import ranks_plot
from saereg.report.plots.trends import trends_plot
from saereg.tables.labels import match_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_PATHS = 6
_MOST_PATHS = 24


def table_to_draw(
    record: FitRecord, level: float, benchmark: object, options: EstimateOptions
) -> pd.DataFrame:
    return published_table(record, checked_benchmark(benchmark), level, options)


def axis_label(record: FitRecord, benchmark: object) -> str:
    # A response named like "direct" or "direct_mean" describes the survey's figures, not the model's.
    names_survey = "direct" in re.split("[^a-z]+", record.quantity.lower())
    name = MODEL_ESTIMATE if names_survey else record.quantity
    return name if benchmark is None else f"{name}, benchmarked"


def _true_value(record: FitRecord) -> str:
    """Exceedance and ranks are about the thing itself, and not about its estimate."""
    name = axis_label(record, None)
    return "The true value" if name == MODEL_ESTIMATE else name


def map_figure(
    record: FitRecord,
    place: Place,
    shapes: object = None,
    area: object = None,
    time: object = None,
    cmap: object = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cv_threshold: float | None = None,
    benchmark: object = None,
    **mse_options: Any,
) -> "Figure":
    options = EstimateOptions.of(mse_options, "plot('map')")
    place.check(2)
    colors = Colors.of(cmap, vmin, vmax)
    if shapes is None:
        raise InputError(NEEDS_SHAPES)
    limit = None if cv_threshold is None else positive(cv_threshold, "cv_threshold")
    # Match first, so that a wrong label does not cost a bootstrap.
    outlines, rows, period = outlines_of(record.layout, shapes, area, time)
    table = table_to_draw(record, 0.95, benchmark, options)[["estimate", "cv"]].reset_index(
        drop=True
    )
    return map_plot(
        outlines, table.reindex(rows), axis_label(record, benchmark), period, colors, place, limit
    )


def outlines_of(
    layout: Layout, shapes: object, area: object, time: object
) -> tuple[Any, Positions, object]:
    """The outlines; each one's row of the estimates, or -1; and the period of those rows."""
    rows, labels, period = _one_period(layout, time)
    outlines, positions = match_shapes(
        shapes, area, labels, None if layout.frame is None else layout.frame.iloc[rows]
    )
    return outlines, np.append(rows, -1)[positions], period


def exceedance_figure(
    record: FitRecord,
    place: Place,
    threshold: object = None,
    shapes: object = None,
    area: object = None,
    time: object = None,
    **mse_options: Any,
) -> "Figure":
    options = EstimateOptions.of(mse_options, "plot('exceedance')")
    place.check(1)
    line = (
        f"{threshold:g}"
        if isinstance(threshold, Real)
        else threshold
        if isinstance(threshold, str)
        else "its threshold"
    )
    event = f"{plain_text(_true_value(record), 40)} above {plain_text(line, 20)}"
    if shapes is None:
        rows, labels, period = _one_period(record.layout, time)
        return exceedance_plot(
            questions.exceedance(record, threshold, options).iloc[rows].set_axis(labels),
            event if period is None else f"{event}, {plain_text(period, 20)}",
            place,
        )
    outlines, rows, period = outlines_of(record.layout, shapes, area, time)
    chances = questions.exceedance(record, threshold, options).to_numpy()
    return exceedance_map(outlines, np.append(chances, np.nan)[rows], event, period, place)


def ranks_figure(
    record: FitRecord, place: Place, level: float = 0.95, time: object = None, **mse_options: Any
) -> "Figure":
    place.check(1)
    rows, labels, period = _one_period(record.layout, time)
    table = questions.ranks(
        record, level, EstimateOptions.of({"rng": 0, **mse_options}, "plot('ranks')")
    )
    return ranks_plot(
        table.iloc[rows].set_axis(labels),
        _true_value(record),
        level,
        period,
        place,
    )


def _one_period(layout: Layout, time: object) -> tuple[Positions, pd.Index, object]:
    """The rows of the estimates to map, their areas, and their period if there is one."""
    index, panel = layout.targets.rows.index, layout.panel
    if panel is None:
        if time is not None:
            raise InputError("time picks a period of a panel, and this model has no periods.")
        return np.arange(len(index)), index, None

    periods = panel.times[np.unique(panel.steps, return_index=True)[1]]
    period = periods[-1] if time is None else find_period(time, periods)
    rows = np.flatnonzero(panel.times == period)
    return rows, panel.areas[rows], period


def _over_time(
    record: FitRecord,
    panel: PanelLabels,
    level: float,
    benchmark: object,
    mse_options: dict[str, Any],
    kind: str,
) -> pd.DataFrame:
    options = EstimateOptions.of(mse_options, f"plot({kind!r})")
    table = table_to_draw(record, level, benchmark, options).reset_index(drop=True)
    return table.assign(step=panel.steps, time=panel.times)


def paths_figure(
    record: FitRecord,
    panel: PanelLabels,
    place: Place,
    areas: object = None,
    level: float = 0.95,
    benchmark: object = None,
    **mse_options: Any,
) -> "Figure":
    codes, known = pd.factorize(panel.areas)
    chosen = (
        np.arange(min(len(place.axes) or _DEFAULT_PATHS, len(known)))
        if areas is None
        else _chosen(areas, known)
    )
    if not 0 < len(chosen) <= _MOST_PATHS:
        raise InputError(f"plot('paths') takes 1 to {_MOST_PATHS} areas, not {len(chosen)}.")
    if len(place.axes) not in (0, len(chosen)):
        raise InputError(
            f"plot('paths') takes axes for each area: {len(chosen)}, not {len(place.axes)}."
        )
    table = _over_time(record, panel, level, benchmark, mse_options, "paths")
    panels = {known[at]: table[codes == at].reset_index(drop=True) for at in chosen}
    return paths_plot(panels, axis_label(record, benchmark), level, place)


def _chosen(areas: object, known: pd.Index) -> Positions:
    several = isinstance(areas, Iterable) and not isinstance(areas, str)
    wanted = pd.Index(areas if several else [areas]).unique()
    chosen = match_labels(wanted, known, "areas", "data")
    if (chosen < 0).any():
        raise InputError(
            f"areas names {listing(wanted[chosen < 0])}, which the data lack. Their labels "
            f"look like {listing(known, 3)}."
        )
    return chosen


def trends_figure(
    record: FitRecord,
    panel: PanelLabels,
    place: Place,
    areas: object = None,
    level: float = 0.95,
    benchmark: object = None,
    **mse_options: Any,
) -> "Figure":
    """A panel for each of a few areas. Of many, those that rose most and least stand out."""
    codes, known = pd.factorize(panel.areas)
    chosen = np.arange(len(known)) if areas is None else _chosen(areas, known)
    is_one_panel = len(place.axes) == 1 or (
        len(known) > _MOST_PATHS and (areas is None or len(chosen) <= len(COLORS))
    )
    if not is_one_panel:
        return paths_figure(record, panel, place, known[chosen], level, benchmark, **mse_options)
    table = _over_time(record, panel, level, benchmark, mse_options, "trends").assign(area=codes)
    if areas is None:
        estimates = table.sort_values("step").groupby("area")["estimate"]
        by_change = (estimates.last() - estimates.first()).dropna().sort_values().index
        chosen = pd.unique(by_change[[-1, len(by_change) // 2, 0]])
    if not 0 < len(chosen) <= len(COLORS):
        raise InputError(
            f"In one panel, plot('trends') picks out 1 to {len(COLORS)} areas, not {len(chosen)}."
        )
    picked = {known[at]: table[codes == at] for at in chosen}
    return trends_plot(table, picked, axis_label(record, benchmark), level, place)
