"""Each stage of the recipe for maps, on a case that it clearly wins; and time limits."""

import itertools
import time

import numpy as np
import pytest
from cases import only
from fields import MAPPED

import oedsur as od
from oedsur.solve.stages import bounds, maps

GRID = od.Box((36, 36))
X, Y = GRID.points.T
KINDS = {"cheap": {"noise_sd": 1.5, "cost": 1}, "precise": {"noise_sd": 0.1, "cost": 6}}


def field(length=0.2, sensors=GRID, **options):
    return od.Problem.from_field(od.Exponential(1, length), sensors, 0.25, **options)


def stations(count):
    return np.random.default_rng(0).random((count, 2))


#: For each stage, a problem and the further arguments of its design.
WINS = {
    "lattice_start": (lambda: field(sensors=od.Box((80, 80))), {"n": 13}),
    "greedy_start": (
        lambda: field(target_weights=np.exp(6 * X)),
        {"n": 30},
    ),
    "move": (lambda: field(sensors=od.Box((80, 80))), {"n": 20}),
    "one_kind": (field, {"sensor_kinds": KINDS, "budget": 120}),
    "refine": (
        lambda: field(target_weights=np.exp(5 * X)),
        {"n": 40, "min_spacing": 0.11, "effort": MAPPED.with_factor(1)},
    ),
    "swap": (lambda: field(existing=stations(25)), {"n": 12, "criterion": "G"}),
}


@pytest.mark.parametrize("stage", only(["move"], WINS))
def test_a_stage_wins_its_case(stage, monkeypatch):
    make, options = WINS[stage]
    problem, options = make(), {"effort": MAPPED} | options
    monkeypatch.setattr(maps, "is_loose", lambda state: False)
    found = od.design(problem, **options)
    monkeypatch.setattr(maps, stage, lambda *given, **named: None)
    without = od.design(problem, **options)
    assert found.value < without.value - 0.001 * (found.baseline - found.value)


@pytest.fixture
def clock(monkeypatch):
    """A clock that gains a tenth of a second whenever it is read."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) / 10)


def test_with_no_time_a_design_still_fills_the_gaps_between_stations():
    problem = field(existing=stations(60) * [0.5, 1])
    found = od.design(problem, 30, effort=MAPPED, time_limit=0)
    assert found.status == "time-limit" and (X[found.indices] > 0.5).mean() > 0.7
    assert found.value < 0.9 * found.references.random


@pytest.mark.usefixtures("clock")
def test_the_time_that_a_bound_leaves_goes_to_the_search(monkeypatch):
    monkeypatch.setattr(bounds.LatticePatches, "cost", lambda *given: 1e20)
    monkeypatch.setattr(maps, "is_loose", lambda state: True)
    found = od.design(field(), 8, effort=MAPPED, time_limit=60)
    assert found.status == "time-limit" and 59 < found.seconds < 65
    assert "refine" in [stage.name for stage in found.stages]
