"""A GeoTIFF is in a system that a GIS can name, with each value at its true place."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

import oedsur as od


def saved(path, sites):
    """Save an estimate whose mean differs in all cells. Returns that mean."""
    extent = np.ptp(sites.points, axis=0).max()
    problem = od.Problem.from_field(od.Exponential(1, extent, mean=0), sites, 0.2)
    estimate = od.estimate(problem, [0, 7, 11], [1.0, 3.0, -0.7])
    estimate.save(path)
    return estimate.mean


@pytest.mark.parametrize(
    ("box", "crs", "cell", "code"),
    [
        ((5.9, 51.45, 5.92, 51.46), 4326, "50m", 32631),
        ((-70.7, -33.5, -70.6, -33.4), 4326, "1km", 32719),
        ((179.7, -17.1, -179.9, -16.9), 4326, "2km", 32760),
        ((980_000, 190_000, 985_000, 194_000), 2263, "100m", 2263),
        ((-180, 86, 180, 90), 4326, "50km", 3995),
        ((-10, 36, 30, 60), 4326, "200km", 4326),
        ((120, -50, 290, 60), 4326, "900km", 4326),
        ((-180, -90, 180, 90), 4326, "1000km", 4326),
    ],
)
def test_a_region_s_map_has_a_code_and_every_value_in_its_place(tmp_path, box, crs, cell, code):
    region = od.Region(box, cell, crs=crs)
    mean = saved(tmp_path / "map.tif", region)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.crs.to_epsg() == code and np.isnan(file.nodata)
        assert file.transform.a == -file.transform.e > 0 == file.transform.b == file.transform.d
        x, y = pyproj.Transformer.from_crs(crs, code, always_xy=True).transform(
            *region.input_points.T
        )
        x = x % 360 if code == 4326 and file.bounds.right > 181 else x
        image = file.read(1)
        at = np.array(rasterio.transform.rowcol(file.transform, x, y), dtype=int)
        np.testing.assert_array_equal(image[tuple(at)], mean)
        rows, columns = np.nonzero(~np.isnan(image))
        pixels = np.array(rasterio.transform.xy(file.transform, rows, columns))
    # A pixel lies within half a diagonal of its value's cell, unless the globe has sheared that.
    places = np.column_stack(
        pyproj.Transformer.from_crs(code, 4326, always_xy=True).transform(*pixels)
    )
    centres = np.column_stack(
        pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*region.input_points.T)
    )
    order = mean.argsort()
    cells = order[np.searchsorted(mean[order], image[rows, columns])]
    apart = pyproj.Geod(ellps="WGS84").inv(*places.T, *centres[cells].T)[2]
    assert np.quantile(apart, 1 if code != 4326 else 0.5) < 0.72 * region.lattice.step[0]


def test_a_map_in_the_user_s_own_projection_is_not_resampled(tmp_path):
    own = "+proj=aeqd +lon_0=5 +lat_0=52 +datum=WGS84"
    for k, crs in enumerate((32631, own)):
        region = od.Region(shapely.box(400_000, 0, 400_500, 300), 100, crs=crs)
        saved(tmp_path / f"{k}.tif", region)
        with rasterio.open(tmp_path / f"{k}.tif") as file:
            assert (file.shape, file.res) == ((3, 5), (100, 100))
