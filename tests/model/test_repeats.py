"""Several readings at a site."""

import itertools
import json

import attrs
import drawn
import numpy as np
import pytest
from cases import examples
from hypothesis import given
from hypothesis import strategies as st

import oedsur as od
from oedsur.model.constraints import feasible_set
from oedsur.numerics.effort import NORMAL, QUICK

QUADRATIC = od.Problem.from_matrix(np.vander(np.linspace(-1, 1, 21), 3), od.Flat())
BRANCHING = attrs.evolve(NORMAL, negligible_work=1.2e5, node_gradients=0)
MODES = [
    {},
    {"exact": False, "effort": "quick", "bounds": drawn.BOUNDS},
    {"exact": True, "effort": BRANCHING, "search": None},
]


@given(
    drawn.jobs(drawn.problems(drawn.scattered((3, 5))), offers=["repeats"], n=(2, 7)),
    st.sampled_from(MODES),
)
@examples(14)
def test_against_enumeration(job, options):
    if found := drawn.checked(job, **options)[0]:
        assert (np.diff(found.indices) > 0).all() and found.counts.min(initial=1) > 0
        assert found.n == found.counts.sum()


@pytest.mark.parametrize("size", range(8))
def test_each_multiset_is_met_once(size):
    labels = np.array([0, 0, 0, 2, 5, 5, 7])
    expected = sorted(set(itertools.combinations(labels.tolist(), size)))
    assert list(feasible_set._multisets(labels, labels, size)) == expected
    assert feasible_set._count_multisets(labels, size) == len(expected)


@pytest.mark.parametrize(("criterion", "counts"), [("D", [4, 4, 4]), ("A", [3, 6, 3])])
def test_the_classical_designs_for_a_quadratic(criterion, counts):
    best = od.design(QUADRATIC, 12, criterion, repeats=10**9)
    assert (best.indices.tolist(), best.counts.tolist()) == ([0, 10, 20], counts)
    assert best.n == 12 and best.gap < 1e-3
    assert best.weights[best.indices] == pytest.approx(counts, abs=0.05)
    plan = best.to_frame()
    assert list(plan) == ["index", "count", "rank", "gain", "loss"] and sorted(plan["rank"]) == [
        1,
        2,
        3,
    ]


def test_without_repeats_each_count_is_one():
    best = od.design(QUADRATIC, 4)
    assert best.counts.tolist() == [1] * 4 and "count" not in best.to_frame()


@pytest.mark.parametrize("effort", [NORMAL, attrs.evolve(NORMAL, ranking=0)])
def test_a_ranking_takes_each_site_whole(effort):
    best = od.design(od.Problem.from_matrix(np.diag([3, 1, 2])), 9, "E", repeats=6, effort=effort)
    assert sorted(best.ranking.indices) == [0, 1, 2] and best.counts.max() > 1
    assert best.ranking.gains.sum() == pytest.approx(best.baseline - best.value)


def test_score_curve_relax_and_estimate_follow():
    best = od.design(QUADRATIC, 12, repeats=6)
    listed = np.repeat(best.indices, best.counts)
    for judged in (
        od.score(QUADRATIC, best),
        od.score(QUADRATIC, listed, repeats=6),
        od.score(QUADRATIC, best.indices[::-1], counts=best.counts),
    ):
        assert judged.value == pytest.approx(best.value) and judged.gap < 1e-3
        assert (judged.n, judged.counts.tolist()) == (12, [3, 6, 3])
    with pytest.raises(od.InputError, match=r"6 times.*repeats=6"):
        od.score(QUADRATIC, best, repeats=5)
    assert od.curve(QUADRATIC, [4, 12, 40], repeats=40).values == pytest.approx([2, 2 / 3, 0.2])
    assert od.curve(QUADRATIC, until_sd=0.334, repeats=20).enough.n == 24
    assert od.InteriorPoint().relax(QUADRATIC, 12, repeats=6).weights[10] == pytest.approx(6, 1e-3)
    each = np.random.default_rng(0).normal(size=12)
    means = np.bincount(listed, each)[best.indices] / best.counts
    expected = od.estimate(QUADRATIC, listed, each)
    for found in (od.estimate(QUADRATIC, best, each), od.estimate(QUADRATIC, best, means)):
        assert found.mean == pytest.approx(expected.mean) and found.sd == pytest.approx(expected.sd)


@pytest.mark.parametrize("kind", ["kernel", "field"])
def test_the_routes_for_large_jobs(kind):
    grid, prior = od.Box((12, 12)), od.Exponential(1, 0.3)
    problem = od.Problem.from_kernel(od.UnitGravity(0.3), grid, grid, noise_sd=5)
    problem = od.Problem.from_field(prior, grid, 5) if kind == "field" else problem
    small = attrs.evolve(QUICK, stored_readings=50, reduced_from=10, pooled_readings=200)
    found, dense = (od.design(problem, 30, repeats=3, effort=effort) for effort in (small, "quick"))
    assert found.value == pytest.approx(od.score(problem, found).value)
    assert found.bound <= dense.value and found.gap < 0.01 + 2 * dense.gap
    assert found.value <= min(found.references.even, found.references.random)


def test_a_record_is_of_format_2_with_or_without_repeats(tmp_path):
    for repeats in (1, 4):
        (best := od.design(QUADRATIC, 6, "D", repeats=repeats)).save(tmp_path / "plan.json")
        assert json.loads((tmp_path / "plan.json").read_text())["format_version"] == 2
        loaded = od.load(tmp_path / "plan.json").design
        assert od.score(QUADRATIC, loaded, "D").value == pytest.approx(best.value)


def test_refusals():
    with pytest.raises(od.InfeasibleError, match="21 candidates of 2 readings each"):
        od.design(QUADRATIC, 43, repeats=2)
    with pytest.raises(od.InputError, match="repeats"):
        od.design(QUADRATIC, 4, repeats=0)
    with pytest.raises(od.InputError, match="whole numbers"):
        od.score(QUADRATIC, [0, 10, 20], counts=[1, 1.5, 2])
