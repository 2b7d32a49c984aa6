"""The rules `within` and `beyond`."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from commands import FIELD, error_of, result_of

import oedsur as od

ORIGIN = np.array([500_000, 5_700_000])
ROAD = shapely.LineString(np.array([(-5000, 0), (300, 0), (300, 5000)]) + ORIGIN)
POND = shapely.box(*ORIGIN + 100, *ORIGIN + 300) - shapely.box(*ORIGIN + 120, *ORIGIN + 280)
WELL = shapely.Point(ORIGIN + 400)
PLACES = np.random.default_rng(0).uniform(-100, 500, (150, 2)) + ORIGIN


def field(sites):
    return od.Problem.from_field(od.Exponential(1, 300), sites, 0.2)


def allowed(problem, **rules):
    return od.Rules(**rules).in_arrays(problem).allowed


def in_system(shapes, crs):
    return gpd.GeoSeries(shapes, crs=32631).to_crs(crs)


FEET = "+proj=utm +zone=31 +datum=WGS84 +units=ft"


@pytest.mark.parametrize(
    ("of_sites", "of_shapes"), [(32631, 4326), (4326, 32631), (FEET, FEET), (3857, FEET)]
)
def test_distances_are_metres_in_any_system(of_sites, of_shapes):
    problem = field(gpd.GeoDataFrame(geometry=in_system(shapely.points(PLACES), of_sites)))
    for shapes in ([ROAD], [POND], [WELL], [ROAD, POND, WELL]):
        apart = shapely.distance(shapely.union_all(shapes), shapely.points(PLACES))
        given = in_system(shapely.segmentize(shapes, 100), of_shapes)
        found = allowed(problem, within=(given, "0.07km"), beyond=(given, 20))
        assert found.any() and list(found) == list((apart >= 20) & (apart <= 70))


def test_sites_with_no_system_keep_their_unit_and_may_lie_at_the_distance():
    sites = field(pd.DataFrame({"x_ft": [0, 100, 200, 300, 400], "y_ft": 0}))
    well = shapely.Point(0, 0)
    assert list(allowed(sites, within=(well, "300ft"), beyond=(well, "30.48m"))) == [0, 1, 1, 1, 0]
    plot = shapely.box(50, -9, 250, 9)
    assert list(allowed(sites, within=[(plot, 0), (well, 40)])) == [0, 1, 0, 0, 0]
    assert list(allowed(sites, beyond=(plot, 0))) == [1, 0, 0, 1, 1]


def test_on_the_globe_and_across_the_antimeridian():
    cable = gpd.GeoSeries([shapely.LineString([(170, 60), (-170, 60)])], crs=4326)
    east = np.linspace(171, 189, 8)
    metres = np.tile([90.0, 110], 4)
    _, north, _ = pyproj.Geod(ellps="WGS84").fwd(east, np.full(8, 60), np.zeros(8), metres)
    near = np.column_stack([east, north])
    for others in (np.empty((0, 2)), [(0, 0), (-70, -40), (90, 10), (20, 50)]):
        found = allowed(
            field(od.Points(np.vstack([near, others]), crs=4326)), within=(cable, "100m")
        )
        assert list(found) == [*(metres < 100), *[False] * len(others)]


def test_a_site_off_the_candidates_is_checked_where_it_lies():
    problem, rule = field([(0, 0), (100, 0), (200, 0)]), (shapely.Point(0, 0), 30)
    assert od.score(problem, [(25.0, 0.0)], within=rule).broken_rule is None
    for far in [(35.0, 0.0)], [problem.size - 1]:
        assert "must lie within 30" in od.score(problem, far, within=rule).broken_rule


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"within": ROAD}, "and a distance"),
        ({"within": "road.geojson"}, "a map file and a distance"),
        ({"within": (3, 4)}, "must hold lines"),
        ({"within": (ROAD, "far")}, "not a length"),
        ({"beyond": (ROAD, -1)}, "must not be negative"),
        ({"within": (shapely.Point(0, 0), 9)}, "No candidate lies within 9 of"),
        ({"beyond": (shapely.Point(0, 0), 9)}, "lies far from them all"),
        ({"within": (ROAD, 20), "beyond": (ROAD, 30)}, "No candidate is left"),
        ({"within": (ROAD, 20)}, r"only \d+ candidates are left under within"),
        ({"beyond": (WELL, "9km"), "include": [0]}, "ruled out by beyond"),
    ],
)
def test_mistakes_are_named(rules, message):
    with pytest.raises(od.OedsurError, match=message):
        od.design(field(PLACES), 100, **rules)


def test_the_commands_take_them_from_a_config_file_and_state_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (job := tmp_path / "job").mkdir()
    pd.DataFrame(PLACES[:30], columns=["x", "y"]).to_csv("sites.csv", index=False)
    (job / "road.geojson").write_text(shapely.to_geojson(ROAD))
    (job / "a.toml").write_text('within = "road.geojson:90m"\nbeyond = ["road.geojson:20m"]')
    given = f"sites.csv --crs 32631 {FIELD} --effort quick"
    best = result_of(f"choose {given} --config job/a.toml -n 3 -o run.json --report run.html")
    apart = shapely.distance(ROAD, shapely.points(PLACES[:30]))
    assert ((apart >= 20) & (apart <= 90))[best["indices"]].all()
    plan = ",".join(map(str, best["indices"]))
    assert result_of(f"score {given} --plan {plan}")["value"] == pytest.approx(best["value"])
    assert "within 90 m of road.geojson; every site lies at least 20 m from road.geojson" in (
        (tmp_path / "run.html").read_text()
    )
    record = json.loads((tmp_path / "run.json").read_text())
    assert "job/road.geojson" in record["inputs"]
    assert od.load("run.json").settings["within"] == ["job/road.geojson:90m"]
    assert "left to choose under --beyond" in error_of(
        f"curve {given} -n 3 --beyond job/road.geojson:9km --crs road.geojson=32631"
    )
