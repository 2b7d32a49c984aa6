"""Several scenarios at once, against the dense formulas and enumeration."""

import itertools
import math
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import seeds
from oracle import Dense, root_of
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import NORMAL, QUICK
from oedsur.solve.state import SolveState
from oedsur.strategies.searches.walk import exchange
from oedsur.support import registry
from oedsur.survey.pictures import canvas

SIZE = 8


def random_part(rng, kind, points):
    noise = rng.choice([0.02, 0.3, 2.0])
    if kind == "field":
        sd, length = rng.lognormal(), rng.choice([0.1, 0.5, 2.0])
        root, pick = sd * root_of(np.exp(-cdist(points, points) / length)), np.eye(SIZE)
        problem = od.Problem.from_field(od.Exponential(sd, length), points, noise)
        return problem, Dense(pick[:, None], np.full((SIZE, 1), noise), root, pick)
    each, width = 2 if kind == "series" else 1, 2 if kind == "flat" else rng.choice([3, 12])
    matrix = rng.normal(size=(SIZE, each, width)) + rng.normal(size=(SIZE, 1, width))
    target = rng.normal(size=(7, width)) if kind == "target" else None
    prior, root, free = od.White(), np.eye(width), None
    if kind == "flat":
        prior, root, free = od.Flat(), root[:, :0], root
    dense = Dense(matrix, np.full((SIZE, each), noise), root, np.eye(width), free=free)
    problem = od.Problem.from_matrix(matrix, prior, noise, points, target)
    return problem, dense if target is None else attrs.evolve(dense, target=target)


def random_scenarios(rng, criterion):
    """Scenarios, and the true value of any design."""
    kinds = rng.choice(["white", "series", "target", "field", "flat"], rng.choice([1, 1, 3]))
    points, count = rng.random((SIZE, 2)), int(rng.integers(2, 4))
    parts = [random_part(rng, kinds[k % len(kinds)], points) for k in range(count)]
    combine, relative = rng.choice(["mean", "worst"]), rng.random() < 0.4 and "flat" not in kinds
    weights = rng.random(count) if combine == "mean" else np.ones(count)
    scales = weights / (weights.sum() if combine == "mean" else 1)
    if relative and criterion != "D":
        scales = scales / [dense.of([], criterion) for _, dense in parts]

    def value(design):
        terms = scales * [dense.of(design, criterion) for _, dense in parts]
        return terms.sum() if combine == "mean" else terms.max()

    found = od.Scenarios([problem for problem, _ in parts], weights, str(combine), relative)
    return found, value, [dense for _, dense in parts]


def random_rules(rng, points):
    """A count and keywords, and every design that they allow."""
    n, rules, tests = int(rng.integers(2, 5)), {}, []
    if rng.random() < 0.3:
        rules |= {"include": [3], "exclude": [0]}
        tests.append(lambda d: 3 in d and 0 not in d)
    if rng.random() < 0.3:
        rules["min_spacing"] = 0.2
        tests.append(
            lambda d: all(math.dist(*points[[i, j]]) >= 0.2 for i in d for j in d if i < j)
        )
    if rng.random() < 0.3:
        rules |= {"groups": np.arange(SIZE) % 2, "at_most": 2}
        tests.append(lambda d: np.bincount(np.array(d) % 2).max() <= 2)
    if rng.random() < 0.3:
        n, cost = None, rng.choice([1.0, 1.5], SIZE)
        rules |= {"cost": cost, "budget": 3.6}
        tests.append(lambda d: cost[list(d)].sum() <= 3.6)
    designs = (d for k in ([n] if n else (1, 2, 3)) for d in itertools.combinations(range(SIZE), k))
    return n, rules, [d for d in designs if all(test(d) for test in tests)]


