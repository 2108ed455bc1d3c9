"""Headings that name a model's sets decide a table's layout. `|` stands for a line's end."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import error_of, start_objective

import almdsl

pytestmark = pytest.mark.usefixtures("folder")
CAP = "set PLANT; param cap{PLANT}; var x; minimize f: cap['north'] + 10*sum(cap);"
COST = "set P; set YEAR; param c{P, YEAR} default 0; var x; minimize f: c['a',2030] + 10*sum(c);"
DEMAND = """set REGION; set FUEL; set SEASON; param d{REGION, FUEL, SEASON} default 0; var x;
    minimize f: sum {s in SEASON} d['n','coal',s] + 100*card(SEASON) + 1000*card(FUEL);"""
SITES = "set SITES; var x; minimize f: card(SITES) + (if 'north' in SITES then 10);"


def saved(name, text):
    Path(name).write_text(text.replace("|", "\n") + "\n")
    return name


@pytest.mark.parametrize(
    "text",
    [
        "PLANT,2025|north,3|south,4",
        "Plant name,2025/26|north,3|south,4",
        "Capacity,|plants,2025|north,3|south,4",
        ",2025|north,3|south,4",
        "id,PLANT,MW,remark|1,north,3,old|2,south,4,",
        ",PLANT,2025|0,north,3|1,south,4",
        "PLANT,cap|-,MW|north,3|south,4",
        "PLANT,south,north|cap,4,3",
        ",south,north,Total|cap,4,3,7",
        "PLANT,MW|north,3|x,4",
        "plant A,0|north,3|plant B,4",
    ],
)
def test_a_vector(text):
    assert start_objective(CAP, data=saved("cap.csv", text)) == 73


def test_a_heading_names_a_set_of_a_module():
    Path("works.alm").write_text("set PLANT; param cap{PLANT};")
    model = 'import "works.alm" as works; var x; minimize f: sum(works.cap);'
    assert start_objective(model, data=saved("works.cap.csv", "PLANT,2025|north,3|south,4")) == 7


def test_a_vector_across_goes_by_its_labels_in_a_listed_set():
    model = CAP.replace("PLANT;", "PLANT := {'north', 'south'};")
    assert start_objective(model, data=saved("t.csv", "name,south,north|cap,4,3")) == 73


@pytest.mark.parametrize(
    "text",
    [
        "P,2025,2030|a,,2|b,3,",
        "P,YEAR,value|a,2030,2|b,2025,3",
        "year,P,2024,unit|2030,a,2,MW|2025,b,3,MW",
        ",P,YEAR,value|0,a,2030,2|1,b,2025,3",
        "YEAR,2025,2030|a,,2|b,3,",
        "YEAR,2025,2030|P,,|a,,2|b,3,",
        "P,unit,2025,2030|a,MW,,2|b,MW,3,",
        "Sum of c,YEAR,|P,2025,2030|a,,2|b,3,",
        "Sum of c,Column Labels,,|Row Labels,2025,2030,Grand Total|a,,2,2|b,3,,3|Grand Total,3,2,5",
    ],
)
def test_a_matrix(text):
    assert start_objective(COST, data=saved("c.csv", text)) == 52


@pytest.mark.parametrize("header", ["from,to,km", "N,N,2025", "i,j,length"])
def test_numbered_arcs_are_no_grid(header):
    model = "set N; param d{N, N} default 0; var x; minimize f: d[2,3] + 10*card(N);"
    assert start_objective(model, data=saved("d.csv", header + "|1,2,5|2,3,7")) == 37


def test_a_label_that_the_model_quotes_heads_a_grid():
    model = "set I; set A; param d{I, A}; var x; minimize f: sum {i in I} d[i, 'value'];"
    assert start_objective(model, data=saved("d.csv", "item,weight,value|a,1,2|b,2,4")) == 6


@pytest.mark.parametrize(
    "text",
    [
        "REGION,FUEL,2025,2030|n,gas,3,4|n,coal,4,5",
        "2030,2025,FUEL,REGION|4,3,gas,n|5,4,coal,n",
        "REGION,FUEL,2025,2030|,,-,-|n,gas,3,4|n,coal,4,5",
        "area,kind,2025,2030|n,gas,3,4|,coal,4,5",
        "fuel,region,summer,winter|gas,n,3.5,4|coal,n,4,5",
        "REGION,FUEL,summer,winter,Total|n,gas,3,4,7|n,coal,4,5,9",
        "REGION,FUEL,SEASON,2025|n,gas,a,4|n,coal,b,9",
        "REGION,FUEL,slot,MWh|n,gas,1,4|n,coal,1,4|n,coal,2,5",
    ],
)
def test_three_subscripts(text):
    assert start_objective(DEMAND, data=saved("d.csv", text)) == 2209


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("across", [[], ["SEASON"], ["FUEL"], ["SEASON", "REGION"]])
def test_every_pivot_of_a_series(across, suffix):
    labels = {"REGION": ["n", "s"], "FUEL": ["gas", "coal"], "SEASON": ["dry", "wet", "cold"]}
    index = pd.MultiIndex.from_product(labels.values(), names=list(labels))
    series = pd.Series(np.arange(12) + 0.5, index)
    frame = series.unstack(across) if across else series
    getattr(frame, "to_" + suffix.replace("xlsx", "excel"))(f"d.{suffix}")
    assert start_objective(DEMAND, data=f"d.{suffix}") == 2300 + 3.5 + 4.5 + 5.5


@pytest.mark.parametrize(
    "text",
    [
        "VALUE|north|south",
        "Site name|north|south",
        "description,site|big,north|small,south",
        "List of sites||SITES|north|south",
        "SITES,north,south",
        "Our sites||VALUE|north|south",
        "VALUE,remark|north,old|south,new",
    ],
)
def test_a_set(text):
    assert start_objective(SITES, data=saved("SITES.csv", text)) == 12


def test_members_may_be_like_the_name_of_their_set():
    assert start_objective(SITES, data=saved("SITES.csv", "main_site|north|far_site")) == 13


@pytest.mark.parametrize("text", ["SITES,FUELS|north,gas|south,", "SITES|north|south||FUELS|gas"])
def test_several_sets_in_a_file(text):
    model = "set SITES; set FUELS; var x; minimize f: 10*card(SITES) + card(FUELS);"
    assert start_objective(model, data=saved("sets.csv", text)) == 21


@pytest.mark.parametrize("text", ["source,target|a,b", "to,from|b,a", "a,b"])
def test_a_set_of_pairs(text):
    model = "set E dimen 2; var x; minimize f: card(E) + (if ('a', 'b') in E then 10);"
    assert start_objective(model, data=saved("E.csv", text)) == 11


@pytest.mark.parametrize(
    ("model", "name", "text", "readings"),
    [
        (CAP, "cap", "plant,3|north,4", "`plant` could be a heading, or a label"),
        (CAP, "cap", "PLANT,2025,2030|north,3,4|south,5,6", "the column `2025` or `2030`"),
        (COST, "c", "P,period,value|a,1,2|b,2,4", "members of `YEAR`, or the headings"),
        (DEMAND, "d", "REGION,FUEL,summer,winter|n,gas,3,4|n,coal,4,5", "members of `SEASON`, or"),
        (SITES, "SITES", "label|north|south", "`label` could be a heading, or a member"),
        (SITES, "SITES", "0|north|south", "`0` could be a heading, or a member"),
    ],
)
def test_two_readings_are_both_named(model, name, text, readings):
    assert readings in error_of(model, data=saved(f"{name}.csv", text))


@pytest.mark.parametrize("text", ["a,0|b,3", "A,1|B,2"])
def test_a_label_may_be_the_letter_of_its_set(text):
    model = "set A; param d{A}; var x; minimize f: 10*card(A) + sum(d);"
    assert start_objective(model, data=saved("d.csv", text)) == 23


@pytest.mark.parametrize("units", ["-,s,V", "-,1/s,-", "\u2013,seconds,%", "[-],[s],[V]"])
@pytest.mark.parametrize("more", ["", "param k{1..n};"])
def test_a_row_of_units(units, more):
    model = more + "param n; param t{1..n}; param y{1..n}; var x; minimize f: dot(t, y);"
    assert start_objective(model, data=saved("run.csv", f"k,t,y|{units}|1,2,3|2,4,5")) == 26


@pytest.mark.parametrize(
    ("name", "text"), [("t.csv", "S,cap"), ("t.csv", "S,cap|-,MW"), ("cap.csv", "S,value")]
)
def test_a_header_with_no_rows(name, text):
    model = "set S; param cap{S}; var x; minimize f: 1 + card(S) + sum {s in S} cap[s];"
    problem = almdsl.loads(model, saved(name, text))
    assert problem.start_summary()["start_objective"] == 1
    assert "no rows" in problem.program.notes[-1].message
    assert start_objective(model, data=[name, saved("more.csv", "S,cap|a,5")]) == 7


def test_a_name_with_a_bad_value_is_no_header():
    assert "no data" in error_of("param rate default 1; var x;", data=saved("t.csv", "rate,high"))


def test_a_fault_in_a_grid_is_shown_in_its_cell():
    model = "param c{{'a', 'b'}, 1..2}; var x;"
    assert "c.csv:3:5: error: `1e`" in error_of(model, data=saved("c.csv", ",1,2|a,1,2|b,3,1e"))
    assert "c.csv:2:5: error: c[a,3]" in error_of(model, data=saved("c.csv", ",1,3|a,1,2|b,3,4"))
