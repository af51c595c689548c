"""A census beside the sample of a latent model, read in chunks and checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from saereg._arrays import Array
from saereg.api.glmm_design import is_within
from saereg.api.glmm_labels import TargetColumns
from saereg.api.glmm_sample import LatentSample
from saereg.api.glmm_terms import groups_of
from saereg.exceptions import DataWarning, InputError, listing, nearest, warn
from saereg.formula.expression import parse_terms
from saereg.formula.model_formula import ModelFormula
from saereg.formula.terms import Terms
from saereg.formula.tokens import quote
from saereg.formula.variables import Variables, complete_rows
from saereg.inputs.populations.census import Census, CensusChunk, census_chunks
from saereg.inputs.populations.comparison import CovariateComparison, SampleColumns
from saereg.inputs.populations.population import census_population
from saereg.inputs.samples.margins import MapAreas, Periods
from saereg.inputs.samples.nonlinear_response import warn_of_nonlinear_response
from saereg.inputs.samples.repeats import warn_of_repeats
from saereg.inputs.samples.units import UnitDesign
from saereg.results.layouts.latent_rows import RowReader, columns_in
from saereg.tables.distinct import LabelColumns


@dataclass(frozen=True)
class CensusInput:
    """A census beside the sample. `fixed` and `x` are the sample's covariates, which it must have."""

    census: Census
    sample: LatentSample
    columns: TargetColumns
    fixed: Terms
    x: Array

    def __post_init__(self) -> None:
        if not self.columns.all:
            raise InputError(
                "The formula has several grouping factors, so say which columns of census name the "
                f"areas. Pass area= one or more of {listing(self.sample.reader.label_columns, 12)}."
            )
        for name in [
            *self.columns.all,
            *self.reader.label_columns,
            *columns_in(self.sample.formula.offsets),
        ]:
            if name not in self._names:
                raise InputError(
                    f"census has no column {name!r}. {nearest(name, self.census.columns)}"
                )
        warn_of_nonlinear_response(self.sample.formula.response_text)
        if self.sample.seen.family.takes in ("numbers", "amounts"):
            warn_of_repeats(
                self.sample.seen.y,
                self.design.codes,
                self.sample.design,
                self.sample.formula.response_text,
            )
        self._warn_of_areas_without_effects()
        for at in self.reader.unknown:
            own = self.reader.terms[at]
            # A sample's clusters are many, and a census's factor that was misspelt has few levels.
            if own.margins[0].extent.size < 20:
                warn(
                    f"census lacks the column of {own.written}, so its units are taken to be "
                    "spread over new levels of it. If it has that column, name it "
                    f"{listing(own.label_columns)}.",
                    DataWarning,
                )

    def _warn_of_areas_without_effects(self) -> None:
        """Some term must tell the areas apart, by being theirs or that of their parts."""
        sample, names = self.sample, self.columns.areas[:1]
        if (
            not names
            or names[0] not in sample.data.table
            or names[0] in self.fixed.expression.columns.values()
        ):
            return
        areas = sample.data.column(names[0])[0] + 1
        pairs = zip(self.reader.terms, sample.rows.terms, strict=True)
        if not any(own.margins and is_within(groups_of(rows), areas) for own, rows in pairs):
            warn(
                f"No random term tells the areas of {names[0]!r} apart, so they differ only "
                "through their covariates, and their intervals are too short. Add (1 | "
                f"{quote(names[0])}).",
                DataWarning,
            )

    @cached_property
    def _names(self) -> set[str]:
        source = self.census.source
        return {
            *self.census.columns,
            *(source.index.names if isinstance(source, pd.DataFrame) else ()),
        }

    @cached_property
    def reader(self) -> RowReader:
        return self.sample.reader.for_table(self._names)

    @cached_property
    def design(self) -> UnitDesign:
        """The sample as the unit-level checks take it, by the main factor in both tables."""
        sample, data = self.sample, self.sample.data
        shared = [
            name for name in [*self.columns.all, *self.reader.label_columns] if name in data.table
        ]
        if not shared:
            raise InputError(
                f"data has no column {self.columns.all[0]!r}, so it shares no factor with census."
            )
        margins = [m for own in self.reader.terms for m in own.margins if m.columns[0] in shared]
        ranks = {
            m.columns[0]: (isinstance(m, MapAreas), not isinstance(m, Periods), m.extent.size)
            for m in margins
            if len(m.columns) == 1
        }
        name = max(ranks, key=ranks.__getitem__) if ranks else shared[0]
        complete_rows(data.table, data.missing([name]), "raise", "")
        ones = Variables.read(parse_terms("1"), data.table)
        random, z = Terms.learn(ones)
        parsed, seen = sample.formula, sample.seen
        codes, areas = data.column(name)
        return UnitDesign(
            table=sample.whole.table,
            formula=ModelFormula(
                parsed.response_text, parsed.response, parsed.fixed, ones.expression, name
            ),
            used=sample.complete,
            terms=self.fixed,
            random_terms=random,
            variables=(ones, ones),
            y=seen.y,
            x=self.x,
            z=z,
            codes=codes,
            areas=areas,
            area_data=None,
            trials=seen.size if seen.family.takes == "shares" else None,
        )

    def chunks(self, more: Sequence[str] = ()) -> Iterator[tuple[CensusChunk, LabelColumns]]:
        texts = [
            *self.reader.number_texts,
            *self.sample.formula.offsets,
        ]
        extra = [*self.columns.all, *self.reader.label_columns, *columns_in(texts), *more]
        for chunk in census_chunks(self.census, self.design, extra):
            labels = LabelColumns(chunk.table)
            complete_rows(
                chunk.table,
                self.reader.missing(labels) | labels.missing(self.columns.all),
                "raise",
                "",
            )
            yield chunk, labels

    def checked(self, look: Callable[[CensusChunk, LabelColumns], None]) -> CovariateComparison:
        """Show each chunk to `look`, and make the checks of the census on the way."""

        def passing() -> Iterator[CensusChunk]:
            for chunk, labels in self.chunks():
                look(chunk, labels)
                yield chunk

        design, survey = self.design, self.sample.design
        population = census_population(design, self.census, passing())
        drawn = () if survey is None else (survey.weights, survey.clusters)
        columns = SampleColumns(self.fixed.names, self.x, design.codes, design.trials, *drawn)
        comparison = CovariateComparison(columns, population, "census")
        comparison.warn()
        return comparison