def check(seed, criterion, monkeypatch, **options):
    """The design, the optimum, and the name of every bound that held against that."""
    rng, proofs, prove = np.random.default_rng(seed), [], SolveState.prove

    def spy(self, proof):
        proofs.extend([proof] * (registry.name_of(self.settings.criterion) == criterion))
        prove(self, proof)

    scenarios, value, denses = random_scenarios(rng, criterion)
    n, rules, designs = random_rules(rng, scenarios.sensor_points)
    if not designs:
        with pytest.raises(od.InfeasibleError):
            od.design(scenarios, n, criterion, **rules)
        return None, None, set()
    with monkeypatch.context() as patch:
        patch.setattr(SolveState, "prove", spy)
        best = od.design(scenarios, n, criterion, **rules, **options)
    optimum = min(map(value, designs))
    assert tuple(best.indices) in designs
    assert best.value == pytest.approx(value(best.indices), rel=1e-7)
    assert best.baseline == pytest.approx(value([]), rel=1e-7, abs=1e-9)
    assert [each.value for each in best.scenarios] == pytest.approx(
        [dense.of(best.indices, criterion) for dense in denses], rel=1e-7
    )
    for proof in proofs:
        assert proof.value <= optimum + 1e-8 * abs(optimum), proof.name
    return best, optimum, {proof.name.split(" + ")[0] for proof in proofs}


@pytest.mark.parametrize("seed", seeds(40, quick=range(14)))
def test_every_bound_holds(seed, monkeypatch):
    check(seed, "ADADADEG"[seed % 8], monkeypatch, exact=False, effort="quick")


@pytest.mark.slow
def test_the_random_cases_reach_every_kind_of_bound(monkeypatch):
    found = (check(s, "AD"[s % 2], monkeypatch, exact=False, effort="quick")[2] for s in range(90))
    assert set().union(*found) >= {
        "relaxation",
        "rank-aware",
        "rank-aware with a target",
        "fischer",
        "patches",
        "linx",
    }


@pytest.mark.parametrize("seed", seeds(12, quick=range(4)))
def test_branching_finds_the_optimum(seed, monkeypatch):
    effort = attrs.evolve(NORMAL, negligible_work=1.5e6, node_gradients=0)
    options = {"exact": True, "rounding": "sum-up", "search": None, "effort": effort}
    best, optimum, _ = check(100 + seed, "AD"[seed % 2], monkeypatch, **options)
    assert best is None or (best.status, best.value) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("combine", ["mean", "worst"])
@pytest.mark.parametrize("target", [None, np.arange(1.0, 41)[None]])
def test_bounds_hold_where_each_scenario_is_approximated(combine, target):
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(2, 36, 40)) * 0.75 ** np.arange(40)
    scenarios = od.Scenarios(
        [od.Problem.from_matrix(m, target=target) for m in matrices], None, combine
    )
    sizes = {"reduced_from": 5, "stored_readings": 5, "streamed_unknowns": 5, "most_rank": 9}
    best = od.design(scenarios, 2, effort=attrs.evolve(QUICK, copied_entries=100, **sizes))
    exact = od.design(scenarios, 2)
    assert best.assessment.route.name == "low rank" and exact.status == "optimal"
    assert best.bound <= exact.value <= best.value + 1e-9


@pytest.mark.parametrize("seed", seeds(16))
def test_derivatives_and_quick_swaps_agree_with_values(seed):
    rng, criterion = np.random.default_rng(seed), "ADG"[seed % 3]
    scenarios = random_scenarios(rng, criterion)[0]
    objective = scenarios.arrays.objective(registry.resolve("criterion", criterion))
    weights, step = rng.uniform(0.2, 0.8, SIZE), 1e-4 * rng.normal(size=SIZE)
    objective = objective.smoothed(0.1 * abs(objective.value(weights))) or objective
    up, down = (objective.evaluate(weights + sign * step) for sign in (1, -1))
    assert up.value - down.value == pytest.approx(2 * objective.gradient(weights) @ step, rel=1e-4)
    change = 2 * objective.hessian(weights) @ step
    assert up.gradient - down.gradient == pytest.approx(change, abs=1e-4 * np.abs(change).max())

    state = exchange(objective.for_search(4), np.array([0, 1, 2]), 4)
    state.add(5)
    state.remove(1)
    gains = state.swaps(2, np.isin(np.arange(SIZE), [1, 4, 6]))[[1, 4, 6]]
    values = [objective.of_design(np.array([0, 5, new])) for new in (2, 1, 4, 6)]
    assert gains == pytest.approx(values[0] - np.array(values[1:]), abs=1e-6 * abs(values[0]))


