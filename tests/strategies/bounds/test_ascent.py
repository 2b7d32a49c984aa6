"""The ascent behind the bounds that are planes: when it stops, and that it may stop at any step."""

import attrs
import drawn
import numpy as np
import pytest
from cases import examples
from hypothesis import given
from hypothesis import strategies as st

import oedsur as od
from oedsur.model.constraints import Constraints
from oedsur.strategies.bounds.ascent import Ascent, Tangents
from oedsur.strategies.bounds.directions import Directions
from oedsur.strategies.task import Task
from oedsur.support import registry

PROBLEM = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(60, 6)), noise_sd=3)
BEST = od.InteriorPoint().relax(PROBLEM, 8, "D", tolerance=1e-9).value


def climbed(**limits):
    """The bound, and the number of steps that it took."""
    objective, rules, steps = PROBLEM.arrays.objective(od.DOptimal()), Constraints.plain(60, 8), []
    task = Task(objective, rules, None, rules.centre(), progress=steps.append)
    Ascent(steps=500).run(Tangents(objective), attrs.evolve(task, **limits))
    return task.record.bound, len(steps)


def test_it_takes_fewer_steps_the_wider_the_gap_and_loses_a_small_share_of_that():
    counts = []
    for gap in (-0.05 * BEST, -0.001 * BEST):
        bound, steps = climbed(goal=BEST + gap)
        assert BEST - 0.05 * gap < bound <= BEST
        counts.append(steps)
    assert counts[0] < counts[1] < 500


def test_it_gives_up_at_once_where_it_is_plainly_behind():
    assert climbed(goal=0.8 * BEST, known=0.9 * BEST)[1] <= 3 < climbed(goal=0.8 * BEST)[1]


@given(job=drawn.jobs(criteria="AAD", rules=(), solvable=True), steps=st.integers(1, 3))
@examples(12)
def test_a_bound_holds_after_any_number_of_steps(job, steps, tune):
    tune(ascent=Ascent(steps=steps, power=3.0), rounds=1)
    bounds = [bound for bound in registry.built_in("bound") if hasattr(bound, "ascent")]
    drawn.checked(job, bounds=bounds, exact=False, search=None)


@pytest.mark.parametrize("count", [0.4, 3, 6.5])
def test_the_directions_settle_on_those_of_the_largest_singular_values(count):
    rng = np.random.default_rng(0)
    signals, right = np.geomspace(5, 0.1, 12), rng.normal(size=(12, 9))
    q = Directions(right.T @ right, count)
    for _ in range(40):
        found, spectrum, shortfall = q.solve(signals, right, count)
    assert q.shares.sum() == pytest.approx(count)
    assert 0 <= q.shares.min() <= q.shares.max() <= 1
    assert spectrum == pytest.approx(np.linalg.svd(found, compute_uv=False) ** 2)
    assert -1e-9 < shortfall < 1e-3 * spectrum[0]
