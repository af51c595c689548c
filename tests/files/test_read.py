"""Text files give the right values, or a message that names the argument to pass."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saereg import DataWarning, InputError, read

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
PLAIN = {"area": ["a", "b"], "y": [1.5, 2.5]}


@pytest.mark.parametrize(
    "content",
    [
        "area;y\r\na;1,5\r\nb;2,5\r\n",
        "area\ty\ra\t1,5\rb\t2,5",
        "sep=|\narea|y\na|1.5\nb|2.5",
        "area   y\n a  1.5\n b  2.5\n",
        ' area , y \n "a" , 1.5\xa0\nb,"2.5"\n\x1a',
        'area,y\na,"1,5"\nb,"2,5"',
        "area,y\na,１．５\nb,2.5",
        "Milk, 1997\narea;y\na;1,5\nb;2,5\nSource: ONS, 2020",
        "Milk, by area\n\narea,y\na,1.5\nb,2.5\n\nSource: ONS, 2020",
        ";Title;;\n;;;\n;area;y;\n;a;1,5;\n;;;\n;b;2,5;\n;* provisional;;\n;;;",
        "Source,ONS\nYear,2020\n\narea,y\na,1.5\nb,2.5",
        "# made today\narea,y\na,1.5\n# checked\narea,y\nb,2.5",
        *(
            "area\ty\na\t1.5\nb\t2.5".encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
        ),
    ],
)
def test_layouts(load, content):
    assert load(content) == PLAIN


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        (["area name", "Flat 1", "Flat 2"], ["Flat 1", "Flat 2"]),
        (["full area name", "Ward 1 North", "Ward 2 East"], ["Ward 1 North", "Ward 2 East"]),
        (["total births", "1 234", "5 678"], [1234, 5678]),
    ],
)
def test_a_csv_of_one_column_is_not_split_at_spaces(load, lines, values):
    with pytest.warns(DataWarning, match='one column.*sep=" "'):
        assert load("\n".join(lines)) == {lines[0]: values}
    assert load("\n".join(lines), sep=",") == {lines[0]: values}


def test_spaces_separate_where_that_is_clear(load, tmp_path):
    assert load('"area" "y"\n"a" 1.5\n"b" 2.5') == PLAIN
    assert load("area y n\na 1.5 3\nb 2.5 4") == PLAIN | {"n": [3, 4]}
    assert load("area y\na 1.5\nb 2.5", sep=" ") == PLAIN
    (tmp_path / "table.txt").write_text("area y\na 1.5\nb 2.5")
    assert read(tmp_path / "table.txt").to_dict("list") == PLAIN


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y\n1.234,2.345\n3.456,12", {"x": [1.234, 3.456], "y": [2.345, 12]}),
        ("x;y\n1.234;0,5\n12;1.234,5", {"x": [1234, 12], "y": [0.5, 1234.5]}),
        ("x;y\n1\u202f234,5;1'234.567", {"x": [1234.5], "y": [1234.567]}),
        ('x,y\n"1,23,456","1,234.5"', {"x": [123456], "y": [1234.5]}),
        ("y\n1,5\n2,5", {"y": [1.5, 2.5]}),
        ("y\nNew York\nOhio", {"y": ["New York", "Ohio"]}),
        (
            "c,y\n01,NA\n10,.\nNA,-\n02,:\n3,1",
            {"c": ["01", "10", None, "02", "3"], "y": [None] * 4 + [1]},
        ),
        ("c,d\nNA,NA\nZA,NA", {"c": ["NA", "ZA"], "d": ["NA", "NA"]}),
        (
            "c,b\n12345678901234567,TRUE\n1,False",
            {"c": ["12345678901234567", "1"], "b": [True, False]},
        ),
        (
            "'=c,y\n'-5,-1\n'@a,2\n's-Hertogenbosch,3",
            {"=c": ["-5", "@a", "'s-Hertogenbosch"], "y": [-1, 2, 3]},
        ),
        ('c,y\n="01",1\n="10",2', {"c": ["01", "10"], "y": [1, 2]}),
        (
            "a,x,y\nKent,1,2\nIsles of Scilly,,",
            {"a": ["Kent", "Isles of Scilly"], "x": [1, None], "y": [2, None]},
        ),
        ("a,,y\nb,1,2\nc,3,4", {"a": ["b", "c"], "column_2": [1, 3], "y": [2, 4]}),
        ("Title\na,2019,2020\nb,1,2", {"a": ["b"], "2019": [1], "2020": [2]}),
        ("Title\na,b\nc,d\ne,f", {"a": ["c", "e"], "b": ["d", "f"]}),
        ("a,b\n1,2;3;4\n2,1;3;4", {"a": [1, 2], "b": ["2;3;4", "1;3;4"]}),
        ('a,y\n"b,\n""c""",1', {"a": ['b,\n"c"'], "y": [1]}),
    ],
)
def test_values(load, content, expected):
    assert load(content) == expected


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a;y\nb;1.234", "decimal=", {"decimal": ","}, {"a": ["b"], "y": [1234]}),
        ("a\ty\nb\t1,234", "decimal=", {"decimal": ","}, {"a": ["b"], "y": [1.234]}),
        ("a;y\nb;1.230", "text=", {"text": "y"}, {"a": ["b"], "y": ["1.230"]}),
        ("a\nМосква".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, {"a": ["Москва"]}),
        ("a,b", "header=", {"header": False}, {"column_1": ["a"], "column_2": ["b"]}),
    ],
)
def test_the_named_argument_settles_an_error(load, content, message, options, expected):
    with pytest.raises(InputError, match=message):
        load(content)
    assert load(content, **options) == expected


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("a\nKöln\nÉvry".encode("cp1252"), "encoding=", {"a": ["Köln", "Évry"]}),
        ("a;y\nb;1,234", "decimal=", {"a": ["b"], "y": [1.234]}),
        ('a,y\nb,"1,234"', "decimal=", {"a": ["b"], "y": [1234]}),
        ("area,y\n,(kg)\na,1.5\nb,2.5", "units", PLAIN),
        ("area,y\na,1.5\nb,2.5\n\nProvisional", "notes", PLAIN),
        ("area,y\na,1.5\nb,2.5\nRevised: May,", "notes", PLAIN),
        ("a,y\nb,1\nTotal,1", "Total", {"a": ["b", "Total"], "y": [1, 1]}),
        ("a,1.5\nb,2.5", "header=False", {"a": ["b"], "1.5": [2.5]}),
        ("a,a\n1,2", "repeats", {"a": [1], "a_2": [2]}),
        ("area,y\n1,a,1.5\n2,b,2.5", "row names", {"column_1": [1, 2], **PLAIN}),
    ],
)
def test_warnings(load, content, message, expected):
    with pytest.warns(DataWarning, match=message):
        assert load(content) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,y\nb,1\nc,1,5\nd,2", {}, "Row 3"),
        ('a,y\n"b,1\nc,2', {}, "never closed"),
        ('a,y\n"b,1\n"c",2', {}, "never closed"),
        ("a,y\nb\0,1", {}, "line 2"),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls"),
        (b"PK\x03\x04", {}, "damaged"),
        ("area\n1", {"text": "aera"}, "Did you mean 'area'"),
        ("a\n1", {"header": 0}, "counted from 1"),
        ("a\n1", {"encoding": "none"}, "not known"),
        ("a\n1", {"sep": "tab"}, "one character"),
    ],
)
def test_refusals(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)


@given(
    rows=st.lists(
        st.tuples(
            st.text('aéЖ,;"| ', max_size=6), st.floats(allow_nan=False, allow_infinity=False)
        ),
        min_size=1,
        max_size=6,
    ),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_round_trip(tmp_path_factory, rows, marks, encoding):
    table = [(f"0{i}", f"x{name}x", y) for i, (name, y) in enumerate([("", 0.5), *rows])]
    path = tmp_path_factory.mktemp("trip") / "table.csv"
    with path.open("w", encoding=encoding, newline="") as stream:
        cells = [(code, name, repr(y).replace(".", marks[1])) for code, name, y in table]
        csv.writer(stream, delimiter=marks[0]).writerows([("code", "name", "y"), *cells])
    frame = read(path)
    assert frame["y"].dtype == np.float64
    expected = pd.DataFrame(table, columns=["code", "name", "y"])
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)
