"""Places that lie too far apart for a flat map. The formulas here share no code with oedsur."""

import json
import math

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray
from cases import only, slow
from commands import error_of, result_of, run
from matplotlib.figure import Figure
from oracle import Dense, root_of, slack
from rasters import write

import oedsur as od

R = 6_371_000.0
PRIOR, OPTIONS = (
    od.Exponential(1, "3000km"),
    "--prior exponential:sd=1,length=3000km --noise-sd 0.2",
)
WORLD = (-180, -90, 180, 90)


def worldwide(count, seed=0):
    rng = np.random.default_rng(seed)
    north = np.degrees(np.arcsin(rng.uniform(-0.99, 0.99, count)))
    return pd.DataFrame({"lon": rng.uniform(-180, 180, count), "lat": north})


def regional(count, seed=0):
    places = np.random.default_rng(seed).random((count, 2)) * [8, 6] + [6, 48]
    return pd.DataFrame(places, columns=["lon", "lat"])


def chords(first, second=None):
    """By the haversine formula."""
    (east, north), (lon, lat) = (
        np.radians(np.array(x)[:, :2].T) for x in (first, first if second is None else second)
    )
    across = np.outer(np.cos(north), np.cos(lat)) * np.sin(np.subtract.outer(east, lon) / 2) ** 2
    return 2 * R * np.sqrt(np.sin(np.subtract.outer(north, lat) / 2) ** 2 + across)


def variances(read, targets):
    """What readings at these places leave, by simple kriging."""
    known = np.exp(-chords(read) / 3e6) + 0.04 * np.eye(len(read))
    cross = np.exp(-chords(read, targets) / 3e6)
    return 1 - (cross * np.linalg.solve(known, cross)).sum(axis=0)


def distances(points):
    return np.linalg.norm(points[:, None] - points, axis=2)


def test_30_of_800_sites_equal_the_dense_formula_and_write_geojson(tmp_path):
    sites = worldwide(800)
    best = od.design(od.Problem.from_field(PRIOR, sites, 0.2), 30, effort="quick")
    chosen = sites.iloc[best.indices]
    assert best.value == pytest.approx(variances(chosen, sites).sum(), rel=1e-9)
    assert best.bound <= best.value
    best.save(tmp_path / "plan.geojson")
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    np.testing.assert_allclose([x["geometry"]["coordinates"] for x in features], chosen, atol=1e-9)


@pytest.mark.parametrize("criterion", only("A", "ADEG"))
@pytest.mark.parametrize("candidates", [worldwide, regional])
def test_bounds_hold_against_enumeration(candidates, criterion):
    sites, old, targets = candidates(9, 1), worldwide(5, 2), worldwide(6, 3)
    problem = od.Problem.from_field(PRIOR, sites, 0.2, existing=old, target=od.Points(targets))
    pick, root = np.eye(20), root_of(np.exp(-chords(pd.concat([sites, old, targets])) / 3e6))
    dense = Dense(pick[:9, None], np.full((9, 1), 0.2), root, pick[14:], pick[9:14] / 0.2)
    spacing = np.quantile(apart := chords(sites), 0.3)
    best = od.design(problem, 3, criterion, min_spacing=spacing, exact=False)

    def spaced(design):
        return (apart[np.ix_(design, design)][np.triu_indices(3, 1)] >= spacing).all()

    optimum = dense.optimum(3, criterion, spaced)
    assert spaced(best.indices) and best.bound <= optimum + slack(dense, criterion, optimum)
    assert best.value == pytest.approx(dense.of(best.indices, criterion), rel=1e-7)


@pytest.mark.parametrize("crs", [4326, 3857, "ESRI:54030", 6933])
def test_distances_are_chords_whatever_the_system(crs):
    sites = worldwide(12)
    layer = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*sites.T.values, crs=4326))
    # Robinson's projection is a table, whose inverse is good to some metres.
    found = distances(od.Points(layer.to_crs(crs)).points)
    np.testing.assert_allclose(found, chords(sites), atol=20 if crs == "ESRI:54030" else 0.01)


