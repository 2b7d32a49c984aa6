"""What `estimate` tells a client: on the terminal, as JSON, in a report and in a GeoPackage."""

import hashlib
import json
import re
import sqlite3
from contextlib import closing
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from commands import error_of, result_of, run

pyogrio = pytest.importorskip("pyogrio")

WEST, SOUTH = 3.0, 51.0
READ = "estimate farm.geojson --cell 50m --measured lab.csv --value cd --log --units mg/kg"
GIVEN = f"{READ} --prior exponential:sd=0.7,length=150 --noise-sd 0.2"
ZONES = "--zones parcels.geojson --threshold 1"


def write_polygons(path, named):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in named.items()
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def strip(start, end):
    """The part of the farm between two shares of its width."""
    return shapely.box(WEST + 0.008 * start, SOUTH, WEST + 0.008 * end, SOUTH + 0.004)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """A farm of 560 m by 445 m whose cadmium rises to the east, with two parcels."""
    monkeypatch.chdir(tmp_path)
    write_polygons("farm.geojson", {"farm": strip(0, 1)})
    write_polygons("parcels.geojson", {"west": strip(0, 0.5), "east": strip(0.5, 1)})
    rng = np.random.default_rng(0)
    east, north = rng.uniform(0.05, 0.95, (2, 30))
    values = np.exp(2.4 * east - 1.4 + rng.normal(0, 0.25, 30)).round(2)
    table = pd.DataFrame({"id": [f"P{k}" for k in range(30)], "longitude": WEST + 0.008 * east})
    table["latitude"] = SOUTH + 0.004 * north
    table["cd"] = ["<0.4" if value < 0.4 else str(value) for value in values]
    table.to_csv("lab.csv", index=False)
    return table


def layer(path, name):
    """A layer's table, its shapes and its coordinate system."""
    about, _, shapes, columns = pyogrio.raw.read(path, layer=name)
    table = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))
    return table, shapely.from_wkb(shapes), about["crs"]


def names_in(path):
    return {name for name, _ in pyogrio.list_layers(path)}


def text_of(path):
    return unescape(re.sub(r"<style>.*</style>|<[^>]*>", "", Path(path).read_text(), flags=re.S))


def test_the_terminal_the_table_and_the_report_tell_the_same_story(lab):
    said = run(f"{READ} {ZONES} --level 0.8 --zone-table zones.csv --report r.html").stdout
    page, below = text_of("r.html"), (lab["cd"] == "<0.4").sum()
    assert f"Of the 30 readings, {below} lie below the limit of detection (0.4 mg/kg)." in said
    assert below > 2
    for start in ("Of the 30", "No prior was given", "The mean of cd over the whole map"):
        (line,) = (line for line in said.splitlines() if line.startswith(start))
        assert line in page
    assert "with 80% intervals" in said and "(mg/kg × ha)" in said and "(mg/kg × ha)" in page
    for zone in pd.read_csv("zones.csv").itertuples():
        (line,) = (line for line in said.splitlines() if line.startswith(f"  {zone.name} "))
        shown = [float(x) for x in re.findall(r"[\d.]+", line)]
        assert shown[:2] == pytest.approx([zone.area / 1e4, zone.readings], abs=0.05)
        for at, name, size in [(2, "mean", 1), (5, "total", 1e4), (8, "area_above", 1e4)]:
            exact = [getattr(zone, name + end) / size for end in ("", "_low", "_high")]
            assert shown[at : at + 3] == pytest.approx(
                exact, abs=(exact[2] - exact[1]) / 20 + 0.005
            )
        assert len(line) <= 100
    assert "the mean is above 1 mg/kg in east; and below 1 mg/kg in west" in page
    assert hashlib.sha256(Path("lab.csv").read_bytes()).hexdigest() in page
    for told in (READ, "EPSG:4326", "stationarity", "include the noise"):
        assert told in page
    assert "lie outside the region" not in page
    sources = re.findall(r'(?:src|href)="([^"]*)', Path("r.html").read_text())
    assert sum(source.startswith("data:image/png") for source in sources) == 4
    assert all(source.startswith(("data:", "#")) for source in sources)


