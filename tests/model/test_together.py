"""Sites that are taken whole or not at all."""

import itertools
import pickle

import attrs
import drawn
import numpy as np
import pandas as pd
import pytest
from cases import examples, seeds
from hypothesis import given
from oracle import random_case

import oedsur as od
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import QUICK
from oedsur.strategies.searches.walk import exchange
from oedsur.support import registry


@given(drawn.jobs(drawn.problems(drawn.scattered((3, 16))), offers=["together"]))
@examples(8)
def test_designs_and_bounds_agree_with_enumeration(job):
    for options in ({}, {"exact": False, "effort": "quick", "bounds": drawn.BOUNDS}):
        if found := drawn.checked(job, **options)[0]:
            assert found.n == len(set(np.take(job.options["together"], found.indices)))


@pytest.mark.parametrize("seed", seeds(16))
def test_block_updates_give_the_dense_gains(seed):
    rng, criterion = np.random.default_rng(seed), "AD"[seed % 2]
    problem, dense = random_case(rng, size=14, strength=3)
    while problem.arrays.model.n_flat:
        problem, dense = random_case(rng, size=14, strength=3)
    labels = rng.permutation([0, 1, 2, 3, *rng.integers(7, size=10)])
    owner = np.unique(labels, return_inverse=True)[1]
    objective = problem.arrays.objective(
        registry.resolve("criterion", criterion), bundles=Bundles(owner)
    )
    assert objective.quick_exchange() is not None
    held, count = {0}, objective.size
    state = exchange(objective, np.array([0]), 1)

    def value(groups):
        return dense.of(np.flatnonzero(np.isin(owner, list(groups))), criterion)

    for step in [1, 2, 3, 0, 2, 0]:
        (state.remove if step in held else state.add)(step)
        held ^= {step}
        open_, old = ~np.isin(np.arange(count), list(held)), min(held)
        for gains, kept in (
            (state.additions(open_), held),
            (state.swaps(old, open_), held - {old}),
        ):
            wanted = [value(held) - value(kept | {new}) for new in np.flatnonzero(open_)]
            assert gains[open_] == pytest.approx(wanted, abs=1e-8 * abs(value(held)))


@pytest.fixture(scope="module")
def transects():
    """Sixteen lines of 6 to 21 sites."""
    rows = [(x / 20, y / 15, f"L{y}") for y in range(16) for x in range(6 + y)]
    table = pd.DataFrame(rows, columns=["x", "y", "line"]).assign(km=1.0)
    return table, od.Problem.from_field(od.Exponential(1, 0.2), table, 0.3)


@pytest.mark.slow
def test_lines_are_rounded_swapped_bounded_and_ranked_whole(transects):
    table, problem = transects
    found = od.design(problem, budget=60, cost="km", together="line", exact=False)
    plan = found.to_frame()
    assert found.cost == len(plan) <= 60
    assert set(plan.index) == set(table.index[table["line"].isin(plan["line"])])
    assert list(found.together) == list(plan["line"])
    assert any("sum-up" in method for method in [found.method, *found.alternatives])
    assert "swap" in [stage.name for stage in found.stages]
    assert found.bound > 1.3 * found.bounds["relaxation"]
    assert (
        found.bound <= od.design(problem, budget=60, cost="km", together="line", exact=True).value
    )
    assert sorted(plan.groupby("line")["rank"].unique().map(tuple)) == [
        (k + 1,) for k in range(found.n)
    ]
    assert plan["gain"].sum() == pytest.approx(found.baseline - found.value)
    assert len(found.weights) == len(table)
    assert found.references.even >= found.value


def test_a_plan_that_splits_a_line_is_judged_and_told_so(transects):
    _, problem = transects
    judged = od.score(problem, range(8), together="line")
    assert judged.value == od.score(problem, range(8)).value
    assert "only 2 of the 7 sites of 'L1'" in judged.broken_rule
    whole = od.score(problem, range(13), together="line")
    assert (whole.broken_rule, whole.n, whole.best.n) == (None, 2, 2)


