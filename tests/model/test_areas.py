"""Where cells stand for an area, figures are of the area and not of the cells' centres."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from commands import result_of

import oedsur as od

FIELD = shapely.Polygon([(0, 0), (420, 30), (380, 310), (30, 270)])
PRIOR = od.Exponential(1, 100)


def variances(prior, sensors, targets):
    """Simple kriging, with a noise sd of 0.2."""
    cross = prior.covariance(sensors, targets)
    among = prior.covariance(sensors, sensors) + 0.04 * np.eye(len(sensors))
    return 1 - (cross * np.linalg.solve(among, cross)).sum(axis=0)


def true_sd(prior, sensors, area=FIELD):
    return variances(prior, sensors, od.Region(area, 3).points).mean() ** 0.5


@pytest.mark.parametrize("prior", [PRIOR, od.Matern(1, (150, 60), 2.5), od.Spherical(1, 80)])
@pytest.mark.parametrize("cell", [70, 40])
def test_a_sensor_in_every_cell_leaves_what_it_leaves_over_the_polygon(prior, cell):
    region = od.Region(FIELD, cell)
    problem = od.Problem.from_field(prior, region, 0.2)
    for criterion in "ADG":
        found = od.score(problem, range(len(region)), criterion)
        assert found.rms_sd == pytest.approx(true_sd(prior, region.points), rel=0.005)
        assert found.baseline_rms_sd == pytest.approx(1)
    worst = variances(prior, region.points, od.Region(FIELD, 3).points).max()
    assert 0.8 * worst < found.value <= worst


def test_a_design_its_score_and_its_bound_agree_and_its_maps_stay_on_the_cells():
    region = od.Region(FIELD, 50)
    problem = od.Problem.from_field(PRIOR, region, 0.2)
    best = od.design(problem, 20, effort="quick")
    assert best.rms_sd == pytest.approx(true_sd(PRIOR, region.points[best.indices]), rel=0.005)
    assert od.score(problem, best).value == pytest.approx(best.value)
    assert best.baseline == pytest.approx(len(region))
    assert best.bound_kind == "proven" and best.bound <= best.value
    assert od.plot.uncertainty(best) and len(od.estimate(problem, best, [0] * 20).sd) == len(region)


def test_a_cells_weight_holds_for_all_of_it():
    square = shapely.box(0, 0, 200, 200)
    problem = od.Problem.from_field(PRIOR, od.Region(square, 100), 0.2, target_weights=[1, 0, 0, 0])
    expected = true_sd(PRIOR, np.array([[50.0, 50.0]]), shapely.box(0, 0, 100, 100))
    assert od.score(problem, [0]).rms_sd == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_many_cells_are_divided_once_the_sensors_are_dense_and_keep_a_proven_bound():
    square = shapely.box(0, 0, 650, 650)
    region = od.Region(square, 10)
    best = od.design(od.Problem.from_field(PRIOR, region, 0.2), 500, effort="quick")
    fine = variances(PRIOR, region.points[best.indices], od.Region(square, 5).points)
    assert best.rms_sd == pytest.approx(fine.mean() ** 0.5, rel=0.003)
    assert best.bound_kind == "proven" and best.gap < 0.2


@pytest.mark.parametrize("pixel", [20, 4])
def test_a_coarsened_raster_stands_for_its_own_cells(pixel, tmp_path):
    count, path = 240 // pixel, tmp_path / "mask.tif"
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(pixel, 0, 5e5, 0, -pixel, 57e5)}
    with rasterio.open(path, "w", "GTiff", count, count, 1, dtype="float32", **place) as file:
        file.write(np.tril(np.full((count, count), 7.0)) + np.triu(np.full(count, np.nan), 1), 1)
    cells, pixels = od.read_raster(path, cell=60), od.read_raster(path)
    found = od.score(od.Problem.from_field(PRIOR, cells, 0.2), cells.input_rows)
    expected = variances(PRIOR, cells.points, pixels.points).mean() ** 0.5
    assert found.rms_sd == pytest.approx(expected, rel=0.005)


def test_the_sensors_needed_and_the_estimates_sd_are_those_of_the_area(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("field.geojson").write_text(shapely.to_geojson(FIELD))
    job = "--region field.geojson --crs none --noise-sd 0.2"
    job += " --prior exponential:sd=1,length=100,mean=0"
    needed = result_of(f"curve {job} --cell 50 --until-sd 0.6 --effort quick")["enough"]
    promised = result_of(f"choose {job} --cell 50 -n {needed} --effort quick -o plan.csv")["rms_sd"]
    finer = result_of(f"score {job} --cell 20 --plan plan.csv --no-bound")["rms_sd"]
    assert 0.58 < promised < 0.602 and finer == pytest.approx(promised, rel=0.005)
    read = Path("plan.csv").read_text().splitlines()
    Path("read.csv").write_text("\n".join([f"{read[0]},v", *(f"{row},0" for row in read[1:])]))
    found = result_of(f"estimate {job} --cell 50 --measured read.csv --value v")
    assert found["rms_sd"] == pytest.approx(promised, rel=1e-4)
