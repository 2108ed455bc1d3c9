"""Data from files and from Python. A file saved in an odd way reads the same, or is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import error_of, start_objective

import almdsl

MODEL = """set S; param cost{S}; param size{S} default 1; var x;
    minimize f: cost['a']*size['a'] + 100*cost['é']*size['é'];"""
CLEAN = "S,cost,size\na,1.5,2\né,-2.25,\n"
MATRIX = (
    "param A{1..2, 1..3}; var x; minimize f: sum {i in 1..2, j in 1..3} A[i,j]*10^(3*i + j - 4);"
)
GRID = np.array([[1, 2, 3], [4, 5, 6]])
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": 'S,cost,size\na,"1,5",2\né,"-2,25",\n'.encode(),
    "separator line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title": ("Prices, spring\n\n" + CLEAN).encode(),
    "title that is a name": ("Cost,,\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "header case": CLEAN.replace("cost,size", " COST , Size").encode(),
    "pasted characters": CLEAN.replace("-", "\u2212").replace(",2", ",\u00a02").encode(),
    "a column of remarks": "S,cost,size,remark\na,1.5,2,new\né,-2.25,,\n".encode(),
    "units in the header": CLEAN.replace("cost,size", "cost (EUR),size [m]").encode(),
    "an empty first column": ("," + CLEAN.replace("\n", "\n,")).encode(),
    "a header in a comment": ("# " + CLEAN).encode(),
    "a separate accent": CLEAN.replace("é", "e\u0301").encode(),
    "columns in another order": "size,cost,S\n2,1.5,a\n,-2.25,é\n".encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(name, folder):
    (folder / "table.csv").write_bytes(SAVED[name])
    assert start_objective(MODEL, data="table.csv") == -222


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_models_and_data_sections_in_any_encoding(encoding, folder):
    (folder / "model.alm").write_bytes(MODEL.replace("\n", "\r\n").encode(encoding))
    (folder / "values.dat").write_bytes(
        "param: S: cost :=\r\na\u00a03\r\né \u20132;".encode(encoding)
    )
    assert almdsl.load("model.alm", "values.dat").start_summary()["start_objective"] == -197


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("S,cost\na,1,5\né,2\n", "decimal commas"),
        ('S,cost\na,"1,500"\né,2\n', "decimals or thousands"),
        ("S;cost\na;1.500\né;2\n", "decimals or thousands"),
        ("S;cost\na;1,5\né;2.500\n", "one decimal mark"),
        ("S,cost\na,1 500\né,2\n", "`1 500` is not a number"),
        ("S,cost\na,NaN\né,2\n", "`NaN` is not a number"),
        ("S,cost\na,1\na,2\n", "cost[a] is given twice"),
        ("S,cost,sise\na,1,2\né,2,2\n", "did you mean `size`"),
        ("S,cost,cost\na,1,2\n", "two columns"),
        ("S,cost\na,1\n", "cost[é] does not exist"),
        ("S,cost\na,1\n#N/A,3\né,2\n", "a spreadsheet's error"),
        ("S,cost\na,1\n#2,3\né,2\n", "a comment or data"),
        ("S,cost\n", "`cost` is indexed over {}"),
        ("", "is empty"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(text, cause, folder):
    (folder / "table.csv").write_text(text)
    assert cause in error_of(MODEL, data="table.csv")


def test_a_matrix_from_every_kind_of_file(folder):
    np.save("A.npy", GRID)
    np.savez("arrays.npz", A=GRID)
    (folder / "lists.json").write_text(json.dumps({"A": GRID.tolist()}))
    (folder / "nested.json").write_text(
        json.dumps({"A": {i + 1: dict(enumerate(row, 1)) for i, row in enumerate(GRID.tolist())}})
    )
    (folder / "A.csv").write_text("1,2,3\n4,5,6\n")
    (folder / "A.tsv").write_text("\t3\t1\t2\n2\t6\t4\t5\n1\t3\t1\t2\n")
    (folder / "long.csv").write_text(
        "i,j,A\n" + "".join(f"{i + 1},{j + 1},{v}\n" for (i, j), v in np.ndenumerate(GRID))
    )
    for path in folder.iterdir():
        assert start_objective(MATRIX, data=path) == 654321, path


@pytest.mark.parametrize(
    "value",
    [
        GRID,
        GRID.tolist(),
        {(i + 1, j + 1): v for (i, j), v in np.ndenumerate(GRID)},
        pd.DataFrame(GRID[::-1], index=[2, 1], columns=[1, 2, 3]),
        pd.DataFrame(GRID, index=[1, 2], columns=[1, 2, 3]).stack(),
    ],
)
def test_a_matrix_from_python(value):
    assert start_objective(MATRIX, params={"A": value}) == 654321


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"A": GRID.T}, "`A` is a 2 x 3 array, but a 3 x 2 array is given"),
        ({"A": GRID.ravel()}, "a vector of 6 is given"),
        ({"A": [[1, 2, 3], [4]]}, "not numeric"),
        ({"A": GRID + 1j}, "not numeric"),
        ({"A": np.where(GRID == 5, np.nan, GRID)}, "A[2,2] is NaN"),
        ({"A": pd.DataFrame(GRID)}, "A[0,0] does not exist"),
        ({"a": GRID}, "did you mean `A`"),
    ],
)
def test_values_are_checked_against_the_declaration(values, cause):
    assert cause in error_of(MATRIX, params=values)


FIT = "param t{I}; param y{I}; var x; minimize f: dot(t, y) + 100*card(I);"


@pytest.mark.parametrize("declared", ["set I;", "param n; set I := 1..n;"])
def test_sizes_and_sets_come_from_the_data(declared, folder):
    (folder / "plain.csv").write_text("t,y\n1,3\n2,4\n")
    (folder / "numbered.csv").write_text("k,t,y\n2,2,4\n1,1,3\n")
    (folder / "lists.json").write_text('{"t": [1, 2], "y": [3, 4]}')
    (folder / "keyed.json").write_text('{"t": {"1": 1, "2": 2}, "y": {"2": 4, "1": 3}}')
    np.savetxt("saved.txt", [[1, 3], [2, 4]], header="t y")
    np.savez("arrays.npz", t=[1, 2], y=[3, 4])
    for path in folder.iterdir():
        assert start_objective(declared + FIT, data=path) == 211, path
    uneven = {"t": [1, 2], "y": [3, 4, 5]}
    assert "a vector of 3 is given" in error_of(declared + FIT, params=uneven)


def test_a_given_size_or_set_is_never_replaced():
    counted, listed = "param n; set I := 1..n;" + FIT, "set I;" + FIT
    assert "a vector of 3" in error_of(counted, params={"t": [1, 2], "y": [3, 4], "n": 3})
    values = {"t": {"a": 1}, "I": ["a"], "y": {"a": 1, "b": 2}}
    assert "y[b] does not exist" in error_of(listed, params=values)


def test_columns_that_cannot_be_subscripts_are_passed_over(folder):
    (folder / "run.csv").write_text("t,y,noise,remark\n1,3,0.1,good\n2,4,0.2,poor\n")
    assert start_objective("set I := 1..2;" + FIT, data="run.csv") == 211


def test_columns_over_different_sets_keep_them_apart(folder):
    (folder / "places.csv").write_text("place,supply,demand\na,1,\nb,2,\nc,,3\n")
    text = "set A; set B; param supply{A}; param demand{B}; var x; minimize f: 10*card(A)+card(B);"
    assert start_objective(text, data="places.csv") == 21


@pytest.mark.parametrize(
    "text",
    [
        "c,u,v\na,1,2\nb,3,4\n",
        "J,a,b\nu,1,3\nv,2,4\n",
        "Costs, in euro\n,u,v\na,1,2\nb,3,4\n",
        ",u,x,v\na,1,0,2\nb,3,0,4\n",
        "J,I,value\nv,a,2\nu,b,3\n",
        "a,v,2\nb,u,3\n",
    ],
)
def test_layouts_of_a_file_named_after_a_matrix(text, folder):
    (folder / "c.csv").write_text(text)
    model = "set I; set J; param c{I, J}; var x; minimize f: c['a','v'] + 10*c['b','u'];"
    assert start_objective(model, data="c.csv") == 32


@pytest.mark.parametrize("text", ["a,1\nb,2\n", "city,value\nb,2\na,1\n", "b,a\n2,1\n"])
def test_layouts_of_a_file_named_after_a_vector(text, folder):
    (folder / "d.csv").write_text(text)
    model = "set I; param d{I}; var x; minimize f: d['a'] + 10*d['b'];"
    assert start_objective(model, data="d.csv") == 21


def test_two_columns_of_digits_could_be_decimals(folder):
    (folder / "d.csv").write_text("1,5\n2,5\n3,5\n")
    assert "one number or two" in error_of("param d{1..3}; var x;", data="d.csv")


def test_a_header_is_not_a_member(folder):
    (folder / "E.csv").write_text("tail,head\n1,2\n2,3\n")
    assert start_objective("set E dimen 2; var x; minimize f: card(E);", data="E.csv") == 2


def test_lines_that_start_with_a_name(folder):
    model = "param mass default 0; param m; param v{1..2}; var x; minimize f: mass + m*v[2];"
    (folder / "good.csv").write_text("name,value,unit\nmass,1,kg\nm,2,m\nv,3,4\n")
    assert start_objective(model, data="good.csv") == 9
    (folder / "slip.csv").write_text("mas,1\nm,2\nv,3,4\n")
    assert "did you mean `mass`" in error_of(model, data="slip.csv")


def test_later_files_override_earlier_ones_and_values_override_all(folder):
    (folder / "one.csv").write_text("a,1\nb,1\nc,1\n")
    (folder / "two.json").write_text('{"b": 2, "c": 2}')
    text = "param a; param b; param c; var x; minimize f: 100*a + 10*b + c;"
    assert start_objective(text, data=["one.csv", "two.json"], params={"c": 3}) == 123


def test_pickled_objects_are_never_loaded(folder):
    np.save("A.npy", np.array([{"a": 1}], dtype=object))
    assert "pickled objects are not read" in error_of(MATRIX, data="A.npy")


def test_json_faults_have_a_place(folder):
    (folder / "values.json").write_text('{\n "A": [1, 2,]\n}')
    assert "values.json:2:" in error_of(MATRIX, data="values.json")
    (folder / "values.json").write_text('{"A": 1, "A": 2}')
    assert "given twice" in error_of(MATRIX, data="values.json")
