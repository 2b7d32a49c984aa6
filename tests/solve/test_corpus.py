"""Each stage of the recipe for stored models clearly wins a case of benchmarks/corpus.py."""

import math
import runpy
from pathlib import Path

import pytest
from cases import slow

from oedsur.solve.state import SolveState

CASES = runpy.run_path(Path(__file__).parents[2] / "benchmarks/corpus.py")["CASES"]


def without(stages, case, monkeypatch, **options):
    """The case's design if the stages of these names do nothing."""
    run = SolveState.run

    def unless_left_out(state, name, *arguments, **keywords):
        return [] if name in stages else run(state, name, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(SolveState, "run", unless_left_out)
        return CASES[case].solve(**options)


@pytest.mark.parametrize(
    ("stages", "case", "share"),
    [
        (["tabu search"], "trend", 0.005),
        (["iterated search"], "quadratic in 4 factors", 0.01),
        (["swap", "tabu search"], "trend", 0.02),
        (["redraw"], "sites in pairs", 0.01),
        slow(["anneal"], "tight spacing", 0.01),
        slow(["lattice", "move"], "grid, many sensors", 0.001),
    ],
)
def test_a_stage_adds_to_the_gain(stages, case, share, monkeypatch):
    whole, less = CASES[case].solve(), without(stages, case, monkeypatch)
    gain = whole.baseline - whole.value if math.isfinite(whole.baseline) else abs(whole.value)
    assert less.value - whole.value > share * gain


def test_greedy_is_the_better_start_for_few_forecasts(monkeypatch):
    whole = CASES["forecasts, D"].solve(search=None)
    less = without(["greedy"], "forecasts, D", monkeypatch, search=None)
    assert less.value - whole.value > 0.1 * (whole.baseline - whole.value)


def test_a_loose_tolerance_does_not_end_a_solve_before_greedy():
    found = CASES["field, A"].solve(tolerance=0.9)
    assert "greedy" in {found.method, *found.alternatives}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "start"),
    [
        ("cheap or good, as kinds", "good alone"),
        ("cheap or good, as sites", "greedy by gain alone"),
    ],
)
def test_greedy_without_the_cheap_sensors_is_the_better_start(case, start):
    found = CASES[case].solve(effort="quick")
    others = [value for method, value in found.alternatives.items() if not method.startswith(start)]
    assert found.method.startswith(start)
    assert min(others) - found.value > 0.01 * (found.baseline - found.value)


def test_on_a_budget_the_threshold_is_the_better_rounding():
    found = CASES["uneven costs"].solve(search=None)
    values = {found.method: found.value, **found.alternatives}
    lead = values["sum-up (row order), repaired"] - values["threshold, repaired"]
    assert lead > 0.01 * (found.baseline - found.value)


@pytest.mark.slow
def test_restarts_leave_the_deep_local_optima_of_precise_sensors(monkeypatch):
    whole, less = (
        CASES["precise, Matérn"].solve(),
        without(["restart"], "precise, Matérn", monkeypatch),
    )
    assert whole.value <= min(0.0533, 0.995 * less.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "known"), [("precise, smooth", 0.00178), ("very precise, smooth", 0.00197)]
)
def test_precise_sensors_on_a_smooth_field_reach_the_known_designs(case, known):
    assert CASES[case].solve().value <= known


def test_rounding_ends_a_solve_that_greedy_would_go_on_with(monkeypatch):
    whole = CASES["compartments"].solve()
    less = without(["round"], "compartments", monkeypatch)
    assert (whole.status, whole.method) == ("converged", "sum-up (row order)")
    assert "swap" in {stage.name for stage in less.stages} - {stage.name for stage in whole.stages}


@pytest.mark.slow
def test_the_strongest_sites_save_all_later_stages():
    found = CASES["rows that hardly overlap"].solve()
    assert (found.status, found.stages[-1].name) == ("converged", "strongest sites")
