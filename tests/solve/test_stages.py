"""The ledger, a caller's bounds, and work that is left out because it would not pay."""

import gc
import math
import pickle
import tracemalloc

import attrs
import numpy as np
import pytest
from cases import seeds
from commands import run
from oracle import paper, random_case, slack

import oedsur as od
from oedsur.numerics.effort import NORMAL, QUICK
from oedsur.solve.stages import searches
from oedsur.strategies.bounds.patches import Patches
from oedsur.support import registry

RNG = np.random.default_rng(0)
MATRIX = od.Problem.from_matrix(RNG.normal(size=(30, 12)))
FIELD = od.Problem.from_field(od.Exponential(1, 0.3), RNG.random((80, 2)), 0.3)


@attrs.frozen
class Fixed(od.Bound):
    """A bound that is given."""

    value: object

    def prove(self, task):
        return self.value


def names(design):
    return [stage.name for stage in design.stages]


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"time_limit": 0}])
def test_the_ledger_only_improves_and_ends_at_the_result(options):
    found = od.design(FIELD, 3, effort="quick", **options)
    values, bounds = ([getattr(s, key) for s in found.stages] for key in ("value", "bound"))
    assert (values, bounds) == (sorted(values, reverse=True), sorted(bounds))
    assert (values[0], values[-1], bounds[-1]) == (math.inf, found.value, found.bound)
    assert 0 < sum(stage.seconds for stage in found.stages) <= found.seconds
    assert found.bounds[found.bound_method] == found.bound == max(found.bounds.values())


def test_the_weights_are_those_of_the_relaxation():
    found = od.design(MATRIX, 20, "D", rounding="threshold", search=None)
    relaxed = od.InteriorPoint().relax(MATRIX, 20, "D")
    assert found.weights.tolist() == relaxed.weights.tolist()
    assert list(found.bounds) == ["simple", "relaxation"]
    assert od.design(MATRIX, 30).weights is None


def test_verbose_prints_the_ledger():
    job = "choose --grid 6x6 --kernel unit-gravity -n 9 --criterion D --effort quick -v"
    shown = run(job).stderr
    for name in names(od.design(paper(6), 9, "D", effort="quick")):
        assert any(line.startswith(name) and " s " in line for line in shown.splitlines()), shown


def test_a_callers_bound_runs_beside_the_built_in_ones():
    plain = od.design(FIELD, 8, effort="quick")
    between = (plain.value + plain.bound) / 2
    found = od.design(FIELD, 8, effort="quick", bounds=[Fixed(0), Fixed(None), Fixed(between)])
    assert found.bounds == plain.bounds | {"Fixed": 0, "Fixed (2)": between}
    assert (found.bound, found.bound_method, found.bound_kind) == (between, "Fixed (2)", "assumed")
    weak = od.design(FIELD, 8, effort="quick", bounds=[Fixed(0)])
    assert (weak.bound, weak.bound_kind) == (plain.bound, "proven")
    assert od.score(FIELD, plain.indices, effort="quick", bounds=[Fixed(between)]).bound == between


def test_a_callers_bound_takes_no_part_in_the_proof_of_the_best_design():
    best = od.design(MATRIX, 4, exact=True)
    branching = attrs.evolve(NORMAL, negligible_work=1e7, node_gradients=0)
    options = {"exact": True, "rounding": "threshold", "search": None, "effort": branching}
    start = od.design(MATRIX, 4, **options | {"exact": False}).value
    assert start > best.value
    found = od.design(MATRIX, 4, bounds=[Fixed(best.value)], **options)
    assert (found.status, found.bound_kind) == ("optimal", "proven")
    # This one is no higher than any design found before it, and would prune the whole tree.
    with pytest.raises(od.StrategyError, match="The bound Fixed is false"):
        od.design(MATRIX, 4, bounds=[Fixed(start)], **options)


@pytest.mark.parametrize("value", [1e9, math.inf, math.nan, "3", True, np.zeros(2)])
@pytest.mark.parametrize("n", [2, 8, 80])
def test_a_faulty_bound_is_named(value, n):
    with pytest.raises(od.StrategyError, match="The bound Fixed"):
        od.design(FIELD, n, effort="quick", bounds=[Fixed(value)])


