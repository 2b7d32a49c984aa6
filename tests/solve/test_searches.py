"""No size, precision or criterion at which a plain search beats the default design."""

import itertools

import attrs
import numpy as np
import pytest
from cases import seeds, slow
from oracle import root_of

import oedsur as od
from oedsur.model.criteria import volume
from oedsur.numerics.effort import NORMAL
from oedsur.support import memory


def value(rows, target, design, criterion):
    chosen = rows[list(design)].reshape(-1, rows.shape[2])
    information = np.eye(rows.shape[2]) + chosen.T @ chosen
    if criterion == "D":
        return -np.linalg.slogdet(information)[1]
    return np.sum(target.T * np.linalg.solve(information, target.T))


def greedy_with_swaps(judge, cost, budget):
    """The plain alternative: add by gain per cost, then take the best swap while one gains."""
    design = []

    def affordable(kept):
        room = budget - cost[kept].sum()
        return [site for site in range(len(cost)) if site not in design and cost[site] <= room]

    while open_ := affordable(design):
        now = judge(design)
        design.append(max(open_, key=lambda site: (now - judge([*design, site])) / cost[site]))
    while True:
        rests = [design[:turn] + design[turn + 1 :] for turn in range(len(design))]
        best = min(
            [design, *([*rest, new] for rest in rests for new in affordable(rest))], key=judge
        )
        if judge(best) >= judge(design) - 1e-12:
            return judge(design)
        design = best


# Each puts the same small job beyond other thresholds of size.
THRESHOLDS = [
    {},
    {"pooled_readings": 24},
    {"working_set": 20, "working_sets_from": 10},
    {"stored_readings": 20},
]


def small_job(rng, field):
    """A problem of 32 candidates, its whitened rows and its target."""
    if not field:
        rows = rng.normal(size=(32, int(rng.choice([1, 3])), 14)) * rng.lognormal(0, 1, (32, 1, 14))
        return od.Problem.from_matrix(rows), rows, np.eye(14)
    sites, prior = rng.random((32, 2)), od.Exponential(1, 0.4)
    target = root_of(prior.covariance(sites, sites))
    return od.Problem.from_field(prior, sites, 0.1), target[:, None] / 0.1, target


@pytest.mark.parametrize("seed", seeds(15, quick=range(5)))
def test_never_worse_than_greedy_with_swaps(seed):
    rng, criterion = np.random.default_rng(seed), "AD"[seed % 2]
    problem, rows, target = small_job(rng, field=not seed % 3)
    cost, rules = np.ones(32), {"n": 6}
    if seed % 4 >= 2:
        cost = rng.choice([1.0, 2.0, 3.0], 32)
        rules = {"cost": cost, "budget": 6}
    effort = attrs.evolve(NORMAL, **THRESHOLDS[seed % len(THRESHOLDS)])
    found = od.design(problem, criterion=criterion, effort=effort, exact=False, **rules)
    plain = greedy_with_swaps(lambda design: value(rows, target, design, criterion), cost, 6)
    assert found.value <= plain + 1e-4 * (found.baseline - plain)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(30))
def test_one_more_sensor_or_a_larger_budget_loses_nothing(seed):
    # From 3 to 14, the sensors cross the shares at which bounds, views and pools change.
    rng, criterion = np.random.default_rng(seed), "AD"[seed % 2]
    problem, cost = small_job(rng, field=not seed % 3)[0], rng.choice([1.0, 2.0, 3.0], 32)
    options = {"effort": attrs.evolve(NORMAL, **THRESHOLDS[seed % len(THRESHOLDS)]), "exact": False}
    limits = [{"cost": cost, "budget": n} if seed % 4 >= 2 else {"n": n} for n in range(3, 15)]
    found = [od.design(problem, criterion=criterion, **options, **rules) for rules in limits]
    for less, more in itertools.pairwise(found):
        assert more.value <= less.value + 0.005 * (less.baseline - less.value)


def test_many_affordable_sensors_do_not_stop_the_search():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1700, 30)) * np.repeat([1e-3, 3.0], [1600, 100])[:, None]
    problem, cost = od.Problem.from_matrix(rows), np.repeat([1.0, 100.0], [1600, 100])
    less, more = (od.design(problem, cost=cost, budget=b, effort="quick") for b in (1500, 1501))
    assert "greedy" in {more.method, *more.alternatives}
    assert more.value <= less.value + 0.005 * (less.baseline - less.value)


def test_many_readings_do_not_stop_the_search():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(40, 50, 60)) * rng.lognormal(0, 1.5, (40, 1, 60)) * 0.01
    found = od.design(od.Problem.from_matrix(rows), 31, effort="quick", exact=False, tolerance=1e-9)
    assert "swap" in [stage.name for stage in found.stages]