@pytest.mark.parametrize("seed", seeds(12))
def test_scenarios_of_bundles_follow_the_dense_formula(seed):
    rng, criterion = np.random.default_rng(seed), "ADG"[seed % 3]
    scenarios, value, _ = random_scenarios(rng, criterion)
    bundles = Bundles(rng.permutation([0, 0, 1, 1, 2, 2, 3, 4]))
    objective = scenarios.arrays.objective(
        registry.resolve("criterion", criterion), bundles=bundles
    )
    designs = np.array([[0, 2, 3], [0, 2, 1], [0, 2, 4]])
    values = np.array([value(bundles.members(design)) for design in designs])
    assert objective.of_designs(designs) == pytest.approx(values, rel=1e-6)
    assert objective.subset(designs[1]).value(np.ones(3)) == pytest.approx(values[1], rel=1e-6)

    state = exchange(objective.for_search(4), np.array([0, 1, 2]), 4)
    state.add(3)
    state.remove(1)
    gains = state.swaps(3, np.isin(np.arange(5), [1, 4]))[[1, 4]]
    assert gains == pytest.approx(values[0] - values[1:], abs=1e-6 * abs(values[0]))

    weights, step = rng.uniform(0.2, 0.8, 5), 1e-4 * rng.normal(size=5)
    objective = objective.smoothed(0.1 * abs(values[0])) or objective
    up, down = (objective.evaluate(weights + sign * step) for sign in (1, -1))
    assert up.value - down.value == pytest.approx(2 * objective.gradient(weights) @ step, rel=1e-4)
    change = 2 * objective.hessian(weights) @ step
    assert up.gradient - down.gradient == pytest.approx(change, abs=1e-4 * np.abs(change).max())


@pytest.mark.parametrize("seed", seeds(12, quick=range(4)))
def test_bounds_on_scenarios_of_bundles_lie_below_every_design(seed):
    rng, criterion = np.random.default_rng(seed), "AD"[seed % 2]
    scenarios, value, _ = random_scenarios(rng, criterion)
    owner = np.array([0, 0, 1, 1, 2, 2, 3, 4])
    pairs = itertools.combinations(range(5), 2)
    least = min(value(np.flatnonzero(np.isin(owner, pair))) for pair in pairs)
    found = od.design(scenarios, 2, criterion, together=owner, exact=False, effort="quick")
    assert max(found.bounds.values()) <= least + 1e-6 * abs(least)
    assert found.value == pytest.approx(value(found.indices), rel=1e-6)
    for own, part in zip(found.scenarios, scenarios.parts, strict=True):
        assert own.value == pytest.approx(od.score(part, found.indices, criterion).value)


def metals(**options):
    grid = od.Box((7, 7))
    problems = {
        "zinc": od.Problem.from_field(od.Exponential(400, 0.5), grid, 40),
        "<b>cadmium": od.Problem.from_field(od.Exponential(3, 0.1), grid, 0.3),
    }
    return od.Scenarios(problems, **options)


