"""Rasters as domains, and as values at other sites."""

import os
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine
from rasters import NORTH, WEST, centres, opened, write

import oedsur as od
from oedsur.survey.sites.values import per_site

VALUES = np.arange(30.0).reshape(5, 6) + 0.25
VALUES[0, :2] = VALUES[3, 4] = np.nan
HELD = np.flatnonzero(~np.isnan(VALUES))
PRIOR = od.Exponential(1, 300)
FORMATS = {
    "GTiff": "a.tif",
    "AAIGrid": "a.asc",
    "netCDF": "a.nc",
    "GSAG": "a.grd",
    "GSBG": "a.grd",
    "GS7BG": "a.grd",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def array(values=VALUES, **attributes):
    x, y = (np.unique(column) for column in centres(values.shape).T)
    return xr.DataArray(values, {"y": y[::-1], "x": x}, ("y", "x"), "clay", attributes)


def assert_is_the_sample(raster):
    np.testing.assert_array_equal(raster.input_rows, HELD)
    np.testing.assert_allclose(raster.points, centres(VALUES.shape)[HELD], rtol=0, atol=1e-6)
    np.testing.assert_array_equal(raster.table.iloc[:, 2], VALUES.ravel()[HELD])
    assert raster.input_size == 30 and (raster.volumes == 1e4).all()


@pytest.mark.parametrize(("driver", "name"), FORMATS.items())
def test_every_format_gives_the_cells_that_hold_data(driver, name):
    raster = od.read_raster(write(name, VALUES, driver=driver), crs=28992)
    assert_is_the_sample(raster)
    assert raster.crs.to_epsg(20) == 28992
    np.testing.assert_allclose(raster.lattice.centres(), raster.points, rtol=0, atol=1e-6)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("turn", [lambda a: a, lambda a: a[::-1], lambda a: a.T])
def test_netcdf_is_placed_by_its_coordinates_however_it_is_stored(turn, engine):
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 3.0, "_FillValue": -1000}
    turn(array()).to_netcdf("a.nc", engine=engine, encoding={"clay": packing})
    assert_is_the_sample(od.read_raster("a.nc"))


def test_variables_and_times_are_bands_and_one_can_be_named():
    data = xr.Dataset({"clay": array(), "rain": array().expand_dims(time=2) * [[[1]], [[2]]]})
    data.to_netcdf("a.nc", engine="scipy")
    assert list(od.read_raster("a.nc").table) == ["x", "y", "clay", "rain_1", "rain_2"]
    assert list(od.read_raster("a.nc:rain").table) == ["x", "y", "rain_1", "rain_2"]
    assert_is_the_sample(od.read_raster("a.nc:rain_1"))
    write("b.tif", [2 * VALUES, VALUES], descriptions=("sand", "clay"))
    assert_is_the_sample(od.read_raster("b.tif:clay"))
    assert_is_the_sample(od.read_raster("b.tif:2"))
    with pytest.raises(od.InputError, match=r"Name one, as in b\.tif:sand"):
        od.Problem.from_field(PRIOR, od.read_raster("a.nc"), "b.tif")
    with pytest.raises(od.InputError, match=r"Name one, as in a\.nc:rain_1"):
        od.Problem.from_field(PRIOR, od.read_raster("b.tif"), "a.nc:rain")


def test_xarray_objects_serve_with_their_system_flags_and_limits():
    placed = array().assign_coords(spatial_ref=((), 0, pyproj.CRS(28992).to_cf()))
    assert_is_the_sample(od.Problem.from_field(PRIOR, placed).sensors)
    assert od.read_raster(placed).crs.to_epsg() == 28992
    assert len(od.read_raster(array() > 20)) == 9
    array(valid_range=[0.0, 10.0]).to_netcdf("a.nc")
    assert len(od.read_raster("a.nc")) == 8
    assert_is_the_sample(od.read_raster(array(np.nan_to_num(VALUES, nan=7), nodata=7)))
    in_km = placed.assign_coords({k: (k, placed[k].values / 1e3, {"units": "km"}) for k in "xy"})
    np.testing.assert_allclose(od.read_raster(in_km).points, centres((5, 6))[HELD])
    with pytest.raises(od.InputError, match="equal steps"):
        od.read_raster(array().assign_coords(x=[0, 1, 2, 3, 4, 6]))