def test_the_poles_the_antimeridian_and_heights():
    places = [[0, 90], [123, 90], [180, 0], [-180, 0], [359, 10], [-1, 10], [7, -90]]
    np.testing.assert_allclose(
        distances(od.Points(places, crs=4326).points), chords(places), atol=1e-6
    )
    high = od.Points([[5, 50, 0], [5, 50, 800], [185, -50, 100]], crs=4326).points
    np.testing.assert_allclose(distances(high)[0], [0, 800, 2 * R + 100], atol=1e-6)


@pytest.mark.parametrize("east", [[179.5, -179.5], range(-175, 180, 50)])
def test_a_projection_is_not_used_across_its_cut(east):
    places = np.column_stack([east, np.full(len(east), 5.0)])
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(*places.T)
    found = distances(od.Points(np.transpose(mercator), crs=3857).points)
    np.testing.assert_allclose(found, chords(places), rtol=0.01)


@pytest.mark.parametrize(
    ("polygon", "crs", "share"),
    [
        (WORLD, 4326, 1),
        (shapely.box(-180, -10, 180, 10), 4326, math.sin(math.radians(10))),
        (shapely.box(-170, -90, 170, 90), 4326, 340 / 360),
        (shapely.box(120, -30, 300, 30) - shapely.box(170, 0, 190, 30), 4326, 1 / 4 - 1 / 72),
        ((-2e7, -R, 2e7, R), 3857, math.tanh(R / 6378137) * 2e7 / 20037508),
        (shapely.Point(0, 0).buffer(R, 64), f"+proj=laea +lat_0=-90 +R={R}", 1 / 4),
    ],
)
def test_a_region_has_its_true_area(polygon, crs, share):
    region = od.Region(polygon, "200km", crs=crs)
    assert region.volumes.sum() == pytest.approx(share * 4 * math.pi * R**2, rel=0.015)
    assert np.linalg.norm(region.points, axis=1) == pytest.approx(R)
    kept = od.Points(region.input_points, crs=crs, within=polygon)
    assert len(kept) > 0.995 * len(region)


def grid(north, east, values=None):
    values = np.ones((len(north), len(east))) if values is None else values
    dims = ("time", "lat", "lon")[-values.ndim :]
    return xarray.DataArray(values, {"lat": north, "lon": east}, dims, name="field")


@pytest.mark.parametrize(
    ("north", "cell", "share"),
    [
        (np.arange(-85.0, 90, 10), None, 1),
        (np.arange(-90.0, 91, 10), None, 1),
        (np.arange(-89.0, 90, 2), "1000km", 1),
        (np.array([-5.0, 5]), None, math.sin(math.radians(10))),
    ],
)
def test_a_grid_in_degrees_has_true_areas(north, cell, share):
    cells = od.read_raster(grid(north, np.arange(0.0, 360, np.diff(north)[0])), cell=cell)
    assert cells.volumes.sum() == pytest.approx(
        share * 4 * math.pi * R**2, rel=2e-3 * bool(cell) + 1e-12
    )
    np.testing.assert_allclose(
        distances(cells.points[::9]), chords(cells.input_points[::9]), atol=1e-3
    )


def test_a_small_cap_gets_a_flat_map_that_is_centred_on_its_pole():
    cells = od.read_raster(grid(np.arange(71.0, 90, 2), np.arange(0.0, 360, 20)))
    assert cells.points.shape[1] == 2
    np.testing.assert_allclose(distances(cells.points), chords(cells.input_points), rtol=0.025)


def test_a_curvilinear_grid_and_a_projected_one_are_weighted_by_area(tmp_path):
    lon, lat = np.meshgrid(np.arange(0.0, 360, 10), np.arange(-80.0, 81, 10))
    nodes = {"lon": (("j", "i"), lon + lat / 1e3), "lat": (("j", "i"), lat)}
    curved = od.read_raster(xarray.DataArray(lon + 2, nodes, ("j", "i"), name="sea"))
    path = write(tmp_path / "web.tif", np.ones((10, 20)), cell=2e6, corner=(-2e7, 1e7), crs=3857)
    for cells, power in ((curved, 1), (od.read_raster(path), 2)):
        ratios = cells.volumes / (np.hypot(*cells.points.T[:2]) / R) ** power
        assert np.ptp(ratios) < 0.02 * ratios.mean()


