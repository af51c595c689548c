"""What goes into the summary of a fit."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saereg.exceptions import listing
from saereg.report.tables.section import Section
from saereg.report.tables.summary import Summary

if TYPE_CHECKING:
    from saereg.results.fit import Fit

_MOST_EQUATIONS = 12


def short_summary(fit: "Fit") -> Summary:
    """The parameters alone."""
    sections = (
        _coefficient_section(fit, fit.params.to_frame("Estimate")),
        *_variance_sections(fit, {}),
    )
    return Summary(fit._title, str(fit._call), sections, fit._notes)


def full_summary(fit: "Fit") -> Summary:
    """The parameters, and the evidence on how far to trust them."""
    sections = (
        Section("Data", facts={**fit._data_facts(), **fit._estimator.facts}),
        *_penalty_sections(fit),
        _coefficient_section(fit, _coefficient_table(fit)),
        *_variance_sections(fit, _criteria(fit)),
        Section("Spread", _spread_table(fit)),
        Section("Estimating equations, in standard errors", _score_table(fit), _convergence(fit)),
    )
    return Summary(fit._title, str(fit._call), sections, fit._notes)


def _coefficient_table(fit: "Fit") -> pd.DataFrame:
    table = fit.params.to_frame("Estimate")
    if hasattr(fit, "bse"):
        table["Std. error"] = fit.bse
        z = table["Estimate"] / table["Std. error"]
        table["z"] = z
        table["P>|z|"] = [math.erfc(abs(value) / math.sqrt(2)) for value in z]
        table[["2.5%", "97.5%"]] = fit.conf_int()
    if fit._has_odds_ratios:
        # The interval is shown for the odds ratio, which is what gets reported.
        shown = table.filter(["Estimate", "2.5%", "97.5%"]).rename(
            columns={"Estimate": "Odds ratio", "2.5%": "OR 2.5%", "97.5%": "OR 97.5%"}
        )
        table = table.drop(columns=["2.5%", "97.5%"], errors="ignore").join(
            np.exp(shown.clip(upper=700))
        )
    if (penalty := fit._estimator.penalty) is not None:
        if penalty.levels[0].name:
            table["Level"] = ""
            for level in penalty.levels:
                table.loc[level.weights > 0, "Level"] = level.name
        if fit.relevance.notna().any():
            table["Relevance"] = fit.relevance
    return table


def _coefficient_section(fit: "Fit", table: pd.DataFrame) -> Section:
    """Coefficients that a penalty set to zero are counted rather than listed."""
    if fit._estimator.penalty is None or not len(dropped := table.index[table["Estimate"] == 0]):
        return Section("Coefficients", table)
    return Section("Coefficients", table.drop(index=dropped), {"Set to zero": listing(dropped, 8)})


def _penalty_sections(fit: "Fit") -> list[Section]:
    if (penalty := fit._estimator.penalty) is None:
        return []
    sections = []
    for at, (level, lam) in enumerate(zip(penalty.levels, penalty.strengths, strict=True)):
        own = fit.params[level.weights > 0]
        facts = {
            "lam, alpha": f"{lam:.4g}, {level.alpha:g}",
            "Chosen by": penalty.how_chosen(at).replace("given", "the user"),
            "Selected": f"{(own != 0).sum()} of {len(own)} penalised coefficients",
        }
        if hasattr(fit, "radii"):
            facts["Uncertainty radii"] = "{:.4g} (l1), {:.4g} (l2)".format(
                *np.atleast_2d(fit.radii)[at]
            )
        sections.append(
            Section(f"Penalty{level.name and ', ' + level.name + ' level'}", facts=facts)
        )
    return sections


def _variance_sections(fit: "Fit", facts: dict[str, str]) -> list[Section]:
    sections = [Section("Variance parameters", fit.variance.to_frame("Estimate"), facts)]
    if len(cov_re := getattr(fit, "cov_re", ())) > 1:
        sections.append(Section("Covariance of the random effects", pd.DataFrame(cov_re)))
    return sections


def _criteria(fit: "Fit") -> dict[str, str]:
    if not hasattr(fit, "llf"):
        return {}
    name = "Restricted log-likelihood" if fit._likelihood.kind == "reml" else "Log-likelihood"
    return {name: f"{fit.llf:.3f}", "AIC, BIC": f"{fit.aic:.3f}, {fit.bic:.3f}"}


def _spread_table(fit: "Fit") -> pd.DataFrame:
    rows = {
        name: [*values.quantile([0, 0.25, 0.5]), values.mean(), *values.quantile([0.75, 1])]
        for name, values in {
            **fit._named_effects(fit._estimator.effects),
            "Residuals": fit.resid,
        }.items()
    }
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["Min", "25%", "Median", "Mean", "75%", "Max"]
    )
    # A mean that the equations force to zero would otherwise print as rounding noise.
    return table.mask(table.abs().lt(1e-12 * table.abs().max(axis=1), axis=0), 0.0)


def _score_table(fit: "Fit") -> pd.DataFrame:
    score, n_coefficients = fit.score(), len(fit.params)
    if n_coefficients > _MOST_EQUATIONS:
        largest = pd.Series({"coefficients (largest)": score.iloc[:n_coefficients].abs().max()})
        score = pd.concat([largest, score.iloc[n_coefficients:]])
    return score.to_frame("Score")


def _convergence(fit: "Fit") -> dict[str, str]:
    steps = f"{fit.n_iter} iteration{'' if fit.n_iter == 1 else 's'}"
    return {"Converged": f"yes, in {steps}" if fit.converged else f"NO, stopped after {steps}"}
