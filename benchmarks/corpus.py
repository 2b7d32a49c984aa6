"""Seeded problems that take every route, criterion and kind of rule.

solver.py solves them beside the last release, so they use only public names which that has too. A
part of the solver is kept only if it clearly wins one of them: tests/solve/test_corpus.py holds it
to that.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import exp1

import oedsur as od


class Case(NamedTuple):
    """What makes the problem, and the other arguments of `design`."""

    problem: object
    n: int | None
    criterion: object = "A"
    options: dict = {}  # noqa: RUF012

    def solve(self, **more):
        return od.design(self.problem(), self.n, self.criterion, **self.options | more)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def scattered(count, seed=0, dimension=2):
    return np.random.default_rng(seed).random((count, dimension))


def matrix(*shape, seed=0, decay=0.0, spread=0.0, **options):
    """Gaussian rows. Column k is scaled by k to the power -decay, and each candidate by a lognormal
    factor of this spread."""
    rows = normal(*shape, seed=seed) * np.arange(1.0, shape[-1] + 1) ** -decay
    strengths = np.exp(spread * normal(shape[0], seed=seed + 100))
    return lambda: od.Problem.from_matrix((rows.T * strengths).T, **options)


def field(sites, prior=None, noise_sd=0.25, seed=0, **options):
    """`sites` is a number of random points in the unit square, or a domain."""
    sites = scattered(sites, seed) if isinstance(sites, int) else sites
    return lambda: od.Problem.from_field(
        prior or od.Exponential(1, 0.3), sites, noise_sd, **options
    )


def kernel(sites, side, response=None, **options):
    """Sources on a square grid. `sites` is a domain, or the side of a grid."""
    sites = od.Box((sites, sites)) if isinstance(sites, int) else sites
    response = response or od.UnitGravity(0.1)
    return lambda: od.Problem.from_kernel(response, sites, od.Box((side, side)), **options)


def flat(rows):
    return lambda: od.Problem.from_matrix(np.array(list(rows())), od.Flat())


def quadratic(factors):
    """The rows of a full quadratic model on three levels."""
    for x in itertools.product((-1, 0, 1), repeat=factors):
        yield 1, *x, *(a * b for a, b in itertools.combinations_with_replacement(x, 2))


def compartments():
    """The Jacobian of c (exp(-at) - exp(-bt)) at 3,000 times."""
    a, b, c, t = 0.05884, 4.298, 21.8, np.arange(1, 3001) / 100
    return zip(
        -c * t * np.exp(-a * t),
        c * t * np.exp(-b * t),
        np.exp(-a * t) - np.exp(-b * t),
        strict=True,
    )


def ill_conditioned():
    rng = np.random.default_rng(0)
    places, spread = rng.random((120, 2)), rng.lognormal(0, 1, 120)
    covariance = np.exp(-cdist(places, places) / 0.5) * np.outer(spread, spread)
    noise = np.linalg.eigvalsh(covariance)[0] / 2
    rows = np.linalg.cholesky(covariance - noise * np.eye(120))
    return od.Problem.from_matrix(rows, noise_sd=noise**0.5)


def split_readings():
    return od.Problem.from_matrix(np.repeat(3 * normal(100, 1, 200), 5, 1) / 5**0.5)


def time_series(noise_sd=0.5):
    """Each site reads a smooth field six times, as that drifts slowly."""
    sites, sources = scattered(150), scattered(300, 1)
    rows = [np.exp(-cdist(sites + 0.01 * step, sources) / 0.15) for step in range(6)]
    return od.Problem.from_matrix(np.stack(rows, axis=1), noise_sd=noise_sd)


def high_rank(count, width, decay, spread):
    """A singular covariance, with next to no noise."""
    return matrix(count, width, decay=decay, spread=spread, noise_sd=1e-3)()


def mode_shapes():
    """Each site on a beam reads 12 modes along three axes, of which the first moves most."""
    waves = np.arange(1, 13) * scattered(300, 1, 1)
    axes = (
        np.sin(np.pi * waves),
        np.cos(np.pi * waves) * np.arange(1, 13) / 20,
        np.sin(7 * waves) / 10,
    )
    return od.Problem.from_matrix(np.stack(axes, axis=1), od.Flat())


def sparse_rows(count, width, entries):
    rng = np.random.default_rng(0)
    places = rng.integers(count, size=entries), rng.integers(width, size=entries)
    rows = sparse.csr_array((rng.random(entries), places), shape=(count, width))
    return od.Problem.from_matrix(rows)


def distributed():
    import dask.array

    return od.Problem.from_matrix(dask.array.from_array(normal(8000, 8), chunks=(2000, 8)))


def snapshots():
    sites = scattered(400)
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.3))
    return od.Problem.from_samples(normal(120, 400) @ root.T, 0.1, shrinkage=0.2)


def lengths(sites, *each, **options):
    """One field under several lengths of its prior."""
    parts = [field(sites, od.Exponential(1, length)) for length in each]
    return lambda: od.Scenarios([part() for part in parts], **options)


def pumping_test(draws, **options):
    """Wells at 100 distances, read three times, linearised at draws of two parameters."""
    radii, days = np.geomspace(5, 800, 100), np.array([0.1, 1, 10])

    def drawdown(logs):
        transmissivity, storage = np.exp(logs)
        reach = radii[:, None] ** 2 * storage / (4 * transmissivity * days)
        return 500 / (4 * np.pi * transmissivity) * exp1(reach)

    def linearised(logs):
        changes = [drawdown(logs + step) - drawdown(logs - step) for step in 1e-5 * np.eye(2)]
        return od.Problem.from_matrix(np.stack(changes, axis=-1) / 2e-5, od.White(0.5), 0.02)

    logs = np.log([200, 1e-3]) + 0.5 * normal(draws, 2)
    return lambda: od.Scenarios([linearised(each) for each in logs], **options)


class Frobenius(od.Criterion):
    def value(self, covariance):
        return np.linalg.norm(covariance)

    def gradient(self, covariance):
        return covariance / np.linalg.norm(covariance)


class WithinRange(od.Constraint):
    """The sensors of `field(200)` span at most 0.6 from west to east."""

    def violation(self, indices):
        return "they span too far" if np.ptp(scattered(200)[indices, 0]) > 0.6 else None


ROUGH, MATERN = od.Exponential(1, 0.1), od.Matern(1, 0.2)
SMOOTH = od.SquaredExponential(1, 0.5)
FEW_PLACES = od.Points(scattered(20, 1))
COSTS = {"cost": np.random.default_rng(1).uniform(1, 4, 300), "budget": 35}
GROUPS = {"groups": np.arange(300) % 4, "at_least": {0: 5}, "at_most": 6}
KINDS = {"cheap": {"noise_sd": 1.5, "cost": 1}, "precise": {"noise_sd": 0.1, "cost": 6}}
FAR_APART_KINDS = {"cheap": {"noise_sd": 2, "cost": 1}, "precise": {"noise_sd": 0.1, "cost": 20}}
CHEAP_OR_GOOD = {"cheap": {"noise_sd": 2, "cost": 1}, "good": {"noise_sd": 0.2, "cost": 6}}
PAIRS = np.kron(np.eye(50), [1, -1])
ROWS_OF_24 = od.Points([(x, y) for x in np.linspace(0, 1, 24) for y in np.linspace(0, 1, 24)])
STRIPS = od.Points([(x, y) for x in np.linspace(0, 1, 60) for y in np.linspace(0, 1, 12)])
NORTHWARD = np.array([(x, y) for x in np.linspace(0, 1, 20) for y in np.linspace(0.01, 0.99, 20)])
CROSSING = od.Points(np.vstack([NORTHWARD, NORTHWARD[:, ::-1]]))

#: The cases by their kind, and then by name.
GROUPED = {
    "matrices": {
        "50 × 5, A": Case(matrix(50, 5), 8),
        "500 × 20, A": Case(matrix(500, 20), 30),
        "500 × 20, D": Case(matrix(500, 20, seed=1), 30, "D"),
        "300 × 30, few sensors": Case(matrix(300, 30, seed=2), 20),
        "300 × 8, E": Case(matrix(300, 8), 12, "E"),
        "120 × 12, E": Case(matrix(120, 12, seed=3), 20, "E"),
        "200 × 15, G": Case(matrix(200, 15, seed=4), 20, "G"),
        "a criterion of one's own": Case(matrix(80, 6, seed=5), 9, Frobenius()),
        "decaying spectrum, A": Case(matrix(600, 120, decay=1.0, noise_sd=0.1), 25),
        "decaying spectrum, D": Case(matrix(600, 120, seed=1, decay=1.0, noise_sd=0.1), 25, "D"),
        "heavy tails": Case(matrix(800, 40, spread=1.0), 50, "D"),
        "wide": Case(matrix(320, 500, noise_sd=10), 15, "D"),
        "wide and uneven": Case(matrix(150, 200, spread=1.0, decay=0.5), 30, "D"),
        "forecasts, A": Case(matrix(200, 60, target=normal(12, 60, seed=1)), 6),
        "forecasts, D": Case(matrix(60, 80, target=normal(4, 80, seed=1)), 9, "D"),
        "wide, forecasts, E": Case(matrix(60, 80, target=normal(4, 80, seed=2)), 12, "E"),
        "three readings a site": Case(matrix(120, 3, 30), 6),
        "three readings a site, E": Case(matrix(80, 3, 15, seed=1), 8, "E"),
        "time series": Case(time_series, 10, "D"),
        "noisy time series": Case(lambda: time_series(3.0), 10),
        "snapshots": Case(snapshots, 15),
        "few designs": Case(matrix(18, 6), 4),
        "exact": Case(matrix(36, 10), 8, "D", {"exact": True}),
    },
    "classical designs": {
        "line": Case(flat(lambda: ((1, x) for x in np.linspace(-1, 1, 21))), 10, "D"),
        "weighing": Case(flat(lambda: itertools.product((0, 1), repeat=7)), 7, "D"),
        "Hadamard": Case(flat(lambda: ((1, *s) for s in itertools.product((-1, 1), repeat=7))), 8),
        "compartments": Case(flat(compartments), 3, "D"),
        "quadratic in 3 factors": Case(flat(lambda: quadratic(3)), 14, "D"),
        "quadratic in 4 factors": Case(flat(lambda: quadratic(4)), 20),
        "quadratic with repeats": Case(flat(lambda: quadratic(2)), 17, "D", {"repeats": 4}),
    },
    "hard cases": {
        "ill-conditioned, 40": Case(ill_conditioned, 40, "D"),
        "ill-conditioned, 20": Case(ill_conditioned, 20, "D"),
        "split readings": Case(split_readings, 10, "D"),
        "precise, Matérn": Case(field(400, od.Matern(1, 1, 2.5), 1e-4), 25),
        "precise, smooth": Case(field(400, SMOOTH, 1e-4), 25),
        "very precise, smooth": Case(field(400, SMOOTH, 1e-5), 25),
        "730 readings a site": Case(matrix(30, 730, 5), 4),
    },
    "kernels": {
        "paper, 10": Case(kernel(10, 10), 10, "D"),
        "paper, 20": Case(kernel(20, 20), 40),
        "paper, 30": Case(kernel(30, 30), 90, "D"),
        "paper, 40": Case(kernel(40, 40), 160),
        "paper, 60": Case(kernel(60, 60), 360, "D"),
        "paper, few": Case(kernel(20, 20), 10, "D"),
        "paper, precise": Case(kernel(20, 20, noise_sd=0.1), 40),
        "paper, as published": Case(
            kernel(30, 30), 90, "D", {"decomposition": "block-grid", "search": None}
        ),
        "shallow sources": Case(kernel(40, 40, od.UnitGravity(0.07)), 160, "D"),
        "scattered sensors": Case(kernel(scattered(700), 26, od.UnitGravity(0.25)), 60),
        "correlated sources": Case(kernel(24, 24, prior=od.Exponential(1, 0.2)), 30),
        "blur": Case(kernel(25, 25, od.Blur(0.08), noise_sd=0.02), 25, "D"),
    },
    "fields": {
        "field, A": Case(field(400, existing=scattered(10, 1)), 20),
        "field, D": Case(field(300, MATERN), 25, "D"),
        "field, E": Case(field(150, target=od.Points(scattered(8, 1))), 9, "E"),
        "field, G": Case(field(250, seed=2), 15, "G"),
        "grid, G": Case(field(od.Box((20, 20)), od.Matern(1, 0.3)), 12, "G"),
        "grid of 1,296": Case(field(od.Box((36, 36)), od.Exponential(1, 0.15)), 40),
        "grid, many sensors": Case(field(od.Box((40, 40)), ROUGH), 150),
        "1,200 sites": Case(field(1200, MATERN, seed=3), 30),
        "1,000 sites, D": Case(field(1000, od.Exponential(1, 0.2), seed=4), 40, "D"),
        "trend": Case(field(300, trend="linear", seed=5), 12),
        "on a line": Case(field(od.Box((300,)), ROUGH), 12),
        "in space": Case(field(scattered(500, 6, 3), od.Exponential(1, 0.4)), 25),
        "few targets": Case(field(150, target=FEW_PLACES), 40),
        "most sites, A": Case(field(120, seed=7), 60),
        "most sites, D": Case(field(od.Box((10, 10)), od.Matern(1, 0.3), 0.05), 70, "D"),
        "uneven noise": Case(field(300, noise_sd=np.exp(normal(300) - 1), seed=8), 20, "D"),
    },
    "rules": {
        "spacing": Case(field(300), 16, "A", {"min_spacing": 0.2, "include": [3]}),
        "uneven costs": Case(
            matrix(200, 20, seed=4, spread=1.0),
            None,
            "A",
            {"cost": np.exp(1.5 * normal(200, seed=104)) + 0.1, "budget": 12},
        ),
        "tight spacing": Case(field(700, ROUGH, seed=9), 55, "A", {"min_spacing": 0.115}),
        "budget": Case(field(300, seed=1), None, "A", COSTS),
        "groups and a budget": Case(field(300, seed=2), 16, "D", COSTS | GROUPS | {"exclude": [0]}),
        "two kinds, A": Case(field(150), None, "A", {"sensor_kinds": KINDS, "budget": 60}),
        "two kinds, D": Case(
            field(150, seed=1), None, "D", {"sensor_kinds": FAR_APART_KINDS, "budget": 100}
        ),
        "cheap or good, as kinds": Case(
            field(od.Box((24, 24)), ROUGH),
            None,
            "A",
            {"sensor_kinds": CHEAP_OR_GOOD, "budget": 200},
        ),
        "cheap or good, as sites": Case(
            field(np.repeat(od.Box((24, 24)).points, 2, axis=0), ROUGH, np.tile([2, 0.2], 576)),
            None,
            "A",
            {"cost": np.tile([1, 6], 576), "budget": 200},
        ),
        "two kinds, E": Case(
            field(80, target=od.Points(scattered(5, 1))),
            None,
            "E",
            {"sensor_kinds": KINDS, "budget": 36},
        ),
        "lines": Case(field(ROWS_OF_24), 5, "D", {"together": np.arange(576) // 24}),
        "crossing lines": Case(
            field(CROSSING, od.Exponential(1, 0.15)), 8, "A", {"together": np.arange(800) // 20}
        ),
        "pairs, E": Case(matrix(160, 10, seed=2), 7, "E", {"together": np.arange(160) // 2}),
        "many lines": Case(field(STRIPS, ROUGH), 9, "A", {"together": np.arange(720) // 12}),
        "sites in pairs": Case(
            field(od.Box((10, 10))),
            12,
            "A",
            {"constraints": [od.Linear(np.vstack([PAIRS, -PAIRS]), at_most=0)]},
        ),
        "a rule of one's own": Case(field(200), 10, "A", {"constraints": [WithinRange()]}),
    },
    "scenarios": {
        "three lengths": Case(lengths(300, 0.1, 0.2, 0.5), 15),
        "the worst length": Case(lengths(200, 0.1, 0.4, combine="worst", relative=True), 12),
        "two sets of forecasts": Case(
            lambda: od.Scenarios(
                [matrix(150, 60, decay=0.5, target=normal(30, 60, seed=seed))() for seed in (1, 2)]
            ),
            8,
        ),
        "pumping test": Case(pumping_test(10), 5, "D"),
        "pumping test, the worst": Case(pumping_test(6, combine="worst", relative=True), 5),
        "two lengths, lines": Case(
            lengths(ROWS_OF_24, 0.1, 0.3), 6, "A", {"together": np.arange(576) // 24}
        ),
    },
    "large problems": {
        "interpolated kernel": Case(kernel(od.Box((130, 120)), 38, od.UnitGravity(0.3)), 1600, "D"),
        "streamed rows": Case(lambda: sparse_rows(90_000, 240, 400_000), 300, "D"),
        "rows that hardly overlap": Case(lambda: sparse_rows(6500, 9000, 9000), 10, "D"),
        "rows on Dask": Case(distributed, 20, "D"),
        "covariance on demand": Case(field(6500), 20, "D"),
        "raster": Case(field(od.Box((100, 100)), ROUGH), 60),
        "raster with stations": Case(field(od.Box((70, 70)), ROUGH, existing=scattered(40)), 30),
        "scattered map": Case(field(6500), 20),
    },
}
CASES = {name: case for cases in GROUPED.values() for name, case in cases.items()}
#: Cases that a part of a bound must win. They stay out of the comparison with the last release,
#: where a gain of hundreds of percent on one would hide any loss on the others in the mean.
APART = {
    "high rank": Case(lambda: high_rank(700, 400, 0.25, 0.1), 12, "D"),
    "mode shapes": Case(mode_shapes, 5, "D"),
}
