"""Random mixes of models, scenarios, offers and rules, against enumeration."""

import itertools

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import only, seeds
from oracle import Dense, root_of
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist, pdist

import oedsur as od
from oedsur.numerics.effort import QUICK

SIZE, NOISE_SD = 6, 0.3
KINDS = {"cheap": {"noise_sd": 1.0, "cost": 0.5}, "good": {"noise_sd": 0.1, "cost": 2.0}}
AS_A_MAP = attrs.evolve(QUICK, mapped_from=1)


def table_of(rng, count):
    table = pd.DataFrame(rng.random((count, 3)), columns=["x", "y", "wet"])
    return table.assign(soil=np.resize(["clay", "sand"], count), worth=rng.lognormal(0, 1, count))


def field(rng, sites):
    """With any of stations, targets elsewhere, covariates, weights and a threshold."""
    old, places = table_of(rng, rng.choice([0, 5])), table_of(rng, rng.choice([0, 8]))
    every, length = pd.concat([sites, old, places]), rng.choice([0.2, 1.0])
    columns = {"sqrt(wet)": every["wet"] ** 0.5, "class(soil)": every["soil"] == "sand"}
    terms = rng.choice(list(columns), rng.integers(2 + bool(len(old))), replace=False).tolist()
    weighted, targets = rng.random() < 0.5, places if len(places) else sites
    problem = od.Problem.from_field(
        od.Exponential(1, length),
        sites,
        NOISE_SD,
        existing=old if len(old) else None,
        target=places if len(places) else None,
        covariates=terms,
        target_weights="worth" if weighted else None,
    )
    weights = targets["worth"].to_numpy() ** weighted
    if len(old) and rng.random() < 0.5:
        today = od.estimate(problem, existing_values=rng.normal(0, 0.5, len(old)))
        doubt = today.misclassification(0.1)
        problem, weights = problem.weighted(doubt), weights * doubt
    pick, points = np.eye(len(every)), every[["x", "y"]]
    target = pick[-len(places) :] if len(places) else pick[:SIZE]
    return problem, Dense(
        pick[:SIZE, None],
        np.full((SIZE, 1), NOISE_SD),
        root_of(np.exp(-cdist(points, points) / length)),
        target * np.sqrt(weights / weights.mean())[:, None],
        pick[SIZE : SIZE + len(old)] / NOISE_SD,
        np.column_stack([np.ones(len(every)), *map(columns.get, terms)]) if terms else None,
    )


def simulator(rng, sites):
    """An operator with one or two readings a site, under a precision or a root."""
    each, width = rng.integers(1, 3), rng.choice([3, 9])
    matrix, root = rng.normal(size=(SIZE, each, width)), rng.normal(size=(width, width)) / 4
    root += np.eye(width)
    prior = od.Root(root) if rng.random() < 0.5 else od.Precision(np.linalg.inv(root @ root.T))
    target, old = rng.normal(size=(rng.integers(1, 5), width)), rng.normal(size=(1, width))
    operator = aslinearoperator(matrix.reshape(-1, width))
    problem = od.Problem.from_matrix(
        operator, prior, NOISE_SD, sites, target, existing=old, readings=int(each)
    )
    return problem, Dense(matrix, np.full((SIZE, each), NOISE_SD), root, target, old / NOISE_SD)


def samples(rng, sites):
    """Snapshots, or an ensemble with forecasts."""
    width = SIZE + rng.choice([0, 2])
    values, pick = rng.normal(size=(20, width)) @ rng.normal(size=(width, width)), np.eye(width)
    forecasts = values[:, SIZE:] if width > SIZE else None
    problem = od.Problem.from_samples(values[:, :SIZE], NOISE_SD, sites, forecasts, shrinkage=0)
    target = pick if forecasts is None else pick[SIZE:]
    noise = np.full((SIZE, 1), NOISE_SD)
    return problem, Dense(pick[:SIZE, None], noise, root_of(np.cov(values.T)), target)


