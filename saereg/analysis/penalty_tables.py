"""The part of a fit that is about its penalty."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg._parallel import one_thread
from saereg.estimators.base import Estimator
from saereg.estimators.chosen_penalty import ChosenPenalty
from saereg.report.plots.tuning import path_plot, surface_plot, tuning_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PenaltyView:
    """Members that only penalised fits have. For `multilevel` they are given by level."""

    _estimator: Estimator
    _names: tuple[str, ...]

    @property
    def _penalty(self) -> ChosenPenalty:
        if self._estimator.penalty is None:
            raise AttributeError("This fit has no penalty.")
        return self._estimator.penalty

    @property
    def _level_names(self) -> list[str]:
        return [level.name for level in self._penalty.levels]

    @property
    def lam(self) -> float | pd.Series:
        """The strength of the penalty."""
        if self._level_names == [""]:
            return self._penalty.strengths[0]
        return pd.Series(self._penalty.strengths, index=self._level_names, name="lam")

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that are not zero, without the intercept."""
        _ = self._penalty  # An unpenalised fit has no such member.
        kept = self._estimator.solution.beta != 0
        intercept = self._estimator.basis.intercept
        return [name for at, name in enumerate(self._names) if kept[at] and at != intercept]

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients at each strength on the grid, with any other level's held as chosen."""
        with one_thread:
            paths = self._penalty.paths
        back = self._estimator.basis.to_user
        frames = [
            pd.DataFrame(betas @ back.T, pd.Index(lams, name="lam"), list(self._names))
            for lams, betas in paths
        ]
        if self._level_names == [""]:
            return frames[0]
        return pd.concat(frames, keys=self._level_names, names=["level"])

    @cached_property
    def _relevance(self) -> Array:
        with one_thread:
            return self._penalty.relevance(self._estimator.solution)

    @property
    def relevance(self) -> pd.Series:
        """For each selected term, about how many times larger `lam` must be to drop it.

        It is NaN for terms that never drop out: the unpenalised ones, and all under ridge.
        """
        return pd.Series(self._relevance, list(self._names), name="relevance")[self.selected]

    @property
    def radii(self) -> pd.Series | pd.DataFrame:
        """The radii `l1` and `l2` of the set of covariate errors that the fit is robust to."""
        radii = self._penalty.radii(self._estimator.solution.beta, self._estimator.residual_norm)
        frame = pd.DataFrame(radii, self._level_names, ["l1", "l2"])
        return frame.iloc[0].rename("radii") if self._level_names == [""] else frame

    @property
    def tuning(self) -> pd.Series:
        """The tuning criterion at each strength tried; NaN where the fit collapsed."""
        tuning = self._penalty.tuning
        if tuning is None:
            raise AttributeError("This fit was given its lam, so nothing was tuned.")
        names = [name or "lam" for name in self._level_names]
        table = pd.DataFrame(tuning.strengths, columns=names).assign(
            **{tuning.criterion: tuning.values}
        )
        varied = [name for name, tuned in zip(names, tuning.tuned, strict=True) if tuned]
        return table.set_index(varied)[tuning.criterion].sort_index(ascending=False)

    def _penalty_plots(self) -> dict[str, Callable[..., "Figure"]]:
        if self._estimator.penalty is None:
            return {}
        tuning = self._penalty.tuning
        plots: dict[str, Callable[..., Figure]] = {"path": self._plot_path}
        if tuning is not None:
            plots["tuning"] = self._plot_tuning
        if tuning is not None and sum(tuning.tuned) > 1:
            plots["surface"] = self._plot_tuning
        return plots

    def _plot_path(self) -> "Figure":
        penalty, panels = self._penalty, {}
        with one_thread:
            paths = penalty.paths
        for level, lam, (lams, betas) in zip(penalty.levels, penalty.strengths, paths, strict=True):
            path = pd.DataFrame(betas * level.scales, lams, list(self._names)).loc[
                :, level.weights > 0
            ]
            panels[f"Coefficient path{level.name and ', ' + level.name + ' level'}"] = (path, lam)
        return path_plot(panels, "Coefficient, as penalised")

    def _plot_tuning(self) -> "Figure":
        penalty = self._penalty
        assert penalty.tuning is not None
        tuned = np.flatnonzero(penalty.tuning.tuned)
        title = f"Tuning by {penalty.how_chosen(tuned[0])}"
        if len(tuned) > 1:
            return surface_plot(self.tuning, penalty.strengths, title)
        return tuning_plot(self.tuning, penalty.strengths[tuned[0]], title)
