"""Maps under several scenarios, and under criterion G."""

from functools import partial

import attrs
import drawn
import numpy as np
import pytest
from cases import examples, only, slow
from commands import result_of
from fields import MAPPED, PRIORS, WINDOWED, kriged, linear
from hypothesis import given

import oedsur as od
from oedsur.survey.report import wording
from oedsur.survey.report.brief import Brief

GRID = od.Box((36, 36))
X, Y = GRID.points.T
#: Several windows for forty sensors, exact values, and few steps.
SPLIT = attrs.evolve(MAPPED, window_sensors=8, factor=0.5)


def field(length=0.2, sensors=GRID, noise_sd=0.25, **options):
    return od.Problem.from_field(od.Exponential(1, length), sensors, noise_sd, **options)


def stations(count):
    return np.random.default_rng(count).random((count, 2))


GROUNDS, MAPS = (
    drawn.SCATTERED | drawn.lattices(),
    partial(drawn.fields, targets=["sites", "places"]),
)
CASES = MAPS(GROUNDS) | drawn.scenarios(MAPS, GROUNDS)


@given(drawn.jobs(CASES, "AG", offers=["plain", "plain", "repeats"], n=(1, 3), solvable=True))
@examples(8)
def test_values_losses_and_bounds_hold_against_enumeration(job):
    found = drawn.checked(job, effort=attrs.evolve(MAPPED, stored_field=1e12, factor=0.3))[0]
    levels, twins = job.levels(found), job.case.twins
    assert found.value_is_exact and len(found.assessment.maps) == len(twins)
    assert found.value + found.losses == pytest.approx(job.without_each(found), rel=1e-6)
    if len(twins) > 1:
        each = [twin.value(levels, job.criterion) for twin in twins]
        assert [own.value for own in found.scenarios] == pytest.approx(each, rel=1e-6)


PROBLEMS = {
    "plain": (field, "G"),
    "short": (lambda: field(0.06), "G"),
    "a mask": (lambda: field(sensors=GRID.points[np.hypot(X, Y) > 0.5]), "G"),
    "stations": (lambda: field(existing=stations(40)), "G"),
    "weights": (lambda: field(target_weights=np.exp(X)), "G"),
    "an unknown mean": (lambda: field(trend="constant"), "G"),
    "two lengths under G": (lambda: od.Scenarios([field(0.1), field(0.4)]), "G"),
    "two lengths": (lambda: od.Scenarios([field(0.1), field(0.4)], [1, 3]), "A"),
    "the worst of two": (
        lambda: od.Scenarios(
            [field(existing=stations(20)), field(0.3, noise_sd=0.6)], None, "worst"
        ),
        "A",
    ),
}


@pytest.mark.parametrize("name", only(["plain", "two lengths"], PROBLEMS))
def test_a_design_beats_the_even_ones_and_has_a_bound(name):
    make, criterion = PROBLEMS[name]
    found = od.design(make(), 24, criterion, effort=SPLIT)
    share = 0.1 if criterion == "G" else 0.001
    left = min(found.value, abs(found.baseline - found.value))
    assert found.value < found.references.even - share * left
    assert 0.6 * found.value < found.bound < found.value


@pytest.mark.parametrize(
    "rules",
    [
        {"n": 20, "min_spacing": 0.18, "include": [0]},
        slow({"cost": 1 + 4 * X, "budget": 60}),
        slow({"n": 20, "groups": (X > 0.8).astype(int), "at_least": 8}),
        slow({"n": 20, "repeats": 2}),
        slow(
            {
                "budget": 40,
                "sensor_kinds": {
                    k: {"noise_sd": 1 / c, "cost": c} for k, c in [("a", 1), ("b", 4)]
                },
            }
        ),
    ],
)
@pytest.mark.parametrize("criterion", ["A", slow("G")])
def test_the_worst_scenario_keeps_the_rules(criterion, rules):
    problem = od.Scenarios([field(0.15), field(target_weights=1 + X)], combine="worst")
    found = od.design(problem, criterion=criterion, effort=SPLIT, **rules)
    judged = od.score(problem, found, criterion, **{k: v for k, v in rules.items() if k != "n"})
    assert judged.broken_rule is None
    assert found.value == pytest.approx(judged.value) and found.value < found.references.random


