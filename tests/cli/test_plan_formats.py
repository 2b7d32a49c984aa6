"""What each format of a plan holds: names, labels, places and paths."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od
from oedsur.survey.pictures.canvas import View

FORMATS = ["csv", "xlsx", "geojson", "gpx", "kml", "gpkg", "shp", "json"]
UNNAMED = f"bare.csv --crs 28992 {FIELD} --effort quick"


@pytest.fixture
def bare(sites):
    """The same sites without their ids."""
    sites[["x", "y"]].to_csv("bare.csv", index=False)
    return od.Problem.from_field(od.Exponential(1, 300), sites[["x", "y"]], noise_sd=0.2)


def named(found):
    return dict(zip(found["indices"], found["names"], strict=True))


def names_in(path):
    if path.endswith(".json"):
        return od.load(path).names
    return od.read_table(path).rename(columns=str.lower)["name"].tolist()


def test_every_format_has_the_names_of_the_gps(bare):
    found = result_of(f"choose {UNNAMED} -n 10 " + " ".join(f"-o p.{x}" for x in FORMATS))
    assert [f"S{rank:02}" for rank in pd.read_csv("p.csv")["rank"]] == found["names"]
    for suffix in FORMATS:
        assert names_in(f"p.{suffix}") == found["names"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_sites_of_an_earlier_plan_keep_their_names(bare, suffix):
    first = named(result_of(f"choose {UNNAMED} -n 4 -o first.{suffix}"))
    second = named(result_of(f"choose {UNNAMED} -n 6 --include first.{suffix}"))
    assert second.items() > first.items()
    assert set(second.values()) - set(first.values()) == {"T1", "T2"}


def test_no_name_passes_from_a_dropped_site_to_a_new_one(bare):
    first = od.design(bare, 5)
    kept = first.to_frame().query("name != 'S5'")[::-1]
    second = od.design(bare, 5, include=kept).to_frame()
    assert second.set_index("name")["index"].drop("T1").to_dict() == dict(
        zip(kept["name"], kept["index"], strict=True)
    )
    assert "U1" in od.design(bare, 6, include=second).labels
    ranked = first.to_frame().drop(columns="name").query("rank > 3")
    assert {"S4", "S5", "T1"} == set(od.design(bare, 3, include=ranked).labels)
    first.save("first.json")
    for earlier in (first, od.load("first.json"), od.load("first.json").design):
        assert od.design(bare, 5, include=earlier).labels == first.labels


def test_a_plan_that_needs_an_unknown_shift_of_datum_is_refused(sites):
    bessel = "+proj=sterea +lat_0=52.156 +lon_0=5.388 +x_0=155000 +y_0=463000 +ellps=bessel"
    for suffix in ("geojson", "gpx", "kml"):
        refusal = error_of(f"choose sites.csv {FIELD} -n 1 --crs '{bessel}' -o a.{suffix}")
        assert "+towgs84" in refusal
    run(f"choose sites.csv {FIELD} -n 1 --crs '{bessel}' -o a.gpkg")
    run(f"choose sites.csv {FIELD} -n 1 --crs '{bessel} +towgs84=565,50,466' -o a.gpx")


def test_a_start_and_a_route_are_in_the_sites_own_unit(sites):
    Path("feet.csv").write_text("x_ft,y_ft\n1000,0\n2000,0\n")
    found = result_of(f"choose feet.csv {FIELD} -n 2 --start 500,0 -o p.gpkg")
    assert found["tour"]["length"] == pytest.approx(3000 * 0.3048)
    route = pyogrio.read_dataframe("p.gpkg", layer="route").geometry[0]
    assert route.coords[0] == pytest.approx((500, 0))
    problem = od.Problem.from_field(od.Exponential(1, 300), od.read_table("feet.csv"), 0.2)
    shown = View.of(problem.sensors)(problem.sensor_points)
    assert shown[:, 0] == pytest.approx([1000, 2000])


def test_names_stand_beside_a_column_that_is_called_name(sites):
    sites[["x", "y"]].assign(name="field").to_csv("bare.csv", index=False)
    run(f"choose {UNNAMED} -n 1 -o p.csv")
    assert pd.read_csv("p.csv").loc[0, ["name", "oedsur_name"]].tolist() == ["field", "S1"]


def test_existing_stations_keep_their_names_to_themselves(bare):
    run(f"choose {UNNAMED} -n 3 -o first.csv")
    second = result_of(f"choose {UNNAMED} -n 2 --existing first.csv")
    assert sorted(second["names"]) == ["T1", "T2"]


def test_ids_in_the_index_of_a_table_are_written(sites):
    problem = od.Problem.from_field(od.Exponential(1, 300), sites.set_index("id"), noise_sd=0.2)
    best = od.design(problem, 2)
    assert best.to_frame()["name"].tolist() == sites["id"][best.indices].tolist()


@pytest.mark.parametrize("rule", ["--covariate class(soil)", "--groups soil --at-most 9"])
def test_labels_stay_text(sites, rule):
    sites.assign(soil=["1.10", "2.3"] * 15, plot="007").to_csv("sites.csv", index=False)
    outputs = "-o p.xlsx -o p.geojson -o p.gpkg -o p.shp"
    run(f"choose sites.csv --crs 28992 {FIELD} -n 3 {rule} {outputs}")
    tables = [pyogrio.read_dataframe(f"p.{suffix}") for suffix in ("geojson", "gpkg", "shp")]
    for table in [*tables, pd.read_excel("p.xlsx", dtype=object)]:
        assert set(table["soil"]) == {"1.10", "2.3"} and set(table["plot"]) == {"007"}
        assert table["sd"].tolist() == [0.2] * 3


@pytest.mark.parametrize(
    "rule",
    [
        "-n 6 --repeats 3 --noise-sd 2 --exclude 000,001,002",
        "--budget 7 --sensor a:noise-sd=1,cost=1 --sensor b:noise-sd=0.1,cost=3",
    ],
)
def test_a_shapefile_scores_again_whatever_its_columns_are_called(sites, rule):
    awkward = sites[:7].rename(columns={"id": "borehole_name", "x": "x_coordinate"})
    awkward = awkward.assign(borehole_note="é", count=9, kind="well", index=np.arange(7)[::-1])
    awkward.to_csv("sites.csv", index=False)
    job = f"sites.csv --prior exponential:sd=1,length=300 {rule}"
    best = result_of(f"choose {job} -o p.shp")
    scored = result_of(f"score {job.replace('-n 6', '')} --plan p.shp --no-bound")
    assert scored["value"] == pytest.approx(best["value"])
    assert not Path("p.prj").exists()


def test_records_and_reports_keep_a_tilde(sites, tmp_path, monkeypatch):
    home = tmp_path / "d'Été & co"
    home.mkdir()
    Path("sites.csv").rename(home / "sites.csv")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    Path("job.toml").write_text('candidates = "~/sites.csv"\noutput = "~/h.json"')
    run(f"choose --config job.toml {FIELD} -n 2 --report h.html")
    record = json.loads((home / "h.json").read_text())
    assert record["settings"]["candidates"] == "~/sites.csv"
    assert list(record["inputs"]) == ["job.toml", "~/sites.csv"]
    page = Path("h.html").read_text(encoding="utf-8")
    assert "~/sites.csv" in page and tmp_path.name not in page + json.dumps(record)


def test_an_option_for_one_file_is_not_given_two(sites):
    assert "takes one file" in error_of(f"choose sites.csv {FIELD} -n 2 --target a --target b")
