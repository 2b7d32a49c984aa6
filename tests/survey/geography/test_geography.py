import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import oedsur as od
from oedsur.survey.geography.rasters.placing import lattice_through

PRIOR = od.Exponential(1, "40km")


def degrees(longitude, latitude):
    return pd.DataFrame({"Latitude": latitude, "station_longitude_deg": longitude})


def test_a_box_runs_first_axis_fastest():
    box = od.Box((2, 3), [(0, 4), (10, 13)])
    assert box.points[:3].tolist() == [[1, 10.5], [3, 10.5], [1, 11.5]]
    assert box.volumes.tolist() == [2] * 6


@pytest.mark.parametrize("longitudes", [(10, 11), (179.5, -179.5)])
@pytest.mark.parametrize("crs", [None, 3857, 2263])
def test_distances_are_metres_on_the_ground(longitudes, crs):
    longitudes = (-74.2, -73.2) if crs == 2263 else longitudes
    table = degrees(longitudes, [40.6, 41])
    if crs:
        geometry = geopandas.points_from_xy(longitudes, [40.6, 41], crs=4326)
        table = geopandas.GeoDataFrame(geometry=geometry).to_crs(crs)
    expected = pyproj.Geod(ellps="WGS84").line_length(longitudes, [40.6, 41])
    assert np.linalg.norm(np.subtract(*od.Points(table).points)) == pytest.approx(
        expected, rel=1e-3
    )


def test_each_table_may_have_its_own_system():
    sites = geopandas.GeoDataFrame(
        geometry=geopandas.points_from_xy([5.7, 5.8], [51, 51.1], crs=4326)
    )
    problem = od.Problem.from_field(PRIOR, sites.to_crs(28992), 0.1, existing=degrees([5.7], [51]))
    np.testing.assert_allclose(problem.existing[0], problem.sensors.points[0], atol=0.01)
    assert od.design(problem, 1).to_frame().crs.to_epsg() == 28992


def test_a_region_across_the_antimeridian():
    region = od.Region(
        shapely.Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)]), "10km", crs=4326
    )
    assert len(region) == pytest.approx(222.6 * 110.6 / 100, rel=0.05)
    assert (np.abs(region.input_points[:, 0]) > 179).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: od.Points(degrees([40, 41], [120, 121])), "swapped"),
        (lambda: od.Points([[5.7, 51]], crs=28992), "look like degrees"),
        (lambda: od.Points([[0, 0]], crs="nonsense"), "not a known coordinate system"),
        (lambda: od.Region(shapely.box(0, 0, 1e5, 1e5), 1), "the limit is"),
        (
            lambda: od.Problem.from_field(
                PRIOR, degrees([9, 12], [48, 53]), existing=degrees([50], [10])
            ),
            "swapped",
        ),
        (
            lambda: od.Problem.from_field(
                PRIOR, degrees([9, 9.1], [48, 48]), existing=degrees([20], [48])
            ),
            "far apart",
        ),
        (
            lambda: od.Problem.from_field(PRIOR, [[1e5, 3e5]], existing=degrees([5], [51])),
            "not known",
        ),
    ],
)
def test_wrong_geography_is_caught(make, words):
    with pytest.raises(od.InputError, match=words):
        make()


def test_indices_count_the_input_before_clipping():
    line = np.column_stack([np.arange(10.0), np.zeros(10)])
    sites = od.Points(line, within=(3.5, -1, 8.5, 1))
    problem = od.Problem.from_field(od.Exponential(1, 3), sites, noise_sd=np.arange(1, 11) / 10)
    found = od.design(problem, 3, include=[8], exclude=[0, 4, 5])
    assert found.indices.tolist() == [6, 7, 8]
    assert od.score(problem, found.indices).value == found.value
    with pytest.raises(od.InputError, match="outside the region"):
        od.design(problem, 3, include=[0])


def test_the_grid_through_shuffled_cells_is_found_and_none_through_other_points():
    rng, box = np.random.default_rng(0), od.Box((9, 7), [(100, 190), (-3, 0.5)])
    points = rng.permutation(box.points)[:50]
    found = lattice_through(points + 1e-12 * rng.random(points.shape))
    assert found.shape == (9, 7)
    np.testing.assert_allclose(found.centres(), points, rtol=0, atol=1e-9)
    for other in ([105, 0.55], [1e4 + 5, 0.25], [1e7 + 5, 0.25]):
        assert lattice_through(np.vstack([points, other])) is None
    assert lattice_through(points * [1, 0]) is None