def test_json_has_the_zones_the_limits_and_the_variogram(lab):
    write_polygons("parcels.geojson", {"all": strip(0, 1), "far": strip(3, 4)})
    found = result_of(f"{READ} {ZONES}")
    whole, far = found["zones"]
    assert whole["name"] == "all" and whole["mean_low"] < whole["mean"] < whole["mean_high"]
    assert found["map_mean"] == pytest.approx(whole["mean"], rel=0.05)
    assert found["map_mean"] == pytest.approx(np.mean(found["expected"]), rel=0.02)
    assert (far["area"], far["mean"], far["sd"]) == (0, None, None)
    assert found["censored"] == {"below": (lab["cd"] == "<0.4").sum(), "above": 0}
    assert set(found["variogram"]) == {"length", "sd", "noise_sd", "noise_share"}
    assert all(x["low"] < x["median"] <= x["high"] for x in found["variogram"].values())
    assert "variogram" not in result_of(GIVEN)


def test_a_partly_mapped_zone_is_marked_wherever_it_is_judged():
    write_polygons("parcels.geojson", {"edge": strip(-0.3, 0.2), "east": strip(0.5, 1)})
    said = run(f"{GIVEN} {ZONES} --zone-table zones.csv --report r.html").stdout
    edge, east = pd.read_csv("zones.csv")["mapped"]
    assert (edge, east) == (pytest.approx(0.4, abs=0.02), 1)
    page = text_of("r.html")
    assert said.count("mapped)") == 1 and f"({edge:.0%} mapped)" in said
    assert f"({edge:.0%} mapped)" in page
    assert f"in east; and below 1 mg/kg in edge (only {edge:.0%} mapped)." in page


def test_the_report_tells_what_was_read_and_in_the_sheets_own_unit(lab):
    lab["cd"] = ["<0.4", "<9", "3", "7.5", ">3", *np.linspace(0.5, 2, 25).round(2)]
    lab.rename(columns={"cd": "cd (µg/L)"}).to_csv("lab.csv", index=False)
    run(f"{GIVEN.replace('--units mg/kg', '')} --threshold 3 --report r.html")
    page = text_of("r.html")
    assert "range from under 0.4 to 7.5 µg/L, the highest at P3." in page
    assert "Of the 30, 2 are above 3 µg/L, and for 1 the limit of detection leaves" in page
    assert "of which 2 below the limit of detection and 1 above the upper" in page


def test_many_zones_with_long_names_fit_the_terminal():
    named = {f"{k} is the number of this parcel": strip(k / 14, (k + 1) / 14) for k in range(14)}
    write_polygons("parcels.geojson", named)
    said = run(f"{GIVEN} {ZONES}").stdout
    rows = [line for line in said.splitlines() if "..." in line]
    assert len(rows) == 12 and max(map(len, rows)) <= 100 and "and 2 more; --zone-table" in said


def test_a_geopackage_has_every_layer_in_its_place(lab):
    run(f"{GIVEN} {ZONES} -o r.gpkg -o cells.csv --zone-table zones.geojson")
    assert names_in("r.gpkg") == {"cells", "zones", "readings", "variogram", "assumptions"}
    (cells, squares, crs), table = layer("r.gpkg", "cells"), pd.read_csv("cells.csv")
    pd.testing.assert_frame_equal(cells, table)
    centres = shapely.get_coordinates(shapely.centroid(squares))
    assert crs == "EPSG:4326"
    assert centres == pytest.approx(table[["longitude", "latitude"]].to_numpy(), abs=1e-7)
    assert shapely.union_all(squares).geom_type == "Polygon"
    assert shapely.area(squares).sum() == pytest.approx(strip(0, 1).area, rel=0.1)
    for zones, shapes, crs in layer("r.gpkg", "zones"), layer("zones.geojson", None):
        assert zones["name"].tolist() == ["west", "east"] and crs == "EPSG:4326"
        assert zones["mean"][0] < 1 < zones["mean"][1]
        assert shapely.hausdorff_distance(shapes[1], strip(0.5, 1)) < 1e-7
    readings, points, _ = layer("r.gpkg", "readings")
    assert readings["name"].tolist() == lab["id"].tolist()
    assert (readings["sign"].fillna("") + readings["value"].astype(str)).tolist() == [*lab["cd"]]
    places = lab[["longitude", "latitude"]].to_numpy()
    assert shapely.get_coordinates(points) == pytest.approx(places, abs=1e-7)
    variogram = layer("r.gpkg", "variogram")[0]
    model = 0.2**2 + 0.7**2 * (1 - np.exp(-variogram["distance"] / 150))
    assert variogram["model"].tolist() == pytest.approx(model.tolist())
    assumed = dict(layer("r.gpkg", "assumptions")[0].to_numpy())
    assert "exponential, with a length of 150 m and an sd of 0.7" in assumed["Variogram"]


