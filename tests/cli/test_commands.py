import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from commands import FIELD, error_of, result_of, run
from scipy.spatial.distance import pdist

import oedsur as od


def test_choose_keeps_the_inputs_columns_and_explains_itself(sites):
    printed = run(f"choose sites.csv -n 4 {FIELD} -o plan.csv").stdout
    plan = pd.read_csv("plan.csv", dtype={"id": str})
    assert list(plan.columns) == [*sites.columns, "index", "rank", "gain", "loss"]
    pd.testing.assert_frame_equal(
        plan[sites.columns], sites.iloc[plan["index"]].reset_index(drop=True)
    )
    found = result_of(f"choose sites.csv -n 4 {FIELD}")
    assert plan["gain"].sum() == pytest.approx(found["baseline"] - found["value"])
    assert "coordinates x, y" in printed
    assert f"falls from 1 to {(found['value'] / 30) ** 0.5:.4g}, in the units" in printed


def test_rules(sites):
    rules = (
        "--include 007 --exclude 001,002 --min-spacing 0.2km --cost cost --budget 11 --groups zone"
    )
    found = result_of(f"choose sites.csv {FIELD} {rules} --at-least a=2 --at-most 2")
    chosen = sites.iloc[found["indices"]]
    assert "007" in found["names"]
    assert not {"001", "002"} & set(found["names"])
    assert pdist(chosen[["x", "y"]]).min() >= 200
    assert chosen["cost"].sum() <= 11
    assert chosen["zone"].value_counts().max() == (chosen["zone"] == "a").sum() == 2


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"choose nowhere.csv -n 3 {FIELD}", "nowhere.csv: no such file"),
        (f"choose sites.csv -n 31 {FIELD}", "only 30 candidates. Lower -n"),
        (f"choose sites.csv {FIELD}", "Give -n"),
        ("choose sites.csv -n 3 --prior exponential:sd=1,length=300", "needs its --noise-sd"),
        (f"choose sites.csv -n 3 {FIELD} --noise-sd -1", "must be positive"),
        (f"choose sites.csv -n 3 {FIELD} --noise-sd nan", "NaN"),
        (f"choose sites.csv -n 3 {FIELD} --prior exponentail", "Did you mean 'exponential'"),
        (f"choose sites.csv -n 3 {FIELD} --prior exponential:sd=1", "needs length"),
        (f"choose sites.csv -n 3 {FIELD} --decomposition row-wise", "needs a box"),
        (f"choose sites.csv -n 20 {FIELD} --min-spacing 400", "the most found was"),
        (f"choose sites.csv -n 3 {FIELD} -o sites.csv", "one of the inputs"),
        (f"choose sites.csv -n 3 {FIELD} -o no/plan.csv", "cannot be written"),
        (f"choose sites.csv -n 3 {FIELD} -o plan.doc", "extension"),
        (f"choose sites.csv -n 3 {FIELD} -o plan.gpx", "--crs"),
        (f"choose sites.csv -n 3 {FIELD} --crs 28992 --x y --y x", "swapped"),
        ("choose --grid 900000x900000 --kernel blur -n 3", "would fit"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(sites, command, words):
    assert words in error_of(command)
    assert [path.name for path in Path().iterdir()] == ["sites.csv"]


def test_a_config_holds_any_option_with_paths_relative_to_it(sites):
    Path("job").mkdir()
    Path("job/job.toml").write_text(
        'candidates = "../sites.csv"\nn = 3\nnoise-sd = "sd"\noutput = ["plan.csv"]\n'
        '[prior]\nname = "exponential"\nsd = 1\nlength = "300m"\n',
        encoding="utf-16",
    )
    assert (
        result_of("choose --config job/job.toml")["value"]
        == result_of(f"choose sites.csv -n 3 {FIELD}")["value"]
    )
    assert Path("job/plan.csv").exists()
    assert result_of("choose --config job/job.toml -n 2")["n"] == 2
    Path("bad.toml").write_text("min_spaceing = 3")
    assert "Did you mean 'min_spacing'" in error_of("choose --config bad.toml")


def test_a_matrix_is_joined_to_its_sites_and_noise_by_name(sites):
    rng = np.random.default_rng(0)
    matrix = pd.DataFrame(rng.normal(size=(30, 3)), pd.Index(sites["id"], name="id"), list("uvw"))
    noise = pd.Series(rng.uniform(0.5, 2, 30), matrix.index, name="sd")
    matrix.to_csv("F.csv")
    noise.iloc[::-1].to_csv("noise.csv")
    sites.iloc[::-1].to_csv("sites.csv", index=False)
    problem = od.Problem.from_matrix(
        matrix.to_numpy(), noise_sd=noise.to_numpy(), sensors=sites[["x", "y"]]
    )
    found = result_of("choose sites.csv --matrix F.csv --noise-sd noise.csv -n 3 --min-spacing 500")
    expected = od.design(problem, 3, min_spacing=500)
    assert found["names"] == sites["id"][expected.indices].tolist()
    assert found["value"] == pytest.approx(expected.value)


def test_a_region_with_a_hole_a_target_and_an_exclusion(sites):
    def write(name, polygon):
        Path(name).write_text(shapely.to_geojson(polygon))

    hole, east = shapely.box(10.4, 50.4, 10.6, 50.6), shapely.box(10.7, 50, 11, 51)
    write("area.geojson", shapely.box(10, 50, 11, 51).difference(hole))
    write("east.geojson", east)
    job = (
        "choose --region area.geojson --cell 8km -n 6 --prior "
        "exponential:sd=1,length=30km --noise-sd 0.2"
    )
    run(
        f"{job} --target east.geojson --exclude east.geojson --decomposition block-grid -o plan.csv"
    )
    plan = pd.read_csv("plan.csv")
    assert plan["longitude"].between(10.45, 10.7).all()
    assert not shapely.contains_xy(hole, plan["longitude"], plan["latitude"]).any()


def test_curve_and_until_sd(sites):
    found = result_of(f"curve sites.csv {FIELD} --until-sd 0.6 -o curve.png -o curve.csv")
    reached = {design["n"]: design["rms_sd"] <= 0.6 for design in found["designs"]}
    assert reached[found["enough"]]
    assert not reached[found["enough"] - 1]
    assert 1 < found["at_least"] <= found["enough"]
    assert len(pd.read_csv("curve.csv")) == len(reached)


@pytest.mark.parametrize(
    ("criterion", "figure", "shown"),
    [
        ("A", "typical error", lambda bound: (bound / 30) ** 0.5),
        ("G", "worst-case error", lambda bound: bound**0.5),
        ("D", "value", lambda bound: bound),
    ],
)
def test_a_curve_shows_each_bound_like_the_figure_beside_it(criterion, figure, shown, sites):
    job = f"curve sites.csv {FIELD} -n 1,8 --criterion {criterion} --effort quick"
    header, one, eight = re.search(r".*guarantee\n.*\n.*", run(job).stdout)[0].splitlines()
    assert re.search(f"{figure} +bound", header) and one.endswith("the best of its size")
    bound = result_of(job)["designs"][1]["bound"]
    assert float(eight.split("at least")[0].split()[-1]) == pytest.approx(shown(bound), rel=1e-5)


def test_estimate_from_a_filled_in_plan(sites):
    run(f"choose sites.csv -n 4 {FIELD} -o plan.csv")
    plan = pd.read_csv("plan.csv", dtype={"id": str}).assign(lead=[1.0, 2.0, 3.0, 4.0])
    plan.iloc[::-1].to_csv("read.csv", index=False)
    run(f"estimate sites.csv {FIELD} --measured read.csv --value lead --log -o map.png -o map.csv")
    problem = od.Problem.from_field(od.Exponential(1, 300), sites, 0.2)
    expected = od.estimate(problem, plan["index"], np.log(plan["lead"]))
    np.testing.assert_allclose(
        pd.read_csv("map.csv")[["mean", "oedsur_sd"]].T, [expected.mean, expected.sd]
    )


def test_paper_draws_nine_figures_with_a_plugin_beside_the_built_ins(sites):
    run("paper --out figures --sizes 6,10 --decomposition morton")
    gaps = pd.read_csv("figures/gaps.csv")
    assert len(list(Path("figures").glob("figure?-*.png"))) == 9
    assert set(gaps["rounding"]) == {
        "row-wise",
        "row-wise:remainder=in-line",
        "block-grid",
        "hilbert",
        "morton",
        "threshold",
    }
    assert gaps.query("criterion == 'D' and side == 10")["relaxed"].iloc[0] == pytest.approx(
        -12.81762
    )


def test_the_demo_is_a_useful_survey_and_prints_the_command_that_repeats_it(sites):
    printed = subprocess.run(
        [sys.executable, "-m", "oedsur", "demo", "--json"], capture_output=True, check=True
    )
    found, told = json.loads(printed.stdout), printed.stderr.decode()
    assert found["gap"] < 0.05 and found["value"] < found["baseline"] / 2 and "\x1b" not in told
    assert "mg/kg" in Path("oedsur-demo.html").read_text()
    command = told.partition("  oedsur ")[2].partition("\n\n")[0].replace("\\\n", "")
    assert result_of(command)["value"] == pytest.approx(found["value"], rel=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's cap on address space")
def test_a_job_beyond_a_memory_cap_is_refused_with_what_would_fit(sites):
    job = "choose --grid 130x130 --kernel blur --prior exponential:sd=1,length=0.1 -n 5"
    capped = f"ulimit -v 3000000; OPENBLAS_NUM_THREADS=1 {sys.executable} -m oedsur {job}"
    printed = subprocess.run(["bash", "-c", capped], capture_output=True, text=True, check=False)
    assert printed.returncode == 2
    assert "would fit" in printed.stderr


def test_a_record_finds_its_sites_by_place_in_a_reordered_file(sites):
    sites[["x", "y"]].to_csv("bare.csv", index=False)
    sites[["x", "y"]].iloc[::-1].to_csv("reversed.csv", index=False)
    found = result_of(f"choose bare.csv -n 3 {FIELD} -o plan.json")
    scored = result_of(f"score reversed.csv {FIELD} --plan plan.json")
    assert scored["indices"] == [29 - index for index in found["indices"][::-1]]


def test_an_id_that_disagrees_with_its_place_is_refused(sites):
    sites.iloc[:2].assign(id=["001", "000"]).to_csv("plan.csv", index=False)
    assert "line 2: it lies" in error_of(f"score sites.csv {FIELD} --plan plan.csv")


def test_ids_are_never_taken_for_rows(sites):
    sites.assign(id=["A", "A", *sites["id"][2:]], code_no=range(100, 130)).to_csv(
        "twins.csv", index=False
    )
    assert "no column of unique ids" in error_of(f"choose twins.csv -n 1 {FIELD} --include 003")
    assert result_of(f"choose twins.csv -n 1 {FIELD} --id code_no --include 103")["indices"] == [3]


def test_an_id_that_was_clipped_away_can_be_excluded_but_not_included(sites):
    job = f"choose sites.csv -n 2 {FIELD} --bbox 180000,330000,180500,331000"
    outside = sites["id"][sites["x"].idxmax()]
    run(f"{job} --exclude {outside}")
    assert "outside the region" in error_of(f"{job} --include {outside}")


def test_what_would_mislead_is_said(sites):
    Path("far.geojson").write_text(shapely.to_geojson(shapely.box(0, 0, 1, 1)))
    sites.assign(lead=50).to_csv("read.csv", index=False)
    Path("total.csv").write_text(Path("sites.csv").read_text() + "slip,5e6,9e6,70,a,0.2\n")
    for command, words in {
        f"choose sites.csv -n 2 {FIELD} --crs 28992 --exclude far.geojson": "excludes no candidate",
        f"choose sites.csv -n 2 {FIELD} --noise-sd 1e9": "gain next to nothing",
        f"estimate sites.csv {FIELD} --measured read.csv --value lead --mean 0": "far from the",
    }.items():
        assert words in run(command).stderr
    assert "far from the other sites (line 32)" in error_of(f"choose total.csv -n 2 {FIELD}")
    assert "cheapest choice costs 1" in error_of(
        f"choose sites.csv {FIELD} --cost cost --budget 0.5"
    )
    (sites[["x", "y"]] / 3e4).to_csv("degrees.csv", index=False)
    assert "--crs 4326" in error_of(f"choose degrees.csv -n 2 {FIELD}")
