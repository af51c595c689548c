"""Sorted estimates with their intervals, beside the direct estimates."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saereg.report.plots import figure as style
from saereg.report.plots.place import NEW_FIGURE, Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_INTERVALS = 10_000  # more take long to draw and merge into the same band


def estimates_plot(
    table: pd.DataFrame,
    response: str,
    level: float | None,
    of_subareas: bool = False,
    place: Place = NEW_FIGURE,
    rows_are: str | None = None,
) -> Figure:
    """Plot a table with the columns of `estimates()`, leaving out rows without an estimate."""
    from matplotlib.lines import Line2D

    rows = table[table["estimate"].notna().to_numpy()].sort_values("estimate", kind="stable")
    n = len(rows)
    # In a crowd, whichever group is drawn last would hide the other.
    are_apart = n > style.MOST_NAMED and rows["sampled"].nunique() > 1
    if are_apart:
        rows = rows.sort_values("sampled", ascending=False, kind="stable")
    ranks = np.arange(1.0, n + 1)
    sampled = rows["sampled"].to_numpy(dtype=bool)
    _, ax = place.single(float(np.clip(4 + 0.25 * n, 7, 10)), 4.9)
    style.style_axes(ax)
    ax.grid(False, axis="x")

    every = max(math.ceil(n / _MOST_INTERVALS), 1)
    drawn = np.arange(n) % every == 0
    entries: dict[str, Line2D] = {}
    groups = (
        ("Estimate", sampled, style.COLORS[0], "o"),
        ("Estimate, unsampled", ~sampled, style.COLORS[1], "D"),
    )
    for name, chosen, color, marker in groups:
        if not chosen.any():
            continue
        shown = chosen & drawn
        ax.vlines(
            ranks[shown],
            rows["lower"].to_numpy()[shown],
            rows["upper"].to_numpy()[shown],
            color=color,
            linewidth=float(np.clip(300 / n, 0.4, 2)),
            alpha=0.45 if n <= 500 else 0.2,
            rasterized=n > 5_000,
        )
        look = style.point_style(n, color, marker)
        ax.plot(ranks[chosen], rows["estimate"].to_numpy()[chosen], zorder=4, label=name, **look)
        entries[name] = Line2D([], [], **style.point_style(1, color, marker))
    interval = "Interval" if level is None else f"{100 * level:g}% interval"
    entries[interval] = Line2D([], [], color=style.COLORS[0], alpha=0.45, lw=2)

    if "direct" in rows:
        # Beside the interval where there is room, so that equal values do not hide each other.
        look = style.point_style(n, style.GREY, "X")
        offset = 0.25 if n <= style.MOST_NAMED else 0.0
        ax.plot(ranks + offset, rows["direct"].to_numpy(), zorder=3, label="Direct", **look)
        entries["Direct"] = Line2D([], [], **style.point_style(1, style.GREY, "X"))

    remarks = [f"One interval in {every:,} is drawn"] if every > 1 else []
    if n < len(table):
        remarks.append(f"Left out for lack of an estimate: {len(table) - n:,}")
    what = rows_are or ("Areas and periods" if table.index.nlevels > 1 else "Areas")
    xlabel = f"{'Sub-areas' if of_subareas else what}, sorted by estimate"
    if are_apart:
        xlabel += f"\n({sampled.sum():,} sampled, then {(~sampled).sum():,} unsampled)"
    style.describe(ax, "Estimates by area", xlabel, style.plain_text(response), ". ".join(remarks))
    style.area_axis(ax, rows.index, may_resize=place.is_own)
    return place.finish([ax], entries)