def problem_and_value(rng, sites, criterion):
    """One model or scenarios of two, and the value of so many readings' worth at each site."""
    makers = rng.choice([field, field, field, simulator, samples], rng.choice([1, 1, 2]))
    problems, dense = zip(*(make(rng, sites) for make in makers), strict=True)
    if len(problems) == 1:
        return problems[0], lambda worth: dense[0].value(worth, criterion)
    baselines = np.array([each.value(np.zeros(SIZE), criterion) for each in dense])
    relative = bool(np.isfinite(baselines).all() and rng.random() < 0.5)
    scales = 1 / baselines if relative and criterion != "D" else np.ones(2)
    combine, shares = [("worst", None), ("mean", [0.3, 0.7])][rng.integers(2)]

    def value(worth):
        terms = scales * [each.value(worth, criterion) for each in dense]
        return terms.max() if shares is None else terms @ shares

    return od.Scenarios(problems, shares, combine, relative), value


@attrs.frozen(eq=False)
class Choice:
    """Each site's readings, what they are worth, and their sensors' price; and what n and the
    groups' limits count."""

    counts: np.ndarray
    worth: np.ndarray
    price: float
    counted: np.ndarray

    @property
    def sites(self):
        return np.flatnonzero(self.counts)


def offers(rng):
    """The keywords of one way to offer sites, each site's line, and every choice."""
    way, line = rng.choice(["plain", "repeats", "together", "kinds"]), np.arange(SIZE)
    digits = np.array(list(itertools.product(range(2 if way == "plain" else 3), repeat=SIZE)))
    if way == "kinds":
        worth = np.array([0, *((NOISE_SD / kind["noise_sd"]) ** 2 for kind in KINDS.values())])
        price = np.array([0, *(kind["cost"] for kind in KINDS.values())])
        every = [Choice(np.sign(d), worth[d], price[d].sum(), np.sign(d)) for d in digits]
        return {"sensor_kinds": KINDS}, line, every
    if way == "together":
        line, first = np.array([0, 0, 1, 2, 2, 3]), np.array([1, 0, 1, 1, 0, 1])
        whole = (np.array(taken)[line] for taken in itertools.product((0, 1), repeat=4))
        return {"together": line}, line, [Choice(d, d, 0, d * first) for d in whole]
    return {"repeats": digits.max()}, line, [Choice(d, d, 0, d) for d in digits]


@attrs.frozen
class NotBoth(od.Constraint):
    pair: frozenset

    def violation(self, indices):
        return "it has both" if self.pair <= set(indices.tolist()) else None


def rules(rng, sites, line, needs_budget):
    """Some rules as keywords, and for each a test of a choice."""
    cost, row = rng.uniform(0.3, 1.5, SIZE), rng.choice([-1.0, 0.0, 1.0, 2.0], SIZE)
    budget, n = rng.uniform(3, 6), int(rng.integers(2, 4))
    points, (one, other, *pair) = sites[["x", "y"]], rng.permutation(SIZE)[:4].tolist()
    spacing = 1.01 * pdist(points).min()
    near, group = (cdist(points, points) < spacing) & (line != line[:, None]), line % 2
    known = [
        ({"cost": cost, "budget": budget}, lambda c: cost @ c.counts + c.price <= budget),
        ({"n": n}, lambda c: c.counted.sum() == n),
        ({"min_spacing": spacing}, lambda c: not near[np.ix_(c.sites, c.sites)].any()),
        ({"include": [one]}, lambda c: c.counts[one]),
        ({"exclude": [other]}, lambda c: not c.counts[other]),
        ({"groups": group, "at_least": 1}, lambda c: np.bincount(group, c.counted).min() >= 1),
        ({"constraints": [od.Linear(row, at_most=1)]}, lambda c: row @ c.counts <= 1),
        ({"constraints": [NotBoth(frozenset(pair))]}, lambda c: not c.counts[pair].all()),
    ]
    drawn = rng.random(len(known)) < 0.33
    drawn[0] |= needs_budget
    drawn[1] |= not drawn[0]
    parts, tests = zip(*itertools.compress(known, drawn), strict=True)
    own = [rule for part in parts for rule in part.get("constraints", ())]
    return {key: x for part in parts for key, x in part.items()} | {"constraints": own}, tests


