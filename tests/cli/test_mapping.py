"""Rasters, covariates, weights and thresholds on the command line."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from commands import FIELD, error_of, result_of, run
from rasters import centres, write

import oedsur as od

SHAPE = (8, 10)
FINE = {"crs": 4326, "cell": 0.0005, "corner": (5.73, 50.98)}
JOB = (
    f"mask.tif {FIELD} --existing wells.csv --covariate 'sqrt(wet.tif)' --target-weight people.asc"
)


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Four rasters on three grids in two systems, and the same job as plain tables."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    mask = np.ones(SHAPE)
    mask[:3, :4] = np.nan
    write("mask.tif", mask)
    write("wet.tif", rng.random((50, 60)), **FINE)
    write("slope.tif", rng.integers(1, 5, (50, 60)).astype("i2"), **FINE)
    write("people.asc", rng.integers(0, 9, (4, 4)) * 1.0, cell=260, driver="AAIGrid")
    cells = pd.DataFrame(centres(SHAPE), columns=["x", "y"])[~np.isnan(mask.ravel())]
    wells = cells.sample(14, random_state=1) + rng.uniform(-40, 40, (14, 2))
    for table in (cells, wells):
        for name in ("wet.tif", "slope.tif", "people.asc"):
            with rasterio.open(name) as file:
                mover = pyproj.Transformer.from_crs(28992, file.crs, always_xy=True)
                places = zip(*mover.transform(table["x"], table["y"]), strict=True)
                table[name[:-4]] = np.ravel(list(file.sample(places)))
    wells["zinc"] = np.exp(5 + 2 * wells["wet"] ** 0.5 + rng.normal(size=14))
    wells[["x", "y", "zinc"]].to_csv("wells.csv", index=False)
    options = {"existing": wells, "covariates": "sqrt(wet)", "target_weights": "people"}
    return od.Problem.from_field(od.Exponential(1, 300), cells, 0.2, **options)


def bands_at(path, points):
    with rasterio.open(path) as file:
        values = np.transpose(list(file.sample(points)))
        return dict(zip(file.descriptions, values, strict=True))


def test_four_rasters_in_two_systems_give_the_plan_and_the_maps_of_their_tables(job):
    rules = "--cost slope.tif --budget 6 --effort quick"
    found = result_of(f"choose {JOB} {rules} -o plan.csv -o plan.gpx -o sd.tif --report plan.html")
    plan, table = pd.read_csv("plan.csv"), job.sensors.table
    np.testing.assert_array_equal(plan[["x", "y"]], centres(SHAPE)[found["indices"]])
    chosen = table.index.get_indexer(found["indices"])
    assert found["value"] == pytest.approx(od.score(job, chosen).value)
    assert table["slope"].iloc[chosen].sum() == 6
    assert "“Cell” counts all of the raster" in Path("plan.html").read_text(encoding="utf-8")
    for name in ("plan.csv", "plan.gpx"):
        assert result_of(f"score {JOB} --plan {name} --no-bound")["value"] == pytest.approx(
            found["value"]
        )

    plan.assign(zinc=400).to_csv("read.csv", index=False)
    run(f"estimate {JOB} --measured read.csv --value zinc --log -o map.tif")
    logs = np.log(job.stations.table["zinc"]).to_numpy()
    expected = od.estimate(job, chosen, np.log([400] * len(plan)), existing_values=logs)
    mapped, sds = (bands_at(name, job.sensor_points) for name in ("map.tif", "sd.tif"))
    assert list(mapped) == ["mean", "sd", "median", "expected"]
    assert list(sds) == ["sd before", "sd after"]
    np.testing.assert_allclose([mapped["mean"], mapped["sd"]], [expected.mean, expected.sd])
    np.testing.assert_allclose(mapped["median"], np.exp(expected.mean))
    assert (mapped["expected"] > mapped["median"] * np.exp(expected.sd**2 / 2)).all()
    before = od.estimate(job, existing_values=logs).sd
    np.testing.assert_allclose(list(sds.values()), [before, expected.sd])
    with rasterio.open("map.tif") as ours, rasterio.open("mask.tif") as theirs:
        assert (ours.crs, ours.transform) == (theirs.crs, theirs.transform)
        np.testing.assert_array_equal(ours.read_masks(1), theirs.read_masks(1))


def test_a_threshold_weights_the_plan_and_is_mapped(job):
    threshold = f"{JOB} --threshold 500 --value zinc --log"
    today = od.estimate(job, existing_values=np.log(job.stations.table["zinc"]).to_numpy())
    chances = today.exceedance(np.log(500))
    weighted = job.weighted(np.minimum(chances, 1 - chances))
    found = result_of(f"choose {threshold} -n 2")
    assert found["value"] == pytest.approx(od.design(weighted, 2).value)
    assert result_of(f"curve {threshold} -n 1,2")["designs"][1]["value"] == pytest.approx(
        found["value"]
    )
    said = " ".join(run(f"score {threshold} --plan 30,31").stdout.split())
    assert re.search("the guarantee weight each target by .* the wrong side of 500", said)

    found = result_of(f"estimate {threshold} --draws 2 -o map.tif -o map.csv -o map.png")
    assert found["area_above"] == pytest.approx(1e4 * chances.sum())
    mapped, table = bands_at("map.tif", job.sensor_points), pd.read_csv("map.csv")
    for name, expected in [("exceedance", chances), ("sample_2", today.samples(2)[1])]:
        np.testing.assert_allclose([mapped[name], table[name]], [expected] * 2, rtol=1e-6)


def test_a_class_that_no_well_has_is_planned_for_and_left_blank(job):
    write("soil.tif", 1.0 + (np.arange(80) == 79).reshape(SHAPE))
    threshold = f"{JOB} --covariate 'class(soil.tif)' --threshold 500 --value zinc --log"
    assert 79 in result_of(f"choose {threshold} -n 2 --effort quick")["indices"]
    found = result_of(f"estimate {threshold} --draws 1 -o map.tif -o map.xlsx -o map.png")
    assert (found["mean"][-1], found["sd"][-1], found["exceedance"][-1]) == (None, None, 0.5)
    assert np.isnan(bands_at("map.tif", job.sensor_points)["mean"]).sum() == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--threshold 5", "needs what is known today"),
        ("--value zinc", "only matters with --threshold"),
        ("--threshold 0 --value zinc --log", "no logarithm"),
        ("--threshold 1e30 --value zinc --log", "No target is in doubt"),
        ("--kernel unit-gravity", "--covariate does not go with"),
        ("--covariate absent.tif", "no such file"),
        ("--existing wet.tif", "is a raster, where a table is needed"),
        ("-o wet.tif", "is one of the inputs"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause, job):
    assert cause in " ".join(error_of(f"choose {JOB} -n 2 {options}").split())


def test_sites_on_no_data_are_named_and_may_be_skipped(job):
    values = np.arange(80.0).reshape(SHAPE)
    values[7] = np.nan
    write("holes.tif", values)
    command = f"choose mask.tif {FIELD} --covariate holes.tif -n 2"
    assert "10 of the 68 sites of mask.tif: cell 70 at (180050, 330250)" in " ".join(
        error_of(command).split()
    )
    assert "58 candidate sites" in run(f"{command} --skip-missing -o sd.tif").stdout
    assert np.isnan(bands_at("sd.tif", centres(SHAPE))["sd after"]).sum() == 22
    # Where no sensor can go is still to be mapped.
    command = f"choose mask.tif {FIELD} --cost holes.tif --budget 30 --skip-missing -o sd.tif"
    assert "58 candidate sites" in run(command).stdout
    assert np.isnan(bands_at("sd.tif", centres(SHAPE))["sd after"]).sum() == 12


def test_a_raster_is_a_region_a_target_groups_and_an_exclusion(job):
    pd.DataFrame(centres(SHAPE), columns=["x", "y"]).to_csv("all.csv", index=False)
    plain = result_of(f"choose mask.tif {FIELD} -n 2")
    for sites in ("all.csv --region mask.tif", "--region mask.tif"):
        assert result_of(f"choose {sites} {FIELD} -n 2")["value"] == pytest.approx(plain["value"])
    run(f"choose all.csv --crs 28992 --target wet.tif --cell 300 {FIELD} -n 2 -o sd.tif")
    with rasterio.open("sd.tif") as file:
        assert file.crs.to_epsg() == 4326 and file.res[1] == pytest.approx(300 / 111e3, rel=0.01)
    write("water.tif", 1.0 * (np.arange(80) < 50).reshape(SHAPE))
    rules = "--exclude water.tif --groups slope.tif --at-least 2=2"
    found = result_of(f"choose mask.tif {FIELD} -n 2 {rules}")["indices"]
    assert min(found) >= 50 and (job.sensors.table["slope"][found] == 2).all()


def test_sites_beyond_the_raster_of_those_that_go_together_can_be_skipped(job):
    write("strips.tif", np.where(np.arange(80) < 60, np.arange(80) // 10, np.nan).reshape(SHAPE))
    command = f"choose mask.tif {FIELD} -n 1 --together strips.tif"
    assert "--skip-missing" in error_of(command)
    assert max(result_of(f"{command} --skip-missing")["indices"]) < 60


def test_a_table_of_cells_and_a_gridded_box_are_mapped_too_and_scattered_sites_are_not(job):
    job.sensors.table.to_csv("cells.csv", index=False)
    readings = f"{FIELD} --existing wells.csv --value zinc --log --trend constant"
    expected = result_of(f"estimate mask.tif {readings}")["mean"]
    for sites in ("cells.csv", "--bbox 180000,330200,181000,331000 --cell 100"):
        run(f"estimate {sites} --crs 28992 {readings} -o map.tif")
        np.testing.assert_allclose(bands_at("map.tif", job.sensor_points)["mean"], expected)
    assert "cells of a grid" in error_of(f"choose wells.csv {FIELD} -n 2 -o sd.tif")


def test_a_config_finds_its_rasters_and_a_fit_gives_options_that_run(job, tmp_path, monkeypatch):
    fit = "fit wells.csv --crs 28992 --value zinc --log --covariate 'sqrt(wet.tif)'"
    assert re.search(r"sqrt\(wet\.tif\) +\S+ ± .*without the covariates", run(fit).stdout, re.S)
    options = result_of(fit)["options"]
    assert "--covariate" in options
    run(f"choose mask.tif --existing wells.csv {options} -n 1")
    expected = result_of(f"choose {JOB} -n 1")
    (tmp_path / "job.toml").write_text(
        'candidates = "mask.tif"\nexisting = "wells.csv"\ncovariate = ["sqrt(wet.tif)"]\n'
        'target-weight = "people.asc"\nvalue = "zinc"\nlog = true\n'
    )
    monkeypatch.chdir(tmp_path.parent)
    found = result_of(f"choose --config {tmp_path}/job.toml {FIELD} -n 1 --crs wet.tif=4326")
    assert found["value"] == pytest.approx(expected["value"])
