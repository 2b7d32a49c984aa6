"""Labelled polygons: where their labels come from, and which sites lie in each."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import oedsur as od
from oedsur.survey.geography.polygons import as_polygons

EAST, NORTH = 500_000, 5_700_000


def box(west, south, east, north):
    return shapely.box(EAST + west, NORTH + south, EAST + east, NORTH + north)


def layer(**attributes):
    shapes = [box(0, 0, 100, 300), box(100, 0, 600, 300)]
    return gpd.GeoDataFrame(attributes, geometry=shapes, crs=32631)


def labels_at(polygons, *places):
    sites = od.Points(np.add(places, [EAST, NORTH]), crs=32631)
    return as_polygons(polygons).labels_at(sites, sites).tolist()


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (layer(soil=["clay", "sand"]), ["clay", "sand"]),
        (layer(id=[1, 2], soil=[7, 7], Shape_Area=[3, 15], ph=[6.5, 7]), ["7", "7"]),
        (layer(owner=["A", "B"], Name=["low", "high"]), ["low", "high"]),
        (layer(soil=["clay", None]), ["clay", ""]),
        (layer(a=["p", "q"], b=["r", "s"]).set_index("b"), ["r", "s"]),
        (layer(a=["p", "q"]).set_index("a").geometry, ["p", "q"]),
        (layer(), ["1", "2"]),
        (list(layer().geometry), ["1", "2"]),
        ({"wet": box(0, 0, 1, 1), 3: box(1, 0, 2, 1)}, ["wet", "3"]),
        (box(0, 0, 1, 1) | box(2, 0, 3, 1), ["1"]),
    ],
)
def test_labels_come_from_the_evident_place(given, labels):
    assert as_polygons(given).labels == labels


def test_without_an_evident_attribute_features_are_refused_or_numbered():
    unclear = layer(soil=["clay", "sand"], crop=["oats", "rye"])
    with pytest.raises(od.InputError, match=r"attributes soil, crop.*set_index\('soil'\)"):
        as_polygons(unclear)
    assert as_polygons(unclear, numbered=True).labels == ["1", "2"]
    assert as_polygons(layer(name=[None, "1"]), numbered=True).labels == ["feature 1", "1"]


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg"])
def test_a_file_s_attribute_is_named_after_a_colon(tmp_path, name):
    layer(soil=["clay", "sand"], crop=["oats", "rye"]).to_file(path := tmp_path / name)
    with pytest.raises(od.InputError, match=f"as in .*{name}:soil"):
        as_polygons(path)
    assert as_polygons(f"{path}:Crop").labels == ["oats", "rye"]
    with pytest.raises(od.InputError, match="no column 'crops'"):
        as_polygons(f"{path}:crops")


def test_a_geopackage_s_layer_comes_before_its_attribute(tmp_path):
    path = tmp_path / "farm.gpkg"
    layer(soil=["clay", "sand"]).to_file(path, layer="soils")
    layer(crop=["oats", "rye"], owner=["A", "B"]).to_file(path, layer="fields")
    assert as_polygons(f"{path}:soils").labels == ["clay", "sand"]
    assert as_polygons(f"{path}:fields:owner").labels == ["A", "B"]


@pytest.mark.parametrize("crs", [32631, 4326, 28992])
def test_a_site_on_a_border_has_one_label_in_any_system(crs):
    strata = layer(soil=["clay", "sand"]).iloc[::-1].to_crs(crs)
    places = [(50, 50), (100, 0), (100, 130), (100.1, 130), (600, 170), (600.1, 170)]
    assert labels_at(strata, *places) == ["clay", "clay", "clay", "sand", "sand", ""]


def test_polygons_may_be_nested_or_ragged_but_not_overlap():
    sand, places = box(0, 0, 600, 300), [(50, 50), (599.8, 50)]
    assert labels_at({"sand": sand, "peat": box(0, 0, 99, 99)}, *places) == ["peat", "sand"]
    assert labels_at({"sand": sand, "peat": box(599.5, 0, 700, 99)}, *places) == ["sand", "peat"]
    for peat in (box(500, 0, 700, 99), sand):
        with pytest.raises(od.InputError, match=r"overlap, and site \d at .* lies in both"):
            labels_at({"sand": sand, "peat": peat}, *places)


def test_polygons_cross_the_antimeridian():
    sites = od.Points([(179.95, -17), (-179.95, -17), (-179.8, -17)], crs=4326)
    for east in (180.1, -179.9):
        island = as_polygons({"island": shapely.box(179.9, -17.1, east, -16.9)}, 4326)
        assert island.labels_at(sites, sites).tolist() == ["island", "island", ""]


def test_shapes_on_the_map_are_in_metres():
    strata = layer(soil=["clay", "sand"])
    sites = od.Region(strata.to_crs(4326), cell=100)
    shapes = as_polygons(strata.to_crs(28992)).on_map(sites)
    np.testing.assert_allclose(shapely.area(shapes), [30_000, 150_000], rtol=2e-3)
    assert [shapely.contains_xy(shape, *sites.points.T).sum() for shape in shapes] == [3, 15]
    in_feet = od.Points(pd.DataFrame({"x_ft": [0, 1000], "y_ft": [0, 1000]}))
    (square,) = as_polygons(shapely.box(0, 0, 1000, 1000)).on_map(in_feet)
    assert square.area == pytest.approx(304.8**2)


@pytest.mark.parametrize("given", [3, [], [1, 2], {"a": "b"}, shapely.Point(0, 0), pd.DataFrame()])
def test_anything_else_is_refused(given):
    with pytest.raises(od.InputError, match="polygon"):
        as_polygons(given)
