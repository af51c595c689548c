"""Parquet files, and folders of them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from saereg.exceptions import optional_module
from saereg.files.checks import check_frame, parsing
from saereg.files.columns import text_column

if TYPE_CHECKING:
    from pyarrow.dataset import Partitioning

_WHOLE_OR_MISSING = re.compile(r"0|-?[1-9]\d{0,14}|__HIVE_DEFAULT_PARTITION__")


def read_parquet(file: Path, text: list[str]) -> pd.DataFrame:
    """A Parquet file or folder. A named index that pandas stored becomes a column."""
    parquet = optional_module("pyarrow.parquet", "io", "Reading a Parquet file")
    with parsing(file.name, "Parquet"):
        if file.is_dir():
            table = parquet.read_table(file.resolve(), partitioning=partitions(file))
        else:
            with file.open("rb") as stream:
                table = parquet.ParquetFile(stream).read()
        table.validate(full=True)
        frame = table.to_pandas()
        named = [name for name in frame.index.names if name is not None and name not in frame]
        frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    check_frame(frame, text, file.name)
    for name in text:
        frame[name] = text_column(frame[name])
    return frame


def partitions(folder: Path) -> "Partitioning | None":
    """Folders like `area=01`. Left to itself, Arrow would read that code as 1."""
    arrow = optional_module("pyarrow", "io", "Reading a Parquet file")
    dataset = optional_module("pyarrow.dataset", "io", "Reading a Parquet file")
    whole: dict[str, bool] = {}
    for part in sorted(path for path in folder.rglob("*=*") if path.is_dir()):
        key, value = part.name.split("=", 1)
        whole[key] = whole.get(key, True) and bool(_WHOLE_OR_MISSING.fullmatch(value))
    fields = [(key, arrow.int64() if flag else arrow.string()) for key, flag in whole.items()]
    return dataset.partitioning(arrow.schema(fields), flavor="hive") if fields else None
