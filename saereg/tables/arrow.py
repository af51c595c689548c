"""Polars and Arrow tables as pandas frames whose columns pandas can work with."""

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import polars
    import pyarrow

# Whole numbers from here on lose digits as floats.
EXACT = 2**53


def from_polars(data: "polars.DataFrame | polars.LazyFrame") -> pd.DataFrame:
    """The frame, with the levels of a `Categorical` sorted and those of an `Enum` as declared."""
    collected = data.lazy().collect()
    return pd.DataFrame({column.name: _polars_column(column) for column in collected})


def _polars_column(column: "polars.Series") -> pd.Series:
    import polars

    kind = str(column.dtype)
    if kind in ("Int128", "UInt128"):  # Arrow has no such type.
        narrow = column.cast(polars.Int64, strict=False)
        fits = narrow.null_count() == column.null_count()
        column = narrow if fits else column.cast(polars.String)
    elif "Int128" in kind:  # Inside a list or a struct.
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count() and _is_long(column.min(), column.max()):
        return pd.Series(pd.array(column.to_list()))
    try:
        values = column.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which is optional.
        values = pd.Series(column.to_list())
        if isinstance(column.dtype, polars.Enum):
            return values.astype(pd.CategoricalDtype(column.dtype.categories.to_list(), True))
        return values
    return _sorted_levels(values) if column.dtype == polars.Categorical else values


def from_arrow(table: "pyarrow.Table | pyarrow.RecordBatch", **options: bool) -> pd.DataFrame:
    """As `to_pandas`, but long codes keep their digits beside a null."""
    import pyarrow
    from pyarrow import compute

    frame = table.to_pandas(**options)
    if not frame.columns.is_unique:
        return frame
    for field, column in zip(table.schema, table.columns, strict=True):
        if field.name not in frame.columns:
            continue
        if pyarrow.types.is_integer(field.type) and column.null_count:
            if _is_long(*compute.min_max(column).as_py().values()):
                frame[field.name] = pd.array(column.to_pylist())
        elif any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
            frame[field.name] = _sorted_levels(frame[field.name])
    return frame


def _is_long(least: Any, most: Any) -> bool:
    return least is not None and max(-least, most) >= EXACT


def _sorted_levels(column: pd.Series) -> pd.Series:
    """Polars lists levels as it met them, so that the order of rows would pick the reference."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def replace_views(frame: pd.DataFrame) -> None:
    """Turn Arrow's `string_view` columns, which pandas cannot sort or subset, into plain text."""
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if _is_view(dtype):
            frame.isetitem(position, _copied(frame.iloc[:, position]))
    if _is_view(frame.index.dtype):
        frame.index = pd.Index(_copied(frame.index), name=frame.index.name)


def _is_view(dtype: object) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and "_view" in str(dtype.pyarrow_dtype)


def _copied(values: pd.Series | pd.Index) -> "pd.api.extensions.ExtensionArray":
    return pd.Series(values.array.__arrow_array__().to_pylist()).array
