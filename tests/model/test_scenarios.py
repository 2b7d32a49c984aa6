"""Several scenarios at once, against the dense formulas and enumeration."""

import itertools
import math
import pickle
from functools import partial

import attrs
import drawn
import numpy as np
import pandas as pd
import pytest
from cases import examples
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import oedsur as od
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import NORMAL, QUICK
from oedsur.strategies.searches.walk import exchange
from oedsur.support import registry
from oedsur.survey.pictures import canvas

SIZE = 8
#: Some bounds serve only if they suit every scenario, so most have parts of one kind.
PARTS = [
    partial(drawn.matrices, priors=["white"], targets=[False]),
    partial(drawn.fields, targets=["sites"]),
    drawn.problems,
]
SCENARIOS = st.one_of(map(drawn.scenarios, PARTS))
ROUGHLY = {"exact": False, "effort": "quick"}


@given(
    drawn.jobs(SCENARIOS, "ADADADEG", offers=["plain", "plain", "together"]),
    st.sampled_from([(), drawn.BOUNDS]),
)
@examples(12)
def test_every_bound_holds(job, named):
    if best := drawn.checked(job, bounds=named, search=None if named else "auto", **ROUGHLY)[0]:
        own = [twin.of(best.indices, job.criterion) for twin in job.case.twins]
        assert [each.value for each in best.scenarios] == pytest.approx(own, rel=1e-7)


@pytest.mark.slow
def test_the_drawn_jobs_reach_every_kind_of_bound():
    wanted = {"relaxation", "rank-aware", "rank-aware with a target", "fischer", "patches", "linx"}
    assert drawn.reaches(wanted, drawn.jobs(SCENARIOS, "AD"), bounds=drawn.BOUNDS, **ROUGHLY)


@given(drawn.jobs(SCENARIOS, "AD"))
@examples(4)
def test_branching_finds_the_optimum(job):
    effort = attrs.evolve(NORMAL, negligible_work=1.5e6, node_gradients=0)
    drawn.checked(job, exact=True, rounding="sum-up", search=None, effort=effort)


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


@given(
    drawn.jobs(drawn.scenarios(grounds=drawn.scattered((SIZE, SIZE))), "ADG", rules=()),
    st.booleans(),
    st.integers(0, 99),
)
@examples(24)
def test_values_swaps_and_derivatives_follow_the_dense_formula(job, bundled, seed):
    rng, criterion = np.random.default_rng(seed), registry.resolve("criterion", job.criterion)
    owner = rng.permutation([0, 0, 1, 1, 2, 2, 3, 4]) if bundled else np.arange(SIZE)
    objective = job.problem.arrays.objective(criterion, bundles=Bundles(owner) if bundled else None)
    designs = np.array([[0, 2, 3], [0, 2, 1], [0, 2, 4]])
    values = np.array([job.value(1 * np.isin(owner, design)) for design in designs])
    assume(np.isfinite(values).all() and values.all())
    assert objective.of_designs(designs) == pytest.approx(values, rel=1e-6)
    assert objective.subset(designs[1]).value(np.ones(3)) == pytest.approx(values[1], rel=1e-6)

    weights, step = rng.uniform(0.2, 0.8, objective.size), 1e-4 * rng.normal(size=objective.size)
    smooth = objective.smoothed(0.1 * abs(values[0])) or objective
    up, down = (smooth.evaluate(weights + sign * step) for sign in (1, -1))
    slope, rounding = 2 * smooth.gradient(weights) @ step, 1e-10 * abs(up.value)
    assert up.value - down.value == pytest.approx(slope, rel=1e-4, abs=rounding)
    change = 2 * smooth.hessian(weights) @ step
    assert up.gradient - down.gradient == pytest.approx(change, abs=1e-4 * np.abs(change).max())

    # Swaps are scored on a stand-in beside a very strong signal. In a field or among bundles, it
    # also gives a wide prior to unknowns that have none.
    widened = any(x.free is not None and (bundled or x.root.size) for x in job.case.twins)
    for searched in () if widened or job.case.strongest > 1e5 else (objective, smooth):
        state = exchange(searched.for_search(4), np.array([0, 1, 2]), 4)
        state.add(3)
        state.remove(1)
        gains = state.swaps(3, np.isin(np.arange(objective.size), [1, 4]))[[1, 4]]
        first, *others = map(searched.of_design, designs)
        assert gains == pytest.approx(first - np.array(others), abs=1e-6 * abs(first))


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
        (([matrix(prior=od.Flat())], None, "mean", True), "values cannot be divided by that"),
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
