"""The steps that `glmm` and `auto` share: from data to a solution, a model and a layout."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.analysis.layout import Effect, Rows
from saereg.api.glmm_design import Weighting, weigh
from saereg.api.glmm_labels import TargetColumns
from saereg.api.glmm_response import Response
from saereg.api.glmm_rows import FoundTargets
from saereg.api.glmm_sample import LatentSample
from saereg.api.glmm_terms import read_priors
from saereg.inputs.samples.margins import Periods
from saereg.models.latent.cells import Responses
from saereg.models.latent.checks import ResponseChecks
from saereg.models.latent.design_errors import design_correction
from saereg.models.latent.solver import LatentSolution, find_mode, make_axes, solve_latent
from saereg.models.latent.terms.base import TermRows
from saereg.results.layouts.latent import FixedPartReader, LatentLayout
from saereg.results.layouts.latent_direct import SampleMeans
from saereg.results.layouts.latent_rows import ReadTerm, numbers_of
from saereg.survey.design import Design
from saereg.survey.survey import Survey, sample_of
from saereg.tables.distinct import distinct_rows
from saereg.tables.table import Table

_POINTS_OF_A_CURVE = 50


class Data(NamedTuple):
    """The argument `data`: its rows, any design, and what `update` should be given again."""

    table: Table
    design: Design | None
    kept: object

    @classmethod
    def of(cls, data: Any) -> "Data":
        if isinstance(data, Survey):
            sample = sample_of(data)
            return cls(sample.table, sample.design, data)
        table = Table.of(data)
        return cls(table, None, table.frame)


@dataclass(frozen=True)
class Solved:
    """A sample, its powers, and the posterior of its model."""

    sample: LatentSample
    weighting: Weighting
    solution: LatentSolution

    @classmethod
    def of(
        cls,
        sample: LatentSample,
        prior: object,
        is_bayes: bool,
        progress: bool | None,
        fitted: Array | None = None,
        shape: float = 1.0,
    ) -> "Solved":
        """`fitted` are the means of a pilot fit by row, if there is one. `shape` is the priors'."""
        field = sample.field(is_bayes and sample.seen.family.takes != "numbers")
        priors = read_priors(
            prior,
            sample.reader.terms,
            sample.observed_cells,
            sample.cell_of_row[sample.observed],
            sample.seen,
        )
        priors = [own._replace(shape=shape) for own in priors]

        def pilot(responses: Responses) -> Array:
            if fitted is not None:
                return fitted
            node = find_mode(field, responses, make_axes(field, responses, priors, True))
            return responses.family.link.backward(responses.arguments(node.eta)[0])[
                sample.response_of_row
            ]

        weighting = weigh(sample, pilot)
        responses = sample.responses(weighting.powers.values)
        responses = replace(responses, offset=responses.offset + weighting.bias)
        axes = make_axes(field, responses, priors, is_bayes)
        return cls(sample, weighting, solve_latent(field, responses, axes, is_bayes, progress))

    def parts(
        self,
        found: FoundTargets,
        columns: TargetColumns,
        fixed: FixedPartReader,
        response: Response,
    ) -> tuple[dict[str, Any], LatentLayout]:
        """The fields of a `LatentModel`, and its layout. `response` is the one that users are shown."""
        sample, (powers, areas, _) = self.sample, self.weighting
        pairs = zip(sample.reader.terms, sample.rows.terms, strict=True)
        effects, levels = zip(
            *(_shown_levels(sample, own, rows) for own, rows in pairs), strict=True
        )
        fields = {
            "solution": self.solution,
            "targets": found.model,
            "basis": sample.reader.basis,
            "by_row": ResponseChecks(self.solution, sample.response_of_row),
            "levels": levels,
            "lines": [
                _line(sample, *pair) for pair in zip(sample.reader.terms, effects, strict=True)
            ],
            "powers": powers.values,
        }
        if areas is not None and sample.design is not None:
            rows = sample.response_of_row
            fields["correction"] = design_correction(
                self.solution, rows, powers.values, areas, sample.design
            )
        used = sample.complete.copy()
        used[used] = sample.observed
        facts = self.weighting.facts() | (
            {} if response.event is None else {"A case is": response.event}
        )
        layout = LatentLayout(
            data=sample.whole,
            used=used,
            responses=response.y / (response.size if response.family.takes == "shares" else 1),
            reader=sample.reader,
            shown=found.shown,
            means=_sample_means(response, found, sample.design),
            area_columns=columns.areas,
            time=columns.time,
            effects=list(effects),
            own_facts=facts,
            fixed=fixed,
        )
        return fields, layout


def _sample_means(seen: Response, found: FoundTargets, design: Design | None) -> SampleMeans:
    takes, exposures = seen.family.takes, seen.exposure
    values, variances = seen.y / exposures, np.full(len(seen.y), np.nan)
    if takes == "counts":
        variances = values / exposures
    elif takes == "shares":
        variances = np.where(exposures > 1, values * (1 - values) / exposures, np.nan)
    if seen.given is not None:
        values, variances = seen.given
    if takes == "numbers" and found.shown.census is None:
        values = values - seen.offset
    if takes == "shares" and found.shown.census is None and seen.offset.any():
        # A share with its offset is another quantity than the estimate, which is without.
        values, variances = np.nan * values, np.nan * variances
    # One row of a survey is no sample of anything.
    design = design if found.shown.rows is None else None
    n_targets = found.model.own.shape[0]
    return SampleMeans(
        found.shown.of_responses,
        n_targets,
        values,
        exposures,
        variances,
        takes == "shares",
        design,
        seen.given is not None,
    )


def _shown_levels(sample: LatentSample, own: ReadTerm, rows: TermRows) -> tuple[Effect, TermRows]:
    """The levels that the data have, or evenly spaced points of a curve."""
    name = own.written.name
    if not own.margins:
        x = numbers_of(str(own.numbers), sample.data.table)
        points = np.linspace(x.min(), x.max(), _POINTS_OF_A_CURVE)
        shown = Rows(pd.Index(points, name=own.numbers), np.arange(len(points)))
        return Effect(name, name, shown, shown, points), TermRows(
            (), own.term.values_of(points[:, None])
        )
    ranks, first = distinct_rows(rows.codes, len(rows.values))
    codes = tuple(codes[first] for codes in rows.codes)
    labels = [margin.labels_at(at) for margin, at in zip(own.margins, codes, strict=True)]
    arrays = [each.get_level_values(at) for each in labels for at in range(each.nlevels)]
    index = labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(arrays)
    seen = np.flatnonzero(np.bincount(ranks, sample.observed))
    along = codes[-1] if isinstance(own.margins[-1], Periods) else None
    effect = Effect(name, name, Rows(index, np.arange(len(first))), Rows(index[seen], seen), along)
    return effect, TermRows(codes, np.empty((len(first), 0)))


def _line(sample: LatentSample, own: ReadTerm, effect: Effect) -> Array:
    """A curve without its fixed slope would show a steady rise as no effect at all."""
    names, margin = sample.reader.names, next(iter(own.margins), None)
    x = np.zeros((len(effect.shown.index), len(names)))
    name = margin.columns[0] if isinstance(margin, Periods) else own.numbers
    if own.term.has_fixed_slope and name in names and effect.along is not None:
        is_numbered = isinstance(margin, Periods) and margin.calendar.unit == ""
        step = margin.calendar.step if isinstance(margin, Periods) and is_numbered else 1
        x[:, names.index(name)] = step * (effect.along - effect.along.mean())
    return x @ sample.reader.basis.to_user