@pytest.mark.parametrize("n", [slow(12), 13, slow(20)])
def test_a_design_that_fills_half_its_pool_stays_in_it(n):
    problem = od.Problem.from_field(od.Exponential(1, 0.4), od.Box((9, 9)), 0.1)
    found = od.design(problem, n, effort=attrs.evolve(NORMAL, pooled_readings=24))
    assert "swap" in [stage.name for stage in found.stages]
    assert len(found.indices) == n


def test_an_exchange_grows_past_its_first_slots():
    problem = od.Problem.from_field(od.Exponential(1, 0.2), od.Box((12, 12)), 0.3)
    ranking = od.design(problem, 120, effort="quick").ranking
    assert ranking.values[59] == pytest.approx(od.score(problem, ranking.indices[:60]).value)


@pytest.mark.parametrize(
    ("prior", "trend"),
    [
        (od.Matern(1, 1, 2.5), None),
        (od.SquaredExponential(1, 0.7), None),
        (od.SquaredExponential(1, 0.7), "linear"),
        (od.Exponential(1, 0.3), "constant"),
    ],
)
@pytest.mark.parametrize("noise_sd", [slow(1e-4), 1e-6])
def test_less_noise_gives_no_worse_design(prior, trend, noise_sd):
    sites = np.random.default_rng(0).random((120, 2))
    noisy, precise = (
        od.Problem.from_field(prior, sites, sd, trend=trend) for sd in (3e-3, noise_sd)
    )
    found = od.design(precise, 18, effort="quick")
    assert found.value <= 1.1 * od.score(precise, od.design(noisy, 18, effort="quick")).value
    first = found.indices.tolist()
    moves = ([*first[1:], site] for site in range(120) if site not in first)
    assert found.value <= (1 + 1e-3) * min(od.score(precise, design).value for design in moves)


@pytest.mark.parametrize("noise_sd", [1e-4, 1e-9])
def test_swaps_work_on_a_matrix_with_precise_sensors(noise_sd):
    rows = np.random.default_rng(0).normal(size=(60, 30))
    target = np.diag(0.8 ** np.arange(30))
    noisy, precise = (
        od.design(od.Problem.from_matrix(rows, noise_sd=sd, target=target), 8, effort="quick")
        for sd in (1e-2, noise_sd)
    )
    assert precise.value <= 1.02 * noisy.value


@pytest.mark.parametrize("seed", seeds(4))
def test_the_e_design_is_no_worse_under_e_than_the_a_design(seed):
    problem = od.Problem.from_matrix(np.random.default_rng(seed).normal(size=(80, 5)))
    under_a, under_e = (od.design(problem, 7, criterion, effort="quick") for criterion in "AE")
    assert under_e.value <= od.score(problem, under_a, "E").value * (1 + 1e-12)


def test_the_automatic_relaxer_does_without_a_newton_step_that_would_not_fit(monkeypatch):
    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(200, 10, 12)) * 0.05)
    monkeypatch.setattr(memory, "available_bytes", lambda: 5e7)
    with pytest.raises(od.LimitError, match="Newton"):
        od.design(problem, 100, relaxer="interior-point")
    assert od.design(problem, 100, effort="quick").gap < 0.01


@pytest.mark.parametrize("twins", [False, True])
def test_d_with_a_trend_equals_the_log_determinant(twins, monkeypatch):
    monkeypatch.setattr(volume, "_FEW_TARGETS", 0)
    rng = np.random.default_rng(0)
    sites, prior, design = rng.random((30, 2)), od.Exponential(2, 0.3), np.arange(6)
    sites[-1] = sites[-2] if twins else sites[-1]
    trend = np.column_stack([np.ones(30), sites])
    whole = prior.covariance(sites, sites) + 1e6 * trend @ trend.T
    read = whole[np.ix_(design, design)] + 0.04 * np.eye(6)
    spectrum = np.linalg.eigvalsh(whole - whole[:, design] @ np.linalg.solve(read, whole[design]))
    found = od.score(od.Problem.from_field(prior, sites, 0.2, trend="linear"), design, "D")
    assert found.value == pytest.approx(np.log(spectrum[int(twins) :]).sum(), abs=1e-3)


@pytest.mark.parametrize("seed", seeds(12))
def test_tabu_search_ends_where_no_single_swap_gains(seed):
    rng, criterion = np.random.default_rng(seed), "AD"[seed % 2]
    problem, rows, target = small_job(rng, field=not seed % 3)
    options = {"rounding": "threshold", "exact": False, "tolerance": 0, "effort": "quick"}
    found = od.design(problem, 5, criterion, search="tabu", **options)
    chosen = found.indices.tolist()
    swapped = [
        [*chosen[:slot], *chosen[slot + 1 :], site]
        for slot in range(5)
        for site in range(32)
        if site not in chosen
    ]
    best = min(value(rows, target, design, criterion) for design in swapped)
    assert found.value <= best + 1e-9 * abs(best)
