"""--shared-noise, on a gravity survey along lines."""

import numpy as np
import pandas as pd
import pytest
import rasters
from commands import FIELD, error_of, result_of, run
from scipy.spatial.distance import cdist

import oedsur as od

GRAVITY = (
    "--kernel gravity:depth=300m,thickness=100m --cell 200m --target body.csv "
    "--prior exponential:sd=200,length=450m --noise-sd 0.02"
)
ERRORS = "--shared-noise offsets:by=line,sd=0.1 --shared-noise regional:trend=linear"


@pytest.fixture(autouse=True)
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.mgrid[0:2001:200, 0:2001:200].reshape(2, -1)
    # As numbers, the lines 1.1 and 1.10 would be one.
    table = pd.DataFrame({"x": x, "y": y, "line": [f"1.{k + 1}" for k in x // 200]})
    table.to_csv("sites.csv", index=False)
    table.loc[[48, 49, 59, 60], ["x", "y"]].to_csv("body.csv", index=False)
    return table


def test_the_promise_is_the_error_of_simulated_surveys(sites):
    promise = result_of(f"choose sites.csv {GRAVITY} {ERRORS} -n 20 -o plan.csv --effort quick")
    plan = pd.read_csv("plan.csv", dtype={"line": str})
    assert set(plan.line) <= set(sites.line)
    points, body = plan[["x", "y"]].to_numpy(), pd.read_csv("body.csv").to_numpy()
    cells = np.mgrid[100:2000:200, 100:2000:200].reshape(2, -1).T
    places = np.vstack([cells, body])
    rng, surveys = np.random.default_rng(0), 2000
    root = np.linalg.cholesky(200**2 * np.exp(-cdist(places, places) / 450))
    density = rng.normal(size=(surveys, len(places))) @ root.T
    pull = 6.6743e-6 * 300 / (300**2 + cdist(cells, points) ** 2) ** 1.5 * 200 * 200 * 100
    readings = density[:, : len(cells)] @ pull + 0.02 * rng.normal(size=(surveys, 20))
    readings += 0.1 * rng.normal(size=(surveys, 11))[:, pd.factorize(plan.line)[0]]
    readings += rng.normal(size=(surveys, 3)) @ np.vstack([np.ones(20), points.T / 1000])

    # The estimate is linear in the readings, so 20 unit readings give it for all surveys.
    problem = od.Problem.from_kernel(
        od.Gravity(300, 100),
        sites,
        od.Box((10, 10), bounds=[(0, 2000)] * 2),
        od.Exponential(200, 450),
        0.02,
        target=od.Points(body),
        shared_noise=[od.Offsets("line", 0.1), od.Regional()],
    )
    weights = [od.estimate(problem, plan, unit, trust_readings=True).mean for unit in np.eye(20)]
    errors = readings @ weights - density[:, len(cells) :]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(promise["rms_sd"], rel=0.03)


def test_readings_may_have_a_column_that_the_candidates_lack(sites):
    readings = sites[::7].assign(day=np.resize(["Mon", "Tue"], 18), v=np.sin(np.arange(18)))
    readings.to_csv("readings.csv", index=False)
    command = f"estimate sites.csv {FIELD} --value v --shared-noise offsets:by=day"
    before = result_of(f"{command} --existing readings.csv")["mean"]
    readings.assign(v=readings.v + 3 * (readings.day == "Tue")).to_csv("readings.csv", index=False)
    assert result_of(f"{command} --existing readings.csv")["mean"] == pytest.approx(before)
    assert "give them as --existing" in error_of(f"{command} --measured readings.csv")


def test_a_matrix_a_raster_and_a_column_state_the_same_offsets(sites):
    np.save("errors.npy", 0.25 * (sites.x.to_numpy()[:, None] == sites.x.to_numpy()))
    rasters.write("lines.tif", np.tile(np.arange(11.0), (11, 1)), cell=200, corner=(-100, 2100))
    sites[:30:4].to_csv("plan.csv", index=False)
    command = f"score sites.csv --crs 28992 {FIELD} --plan plan.csv --effort quick --shared-noise"
    stated = "offsets:by=line,sd=0.5", "offsets:by=lines.tif,sd=0.5", "errors.npy"
    first, *others = (result_of(f"{command} {each}")["value"] for each in stated)
    assert others == pytest.approx([first] * 2)


def test_a_trend_under_a_kernel_points_to_a_regional():
    told = run(f"choose sites.csv {GRAVITY} --trend linear -n 6 --effort quick").stderr
    assert "--trend is a trend of the sources" in told
    assert "--shared-noise regional:trend=linear" in told


def test_the_report_says_that_errors_are_shared(tmp_path):
    run(f"choose sites.csv {GRAVITY} {ERRORS} -n 6 --effort quick --report plan.html")
    assert "shared between sites only as stated" in (tmp_path / "plan.html").read_text("utf-8")


def test_samples_take_no_shared_noise():
    np.save("runs.npy", np.random.default_rng(0).normal(size=(9, 4)))
    told = error_of("choose --samples runs.npy --noise-sd 1 -n 1 --shared-noise regional")
    assert "--shared-noise" in told


def test_departures_from_an_unknown_level_are_not_told_in_the_readings_units(sites):
    sites[::7].assign(v=100 + 30 * np.sin(np.arange(18))).to_csv("readings.csv", index=False)
    model = f"sites.csv {FIELD} --existing readings.csv --value v --shared-noise regional"
    for command in ("estimate --log", "estimate --threshold 90", "choose -n 2 --threshold 90"):
        assert "needs the field's level" in error_of(f"{command} {model} --trust-readings")