def test_bounds_go_by_name_too(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    od.register("given", Fixed)
    found = od.design(FIELD, 8, effort="quick", bounds=["given:value=1", "diagonal-shift"])
    assert (found.bounds["given"], found.bound_kind) == (1, "proven")
    assert found.bounds["relaxation"] < found.bounds["diagonal shift"]


@pytest.mark.parametrize("bound", registry.built_in("bound"), ids=registry.name_of)
@pytest.mark.slow
def test_each_built_in_bound_proves_alone_what_a_subclass_can_build_on(bound):
    proofs = []

    class Own(type(bound)):
        def prove(self, task):
            proofs.append(super().prove(task))

    for seed in seeds(90):
        problem, dense = random_case(np.random.default_rng(seed), size=8, strength=2)
        criterion = "ADG"[seed % 3]
        optimum = dense.optimum(3, criterion)
        od.design(problem, 3, criterion, bounds=[Own()], effort="quick")
        assert proofs[-1] is None or proofs[-1] <= optimum + slack(dense, criterion, optimum)
    for length in (0.2, 0.5, 1.0):
        lattice = od.Problem.from_field(od.Exponential(1, length), od.Box((4, 2)), 0.5)
        optimum = od.design(lattice, 3, bounds=[Own()], exact=True).value
        assert proofs[-1] is None or proofs[-1] <= optimum * (1 + 1e-8)
    assert sum(proof is not None for proof in proofs) >= 3


def test_what_cannot_pay_is_left_out():
    found = od.design(paper(40), 160, "D")
    assert 1e-4 < found.gap < 3e-4
    assert "tabu search" not in names(found)
    assert "rank-aware" not in found.bounds
    searched = od.design(paper(40), 160, "D", search=od.Tabu(moves=20), rounding="sum-up")
    assert found.value - searched.value < 1e-4 * -found.value


def test_refining_draws_by_the_seed_and_not_by_what_was_drawn_before(monkeypatch):
    drawn, refine = [], searches.refine

    def note_a_draw(self, indices, task):
        drawn.append(task.rng.random())
        return indices

    def after_a_draw(state, *arguments):
        state.task("", None).rng.random()
        refine(state, *arguments)

    monkeypatch.setattr(od.Tabu, "improve", note_a_draw)
    od.design(FIELD, 10)
    monkeypatch.setattr(searches, "refine", after_a_draw)
    od.design(FIELD, 10)
    od.design(FIELD, 10, seed=1)
    assert drawn[0] == drawn[1] != drawn[2]


def test_what_can_pay_runs():
    found = od.design(paper(20), 10, "D")
    assert "tabu search" in names(found)
    assert found.bounds["relaxation"] < max(v for k, v in found.bounds.items() if "rank" in k)


@pytest.mark.parametrize("search", [od.Anneal, od.Tabu])
def test_a_search_keeps_to_its_cap_on_work(search):
    def work(cap):
        spent = []

        class Counted(od.Search):
            def improve(self, indices, task):
                found = search(max_work=cap).improve(indices, task)
                spent.append(task.record.work)
                return found

        od.design(FIELD, 10, "D", search=Counted(), rounding="sum-up", effort="quick")
        return spent[0]

    whole = work(1e15)
    cap = whole / 2 / QUICK.factor
    assert 0.3 * whole < work(cap) < 0.75 * whole


@pytest.mark.parametrize("kind", ["field", "kernel"])
def test_a_result_keeps_nothing_that_grows_with_the_square_of_the_candidates(kind):
    grid = od.Box((30, 30))
    problem = paper(30) if kind == "kernel" else od.Problem.from_field(od.Matern(1, 0.3), grid)
    od.design(problem, 4, effort="quick")
    tracemalloc.start()
    found = od.design(problem, 20, effort="quick")
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    witnesses = [proof.witness for proof in found._evidence.proofs if proof.witness]
    arrays = [np.asarray(array) for witness in witnesses for array in witness.values()]
    # A witness has a hundred directions of the candidates, and a few dozen patches over each.
    assert max(array.size for array in arrays) <= 900 * 150
    of_witnesses = sum(array.nbytes for array in arrays)
    assert max(kept, len(pickle.dumps(found))) - of_witnesses < 0.1 * 8 * 900**2
    assert found.ranking.values[-1] == pytest.approx(found.value)


@pytest.fixture
def no_time_for_patches(monkeypatch):
    """Any time limit is then too short for the patch bound."""
    monkeypatch.setattr(Patches, "cost", lambda *_: 1e30)


def test_spare_time_goes_to_the_search_after_the_callers_bounds(no_time_for_patches, monkeypatch):
    monkeypatch.setattr(od.Tabu, "improve", lambda self, indices, task: indices)
    found = od.design(FIELD, 8, bounds=[Fixed(0)], time_limit=600)
    assert found.status == "time-limit"
    assert names(found)[-2:] == ["bound: Fixed", "tabu search"]


def test_no_size_of_a_curve_takes_the_spare_time_of_the_next(no_time_for_patches, monkeypatch):
    moves = []
    monkeypatch.setattr(od.Tabu, "improve", lambda self, x, task: moves.append(self.moves) or x)
    od.curve(FIELD, [6, 8], time_limit=600)
    assert 0 < max(moves) <= 4 * od.Tabu().moves


def test_the_papers_recipe_starts_no_bound_that_cannot_end_in_time(no_time_for_patches):
    effort = attrs.evolve(QUICK, stored_readings=20)
    found = od.design(FIELD, 8, rounding="sum-up", search=None, effort=effort, time_limit=0)
    assert not [name for name in names(found) if "rank-aware" in name or "patches" in name]


def test_tabu_search_asks_a_rule_about_few_moves_where_it_allows_none():
    asked = []

    class InPairs(od.Constraint):
        def violation(self, indices):
            asked.append(1)
            return (
                "one is alone" if len(indices) == 6 and set(indices ^ 1) != set(indices) else None
            )

    problem = od.Problem.from_matrix(RNG.normal(size=(400, 5)))
    od.design(problem, 6, constraints=[InPairs()], rounding="threshold", search=None)
    before = len(asked)
    od.design(problem, 6, constraints=[InPairs()], rounding="threshold", search="tabu")
    assert len(asked) - 2 * before < 400


def test_one_sensor_under_g_is_proven_best_on_a_field_that_would_be_a_map():
    effort = attrs.evolve(NORMAL, mapped_from=100)
    assert od.design(FIELD, 1, "G", effort=effort).status == "optimal"
