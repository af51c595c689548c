"""The table of estimates as a CSV file."""

from numbers import Real
from pathlib import Path

import pandas as pd

from saereg.report.tables.cells import exact_name, label_headers

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write `table` at full precision, with no name that a spreadsheet would run as a formula."""
    index = table.index
    levels = [
        [_inert(label) for label in index.get_level_values(at)] for at in range(index.nlevels)
    ]
    labels = pd.DataFrame(dict(enumerate(levels)), dtype=object)
    headers = [_inert(name) for name in [*label_headers(index), *table.columns]]
    # Excel takes a file for UTF-8 only if it has the byte-order mark. With this line end, names
    # that hold either of its characters are quoted.
    pd.concat([labels, table.reset_index(drop=True)], axis=1).to_csv(
        path, header=headers, index=False, encoding="utf-8-sig", lineterminator="\r\n"
    )


def _inert(label: object) -> str:
    text = exact_name(label)
    return f"'{text}" if text.startswith(_FORMULA_STARTS) and not isinstance(label, Real) else text
