"""A response whose area means would not be what its user thinks."""

import re

from saereg.exceptions import DataWarning, warn

_NONLINEAR = re.compile(
    r"\b(log(2|10|1p)?|sqrt|exp|expm1|a(rc)?sinh?|cbrt)\s*\(|\^|\*\*|^(I\()?\s*1\s*/"
)
_CONDITION = re.compile(r"[<>=]|%in%")


def is_nonlinear(response: str) -> bool:
    """Whether the response is a log, a power or the like of a column."""
    bare = re.sub(r"`[^`]*`", "y", response)
    return bool(_NONLINEAR.search(bare)) and not _CONDITION.search(bare)


def warn_of_nonlinear_response(response: str) -> None:
    """The mean of log(y) is not the log of the mean, and nothing brings it back."""
    if is_nonlinear(response):
        warn(
            f"The estimates are area means of {response}, on that scale. Transforming them back "
            "does not give the means of the original values: after a log it gives geometric means, "
            "which are lower. For means, fit the original values: auto() and "
            "ebp(transform='auto') choose a scale themselves.",
            DataWarning,
        )