def worth_of(found):
    """How many plain readings each site of a design is worth."""
    worth = np.bincount(found.indices, found.counts, SIZE)
    for site, kind in zip(found.indices, found.kinds or (), strict=False):
        worth[site] = (NOISE_SD / KINDS[kind]["noise_sd"]) ** 2
    return worth


@pytest.mark.parametrize("seed", only([0, 1, 2, 5, 7, 60], sorted({*seeds(24), 60})))
def test_any_mix_keeps_its_rules_its_value_and_its_bound(seed):
    """The quick seeds have each criterion, model, way to offer sites and rule, and scenarios."""
    rng, criterion = np.random.default_rng(seed), "AADAEADG"[seed % 8]
    sites = table_of(rng, SIZE)
    problem, value = problem_and_value(rng, sites, criterion)
    offered, line, every = offers(rng)
    stated, tests = rules(rng, sites, line, "sensor_kinds" in offered)
    feasible = {tuple(c.worth): value(c.worth) for c in every if all(ok(c) for ok in tests)}
    least, keywords = min(feasible.values(), default=np.inf), offered | stated
    if np.isinf(least):
        with pytest.raises(od.InfeasibleError):
            od.design(problem, criterion=criterion, **keywords)
        return
    slack = 1e-6 * max(abs(least), criterion == "D")
    for options in ({"exact": True}, {"exact": False, "effort": ["quick", AS_A_MAP][seed % 2]}):
        found = od.design(problem, criterion=criterion, **keywords, **options)
        true = feasible[tuple(worth_of(found))]
        assert found.value == pytest.approx(true, abs=slack)
        assert found.bound <= (least if found.bound_kind == "proven" else true) + slack
        assert not options["exact"] or found.value <= least + slack
    keywords.pop("n", None)
    judged = od.score(problem, found, criterion, **keywords)
    assert (judged.value, judged.broken_rule) == (pytest.approx(true, abs=slack), None)
    for site, loss in zip(found.indices, found.losses, strict=True):
        without = value(worth_of(found) * (np.arange(SIZE) != site))
        assert true + loss == pytest.approx(without, rel=1e-5, abs=slack)
    assert sorted(found.ranking.indices) == sorted(found.tour().order) == found.indices.tolist()


@pytest.mark.parametrize(
    "pair", list(itertools.combinations(["repeats", "together", "sensor_kinds"], 2)), ids="-".join
)
def test_two_ways_to_offer_sites_are_refused_by_name(pair):
    given = {"repeats": 2, "together": [0, 0, 1], "sensor_kinds": KINDS}
    with pytest.raises(od.InputError, match=" and ".join(pair)):
        od.design(od.Problem.from_matrix(np.eye(3)), 2, **{name: given[name] for name in pair})


@pytest.mark.parametrize("criterion", "AE")
def test_a_named_strategy_gets_relaxed_weights_though_another_bound_is_higher(criterion):
    priors = od.Exponential(1, 0.2), od.Exponential(2, 0.8)
    problems = [od.Problem.from_field(prior, od.Box((6, 6)), 0.4) for prior in priors]
    problem = od.Scenarios(problems, combine="worst") if criterion == "A" else problems[1]
    calls = []

    class Counted(od.InteriorPoint):
        def solve(self, task):
            calls.append(task)
            return super().solve(task)

    od.design(problem, 3, criterion, relaxer=Counted(), exact=False, effort="quick")
    found = od.design(problem, 3, criterion, rounding="threshold", search=None, exact=False)
    assert calls and not np.allclose(found.weights, 3 / 36, rtol=0.05)


def test_a_curve_says_how_many_sensors_its_sd_would_take():
    problem = od.Problem.from_field(od.Exponential(1, 0.4), od.Box((4, 3)), 0.4)
    with pytest.raises(od.InfeasibleError, match=r"An sd of 0.6 takes at least \d+ sensors"):
        od.curve(problem, until_sd=0.6, constraints=[od.Linear(np.ones(12), at_most=3)])


def test_the_kit_checks_a_criterion_on_scenarios():
    problems = [od.Problem.from_matrix(np.eye(3) * scale) for scale in (1, 2)]
    od.testing.check_criterion("A", problem=od.Scenarios(problems))
