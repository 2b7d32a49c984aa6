"""Readings such as <0.4."""

import numpy as np
import pandas as pd
import pytest

import oedsur as od

CELLS = od.Box((10, 10), [(0, 1000), (0, 1000)])
PRIOR = od.Exponential(1, 300, mean=0)


def written(values, limit):
    return [f"<{limit}" if value < limit else value for value in values]


@pytest.mark.parametrize("prior", [PRIOR, od.Matern(1, 300, 2.5, mean=0)])
def test_the_posterior_is_that_of_the_draws_that_obey_the_limits(prior):
    sites, counts = [11, 12, 22, 55, 13, 88], np.array([1, 4, 1, 1, 1, 1])
    problem, rng = od.Problem.from_field(prior, CELLS, 0.2), np.random.default_rng(0)
    fields = od.estimate(problem, sites[4:], [0.1, 1.0]).samples(60_000)
    read = rng.normal(fields[:, sites[:4]], 0.2 / np.sqrt(counts[:4]))
    kept = fields[(read[:, :3] < [-0.2, 0.1, 0.5]).all(axis=1) & (read[:, 3] > 0.5)]
    found = od.estimate(problem, sites, ["<-0.2", "< 0.1", "≤.5", ">=5e-1", 0.1, 1], counts=counts)
    assert np.abs((found.mean - kept.mean(0)) / found.sd).max() < 0.15
    assert found.sd == pytest.approx(kept.std(0), rel=0.12)
    assert found.samples(2000).std(0) == pytest.approx(kept.std(0), rel=0.12)


@pytest.mark.parametrize("prior", [None, od.Exponential(1, 150)])
def test_the_mean_is_unbiased_where_the_limit_itself_is_not(prior):
    rng, errors = np.random.default_rng(1), []
    problem = od.Problem.from_field(prior, CELLS, prior and 0.3, log=True)
    sites = rng.choice(100, 50, replace=False)
    root = np.linalg.cholesky(od.Exponential(1, 150).covariance(CELLS.points, CELLS.points))
    for field in rng.normal(size=(4, 100)) @ root.T:
        values = np.exp(rng.normal(field[sites], 0.3))
        limit = np.quantile(values, 0.5)
        ways = values, written(values, limit), values.clip(limit)
        whole, *others = (od.estimate(problem, sites, x).mean.mean() for x in ways)
        errors.append((others - whole) / np.log(values).std())
    right, at_limit = np.mean(errors, axis=0)
    assert abs(right) < 0.1 < 0.3 < at_limit


def test_every_way_to_give_the_readings_keeps_their_limits():
    sites = [3, 40, 41, 77, 90]
    table = pd.DataFrame(CELLS.points[sites], columns=["x", "y"], index=list("edcba"))
    table["v"] = ["<-0.5", "0.3", ">1", "0.2", "<-0.5"]
    problem = od.Problem.from_field(PRIOR, CELLS, 0.2)
    stations = od.Problem.from_field(PRIOR, CELLS, 0.2, existing=table)
    signs = table.assign(v=[-0.5, 0.3, 1, 0.2, -0.5])
    signs.insert(2, "flag", ["<", "", ">", None, "<"])
    expected = od.estimate(problem, sites, table["v"].tolist())
    assert expected.mean[3] < -0.8
    for found in [
        od.estimate(problem, sites, table["v"].to_numpy(str)),
        od.estimate(problem, table, "v"),
        od.estimate(problem, table, table["v"][::-1]),
        od.estimate(problem, signs, "v"),
        od.estimate(stations, existing_values="v"),
        od.estimate(stations.after(existing_values="v")),
        od.estimate(problem.after(table, "v")),
    ]:
        assert found.mean == pytest.approx(expected.mean)
    split = od.estimate(problem.after(table[:2], "v"), table[2:], "v")
    assert split.mean == pytest.approx(expected.mean, abs=0.1)


def test_a_column_of_signs_belongs_to_one_column_of_readings():
    table = pd.DataFrame({"x": [50.0, 550], "y": 50.0, "zn": 0.5, "zn_flag": ["<", ""], "pb": 0.5})
    problem = od.Problem.from_field(PRIOR, CELLS, 0.2)
    plain = od.estimate(problem, table[["x", "y"]], [0.5, 0.5]).mean
    assert od.estimate(problem, table, "pb").mean == pytest.approx(plain)
    assert od.estimate(problem, table, "zn").mean[0] < plain[0] - 0.5


def test_a_linear_model_takes_limits_too():
    problem = od.Problem.from_matrix([[1.0]], od.White(1), noise_sd=1e-3)
    found = od.estimate(problem, [0], [">0"])
    assert [*found.mean, *found.sd] == pytest.approx([0.798, 0.603], abs=0.08)


@pytest.mark.parametrize(
    ("prior", "values", "message"),
    [
        (od.Exponential(1, 300), ["<1"] * 8, "do not show how far"),
        (None, ["<1"] * 4 + [1, 2, 3, 4], "within the limits of detection at 6"),
        (PRIOR, [["<1", *range(7)]] * 2, "single set"),
    ],
)
def test_limits_that_leave_the_estimate_open_are_refused(prior, values, message):
    with pytest.raises(od.InputError, match=message):
        od.estimate(od.Problem.from_field(prior, CELLS, 0.2), range(8), values)


def test_precise_readings_of_a_smooth_field_do_not_stick_to_their_limit():
    line, prior = np.arange(8.0)[:, None], od.Matern(1, 300, 2.5, mean=0)
    found = od.estimate(od.Problem.from_field(prior, line, 1e-3), range(8), ["<0"] * 8)
    # The field is nearly constant, so this is the lower half of one normal distribution.
    assert [found.mean.mean(), found.rms_sd] == pytest.approx([-0.798, 0.603], abs=0.1)