def test_samples_on_a_world_grid_are_weighted_by_area():
    north, east = np.arange(75.0, -90, -30), np.arange(0.0, 360, 45)
    samples = np.random.default_rng(0).normal(size=(20, len(north), len(east)))
    problem = od.Problem.from_samples(grid(north, east, samples), 0.2, shrinkage=0)
    covariance, read = np.cov(samples.reshape(20, -1).T), [3, 20, 41]
    known = covariance[np.ix_(read, read)] + 0.04 * np.eye(3)
    left = np.diag(covariance - covariance[:, read] @ np.linalg.solve(known, covariance[read]))
    areas = np.repeat(np.cos(np.radians(north)), len(east))
    assert od.score(problem, read).value == pytest.approx(left @ areas / areas.mean())
    worst = od.score(problem, read, "G")
    assert (worst.value, worst.rms_sd**2) == pytest.approx((left.max(), left @ areas / areas.sum()))
    assert od.estimate(problem, read, [1, 2, 3]).sd == pytest.approx(left**0.5)


def test_sites_off_the_candidates_count_where_they_are():
    sites = worldwide(30)
    problem = od.Problem.from_field(PRIOR, sites, 0.2)
    moved = sites.iloc[:3] + 0.5
    for given in (moved, moved.to_numpy()):
        assert od.score(problem, given).value == pytest.approx(variances(moved, sites).sum())


def test_a_plan_without_heights_takes_those_of_its_candidates():
    sites = worldwide(12).assign(z=np.arange(12) * 1e5)
    problem = od.Problem.from_field(PRIOR, od.Points(sites, z="z"), 0.2)
    plan = sites.iloc[[3, 8]] + [1, 0, 0]
    expected = od.score(problem, plan).value
    assert od.score(problem, plan[["lon", "lat"]].to_numpy()).value == pytest.approx(expected)
    assert od.score(problem, plan.assign(z=0.0)).value != pytest.approx(expected)


def test_a_local_polygon_or_raster_applies_to_worldwide_sites(tmp_path):
    sites = pd.concat(
        [pd.DataFrame({"lon": [9.0], "lat": [50.0]}), worldwide(40)], ignore_index=True
    )
    sites.loc[1] = 99.0, 0.0  # The zone's projection cannot show this place.
    problem = od.Problem.from_field(PRIOR, sites, 0.2, target=od.Points(sites[:1]))
    zone = geopandas.GeoSeries([shapely.box(4e5, 5.5e6, 6e5, 5.6e6)], crs=32632)
    mask = write(tmp_path / "no.tif", np.ones((2, 2)), cell=1e5, corner=(4e5, 5.6e6), crs=32632)
    assert od.design(problem, 1).indices == [0]
    assert all(od.design(problem, 1, exclude=each).indices != [0] for each in (zone, mask))


def test_an_estimate_lists_worldwide_targets_in_degrees_beside_projected_candidates():
    geometry = geopandas.points_from_xy(*regional(5).T.values, crs=4326)
    sites = geopandas.GeoDataFrame(geometry=geometry).to_crs(32632)
    # The zone's projection cannot show the first of these.
    old = pd.DataFrame({"lon": [99.0, 200, 300, 20], "lat": [0.0, 40, -50, -30], "v": [1, 3, 2, 5]})
    targets = old[["lon", "lat"]] + 1
    problem = field(
        sites,
        od.Exponential(1, "3000km", mean=0),
        existing=[old[:2], old[2:]],
        target=od.Points(targets),
    )
    table = od.estimate(problem, existing_values="v").to_frame()
    assert table[["longitude", "latitude"]].to_numpy().tolist() == targets.to_numpy().tolist()
    assert (table.sd**2).to_numpy() == pytest.approx(variances(old, targets))


