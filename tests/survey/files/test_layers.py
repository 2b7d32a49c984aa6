"""Map files, as other programs write them."""

import json
import shutil
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from commands import FIELD, error_of, result_of, run

import oedsur as od

PLACES = [[5.0, 52.0], [5.005, 52.0], [5.0, 52.005], [5.003, 52.004]]
NAMES = ["P0", "P1", "P2", "P3"]
SITES = geopandas.GeoDataFrame({"name": NAMES}, geometry=shapely.points(PLACES), crs=4326)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geojson(change=lambda k, feature: None, places=PLACES, **members):
    features = []
    for k, place in enumerate(places):
        point = place and {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "properties": {"name": NAMES[k]}, "geometry": point})
        change(k, features[-1])
    content = {"type": "FeatureCollection", "features": features, **members}
    Path("a.geojson").write_text(json.dumps(content))
    return "a.geojson"


def problem(path):
    return od.Problem.from_field("white", od.read_table(path))


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        (range(4), NAMES),
        ([f"wells.{k}" for k in range(1, 5)], NAMES),
        (["701", "702", "810", "811"],) * 2,
        (list("abcd"),) * 2,
    ],
)
def test_only_running_feature_ids_give_way_to_names(ids, names):
    assert problem(geojson(lambda k, feature: feature.update(id=ids[k]))).names == names


def test_a_plan_that_names_sites_by_running_ids_still_scores():
    geojson(lambda k, feature: feature.update(id=k, properties={}))
    best = result_of(f"choose a.geojson {FIELD} -n 2 -o p.json -o p.gpx")
    geojson(lambda k, feature: feature.update(id=k))
    for plan in ("p.json", "p.gpx"):
        assert result_of(f"score a.geojson {FIELD} --plan {plan}")["indices"] == best["indices"]


def test_nested_properties_are_text():
    path = geojson(lambda k, feature: feature.update(properties={"name": {"en": NAMES[k]}}))
    assert problem(path).names[1] == '{"en": "P1"}'


def test_the_coordinate_system_of_an_early_draft():
    places = [[155_000 + k, 463_000] for k in range(4)]
    path = geojson(places=places, crs={"type": "EPSG", "properties": {"code": 28992}})
    assert problem(path).sensors.crs.to_epsg() == 28992


def test_swapped_axes_are_refused_and_a_local_grid_is_not():
    geojson(places=[[40.7, -105.1], [40.8, -105.2]])
    assert "axes look swapped" in error_of(f"choose a.geojson {FIELD} -n 1")
    run(f"choose a.geojson {FIELD} -n 1 --crs none")
    assert problem(geojson(places=[[0, 0], [50, 200]])).sensors.crs is None


def test_a_feature_without_geometry_can_be_skipped():
    geojson(places=[None, *PLACES[1:]])
    assert "--skip-missing" in error_of(f"choose a.geojson {FIELD} -n 3")
    assert result_of(f"choose a.geojson {FIELD} -n 3 --skip-missing")["indices"] == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["ISO-8859-2", "windows-1250", "UTF-8", "UTF-16"])
@pytest.mark.parametrize(
    ("tag", "within"),
    [("wpt", "{}"), ("rtept", "<rte>{}</rte>"), ("trkpt", "<trk><trkseg>{}</trkseg></trk>")],
)
def test_gpx_with_its_heights_and_encoding(tag, within, encoding):
    points = "".join(
        f'<{tag} lon="{x}" lat="{y}"><ele>{k}00</ele><name>Łódź {k}</name></{tag}>'
        for k, (x, y) in enumerate(PLACES)
    )
    text = f'<?xml version="1.0" encoding="{encoding}"?><gpx>{within.format(points)}</gpx>'
    Path("a.gpx").write_text(text, encoding=encoding)
    table = od.read_table("a.gpx")
    assert (table["name"][1], table["z"].tolist()) == ("Łódź 1", [0, 100, 200, 300])
    gravity = "--kernel gravity:depth=1km --cell 1km -n 1"
    assert "longitude, latitude, z" in run(f"choose a.gpx {gravity}").stdout


def placemark(name, geometry):
    return f"<Placemark id='{name}x'><name>{name}</name>{geometry}</Placemark>"


POINTS = [
    placemark(name, f"<Point><coordinates>{x},{y},0</coordinates></Point>")
    for name, (x, y) in zip(NAMES, PLACES, strict=True)
]
RING = "<LinearRing><coordinates>5,52 5.1,52 5.1,52.1 5,52</coordinates></LinearRing>"
FIELD_EDGE = placemark("field", f"<Polygon><outerBoundaryIs>{RING}</outerBoundaryIs></Polygon>")
KML = (
    '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    f"<Folder><name>old</name>{''.join(POINTS[:2])}{FIELD_EDGE}</Folder>"
    f"<Folder><name>new</name>{''.join(POINTS[2:])}</Folder></Document></kml>"
)


@pytest.mark.parametrize("path", ["a.kml", "a.kmz"])
def test_kml_gives_points_or_polygons_from_all_folders(path):
    Path("a.kml").write_text(KML)
    with zipfile.ZipFile("a.kmz", "w") as archive:
        archive.write("a.kml", "doc.kml")
    found = problem(path)
    assert (found.names, found.sensors.input_points.tolist()) == (NAMES, PLACES)
    assert problem(f"{path}:new").names == NAMES[2:]
    assert od.read_polygons(path).geometry.area == pytest.approx(0.005)


