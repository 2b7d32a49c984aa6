"""Tours, lines, kinds of sensor, losses, moved sites, thinning and the report, by command."""

import json
import re
from pathlib import Path

import gpxpy
import numpy as np
import pandas as pd
import pyogrio
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od

JOB = f"sites.csv --crs 28992 {FIELD} --effort quick"
KINDS = "--sensor cheap:noise-sd=2,cost=1 --sensor good:noise-sd=0.1,cost=3"
MIXED = f"sites.csv --crs 28992 --prior exponential:sd=1,length=300 {KINDS}"
FORMATS = ("csv", "xlsx", "geojson", "gpx", "kml", "gpkg", "json")
ALL = " ".join(f"-o plan.{suffix}" for suffix in FORMATS)


def text_of(path):
    page = re.sub(r"<style>.*</style>|<[^>]*>", " ", Path(path).read_text(), flags=re.DOTALL)
    return " ".join(page.split())


def test_a_tour_is_in_every_file_and_each_still_scores(sites):
    found = result_of(f"choose {JOB} -n 6 --start 180000,330000 {ALL}")
    plan = pd.read_csv("plan.csv", dtype={"id": str}).sort_values("visit")
    path = np.vstack([[180_000, 330_000], plan[["x", "y"]], [180_000, 330_000]])
    assert plan["index"].tolist() == found["tour"]["order"]
    assert np.hypot(*np.diff(path, axis=0).T).sum() == pytest.approx(found["tour"]["length"])
    assert plan.sort_index()["loss"].tolist() == pytest.approx(found["losses"])
    (route,) = gpxpy.parse(Path("plan.gpx").read_text()).routes
    assert [point.name for point in route.points] == ["start", *plan["id"], "start"]
    layers = {"gpx": "routes", "gpkg": "route", "kml": None, "geojson": None}
    for suffix, layer in layers.items():
        line = pyogrio.read_dataframe(f"plan.{suffix}", layer=layer).to_crs(28992).geometry.iloc[-1]
        assert np.array(line.coords)[:, :2] == pytest.approx(path, abs=0.01)
    for suffix in FORMATS:
        result = run(f"score {JOB} --plan plan.{suffix} --no-bound --json")
        assert json.loads(result.stdout)["value"] == pytest.approx(found["value"])
        assert "Note" not in result.stderr
        again = result_of(f"choose {JOB} -n 6 --exclude plan.{suffix}")
        assert not set(again["indices"]) & set(found["indices"])


def test_a_gps_file_brings_an_open_path_and_leaves_geojson_as_points(sites):
    said = run(f"choose {JOB} -n 5 -o plan.kml -o plan.csv -o plan.geojson").stdout
    assert re.search(r"The tour is [\d.]+ k?m long, from the first site to the last", said)
    assert sorted(pd.read_csv("plan.csv")["visit"]) == [1, 2, 3, 4, 5]
    assert set(pyogrio.read_dataframe("plan.geojson").geom_type) == {"Point"}
    run(f"choose {JOB} -n 5 -o plain.csv")
    assert "visit" not in pd.read_csv("plain.csv")


def test_counts_and_odd_text_survive_every_map_format(sites):
    odd = sites.assign(id="<b>&" + sites["id"], fid=7, geom="x")
    odd.to_csv("sites.csv", index=False)
    job = "sites.csv --crs 28992 --prior exponential:sd=1,length=3000 --noise-sd 9 --cost cost"
    found = result_of(f"choose {job} --budget 6 --repeats 3 --title '<&>' {ALL}")
    assert max(found["counts"]) > 1
    for suffix in FORMATS:
        judged = result_of(f"score {job} --budget 6 --plan plan.{suffix} --no-bound")
        assert (judged["indices"], judged["counts"]) == (found["indices"], found["counts"])
    assert pyogrio.read_dataframe("plan.kml")["Name"].tolist() == [*found["names"], "route"]


def test_distances_replace_straight_lines(sites):
    np.save("hours.npy", np.abs(np.arange(30.0) - np.arange(30)[:, None]))
    found = result_of(f"choose {JOB} -n 5 --distances hours.npy")
    assert found["tour"]["length"] == np.ptp(found["indices"])


def test_a_tour_by_given_distances_says_whose_unit_it_has(sites):
    np.save("hours.npy", 0.5 - 0.5 * np.eye(30))
    said = run(f"choose {JOB} -n 4 --distances hours.npy --report plan.html").stdout
    unit = "in the unit of the supplied table of distances or times"
    assert f"The tour totals 1.5, from the first site to the last, {unit}." in said
    assert f"to visit all sites, {unit}" in text_of("plan.html")


