"""A solve gives the right answer in reasonable work, or says at once why it cannot."""

import itertools

import attrs
import numpy as np
import pytest
from commands import run

import oedsur as od
from oedsur.numerics import passes
from oedsur.solve.branching import BranchAndBound
from oedsur.strategies.bounds.plain import Simple

FIELD = od.Problem.from_field(od.Exponential(1, 0.3), od.Box((12, 12)), 0.2)


def test_a_built_in_bound_above_a_design_is_an_error(monkeypatch):
    monkeypatch.setattr(Simple, "prove", lambda self, task: 0.9 * task.objective.baseline)
    with pytest.raises(od.StrategyError, match=r"The bound simple is false.*fault in oedsur"):
        od.design(FIELD, 8)


def test_each_bound_is_reported_as_it_was_proven(monkeypatch):
    best = od.design(FIELD, 2)
    above = best.value * (1 + 1e-11)
    monkeypatch.setattr(Simple, "prove", lambda self, task: above)
    found = od.design(FIELD, 2)
    assert found.bounds["simple"] == above > found.value >= found.bound


def test_one_more_sensor_is_found_by_trying_each_site(monkeypatch):
    problem = od.Problem.from_field(od.Exponential(1, 0.3), od.Box((30, 30)), 0.2)
    have = np.random.default_rng(0).choice(900, 20, replace=False)
    monkeypatch.delattr(BranchAndBound, "_relaxed")
    best = od.design(problem, 21, include=have)
    prior = problem.arrays.formulation.prior.covariance(*[problem.sensor_points] * 2)
    left = prior - prior[:, have] @ np.linalg.solve(
        prior[np.ix_(have, have)] + 0.04 * np.eye(20), prior[have]
    )
    gains = np.delete(np.square(left).sum(axis=0) / (left.diagonal() + 0.04), have)
    assert best.status == "optimal" and "bound: relaxation" not in [s.name for s in best.stages]
    assert best.value == pytest.approx(left.trace() - gains.max())


@pytest.mark.parametrize("together", [False, True])
def test_sites_of_several_readings_are_not_all_called_singular(together):
    # Two sites must settle six unknowns. The strongest see only the last, or all but the last.
    shapes = np.random.default_rng(0).normal(size=(40, 3, 6))
    shapes[:30, :, 5], shapes[30:36, :, :5] = 0, 0
    shapes *= np.repeat([3, 1, 5, 0.05], [2, 28, 6, 4])[:, None, None]
    rows = shapes.reshape(-1, 6) if together else shapes
    rules = {"together": np.arange(120) // 3} if together else {}
    best = od.design(od.Problem.from_matrix(rows, od.Flat()), 2, "D", exact=False, **rules)
    pairs = shapes[list(itertools.combinations(range(40), 2))].reshape(-1, 6, 6)
    assert best.value == pytest.approx(-2 * np.log(np.abs(np.linalg.det(pairs)).max()))


@attrs.frozen
class Trace(od.Criterion):
    def value(self, covariance):
        return np.trace(covariance)

    def gradient(self, covariance):
        return np.eye(len(covariance))


@pytest.mark.parametrize("criterion", ["E", "D", Trace()], ids=str)
def test_a_criterion_of_the_whole_covariance_refuses_thousands_of_targets_at_once(criterion):
    problem = od.Problem.from_field(
        od.Exponential(1, 0.3), od.Box((5, 5)), 0.2, target=od.Box((110, 80))
    )
    with pytest.raises(od.LimitError, match=r"8,800 targets.*criterion A or G.*thorough"):
        od.design(problem, 5, criterion, time_limit=1)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_array_on_a_cluster_with_no_workers_is_refused(monkeypatch):
    import dask.array
    from distributed import Client

    monkeypatch.setattr(passes, "_WORKER_SECONDS", 0.1)
    empty = Client(processes=False, n_workers=0, dashboard_address=None)
    with empty, pytest.raises(od.InputError, match="no workers"):
        od.Problem.from_matrix(dask.array.ones((10, 3)))


def test_once_nearly_all_variance_is_gone_the_headline_is_about_what_is_left(tmp_path):
    field = "--grid 7x7 --prior squared-exponential:sd=1,length=1.5 --noise-sd 1e-4 --effort quick"
    best = od.design(
        od.Problem.from_field(od.SquaredExponential(1, 1.5), od.Box((7, 7)), 1e-4),
        16,
        effort="quick",
    )
    told = (
        f"at most {np.ceil(100 * (1 - best.bound / best.value)):.0f}% of the variance that is left"
    )
    chosen = run(f"choose {field} -n 16 -o {tmp_path}/a.csv --report {tmp_path}/a.html").stdout
    scored = run(f"score {field} --plan {tmp_path}/a.csv").stdout
    for text in chosen, scored, (tmp_path / "a.html").read_text():
        assert told in text and "99.99" not in text.replace(";base64", "\0").split("\0")[0]