def test_a_zipped_shapefile_in_a_folder():
    Path("export/deep").mkdir(parents=True)
    SITES.to_file("export/deep/a.shp")
    assert problem(shutil.make_archive("sites_v1.2", "zip", "export")).names == NAMES
    SITES[:2].to_file("export/a.shp")
    with pytest.raises(od.InputError, match="Name one"):
        problem(shutil.make_archive("sites", "zip", "export"))
    assert problem("sites.zip:a.shp/a").names == NAMES[:2]


def test_a_geopackage_of_several_layers():
    SITES[:3].to_file("a.gpkg", layer="candidates")
    SITES[3:].to_file("a.gpkg", layer="wells")
    assert "a.gpkg:candidates" in error_of(f"choose a.gpkg {FIELD} -n 1")
    assert "Did you mean 'wells'" in error_of(f"choose a.gpkg:well {FIELD} -n 1")
    printed = run(f"choose a.gpkg:candidates --existing a.gpkg:wells {FIELD} -n 1 -o p.json").stdout
    assert "1 of 3 candidate sites, in addition to 1 existing station." in printed
    assert list(od.load("p.json").inputs) == ["a.gpkg"]


@pytest.mark.parametrize("option", ["", "--crs none"])
def test_a_local_grid(option):
    local = 'LOCAL_CS["Mine grid",UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'
    geopandas.GeoDataFrame(geometry=shapely.points(100 * np.eye(2)), crs=local).to_file("a.gpkg")
    assert result_of(f"choose a.gpkg {option} {FIELD} -n 2 --min-spacing 141")["n"] == 2


def test_a_mislabelled_layer_is_refused_and_can_be_overruled():
    field = shapely.box(600_000, 5_650_000, 600_100, 5_650_100)
    geopandas.GeoDataFrame(geometry=[field], crs=3812).to_file("a.gpkg")
    job = f"choose --region a.gpkg --cell 25m {FIELD} -n 1 -o p.gpx"
    assert "outside the area of" in error_of(job)
    run(f"{job} --crs a.gpkg=32631")
    assert od.read_table("p.gpx")["latitude"][0] == pytest.approx(51, abs=0.1)


@pytest.mark.parametrize(("key", "option"), [("id", ""), ("Well_ID", ""), ("nr", "--id nr")])
def test_a_geopackages_primary_key_names_its_sites(key, option):
    sites = SITES.drop(columns="name").assign(**{key: [1, 2, 3, 70]})
    sites.to_file("a.gpkg", layer_options={"FID": key})
    assert od.read_table("a.gpkg")[key].tolist() == [1, 2, 3, 70]
    assert result_of(f"choose a.gpkg {FIELD} -n 1 --include 3 {option}")["indices"] == [2]


@pytest.mark.parametrize("path", ["a.gpkg", "a.shp", "a.geojson"])
def test_whole_numbers_with_gaps_stay_whole(path):
    SITES.assign(zone=[3, None, 4, 4]).astype({"zone": "Int64"}).to_file(path)
    assert str(od.read_table(path)["zone"][0]) == "3"


@pytest.mark.parametrize(
    "name", ["a.gpkg", "a.shp", "a.kml", "a.kmz", "a.zip", "a.shp.gz", "a.gpx"]
)
def test_a_map_file_cannot_make_another_file_be_read(name):
    Path("other.csv").write_text("x,y\n5,52\n")
    pointer = (
        f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{Path("other.csv").resolve()}'
        "</SrcDataSource><GeometryType>wkbPoint</GeometryType>"
        '<GeometryField encoding="PointFromColumns" x="x" y="y"/></OGRVRTLayer></OGRVRTDataSource>'
    )
    Path(name).write_text(pointer)
    if name == "a.zip":
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("a.shp", pointer)
    with pytest.raises(od.InputError, match=r"does not hold what|holds no waypoint"):
        od.read_table(name)


def test_other_xml_is_not_taken_for_kml():
    Path("a.kml").write_text('<gpx version="1.1"><wpt lat="52" lon="5"/></gpx>')
    with pytest.raises(od.InputError, match="does not hold what"):
        od.read_table("a.kml")


def test_a_linked_coordinate_system_is_known_by_its_address_alone():
    def linked(href):
        return geojson(crs={"type": "link", "properties": {"href": href}})

    assert od.read_table(linked("ref/epsg/4258/proj4")).attrs["crs"] == "EPSG:4258"
    with pytest.raises(od.InputError, match="names no system"):
        od.read_table(linked("a.prj"))


def test_geojson_keeps_mixed_labels_and_quoted_coordinates():
    labels = [1.1, "1.10", "007", "2020-01-02"]
    path = geojson(
        lambda k, feature: feature["properties"].update(soil=labels[k]),
        places=[list(map(str, place)) for place in PLACES],
    )
    table = od.read_table(path)
    assert list(map(str, table["soil"])) == list(map(str, labels))
    assert table[["longitude", "latitude"]].to_numpy().tolist() == PLACES


def test_a_damaged_hole_is_refused_and_not_filled():
    rings = [[[0, 0], [9, 0], [9, 9], [0, 0]], [[5, 1], [8, 1], [8, None], [5, 1]]]
    Path("a.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": rings}))
    with pytest.raises(od.InputError, match="cannot be read as GeoJSON"):
        od.read_polygons("a.geojson")


@pytest.mark.parametrize(
    "point",
    [
        '<wpt lat="52,5" lon="5"/>',
        '<wpt lon="5"/>',
        '<wpt lat="52" lon="5"><ele>n/a</ele></wpt>',
    ],
)
def test_a_damaged_waypoint_is_refused_and_not_guessed(point):
    Path("a.gpx").write_text(f'<gpx><wpt lat="52" lon="6"/>{point}</gpx>')
    with pytest.raises(od.InputError, match="cannot be read as GPX"):
        od.read_table("a.gpx")