def test_an_unlimited_error_is_explained(sites):
    why = "starts out unlimited because"
    said = run(f"choose {JOB} -n 4 --trend constant --report plan.html").stdout
    assert why in said and text_of("plan.html").count(why) == 1
    assert why not in run(f"choose {JOB} -n 4").stdout


def test_labelled_distances_are_joined_by_id(sites):
    along = pd.Series([-9.0, *range(30)], ["camp", *("W" + sites["id"])])
    sites.assign(id=along.index[1:]).to_csv("sites.csv", index=False)
    rows, columns = along.sample(frac=1, random_state=0), along.sample(frac=1, random_state=1)
    pd.DataFrame(
        np.abs(rows.to_numpy()[:, None] - columns.to_numpy()), rows.index, columns.index
    ).to_csv("hours.csv")
    found = result_of(f"choose {JOB} -n 5 --distances hours.csv --start 180000,330000")
    assert found["tour"]["length"] == 2 * (9 + max(found["indices"]))


def test_a_route_without_waypoints_leaves_out_its_start(sites):
    found = result_of(f"choose {JOB} -n 4 --start 180000,330000 -o plan.gpx")
    Path("plan.gpx").write_text(
        re.sub(r"<wpt.*</wpt>", "", Path("plan.gpx").read_text(), flags=re.DOTALL)
    )
    assert result_of(f"score {JOB} --plan plan.gpx --no-bound")["indices"] == found["indices"]


def test_a_thinning_for_a_threshold_reads_its_own_stations_once(sites):
    sites.assign(lead=(sites["x"] - 180_500) / 300).to_csv("sites.csv", index=False)
    job = f"choose {JOB} -n 5 --thin --threshold 0 --value lead"
    assert "Today, " in run(job).stdout
    assert "in --existing too" in error_of(f"{job} --existing sites.csv")


def test_kinds_are_told_written_scored_and_estimated(sites):
    said = run(f"choose {MIXED} --budget 11 {ALL} --report plan.html").stdout
    plan, value = pd.read_csv("plan.csv", dtype={"id": str}), od.load("plan.json").design.value
    counts = plan["kind"].value_counts()
    assert f"Sensors: {counts['cheap']} cheap, {counts['good']} good." in said
    assert "costs 11, out of a budget of 11." in said and "costs 11" in text_of("plan.html")
    for suffix in FORMATS:
        judged = result_of(f"score {MIXED} --plan plan.{suffix} --no-bound")
        assert judged["value"] == pytest.approx(value)
        assert "with --sensor" in error_of(f"score {JOB} --plan plan.{suffix}")
    plan.assign(lead=np.linspace(-1, 1, len(plan))).to_csv("read.csv", index=False)
    mapped = result_of(f"estimate {MIXED} --measured read.csv --value lead --mean 0")
    assert np.square(mapped["sd"]).sum() == pytest.approx(value)
    assert "with --sensor" in error_of(
        f"estimate sites.csv {FIELD} --measured read.csv --value lead --mean 0"
    )
    assert "which kind" in error_of(f"score {MIXED} --plan 001,002")


