"""Measure certificates beside their solves, and the rank-aware bound beside the same bound solved
densely to convergence. Rewrite the tables in the manual."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import jobs
import numpy as np
import tables
from corpus import high_rank, kernel, mode_shapes
from gaps import meuse
from scipy.optimize import brentq

import oedsur as od

#: A name, what makes the problem, n, the criterion, and the other arguments of design.
CASES = [
    ("Meuse, 100 added", meuse, 100, "A", {}),
    ("Meuse, 180 m apart", meuse, 100, "A", {"min_spacing": 180}),
    ("the paper's 60 × 60", kernel(60, 60), 360, "D", {}),
    ("the paper's 60 × 60", kernel(60, 60), 360, "A", {}),
    ("2,000 rows of 949", partial(high_rank, 2000, 949, 0.25, 0.1), 100, "D", {}),
    ("12 unknowns with no prior, 3 readings per site", mode_shapes, 4, "D", {}),
]


def solve(number, path):
    _, make, n, criterion, options = CASES[number]
    found = od.design(make(), n, criterion, **options)
    found.certificate.save(path, overwrite=True)
    return {"seconds": found.seconds, "gap": found.gap}


def verify(path):
    seconds, found = jobs.timed(partial(od.verify, path))
    return {"seconds": seconds, "gap": found.gap}


def certificates():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        for number, (name, _, n, criterion, _) in enumerate(CASES):
            runs = jobs.launch(__file__, "solve", number, str(path))
            runs = runs, jobs.launch(__file__, "verify", str(path))
            gaps, seconds = ([run[key] for run in runs] for key in ("gap", "seconds"))
            figures = [f"{gap:.3%}" for gap in gaps] + [f"{time:.2f}" for time in seconds]
            yield name, n, criterion, *figures, f"{path.stat().st_size / 1e6:.1f}"


def factorisation_bound(rows, n, steps=150):
    """The most information that n rows can give, by multiplicative steps with no sketch."""
    weights = previous = np.full(len(rows), n / len(rows))
    best = np.inf
    for _ in range(steps):
        values, vectors = np.linalg.eigh(rows.T * weights @ rows)
        values, vectors = values[::-1], vectors[:, ::-1]
        means = np.cumsum(values[::-1])[::-1][:n] / (n - np.arange(n))
        slopes = 1 / (1 + np.maximum(values, means[np.argmax(means >= values[:n])]))
        prices = np.square(rows @ vectors) @ slopes
        best = min(best, np.sum((slopes - 1 - np.log(slopes))[:n]) + np.sort(prices)[-n:].sum())
        moved = weights * (prices / prices.mean()) ** 1.5 * (weights / previous) ** 0.7
        scale = brentq(lambda c, moved=moved: np.minimum(c * moved, 1).sum() - n, 0, 1e12)
        previous, weights = weights, np.clip(scale * moved, 1e-9, 1)
    return best


def high_ranks():
    for decay, spread in ((0.25, 0.1), (0.5, 0.0), (0.7, 0.6)):
        problem = high_rank(2000, 949, decay, spread)
        for n in (20, 100):
            found = od.design(problem, n, "D")
            seconds = sum(x.seconds for x in found.stages if x.name == "bound: rank-aware")
            rows = problem.arrays.model.rows.dense()
            dense, most = jobs.timed(partial(factorisation_bound, rows, n, steps=60))
            ours, theirs = found.value - found.bound, found.value + most
            figures = f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}"
            yield decay, spread, n, *figures, f"{seconds:.1f}", f"{dense:.0f}"


def main():
    first = "problem, n, criterion, stated gap, verified gap, solve s, verify s, MB"
    second = "decay, spread, n, value − bound, value − dense bound, ratio, seconds, dense seconds"
    for mark, header, rows in (
        ("certificates", first, certificates),
        ("high ranks", second, high_ranks),
    ):
        print(table := tables.markdown(header.split(", "), list(rows())))
        tables.publish(mark, table)


if __name__ == "__main__":
    jobs.serve(globals()) if sys.argv[1:] else main()
