"""Signs that the family of a `glmm` does not suit its response."""

import numpy as np

from saereg.api.glmm_response import Response
from saereg.exceptions import DataWarning, note, warn
from saereg.models.latent.solver import LatentSolution

# A variance so many times the model's makes a standard error a quarter too small.
_MATERIAL = 1.75


def check_family(solution: LatentSolution, seen: Response, name: str) -> None:
    if seen.family.name == "gamma":
        _warn_of_heavy_tail(solution, name)
    elif seen.family.parameter == "sigma2_e" and np.isin(seen.y, (0, 1)).all():
        note(
            [
                f"{name} is only 0 or 1, but this model is linear, so its intervals can pass "
                "those bounds. For a yes-or-no answer, pass family='binomial'."
            ]
        )


def _warn_of_heavy_tail(solution: LatentSolution, name: str) -> None:
    """The gamma likelihood takes its dispersion from the logs, which a long tail hardly moves.

    Under the model, a squared Pearson residual has the mean one and the variance 2 + 6 dispersion.
    """
    responses, node = solution.responses, solution.central
    squares = (responses.y / np.exp(responses.arguments(node.eta)[0]) - 1) ** 2 / node.dispersion
    ratio = np.average(squares, weights=responses.powers)
    chance = np.sqrt((2 + 6 * node.dispersion) / responses.powers.sum())
    if ratio > _MATERIAL + 3 * chance:
        warn(
            f"{name} has a far heavier tail than a gamma distribution: its variance is {ratio:.1f} "
            "times the model's, so the intervals are too short. With a census, use auto(), which "
            "allows for that; without one, direct() and then fh() with sample_size=.",
            DataWarning,
        )
