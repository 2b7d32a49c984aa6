"""NetCDF by the CF conventions, and xarray objects."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from commands import FIELD, error_of, result_of
from rasters import opened, write

import oedsur as od

pytestmark = pytest.mark.usefixtures("in_folder")

VALUES = np.arange(12.0).reshape(3, 4)
EAST, NORTH = 500_050 + 100.0 * np.arange(4), 5_700_250 - 100.0 * np.arange(3)
LON, LAT = 4 + 0.25 * np.arange(4), 55.5 - 0.25 * np.arange(3)
UTM = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 3.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}
RUNS = np.random.default_rng(0).normal(size=(9, 3, 4))
SAMPLES = "--noise-sd 0.2 -n 2 --shrinkage 0"


@pytest.fixture
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dataset(values=VALUES, x=EAST, y=NORTH, units=(None, None), mapping=None, **attributes):
    axes = {
        key: (key, at, {"units": unit} if unit else {})
        for key, at, unit in zip("xy", (x, y), units, strict=True)
    }
    attributes = ({"grid_mapping": "map"} if mapping else {}) | attributes
    data = xr.Dataset({"v": (("y", "x"), values, attributes)}, axes)
    return data.assign(map=((), 0, mapping)) if mapping else data


def saved(data, engine="scipy"):
    data.to_netcdf("a.nc", engine=engine)
    return "a.nc"


def first_cell_in(system, raster):
    mover = pyproj.Transformer.from_crs(raster.input_crs, system, always_xy=True)
    return mover.transform(*raster.input_points[0])


@pytest.mark.parametrize(
    ("unit", "metres"), [("m", 1), ("km", 1e3), ("feet", 0.3048), ("100 km", 1e5)]
)
@pytest.mark.parametrize("named", ["map", "other: lat lon map: x y"])
def test_a_grid_mapping_has_its_false_easting_in_the_unit_of_the_axes(unit, metres, named):
    mapping = UTM | {"false_easting": 500_000 / metres}
    data = dataset(VALUES, EAST / metres, NORTH / metres, [unit] * 2, mapping, grid_mapping=named)
    for given in (saved(data), data):
        raster = od.read_raster(given)
        assert first_cell_in(32631, raster) == pytest.approx((EAST[0], NORTH[0]), abs=1e-3)
        assert raster.volumes[0] == pytest.approx(1e4)


@pytest.mark.parametrize(
    "said",
    [
        {"units": ("degree_east", "degree_north")},
        {"units": ("degreesE", "degreesN")},
        {"mapping": {"grid_mapping_name": "latitude_longitude"}},
    ],
)
def test_degrees_are_known_by_their_unit_or_their_mapping(said):
    raster = od.read_raster(saved(dataset(x=LON, y=LAT, **said)))
    assert first_cell_in(4326, raster) == pytest.approx((4, 55.5)) and raster.crs.is_projected


def test_a_rotated_pole_is_obeyed_and_is_not_lost_in_silence():
    data = dataset(x=LON - 4, y=LAT - 55.5, units=["degrees"] * 2, mapping=POLE)
    assert first_cell_in(4326, od.read_raster(saved(data))) == pytest.approx((10, 50))
    job = "a.nc --prior exponential:sd=1,length=30km --noise-sd 0.2 -n 1"
    assert "rotated pole" in error_of(f"choose {job} -o sd.tif")
    with pytest.raises(od.InputError, match="decode_coords"):
        od.read_raster(data["v"])


def test_a_mapping_that_is_not_known_leaves_the_metres_as_they_are(caplog):
    saved(dataset(units="mm", mapping={"grid_mapping_name": "armadillo"}))
    assert od.read_raster("a.nc", crs=32631).points[0].tolist() == [EAST[0], NORTH[0]]
    assert "'map' is missing or not known" in caplog.text


def test_a_unit_is_obeyed_where_the_file_names_no_system():
    saved(dataset(x=EAST / 1e3, y=NORTH / 1e3, units=("km", "km")))
    for crs in (None, 32631, "+proj=utm +zone=31 +datum=WGS84 +units=ft"):
        assert od.read_raster("a.nc", crs=crs).volumes[0] == pytest.approx(1e4, rel=2e-3)
    write("a.tif", VALUES + 1, crs=None)
    assert result_of(f"choose a.nc {FIELD} -n 2")["value"] == pytest.approx(
        result_of(f"choose a.tif {FIELD} -n 2")["value"]
    )


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ([359.625, 359.875, 0.125, 0.375], [-0.375, -0.125, 0.125, 0.375]),
        ([0.125, 0.375, 359.625, 359.875], [0.125, 0.375, -0.375, -0.125]),
        ([179.625, 179.875, -179.875, -179.625], [179.625, 179.875, 180.125, 180.375]),
    ],
)
def test_longitudes_may_wrap(stored, expected):
    table = od.read_raster(saved(dataset(x=stored, y=LAT).rename(x="lon", y="lat"))).table
    assert table.sort_values("v")["x"][:4].tolist() == expected


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("stored", "said", "expected"),
    [
        (VALUES.astype("i2"), {"add_offset": 20.0, "valid_range": np.int16([0, 9])}, (20, 29)),
        (VALUES.astype("i2"), {"scale_factor": 0.5, "valid_range": [1.0, 4.0]}, (1, 4)),
        (
            (244 + VALUES).astype("u1").view("i1"),
            {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
            (244, 250),
        ),
        ((130 + VALUES).astype("u1").view("i1"), {"valid_range": np.int16([0, 255])}, (130, 141)),
        (VALUES, {"valid_min": 3.0, "missing_value": 11.0}, (3, 10)),
    ],
)
def test_a_valid_range_is_of_the_packed_numbers(stored, said, expected, engine):
    found = od.read_raster(saved(dataset(stored, **said), engine)).table["v"]
    assert (found.min(), found.max()) == expected


def test_variables_that_describe_another_make_no_sites():
    values = np.where(VALUES < 5, VALUES, np.nan)
    data = dataset(values, ancillary_variables="error", cell_measures="area: size")
    saved(data.assign(error=(("y", "x"), VALUES), size=(("y", "x"), VALUES + 1)))
    assert (len(od.read_raster("a.nc")), len(od.read_raster("a.nc:error"))) == (5, 12)


def test_stale_attributes_do_not_change_what_was_computed():
    with xr.open_dataset(saved(dataset(0.1 + VALUES / 4, valid_min=0.0))) as data:
        logs = np.log(data["v"]).assign_attrs(data["v"].attrs)
    np.testing.assert_array_equal(od.read_raster(logs).table["v"], logs.values.ravel())
    write("a.tif", VALUES.astype("i2"), scales=[0.5], offsets=[10])
    with opened("a.tif", masked=True) as packed:
        computed = (packed * 0.5 + 10).assign_attrs(packed.attrs)
        for given in (packed, computed, packed.copy(data=computed.values)):
            assert (
                od.read_raster(given).table["value"].tolist() == (10 + VALUES / 2).ravel().tolist()
            )


def scattered(kind):
    """The runs at skewed places, and those places."""
    lon, lat = np.meshgrid(LON, LAT)
    lon, lat = lon + 0.1 * (lat - 55), lat + 0.01 * lon**2
    places = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()})
    if kind == "stations":
        listed = {key: ("station", places[key].to_numpy()) for key in places}
        listed["name"] = ("station", [f"buoy {k}" for k in range(12)])
        return xr.Dataset({"v": (("station", "time"), RUNS.reshape(9, 12).T)}, listed), places
    east, north = (
        (("y", "x"), at, {"units": f"degrees_{way}"}) for at, way in ((lon, "east"), (lat, "north"))
    )
    listed = {"nav_lon": east, "nav_lat": north, "x": range(4), "y": range(3)}
    return xr.Dataset({"v": (("time", "y", "x"), RUNS)}, listed), places


@pytest.mark.parametrize("kind", ["stations", "curvilinear"])
def test_sites_lie_at_their_own_longitudes_and_latitudes(kind):
    data, places = scattered(kind)
    expected = od.design(od.Problem.from_samples(RUNS.reshape(9, 12), 0.2, places, shrinkage=0), 2)
    found = result_of(f"choose --samples {saved(data)} {SAMPLES} -o plan.csv")
    assert (found["indices"], found["value"]) == (
        expected.indices.tolist(),
        pytest.approx(expected.value),
    )
    if kind == "stations":
        assert pd.read_csv("plan.csv")["id"].tolist() == [f"buoy {k}" for k in found["indices"]]
    for given in ("a.nc", data["v"]):
        np.testing.assert_allclose(od.read_raster(given).points, od.Points(places).points)
    some = od.Problem.from_samples(data["v"], 0.2, places[::-2] + 1e-4, shrinkage=0)
    plain = od.Problem.from_samples(RUNS.reshape(9, 12)[:, ::-2], 0.2, shrinkage=0)
    assert od.score(some, [1]).value == pytest.approx(od.score(plain, [1]).value)
    with pytest.raises(od.InputError, match="no data at"):
        od.Problem.from_samples(data["v"], 0.2, places + 0.4)
    assert "Leave out --cell" in error_of(f"choose a.nc {FIELD} --cell 50km -n 1")


@pytest.mark.parametrize(
    ("name", "said"), [("depth", {}), ("k", {"positive": "down"}), ("species", {})]
)
def test_levels_are_no_realisations(name, said):
    listed = {name: (name, [0.0, 2.5], said), "y": NORTH, "x": EAST}
    stack = xr.DataArray(np.stack([RUNS, 9 * RUNS], 1), listed, ("time", name, "y", "x"), "v")
    assert f"a.nc:v,{name}=0" in error_of(f"choose --samples {saved(stack)}:v {SAMPLES}")
    with pytest.raises(od.InputError, match=f"several values of {name}"):
        od.Problem.from_samples(stack, 0.2)
    expected = od.design(od.Problem.from_samples(9 * RUNS, 0.2, shrinkage=0), 2)
    assert result_of(f"choose --samples a.nc:{name}=2.5 {SAMPLES}")["value"] == pytest.approx(
        expected.value
    )
    assert (
        od.Problem.from_samples(stack.rename({name: "member"}).drop_vars("member"), 0.2).size == 12
    )


def test_a_file_that_is_stored_from_the_south_must_say_which_row_comes_first():
    data = dataset(y=NORTH[::-1])
    saved(data)
    matrix = np.where(np.arange(12) == 0, 1, 1e-3)[:, None]
    np.save("rows.npy", matrix)
    np.save("runs.npy", RUNS)
    for options in (
        "--matrix rows.npy -n 1",
        f"--samples runs.npy {SAMPLES}",
        f"{FIELD} --cost rows.npy --budget 1",
    ):
        assert "a.nc:first=south" in error_of(f"choose a.nc {options}")
    for part, y in (("first=south", NORTH[-1]), ("v,first=north", NORTH[0])):
        result_of(f"choose a.nc:{part} --matrix rows.npy -n 1 -o {y}.csv")
        assert pd.read_csv(f"{y}.csv")["y"].tolist() == [y]
    best = od.design(od.Problem.from_matrix(matrix, sensors=data), 1)
    assert best.to_frame()["y"].tolist() == [NORTH[-1]]
    surfer = write("a.grd", VALUES, driver="GSBG")
    for sensors in (od.read_raster("a.nc"), data.transpose("x", "y"), od.read_raster(surfer)):
        with pytest.raises(od.InputError, match="another order"):
            od.Problem.from_matrix(matrix, sensors=sensors)
    assert od.read_raster("a.grd:first=south").table["a"][0] == VALUES[-1, 0]
