"""Maps whose targets are few, scattered or heavily weighted, and their bounds off a lattice."""

from functools import partial

import attrs
import drawn
import numpy as np
import pytest
from cases import examples
from fields import MAPPED
from hypothesis import given
from scipy.spatial import KDTree

import oedsur as od
from oedsur.model.posteriors.maps import MapModel
from oedsur.numerics.effort import QUICK
from oedsur.solve.maps import view
from oedsur.solve.recipes import start
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.solve.stages.bounds import relax
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.with_target import RankAwareWithTarget

CELLS = od.Box((70, 70)).points


def test_each_of_thirty_wells_gets_a_sensor_beside_it():
    wells = np.random.default_rng(0).random((30, 2)) * 4975
    cells = np.indices((200, 200)).reshape(2, -1).T * 25.0
    problem = od.Problem.from_field(od.Exponential(1, 500), cells, 0.2, target=od.Points(wells))
    best, beside = od.design(problem, 30), od.score(problem, KDTree(cells).query(wells)[1])
    assert best.value <= beside.value * (1 + 1e-9) < 2.21
    assert best.bound_kind == "proven" and best.value / 2 < best.bound < best.value


@pytest.mark.parametrize("background", [0, 1e-3])
def test_sparse_weights_do_better_than_a_sensor_on_each_heaviest_cell(background):
    rng = np.random.default_rng(3)
    people = np.where(rng.random(4900) < 0.01, rng.lognormal(3, 1, 4900), background)
    problem = od.Problem.from_field(od.Exponential(1, 3 / 70), CELLS, 0.2, target_weights=people)
    best = od.design(problem, 30, effort=MAPPED)
    assert best.bound <= best.value <= od.score(problem, np.argsort(-people)[:30]).value


def greedy(prior, targets, n):
    """Plain greedy on all cells, from the dense formula."""
    chosen, cross = [], prior.covariance(CELLS, targets)
    for _ in range(n):
        among = prior.covariance(CELLS[chosen], CELLS[chosen]) + 0.04 * np.eye(len(chosen))
        between = prior.covariance(CELLS, CELLS[chosen])
        shares = np.linalg.solve(among, between.T).T
        gains = np.square(cross - shares @ cross[chosen]).sum(1) / (
            1.04 - (shares * between).sum(1)
        )
        gains[chosen] = 0
        chosen.append(int(gains.argmax()))
    return chosen


@pytest.mark.parametrize(
    ("count", "length", "n"), [(5, 0.3, 12), (60, 0.02, 10), (400, 0.1, 15), (1500, 0.004, 6)]
)
def test_a_design_gains_as_much_as_plain_greedy_on_the_real_targets(count, length, n, monkeypatch):
    # The last case has more targets than a coarse copy usually does, and they are hardly alike.
    monkeypatch.setattr(view, "CoarseMap", partial(view.CoarseMap, fewest_cells=500))
    prior, targets = od.Exponential(1, length), np.random.default_rng(count).random((count, 2))
    problem = od.Problem.from_field(prior, CELLS, 0.2, target=od.Points(targets))
    best, rival = od.design(problem, n, effort=MAPPED), od.score(problem, greedy(prior, targets, n))
    assert best.baseline - best.value > 0.99 * (best.baseline - rival.value)
    assert best.bound <= rival.value


FIELDS = drawn.fields(
    drawn.scattered((3, 11)), targets=["places"], trends=[None], noises=[1, 0.2, 0.05]
)


@given(drawn.jobs(FIELDS, "A", offers=["plain", "plain", "repeats"], n=(1, 3), solvable=True))
@examples(6)
def test_bounds_off_a_lattice_hold_against_enumeration(job):
    problem, n, optimum = job.problem, job.n, job.optimum
    effort = attrs.evolve(QUICK, mapped_from=0)
    settings, rules = Settings(effort=effort), od.Rules(**job.options).in_arrays(problem)
    feasible = rules.feasible_set(problem.arrays, n)
    state = start(Setup.of(problem.arrays, settings, rules, feasible.most, np.inf), feasible)
    state.prepare()
    for bound in (RankAwareWithTarget(landmarks=12, sampled_targets=20), Patches()):
        relax(state, bound)
    assert [proof.kind for proof in state.proofs] == ["proven"] * 2
    assert 0 < state.proof.value <= optimum * (1 + 1e-9)


def test_stations_are_not_folded_in_for_a_bound_that_is_out_of_reach(monkeypatch):
    sites, old = np.split(np.random.default_rng(0).random((4200, 2)), [4100])
    problem = od.Problem.from_field(od.Exponential(1, 0.2), sites, 0.2, existing=old)
    monkeypatch.setattr(MapModel, "_after_stations", property(lambda _: pytest.fail("folded")))
    best = od.design(problem, 5, effort=attrs.evolve(MAPPED, optional_step=0))
    assert list(best.bounds) == ["simple"]
