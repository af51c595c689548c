"""A census, as a frame or a Parquet file, read a chunk at a time."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from saereg._arrays import Array
from saereg.exceptions import InputError, nearest, optional_module
from saereg.files.parquet import partitions
from saereg.formula.variables import complete_rows
from saereg.inputs.units import UnitDesign
from saereg.tables.arrow import from_arrow
from saereg.tables.table import Table, TableLike, as_frame

if TYPE_CHECKING:
    from pyarrow import RecordBatch

_CHUNK_ENTRIES = 3_000_000
_MOST_CHUNK_ROWS = 250_000


def census_source(census: TableLike | str | os.PathLike[str]) -> pd.DataFrame | Path:
    """A frame that later changes do not reach, or the absolute path of a Parquet file."""
    if not isinstance(census, str | os.PathLike):
        return as_frame(census, "census")
    path = Path(census).expanduser().absolute()
    if not path.exists():
        raise InputError(f"census names the file {str(census)!r}, which does not exist.")
    return path


def require_single_units(census: pd.DataFrame | Path, trials: str) -> None:
    """Refuse a census that is grouped like the sample, whose cells would count as one unit each."""
    try:
        grouped = any(
            (Table.of(chunk, "census").numbers(trials) != 1).any()
            for chunk in _chunks(census, [trials], _MOST_CHUNK_ROWS)
        )
    except InputError:  # It has no such column; any other fault shows when it is read.
        return
    if grouped:
        raise InputError(
            f"census has the column {trials!r} (trials), but must have one row per unit. Repeat "
            "each row that many times, and drop the column."
        )


def census_matrices(
    census: pd.DataFrame | Path, design: UnitDesign
) -> Iterator[tuple[pd.Index, list[Array]]]:
    """For each chunk, its area labels, and its X and Z as the sample defined them."""
    area = design.area
    all_terms = (design.terms, design.random_terms)
    joined = () if design.area_data is None else design.area_data.columns
    names = [n for terms in all_terms for n in terms.expression.columns.values() if n not in joined]
    width = sum(len(terms.names) for terms in all_terms)
    size = min(_MOST_CHUNK_ROWS, max(_CHUNK_ENTRIES // width, 1))
    is_empty = True
    for frame in _chunks(census, list(dict.fromkeys([area, *names])), size):
        is_empty = False
        table = design.attach(Table(frame, "census", frame.index))
        matrices = []
        for terms in all_terms:
            variables = terms.read(table)
            complete_rows(table, variables.missing(), "raise", "")
            matrices.append(terms.matrix(variables))
        yield table.labels(area, "the formula"), matrices
    if is_empty:
        raise InputError("census has no rows.")


def _chunks(census: pd.DataFrame | Path, columns: list[str], size: int) -> Iterator[pd.DataFrame]:
    if isinstance(census, pd.DataFrame):
        for first in range(0, len(census), size):
            yield census.iloc[first : first + size]
        return
    arrow = optional_module("pyarrow", "io", "Reading a Parquet census")
    first = 0
    try:
        for batch in _batches(census, columns, size):
            frame = from_arrow(batch, ignore_metadata=True, use_threads=False)
            frame.index = pd.RangeIndex(first, first + len(frame))
            first += len(frame)
            if len(frame):
                yield frame
    except (arrow.ArrowException, OSError) as error:
        raise InputError(
            f"census {census.name!r} cannot be read as Parquet ({error}). For another format, "
            "pass a frame, such as saereg.read(path) gives."
        ) from error


def _batches(path: Path, columns: list[str], size: int) -> Iterator["RecordBatch"]:
    """Record batches of a file or a folder of files, with no reading ahead to hold memory."""
    from pyarrow import dataset, parquet

    keys = partitions(path) if path.is_dir() else None
    files = dataset.dataset(path, format="parquet", partitioning=keys)
    for name in columns:
        if name not in files.schema.names:
            raise InputError(f"census has no column {name!r}. {nearest(name, files.schema.names)}")
    if path.is_dir():
        for fragment in files.get_fragments():
            options = {"batch_size": size, "batch_readahead": 0, "use_threads": False}
            yield from fragment.to_batches(schema=files.schema, columns=columns, **options)
        return
    with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
        yield from file.iter_batches(size, columns=columns, use_threads=False)
