"""Which cells of a raster count, and what a coarser cell stands for."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from commands import FIELD, error_of, result_of, run
from rasterio.enums import ColorInterp
from rasters import NORTH, WEST, centres, opened, write

import oedsur as od
from oedsur.survey.sites.values import as_weights

INSIDE = np.arange(36).reshape(6, 6) % 6 < 2
RAMP = np.arange(36).reshape(6, 6) % 7 + 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("all.tif", np.ones((6, 6)))


def candidates_of(command):
    return int(re.search(r"of (\d+) candidate sites", run(command).stdout)[1])


@pytest.mark.parametrize(
    "values",
    [
        INSIDE.astype("u1"),
        INSIDE.astype("f4"),
        255 * INSIDE.astype("u1"),
        np.where(INSIDE, RAMP, 255).astype("u1"),
        np.where(INSIDE, 1, 255).astype("u1"),
        np.where(INSIDE, RAMP, 9999).astype("i2"),
        np.where(INSIDE, RAMP, -128).astype("i1"),
        np.where(INSIDE, RAMP, 2**32 - 1).astype("u4"),
    ],
)
def test_the_cells_outside_a_mask_are_no_sites(values):
    write("a.tif", values, nodata=None)
    inside = np.flatnonzero(INSIDE).tolist()
    with opened("a.tif", masked=True) as given:
        assert od.read_raster(given).input_rows.tolist() == inside
    assert od.read_raster("a.tif").input_rows.tolist() == inside
    assert od.Points(centres((6, 6)), within="a.tif").input_rows.tolist() == inside
    assert len(od.read_raster("a.tif", no_data="none")) == 36


@pytest.mark.parametrize("lowest", [20, 200])
def test_a_height_of_255_is_a_height(lowest):
    write(
        "a.tif",
        np.append(np.linspace(lowest, 120 + lowest / 2, 35), 255).reshape(6, 6).astype("i2"),
        nodata=None,
    )
    assert len(od.read_raster("a.tif")) == 36


def test_a_mask_serves_on_the_command_line_and_keeps_its_zeros_as_a_value():
    write("a.tif", INSIDE.astype("u1"), nodata=None)
    for options, count in [
        ("a.tif", 12),
        ("all.tif --region a.tif", 12),
        ("a.tif --no-data -9999", 12),
        ("a.tif --no-data a.tif=none", 36),
        ("all.tif --target-weight a.tif --covariate a.tif", 36),
    ]:
        assert candidates_of(f"choose {options} {FIELD} -n 2") == count


@pytest.mark.parametrize(
    ("values", "code", "count"),
    [
        (np.where(RAMP < 7, INSIDE, np.nan), 0, 10),
        (40.0 * INSIDE, 0, 12),
        (np.where(INSIDE, 28 * RAMP, 255).astype("u1"), 255, 12),
    ],
)
def test_what_may_or_may_not_be_data_is_asked_about(values, code, count):
    write("a.tif", values, nodata=None)
    assert f"--no-data {code}" in " ".join(error_of(f"choose a.tif {FIELD} -n 1").split())
    assert candidates_of(f"choose a.tif --no-data {code} {FIELD} -n 1") == count
    assert len(od.read_raster("a.tif", no_data="none")) == np.isfinite(values).sum()


@pytest.mark.parametrize(("kind", "bands"), [("u1", 1), ("f4", 1), ("i2", 3), ("u1", 2)])
def test_an_alpha_band_masks_the_others(kind, bands):
    stack = np.array([RAMP * INSIDE] * bands + [255 * INSIDE], kind)
    colours = [ColorInterp.gray, *[ColorInterp.undefined] * (bands - 1), ColorInterp.alpha]
    raster = od.read_raster(write("a.tif", stack, nodata=None, colorinterp=colours))
    assert raster.table.shape == (12, 2 + bands)
    if bands != 2:
        with opened("a.tif") as given:
            assert od.read_raster(given).table.shape == (12, 2 + bands)


def test_a_code_for_no_data_is_no_weight():
    write(
        "w.tif", np.where(np.arange(36).reshape(6, 6) == 35, 9999, RAMP).astype("i2"), nodata=None
    )
    job = f"choose all.tif {FIELD} -n 1 --target-weight w.tif"
    assert "no data at 1 of the 36" in error_of(job)
    assert candidates_of(f"{job} --skip-missing") == 35
    assert result_of(f"{job} --no-data none")["indices"] == [35]


@pytest.mark.parametrize("cell", [130, 200, 250, 300, 450, 900])
@pytest.mark.parametrize("row", [0, 1, 5])
def test_coarse_cells_keep_the_area_of_the_data_and_their_sites_lie_on_it(cell, row):
    strip = np.full((6, 6), np.nan)
    strip[row] = 1
    raster = od.read_raster(write("a.tif", strip), cell=cell)
    assert raster.volumes.sum() == pytest.approx(6e4) and (raster.table["a"] == 1).all()
    assert len(np.unique(raster.points, axis=0)) == len(raster)
    od.testing.check_domain(raster)


def test_the_area_above_a_threshold_is_that_of_the_data():
    write("a.tif", np.where(INSIDE, 1, np.nan))
    wells = pd.DataFrame(centres((2, 2), 300), columns=["x", "y"]).assign(v=[50, 51, 50, 52])
    wells.to_csv("wells.csv", index=False)
    job = f"{FIELD} --existing wells.csv --value v --trend constant --threshold 2 --cell 300m"
    for sites in ("a.tif", "all.tif --region a.tif"):
        assert result_of(f"estimate {sites} {job}")["area_above"] == pytest.approx(12e4)


def test_an_exclusion_that_is_misplaced_is_refused(caplog):
    problem = od.Problem.from_field(od.Exponential(1, 300), centres((6, 6)), 0.2)
    swapped = shapely.box(NORTH - 300, WEST, NORTH, WEST + 300)
    with pytest.raises(od.InputError, match="look swapped"):
        od.design(problem, 1, exclude=swapped)
    with pytest.raises(od.InputError, match="Give its system"):
        od.design(problem, 1, exclude=write("a.tif", RAMP, crs=None, cell=0.001, corner=(5.7, 51)))
    od.design(problem, 1, exclude=shapely.box(WEST - 900, NORTH, WEST - 500, NORTH + 100))
    assert "excludes no candidate" in caplog.text


@pytest.mark.parametrize("elsewhere", [1, np.nan])
@pytest.mark.parametrize(
    "sites",
    [
        "all.tif --cell 300m",
        "people.tif --cell 300m --no-data none",
        f"--bbox {WEST},{NORTH - 600},{WEST + 600},{NORTH} --crs 28992 --cell 300m",
    ],
)
def test_weights_add_up_over_a_cell(sites, elsewhere):
    people = np.full((18, 18), elsewhere, float)
    people[0, 0] = people[0, -1] = people[-1, 0] = 1
    people[-1, -2] = 50_000
    write("people.tif", people, cell=100 / 3)
    result_of(f"choose {sites} {FIELD} -n 1 --target-weight people.tif --skip-missing -o plan.csv")
    x, y = pd.read_csv("plan.csv")[["x", "y"]].iloc[0]
    assert x > WEST + 300 and y < NORTH - 300


def test_weights_count_only_where_the_targets_hold_data():
    sites = od.read_raster(write("a.tif", np.where(INSIDE, RAMP, np.nan)), cell=300)
    for given in ("a", write("w.tif", RAMP * 1.0)):
        total = as_weights(given, sites, sites) @ sites.volumes
        assert total == pytest.approx(1e4 * RAMP[INSIDE].sum())
