"""What is lost where one sensor fails."""

import attrs
import drawn
import numpy as np
import pytest
from cases import examples
from hypothesis import given

import oedsur as od
from oedsur.numerics.effort import NORMAL


class Squares(od.Criterion):
    def value(self, covariance):
        return float(np.square(covariance).sum())

    def gradient(self, covariance):
        return 2 * covariance


def by_score(problem, found, criterion="A", some=slice(None), **options):
    def without(at):
        kinds = found.kinds and found.kinds[:at] + found.kinds[at + 1 :]
        sites, counts = np.delete(found.indices, at), np.delete(found.counts, at)
        return od.score(problem, sites, criterion, counts=counts, kinds=kinds, **options).value

    return np.array([without(at) for at in np.arange(len(found.indices))[some]]) - found.value


@given(drawn.jobs(rules=(), offers=["plain", "plain", "repeats"], n=(2, 4), solvable=True))
@examples(12)
def test_losses_are_the_dense_formulas(job):
    found = job.design(effort="quick")
    wanted, slack = job.without_each(found), 1e-7 * max(abs(found.value), job.criterion == "D")
    assert found.losses == pytest.approx(wanted - job.value(found), rel=1e-6, abs=slack)


KINDS = {"a": {"noise_sd": 1, "cost": 1}, "b": {"noise_sd": 0.1, "cost": 3}}


@pytest.mark.parametrize("combine", [None, "mean", "worst"])
@pytest.mark.parametrize(
    ("criterion", "rules"),
    [
        (Squares(), {"n": 4}),
        ("A", {"n": 2, "together": np.arange(20) % 7}),
        ("D", {"budget": 8, "sensor_kinds": KINDS}),
    ],
)
def test_losses_equal_the_score_without_each(criterion, rules, combine):
    parts = [od.Problem.from_field(od.Exponential(1, k), od.Box((5, 4)), 0.3) for k in (0.2, 0.25)]
    problem = od.Scenarios(parts, combine=combine) if combine else parts[0]
    found = od.design(problem, criterion=criterion, effort="quick", **rules)
    wanted = by_score(problem, found, criterion, sensor_kinds=rules.get("sensor_kinds"))
    assert found.losses == pytest.approx(wanted, rel=1e-8)


def test_precise_sensors_keep_their_digits():
    problem = od.Problem.from_field(od.Exponential(1, 0.3), od.Box((8, 8)), 1e-7, trend="linear")
    found = od.design(problem, 10, effort="quick")
    assert found.losses == pytest.approx(by_score(problem, found), rel=1e-8)


@pytest.mark.parametrize(("exact_value", "error"), [(NORMAL.exact_value, 1e-8), (1e6, 0.03)])
def test_losses_on_a_map(exact_value, error):
    import pandas as pd

    rng = np.random.default_rng(0)
    grid = pd.DataFrame(od.Box((60, 60)).points, columns=["x", "y"]).assign(soil="clay")
    grid.loc[1000, "soil"] = "peat"
    old = pd.DataFrame(rng.random((150, 2)), columns=["x", "y"]).assign(soil="clay")
    problem = od.Problem.from_field(
        od.Exponential(1, 0.1), grid, 0.3, existing=old, trend="linear", covariates=["class(soil)"]
    )
    effort = attrs.evolve(NORMAL, mapped_from=100, exact_value=exact_value, window_sensors=10)
    found = od.design(problem, 60, effort=effort, search=None, include=[1000])
    exact = attrs.evolve(found, value=od.score(problem, found.indices).value)
    some = [0, 30, 59, found.indices.tolist().index(1000)]
    assert np.isinf(found.losses).sum() == 1
    assert found.losses[some] == pytest.approx(by_score(problem, exact, some=some), rel=error)