def test_sites_that_differ_only_in_an_unused_depth_are_refused():
    wells = pd.concat([worldwide(9).assign(depth=depth) for depth in (10, 50)])
    with pytest.raises(od.InputError, match="share their x and y"):
        field(wells)


def test_a_tour_follows_great_circles():
    sites = pd.DataFrame({"lon": [170.0, -100, 10, 80], "lat": 0.0})
    best = od.design(od.Problem.from_field(PRIOR, sites, 0.2), 4)
    tour = best.tour(start=(-40, 0))
    assert tour.length == pytest.approx(2 * math.pi * R)
    ax = od.plot.design(best, Figure().subplots(), tour=tour)
    assert (
        ax.get_xlabel() == "longitude" and np.nanmax(np.abs(np.diff(ax.lines[0].get_xdata()))) < 1
    )


def test_cells_are_painted_as_a_map_and_scattered_sites_as_dots():
    cells = od.Region((0, -90, 360, 30), "2000km", crs=4326)
    south = 1.0 * (cells.input_points[:, 1] < -30)
    image = od.plot.weights(south, cells, Figure().subplots()).collections[0].get_array()
    assert image[0].min() == 1 and image[len(image) // 2 + 30].max() == 0 and image.mask[-1].any()
    dots = od.plot.weights(np.ones(50), sites := worldwide(50), Figure().subplots()).collections[0]
    np.testing.assert_allclose(dots.get_offsets(), sites)


def test_lines_are_measured_on_the_globe(tmp_path):
    line = shapely.LineString([(100, 0), (179, 0), (-179, 0), (-80, 0)])
    geopandas.GeoSeries([line], crs=4326).to_file(tmp_path / "track.geojson")
    sites = od.read_lines(tmp_path / "track.geojson", "500km")
    assert sites["km"].sum() == pytest.approx(math.pi * R / 1e3, rel=1e-4)
    steps = distances(od.Points(sites).points).diagonal(1)
    assert steps == pytest.approx(2 * R * math.sin(25e4 / R), rel=1e-4)


@pytest.mark.slow
def test_a_gstools_model_in_degrees():
    import gstools

    sites = worldwide(25)
    model = gstools.Exponential(latlon=True, len_scale=3e6, geo_scale=R)
    value = od.score(od.Problem.from_field(model, sites, 0.2), [1, 2]).value
    assert value == pytest.approx(variances(sites[1:3], sites).sum())
    with pytest.raises(od.InputError, match="latlon=True"):
        od.Problem.from_field(gstools.Exponential(dim=2, len_scale=3e6), sites, 0.2)


def field(sites, prior=PRIOR, **more):
    return od.Problem.from_field(prior, sites, 0.2, **more)


def with_stray(*place):
    return pd.concat([regional(20), pd.DataFrame([place], columns=["lon", "lat"])])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: field(worldwide(9), od.Exponential(1, [3e6, 1e6], angle=30)), "for each axis"),
        (lambda: field(worldwide(9), PRIOR + PRIOR.on(0, 1)), "only some of the coordinates"),
        (lambda: field(worldwide(9), existing=[[5, 50, 10]]), "state no coordinate system"),
        (lambda: field(worldwide(9), existing=od.Points([[5, 50, 9]], crs=4326)), "have 3 coord"),
        (lambda: od.Points([[0, 0, 1, 1], [120, 0, 1, 1]], crs=4326), "not 4 coordinates"),
        (lambda: od.Box.around(worldwide(9), "500km"), "no flat layer"),
        (
            lambda: od.Problem.from_kernel(
                od.Gravity(9), regional(5), worldwide(9), od.White(1), 1
            ),
            "Gravity is for a flat Earth",
        ),
        (lambda: field(with_stray(10, -50)), r"\(10, -50\). Check for a lost minus sign"),
        (lambda: field(with_stray(-100, 40)), "lost minus sign"),
        (lambda: field(regional(20), existing=with_stray(50, 9)[-2:]), "swapped axes"),
        (lambda: od.fit(with_stray(10, -50), np.arange(21)), "lost minus sign"),
        (
            lambda: od.Region(shapely.Polygon([(5, 50), (6, 50), (6, 51), (5, -51)]), crs=4326),
            "lost minus sign",
        ),
    ],
)
def test_what_needs_a_flat_map_and_strays_are_refused(make, words):
    with pytest.raises(od.InputError, match=words):
        make()


