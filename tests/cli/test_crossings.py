"""Features in pairs, on the command line. Each pair works through to its files, or is refused."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from commands import FIELD, error_of, result_of, run
from rasters import centres, write

JOB = f"sites.csv --crs 28992 {FIELD} --target mask.tif --effort quick"
KNOWN = "--existing wells.csv"
FEATURES = {
    "scenarios": "--config two.toml",
    "worst": "--config two.toml --combine worst --relative",
    "covariates": "--covariate 'sqrt(wet.tif)'",
    "weights": "--target-weight people.tif",
    "threshold": "--threshold 300 --value zinc --log",
    "repeats": "--repeats 2",
    "spacing": "--min-spacing 150",
    "together": "--together line",
    "sensor": "--sensor cheap:noise_sd=0.8,cost=1 --sensor good:noise_sd=0.1,cost=3 --budget 9",
    "quotas": "--groups zone --at-most 2",
    "thin": "--thin",
    "D": "--criterion D",
}
OFFERS = {"repeats", "together", "sensor"}


@pytest.fixture
def job(sites):
    rng = np.random.default_rng(1)
    write("mask.tif", np.ones((5, 5)), cell=200)
    for name in ("wet.tif", "people.tif"):
        write(name, rng.random((10, 10)))
    wells = pd.DataFrame(centres((3, 3), 330), columns=["x", "y"])
    for name, table in (("wells.csv", wells), ("sites.csv", sites.assign(line=sites.index % 15))):
        zinc = rng.lognormal(5.5, 0.7, len(table))
        table.assign(zinc=zinc, lead=zinc / 3).to_csv(name, index=False)
    scenarios('name = "short"', 'name = "long"\nprior = "exponential:sd=0.5,length=900"')


def scenarios(*tables):
    Path("two.toml").write_text("".join(f"[[scenario]]\n{table}\n" for table in tables))


def rms_of_bands(path):
    with rasterio.open(path) as file:
        return np.sqrt(np.mean(np.square(file.read()), axis=(1, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("pair", list(itertools.combinations(FEATURES, 2))[1:], ids="-".join)
def test_a_pair_works_or_is_refused_by_name(job, pair):
    stated = " ".join([JOB, KNOWN, *map(FEATURES.get, pair)])
    if set(pair) <= OFFERS:
        message = error_of(f"choose {stated} -n 4")
        assert all(name in message for name in pair)
        return
    files = ["plan.csv", "plan.gpx", "plan.json"]
    outputs = " ".join(f"-o {name}" for name in [*files, "sd.tif", "plan.html"])
    found = result_of(f"choose {stated} -n 4 {outputs}")
    assert found["bound"] <= found["value"] < found["baseline"]
    for name in files:
        judged = result_of(f"score {stated} --plan {name} --no-bound")
        assert (judged["value"], judged["broken_rule"]) == (pytest.approx(found["value"]), None)
        assert judged.get("today") == found.get("today")
    if not {"weights", "threshold", "worst"} & set(pair):
        assert rms_of_bands("sd.tif")[1] == pytest.approx(found["rms_sd"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["covariates", "weights", "repeats", "spacing", "sensor"])
def test_a_threshold_on_a_large_map(job, feature):
    write("large.tif", np.ones((100, 100)), cell=10)
    stated = f"large.tif {FIELD} {KNOWN} --effort quick {FEATURES['threshold']} {FEATURES[feature]}"
    found = result_of(f"choose {stated} -n 5 -o plan.csv")
    judged = result_of(f"score {stated} --plan plan.csv --no-bound")
    assert (judged["value"], judged["broken_rule"]) == (pytest.approx(found["value"]), None)
    assert found["bound"] < found["value"]


def test_a_thinning_starts_from_today_in_its_raster_and_its_score(job):
    stated = f"{JOB} --thin {FEATURES['covariates']}"
    found = result_of(f"choose {stated} -n 8 -o sd.tif -o plan.csv")
    assert rms_of_bands("sd.tif") == pytest.approx([found["today"]["rms_sd"], found["rms_sd"]])
    assert " today to " in run(f"score {stated} --plan plan.csv --no-bound").stdout
    assert "--thin" in error_of(f"score {JOB} {FEATURES['threshold']} --plan plan.csv")
    assert "other sites than today's" in error_of(f"score {stated} --plan wells.csv")
    assert "in --existing too" in error_of(f"score {stated} --existing sites.csv --plan plan.csv")


def test_scenarios_with_other_thresholds_are_each_told(job):
    zinc, lead = 'name = "Zn"\nthreshold = 300', 'name = "Pb"\nvalue = "lead"\nthreshold = 90'
    scenarios('name = "plain"', zinc, lead)
    told = run(
        f"choose {JOB} {KNOWN} --config two.toml --value zinc --log -n 3 -o plan.html"
    ).output
    assert "ln(reading)" in told and "the weight that its scenario gives it" in told
    assert re.findall(r"Scenario '(\w+)': Today", told) == ["Zn", "Pb"]
    page = Path("plan.html").read_text()
    assert "zinc exceeds 300" in page and "lead exceeds 90" in page


def test_a_relative_thinning_says_what_its_figures_are_shares_of(job):
    stated = f"{JOB} --thin --config two.toml --relative -n 8"
    assert "of its size with all stations closed" in run(f"choose {stated}").stdout
    assert "determine any trend or covariate" in error_of(f"choose {stated} --trend linear")