def test_a_comparison_does_not_inherit_the_packing_of_its_operand():
    flags = (array() > 20).assign_attrs(scale_factor=0.1, add_offset=300.0, _FillValue=1)
    assert od.read_raster(flags).table["clay"].tolist() == [1] * 9


@pytest.mark.parametrize("offsets", [(0, 1), (1, 1)])
@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_bands_from_rioxarray_have_their_own_packing_and_names(offsets, options):
    packed = np.nan_to_num([(VALUES - 1) * 4] * 2, nan=-9999).astype("i2")
    write("a.tif", packed, scales=(1, 0.25), offsets=offsets, descriptions=("sand", "silt"))
    with opened("a.tif", **options) as stack:
        assert_is_the_sample(od.read_raster(stack.sel(band=2)))
        np.testing.assert_array_equal(od.read_raster(stack).table["silt"], VALUES.ravel()[HELD])
        with pytest.raises(od.InputError, match="rotated raster"):
            od.read_raster(stack.drop_vars(["x", "y"]))
        if "mask_and_scale" not in options:
            with pytest.raises(od.InputError, match="mask_and_scale"):
                od.read_raster(stack.sel(band=2, drop=True))


def test_a_matrix_has_a_row_for_each_cell_or_for_each_with_data():
    matrix, raster = np.random.default_rng(0).normal(size=(30, 4)), od.read_raster(array())
    whole, held = (od.Problem.from_matrix(rows, sensors=raster) for rows in (matrix, matrix[HELD]))
    assert od.design(whole, 2).indices.tolist() == od.design(held, 2).indices.tolist()
    with pytest.raises(od.InputError, match="30 points, 27 of them with data"):
        od.Problem.from_matrix(matrix[1:], sensors=raster)


def test_a_map_that_is_overwritten_loses_the_overviews_of_the_old_one():
    problem = od.Problem.from_field(PRIOR, array(), trend="constant")
    od.estimate(problem, [2], [0.5]).save("map.tif")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("map.tif", "r+") as file:
        file.build_overviews([2])
    od.estimate(problem, [2], [0.25]).save("map.tif")
    with rasterio.open("map.tif") as file:
        assert np.nanmax(file.read(1, out_shape=(3, 3))) == pytest.approx(0.25)


def test_scale_offset_and_undeclared_codes_are_obeyed(caplog):
    packed = np.nan_to_num((VALUES - 1) * 4, nan=-5).astype("i2")
    write("a.tif", packed, nodata=-5, scales=[0.25], offsets=[1])
    assert_is_the_sample(od.read_raster("a.tif"))
    assert not caplog.text
    write("b.tif", np.nan_to_num(VALUES, nan=-9999), nodata=None)
    assert_is_the_sample(od.read_raster("b.tif"))
    assert "-9999, which looks like a code" in caplog.text
    for kind in ("u2", "u4"):
        write("c.tif", np.nan_to_num(VALUES, nan=65535).astype(kind), nodata=None)
        assert len(od.read_raster("c.tif")) == 27
        assert len(od.read_raster("c.tif", no_data="none")) == 30


