"""Readings are held against the prior, and an estimate says what it is of."""

import numpy as np
import pytest
from commands import error_of, result_of, run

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
@pytest.mark.sampled(1)
def test_a_prior_on_another_scale_than_the_readings_is_doubted(fitted, estimated, zinc):
    job = f"fit wells.csv --value zinc {fitted}"
    assert ("`oedsur estimate` needs --log too" in run(job).stdout) == bool(fitted)
    options = result_of(job)["options"]
    notes = run(
        f"estimate sites.csv --existing wells.csv --value zinc {estimated} {options}"
    ).stderr
    assert ("--log" in notes) == (fitted != estimated)


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_one_wild_reading_is_named(trend, sites, zinc, caplog):
    problem = od.Problem.from_field(od.Exponential(0.7, 300, mean=6), sites, 0.3, trend=trend)
    od.estimate(problem, range(30), zinc)
    assert not caplog.text
    od.estimate(problem, range(30), [15, *zinc[1:]])
    assert ["The reading 15 lies" in message for message in caplog.messages] == [True]


def test_a_wild_reading_does_not_hide_that_the_others_vary_too_much(sites, zinc, caplog):
    problem = od.Problem.from_field(od.Exponential(0.7, 300, mean=6), sites, 0.3)
    od.estimate(problem, range(30), [15, *np.resize([6, 6, 10, 6, 2], 29)])
    assert "The reading 15 lies" in caplog.text
    assert "times as much as the prior allows" in caplog.text


def test_an_estimate_through_a_kernel_is_not_of_what_was_read(zinc):
    kernel = "--kernel gravity:depth=300 --cell 300 --noise-sd 500"
    printed = run(f"estimate sites.csv --existing wells.csv --value zinc {kernel}").stdout
    assert "estimate of the sources' density (kg/m³) ranges" in printed
    assert "zinc" not in printed


def test_a_fit_of_an_empty_column_says_so(zinc):
    assert "the column 'empty' holds no readings" in error_of("fit wells.csv --value empty")
