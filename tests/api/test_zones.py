"""Means over polygons: `Estimate.zones` and `Problem.for_zones`."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.special import ndtr

import oedsur as od

PRIOR = od.Exponential(0.8, 150)
FARM = od.Region((0, 0, 600, 400), cell=10)
ZONES = {"west": shapely.box(0, 0, 200, 400), "corner": shapely.box(500, 300, 600, 400)}
RNG = np.random.default_rng(0)
PLACES = RNG.random((25, 2)) * [600, 400]
VALUES = 2 + np.linalg.cholesky(PRIOR.covariance(PLACES, PLACES)) @ RNG.normal(size=25)
INSIDE = np.array([shapely.contains_xy(shape, *FARM.points.T) for shape in ZONES.values()])


@pytest.mark.parametrize("trend", [None, "linear"])
def test_a_mean_and_its_interval_are_those_of_block_kriging(trend):
    means = INSIDE / INSIDE.sum(axis=1, keepdims=True)
    blocks = od.Problem.from_field(PRIOR, FARM, 0.3, target=means, trend=trend)
    exact = od.estimate(blocks, PLACES, VALUES)
    problem = od.Problem.from_field(PRIOR, FARM, 0.3, trend=trend)
    table = od.estimate(problem, PLACES, VALUES).zones(ZONES, level=0.8)
    assert table["name"].tolist() == list(ZONES)
    assert table["area"].tolist() == [80_000, 10_000]
    assert table["mean"].to_numpy() == pytest.approx(exact.mean, abs=0.003)
    assert table["sd"].to_numpy() == pytest.approx(exact.sd, rel=0.05)
    widths = (table["mean_high"] - table["mean_low"]).to_numpy()
    assert widths == pytest.approx(2 * 1.2816 * exact.sd, rel=0.06)
    assert table["total_low"].tolist() == (table["mean_low"] * table["area"]).tolist()
    planned = od.estimate(problem.for_zones(ZONES), PLACES, VALUES)
    assert planned.sd == pytest.approx(exact.sd, rel=0.01)


@pytest.mark.parametrize("noise", [True, False])
def test_logarithms_are_undone_before_the_mean_is_taken(noise):
    coarse = od.Region((0, 0, 600, 400), cell=20)
    found = od.estimate(od.Problem.from_field(PRIOR, coarse, 0.4, log=True), PLACES, np.exp(VALUES))
    west = coarse.points[:, 0] < 200
    fields = found.samples(4000)[:, west]
    means = np.exp(fields + 0.08 * noise).mean(axis=1)
    above = 80_000 * (ndtr((fields - 2) / 0.4) if noise else fields > 2).mean(axis=1)
    row = found.zones(ZONES, threshold=np.exp(2), noise=noise).iloc[0]
    for name, draws in ("mean", means), ("area_above", above):
        expected = [draws.mean(), *np.quantile(draws, [0.05, 0.95])]
        own = row[[name, f"{name}_low", f"{name}_high"]].tolist()
        assert own == pytest.approx(expected, abs=0.2 * draws.std())
    assert row["mean"] == pytest.approx(found.expected(noise=noise)[west].mean(), rel=0.005)
    assert row["mean"] > 1.1 * found.to_frame()["median"][west].mean()


def test_a_zone_agrees_with_its_cells_under_a_patchy_covariate_and_no_prior():
    cells = pd.DataFrame(FARM.points, columns=["x", "y"]).assign(c=RNG.normal(size=len(FARM)))
    sites = RNG.choice(len(FARM), 30, replace=False)
    problem = od.Problem.from_field(None, cells, covariates=["c"])
    found = od.estimate(problem, sites, 5 * cells["c"].to_numpy()[sites] + RNG.normal(size=30))
    table = found.zones(ZONES)
    errors = table["mean"] - INSIDE @ found.mean / INSIDE.sum(axis=1)
    assert np.abs(errors / table["sd"]).max() < 0.3


def test_zones_may_be_tiny_narrow_or_off_the_map(caplog):
    problem = od.Problem.from_field(PRIOR, FARM, 0.3)
    found = od.estimate(problem, PLACES, VALUES)
    zones = {
        "tiny": shapely.Point(FARM.points[70]).buffer(0.01),
        "ditch": shapely.LineString([(10, 10), (590, 390)]).buffer(0.05),
        "half": shapely.box(-200, 0, 200, 400),
        "away": shapely.box(700, 0, 800, 100),
    }
    table = found.zones(zones).set_index("name")
    assert table.loc["tiny", ["mean", "sd"]].tolist() == pytest.approx(
        [found.mean[70], found.sd[70]], rel=0.04
    )
    assert 0 < table["sd"]["ditch"] < found.rms_sd / 2
    west = found.zones(ZONES).iloc[0]
    assert table.loc["half", ["area", "mean"]].tolist() == pytest.approx(
        west[["area", "mean"]].tolist(), rel=0.01
    )
    assert table["area"]["away"] == 0
    assert np.isnan(table["mean"]["away"])
    assert "half (50%), away (0%)" in caplog.text
    assert list(problem.for_zones(zones).target_names) == ["tiny", "ditch", "half"]
    with pytest.raises(od.InputError, match="no polygon lies on the mapped area"):
        found.zones(zones["away"])


def test_a_zone_with_an_unread_class_has_no_estimate():
    cells = pd.DataFrame(FARM.points, columns=["x", "y"]).assign(c=np.where(INSIDE[1], "a", "b"))
    problem = od.Problem.from_field(PRIOR, cells, 0.3, covariates=["class(c)"])
    table = od.estimate(problem, np.flatnonzero(INSIDE[0])[::40], VALUES[:20]).zones(ZONES)
    assert table["sd"].isna().tolist() == [False, True]


def test_other_models_are_refused():
    with pytest.raises(od.InputError, match="Zones need a field"):
        od.Problem.from_matrix(np.eye(3)).for_zones(ZONES)
    with pytest.raises(od.InputError, match=r"zones\(\) on the result"):
        od.estimate(od.Problem.from_field(None, FARM).for_zones(ZONES), PLACES, VALUES)


def test_a_mean_that_rare_extremes_decide_is_called_so(caplog):
    problem = od.Problem.from_field(od.Exponential(8, 300), FARM, 0.3, log=True)
    table = od.estimate(problem, [(50, 200)], [5]).zones(ZONES)
    assert table["mean"][1] > table["mean_high"][1]
    assert "corner that the mean is decided by rare extremes" in caplog.text
