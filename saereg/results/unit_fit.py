"""The result of a model with one row of data per unit."""

from functools import cached_property

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.analysis.call import Call
from saereg.analysis.statistics import cooks_distance
from saereg.estimators.base import Estimator
from saereg.exceptions import InputError, counted
from saereg.formula.variables import complete_rows
from saereg.inputs.population import Population
from saereg.inputs.units import UnitDesign
from saereg.results.fit import Fit, warn_of_unknown_areas, warn_of_unmatched_areas
from saereg.results.layout import Rows, Targets
from saereg.tables.labels import match_repeated
from saereg.tables.table import Table


class UnitFit(Fit):
    """A fitted unit-level model; see `Fit`.

    `order` lists the design's units as the estimator holds them, if it sorted them.
    """

    def __init__(
        self,
        call: Call,
        estimator: Estimator,
        design: UnitDesign,
        population: Population | None,
        order: Positions | None = None,
    ) -> None:
        super().__init__(call, estimator, design.terms.names, len(design.y))
        self._design = design
        self._population = population
        self._order = order
        self._has_targets = population is not None

    @cached_property
    def _targets(self) -> Targets:
        design, population = self._design, self._population
        if population is None:
            given = (
                "census=" if "pop_means" not in self._call.arguments else "pop_means= or census="
            )
            raise InputError(
                f"Area estimates need the population's covariates, and this fit has none. Pass "
                f"{given} to the model or to update(). predict(newdata=...) works without."
            )
        counts = design.n_units
        means = np.bincount(design.codes, design.y) / counts
        squares: Array
        if design.trials is None:
            squares = np.bincount(design.codes, (design.y - means[design.codes]) ** 2)
        else:
            squares = counts * means * (1 - means)
        sample = Rows(population.labels, population.sampled)
        variance = sample.take(squares / counts / np.where(counts > 1, counts - 1, np.nan))
        variance *= 1 - sample.take(counts) / population.sizes
        rows = Rows(population.labels, np.arange(len(population.labels)))
        return Targets(rows, sample.take(means), variance, population.sampled >= 0)

    @cached_property
    def _observations(self) -> tuple[Rows, Array]:
        design = self._design
        positions, response = np.full(len(design.used), -1), np.full(len(design.used), np.nan)
        positions[design.used] = (
            np.arange(self.nobs) if self._order is None else np.argsort(self._order)
        )
        response[design.used] = design.y if design.trials is None else design.y / design.trials
        return Rows(design.table.frame.index, positions), response

    @property
    def _effect_names(self) -> list[str]:
        return list(self._design.random_terms.names)

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance matrix of an area's random effects."""
        return pd.DataFrame(self._estimator.cov_re, self._effect_names, self._effect_names)

    @property
    def random_effects(self) -> pd.Series | pd.DataFrame:
        areas, population = self._design.areas, self._population
        effects = pd.DataFrame(
            np.array(self._estimator.effects).T, areas.copy(), self._effect_names
        )
        if population is not None:
            rows = Rows(population.labels, population.sampled)
            known = {
                name: np.nan_to_num(rows.take(column.to_numpy()))
                for name, column in effects.items()
            }
            effects = pd.DataFrame(known, population.labels.copy())
        return effects if effects.shape[1] > 1 else effects.iloc[:, 0].rename("re")

    def _named_effects(self, effects: list[Array]) -> dict[str, pd.Series]:
        slopes = [f"Slopes of {name}" for name in self._effect_names[1:]]
        titles = ["Random intercepts" if slopes else "Random effects", *slopes]
        pairs = zip(titles, effects, strict=True)
        return {title: pd.Series(values, self._design.areas) for title, values in pairs}

    def _effect_shares(self) -> Array | float:
        return self._estimator.effect_shares

    @property
    def _source_index(self) -> pd.Index:
        pop_means = self._call.arguments.get("pop_means")
        return (self._targets.rows if pop_means is None else pop_means).index

    def _area_column(self, name: str, argument: str) -> pd.Series:
        assert self._population is not None
        labels, arguments = self._population.labels, self._call.arguments
        for source in ("pop_means", "area_data", "census"):
            frame = arguments.get(source)
            if isinstance(frame, pd.DataFrame) and name in (table := Table.of(frame, source)):
                groups = table.column(name).groupby(
                    table.labels(self._design.area, "the formula").array, sort=False
                )
                if (groups.nunique() > 1).any():
                    raise InputError(
                        f"Column {name!r} of {source} ({argument}) varies within areas."
                    )
                values = groups.first()
                return values.iloc[match_repeated(labels, values.index, "the estimates", source)]
        if name == "N" and np.isfinite(self._population.sizes).all():
            return pd.Series(self._population.sizes)
        raise InputError(
            f"{argument}={name!r} is not a column of the population's frame. Pass a Series by area, "
            "or 'N' for the population sizes."
        )

    def _area_residuals(self) -> tuple[pd.Series, pd.Index]:
        return pd.Series(self._estimator.effects[0], self._design.areas), self._targets.rows.index

    def _influence(self) -> pd.Series:
        scores, gram, _ = self._estimator.score_contributions()
        codes = self._design.codes if self._order is None else self._design.codes[self._order]
        totals = np.reshape(
            [np.bincount(codes, row) for row in scores], (-1, len(self._design.areas))
        )
        return pd.Series(cooks_distance(totals, gram), self._design.areas)

    def _data_facts(self) -> dict[str, str]:
        design, population = self._design, self._population
        counts = design.n_units
        units = f"{counts.sum():,.0f} sampled, {counts.min():,.0f} to {counts.max():,.0f} per area"
        if left_out := (~design.used).sum():
            units += f"; {left_out:,} left out for missing values"
        areas = f"{len(design.areas):,} sampled"
        if population is None:
            return {"Units": units, "Areas": areas, "Population": "not given"}
        if unsampled := (population.sampled < 0).sum():
            areas += f", {unsampled:,} unsampled"
        size = population.sizes.sum()
        known = counted(round(size), "unit") if np.isfinite(size) else "means without sizes"
        return {"Units": units, "Areas": areas, "Population": known}

    def _predict_new(
        self, table: Table, predictors: tuple[str, ...], c: float | None
    ) -> tuple[pd.Index, dict[str, Array]]:
        design = self._design
        if "reblupbc" in predictors:
            raise InputError("'reblupbc' corrects the mean of an area. For new units use 'reblup'.")
        table = design.attach(table)
        fixed, random = design.terms.read(table), design.random_terms.read(table)
        gaps = fixed.missing() | random.missing()
        complete = complete_rows(table, gaps, "drop", "They get no prediction.")
        areas = np.full(len(table), -1)
        if design.area in table:
            labels = table.labels(design.area, "the area")
            areas = match_repeated(labels, design.areas, "newdata", "data")
            if (areas < 0).all():
                warn_of_unmatched_areas(predictors, labels, design.areas)
        else:
            warn_of_unknown_areas(predictors)
        x = design.terms.matrix(fixed.subset(complete))
        z = design.random_terms.matrix(random.subset(complete))
        found = self._estimator.predict_rows(predictors, x, z, areas[complete])
        rows = Rows(table.frame.index, np.where(complete, np.cumsum(complete) - 1, -1))
        columns = {"re": rows.take(found["re"]), "direct": np.full(len(table), np.nan)}
        return rows.index, columns | {name: rows.take(found[name]) for name in predictors}
