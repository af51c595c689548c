"""Where a plot goes: into a new figure, or into axes that the user has laid out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from saereg.exceptions import InputError
from saereg.report.plots import figure as style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Place:
    """The options `ax` and `title`. Without axes, a plot makes and lays out its own figure."""

    axes: tuple[Axes, ...] = ()
    title: str | None = None

    @classmethod
    def of(cls, ax: object, title: object) -> Place:
        from matplotlib.axes import Axes

        if title is not None and not isinstance(title, str):
            raise InputError(f"title must be text, not {type(title).__name__}.")
        if ax is None:
            return cls((), title)
        axes = tuple(np.ravel(np.asarray(ax, dtype=object)))
        if not axes or not all(isinstance(each, Axes) for each in axes):
            raise InputError(
                "ax must be a matplotlib Axes, or a list or array of them, as from "
                "`figure, ax = plt.subplots()`."
            )
        if len({_figure_of(each) for each in axes}) > 1 or len(set(axes)) < len(axes):
            raise InputError("ax must hold different axes of one figure.")
        return cls(axes, title)

    @property
    def is_own(self) -> bool:
        return not self.axes

    def check(self, n_panels: int) -> None:
        """Refuse axes that are neither one for each panel, nor one for the main panel."""
        if len(self.axes) not in (0, 1, n_panels):
            wanted = "one" if n_panels == 1 else f"{n_panels}, or one for its main panel"
            raise InputError(f"ax holds {len(self.axes)} axes, and this plot takes {wanted}.")

    def given(self, n_panels: int) -> tuple[Figure, list[Axes]]:
        """Return the user's figure and axes, of which there may be just one."""
        self.check(n_panels)
        return _figure_of(self.axes[0]), list(self.axes)

    def single(self, width: float, height: float) -> tuple[Figure, Axes]:
        """Return the figure and the panel of a plot that has one."""
        if self.is_own:
            figure = style.new_figure(width, height)
            return figure, figure.subplots()
        figure, (ax,) = self.given(1)
        return figure, ax

    def grid(self, n_panels: int, *, sharey: bool = False) -> tuple[Figure, list[Axes]]:
        """Return the figure and the styled panels of a plot that has several alike."""
        if self.is_own:
            return style.panel_grid(n_panels, sharey=sharey)
        figure, axes = self.given(n_panels)
        for ax in axes:
            style.style_axes(ax)
        return figure, axes

    def finish(self, axes: Sequence[Axes], legend: Mapping[str, Artist] | None = None) -> Figure:
        """Add the title and the legend. In a user's figure they stay with the first panel."""
        figure = _figure_of(axes[0])
        if self.title is not None and self.is_own and len(axes) > 1:
            figure.suptitle(self.title, fontsize=12, fontweight="bold", color=style.INK)
        elif self.title is not None:
            style.set_title(axes[0], self.title)
        if legend and self.is_own:
            style.add_legend(figure, legend)
        elif legend:
            axes[0].legend(
                list(legend.values()), list(legend), loc="best", fontsize=8, edgecolor="none"
            )
        return figure


NEW_FIGURE = Place()


def _figure_of(ax: Axes) -> Figure:
    # The second step leads from a subfigure to the whole.
    return ax.figure.figure
