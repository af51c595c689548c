"""The generalised linear mixed model, in which terms and families combine freely."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from saereg._arguments import one_of
from saereg.analysis.call import Call
from saereg.analysis.record import record_fit
from saereg.api.glmm_assembly import Data, Solved
from saereg.api.glmm_cautions import check_family
from saereg.api.glmm_census import CensusInput
from saereg.api.glmm_labels import target_columns
from saereg.api.glmm_population import census_targets
from saereg.api.glmm_response import read_response
from saereg.api.glmm_rows import row_targets
from saereg.api.glmm_sample import LatentSample
from saereg.api.glmm_terms import check_terms
from saereg.api.running import run_fit
from saereg.exceptions import InputError
from saereg.formula.latent_formula import parse_latent_formula
from saereg.inputs.maps.neighbours import NeighboursLike, read_neighbours
from saereg.inputs.populations.census import Census
from saereg.inputs.samples.variances import columns_behind
from saereg.models.latent.model import LatentModel
from saereg.models.latent.terms.base import KINDS
from saereg.results.fit import Fit
from saereg.results.layouts.latent import FixedPartReader
from saereg.tables.distinct import LabelColumns


@dataclass(frozen=True, kw_only=True)
class GlmmSpec:
    """The arguments of `glmm`."""

    formula: str
    data: object
    family: str
    W: object
    sampling_var: str | None
    transform: str | None
    effective_size: str | None
    pop_size: str | None
    area: object
    time: object
    census: object
    census_count: str | None
    prior: object
    method: str
    missing: str
    progress: bool | None


def glmm(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    W: NeighboursLike = None,
    sampling_var: str | None = None,
    transform: str | None = None,
    effective_size: str | None = None,
    pop_size: str | None = None,
    area: str | Sequence[str] | None = None,
    time: str | None = None,
    census: Any = None,
    census_count: str | None = None,
    prior: Mapping[str, float] | None = None,
    method: str = "bayes",
    missing: str = "drop",
    progress: bool | None = None,
) -> Fit:
    """Estimate rates, shares or means from a model with any number of random terms.

    It maps counts in space and time, takes a survey's weights and clusters, and post-stratifies
    to a census. On the scale of its family's link, a row has the mean::

        η = offset + x'β + the sum of its effects

    The posterior is computed without random numbers, so the same call gives the same table.

    Parameters
    ----------
    formula : str
        An R formula, with any `offset(...)` and at least one of these terms:

        - `(1 | g)`, `iid(g)`, `(1 | a:b)`, `(1 | a/b)`: an independent effect for each level.
        - `(0 + x | g)`, `(x || g)`: independent slopes.
        - `bym2(area)`: effects that are partly like their neighbours', and partly independent.
        - `icar(area)`: the smooth part of that alone.
        - `ar1(t)`, `rw1(t)`, `rw2(t)`: an autoregression or a random walk in time.
        - `s(x)`: a penalised cubic spline.
        - `iid(area):ar1(t)`, `icar(area):rw1(t)` and the like: each area's own course in time.

        It runs as Python code, so never pass one from a source you do not trust.
    data : data frame or Survey
        Rows of areas, of areas in periods, or of sampled units. Without a census, a row whose
        response is missing is predicted: an unsampled area, or a future year. A `Survey` brings
        its weights and clusters into the fit.
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "gamma"}, default "gaussian"
        The response's distribution. "binomial" has a logit link, and takes 0 and 1, two labels, or
        `cbind(cases, n - cases)`. The next two take counts and "gamma" positive amounts, with a
        log link.
    W : DataFrame, dict, GeoDataFrame, matrix or path, optional
        The areas' neighbours for `bym2` and `icar`, in any form that `cor_sar1` takes. Only who is
        whose neighbour counts. The map may have islands and several parts.
    sampling_var : str, optional
        For direct estimates, the column of their known variances, or an expression such as
        `"se^2"`. The family must be "gaussian".
    transform : {"log", "logit", "arcsin"}, optional
        The scale on which direct estimates are modelled, as in `fh`. The results are on the original.
    effective_size : str, optional
        For direct estimates of shares, the column of their effective sample sizes, such as the
        `n_eff` of `direct`. It goes with `family="binomial"`, or with `transform="arcsin"`.
    pop_size : str, optional
        For shares by area, the column of the areas' populations. The estimates are then the shares
        of those populations, which for a small one may be exactly 0 or 1.
    area : str or list of str, optional
        The columns that label the estimates. By default the formula's spatial term, or its one
        grouping factor. With a census they may be any of its columns, such as `["state", "age"]`.
    time : str, optional
        The column of periods that labels them too. By default that of the formula's term in time, or
        without a census the second column of an interaction such as `iid(area):iid(year)`.
    census : data frame or path, optional
        The covariates and factors of every unit of the population, the sampled ones included, or
        the path of a Parquet file or folder of them. The estimates are then its areas' means. A
        factor that it lacks, such as the survey's clusters, is averaged over. With an exposure in
        an offset, it needs that column too, and the estimates are rates.
    census_count : str, optional
        For a census of cells, the column with the number of units that each row stands for.
    prior : dict, optional
        The prior mean of some terms' standard deviations, as in `{"state": 0.3}`. Each is
        exponential, by default with mean 1, or for "gaussian" the response's standard deviation.
        For slopes that is divided by their column's.
    method : {"bayes", "reml"}, default "bayes"
        "bayes" averages over the variance parameters. "reml" has no priors, and takes their
        estimates as known, which is quicker but gives intervals that can be too short.
    missing : {"drop", "raise"}, default "drop"
        What to do with a row that lacks a covariate or a label. "drop" leaves it out, with a
        warning; "raise" makes it an error.
    progress : bool, optional
        Whether to count the work on screen. By default only a long fit does.

    Returns
    -------
    Fit
        The fitted model. Without a census, `estimates()` has each row's mean without its offset: a
        relative risk, a rate or a probability. Rows of one area that differ in nothing else share
        one estimate.

        - `params` and `bse` are posterior means and standard deviations, and `variance` medians.
        - Predictors: "posterior" (the default), the mean given the data; and "linear".
        - The MSE is "integrated": the posterior variance.

    See Also
    --------
    auto : Chooses the family and the shape of the covariates' effects, for a survey and a census.
    compare : Sets fits side by side, with their WAIC.

    References
    ----------
    Rue, Martino and Chopin (2009). Approximate Bayesian inference for latent Gaussian models by using
    integrated nested Laplace approximations. Journal of the Royal Statistical Society B 71, 319-392.

    Riebler, Sørbye, Simpson and Rue (2016). An intuitive Bayesian spatial model for disease mapping
    that accounts for scaling. Statistical Methods in Medical Research 25, 1145-1165.

    Examples
    --------
    >>> import saereg as sae
    >>> sample, census = sae.datasets.load_synthetic_survey(), sae.datasets.load_synthetic_census()
    >>> survey = sae.Survey(sample, weights="weight", strata="stratum", cluster="psu")
    >>> formula = "employed ~ education + urban + (1 | county)"
    >>> fit = sae.glmm(formula, survey, family="binomial", census=census)
    >>> table = fit.estimates()[["direct", "estimate", "lower", "upper"]]
    >>> table.loc["Alamance"].round(2).tolist()
    [0.81, 0.74, 0.69, 0.8]
    """
    return run_fit(_fit, GlmmSpec(**locals()))


def _fit(spec: GlmmSpec) -> Fit:
    data, census = Data.of(spec.data), Census.of(spec.census, spec.census_count)
    is_bayes = one_of(spec.method, ("bayes", "reml"), "method") == "bayes"
    _check_arguments(spec, is_bayes, census is not None or data.design is not None)
    roles = [
        spec.effective_size,
        spec.pop_size,
        spec.time,
        *columns_behind(data.table, spec.sampling_var),
    ]
    roles += spec.area if isinstance(spec.area, list | tuple) else [spec.area]
    reserved = [name for name in roles if isinstance(name, str)]
    formula = parse_latent_formula(spec.formula, KINDS, data.table.frame.columns, reserved)
    check_terms(formula, spec.W is not None)
    columns = target_columns(formula, spec.area, spec.time, census is not None)
    response = read_response(data.table, formula, spec)
    neighbours = None if spec.W is None else read_neighbours(spec.W, False)
    labels = LabelColumns(data.table)
    sample = LatentSample.read(
        formula, labels, response, neighbours, data.design, spec.missing, census is None
    )
    fixed = sample.reader.fixed
    given = (
        None
        if census is None
        else CensusInput(census, sample, columns, fixed, sample.x[:, : len(fixed.names)])
    )

    solved = Solved.of(sample, spec.prior, is_bayes, spec.progress)
    check_family(solved.solution, sample.seen, formula.response_text)
    powers = solved.weighting.powers
    if given is None:
        found = row_targets(sample, solved.solution.field, columns, powers.values, spec.pop_size)
    else:
        found = census_targets(given, solved.solution, powers)
    fields, layout = solved.parts(found, columns, FixedPartReader(fixed), sample.seen)
    call = Call(
        glmm,
        formula,
        replace(
            spec,
            data=data.kept,
            W=copy.copy(spec.W),
            census=None if census is None else census.source,
        ),
    )
    return Fit(record_fit(call, LatentModel(**fields), layout, response.quantity))


def _check_arguments(spec: GlmmSpec, is_bayes: bool, has_units: bool) -> None:
    if spec.prior is not None and not is_bayes:
        raise InputError("method='reml' has no priors. Leave out prior, or use method='bayes'.")
    for name in ("sampling_var", "effective_size", "pop_size"):
        if has_units and getattr(spec, name) is not None:
            raise InputError(
                f"{name} is for a table of areas' direct estimates, and a census or a Survey for "
                "sampled units. Pass one or the other."
            )