def test_it_goes_where_a_problem_goes(tmp_path):
    scenarios = metals(weights={"<b>cadmium": 3, "zinc": 1}, relative=True)
    best = od.design(scenarios, 4, effort="quick", exact=False)
    zinc, cadmium = best.scenarios
    assert (zinc.name, zinc.weight, best.baseline) == ("zinc", 0.25, pytest.approx(1))
    shares = zinc.value / zinc.baseline, cadmium.value / cadmium.baseline
    assert best.rms_sd**2 == pytest.approx(np.dot([0.25, 0.75], shares))
    assert best.rms_sd**2 == pytest.approx(np.mean(best.assessment.sd_of(np.arange(49))[1] ** 2))
    judged = od.score(scenarios, best)
    assert (judged.value, judged.scenarios[0].value) == pytest.approx((best.value, zinc.value))
    assert od.score(scenarios, best, "D").rms_sd == pytest.approx(best.rms_sd)
    assert best.ranking.gains.sum() == pytest.approx(1 - best.value)
    assert best.value <= best.references.even < best.references.random
    assert (
        od.curve(scenarios, until_sd=best.rms_sd * 1.002, effort="quick", exact=False).enough.n == 4
    )
    drawn = od.plot.curve(od.Curve([best]), canvas.blank()).lines[0].get_ydata()
    assert drawn == pytest.approx([best.rms_sd])
    relaxed = od.InteriorPoint().relax(scenarios, 4)
    assert relaxed.bound < best.value and od.SumUp().round(relaxed.weights, scenarios).sum() == 4
    assert len(od.compare(scenarios, ["hilbert", "row-wise"], 4, repeats=1)) == 2
    assert od.design(scenarios, 3, repeats=2, effort="quick", exact=False).n == 3
    assert od.score(scenarios.weighted(np.arange(49) ** 2), best).value != judged.value
    for name in ("plan.html", "plan.json", "plan.csv", "sd.tif"):
        best.save(tmp_path / name)
    assert "&lt;b&gt;cadmium" in (tmp_path / "plan.html").read_text()
    assert od.load(tmp_path / "plan.json").design.scenarios == best.scenarios
    assert pickle.loads(pickle.dumps(best)).rms_sd == best.rms_sd
    with pytest.raises(od.InputError, match="Give one of their problems"):
        od.estimate(scenarios, best, np.ones(4))


def test_scenarios_in_unlike_units_are_refused_until_they_are_relative_or_weighted():
    for options in {}, {"combine": "worst"}, {"combine": "worst", "weights": [1, 2]}:
        with pytest.raises(od.InputError, match=r"'zinc' outweighs .* 17,778 times.*relative=True"):
            od.design(metals(**options), 3)
    alone = [od.score(part, [3]).value for part in metals().parts]
    assert od.score(metals(weights=[1, 1]), [3]).value == pytest.approx(np.mean(alone))
    assert 0 < od.score(metals(relative=True), [3]).value < 1


def test_an_unknown_mean_does_not_hide_unlike_units():
    priors = od.Exponential(400, 0.5), od.Exponential(3, 0.1)
    parts = [od.Problem.from_field(each, od.Box((4, 4)), 1, trend="constant") for each in priors]
    with pytest.raises(od.InputError, match="give every scenario a weight"):
        od.design(od.Scenarios(parts), 3)


@pytest.mark.parametrize("unit", [1, 60])
def test_relative_d_with_no_prior_serves_the_worst_efficiency_in_any_units(unit):
    x = np.linspace(0.02, 6, 14)
    decays = (0.2, 1), (1, 1), (5, unit)
    rows = [np.c_[np.exp(-k * x), u * x * np.exp(-k * x)] for k, u in decays]
    designs = list(itertools.combinations(range(14), 4))
    volumes = np.array([np.prod(np.linalg.svd(each[designs])[1], axis=1) for each in rows])
    efficiencies = volumes / volumes.max(axis=1, keepdims=True)
    parts = [od.Problem.from_matrix(each, od.Flat()) for each in rows]
    scenarios = od.Scenarios(parts, combine="worst", relative=True)
    best = od.design(scenarios, 4, "D")
    assert tuple(best.indices) == designs[efficiencies.min(axis=0).argmax()]
    own = efficiencies[:, designs.index(tuple(best.indices))]
    assert [math.exp(-each.value / 2) for each in best.scenarios] == pytest.approx(own)
    assert od.score(scenarios, best, "D").value == pytest.approx(best.value)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("combine", ["mean", "worst"])
