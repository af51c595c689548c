"""The format of a file, and what to do with one that `read` does not take."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from saereg.exceptions import InputError

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
}
_SUFFIXES = {
    ".dta": "Stata",
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".parquet": "Parquet",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password. Save it as a plain .xlsx",
    b"%PDF-": "is a PDF document. Ask for the table as CSV or .xlsx",
    b"<!doctype": "is a web page, as a failed download leaves. Save the table as CSV or .xlsx",
    b"<html": "is a web page, as a failed download leaves. Save the table as CSV or .xlsx",
    b"<?xml": "is an XML document. Save the table as CSV or .xlsx",
    b"ARROW1": "is a Feather file. Read it with pandas.read_feather",
    b"**COMPRESSED**": "was written by PROC CPORT, which only SAS reads. Save it as .sas7bdat",
}
_PACKED = re.compile(rb"(\x1f\x8b)|(BZh\d1AY)|(\xfd7zXZ)")
_R_WORKSPACE = re.compile(rb"RD[XAB][23]\n")
_R_OBJECT = re.compile(rb"[XB]\n\0\0\0[\2\3]")
_MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".topojson", ".kml", ".gml", ".fgb")
_GEOJSON = re.compile(rb'\s*\{.*"type"\s*:\s*"(FeatureCollection|Topology)"', re.DOTALL)


def file_format(file: Path, has_layout: bool) -> str:
    """The content decides where it can, since files are often renamed.

    `has_layout` says that the user gave `sep` or `header`, and so means to read lines of text.
    """
    if file.is_dir():
        if next(file.rglob("*.parquet"), None) is None:
            raise InputError(f"{file} is a folder without Parquet files. Name a file in it.")
        return "Parquet"
    with file.open("rb") as stream:
        start = stream.read(512)
    problem = _r_data(file, start) or _geography(file, start, has_layout) or _foreign(file, start)
    if problem:
        raise InputError(f"{file.name} {problem}.")
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    return _SUFFIXES.get(file.suffix.lower(), "text")


def _r_data(file: Path, start: bytes) -> str | None:
    packed = _PACKED.match(start)
    if packed:
        opener = gzip.open if packed[1] else bz2.open if packed[2] else lzma.open
        try:
            with opener(file, "rb") as stream:
                start = stream.read(8)
        except (OSError, EOFError, lzma.LZMAError, zlib.error):
            return None
    path = file.as_posix()
    if _R_WORKSPACE.match(start):
        return (
            f"is an R workspace. In R, run for (name in load({path!r})) "
            'if (is.data.frame(get(name))) write.csv(get(name), paste0(name, ".csv"), '
            "row.names = FALSE), and read those files"
        )
    if _R_OBJECT.match(start) or (file.suffix.lower() == ".rds" and start.startswith(b"A\n")):
        return (
            f'is an R object. In R, run write.csv(readRDS({path!r}), "table.csv", '
            "row.names = FALSE), and read that file"
        )
    return None


def _geography(file: Path, start: bytes, has_layout: bool) -> str | None:
    suffix = file.suffix.lower()
    path = file.as_posix()
    if suffix in (".gal", ".gwt") and not has_layout:
        return f"lists neighbours, and is no table. Pass its path to a model: cor_sar1({path!r})"
    is_zipped_map = any(name.lower().endswith(".shp") for name in _members(file, start))
    if suffix in _MAP_SUFFIXES or _GEOJSON.match(start) or is_zipped_map:
        return (
            f"is a map. For its neighbours, pass its path to a model: cor_sar1({path!r}). For its "
            f"columns and shapes, use geopandas.read_file({path!r})"
        )
    if suffix == ".dbf":
        return f"is a dBASE table, as shapefiles have. Use geopandas.read_file({path!r})"
    return None


def _foreign(file: Path, start: bytes) -> str | None:
    members = _members(file, start)
    if "content.xml" in members:
        return "is an OpenDocument file. Save it as .xlsx or CSV"
    if _PACKED.match(start) or (members and "[Content_Types].xml" not in members):
        return "is compressed. Unpack it first"
    for signature, problem in _FOREIGN.items():
        if start.lstrip().lower().startswith(signature.lower()):
            return problem
    return None


def _members(file: Path, start: bytes) -> list[str]:
    """The names in a zip archive; none for another file, or a damaged one."""
    if not start.startswith(b"PK\x03\x04"):
        return []
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return []