def test_lines_are_flown_on_a_budget_in_kilometres(sites):
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"N{k}"},
            "geometry": {
                "type": "LineString",
                "coordinates": [[5 + k / 100, 52], [5 + k / 100, 52.01 + k / 200]],
            },
        }
        for k in range(6)
    ]
    Path("lines.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    job = f"lines.geojson --every 250m {FIELD} --together line --cost km --budget 6"
    found = result_of(f"choose {job} -o plan.csv -o plan.gpx --report plan.html")
    plan, every = pd.read_csv("plan.csv"), od.read_lines("lines.geojson", 250)
    assert plan["site"].tolist() == every["site"][every["line"].isin(found["together"])].tolist()
    assert plan["km"].sum() == pytest.approx(found["cost"]) and 4 < found["cost"] <= 6
    assert result_of(f"score {job} --plan plan.gpx")["gap"] == pytest.approx(0, abs=1e-6)
    assert "WGS 84 (EPSG:4326)" in text_of("plan.html")
    assert "give --every" in error_of(f"choose lines.geojson {FIELD} -n 2")


@pytest.mark.parametrize("ids", [True, False])
def test_a_plan_that_changed_on_the_ground_counts_where_it_lies(sites, ids):
    run(f"choose {JOB} -n 5 -o plan.csv")
    plan = pd.read_csv("plan.csv", dtype={"id": str})
    plan["x"] += [5, -5, 0, 120, 5]
    plan.loc[5, ["id", "x", "y"]] = "extra", 180_500, 330_500
    plan = plan.assign(lead=np.linspace(-1, 1, 6)).drop(columns=[] if ids else ["id"])
    plan.to_csv("moved.csv", index=False)
    true = od.Problem.from_field(od.Exponential(1, 300), plan, 0.2, target=sites)
    result = run(f"score {JOB} --plan moved.csv --json")
    assert json.loads(result.stdout)["value"] == pytest.approx(od.score(true, range(6)).value)
    assert "5 of its 6 places lie off the candidates" in result.stderr
    mapped = result_of(f"estimate sites.csv {FIELD} --measured moved.csv --value lead")
    assert mapped["mean"] == pytest.approx(
        od.estimate(true, range(6), plan["lead"].to_numpy()).mean
    )


def test_places_that_cannot_be_read_are_refused(sites):
    sites[:3].assign(x=[180_000, "lost", 180_100]).to_csv("moved.csv", index=False)
    assert "'lost' is not a finite number" in error_of(f"score {JOB} --plan moved.csv --no-bound")


def test_a_thinning_starts_from_today_and_lists_what_to_close(sites):
    job = f"choose {JOB} --trend constant -n 10"
    assert "add --thin" in run(job).stdout
    said = run(f"{job} --thin --closed close.csv -o keep.csv --report plan.html").stdout
    found, page = result_of(f"{job} --thin"), text_of("plan.html")
    problem = od.Problem.from_field(od.Exponential(1, 300), sites, 0.2, trend="constant")
    today = od.score(problem, range(30)).rms_sd
    closed, kept = (
        pd.read_csv(f"{name}.csv", dtype=str)["id"].tolist() for name in ("close", "keep")
    )
    assert sorted(closed + kept) == sites["id"].tolist()
    assert sites["id"][found["closed"]].tolist() == closed
    assert found["today"]["rms_sd"] == pytest.approx(today)
    assert f"{today:.4g} today" in said and f"Stations to close: {', '.join(closed)}." in said
    assert "unlimited" not in said + page.partition("How to repeat")[0]
    assert all(name in page.partition("Stations to close")[2] for name in closed)


def test_the_report_says_what_the_run_had(sites):
    sites.assign(lead=np.exp(sites["x"] / 500 - 360), unused="UNUSED")[:12].to_csv(
        "old.csv", index=False
    )
    sites.assign(unused="UNUSED").to_csv("sites.csv", index=False)
    options = "--existing old.csv --threshold 3 --value lead --log --trend constant --units mg/kg"
    title = "--title '<b>Lead</b> & $co$'"
    run(f"choose {JOB} -n 4 {options} {title} --cost cost --budget 9 --report plan.html -o map.svg")
    page = text_of("plan.html")
    assert "<b>Lead" not in Path("plan.html").read_text() and "Lead&lt;/b&gt; &amp; $co$" in page
    assert "id x y cost rank gain lost without it" in page and "UNUSED" not in page
    for words in ("ln(lead in mg/kg)", "exceeds 3 mg/kg", "would be missed most", "EPSG:28992"):
        assert words in page
    assert "share of gain" not in page
    assert "$co$" in Path("map.svg").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--start 1", "2 coordinates"),
        ("--start here", "two numbers"),
        ("--start 5.7,51", "in the same coordinates"),
        ("--distances sites.csv", "sites.csv"),
        ("--sensor cheap --budget 9", "NAME:noise-sd=8,cost=1"),
        ("--sensor a:noise-sd=1 --budget 9", "lacks its cost"),
        (f"{KINDS}", "need a budget"),
        (f"{KINDS} {KINDS} --budget 9", "twice"),
        (f"{KINDS} --budget 9 --together zone", "cannot be combined"),
        ("--together zon", "zone"),
        ("--every 1km", "needs lines"),
        ("--closed close.csv", "without --thin"),
        ("--thin --closed close.gpx", ".csv"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(sites, options, words):
    assert words in error_of(f"choose {JOB} -n 2 {options} -o plan.csv")
    assert [path.name for path in Path().iterdir()] == ["sites.csv"]


def test_no_station_to_thin_is_also_an_existing_one(sites):
    sites[:1].to_csv("old.csv", index=False)
    job = f"choose {JOB} -n 20 --thin --existing old.csv"
    assert "1 of the stations" in error_of(job)
    sites[:1].assign(id="deeper").to_csv("old.csv", index=False)
    assert result_of(job)["n"] == 20


@pytest.mark.parametrize("blocked", ["inf", "1e20"])
def test_a_table_of_distances_may_block_a_leg(sites, blocked):
    sites[:3].to_csv("sites.csv", index=False)
    Path("roads.csv").write_text(f"0,{blocked},5\n{blocked},0,2\n5,2,0\n")
    assert result_of(f"choose {JOB} -n 3 --distances roads.csv")["tour"]["length"] == 7
