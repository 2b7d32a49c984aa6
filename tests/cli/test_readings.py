"""Readings are held against the prior, and an estimate says what it is of."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od


@pytest.fixture
def zinc(sites):
    points = sites[["x", "y"]].to_numpy()
    covariance = od.Exponential(0.7, 300).covariance(points, points) + 0.09 * np.eye(30)
    logs = 6 + np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=30)
    sites.assign(zinc=np.exp(logs), empty=None).to_csv("wells.csv", index=False)
    return logs


@pytest.mark.parametrize("fitted", ["", "--log"])
@pytest.mark.parametrize("estimated", ["", "--log"])
def test_a_prior_on_another_scale_than_the_readings_is_refused(fitted, estimated, zinc):
    job = f"fit wells.csv --value zinc {fitted}"
    assert ("give `choose` and `estimate` --log --value zinc too" in run(job).stdout) == bool(
        fitted
    )
    options = result_of(job)["options"]
    assert "--trend constant" in options and "mean=" not in options
    job = f"estimate sites.csv --existing wells.csv --value zinc {estimated} {options}"
    if fitted == estimated:
        assert "Note" not in run(job).stderr
    else:
        assert "--log" in (error := error_of(job)) and "--trust-readings" in error
        run(f"{job} --trust-readings")


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_one_wild_reading_is_named(trend, sites, zinc, caplog):
    problem = od.Problem.from_field(od.Exponential(0.7, 300, mean=6), sites, 0.3, trend=trend)
    od.estimate(problem, range(30), zinc)
    assert not caplog.text
    od.estimate(problem, range(30), [15, *zinc[1:]])
    assert ["The reading 15 lies" in message for message in caplog.messages] == [True]
    with pytest.raises(od.InputError, match="The reading 61 lies"):
        od.estimate(problem, range(30), [61, *zinc[1:]])


def test_a_wild_reading_does_not_hide_that_the_others_vary_too_much(sites, zinc, caplog):
    problem = od.Problem.from_field(od.Exponential(0.7, 300, mean=6), sites, 0.3)
    od.estimate(problem, range(30), [15, *np.resize([6, 6, 10, 6, 2], 29)])
    assert "The reading 15 lies" in caplog.text
    assert "times as much as the prior allows" in caplog.text


def test_an_estimate_through_a_kernel_is_not_of_what_was_read(zinc):
    kernel = "--kernel gravity:depth=300 --cell 300 --noise-sd 500"
    printed = run(f"estimate sites.csv --existing wells.csv --value zinc {kernel}").stdout
    assert re.search(r"estimate of the sources' density ranges from \S+ to \S+ kg/m³", printed)
    assert "zinc" not in printed


def test_a_fit_of_an_empty_column_says_so(zinc):
    assert "the column 'empty' holds no readings" in error_of("fit wells.csv --value empty")


def test_readings_of_a_matrix_that_the_prior_rules_out_are_refused():
    problem = od.Problem.from_matrix(np.eye(3))
    with pytest.raises(od.InputError, match="trust_readings=True"):
        od.estimate(problem, [0, 1, 2], [50.0, 51.0, 52.0])
    assert od.estimate(problem, [0], [50.0], trust_readings=True).mean[0] == pytest.approx(25)


@pytest.fixture
def wells(sites):
    table = sites[:8][["id", "x", "y"]].assign(v=[2.4, 2.6, 2.3, 2.7, 2.2, 2.5, 2.4, 2.6])
    table.to_csv("wells.csv", index=False)
    return table


def test_readings_that_would_count_twice_are_refused(wells):
    wells[::-1].drop(columns="id").assign(x=wells["x"] + 0.3).to_csv("moved.csv", index=False)
    wells[3:4].to_csv("one.csv", index=False)
    pd.concat([wells, wells]).to_csv("twice.csv", index=False)
    job = f"estimate sites.csv {FIELD} --value v"
    for files in (
        "--existing wells.csv --measured wells.csv",
        "--existing moved.csv --measured wells.csv",
        "--existing wells.csv --measured one.csv",
        "--existing wells.csv --existing moved.csv",
        "--measured twice.csv",
    ):
        assert "count twice" in error_of(f"{job} {files}"), files
        run(f"{job} {files} --trust-readings")
    plan = f"choose sites.csv -n 2 {FIELD} --value v --threshold 2.5"
    assert "count twice" in error_of(f"{plan} --existing wells.csv --existing moved.csv")
    problem = od.Problem.from_field(od.Exponential(1, 300), wells, 0.2, existing=wells)
    with pytest.raises(od.InputError, match="count twice"):
        od.estimate(problem, wells, wells["v"], existing_values="v")


def test_a_second_visit_may_agree_here_and_there(wells):
    wells.assign(v=wells["v"] + [0, 0, 0.1, -0.2, 0.3, 0.1, -0.1, 0.2]).to_csv("again.csv")
    run(f"estimate sites.csv {FIELD} --value v --existing wells.csv --measured again.csv")


def test_readings_in_two_units_are_refused(wells):
    old, new = wells.rename(columns={"v": "v (mg/l)"}), wells.assign(v=wells["v"] + 1)
    old.to_csv("old.csv", index=False)
    for unit in ("ug/l", "mg/L"):
        header, rows = new[["x", "y", "v"]].to_csv(index=False).split("\n", 1)
        Path(f"{unit[:2]}.csv").write_text(f"{header}\nm,m,{unit}\n{rows}")
    job = f"estimate sites.csv {FIELD} --value v --existing old.csv --measured"
    assert "in ug/l, and those of the existing stations in mg/l" in error_of(f"{job} ug.csv")
    run(f"{job} mg.csv")
    problem = od.Problem.from_field(od.Exponential(1, 300), wells, 0.2, existing=old)
    with pytest.raises(od.InputError, match="one unit"):
        od.estimate(problem, range(8), new["v"].rename("v_ug_l"), existing_values="v")
    micro = wells.drop(columns="v").assign(v_ug_l=1000 * new["v"])
    od.estimate(problem, micro, micro["v_ug_l"] / 1000, existing_values="v")


def test_a_wild_value_in_a_fit_must_be_said_to_be_missing_or_meant(sites, zinc):
    sites.assign(v=[-9998, *zinc[1:]]).to_csv("wild.csv", index=False)
    assert "--no-data -9998" in error_of("fit wild.csv --value v")
    assert result_of("fit wild.csv --value v --no-data -9998")["rmse"] < 2
    assert result_of("fit wild.csv --value v --no-data none")["rmse"] > 1000
    assert len(od.fit(sites, [-9998, *zinc[1:]], no_data=-9998).errors) == 29


def test_readings_from_several_depths_are_not_pooled_on_a_flat_map(wells):
    deep = pd.concat([wells.assign(depth=1), wells.assign(depth=5, v=wells["v"] + 0.25)])
    deep.drop(columns="id").to_csv("deep.csv", index=False)
    for files in ("--existing deep.csv", "--measured deep.csv"):
        job = f"estimate sites.csv {FIELD} {files}"
        assert "--z none" in error_of(f"{job} --value v")
        run(f"{job} --value v --z none")
        run(f"{job} --value depth")
    problem = od.Problem.from_field(od.Exponential(1, 300), wells, 0.2)
    with pytest.raises(od.InputError, match="differ in 'depth'"):
        od.estimate(problem, deep, deep["v"])


def test_a_fit_holds_a_given_noise_and_says_where_it_came_from(sites, zinc):
    sites.assign(v=zinc, err=np.linspace(0.1, 0.3, 30)).to_csv("own.csv", index=False)
    Path("job.toml").write_text('prior = "exponential:sd=1,length=9"\nnoise-sd = 0.25')
    job = "fit own.csv --value v --config job.toml"
    said = run(job).stdout
    assert "noise sd is 0.25." in said and "held fixed, as job.toml gives it" in said
    assert result_of(f"{job} --noise-sd auto")["noise_shares"]
    said = run(f"{job} --noise-sd err").stdout
    assert "held fixed, as --noise-sd gives it" in said
    for options in re.findall(r"^  (--.*)", said, re.MULTILINE):
        assert "--existing-noise-sd err" in options
        run(f"estimate sites.csv {options} {'--existing own.csv --value v' * ('prior' in options)}")


def test_a_fit_counts_its_limits_and_does_not_reassure(sites, zinc):
    cells = [f"<{np.exp(zinc).round(2)[0]}" if x <= zinc[0] else np.exp(x) for x in zinc]
    sites.assign(v=cells).to_csv("lab.csv", index=False)
    job = "fit lab.csv --value v --log"
    said = run(job).stdout
    assert f"limit of detection: {(zinc <= zinc[0]).sum()} of 30" in said
    assert "Only close pairs" in said and "times as large" not in said
    assert f"an sd of {od.fit(sites, cells, log=True).prior.sd:.4g}" in said