def test_far_sites_that_are_meant_are_served():
    two_continents = pd.concat([regional(20), regional(3) - [100, 10]])
    for sites in (two_continents, od.Points(with_stray(10, -50), no_data="none")):
        assert field(sites).sensor_points.shape[1] == 3
    assert field(regional(20), existing=regional(5, 1) + 15).sensor_points.shape[1] == 2


@pytest.mark.parametrize(
    "suffix", ["csv", "json", "gpx", *map(slow, ["xlsx", "geojson", "kml", "gpkg"])]
)
def test_a_saved_plan_is_scored_again(suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites = worldwide(12)
    sites.assign(lon=sites.lon % 360).to_csv("sites.csv", index=False)
    best = result_of(f"choose sites.csv -n 3 {OPTIONS} --effort quick -o plan.{suffix}")
    again = result_of(f"score sites.csv --plan plan.{suffix} {OPTIONS}")
    assert again["value"] == pytest.approx(best["value"], rel=1e-9)


@pytest.mark.slow
def test_the_commands_map_the_whole_world(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    world = f"--bbox -180,-90,180,90 --crs 4326 --cell 1500km {OPTIONS}"
    outputs = "-o plan.csv -o report.html --certificate proof.npz"
    told = run(f"choose {world} -n 6 --effort quick --start 0,51 {outputs}").output
    assert "chords" in told and "along great circles" in told
    run("verify proof.npz")
    plan = pd.read_csv("plan.csv").assign(reading=np.arange(6.0))
    plan.to_csv("read.csv", index=False)
    run(f"estimate {world} --measured read.csv --value reading -o map.tif -o map.csv -o map.png")
    table = pd.read_csv("map.csv")
    with rasterio.open("map.tif") as image:
        mover = pyproj.Transformer.from_crs(4326, image.crs.to_wkt(), always_xy=True)
        places = zip(*mover.transform(table.longitude, table.latitude), strict=True)
        assert [bands[0] for bands in image.sample(places)] == pytest.approx(list(table["mean"]))
    assert "no flat layer" in error_of(f"choose {world} -n 2 --kernel gravity:depth=9km")


@pytest.mark.parametrize(
    ("shift", "width", "seam"), [(130, 1, -180), (-60, 1, 0), (-10, 1.4, -180)]
)
def test_an_outline_may_jump_where_the_longitudes_start_again(shift, width, seam):
    east = shift + width * np.array([0, 40, 80, 120, 150, 150, 120, 90, 60, 30, 0])
    north = [-40, -45, -45, -45, -40, 0, 50, 52, 55, 50, 20]
    plain, wrapped = (
        od.Region(shapely.Polygon(zip(x, north, strict=True)), "2000km", crs=4326)
        for x in (east, (east - seam) % 360 + seam)
    )
    assert wrapped.points == pytest.approx(plain.points)


def test_a_ring_round_the_pole_is_refused():
    ring = shapely.Polygon([(x, 60 + np.sin(x)) for x in range(-170, 180, 20)])
    with pytest.raises(od.InputError, match="right round the Earth"):
        od.Region(ring, "500km", crs=4326)


def test_a_meridian_that_is_stored_twice_counts_once():
    north, samples = np.arange(-60.0, 90, 60), np.random.default_rng(0).normal(size=(9, 3, 6))
    once = grid(north, np.arange(0.0, 360, 60), samples)
    twice = grid(north, np.arange(0.0, 361, 60), samples[..., [*range(6), 0]])
    for build in (
        lambda cells: od.Problem.from_field(PRIOR, cells[0], 0.2),
        lambda cells: od.Problem.from_samples(cells, 0.2, shrinkage=0),
    ):
        plain, repeated = (od.score(build(cells), [1, 4]).value for cells in (once, twice))
        assert repeated == pytest.approx(plain)