@pytest.mark.parametrize(
    "placing",
    [
        {},
        {"transform": Affine(100, 0, WEST, 0, 50, NORTH)},
        {"transform": Affine(80, 60, WEST, 60, -80, NORTH)},
        {"crs": 4326, "cell": 0.001, "corner": (5.7, 51)},
        {"crs": 3857, "corner": (640e3, 6600e3)},
    ],
    ids=["north up", "south up", "turned", "degrees", "mercator"],
)
def test_any_raster_is_a_lattice_for_every_decomposition(placing):
    raster = od.read_raster(write("a.tif", VALUES, **placing))
    od.testing.check_domain(raster)
    with rasterio.open("a.tif") as file:
        expected = np.transpose(file.xy(*np.divmod(HELD, 6)))
    problem = od.Problem.from_field(PRIOR, raster, 0.2)
    for decomposition in ("row-wise", "block-grid", "hilbert"):
        best = od.design(problem, 4, decomposition=decomposition, exact=False, repeats=2)
        plan = best.to_frame()
        np.testing.assert_allclose(plan[["x", "y"]], expected[np.searchsorted(HELD, best.indices)])
        np.testing.assert_array_equal(plan["a"], VALUES.ravel()[best.indices])


def test_cells_in_degrees_have_their_true_areas():
    raster = od.read_raster(write("a.tif", np.ones((10, 2)), crs=4326, cell=1, corner=(5, 60)))
    areas = [
        abs(
            pyproj.Geod(ellps="WGS84").polygon_area_perimeter([5, 6, 6, 5], [y, y, y - 1, y - 1])[0]
        )
        for y in range(60, 50, -1)
    ]
    np.testing.assert_allclose(raster.volumes[::2], areas, rtol=2e-3)
    coarse = od.read_raster("a.tif", cell="222km")
    assert coarse.input_size == 5 and coarse.lattice.step[1] == pytest.approx(222e3, rel=0.01)


@pytest.mark.parametrize(("cell", "area"), [(200, 4e4), (250, 4e4), (300, 9e4)])
def test_a_coarser_cell_takes_the_value_at_its_centre(cell, area):
    values = np.arange(144.0).reshape(12, 12)
    values[:3] = np.nan
    raster = od.read_raster(write("a.tif", values), cell=cell)
    side = round(1200 / cell)
    np.testing.assert_allclose(raster.points, centres((side, side), cell)[raster.input_rows])
    with rasterio.open("a.tif") as file:
        np.testing.assert_array_equal(raster.table["a"], np.ravel(list(file.sample(raster.points))))
    assert len(raster) == side * (side - 1) and raster.volumes[-1] == pytest.approx(area)
    assert raster.volumes.sum() == pytest.approx(108e4)


def test_a_raster_clips_and_is_clipped():
    write("a.tif", VALUES)
    np.testing.assert_array_equal(od.Points(centres((6, 6)), within="a.tif").input_rows, HELD)
    west = od.read_raster("a.tif", within=(WEST, NORTH - 200, WEST + 300, NORTH))
    assert west.input_rows.tolist() == [2, 6, 7, 8]