@pytest.mark.parametrize("effort", [slow(MAPPED), SPLIT], ids=["one window", "several"])
def test_greedy_balances_scenarios_whose_targets_lie_apart(effort):
    apart = [field(0.08, target_weights=1.0 * inside) for inside in (X < 0.25, X > 0.4)]
    problem = od.Scenarios(apart, combine="worst", relative=True)
    found = od.design(problem, effort=effort, search=None, cost=np.ones(1296), budget=48)
    west, east = (1 - own.value / own.baseline for own in found.scenarios)
    assert found.method == "greedy" and west == pytest.approx(east, rel=0.08)


def test_a_target_out_of_reach_gets_a_close_bound():
    problem = field(0.1, GRID.points[X < 0.5], target=GRID, existing=[(0.9, 0.9)])
    found = od.design(problem, 5, "G", effort=attrs.evolve(SPLIT, stored_field=1e12))
    assert found.bound_method == "tangent at the design" and found.bound > 0.999 * found.value


@pytest.mark.parametrize("trend", [None, slow("linear")])
@pytest.mark.parametrize("prior", only(["rough", "askew"], PRIORS))
def test_a_largest_variance_from_windows_errs_high_by_what_it_says(prior, trend):
    problem = od.Problem.from_field(PRIORS[prior], GRID, 0.25, trend=trend)
    sites = np.random.default_rng(0).choice(1296, 400, replace=False)
    found = od.design(problem, 400, "G", include=sites, effort=WINDOWED)
    exact = kriged(PRIORS[prior], GRID.points[sites], 0.25, GRID.points, trend and linear)[0].max()
    excess = 2 if prior == "askew" else 0.5
    assert (
        found.bound <= exact * (1 + 1e-7) <= found.value * (1 + 2e-7) < exact * (1 + excess / 100)
    )
    assert not found.value_is_exact
    assert f"errs high, by less than {excess}%" in " ".join(wording.summary(found, Brief()))
    dense = od.design(problem, 400, "G", include=sites, effort=MAPPED)
    assert found.losses == pytest.approx(dense.losses, abs=0.02 * exact)


@pytest.mark.parametrize(
    "name", only(["stations"], ["stations", "two lengths under G", "the worst of two"])
)
def test_a_ranking_has_the_true_values(name):
    make, criterion = PROBLEMS[name]
    problem, sites = make(), np.arange(7, 1296, 83)
    ranking = od.design(problem, len(sites), criterion, include=sites, effort=MAPPED).ranking
    assert sorted(ranking.indices) == list(sites)
    for count in (1, 5, 11):
        first = od.score(problem, ranking.indices[:count], criterion, effort=MAPPED)
        assert ranking.values[count - 1] == pytest.approx(first.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["stations", "two lengths", "two lengths under G", "the worst of two"]
)
@pytest.mark.parametrize("effort", [SPLIT, WINDOWED], ids=["exact", "from windows"])
def test_all_that_follows_a_design(effort, name, tmp_path):
    make, criterion = PROBLEMS[name]
    curve = od.curve(problem := make(), [8, 20], criterion, effort=effort)
    found = curve.designs[1]
    assert curve.values[1] < curve.values[0] and (found.losses >= 0).all()
    assert found.ranking.values[-1] == found.value and found.ranking.gains.min() > -1e-9
    judged = od.score(problem, found, criterion, effort=effort, search=None)
    assert judged.bound < judged.best.value <= judged.value == pytest.approx(found.value)
    for file in ("plan.csv", "plan.json", "plan.html"):
        found.save(tmp_path / file)
    assert od.load(tmp_path / "plan.json").design.value == found.value


@pytest.mark.slow
def test_the_command_takes_g_on_a_map():
    prior = "--prior exponential:sd=1,length=0.2 --noise-sd 0.25"
    found = result_of(f"choose --grid 80x80 {prior} -n 20 --criterion G --effort quick")
    assert found["bound_method"] == "mean variance" and found["bound"] < found["value"] < 0.7
