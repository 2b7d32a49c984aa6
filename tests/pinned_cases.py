"""Seeded jobs that take every route, bound and kind of rule, through the public interface alone.

Run as a script, it prints their figures in the form of pinned.json.
"""

import json
import logging

import numpy as np
from oracle import paper
from scipy import sparse

import oedsur as od


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def scattered(count, seed=0):
    return np.random.default_rng(seed).random((count, 2))


def field(count, prior=None, noise_sd=0.25, **options):
    return od.Problem.from_field(
        prior or od.Exponential(1, 0.3), scattered(count), noise_sd, **options
    )


def matrix(*shape, **options):
    return od.Problem.from_matrix(normal(*shape), **options)


def gravity(sensors, sources, depth, **options):
    return od.Problem.from_kernel(od.UnitGravity(depth), sensors, od.Box((sources,) * 2), **options)


def on_grid(side, depth, **options):
    return gravity(od.Box((side, side)), side, depth, **options)


def streamed():
    rng = np.random.default_rng(0)
    places = rng.integers(90_000, size=400_000), rng.integers(240, size=400_000)
    return od.Problem.from_matrix(sparse.csr_array((rng.random(400_000), places)))


def distributed():
    import dask.array

    return od.Problem.from_matrix(dask.array.from_array(normal(8000, 8), chunks=(2000, 8)))


class Frobenius(od.Criterion):
    def value(self, covariance):
        return np.linalg.norm(covariance)

    def gradient(self, covariance):
        return covariance / np.linalg.norm(covariance)


COST = {"cost": np.random.default_rng(1).uniform(1, 4, 200), "budget": 25}
GROUPS = {"groups": np.arange(200) % 4, "at_least": {0: 5}, "at_most": 6}

#: name: (what makes the problem, n, criterion, the other arguments of design)
#: Each of these takes about a second or less, or is the quickest on its route.
QUICK = {
    "matrix A": (lambda: matrix(300, 30), 20, "A", {}),
    "matrix D": (lambda: matrix(300, 30), 40, "D", {}),
    "matrix E": (lambda: matrix(80, 5), 8, "E", {}),
    "own criterion": (lambda: matrix(50, 5), 8, Frobenius(), {"effort": "quick"}),
    "forecasts A": (lambda: matrix(120, 40, target=normal(12, 40, seed=1)), 6, "A", {}),
    "forecasts D": (lambda: matrix(60, 80, target=normal(4, 80, seed=1)), 9, "D", {}),
    "flat prior D": (lambda: matrix(100, 8, prior=od.Flat()), 12, "D", {}),
    "three readings": (lambda: matrix(60, 3, 30), 6, "A", {}),
    "wide matrix": (lambda: matrix(320, 500, noise_sd=10), 15, "D", {}),
    "enumerated": (lambda: matrix(18, 6), 4, "A", {}),
    "branch and bound": (lambda: matrix(36, 10), 8, "D", {"exact": True}),
    "the only design": (lambda: matrix(5, 3), 5, "A", {}),
    "paper, few": (lambda: paper(20), 10, "D", {}),
    "paper, precise": (lambda: paper(20, 0.1), 40, "A", {}),
    "paper, by name": (lambda: paper(16), 25, "D", {"decomposition": "row-wise", "search": None}),
    "low rank": (lambda: gravity(scattered(700), 26, 0.25), 60, "A", {}),
    "low rank by FFT": (lambda: on_grid(40, 0.11), 160, "D", {}),
    "deep sources": (lambda: on_grid(40, 0.15), 160, "D", {}),
    "interpolation": (lambda: gravity(od.Box((130, 120)), 38, 0.3), 1600, "D", {}),
    "distributed": (distributed, 20, "D", {"effort": "quick"}),
    "field A": (lambda: field(400, existing=scattered(10, 1)), 20, "A", {}),
    "field D": (lambda: field(300, od.Matern(1, 0.2)), 25, "D", {}),
    "field with a trend": (lambda: field(200, trend="linear"), 12, "A", {}),
    "field, many sensors": (lambda: field(150, target=od.Points(scattered(20, 1))), 40, "A", {}),
    "spacing": (lambda: field(200), 16, "A", {"min_spacing": 0.2, "include": [3]}),
    "budget": (lambda: field(200), None, "A", COST),
    "groups and budget": (lambda: field(200), 14, "D", COST | GROUPS | {"exclude": [0, 4, 8]}),
}
SLOW = {
    "named strategies": (
        lambda: paper(14),
        20,
        "A",
        {"relaxer": "projected-gradient", "search": "anneal"},
    ),
    "field E": (lambda: field(60, target=od.Points(scattered(6, 1))), 7, "E", {}),
    "paper, 60": (lambda: paper(60), 360, "D", {}),
    "shallow sources": (lambda: on_grid(40, 0.07), 160, "D", {}),
    "shallow sources, 60": (lambda: on_grid(60, 0.07), 360, "D", {}),
    "correlated sources": (lambda: on_grid(24, 0.1, prior=od.Exponential(1, 0.2)), 30, "A", {}),
    "streamed": (streamed, 300, "D", {"effort": "quick"}),
    "covariance on demand A": (lambda: field(6500), 20, "A", {"effort": "quick"}),
    "covariance on demand D": (lambda: field(6500), 20, "D", {"effort": "quick"}),
    "thorough": (lambda: field(300), 15, "A", {"effort": "thorough"}),
}


def solve(case):
    make, n, criterion, options = case
    return od.design(make(), n, criterion, **options)


class _Routes(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("route: "):
            self.name = record.args[0]


if __name__ == "__main__":
    logger, routes, figures = logging.getLogger("oedsur"), _Routes(), {}
    logger.addHandler(routes)
    logger.setLevel(logging.INFO)
    for name, case in (QUICK | SLOW).items():
        found = solve(case)
        figures[name] = {"route": routes.name, "value": found.value, "bound": found.bound}
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in figures.items())
    print("{\n" + ",\n".join(lines) + "\n}")  # noqa: T201
