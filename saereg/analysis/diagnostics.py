"""The model checks of a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saereg._arguments import positive
from saereg._parallel import one_thread
from saereg.analysis import statistics as checks
from saereg.exceptions import InputError, listing
from saereg.inputs.neighbours import read_neighbours
from saereg.report.tables.section import Section
from saereg.report.tables.summary import Summary
from saereg.tables.labels import both_sides, match_labels

if TYPE_CHECKING:
    from saereg.results.fit import Fit

CV_THRESHOLD = 0.2
_MOST_INFLUENTIAL = 5
_SIGNIFICANT = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnostics(Summary):
    """The model checks, shown like a summary.

    Attributes
    ----------
    normality
        `skewness`, excess `kurtosis` and `p_value` for the residuals and each kind of effect.
    tests
        `statistic` and `p_value` of "brown" and, with neighbours, "moran".
    calibration
        The `intercept`, `slope` and `r_squared` of the direct estimates regressed on the model's.
    precision
        For the `direct` and the `model` estimates: `median_cv`, and `share_under` the threshold.
    shrinkage
        For each sampled area, the weight of the regression as against the data, from 0 to 1.
    influence
        Each sampled area's approximate Cook's distance, largest first.
    """

    normality: pd.DataFrame
    tests: pd.DataFrame
    calibration: pd.Series
    precision: pd.DataFrame
    shrinkage: pd.Series
    influence: pd.Series


def diagnose(fit: "Fit", table: pd.DataFrame, w: Any, cv_threshold: float) -> Diagnostics:
    """The checks for a fit and its table of estimates."""
    cv_threshold = positive(cv_threshold, "cv_threshold")
    with one_thread:
        # Dividing by its own spread keeps unequal shrinkage from passing for heavy tails.
        spreads = np.sqrt(np.maximum(fit._effect_shares(), 1e-12))
        samples = {
            name: checks.normality(values.to_numpy() / (spreads if at else 1))
            for at, (name, values) in enumerate(fit._standardised().items())
        }
        shrinkage = fit._targets.rows.series(fit._estimator.shrinkage, "shrinkage")[
            fit._targets.sampled
        ]
        influence = fit._influence().sort_values(ascending=False).rename("influence")
    normality = pd.DataFrame.from_dict(
        samples, "index", columns=["skewness", "kurtosis", "p_value"]
    )

    both = table.assign(variance=fit._expected_sampling_var(table) + table["mse"])[table["sampled"]]
    line = checks.calibration(both["direct"].to_numpy(), both["estimate"].to_numpy())
    both = both[both["variance"] > 0]
    found = {
        "brown": checks.brown_test(*both[["direct", "estimate", "variance"]].to_numpy().T),
    }
    if (moran := _moran(fit, w)) is not None:
        found["moran"] = moran
    tests = pd.DataFrame.from_dict(found, "index", columns=["statistic", "p_value"])

    # An area whose direct variance is zero or missing has no usable direct estimate.
    direct_cv = table["direct_se"].where(table["direct_se"] > 0) / table["direct"].abs()
    cv = pd.DataFrame({"direct": direct_cv.to_numpy(), "model": table["cv"].to_numpy()})
    precision = pd.DataFrame({"median_cv": cv.median(), "share_under": (cv < cv_threshold).mean()})

    parts = {"normality": normality, "tests": tests, "precision": precision, "shrinkage": shrinkage}
    parts |= {
        "influence": influence,
        "calibration": pd.Series(line, ["intercept", "slope", "r_squared"]),
    }
    sections = _sections(parts, len(both), cv_threshold)
    return Diagnostics(
        f"Diagnostics: {fit._title}",
        str(fit._call),
        sections,
        _notes(fit, normality, tests),
        **parts,
    )


def _moran(fit: "Fit", w: Any) -> tuple[float, float] | None:
    """Of what the covariates leave unexplained in each sampled area."""
    residuals, all_areas = fit._area_residuals()
    if w is None and fit._neighbours is None:
        return None
    if w is None:
        labels, weights = fit._neighbours
    else:
        neighbours = read_neighbours(w, True)
        labels, weights = neighbours.labels_for(all_areas.name), neighbours.weights
    if labels is None and weights.shape[0] != len(all_areas):
        raise InputError(
            f"W is {weights.shape[0]:,} x {weights.shape[0]:,} but the fit has {len(all_areas):,} areas."
        )
    labels = all_areas if labels is None else labels
    if not labels.is_unique or not residuals.index.is_unique:
        raise InputError("The areas have no labels of their own to match W to. Fit with area=.")
    places = match_labels(residuals.index, labels, "the fit", "W")
    if (places < 0).any():
        raise InputError(
            f"W lacks {listing(residuals.index[places < 0])}. "
            f"{both_sides(residuals.index, labels, 'the fit', 'W')}"
        )
    return checks.moran(residuals.to_numpy(), weights[places][:, places])


def _sections(parts: dict[str, Any], n_compared: int, cv_threshold: float) -> tuple[Section, ...]:
    titles = {
        "skewness": "Skewness",
        "kurtosis": "Excess kurtosis",
        "p_value": "p-value",
        "statistic": "Statistic",
    }
    names = {
        "brown": f"Brown's goodness of fit ({n_compared:,} df)",
        "moran": "Moran's I of what the covariates leave",
    }
    line = {
        "Direct on model estimates": "intercept {:.4g}, slope {:.4g}, R² {:.2f}".format(
            *parts["calibration"]
        )
    }
    limit = f"{100 * cv_threshold:g}%"
    precision = {
        title: f"median CV {row.median_cv:.1%}; {row.share_under:.0%} of all under {limit}"
        for title, row in zip(("Direct", "Model"), parts["precision"].itertuples(), strict=True)
    }
    low, middle, high = parts["shrinkage"].quantile([0, 0.5, 1])
    precision["Shrinkage"] = (
        f"median {middle:.2f}, from {low:.2f} to {high:.2f} (1 is all regression)"
    )
    return (
        Section("Normality", parts["normality"].rename(columns=titles)),
        Section("Fit", parts["tests"].rename(columns=titles, index=names), line),
        Section("Precision", facts=precision),
        Section(
            "Most influential areas",
            parts["influence"].head(_MOST_INFLUENTIAL).to_frame("Cook's distance"),
        ),
    )


def _notes(fit: "Fit", normality: pd.DataFrame, tests: pd.DataFrame) -> tuple[str, ...]:
    rejected, notes = tests.index[tests["p_value"] < _SIGNIFICANT], []
    if (normality["p_value"] < _SIGNIFICANT).any():
        is_robust = "reblup" in fit._estimator.predictors
        advice = "A transformation" if is_robust else "A robust model or a transformation"
        notes.append(
            f"Residuals or effects are not normal; see plot(). {advice} may help the estimates, "
            "but the intervals of outlying areas stay too short."
        )
    if "brown" in rejected:
        notes.append("The estimates are further from the direct ones than their errors allow.")
    notes.append(
        "Each estimate contains its own direct estimate. So Brown's test is lenient, and a slope "
        "above one is normal; a slope below one suggests bias."
    )
    if "moran" in rejected and fit._neighbours is None:
        notes.append("Neighbours resemble each other beyond the covariates. cor_sar1 can use that.")
    return tuple(notes)
