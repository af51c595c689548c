"""Poverty and inequality by area, from a survey and a census."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from saereg.analysis.record import record_fit
from saereg.api import ebp_checks
from saereg.api.ebp_census import CensusReader
from saereg.api.ebp_description import describe_map
from saereg.api.ebp_sample import FittedSample
from saereg.api.running import run_fit
from saereg.api.specs import UnitSpec
from saereg.api.starts import Start
from saereg.api.unit_input import UnitInput
from saereg.exceptions import InputError
from saereg.inputs.options.income_scales import TransformFamily
from saereg.inputs.populations.census import Census
from saereg.inputs.samples.nonlinear_response import is_nonlinear
from saereg.models.poverty.indicators import read_indicators
from saereg.models.poverty.model import IndicatorModel
from saereg.models.poverty.poverty_map import PovertyMap
from saereg.models.poverty.prediction import PUBLISHED, IndicatorPredictor
from saereg.models.poverty.relative_line import RelativeLine, with_line
from saereg.results.layouts.indicator import IndicatorLayout
from saereg.results.layouts.unit import UnitLayout
from saereg.results.poverty_fit import PovertyFit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE
from saereg.survey.lines import share_of_median

Indicators = str | Sequence[str] | Mapping[str, str | Callable[..., float]] | None


@dataclass(frozen=True, kw_only=True)
class EbpSpec(UnitSpec):
    """The arguments of `ebp`."""

    indicators: Indicators
    line: float | str | None
    transform: str | None
    shift: float | None
    size: str | None
    link: str | None
    transform_parameter: float | None


def ebp(
    formula: str,
    data: Any,
    census: Any,
    *,
    indicators: Indicators = None,
    line: float | str | None = None,
    transform: str | None = "log",
    shift: float | None = None,
    size: str | None = None,
    link: str | None = None,
    transform_parameter: float | None = None,
    census_count: str | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> PovertyFit:
    """Map poverty and inequality by empirical best prediction.

    A model for the transformed income of household `j` in area `i` is fitted to the survey by
    REML::

        T(y_ij) = x_ij'β + u_i + e_ij,    u_i ~ N(0, sigma2_u),    e_ij ~ N(0, sigma2_e)

    Each indicator of an area's census households is then predicted by its mean under that model,
    given the survey.

    Parameters
    ----------
    formula : str
        An R formula for the untransformed income or consumption, with an intercept, which names the
        area: `"income ~ x + (1 | area)"`, or `(1 | area/subarea)` for estimates by sub-area.
        It runs as Python code, so never pass one from a source you do not trust.
    data : data frame or Survey
        One row per sampled household: a pandas or Polars frame, an Arrow table or a dict of
        columns. A `Survey` gives the weighted estimator, with errors that allow for its clusters;
        it takes no sub-areas.
    census : data frame or path
        The area and the covariates of every household, the sampled ones included. A path names a
        Parquet file or folder, which is read in chunks.
    indicators : str, list of str or dict, optional
        What to estimate. By default all of these, with the quantiles 10, 25, 50, 75 and 90:

        - "head_count", "poverty_gap", "severity": the mean of `1 - y / line` to the power 0, 1 or
          2, with zero for those who are not poor.
        - "mean": the mean income.
        - "gini", from 0 to 1; and "quintile_share", the top fifth's income over the bottom fifth's.
        - "quantile_10" and so on, for any percent from 1 to 99. "median" also names the 50th.

        A dict gives each a name of your own, and may also hold functions of an area's incomes and
        weights: `{"poor": "head_count", "spread": lambda y, weights: y.std()}`.
    line : float or str, optional
        The poverty line; the column of `census` with each household's; or a share of the sample's
        weighted median, such as "60% of median", whose error then enters the bootstrap. Poor means
        strictly below it. The three poverty measures need it, and so the default
        `indicators` do.
    transform : {"log", "log_shift", "box_cox", "dual", "rank", "auto"} or None, default "log"
        The `T` that makes incomes normal, as the Notes define it. "log_shift", "box_cox" and "dual"
        have a parameter, which is estimated by REML. "rank" takes normal scores of the weighted
        ranks, which suits incomes of any shape, with ties and zeros. None fits the incomes as they
        are. "auto" chooses among None, "log", "log_shift" and "rank" by how well each predicts
        held-out households, and `summary()` shows their scores. Use it unless you know the shape.
    shift : float, optional
        What to add to the incomes before transforming them. By default nothing; or `1 - min(y)`,
        with a warning, if some are zero or negative. For "log_shift" it is the least that is tried.
        "rank" and "auto" take none.
    size : str, optional
        The column of household sizes, in `census` and in `data`. With it the indicators count
        people, and without it households.
    link : str, optional
        A column that identifies households in both `data` and `census`. Sampled ones then keep
        their incomes (EB), which matters when several percent of an area is sampled. By default
        every household is predicted (Census EB).
    transform_parameter : float, optional
        Fixes the transformation's parameter instead of estimating it: λ from -1 to 2 for
        "box_cox", λ from 0 to 2 for "dual", or the shift for "log_shift".
    census_count : str, optional
        For a census of cells, the column with the number of households that each row stands for.
        By default each row is one household. It cannot go with `link`.
    missing : {"drop", "raise"}, default "drop"
        What to do with a sampled row that lacks its response, its area or a covariate. "drop"
        leaves it out, with a warning; "raise" makes it an error.
    start : dict, optional
        Starting values by name on the transformed scale, such as `{"sigma2_u": 0.03}`, for
        `sigma2_u`, `sigma2_e` and, with sub-areas, `sigma2_v`.
    tol : float, default 1e-8
        The fit has converged when each estimating equation is within this many standard errors of
        zero, or its parameter is held at the edge of its range.
    max_iter : int, default 200
        The number of iterations after which the fit gives up, with a `ConvergenceWarning`.

    Returns
    -------
    Fit
        A fit that holds all the indicators. Its `predict()` gives the estimates at once, and
        `estimates()`, `aggregate()` and `export()` add errors and intervals from a bootstrap.
        `fit["head_count"]` is one indicator as an ordinary fit. It also has `indicators`,
        `transform_parameter` and `mc_se`, the Monte Carlo error of whatever was simulated.

        The only predictor is "ebp", and the only MSE type "boot", a parametric bootstrap. Pass
        `rng` to get the same errors on each call.

    See Also
    --------
    direct : The same indicators from the survey alone.
    auto : Area means, or the share of a yes-or-no answer.
    bhf : Area means, for which the covariates' population means are enough.

    Notes
    -----
    With `x = y + shift`, the transformations are::

        log, log_shift    T = log(x)
        box_cox           T = (x^λ - 1) / λ
        dual              T = (x^λ - x^-λ) / (2 λ)
        rank              T = the normal quantile at y's weighted rank in the sample

    Every indicator rests on the transformed incomes being normal, so check `plot()`. The manual's
    guide to poverty maps lists what else to watch.

    The built-in indicators are found by numerical integration. Households are simulated, which is
    far slower, for your own functions; and for the Gini, quintile share and quantiles of an area
    that is very small, or has over 2% of its households linked.

    References
    ----------
    Molina and Rao (2010). Small area estimation of poverty indicators. Canadian Journal of
    Statistics 38, 369-385.

    Guadarrama, Molina and Rao (2018). Small area estimation of general parameters under complex
    sampling designs. Computational Statistics and Data Analysis 121, 20-40.

    Examples
    --------
    >>> import saereg as sae
    >>> sample, census = sae.datasets.load_synthetic_survey(), sae.datasets.load_synthetic_census()
    >>> formula = "income ~ assets + education + (1 | county)"
    >>> fit = sae.ebp(formula, sample, census, indicators=["head_count", "gini"], line=10_000)
    >>> fit["head_count"].predict().loc[["Alamance", "Caldwell"], ["direct", "ebp"]].round(2)
              direct   ebp
    county
    Alamance    0.19  0.15
    Caldwell    0.40  0.26
    """
    return run_fit(_fit, EbpSpec(**locals(), pop_means=None, pop_size=None))


def _fit(spec: EbpSpec) -> PovertyFit:
    indicators = read_indicators(spec.indicators)
    line = ebp_checks.checked_line(spec.line, indicators)
    given, census = _read(spec)
    share = share_of_median(line)
    if share is not None and line not in census.columns:
        line = None  # It needs the weights, which without a Survey come from the census.
    design, response = given.design, given.design.formula.response_text
    ebp_checks.require_intercept(design)
    family = TransformFamily.of(
        spec.transform, spec.shift, spec.transform_parameter, design.y, response
    )
    fitted = FittedSample.of(given, family, spec.start, spec.control)
    estimates = fitted.estimates
    ebp_checks.require_variation_within(estimates.variance)
    if isinstance(line, float):
        ebp_checks.require_plausible_line(
            np.array([line]), design.y, response, estimates.transformation.lowest
        )

    ids = None if spec.link is None else ebp_checks.sample_ids(design, spec.link, fitted.order)
    reader = CensusReader(design, census, fitted.linear.basis, estimates, line, spec.size, ids)
    population, digest = reader.read(indicators)
    UnitLayout(design, population, {}, survey=given.survey).warn_of_other_covariates()
    sample = fitted.sample(population)
    direct = fitted.direct(population, digest, line, spec.size)
    if share is not None and line is None:
        relative = RelativeLine(share, direct.design, direct.is_declared)
        median_line = relative.of_sample(design.y)
        line = median_line.value
        ebp_checks.require_relative_line(line, design.y, response, estimates.transformation.lowest)
        sample = replace(sample, line=relative._replace(design=direct.design.take(fitted.order)))
        digest = with_line(digest, line)
        direct = replace(direct, lines=np.full(len(design.y), line), median_line=median_line)
    if isinstance(line, str):
        ebp_checks.require_plausible_line(
            digest.parts.lines, design.y, response, estimates.transformation.lowest
        )
    if ids is not None and digest.linked is not None:
        ebp_checks.require_same_areas(
            ids, fitted.targets(population)[fitted.order], digest.linked.areas
        )
    if any(i.function for i in indicators) and not digest.is_kept.all():
        raise InputError(
            "Indicators of your own simulate households, so census_count must be whole."
        )

    income_model = sample.income_model
    ebp_checks.require_expectations(indicators, digest, income_model)
    prediction = IndicatorPredictor(indicators, digest)(income_model, PUBLISHED, [0])
    description = describe_map(
        line, fitted, digest, prediction, given_line=spec.line, size=spec.size, link=spec.link
    )
    shared = PovertyMap(
        fitted.linear,
        description,
        sample,
        digest,
        income_model.effects,
        prediction,
        indicators,
        direct,
        fitted.order,
    )
    ebp_checks.warn_of_missing_values(shared, population.labels)
    ebp_checks.warn_of_dominant_households(indicators, digest, population.labels)
    if fitted.has_telling_residuals:
        ebp_checks.warn_of_skewed_errors(fitted.linear.units.y - fitted.linear.fitted)

    parts = (
        fitted.transformed.design,
        population,
        given.sources,
        fitted.linear_order,
        given.survey,
    )
    layouts = [
        IndicatorLayout(*parts, indicator=indicator, direct=direct, weights=digest.sizes.totals)
        for indicator in indicators
    ]
    models = [
        IndicatorModel(shared, indicator, f"{indicator.name.replace('_', ' ')} of {response}")
        for indicator in indicators
    ]
    first = record_fit(given.call, models[0], layouts[0])
    return PovertyFit(
        {
            model.indicator.name: replace(
                first,
                model=model,
                layout=layout,
                description=model.describe(),
                quantity=model.quantity,
            )
            for model, layout in zip(models, layouts, strict=True)
        }
    )


def _read(spec: EbpSpec) -> tuple[UnitInput, Census]:
    """The sample alone, since the census is read with the fitted coefficients at hand."""
    census = Census.of(spec.census, spec.census_count)
    if census is None:
        raise InputError("ebp needs a census. For indicators from the survey alone, use direct().")
    if spec.link is not None and census.count is not None:
        raise InputError("link identifies single households, which a census of cell counts lacks.")
    for name, column in (("size", spec.size), ("link", spec.link)):
        if not isinstance(column, str | None):
            raise InputError(f"{name} must be the name of a column, not {type(column).__name__}.")
    alone = replace(spec, census=None, census_count=None)
    given = UnitInput.read(ebp, alone, slopes=False, surveys=True, nested=True)
    response = given.design.formula.response_text
    if spec.transform is not None and is_nonlinear(response):
        raise InputError(
            f"The response {response} is already transformed. Give the incomes as they are, and name "
            "their transformation in transform=."
        )
    assert isinstance(given.call.spec, EbpSpec)
    kept = replace(given.call.spec, census=census.source, census_count=census.count)
    return replace(given, call=replace(given.call, spec=kept), sources={"census": census}), census