def test_values_are_sampled_whatever_the_grid_and_system():
    sites = od.Points(centres((5, 6)) + 7.0, crs=28992)
    east, north = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(
        *sites.points.T
    )
    values = np.random.default_rng(0).random((80, 90)) + 1
    for turn in (0, 360, -360):
        write("a.tif", values, crs=4326, cell=0.001, corner=(5.7 + turn, 51))
        expected = values[((51 - north) // 0.001).astype(int), ((east - 5.7) // 0.001).astype(int)]
        np.testing.assert_array_equal(per_site("a.tif", sites, "cost"), expected)
    with pytest.raises(od.InputError, match="system is not known"):
        od.Problem.from_field(PRIOR, sites.points, "a.tif")


def test_rasters_serve_as_noise_cost_group_and_exclusion_as_their_values_would(caplog):
    rng = np.random.default_rng(1)
    given = {name: rng.integers(1, 4, (4, 5)) for name in ("noise", "cost", "groups")}
    given["exclude"] = (rng.random((4, 5)) < 0.3) * 1
    maps = {
        k: od.read_raster(write(f"{k}.asc", v * 1.0, driver="AAIGrid", crs=None))
        for k, v in given.items()
    }
    sites, wells = od.Points(centres((4, 5)), crs=28992), centres((4, 5))[[3, 11]] + 20
    degrees = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(*wells.T)
    wells = pd.DataFrame({"lon": degrees[0], "lat": degrees[1]})
    flat = {name: values.ravel() for name, values in given.items()}
    flat["exclude"] = flat["exclude"] > 0

    def best(noise, own, **rules):
        problem = od.Problem.from_field(PRIOR, sites, noise, existing=wells, existing_noise_sd=own)
        return od.design(problem, budget=7, at_most=2, **rules)

    found, expected = best(own=None, **maps), best(own=flat["noise"][[3, 11]], **flat)
    assert found.indices.tolist() == expected.indices.tolist() and found.value == expected.value
    assert not caplog.text


def test_a_site_on_no_data_or_outside_is_named(caplog):
    write("a.tif", VALUES)
    table = pd.DataFrame(centres((6, 6))[[5, 22, 33]], columns=["x", "y"]).assign(id=list("pqr"))
    with pytest.raises(od.InputError, match=r"a\.tif has no data.* 2 of the 3 .*'q'.*'r'"):
        od.Problem.from_field(PRIOR, table, "a.tif")
    assert od.design(od.Problem.from_field(PRIOR, table), 2, exclude="a.tif").indices.tolist() == [
        1,
        2,
    ]
    assert "'q'" in caplog.text and "not excluded" in caplog.text


def test_a_huge_raster_is_refused_from_its_header(tmp_path):
    header = "ncols 12300\nnrows 12300\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n"
    (tmp_path / "a.asc").write_text(header)
    # GDAL 3.12 refuses a file that is too short for its header. The padding is a hole on disk.
    os.truncate("a.asc", 2 * 12300**2 + 100)
    profile = {"width": 90_000, "height": 90_000, "count": 1, "dtype": "uint8", "sparse_ok": True}
    rasterio.open("a.tif", "w", transform=Affine(1, 0, 5, 0, -1, 5), tiled=True, **profile).close()
    lazy = np.broadcast_to(np.float32(1), (20_000, 20_000))
    axes = {name: np.arange(20_000) for name in "yx"}
    for given in ("a.asc", "a.tif", xr.DataArray(lazy, axes, ("y", "x"))):
        with pytest.raises(od.LimitError, match="the limit is 150,000,000"):
            od.read_raster(given)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 2\n3 x", "line 7: 'x' is not a number"),
        ("1 2\n3", "3 numbers"),
        ("1 2 3 4 5", "5 numbers"),
    ],
)
def test_a_text_grid_is_not_misread(body, cause, tmp_path):
    header = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    (tmp_path / "a.asc").write_text(header + body)
    with pytest.raises(od.InputError, match=cause):
        od.read_raster("a.asc")


@pytest.mark.parametrize(("driver", "name"), FORMATS.items())
def test_a_file_that_is_cut_off_is_refused(driver, name, tmp_path):
    path = tmp_path / write(name, np.arange(3600.0).reshape(60, 60), driver=driver)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(od.InputError, match=name):
        od.read_raster(name)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_other_files_and_a_missing_library_get_their_cause(tmp_path, monkeypatch):
    (tmp_path / "a.tif").write_text('<VRTDataset rasterXSize="2" rasterYSize="2"/>')
    with pytest.raises(od.InputError, match="is not a GeoTIFF"):
        od.read_raster("a.tif")
    with pytest.raises(od.InputError, match="does not say where"):
        od.read_raster(write("b.tif", VALUES, transform=Affine.identity(), crs=None))
    with pytest.raises(od.InputError, match="no cell holds data"):
        len(od.read_raster(write("c.tif", VALUES * np.nan)))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(od.InputError, match="pip install rasterio"):
        od.read_raster("c.tif")
