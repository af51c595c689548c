"""How large a model matrix may be."""

from saereg.exceptions import InputError

MOST_COLUMNS = 5_000
MOST_ENTRIES = 500_000_000
LIMIT = f"the limit is {MOST_COLUMNS:,} columns and {MOST_ENTRIES:,} entries"


def is_too_large(n_columns: int, n_rows: int) -> bool:
    return n_columns > MOST_COLUMNS or n_columns * n_rows > MOST_ENTRIES


def too_many_terms() -> InputError:
    return InputError(
        f"The formula expands to too many terms; the limit is {MOST_COLUMNS:,} columns. Use fewer "
        "covariates, or interactions of a lower order."
    )
