"""Tables of readings whose other columns say what was read, where, and how well."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od

BOX = "--bbox 180000,330000,181000,331000 --crs 32631 --cell 200m"
JOB = f"estimate {BOX} {FIELD} --value v"


@pytest.fixture
def lab(sites):
    return sites[["id", "x", "y"]][:8].assign(v=[0.4, 0.7, 1.2, 0.3, 2.0, 0.5, 1.5, 0.9])


def in_python(table):
    """Each way to give a table of readings in Python."""
    prior, cells = od.Exponential(1, 300), od.Region((180e3, 330e3, 181e3, 331e3), 200, crs=32631)
    return (
        lambda: od.estimate(od.Problem.from_field(prior, cells, 0.2), table, "v"),
        lambda: od.estimate(
            od.Problem.from_field(prior, cells, 0.2, existing=table), existing_values="v"
        ),
        lambda: od.fit(od.Points(table, crs=32631), "v"),
    )


def assert_refused(table, message):
    table.to_csv("lab.csv", index=False)
    for job in (f"{JOB} --measured", f"{JOB} --existing", "fit --value v --crs 32631"):
        assert message in error_of(f"{job} lab.csv")
    for call in in_python(table):
        with pytest.raises(od.InputError, match=message):
            call()


def twice(lab, name, first, second):
    return pd.concat([lab.assign(**{name: first}), lab.assign(**{name: second}, v=lab["v"] + 0.1)])


@pytest.mark.parametrize(
    "column", [("Analyte", "PFOS", "PFOA"), ("what", "Lead", "Zn"), ("parm_cd", 1049, 1000)]
)
def test_several_parameters_are_not_pooled(lab, column):
    assert_refused(twice(lab, *column), f"'{column[0]}' has several parameters")


@pytest.mark.parametrize(
    "column", [("rep", "A", "B"), ("duplicate", "", "Y"), ("id", "a", "b"), ("quantity", 1.5, 2)]
)
def test_replicates_are_pooled(lab, column):
    twice(lab, *column).assign(Analyte="Lead").to_csv("lab.csv", index=False)
    assert "from 8 sites" in run(f"{JOB} --measured lab.csv").stdout


def in_degrees(lab, east):
    to_degrees = pyproj.Transformer.from_crs(32631, 4326, always_xy=True)
    return dict(zip(["lon", "lat"], to_degrees.transform(lab["x"] + east, lab["y"]), strict=True))


def test_a_second_position_is_not_ignored(lab):
    assert_refused(lab.assign(**in_degrees(lab, 30)), "lon, lat lie up to 30 m from x, y")
    both = lab.assign(x_actual=lab["x"] + 30, y_actual=[np.nan, *lab["y"][1:]])
    assert_refused(both, "x_actual, y_actual lie up to 30 m")
    lab.assign(gps_x=lab["x"] + 30, gps_y=lab["y"]).to_csv("both.csv", index=False)
    lab.assign(x=lab["x"] + 30).to_csv("moved.csv", index=False)
    named = f"{JOB} --measured both.csv --x gps_x --y gps_y"
    assert "both.csv: 8 rows, coordinates gps_x, gps_y" in run(named).stdout
    assert result_of(named)["mean"] == pytest.approx(
        result_of(f"{JOB} --measured moved.csv")["mean"]
    )


def test_positions_that_agree_or_cannot_be_compared_pass(lab):
    rounded = lab.assign(**in_degrees(lab, 0)).round({"lon": 4, "lat": 4})
    rounded.assign(utm_x=lab["x"] + 5e5, utm_y=lab["y"] + 5e6).to_csv("lab.csv", index=False)
    assert "coordinates x, y" in run(f"{JOB} --measured lab.csv").stdout
    # The candidates' degrees are on another datum, and a plan has copied them.
    lab.assign(**in_degrees(lab, 80)).to_csv("lab.csv", index=False)
    run(f"estimate lab.csv --crs 32631 {FIELD} --value v --measured lab.csv")


KINDS = "--prior exponential:sd=1,length=300"
KINDS += " --sensor a:noise-sd=1,cost=1 --sensor b:noise-sd=0.1,cost=2"


@pytest.mark.parametrize(
    ("column", "model", "lacking"),
    [
        ({"count": [4, 1] * 4}, FIELD, "needs the noise of one reading"),
        ({"kind": list("ab") * 4}, KINDS, "has kinds of sensor"),
    ],
)
def test_an_earlier_plan_keeps_its_counts_and_kinds(lab, column, model, lacking):
    lab.assign(index=range(8), **column).to_csv("plan.csv", index=False)
    job = f"estimate {BOX} --value v"
    old, new = (result_of(f"{job} {model} --{x} plan.csv") for x in ("existing", "measured"))
    assert old["sd"] == pytest.approx(new["sd"]) and old["mean"] == pytest.approx(new["mean"])
    assert lacking in error_of(f"{job} --existing plan.csv")


def test_each_reading_has_the_noise_of_its_own_row(lab, sites):
    (lab := lab.assign(sd=[0.1, 0.9] * 4)).to_csv("lab.csv", index=False)
    job = "--prior exponential:sd=1,length=300 --value v --noise-sd sd"
    cells = od.Region((180e3, 330e3, 181e3, 331e3), 200, crs=32631)
    for typed, candidates in (BOX, cells), ("sites.csv", sites):
        problem = od.Problem.from_field(od.Exponential(1, 300), candidates, 0.5)
        expected = od.estimate(problem, lab, "v", noise_sd=lab["sd"]).sd
        for option in ("--measured", "--existing"):
            assert result_of(f"estimate {typed} {job} {option} lab.csv")["sd"] == pytest.approx(
                expected
            )


def test_only_the_rows_outside_a_region_are_named(lab):
    lab.loc[2, "x"], lab.loc[5, "v"] = 181_400, np.nan
    lab.to_csv("lab.csv", index=False)
    said = run(f"{JOB} --measured lab.csv --skip-missing").stderr
    assert "1 of 7 rows lie outside the region (line 4: 002)" in said and "(line 7: 005)" in said
