"""Chosen areas' estimates over time."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saereg.report.plots.figure import COLORS, GREY, add_legend, new_figure, plain_text, style_axes
from saereg.report.plots.names import short_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TICKS = 5


def paths_plot(panels: dict[object, pd.DataFrame], response: str, level: float) -> "Figure":
    """One panel per area, from frames with `step`, `time` and the columns of `estimates()`."""
    n_columns = min(len(panels), 3)
    n_rows = math.ceil(len(panels) / n_columns)
    figure = new_figure(max(3.2 * n_columns, 5.5), 2.4 * n_rows + 0.8)
    axes = figure.subplots(n_rows, n_columns, sharex=True, squeeze=False).ravel()
    entries = {}
    for ax, name, rows in zip(axes, short_names(panels, 26), panels.values(), strict=False):
        rows = rows.sort_values("step")
        band = ax.fill_between(rows.step, rows.lower, rows.upper, color=COLORS[0], alpha=0.2, lw=0)
        (entries["Estimate"],) = ax.plot(rows.step, rows.estimate, "-o", color=COLORS[0], ms=3)
        entries[f"{100 * level:g}% interval"] = band
        (entries["Direct"],) = ax.plot(rows.step, rows.direct, "x", color=GREY, ms=5)
        if not rows.sampled.all():
            hidden = rows[~rows.sampled]
            (entries["Unsampled"],) = ax.plot(
                hidden.step, hidden.estimate, "o", color=COLORS[0], mfc="white", ms=6
            )
        style_axes(ax)
        ax.set_title(name, loc="left", fontsize=10, fontweight="bold")
        ax.tick_params(labelbottom=True)
    for ax in axes[len(panels) :]:
        ax.remove()

    ticks = pd.concat(panels.values()).drop_duplicates("step").sort_values("step")
    shown = ticks.iloc[np.arange(0, len(ticks), math.ceil(len(ticks) / _MOST_TICKS))]
    axes[0].set_xticks(shown.step, [plain_text(time) for time in shown.time])
    figure.supylabel(plain_text(response), fontsize=10)
    add_legend(figure, entries)
    return figure