def test_a_geopackage_keeps_what_is_not_ours():
    plan = "choose farm.geojson --cell 200m -n 2 --prior exponential:sd=1,length=150 --noise-sd 1"
    run(f"{plan} --effort quick -o p.gpkg")
    mine = shapely.to_wkb([strip(0, 1)]), [np.array(["mine"], dtype=object)], ["name"]
    pyogrio.raw.write("p.gpkg", *mine, layer="zones", geometry_type="Polygon", crs="EPSG:4326")
    run(f"{GIVEN} --zones p.gpkg:zones -o p.gpkg")
    always = {"sites", "zones", "cells", "readings", "variogram", "assumptions"}
    assert names_in("p.gpkg") == always | {"oedsur_zones"}
    assert list(layer("p.gpkg", "zones")[0]) == ["name"]
    run(f"{GIVEN} -o p.gpkg")  # The earlier zones would no longer belong to these cells.
    assert names_in("p.gpkg") == always
    assert "has a layer 'sites'" in error_of(f"{GIVEN} -o p.gpkg:sites")
    with closing(sqlite3.connect("p.gpkg", isolation_level=None)) as package:
        package.execute("ALTER TABLE cells ADD COLUMN remark TEXT")
    before = Path("p.gpkg").read_bytes()
    assert "has a layer 'cells'" in error_of(f"{GIVEN} -o p.gpkg")
    assert Path("p.gpkg").read_bytes() == before


def test_our_own_layer_is_kept_while_it_is_an_input():
    run(f"{GIVEN} {ZONES} --zone-table r.gpkg")
    assert names_in("r.gpkg") == {"zones"}
    run(f"{GIVEN} --zones r.gpkg:zones -o r.gpkg")
    assert "area_above" in layer("r.gpkg", "zones")[0]
    assert "area_above" not in layer("r.gpkg", "oedsur_zones")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--level 0.95", "--level needs the polygons"),
        ("--zone-table z.csv", "--zone-table needs the polygons"),
        (f"{ZONES} --zone-table z.png", "Use one of .csv, .tsv, .xlsx, .geojson, .gpkg"),
        (f"{ZONES} --level 0 -o r.csv", "--level must be from 0.5 to 0.99"),
        ("--report r.pdf", "Use one of .html"),
        ("--report r.html -o r.html", "named as an output twice"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(options, message):
    assert message in error_of(f"{GIVEN} {options}")
    assert len(list(Path().iterdir())) == 3


def test_a_report_at_the_top_of_a_config_file_is_the_plans():
    Path("job.toml").write_text('report = "plan.html"')
    assert "Wrote" not in run(f"{GIVEN} --config job.toml").stdout
    Path("job.toml").write_text('report = "plan.html"\n[estimate]\nreport = "results.html"')
    assert "results.html." in run(f"{GIVEN} --config job.toml").stdout


def test_a_reading_outside_the_outline_is_among_the_reports_warnings(lab):
    lab.loc[0, "longitude"] = WEST + 0.01
    lab.to_csv("lab.csv", index=False)
    run(f"{GIVEN} -o r.html")
    assert "lie outside the region" in text_of("r.html")