@pytest.mark.slow
def test_scenarios_curves_and_records_count_groups(transects, tmp_path):
    table, problem = transects
    both = od.Scenarios(
        [problem, od.Problem.from_field(od.Exponential(2, 0.5), table, 0.3)],
        combine="worst",
        relative=True,
    )
    found = od.design(both, 2, together="line", exact=False)
    pairs = itertools.combinations(table["line"].unique(), 2)
    least = min(od.score(both, table["line"].isin(pair).to_numpy()).value for pair in pairs)
    assert found.bound <= least == pytest.approx(found.value)
    assert od.curve(problem, [1, 3], together="line").n.tolist() == [1, 3]
    halves = {"groups": (table["y"] > 0.5) * 1, "at_least": 1, "effort": "quick"}
    assert od.curve(problem, 3, together="line", **halves).n.tolist() == [2, 3]
    assert pickle.loads(pickle.dumps(found)).to_frame().equals(found.to_frame())
    found.save(tmp_path / "plan.json")
    loaded = od.load(tmp_path / "plan.json").design
    assert (loaded.n, loaded.together) == (2, found.together)


def test_a_site_without_a_label_stands_alone():
    problem = od.Problem.from_matrix(np.diag([1.0, 1, 1, 9, 8]))
    found = od.design(problem, 2, "D", together=["a", "a", "a", None, ""])
    assert (found.indices.tolist(), found.n) == ([3, 4], 2)


@pytest.mark.parametrize(
    ("n", "rules", "words"),
    [
        (17, {}, "only 16 sets"),
        (2, {"repeats": 2}, "repeats and together cannot be combined"),
        (2, {"include": [0], "exclude": [1]}, "'L0' go together"),
        (2, {"groups": "x", "at_most": 1}, "only partly in the group"),
    ],
)
def test_what_cannot_work_is_refused(transects, n, rules, words):
    with pytest.raises(od.OedsurError, match=words):
        od.design(transects[1], n, together="line", **rules)


@pytest.mark.parametrize("turn", [0, 1.0])
def test_evenly_spaced_lines_are_the_reference_and_a_start(turn):
    rows = [(x, y, f"N{x}") for x in range(15) for y in range(15)]
    rows += [(x / 2, y, f"E{y}") for y in range(15) for x in range(30)]
    table = pd.DataFrame(rows, columns=["x", "y", "line"])
    table[["x", "y"]] = table[["x", "y"]] @ np.array(
        [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    )
    problem = od.Problem.from_field(od.Exponential(1, 3), table, 0.3)
    found = od.design(problem, budget=45, cost=1, together="line", exact=False, effort="quick")
    even = od.score(problem, table["line"].isin(["N2", "N7", "N12"]).to_numpy()).value
    assert found.references.even == pytest.approx(even)
    assert found.value <= even * (1 + 1e-12)


def test_long_lines_on_a_large_field_skip_a_relaxation_that_proves_nothing(transects):
    _, problem = transects
    effort = attrs.evolve(QUICK, stored_readings=100, working_set=50, negligible_work=0)
    found = od.design(problem, 2, together="line", effort=effort, exact=False)
    assert "relaxation" not in found.bounds
    assert 0 < found.bound <= od.design(problem, 2, together="line").value <= found.value + 1e-9


def test_where_nothing_can_be_gained_under_d_any_design_is_optimal():
    sites = np.vstack([np.outer(np.arange(9) / 16, [1, 1]), [0.5625, 0.6875]])
    known = {"target": od.Points([[0.5, 0.5]]), "existing": [[0.5, 0.5]], "existing_noise_sd": 0.3}
    problem = od.Problem.from_field(od.Exponential(1, 0.5), sites, 1, trend="linear", **known)
    best = od.design(problem, 1, "D", together=[0] * 9 + [1], constraints=[drawn.NotBoth((0, 1))])
    assert (best.status, best.gap) == (od.Status.OPTIMAL, 0)
