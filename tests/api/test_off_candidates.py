"""Plans whose sites lie off the candidates."""

import numpy as np
import pandas as pd
import pytest
import shapely

import oedsur as od

RNG = np.random.default_rng(0)


def table(count):
    frame = pd.DataFrame(RNG.random((count, 3)) * 100, columns=["x", "y", "height"])
    return frame.assign(soil=np.resize(["clay", "sand", "peat"], count), worth=1 + frame["x"])


SITES, OLD, PLAN = table(25), table(4), table(7)


def field(sensors, target=None):
    more = {"trend": "linear", "covariates": ["sqrt(height)", "class(soil)"], "existing": OLD}
    prior = od.Exponential(1, 30)
    return od.Problem.from_field(prior, sensors, 0.2, target=target, target_weights="worth", **more)


def kernel(sensors, target=None):
    kernels, sources = [od.Blur(15), od.Blur(40)], od.Box((5, 5), [(0, 100)] * 2)
    return od.Problem.from_kernel(kernels, sensors, sources, noise_sd=0.1, existing=OLD)


@pytest.mark.parametrize("make", [field, kernel])
@pytest.mark.parametrize("criterion", "ADEG")
def test_a_score_is_that_of_the_true_places(make, criterion):
    judged = od.score(make(SITES), PLAN, criterion)
    true = od.score(make(pd.concat([PLAN, SITES], ignore_index=True), SITES), range(7), criterion)
    assert judged.value == pytest.approx(true.value)
    assert judged.rms_sd == pytest.approx(true.rms_sd)
    assert (judged.n, judged.broken_rule) == (7, None)
    if criterion == "D":
        assert judged.bound == pytest.approx(od.design(make(SITES), 7, "D").bound, rel=0.02)


@pytest.mark.parametrize(("make", "each"), [(field, 1), (kernel, 2)])
def test_an_estimate_is_that_of_the_true_places(make, each):
    values, old = RNG.normal(size=(7, each)), RNG.normal(size=(4, each))
    found = od.estimate(make(SITES), PLAN, values, existing_values=old)
    wider = make(pd.concat([PLAN, SITES], ignore_index=True), SITES)
    true = od.estimate(wider, range(7), values, existing_values=old)
    assert found.mean == pytest.approx(true.mean)
    assert found.sd == pytest.approx(true.sd)
    assert len(found.to_frame()) == 25


def test_bare_places_take_the_rest_from_the_nearest_candidate(caplog):
    moved = SITES.iloc[[9, 3, 20, 4, 11]].assign(x=lambda rows: rows["x"] + 0.5)
    judged = od.score(field(SITES), moved[["x", "y"]].to_numpy())
    assert judged.value == pytest.approx(od.score(field(SITES), moved).value)
    assert judged.indices.tolist() == [3, 4, 9, 11, 20]
    assert "5 of its 5 places lie off the candidates, by up to 0.5" in caplog.text
    assert "apart" in od.score(field(SITES), moved, min_spacing=90).broken_rule
    assert "candidate 9" in od.score(field(SITES), moved, exclude=[9]).broken_rule
    left, entered = (shapely.Point(rows.loc[4, ["x", "y"]]).buffer(0.1) for rows in (SITES, moved))
    assert od.score(field(SITES), moved, exclude=left).broken_rule is None
    assert "candidate 4" in od.score(field(SITES), moved, exclude=entered).broken_rule


def test_a_site_that_stayed_is_its_candidate_whatever_the_others_did():
    plan = SITES.iloc[:6].assign(x=lambda rows: rows["x"] + np.eye(6)[0])
    edited = plan.assign(height=plan["height"] * (2 - np.eye(6)[0]))
    assert od.score(field(SITES), edited).value == od.score(field(SITES), plan).value


def test_scenarios_move_together():
    parts = [field(SITES), kernel(SITES)]
    each = [od.score(part, PLAN, "D").value for part in parts]
    assert od.score(od.Scenarios(parts), PLAN, "D").value == pytest.approx(np.mean(each))


def test_a_matrix_takes_only_its_own_places():
    problem = od.Problem.from_matrix(RNG.normal(size=(25, 4)), sensors=SITES)
    assert od.score(problem, SITES.iloc[[5, 2]]).value == od.score(problem, [2, 5]).value
    with pytest.raises(od.InputError, match="only with a field or a kernel"):
        od.score(problem, PLAN)


def test_a_place_far_outside_is_refused():
    with pytest.raises(od.InputError, match="Check its coordinates"):
        od.score(field(SITES), [[50, 50], [50, 900]])


@pytest.mark.parametrize(
    "rules",
    [{"n": 9, "repeats": 3}, {"budget": 9, "sensor_kinds": {"a": {"noise_sd": 2, "cost": 1}}}],
)
def test_a_plans_table_keeps_its_counts_kinds_and_twins(rules):
    twins = pd.concat([SITES[:3]] * 2, ignore_index=True).assign(sd=[9.0] * 3 + [1.0] * 3)
    problem = od.Problem.from_field(od.Exponential(1, 30), twins, "sd")
    found = od.design(problem, **rules)
    judged = od.score(problem, found.to_frame(), sensor_kinds=rules.get("sensor_kinds"))
    assert judged.value == pytest.approx(found.value)


def test_places_beside_one_candidate_each_count_for_the_rules():
    problem = od.Problem.from_field(od.Exponential(1, 0.3), grid := od.Box((4, 4)), 0.3)
    places = grid.points[[5, 5, 5]] + [[0.01, 0], [0, 0.01], [0, -0.01]]
    assert (
        "it costs 30"
        in od.score(problem, places, cost=1 + 9 * np.eye(16)[5], budget=29).broken_rule
    )
    assert (
        "3 in group '1', whose maximum is 1"
        in od.score(problem, places, groups=np.arange(16) % 4, at_most=1).broken_rule
    )
    kinds = {"a": {"noise_sd": 1, "cost": 1}, "b": {"noise_sd": 0.1, "cost": 5}}
    judged = od.score(problem, places, kinds=["a", "b", "b"], sensor_kinds=kinds)
    assert (judged.broken_rule, judged.best.cost) == (None, 11)
    twice = grid.points[[0, 0, 15]] + 0.001
    assert od.score(problem, twice, repeats=2, min_spacing=0.3).broken_rule is None
    lines = {"together": np.arange(16) // 4, "min_spacing": 0.48}
    for shift, broken in ((0.01, False), (0.03, True)):
        flown = np.vstack([grid.points[:4] + np.array([0, shift]), grid.points[8:12]])
        assert bool(od.score(problem, flown, **lines).broken_rule) == broken
