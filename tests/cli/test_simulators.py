"""Samples, precisions and scenarios on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import error_of, result_of, run
from scipy import sparse

import oedsur as od

RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(12, 5)) @ RNG.normal(size=(5, 31))


def test_a_table_of_samples_is_joined_to_its_sites_by_name(sites):
    names = [f"w{k}" for k in range(30)]
    sites.assign(id=names).to_csv("sites.csv", index=False)
    pd.DataFrame(VALUES, columns=[*names, "flow"]).iloc[:, ::-1].to_csv("runs.csv", index=False)
    job = "sites.csv --samples runs.csv --forecast flow --noise-sd sd"
    found = result_of(f"choose {job} -n 2 -o plan.csv -o plan.json --report plan.html")
    problem = od.Problem.from_samples(VALUES[:, :30], 0.2, sites[["x", "y"]], VALUES[:, 30])
    best = od.design(problem, 2)
    assert found["names"] == [names[k] for k in best.indices]
    assert (found["value"], found["held_out_sd"]) == pytest.approx((best.value, best.held_out_sd))
    assert pd.read_csv("plan.csv")["x"].tolist() == sites["x"][best.indices].tolist()
    assert json.loads(Path("plan.json").read_text())["result"]["forecasts"] == found["forecasts"]
    assert "held-out error" in Path("plan.html").read_text()
    assert "held-out error" in run(f"score {job} --plan plan.csv").stdout
    assert "held-out error" in run(f"curve {job} -n 1,2").stdout


def test_an_array_and_a_raster_stack_of_samples(sites):
    import rasterio

    images = VALUES[:, :30].reshape(12, 5, 6).copy()
    np.save("runs.npy", images)
    stated = "--noise-sd 0.2 --shrinkage 0.1 -n 2"
    whole = result_of(f"choose --samples runs.npy {stated}")
    place = {"transform": rasterio.Affine(40, 0, 180_000, 0, -40, 330_000), "crs": "EPSG:28992"}
    with rasterio.open("runs.tif", "w", "GTiff", 6, 5, 12, dtype="float64", **place) as file:
        file.write(images)
    found = result_of(f"choose --samples runs.tif {stated} -o sd.tif -o plan.geojson")
    assert (found["indices"], found["value"]) == (whole["indices"], pytest.approx(whole["value"]))
    after = od.read_raster("sd.tif").table["sd after"]
    assert np.mean(after**2) == pytest.approx(found["rms_sd"] ** 2)
    images[3, 0, 1] = np.nan
    with rasterio.open("gap.tif", "w", "GTiff", 6, 5, 12, dtype="float64", **place) as file:
        file.write(images)
    assert "30 candidates, with gaps in 0.28%" in run(f"choose --samples gap.tif {stated}").stdout
    assert (
        "2 of 29 candidate sites" in run(f"choose --samples gap.tif {stated} --skip-missing").stdout
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--samples runs.npy", "needs --noise-sd"),
        ("--samples runs.npy --noise-sd 1 --prior white", "--prior does not go with --samples"),
        ("--samples few.npy --noise-sd 1", "3 samples are too few"),
        ("--matrix runs.npy --shrinkage 0", "--shrinkage does not go with"),
        ("--matrix runs.npy --potential head", "--potential does not go with"),
        ("--matrix runs.npy --combine worst", "[[scenario]]"),
        ("--matrix runs.npy --precision runs.npy", "must be a square matrix"),
        ("--matrix runs.npy --precision runs.npy --prior white", "--prior does not go with"),
    ],
)
def test_options_that_do_not_fit(sites, options, message):
    np.save("runs.npy", VALUES)
    np.save("few.npy", VALUES[:3])
    assert message in error_of(f"choose {options} -n 1")


def test_a_sparse_precision_from_a_file(sites):
    precision = sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(31, 31)).tocsr()
    sparse.save_npz("Q.npz", precision)
    np.save("F.npy", VALUES)
    expected = od.design(od.Problem.from_matrix(VALUES, np.linalg.inv(precision.toarray())), 2)
    found = result_of("choose --matrix F.npy --precision Q.npz -n 2")
    assert found["value"] == pytest.approx(expected.value)


JOB = """
candidates = "../sites.csv"
noise-sd = 0.2
prior = "exponential:sd=1,length=300"
n = 2

[[scenario]]
name = "<zinc>"
weight = 3

[[scenario]]
prior = { name = "matern", sd = 20, length = 900, nu = 1.5 }
noise_sd = 1
existing = "../old.csv"
"""


def job(text=JOB):
    Path("job").mkdir(exist_ok=True)
    Path("job/job.toml").write_text(text)
    return "--config job/job.toml"


@pytest.mark.parametrize(
    ("options", "stated"),
    [
        ("", {"weights": [3, 1]}),
        ("--combine worst --relative", {"combine": "worst", "relative": True}),
    ],
)
def test_each_scenario_overrides_the_options(sites, options, stated):
    sites[:3].assign(x=sites["x"] + 50).to_csv("old.csv", index=False)
    places = sites[["x", "y"]]
    problems = [
        od.Problem.from_field(od.Exponential(1, 300), places, 0.2),
        od.Problem.from_field(od.Matern(20, 900, 1.5), places, 1, existing=pd.read_csv("old.csv")),
    ]
    best = od.design(od.Scenarios(problems, **stated), 2)
    found = result_of(f"choose {job()} {options} -o plan.csv --report plan.html")
    assert (found["indices"], found["value"]) == (best.indices.tolist(), pytest.approx(best.value))
    assert [(each["name"], each["value"]) for each in found["scenarios"]] == [
        (name, pytest.approx(own.value))
        for name, own in zip(["<zinc>", "2"], best.scenarios, strict=True)
    ]
    assert "&lt;zinc&gt;" in Path("plan.html").read_text()
    judged = result_of(f"score {job()} {options} --plan plan.csv")
    assert judged["scenarios"][1]["value"] == pytest.approx(best.scenarios[1].value)
    assert "<zinc>" in run(f"choose {job()} {options}").stdout
    assert len(result_of(f"curve {job()} {options}")["designs"]) == 2
    assert result_of(f"compare {job()} {options} --repeats 1")["runs"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JOB + "budget = 5", "scenario 2: budget is the same for all scenarios"),
        (JOB + "prios = 5", "Did you mean 'prior'"),
        (JOB + "name = '<zinc>'", "is taken"),
        (JOB + "weight = 'high'", "weight must be a number"),
        (JOB, "Scenario '2': "),
        ("[scenario]\nprior = 'white'", "double brackets"),
    ],
)
def test_scenarios_that_do_not_fit(sites, text, message):
    assert message in error_of(f"choose {job(text)}")
