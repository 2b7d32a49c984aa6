"""Readings such as <0.4, in files and tables as laboratories save them."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od
from oedsur.survey.files import tables
from oedsur.survey.sites.censored import Censored

pytestmark = pytest.mark.usefixtures("sites")

NUMBERS = [0.4, 0.78, 1.25, 0.4, 2.0, 0.5, 1.5, 0.9]
SIDES = [-1, 0, 0, -1, 1, -1, 0, 0]
SIGNS = [["", ">", "<"][side] for side in SIDES]
PLACES = pd.DataFrame({"x": 1000 + 130 * np.arange(8), "y": 2000 + 170 * (np.arange(8) * 3 % 8)})
LAB = PLACES.assign(v=[f"{sign}{x}" for sign, x in zip(SIGNS, NUMBERS, strict=True)])
APART = PLACES.assign(v=NUMBERS)
CODES = ["U", "", "J", "ND", ">", "UJ", "B", "="]


def read(table, name="v"):
    found = Censored.in_table(table, name)
    return found.numbers.tolist(), None if found.sides is None else found.sides.tolist()


def saved(text):
    Path("lab.csv").write_text(text, encoding="utf-8")
    return tables.read_cells("lab.csv")


@pytest.mark.parametrize("sign", ["< ", "≤", "<=", "=<", "\uff1c", "≦\xa0", "'<"])
@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", "\t,"])
def test_signs_and_decimal_marks(sign, delimiter, mark):
    text = LAB.to_csv(sep=delimiter, index=False).replace(".", mark).replace("<", sign)
    assert read(saved(text)) == (NUMBERS, SIDES)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("x;y;v\n1;2;<0,4\n3;4;2\n5;6;1,250", [0.4, 2, 1.25]),
        ("x;y;v\n1,5;2;<1,000\n3;4;2,5", [1, 2.5]),
        ('x,y,v\n1,2,"<1,000"\n3,4,"2,500.5"', [1000, 2500.5]),
        ("x;y;v\n1;2;<1.000\n3;4;2.500,5", [1000, 2500.5]),
        ("v\n≤0.4\n0.7", [0.4, 0.7]),
    ],
)
def test_a_limit_is_read_like_the_numbers_around_it(text, numbers):
    assert read(saved(text))[0] == numbers


@pytest.mark.parametrize("text", ['x,y,v\n1,2,"<1,000"\n3,4,2.5', "x;y;v\n1;2,5;<1.000\n3;4;2"])
def test_a_limit_that_could_be_a_thousand_times_larger_is_refused(text):
    with pytest.raises(od.InputError, match="thousands separator"):
        read(saved(text))


@pytest.mark.parametrize("start", [0, 200])
@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,"])
def test_a_large_table_is_read_like_a_small_one(start, delimiter, mark, monkeypatch):
    monkeypatch.setattr(tables, "_LARGE_BYTES", 0)
    rows = pd.concat([*[LAB[1:2]] * start, *[LAB] * 20])
    table = saved(rows.to_csv(sep=delimiter, index=False).replace(".", mark))
    assert read(table[start:]) == (NUMBERS * 20, SIDES * 20)


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]", "arrow"])
def test_any_type_of_column(dtype):
    dtype = pd.ArrowDtype(pytest.importorskip("pyarrow").string()) if dtype == "arrow" else dtype
    flags = pd.Series([sign or None for sign in SIGNS], dtype=dtype)
    assert read(APART.assign(flag=flags)) == read(LAB.astype({"v": dtype})) == (NUMBERS, SIDES)
    cells = pd.Series([*LAB["v"], None], dtype=dtype)
    for found in map(Censored.of, [cells, cells.array]):
        np.testing.assert_equal(np.array(found.numbers, float), [*NUMBERS, np.nan])
        assert list(found.sides) == [*SIDES, 0]


@pytest.mark.parametrize(
    ("names", "marks"),
    [
        ("x y flag v", SIGNS),
        ("x y v anything", SIGNS),
        ("x y loss anything v", SIGNS),
        ("x y v unit Qualifier MDL", CODES),
        ("x y remark_cd v", ["<", "E", "DL", "<LOD", ">", "below detection limit", "", ""]),
        ("x y v other vFlag", CODES),
    ],
)
def test_a_column_of_qualifiers(names, marks):
    given = dict(APART) | {"unit": "mg/kg"} | dict.fromkeys(["loss", "MDL", "other"], 0.3)
    table = pd.DataFrame({name: given.get(name, marks) for name in names.split()})
    assert read(table) == read(saved(table.to_csv(index=False))) == (NUMBERS, SIDES)


def test_qualifiers_belong_to_one_column_or_are_refused():
    table = PLACES.assign(no2=NUMBERS, no3=NUMBERS, no3_total=NUMBERS, no3_total_q=CODES)
    assert [read(table, x)[1] for x in ("no2", "no3", "no3_total")] == [None, None, SIDES]
    assert (
        read(APART.assign(land=list("URURURUR"), mercury="ND", note="< 5 m from a barn"))[1] is None
    )
    for name in ("v", "w"):
        with pytest.raises(od.InputError, match=f"as in '{name} flag'"):
            read(APART.assign(flag=SIGNS, w=1.0), name)


@pytest.mark.parametrize(
    ("name", "limit", "value"),
    [
        ("detect_flag", "N", "Y"),
        ("Detected?", False, True),
        ("v_detected", 0, 1),
        ("non_detect", "yes", ""),
        ("NonDetect", 1.0, 0.0),
        ("detection", "non-detect", "detect"),
    ],
)
def test_a_column_of_yes_and_no(name, limit, value):
    table = APART[:3].assign(**{name: [limit, value, value]})
    for each in (table, table.assign(qualifier=["U", "J", ""])):
        assert read(each) == read(saved(each.to_csv(index=False))) == (NUMBERS[:3], SIDES[:3])


@pytest.mark.parametrize("cells", [{"detected": ["Y", ""]}, {"censored": [True, False]}])
def test_a_yes_or_no_that_leaves_the_side_open_is_refused(cells):
    with pytest.raises(od.InputError, match=f"column '{next(iter(cells))}': this does not say"):
        read(APART[:2].assign(**cells))


def test_a_qualifier_in_the_cell_or_after_each_analyte():
    assert read(saved("x;y;v\n1;2;0,4 U\n3;4;2,5\n5;6;3 UJ")) == ([0.4, 2.5, 3], [-1, 0, -1])
    table = saved("x,y,w,Q,RL,v,Q,RL\n1,2,5,U,5,7,,6\n3,4,8,,5,6,U,6")
    assert [read(table, name)[1] for name in "wv"] == [[-1, 0], [0, -1]]
    with pytest.raises(od.InputError, match="2 columns named 'Q'"):
        saved("x,y,Q,w,Q,v\n1,2,U,5,,7\n3,4,,8,U,6")


def test_a_sign_that_only_the_number_format_shows():
    formats = {'"<"0.0': -1, r"\>\ 0": 1, '0.0" U"': -1, '[<7]"<"0.0;0.0': -1, '"<"General': -1}
    formats |= {'[<5]"<"0.0;0.0': 0, "[Red][<7]0.0;0.0": 0, '0 "USD"': 0, '[<7]"<7";0': 0}
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "v"])
    for row, number_format in enumerate(formats, 2):
        book.active.append([row, row, 6.5])
        book.active.cell(row, 3).number_format = number_format
    book.save("lab.xlsx")
    assert read(tables.read_cells("lab.xlsx")) == ([6.5] * 9, list(formats.values()))


def test_no_sample_is_a_missing_value():
    LAB.assign(v=["NS", *LAB["v"][1:]]).to_csv("lab.csv", index=False)
    job = f"estimate lab.csv {FIELD} --value v --measured lab.csv"
    assert "--skip-missing" in error_of(job)
    assert "from 7 sites" in run(f"{job} --skip-missing").stdout


def test_every_format_gives_the_estimate_of_the_clean_file():
    LAB.to_csv("clean.csv", index=False)
    mixed = [x.replace(".", ",") if x[0] in "<>" else float(x) for x in LAB["v"]]
    LAB.assign(v=mixed).to_excel("lab.xlsx", index=False)
    LAB.astype({"v": "category"}).to_parquet("lab.parquet")
    APART.assign(qualifier=CODES).to_csv("codes.csv", index=False)
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": xy},
            "properties": {"v": v},
        }
        for xy, v in zip(PLACES.to_numpy().tolist(), mixed, strict=True)
    ]
    Path("lab.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    job = f"estimate clean.csv {FIELD} --value v --crs none"
    expected = result_of(f"{job} --existing clean.csv")["mean"]
    for file in ("clean.csv --skip-missing", "lab.xlsx", "lab.parquet", "codes.csv", "lab.geojson"):
        for option in ("--existing", "--measured"):
            assert result_of(f"{job} {option} {file}")["mean"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "cells",
    [
        *(
            {"v": x}
            for x in ["ND", "n.d.", "<LOD", "< DL", "bdl", "0 U", "1.000 U", "<", "ND (0.4)"]
        ),
        {"v": "", "flag": "ND"},
        {"v": "0", "flag": "U"},
        {"v": "-9999", "flag": "<"},
    ],
)
def test_a_reading_with_no_limit_is_never_skipped(cells):
    table = LAB.assign(flag="")
    table.loc[1, list(cells)] = list(cells.values())
    table.to_csv("lab.csv", index=False)
    estimate = f"estimate lab.csv {FIELD}"
    for job in ("fit", f"{estimate} --existing", f"{estimate} --measured"):
        said = error_of(f"{job} lab.csv --value v --skip-missing")
        assert "line 3" in said and ("as in <0.4" in said or "the true limit" in said)
    if len(cells) == 1:
        with pytest.raises(od.InputError, match=r"as in <0\.4"):
            od.estimate(od.Problem.from_field(None, PLACES), range(8), table["v"].tolist())


@pytest.mark.parametrize("job", ["--x v", "--cost v --budget 3", "--covariate v"])
def test_a_limit_is_only_a_reading(job):
    LAB.to_csv("lab.csv", index=False)
    assert "Only a reading to fit" in error_of(f"choose lab.csv {FIELD} -n 2 {job}")


def test_limits_that_agree_are_no_copies_and_no_values():
    low = pd.concat([PLACES + 5000, PLACES + 5001]).assign(v=["<0.4", "<0.5"] * 8)
    table = pd.concat([LAB, low, PLACES[:1].assign(y=0, v="<200")])
    table.to_csv("lab.csv", index=False)
    low.to_csv("low.csv", index=False)
    job = "estimate lab.csv --prior exponential:sd=1,length=300 --noise-sd 0.2 --value v"
    for files in ("--measured lab.csv", "--existing lab.csv --measured low.csv"):
        assert not run(f"{job} {files}").stderr
    pd.concat([table, table]).to_csv("twice.csv", index=False)
    assert "count twice" in error_of(f"{job} --existing twice.csv")
