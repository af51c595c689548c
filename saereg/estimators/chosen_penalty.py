"""A penalty at its chosen strength, and what can be said about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saereg._arrays import Array
from saereg.solvers.penalty.elastic_net import PenaltyRates
from saereg.solvers.penalty.path import Level, PathSolver, Strengths, Tunable, rates_at
from saereg.solvers.penalty.tuning import ROUGH, StrengthGrid, Tuning, level_grid
from saereg.solvers.records import Control, Solution

_CRITERIA = {
    "cv": "{}-fold cross-validation over areas",
    "bic": "BIC",
    "insample": "the smoothed in-sample error",
}
_RELEVANCE_STEPS = 40
_FOR_DISPLAY = Control(1e-6, 100)


@dataclass(frozen=True)
class ChosenPenalty:
    """The levels, their strengths, and the model and tuning that led to them."""

    model: Tunable
    levels: tuple[Level, ...]
    strengths: Strengths
    grids: tuple[StrengthGrid, ...]
    tuning: Tuning | None

    @cached_property
    def rates(self) -> PenaltyRates:
        return rates_at(self.levels, self.strengths)

    @property
    def name(self) -> str:
        kinds = [{0: "ridge", 1: "lasso"}.get(level.alpha, "elastic net") for level in self.levels]  # type: ignore[call-overload]
        return " and ".join(dict.fromkeys(kinds))

    def how_chosen(self, at: int) -> str:
        if self.tuning is None or not self.tuning.tuned[at]:
            return "given"
        return _CRITERIA[self.tuning.criterion].format(self.tuning.n_folds)

    def notes(self) -> list[str]:
        meaning = {
            "upper": "these covariates may be of no use",
            "lower": "a weaker penalty, or none, may do better",
        }
        ends = () if self.tuning is None else self.tuning.ends
        return [
            f"The tuned lam{level.name and ' of the ' + level.name + ' level'} ({lam:.4g}) is at "
            f"the {end} end of its grid: {meaning[end]}."
            for level, lam, end in zip(self.levels, self.strengths, ends, strict=False)
            if end
        ]

    def degrees_of_freedom(self, solution: Solution) -> float:
        return self.rates.degrees_of_freedom(self.model.slope_and_gram(solution)[1], solution.beta)

    def _with(self, at: int, strength: float) -> Strengths:
        return (*self.strengths[:at], float(strength), *self.strengths[at + 1 :])

    @cached_property
    def paths(self) -> list[tuple[Array, Array]]:
        """For each level, strengths and their working coefficients, the other level held as chosen."""
        paths = []
        for at, grid in enumerate(self.grids):
            solver = PathSolver(self.model, self.levels, _FOR_DISPLAY)
            strengths = level_grid(
                PathSolver(self.model, self.levels, ROUGH),
                at,
                self.strengths,
                grid if not isinstance(grid, int) or len(self.grids) == 1 else None,
            )
            found = [(lam, solver.at(self._with(at, lam))) for lam in strengths]
            kept = [(lam, solution.beta) for lam, solution in found if solution is not None]
            betas = np.reshape([beta for _, beta in kept], (len(kept), len(self.rates.l1)))
            paths.append((np.array([lam for lam, _ in kept]), betas))
        return paths

    def relevance(self, solution: Solution) -> Array:
        """By what factor λ can rise before each coefficient is zero; NaN where it never is."""
        factors = np.full(len(solution.beta), np.nan)
        for at, (level, chosen) in enumerate(zip(self.levels, self.strengths, strict=True)):
            waiting = (level.weights > 0) & (solution.beta != 0)
            if level.alpha == 0 or chosen == 0 or not waiting.any():
                continue
            solver = PathSolver(self.model, self.levels, _FOR_DISPLAY)
            top = max(solver.strongest(at, self.strengths), 1.001 * chosen)
            strengths = np.geomspace(top, chosen, _RELEVANCE_STEPS)
            solutions = [solver.at(self._with(at, lam)) for lam in strengths[:-1]]
            for upper, lower, found in zip(
                strengths[-2::-1], strengths[::-1], solutions[::-1], strict=False
            ):
                if found is not None:
                    factors[waiting & (found.beta == 0)] = np.sqrt(upper * lower) / chosen
                    waiting &= found.beta != 0
        return factors

    def radii(self, beta: Array, residual_norm: float) -> Array:
        """The radii φ₁ and φ₂ of the uncertainty set, one row per level."""
        radii = [
            (
                lam * level.alpha,
                2 * lam * (1 - level.alpha) * np.sqrt(level.weights @ (level.scales * beta) ** 2),
            )
            for level, lam in zip(self.levels, self.strengths, strict=True)
        ]
        return np.array(radii) / residual_norm

    def error_bound(self, beta: Array, residual_norm: float) -> float:
        """b = φ₁‖β‖₁ + φ₂‖β‖₂, summed over the levels."""
        return float(self.rates.l1 @ np.abs(beta) + 2 * self.rates.l2 @ beta**2) / residual_norm
