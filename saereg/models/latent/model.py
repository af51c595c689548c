"""A fitted latent model, as the layers above see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from saereg._arrays import Array
from saereg.inputs.options.scales import ORIGINAL, Scale
from saereg.inputs.samples.basis import Basis
from saereg.models.common.description import Description, Likelihood, Waic
from saereg.models.common.explained import RSquared, marginal
from saereg.models.common.interfaces import NewRows, Predictor
from saereg.models.common.model_checks import BinomialChecks, Influence, ModelChecks
from saereg.models.latent import remarks
from saereg.models.latent.cells import LatentCells
from saereg.models.latent.checks import ResponseChecks
from saereg.models.latent.marginals import back_moments
from saereg.models.latent.parameters import LatentParameters
from saereg.models.latent.posterior import LatentPosterior
from saereg.models.latent.solver import LatentSolution
from saereg.models.latent.targets import LatentTargets, PooledTargets, PooledUnits
from saereg.models.latent.terms.base import TermRows
from saereg.uncertainty.intervals import SymmetricOnLink

_FEWEST_CHECKED = 10


@dataclass(frozen=True)
class NewCells(NewRows):
    """New rows with what they hold of each term, and any known part of their η."""

    cells: LatentCells
    offset: Array


class PosteriorMean(Predictor["LatentModel"]):
    """The mean of a target given the data."""

    name = "posterior"

    def mse_types(self, model: "LatentModel") -> tuple[str, ...]:
        return ("integrated",)

    def predict(self, model: "LatentModel") -> Array:
        return model.posterior.marginals.mean

    def estimate_new(self, model: "LatentModel", rows: NewRows) -> Array:
        return LatentPosterior(model.solution.averaged, model.new_targets(rows)).marginals.mean


class FixedPart(PosteriorMean):
    """The value at effects of zero."""

    name = "linear"

    def predict(self, model: "LatentModel") -> Array:
        values, finite = model.targets.without_effects(model.coefficients), model.targets.finite
        return values if finite is None else finite.known + finite.share * values

    def estimate_new(self, model: "LatentModel", rows: NewRows) -> Array:
        return model.new_targets(rows).without_effects(model.coefficients)


@dataclass(frozen=True, kw_only=True)
class LatentModel:
    """A solution, its targets, and the rows that it was fitted to.

    Attributes
    ----------
    levels, lines
        For each term, the rows at which its effects are shown, and there the working columns of
        the fixed slope that belongs to it.
    powers
        Each row's power in the likelihood.
    correction
        What a survey's design adds to the covariance of the working coefficients.
    """

    solution: LatentSolution
    targets: LatentTargets
    basis: Basis
    by_row: ResponseChecks
    levels: Sequence[TermRows]
    lines: Sequence[Array]
    powers: Array
    correction: Array | float = 0.0
    predictors: tuple[Predictor[Any], ...] = (PosteriorMean(), FixedPart())
    scale: Scale = ORIGINAL
    has_posterior: bool = True

    @property
    def interval_rule(self) -> SymmetricOnLink:
        return SymmetricOnLink(self.targets.family.link)

    @cached_property
    def posterior(self) -> LatentPosterior:
        return LatentPosterior(self.solution.averaged, self.targets)

    @cached_property
    def parameters(self) -> LatentParameters:
        return LatentParameters(self.solution)

    @property
    def coefficients(self) -> Array:
        """In the working basis."""
        return self.solution.mean[: self.solution.field.n_coefficients]

    def new_targets(self, rows: NewRows) -> PooledTargets:
        assert isinstance(rows, NewCells)
        own = sparse.csr_array((len(rows.cells), self.solution.responses.n_cells))
        units = PooledUnits.one_each(rows.cells, rows.offset)
        return PooledTargets(self.solution.field, self.targets.family, own, None, units)

    def random_part(self, rows: NewRows | None = None) -> Array:
        targets, averaged = (
            self.targets if rows is None else self.new_targets(rows),
            self.solution.averaged,
        )
        return averaged.weights @ np.array([targets.effects(node) for node in averaged.nodes])

    @cached_property
    def _level_rows(self) -> list[sparse.csr_array]:
        field = self.solution.field
        pairs = enumerate(zip(field.terms, self.levels, strict=True))
        return [field.of_term(at, term.design(rows)) for at, (term, rows) in pairs]

    @property
    def effects(self) -> list[Array]:
        return [z @ self.solution.mean[len(self.coefficients) :] for z in self._level_rows]

    def drawn_effects(self) -> list[tuple[Array, Array]]:
        """The posterior means and standard deviations of `effects`, with any fixed slope added."""
        field, averaged = self.solution.field, self.solution.averaged
        z = sparse.csr_array(sparse.vstack(self._level_rows))
        rows, squares = field.held(np.vstack(self.lines), z), 0.0
        mean = averaged.weights @ np.array([node.mean for node in averaged.nodes])
        for weight, node in zip(averaged.weights, averaged.nodes, strict=True):
            squares += weight * (
                rows.variances(node.factor(field)) + rows.times(node.mean - mean) ** 2
            )
        ends = np.cumsum([len(line) for line in self.lines])[:-1]
        means, errors = np.split(rows.times(mean), ends), np.split(np.sqrt(squares), ends)
        return list(zip(means, errors, strict=True))

    @cached_property
    def fitted(self) -> Array:
        """The posterior mean of each row, with its offset; for direct estimates, on the model's scale."""
        responses, averaged = self.solution.responses, self.solution.averaged
        link = ORIGINAL if responses.family.takes == "numbers" else responses.family.link
        total = np.zeros(len(responses.y))
        for weight, node in zip(averaged.weights, averaged.nodes, strict=True):
            spread = (
                np.sqrt(node.variances)[responses.cells],
                node.skewness.clip(-1, 1)[responses.cells],
            )
            total += weight * back_moments(link, responses.arguments(node.eta)[0], *spread).mean
        return total[self.by_row.rows]

    def describe(self) -> Description:
        solution, family = self.solution, self.solution.responses.family
        method = "Bayes" if solution.is_bayes else "REML"
        scale = (
            ""
            if family.takes != "numbers" or family.link is ORIGINAL
            else f", {family.link.name} scale"
        )
        return Description(
            title=f"{family.title} mixed model{scale}, {method}",
            coefficients=self.basis.to_user @ self.coefficients,
            variance=self.parameters.values,
            coefficient_scores=self._coefficient_scores(),
            other_scores=self.parameters.scores(),
            n_iter=solution.n_steps,
            converged=solution.converged,
            boundary_notes=tuple(self.parameters.boundary_notes()),
            penalty=None,
            facts={"Computation": remarks.computation(solution)},
            traits=remarks.traits(solution),
            variance_intervals=self.parameters.intervals(0.95),
            reports=remarks.prior_reports(solution, self.parameters),
            remarks=remarks.notes(solution, lambda: self._covariance),
            doubts=remarks.doubts(solution, self.parameters, lambda: self._covariance),
            waic=self._waic,
            drawn_effects=self.drawn_effects,
        )

    def _coefficient_scores(self) -> Array:
        """What is left of the equations of the approximation at the mode, in standard errors."""
        field, node = self.solution.field, self.solution.central
        p = field.n_coefficients
        left = node.score @ field.observed.x - field.slope_precision @ node.mean[:p]
        return left * np.sqrt(node.coefficient_covariance.diagonal())

    def _waic(self) -> Waic:
        responses = self.solution.responses
        family, y = responses.family, responses.y[self.by_row.rows]
        # A survey's powers depend a little on the model, so they would make fits incomparable.
        return Waic(
            self._pointwise_waic,
            (family.takes in ("shares", "counts"), y.tobytes(), (self.powers == 1).all()),
        )

    @cached_property
    def _pointwise_waic(self) -> Array:
        return self.by_row.pointwise_waic()

    @cached_property
    def _covariance(self) -> Array:
        averaged, p = self.solution.averaged, len(self.coefficients)
        gaps = np.array([node.mean[:p] for node in averaged.nodes])
        gaps -= averaged.weights @ gaps
        within = np.tensordot(
            averaged.weights, [n.coefficient_covariance for n in averaged.nodes], 1
        )
        return within + (averaged.weights * gaps.T) @ gaps

    def coefficient_covariance(self) -> Array:
        return self.basis.to_user @ (self._covariance + self.correction) @ self.basis.to_user.T

    def likelihood(self) -> Likelihood | None:
        if self.solution.is_bayes or (self.powers != 1).any():
            return None
        return self.parameters.likelihood(self.basis.log_determinant)

    def variance_errors(self) -> dict[str, float]:
        return self.parameters.errors()

    def r_squared(self) -> RSquared:
        """On the link's scale. Slopes count by their mean square.

        The chance in a count is a sampling error, as in `logit_area`, and does not count.
        """
        solution, field = self.solution, self.solution.field
        counts = solution.responses.by_cell(np.ones(len(solution.responses.y)))
        variances = [self.parameters.values[axis.name] for axis in solution.axes]
        by_term = [
            own[0] * field.mean_square(at)
            for at, own in enumerate(field.by_term(np.array(variances)))
        ]
        # The units' own variances are those of Nakagawa, Johnson and Schielzeth (2017).
        values, responses = self.parameters.values, solution.responses
        others = sum(by_term) + values.get("sigma2_e", 0) + np.log1p(values.get("dispersion", 0))
        if responses.family.takes == "shares" and (responses.size == 1).all():
            others += np.pi**2 / 3
        return marginal(field.observed.x @ self.coefficients, others, counts)

    def checks(self) -> ModelChecks:
        solution, node, rows = self.solution, self.solution.central, self.by_row.rows
        field, responses, family = solution.field, solution.responses, solution.responses.family
        own = family.derivatives(*responses.arguments(node.eta), node.dispersion)
        effects, shares = self._checked_effects()
        p, tests, binomial = field.n_coefficients, {}, None
        if family.takes == "counts" or (family.takes == "shares" and responses.size.max() > 1):
            tests["overdispersion"] = self.by_row.overdispersion()
        if family.takes == "shares":
            observed = (responses.y / responses.size)[rows]
            trials = self.targets.own @ responses.by_cell(responses.size)
            binomial = BinomialChecks(
                np.where(trials > 0, trials, np.nan), observed, *self.by_row.predicted()
            )
        # Independent effects are put back, or they would hide what neighbours share.
        loose = np.concatenate([term.independent_nodes for term in field.terms])
        put_back = (field.observed.z @ (node.mean[p:] * loose))[responses.cells]
        scores = field.observed.x[responses.cells[rows]].T * (self.powers * own.score[rows])
        return ModelChecks(
            residuals=self.by_row.quantile_residuals(),
            unexplained=((own.score + own.weight * put_back) / np.sqrt(own.weight))[rows],
            effects=effects,
            effect_shares=shares,
            shrinkage=1 - self._leverages,
            influence=Influence(scores, np.linalg.inv(node.coefficient_covariance)),
            binomial=binomial,
            tests=tests,
            is_leftover=True,
            direct_variances=self._direct_variances(),
        )

    def _direct_variances(self) -> Array | None:
        """By the model. A zero count's own variance is zero, which would reject any model."""
        responses, own = self.solution.responses, self.targets.own
        if responses.family.takes not in ("counts", "amounts"):
            return None
        variances = responses.family.variance(self.fitted, self.solution.central.dispersion)
        cells, exposures = responses.cells[self.by_row.rows], self._exposures()
        totals = own @ np.bincount(cells, exposures)
        return own @ np.bincount(cells, variances) / np.where(totals > 0, totals, np.nan) ** 2

    def _exposures(self) -> Array:
        return np.exp(self.solution.responses.offset)[self.by_row.rows]

    @property
    def _leverages(self) -> Array:
        """The weight of each target's own sample in its estimate."""
        node = self.solution.central
        return np.clip(self.targets.own @ (node.weight * node.variances), 0, 1)

    def _checked_effects(self) -> tuple[list[Array | None], list[Array | None]]:
        """Only independent effects that their data mostly determine should look normal."""
        field, node = self.solution.field, self.solution.central
        information = field.observed.transposed.power(2) @ node.weight
        effects: list[Array | None] = [None] * len(field.terms)
        shares = effects.copy()
        for at, (term, own) in enumerate(zip(field.terms, field.by_term(node.theta), strict=True)):
            signal = own[0] * (self._level_rows[at].power(2) @ information)
            is_telling = (signal > 0).sum() >= _FEWEST_CHECKED and np.median(signal[signal > 0]) > 1
            if term.is_independent and is_telling:
                effects[at], shares[at] = self.effects[at], signal / (1 + signal)
        return effects, shares
