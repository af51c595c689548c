"""Doing what a message of `read` says gives the right table."""

import gzip
import re
import shutil
import subprocess
import zipfile

import geopandas
import pandas as pd
import pytest
from shapely import box

from saereg import DataWarning, InputError, cor_sar1, read

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
TABLE = "a,y\nb,1\nc,2"
PLAIN = {"a": ["b", "c"], "y": [1, 2]}


def weights_of(path):
    return cor_sar1(str(path)).neighbours.weights.toarray().tolist()


# The message, its content, and then the content and arguments that it asks for.
@pytest.mark.parametrize(
    ("message", "content", "mended", "options"),
    [
        ("Give its encoding", TABLE.encode("utf-8") + b"\xa0", None, {"encoding": "cp1252"}),
        ("Close or remove", 'a,y\n"b,1\nc,2', 'a,y\n"b",1\nc,2', {}),
        ("Pass header=2", "k,k2\na,y\nb,1\nc,2", None, {"header": 2}),
        ("pass header=2", "k,l\n(a),(y)\nb,1\nc,2", "k,l\na,y\nb,1\nc,2", {"header": 2}),
        ("check that the file is whole", "a,y\nb,1\nc,2\n7", TABLE, {}),
        ("drop it", TABLE + "\nTotal,3", TABLE, {}),
    ],
)
def test_mended_text(load, message, content, mended, options):
    first = {"encoding": "utf-8"} if "encoding" in options else {}
    with pytest.raises((InputError, DataWarning), match=message):
        load(content, **first)
    assert load(mended or content, **options) == PLAIN


def test_remedies_that_keep_rows_and_values(load):
    with pytest.warns(DataWarning, match="write NA"):
        load(TABLE + "\n\nScilly,")
    assert load(TABLE + "\n\nScilly,NA")["y"] == [1, 2, None]
    with pytest.raises(InputError, match="Put quotes"):
        load("a,y\nb,1\nc,d,2")
    assert load('a,y\nb,1\n"c,d",2')["a"] == ["b", "c,d"]
    with pytest.warns(DataWarning, match="Change decimal=.*text="):
        load("a,y\nb,1.5", decimal=",")
    assert load("a,y\nb,1.5", decimal=".")["y"] == [1.5]
    assert load("a,y\nb,1.5", decimal=",", text="y")["y"] == ["1.5"]
    with pytest.warns(DataWarning, match="header=False"):
        load("a,1.5\nb,2.5")
    assert load("a,1.5\nb,2.5", header=False)["column_2"] == [1.5, 2.5]
    with pytest.warns(DataWarning, match="add the missing name"):
        load("a,y\n1,b,1\n2,c,2")
    assert load("k,a,y\n1,b,1\n2,c,2") == {"k": [1, 2], **PLAIN}
    unmarked = "地域\n東京都千代田区神田\n大阪府大阪市中央区".encode("utf-16-le")
    with pytest.raises(InputError, match='encoding="utf-16-le"'):
        load(unmarked)
    assert list(load(unmarked, encoding="utf-16-le")) == ["地域"]


def test_archives_and_feather(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(TABLE.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TABLE)
    for name in ("a.csv.gz", "a.zip"):
        with pytest.raises(InputError, match="Unpack it"):
            read(tmp_path / name)
    shutil.unpack_archive(tmp_path / "a.zip", tmp_path)
    with pytest.raises(InputError, match="Name a file in it"):
        read(tmp_path)
    read(tmp_path / "a.csv").to_feather(tmp_path / "a.feather")
    with pytest.raises(InputError, match="pandas.read_feather"):
        read(tmp_path / "a.feather")
    assert pd.read_feather(tmp_path / "a.feather").to_dict("list") == PLAIN


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("save", ["saveRDS(table, 'a')", "save(table, file='a', compress='xz')"])
def test_r_data(tmp_path, save):
    def run(code):
        subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)

    run(f"table <- data.frame(a=c('b', 'c'), y=1:2); {save}")
    with pytest.raises(InputError, match="In R") as caught:
        read(tmp_path / "a")
    run(re.search("run (.*), and read", str(caught.value))[1])
    assert read(tmp_path / "table.csv").to_dict("list") == PLAIN


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.json"])
def test_maps(tmp_path, name):
    shapes = geopandas.GeoDataFrame(PLAIN, geometry=[box(0, 0, 1, 1), box(1, 0, 2, 1)], crs=4326)
    shapes.to_file(tmp_path / name)
    with pytest.raises(InputError, match=r"is a map.*cor_sar1\(.*geopandas.read_file"):
        read(tmp_path / name)
    assert geopandas.read_file(tmp_path / name)["y"].tolist() == [1, 2]
    assert weights_of(tmp_path / name) == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("name", "content"), [("a.gal", "2\n1 1\n2\n2 1\n1\n"), ("a.gwt", "0 2 a ID\n1 2 1\n2 1 1\n")]
)
def test_neighbour_files(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=rf"cor_sar1\('.*{name}'\)"):
        read(tmp_path / name)
    assert weights_of(tmp_path / name) == [[0, 1], [1, 0]]
