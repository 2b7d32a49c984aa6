"""Split plots and blocks: the bound against enumeration, and the search's fast paths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import crossed

import oedsur as od
from oedsur.model.constraints.placement import Placement
from oedsur.strategies.searches.walk import exchange

TABLE = pd.DataFrame(
    itertools.product(range(3), [-1, 1], [-1, 0.2, 1]), columns=["plot", "oven", "time"]
)
RULES = {"groups": "plot", "hard_to_change": "oven"}
MADE = pd.DataFrame({"plot": [7, 7, 0], "oven": [1, 1, 1], "time": [0, 1, 0.5]})


def rows_of(runs):
    oven, time = runs["oven"].to_numpy(float), runs["time"].to_numpy(float)
    return np.column_stack([oven**0, oven, time, oven * time])


def every_design(n, size):
    """All split-plot designs of n runs, in plots of up to `size`, which may repeat a run."""
    contents = [()] + [
        tuple(3 * oven + time for time in times)
        for oven, count in itertools.product(range(2), range(1, size + 1))
        for times in itertools.combinations_with_replacement(range(3), count)
    ]
    every = (each for each in itertools.product(contents, repeat=3) if sum(map(len, each)) == n)
    return np.array(
        [[6 * k + run for k, runs in enumerate(each) for run in runs] for each in every]
    )


def values(designs, criterion, noise, made, precision):
    """Generalised least squares, with the runs that were `made`, and offsets of sd 1.5."""
    table, noise = pd.concat([TABLE, made]), np.append(noise, np.ones(len(made)))
    runs = np.hstack([designs, np.tile(18 + np.arange(len(made)), (len(designs), 1))])
    plot, rows = table["plot"].to_numpy()[runs], rows_of(table)[runs]
    errors = (
        1.5**2 * (plot[:, None] == plot[..., None]) + np.eye(runs.shape[1]) * noise[runs, None] ** 2
    )
    information = rows.swapaxes(1, 2) @ np.linalg.solve(errors, rows) + precision * np.eye(4)
    sizes, axes = np.linalg.eigh(information)
    variances = 1 / sizes.clip(1e-12)
    return {
        "A": variances.sum(axis=1),
        "D": np.log(variances).sum(axis=1),
        "E": variances.max(axis=1),
        "I": (np.square(rows_of(TABLE) @ axes).mean(axis=1) * variances).sum(axis=1),
    }[criterion]


KINDS = ["plain", "uneven noise", "a short plot", "runs made", "a prior"]
QUICK = [("D", "plain"), ("I", "uneven noise"), ("A", "a short plot"), ("D", "runs made")]


@pytest.mark.parametrize(("criterion", "kind"), crossed("ADEI", KINDS, quick=QUICK))
def test_the_bound_holds_for_all_split_plot_designs(criterion, kind):
    noise = (
        np.random.default_rng(0).uniform(0.7, 1.3, 18) if kind == "uneven noise" else np.ones(18)
    )
    n, made, has_prior = (
        6 - (kind == "a short plot"),
        MADE[: 3 * (kind == "runs made")],
        kind == "a prior",
    )
    problem = od.Problem.from_formula(
        "oven * time",
        TABLE,
        od.White(1) if has_prior else od.Flat(),
        noise,
        shared_noise=od.Offsets("plot", 1.5),
        **({"existing": made, "existing_noise_sd": 1} if len(made) else {}),
    )
    best = od.design(problem, n, criterion, at_most=2, repeats=2, exact=False, **RULES)
    found = np.repeat(best.indices, best.counts)[None]
    # The run that was made in plot 0 has the second setting of the oven, so rows 0 to 2 are out.
    every = every_design(n, 2)
    every = every[every.min(axis=1) >= 3] if len(made) else every
    own, least = (values(x, criterion, noise, made, has_prior).min() for x in (found, every))
    assert best.value == pytest.approx(own) == pytest.approx(least)
    assert best.bounds["split plot"] <= least + 1e-9
    if (criterion, kind) == ("D", "plain"):
        assert best.bounds["split plot"] > best.bounds["relaxation"]


def test_the_exact_mode_and_score_keep_the_rule():
    problem = od.Problem.from_formula("oven * time", TABLE, shared_noise=od.Offsets("plot", 1.5))
    best = od.design(problem, 6, "D", at_most=2, repeats=2, exact=True, **RULES)
    assert best.bound == pytest.approx(
        values(every_design(6, 2), "D", np.ones(18), MADE[:0], 0).min()
    )
    broken = od.score(problem, [0, 3, 6, 8, 15, 17], at_most=2, **RULES).broken_rule
    assert "varies within the group '0'" in broken
    beside = pd.DataFrame(
        {"plot": [0, 0, 1, 1, 2, 2], "oven": [0.9] * 2 + [-0.8] * 4, "time": [-1, 1] * 3}
    )
    assert od.score(problem, beside, at_most=2, **RULES).broken_rule is None
    with pytest.raises(od.InputError, match="needs the whole plots"):
        od.design(problem, 6, hard_to_change="oven")


def test_an_orthogonal_split_plot_is_found_and_proven_within_a_thousandth():
    levels = {"plot": range(4)} | dict.fromkeys("abcd", (-1, 1))
    problem = od.Problem.from_formula("(a+b+c+d)**2", levels, shared_noise=od.Offsets("plot", 1))
    best = od.design(problem, 16, "D", groups="plot", at_most=4, hard_to_change=["a", "b"])
    # Four terms are judged between plots, with the variance (1 + 4) / 16, and seven within them.
    assert best.value == pytest.approx(4 * np.log(5 / 16) + 7 * np.log(1 / 16))
    assert best.gap < 1e-3


@pytest.mark.parametrize("sd", [1.5, None])
def test_quick_swaps_with_blocks_equal_the_values_of_the_designs(sd):
    problem = od.Problem.from_formula("oven * time", TABLE, shared_noise=od.Offsets("plot", sd))
    objective, sites = (
        problem.arrays.objective(od.DOptimal()),
        np.array([0, 1, 5, 6, 8, 10, 14, 15, 17]),
    )
    assert objective.quick_exchange()
    others = np.setdiff1d(np.arange(18), sites)
    gains = exchange(objective, sites, 9).swaps(0, np.isin(np.arange(18), others))[others]
    after = [objective.of_design(np.append(sites[1:], new)) for new in others]
    assert gains == pytest.approx(objective.of_design(sites) - np.array(after))


@pytest.mark.parametrize("seed", range(6))
def test_the_table_of_swaps_lists_exactly_the_feasible_ones(seed):
    problem = od.Problem.from_formula("oven * time", TABLE)
    stated = od.Rules(at_least={1: 2}, at_most=3, repeats=2, **RULES).in_arrays(problem)
    rules, order = (
        stated.feasible_set(problem.arrays, 5),
        np.random.default_rng(seed).permutation(36),
    )
    placement = Placement(rules).fill(order)
    sites = placement.sites()
    for row, open_ in enumerate(placement.swap_table(sites)):
        kept = [not rules.broken(np.append(np.delete(sites, row), new)) for new in range(36)]
        assert (open_ == (np.array(kept) & (np.arange(36) // 2 != sites[row] // 2))).all()


def baking(**options):
    levels = {"day": [1, 2, 3, 4], "oven": [-1, 0, 1], "time": [-1, 0, 1]}
    formula, days = "oven*time + I(oven**2) + I(time**2)", od.Offsets("day", 1)
    return od.Problem.from_formula(formula, levels, shared_noise=days, **options)


BAKING = {"groups": "day", "at_most": 3, "repeats": 3, "hard_to_change": "oven", "effort": "quick"}


def test_further_runs_keep_the_setting_of_a_plot_that_was_begun():
    made = pd.DataFrame({"day": [1, 1, 2, 2], "oven": [-1, -1, 1, 1], "time": [-1, 1, -1, 1]})
    plans = [od.design(x, 8, "I", **BAKING) for x in (baking(existing=made), baking().after(made))]
    for best in plans:
        runs = pd.concat([made, best.to_frame()])
        assert (runs.groupby("day").oven.nunique() == 1).all()
        assert best.value == pytest.approx(od.score(baking(existing=made), best, "I").value)


def test_a_broken_rule_is_judged_on_the_runs_own_settings():
    runs = pd.DataFrame(
        {
            "day": np.repeat([1, 2, 3, 4], 3),
            "oven": np.repeat([-1, 0, 1, 1], 3),
            "time": [-1, 0, 1] * 4,
        }
    )
    assert od.score(baking(), runs.assign(time=0.9 * runs.time), "I", **BAKING).broken_rule is None
    drifting = runs.assign(oven=runs.oven + np.arange(12) / 50)
    assert "oven" in od.score(baking(), drifting, "I", **BAKING).broken_rule
    with pytest.raises(od.InfeasibleError, match="hard to change varies"):
        od.design(baking(), 12, "I", include=runs[:2].assign(oven=[0, 1]), **BAKING)
