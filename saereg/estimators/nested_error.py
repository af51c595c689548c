"""The nested error model of Battese, Harter and Fuller, with random slopes if asked."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import Parameter
from saereg.covariance.units import ReducedCovariance, ReducedStructure
from saereg.estimators.base import Mse, MseRequest, positive_or_fallback
from saereg.estimators.chosen_penalty import ChosenPenalty
from saereg.estimators.classical import Classical
from saereg.estimators.unit import UnitEstimator
from saereg.solvers import likelihood
from saereg.solvers.records import LinearProblem
from saereg.solvers.reduction import Reduction
from saereg.uncertainty.unit_analytic import known_parameter_mse, prasad_rao_mse
from saereg.uncertainty.unit_pseudo import weight_rows

# An eigenvalue of G under this share of the noise in an area's mean counts as zero.
_SINGULAR = 1e-7


@dataclass(frozen=True)
class NestedError(Classical, UnitEstimator):
    """The unit-level EBLUP. `problem` is the reduced sample, so refits never touch the units."""

    reduction: Reduction
    method: str
    penalty: ChosenPenalty | None = field(default=None, kw_only=True)

    @property
    def title(self) -> str:
        slopes = " with random slopes" if len(self.units.zt) > 1 else ""
        return f"{'Multilevel' if self._is_multilevel else 'Unit-level'} model{slopes}, {self.fitted_by}"

    @property
    def _is_multilevel(self) -> bool:
        return self.penalty is not None and self.penalty.levels[0].name != ""

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("boot", "jackknife") if self._is_multilevel else super().mse_types

    @property
    def structure(self) -> ReducedStructure:
        assert isinstance(self.problem.structure, ReducedStructure)
        return self.problem.structure

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.structure.parameters

    @cached_property
    def covariance(self) -> ReducedCovariance:
        return self.structure.at(self.solution.theta)

    @cached_property
    def _effect_covariance(self) -> Array:
        return self.structure.effect_covariance(self.solution.theta)

    @property
    def cov_re(self) -> Array:
        back = self.random_basis.to_user
        return back @ self._effect_covariance @ back.T

    @property
    def variance(self) -> dict[str, float]:
        return {
            "sigma2_u": max(float(self.cov_re[0, 0]), 0.0),
            "sigma2_e": float(self.solution.theta[-1]),
        }

    def boundary_notes(self) -> list[str]:
        sizes = np.linalg.eigvalsh(self._effect_covariance)
        noise = self.solution.theta[-1] / self.units.counts.mean()
        notes = super().boundary_notes()
        if len(sizes) > 1 and sizes[0] <= _SINGULAR * noise:
            notes.append(
                "cov_re is singular: a random effect has no variance, or two are perfectly "
                "correlated. The estimates hold, but fewer random slopes would fit as well."
            )
        return notes

    def _best_effects(self, rows: Array) -> Array:
        """G R_i' V_i⁻¹ applied to reduced rows, as (..., m, q)."""
        solved = self.structure.between(self.covariance.solve(rows))
        return np.einsum("mab,...ma->...mb", self.structure.roots, solved) @ self._effect_covariance

    @cached_property
    def working_effects(self) -> Array:
        return self._best_effects(self.problem.y - self.solution.beta @ self.problem.xt)

    def _means_of(self, rows: Array) -> Array:
        totals = np.einsum("ma,ma->m", self.structure.roots[:, :, 0], self.structure.between(rows))
        return totals / self.units.counts

    @property
    def sample_means(self) -> Array:
        return self._means_of(self.problem.y)

    def _through_effects(self, left: Array) -> Array:
        """left_j' Var(u | y) z_j / sigma2_e for each unit j; `left` is (q, n)."""
        reach = self.structure.roots @ self._effect_covariance
        known = reach.transpose(0, 2, 1) @ self.covariance.inverse_blocks @ reach
        posterior = (self._effect_covariance - known) / self.solution.theta[-1]
        return np.einsum("an,nab,bn->n", left, posterior[self.units.codes], self.units.zt)

    @property
    def standardised_residuals(self) -> Array:
        kept = 1 - self._through_effects(self.units.zt)
        return (self.units.y - self.fitted) / np.sqrt(self.solution.theta[-1] * kept)

    @property
    def n_sampled_areas(self) -> int:
        return len(self.units.counts)

    @property
    def known_parameter_mse(self) -> Array:
        g1 = known_parameter_mse(self.covariance, self._effect_covariance, self.rest)[0]
        return g1 + self.rest.error_share * self.solution.theta[-1]

    @property
    def total_variance_and_shrinkage(self) -> tuple[Array, Array]:
        rest = self.rest
        between = np.einsum("ma,ma->m", rest.z @ self._effect_covariance, rest.z)
        within = (1 - rest.share) ** 2 * rest.take(self.solution.theta[-1] / self.units.counts)
        total = between + within
        return total, np.where(rest.sampled < 0, 1.0, within / np.where(total > 0, total, 1))

    def _problem_without(self, area: int) -> LinearProblem:
        return self.reduction.problem(np.arange(self.n_sampled_areas) == area)

    def _analytic_mse(self, request: MseRequest) -> Mse:
        restricted = likelihood.is_restricted(self.method)
        full, fallback = prasad_rao_mse(
            self.problem.xt, self.covariance, self._effect_covariance, self.rest, restricted
        )
        return positive_or_fallback(full, fallback, "its bias correction")

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        structure = self.structure
        sizes, directions = np.linalg.eigh(self._effect_covariance)
        root = directions * np.sqrt(np.maximum(sizes, 0))
        effects = rng.standard_normal(structure.roots.shape[:2]) @ root.T
        errors = rng.standard_normal(len(self.problem.y))
        errors[: structure.n_between] *= structure.roots.any(axis=2).ravel()
        # The last row stands for all the residual variation within areas.
        errors[-1] = np.sqrt(2 * rng.gamma(max(self.reduction.within_freedom, 0) / 2))
        response = self.solution.beta @ self.problem.xt + np.sqrt(self.solution.theta[-1]) * errors
        response[: structure.n_between] += np.einsum("mab,mb->ma", structure.roots, effects).ravel()
        return response, self._true_means(rng, self._means_of(response), effects, root)

    def _solved_x(self) -> Array:
        """V⁻¹X over the units, (p, n)."""
        explained = self._best_effects(self.problem.xt)[:, self.units.codes]
        return (
            self.units.xt - np.einsum("pnq,qn->pn", explained, self.units.zt)
        ) / self.solution.theta[-1]

    @property
    def shrinkage(self) -> Array:
        return self.total_variance_and_shrinkage[1]

    def _score_parts(self) -> tuple[Array, Array, Array | None]:
        scores = self.units.xt * (self.units.y - self.fitted) / self.solution.theta[-1]
        return scores, self.covariance.solve(self.problem.xt) @ self.problem.xt.T, None

    def weights(self, predictor: str, targets: Array) -> Array | None:
        if self.penalty is not None:
            return None
        units, rest, solved_x = self.units, self.rest, self._solved_x()
        coefficient_map = np.linalg.solve(solved_x @ units.xt.T, solved_x)
        if predictor == "linear":
            return self._population_means(rest.x, units.xt)[targets] @ coefficient_map
        z_by_area = np.zeros_like(self.working_effects)
        z_by_area[rest.sampled[rest.sampled >= 0]] = rest.z[rest.sampled >= 0]
        local = self._through_effects(z_by_area[units.codes].T)
        return weight_rows(units, rest, coefficient_map, local)[targets]