def test_a_cluster_of_threads_does_not_wait_for_itself(combine):
    from distributed import Client

    scenarios = metals(combine=combine, relative=True)
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None):
        found = od.design(scenarios, 6, effort="quick", time_limit=1)
    assert found.bound < found.value == pytest.approx(od.score(scenarios, found).value)


def test_scenarios_with_other_targets_are_shown_one_by_one(tmp_path):
    rng = np.random.default_rng(0)
    parts = [od.Problem.from_matrix(rng.normal(size=(6, width))) for width in (2, 5, 3)]
    best = od.design(od.Scenarios(parts, [1, 1, 0]), 2)
    alone = [od.score(part, best).rms_sd for part in parts[:2]]
    assert [each.name for each in best.scenarios] == ["0", "1"]
    assert best.assessment.sd_of(np.arange(2))[1] == pytest.approx(alone)
    best.save(tmp_path / "plan.html")


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_shares_the_scenarios_and_survives_losing_a_worker():
    from distributed import Client, LocalCluster, get_task_stream

    def solved():
        options = {"bounds": ["patches"], "relaxer": "interior-point", "effort": "quick"}
        return od.design(metals(combine="worst", relative=True), 4, exact=False, **options)

    expected, options = solved(), {"dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options) as cluster:
        client = Client(cluster)
        with client, get_task_stream(client) as stream:
            found = solved()
            objective, even = (
                metals(weights=[1, 1]).arrays.objective(od.AOptimal()),
                np.full(49, 0.1),
            )
            before = objective.evaluate(even).value
            client.restart_workers(list(client.nthreads())[:1])
            assert objective.evaluate(even).value == pytest.approx(before)
    assert len({task["worker"] for task in stream.data}) >= 2
    assert dict(found.bounds) == pytest.approx(dict(expected.bounds), rel=1e-4)
    assert found.value == pytest.approx(expected.value)
    assert objective.evaluate(even).value == pytest.approx(before)


def matrix(rows=4, names=None, **options):
    return od.Problem.from_matrix(pd.DataFrame(np.eye(rows, 3) + 1, names), **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([matrix(), matrix(5)],), "'0' and '1' differ in their candidates: there are 4 and 5"),
        (([matrix(names=list("abcd")), matrix(names=list("abdc"))],), "has 'c' where the other"),
        (([matrix(sensors=np.arange(4.0)), matrix(), matrix(sensors=[0, 1, 2, 4])],), "places"),
        (([],), "needs a list of Problems"),
        ((matrix(),), "needs a list of Problems"),
        (([od.Scenarios([matrix()])],), "cannot be nested"),
        (([matrix()] * 2, [1]), "each of the 2 scenarios"),
        (([matrix()] * 2, [1, -1]), "None may be negative"),
        (({"a": matrix()}, {"b": 1}), "no weight named 'a'"),
        (([matrix()], None, "max"), "'mean' or 'worst'"),
        (([matrix(prior=od.Flat())], None, "mean", True), "none can be relative"),
    ],
)
def test_what_cannot_be_combined_is_refused(arguments, message):
    with pytest.raises(od.InputError, match=message):
        od.design(od.Scenarios(*arguments), 3)


def test_a_singular_scenario_beside_a_proper_one_is_told():
    matrix = np.array([[1.0, 0], [2, 0], [3, 0], [0, 1]])
    both = od.Scenarios(
        [
            od.Problem.from_matrix(matrix, prior, target=[[1, 1]])
            for prior in (od.White(), od.Flat())
        ]
    )
    with pytest.raises(od.InfeasibleError, match="singular"):
        od.design(both, 2, exclude=[3])


def test_making_scenarios_solves_no_operator():
    rng = np.random.default_rng(0)
    problems = [od.Problem.from_matrix(aslinearoperator(rng.normal(size=(30, 20)))) for _ in "ab"]
    before = sum(problem.solves for problem in problems)
    assert od.Scenarios(problems).solves == before < 20
