"""Candidates along lines."""

import json

import numpy as np
import pyproj
import pytest

import oedsur as od


def written(folder, *features, crs=None):
    content = {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "properties": own, "geometry": {"type": kind, "coordinates": at}}
            for own, kind, at in features
        ],
    }
    (path := folder / "lines.geojson").write_text(json.dumps(content | {"crs": crs}))
    return path


def test_sites_are_spaced_as_asked_and_share_their_lines_length(tmp_path, caplog):
    bent = {"name": "007", "km": 99}, "LineString", [[0, 0, 0], [3000, 0, 30], [3000, 2200, 52]]
    split = (
        {"name": "b", "km": 9},
        "MultiLineString",
        [[[0, 500, 1], [100, 500, 1]], [[0, 900, 1], [2000, 900, 1]]],
    )
    table = od.read_lines(written(tmp_path, bent, split), "1km")
    assert table["site"].tolist() == [*(f"007-{k}" for k in "12345"), "b-1", "b-2", "b-3"]
    wanted = [[600, 0, 6], [1600, 0, 16], [2600, 0, 26], [3000, 600, 36], [3000, 1600, 46]]
    assert table[["x", "y", "z"]].to_numpy()[:5] == pytest.approx(np.array(wanted))
    assert table.groupby("line")["km"].sum().tolist() == pytest.approx([5.2, 2.1])
    assert table["line_km"].tolist() == [99] * 5 + [9] * 3
    assert "km is renamed line_km" in caplog.text
    problem = od.Problem.from_field(od.Exponential(1, 900), table, 0.1)
    assert od.design(problem, budget=3, cost="km", together="line").labels == ["b-1", "b-2", "b-3"]


@pytest.mark.parametrize("suffix", ["geojson", "shp", "gpkg", "kml", "gpx"])
def test_every_map_format_gives_the_same_sites(tmp_path, suffix):
    import geopandas

    lines = [
        ({"name": name}, "LineString", [[26, y], [28, y]]) for name, y in (("a", -25), ("b", -26))
    ]
    path = written(tmp_path, *lines)
    if suffix != "geojson":
        geopandas.read_file(path).to_file(
            path := tmp_path / f"lines.{suffix}", driver={"kml": "KML", "gpx": "GPX"}.get(suffix)
        )
    table = od.read_lines(path, "20km")
    assert table["line"].tolist() == ["a"] * 10 + ["b"] * 10
    assert table["latitude"].tolist() == pytest.approx([-25] * 10 + [-26] * 10, abs=1e-5)
    legs = pyproj.Geod(ellps="WGS84").line_lengths(table["longitude"][:10], table["latitude"][:10])
    assert np.array(legs) == pytest.approx(20_000, rel=1e-3)
    assert table["km"][:10].sum() == pytest.approx(201.9, rel=1e-3)


def test_a_column_line_joins_features_and_others_are_numbered(tmp_path):
    features = [
        ({"Line": n}, "LineString", [[500, y], [900, y]]) for y, n in enumerate([10, None, 10])
    ]
    table = od.read_lines(written(tmp_path, *features), 200)
    assert table["site"].tolist() == ["10-1", "10-2", "L2-1", "L2-2", "10-3", "10-4"]
    features[0][0]["Line"] = "L2"
    assert od.read_lines(written(tmp_path, *features), 400)["line"].tolist() == ["L2", "L2b", "10"]


@pytest.mark.parametrize(
    ("kind", "places", "every", "words"),
    [
        ("Point", [1, 1], 5, "feature 1: this is a point"),
        ("Polygon", [[[0, 0], [1, 0], [0, 1], [0, 0]]], 5, "this is a polygon"),
        ("LineString", [[1, 1], [1, 1]], 5, "no length"),
        ("LineString", [[1, 1], [2, 1]], 0, "positive length"),
        ("LineString", [[1, 1], [2, 1]], 1e-7, "sites along the lines"),
    ],
)
def test_what_is_no_line_is_refused(tmp_path, kind, places, every, words):
    with pytest.raises(od.OedsurError, match=words):
        od.read_lines(written(tmp_path, ({}, kind, places)), every)
