"""From the arguments of `fh` and `rfh` to the arrays their solvers take."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from saereg._arrays import Array
from saereg.analysis.call import Call
from saereg.covariance.area import AreaStructure
from saereg.covariance.spatial import SpatialField
from saereg.covariance.temporal import TemporalField
from saereg.estimators.base import Estimator
from saereg.inputs import areas as area_design
from saereg.inputs.areas import AreaDesign
from saereg.inputs.basis import Basis, require_enough_rows
from saereg.inputs.grid import CellGrid, build_grid
from saereg.inputs.penalties import ElasticNet
from saereg.inputs.scales import Scale, scale_named, to_scale
from saereg.models.penalty_plan import PenaltyPlan, response_spread
from saereg.results.area_fit import AreaFit
from saereg.results.linear_area_fit import LinearAreaFit
from saereg.results.panel_fit import PanelFit
from saereg.solvers.records import LinearProblem
from saereg.tables.table import Table


@dataclass(frozen=True)
class AreaInput:
    """The checked data of a linear area-level model."""

    call: Call
    design: AreaDesign
    grid: CellGrid
    structure: AreaStructure
    direct: Array
    sampling_var: Array
    scale: Scale

    @classmethod
    def read(cls, function: Any, formula: str, arguments: dict[str, Any]) -> "AreaInput":
        area, time, sampling_var = (arguments[name] for name in ("area", "time", "sampling_var"))
        size_column = arguments["effective_size"]
        scale = scale_named(arguments["transform"], size_column)
        table = area_design.area_table(Table.of(arguments["data"]), area, time)
        roles = [
            name
            for name in (
                area,
                time,
                sampling_var,
                size_column,
                *(arguments.get("x_var") or {}).values(),
            )
            if isinstance(name, Hashable)
        ]
        parsed = area_design.area_formula(formula, table, roles)
        if size_column is None:
            (direct, direct_var), sizes = (
                area_design.direct_estimates(table, parsed, sampling_var),
                None,
            )
        else:
            direct, direct_var, sizes = area_design.proportions(
                table, parsed, sampling_var, size_column
            )
        y, variance = to_scale(scale, table, parsed.response_text, direct, direct_var, sizes)
        observed = ~np.isnan(y + variance)
        design = area_design.build_area_design(table, parsed, y, observed, arguments["missing"])
        grid = build_grid(table, area, time, arguments["correlation"], design.sampled)
        structure = AreaStructure.of(
            grid.scatter(variance),
            grid.scatter(design.sampled),
            grid.scatter(y),
            grid.n_periods,
            None if grid.weights is None else SpatialField(grid.weights),
            None if grid.n_periods == 1 else TemporalField(len(grid.areas), grid.n_periods),
        )
        call = Call(function, parsed, {**arguments, "data": table.frame})
        return cls(
            call,
            design,
            grid,
            structure,
            direct,
            np.where(np.isnan(direct), np.nan, direct_var),
            scale,
        )

    def orthogonal_basis(self, spare: int = 1) -> Basis:
        """The working columns of an unpenalised model."""
        design = self.design
        x = design.x if design.sampled.all() else design.x[design.sampled]
        require_enough_rows(
            len(x), x.shape[1], design.table.row_noun, spare + len(self.structure.parameters) - 1
        )
        return Basis.orthogonal(x, design.terms.names, design.terms.intercept)

    def penalty_plan(self, penalty: ElasticNet) -> PenaltyPlan:
        design = self.design
        spread = response_spread(design.y[design.sampled], design.formula.response_text)
        x, noun = design.x[design.sampled], design.table.row_noun
        return PenaltyPlan.of({"": (penalty, True)}, x, design.terms, spread, noun)

    def area_order(self) -> Array:
        """The sampled areas in an order that does not depend on the order of the rows."""
        sampled = self.design.sampled
        y, variance = (
            np.where(sampled, values, np.nan) for values in (self.direct, self.sampling_var)
        )
        return self.grid.area_order(
            sampled, self.call.arguments["area"] is not None, variance, np.abs(y - np.nanmean(y))
        )

    def problem(self, basis: Basis) -> LinearProblem:
        design = self.design
        y = self.grid.scatter(np.where(design.sampled, design.y, 0.0))
        xt = self.grid.scatter(basis.apply(design.x).T * design.complete)
        return LinearProblem(y, xt, self.structure)

    def result(self, estimator: Estimator) -> AreaFit:
        kind = LinearAreaFit if self.grid.n_periods == 1 else PanelFit
        return kind(
            self.call,
            estimator,
            self.design,
            self.grid,
            self.direct,
            self.sampling_var,
            scale=self.scale,
        )
