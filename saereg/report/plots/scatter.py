"""Direct estimates against the model's, with the line of identity."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saereg.exceptions import InputError
from saereg.report.plots import figure as style
from saereg.report.plots.labels import labels_at, outlying, place_labels
from saereg.report.plots.place import NEW_FIGURE, Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def scatter_plot(table: pd.DataFrame, response: str, place: Place = NEW_FIGURE) -> "Figure":
    """Plot the columns `direct` and `estimate`, and name the areas furthest from the line."""
    rows = table[np.isfinite(table[["direct", "estimate"]].to_numpy()).all(axis=1)]
    if rows.empty:
        raise InputError("No area has both a direct and a model estimate, so none can be plotted.")
    x, y = rows["direct"].to_numpy(), rows["estimate"].to_numpy()
    figure, ax = place.single(5.6, 5.8)
    style.style_axes(ax)
    ax.plot(x, y, zorder=3, **style.point_style(len(rows)))
    # Through both corners, the line also gives the two axes the same range.
    ends = [min(x.min(), y.min()), max(x.max(), y.max())]
    (line,) = ax.plot(ends, ends, color=style.INK, linewidth=1, zorder=3.5)
    ax.margins(0.07)

    remarks = []
    if len(rows) < len(table):
        remarks.append(f"Left out for lack of either value: {len(table) - len(rows):,}")
    titles = "Model against direct estimates", "Direct estimate", _model_label(response)
    style.describe(ax, *titles, ". ".join(remarks))
    place.finish([ax], {"Line of identity": line})
    # Differences at the level of rounding error single out no area.
    far = max(2 * np.sqrt(np.mean((y - x) ** 2)), 1e-12 * np.abs(ends).max())
    labels = labels_at(ax, rows.index, x, y, outlying(y - x, far))
    place_labels(figure, labels, may_lay_out=place.is_own)
    return figure


def _model_label(response: str) -> str:
    if response.startswith(style.MODEL_ESTIMATE):
        return response
    return f"{style.MODEL_ESTIMATE}: {style.plain_text(response, 40)}"
