"""Measure the gaps on fields and on hard cases, and how well a time limit is kept. Rewrite the
tables in the manual."""

import sys
from functools import partial

import jobs
import numpy as np
import pandas as pd
import tables
from corpus import ill_conditioned

import oedsur as od


def meuse():
    grid, stations = (pd.read_csv(jobs.DATA / name) for name in ("meuse_grid.csv", "meuse.txt"))
    return od.Problem.from_field(od.Exponential(0.77, 450), grid, 0.22, existing=stations)


def scattered(count, prior, noise_sd, existing=0, **options):
    rng = np.random.default_rng(0)
    sites, old = rng.random((count, 2)), rng.random((existing, 2)) if existing else None
    return od.Problem.from_field(prior, sites, noise_sd, existing=old, **options)


def gaussian(*shape, copies=1, scale=1.0):
    rows = scale * np.random.default_rng(0).normal(size=shape)
    return od.Problem.from_matrix(np.repeat(rows, copies, 1) / copies**0.5)


ROUGH, SMOOTH = partial(od.Exponential, 1), od.SquaredExponential(1, 0.5)
#: A name, what makes the problem, n, the criterion, and the other arguments of design.
CASES = [
    ("Meuse, `thorough`", meuse, 100, "A", {"effort": "thorough"}),
    ("Meuse, 180 m apart", meuse, 100, "A", {"min_spacing": 180}),
    ("2,000 sites, 30 existing", partial(scattered, 2000, ROUGH(0.41), 0.25, 30), 12, "A", {}),
    ("2,000 sites", partial(scattered, 2000, ROUGH(0.2), 0.2), 30, "A", {}),
    ("condition 7e6", ill_conditioned, 40, "D", {}),
    ("condition 7e6", ill_conditioned, 20, "D", {}),
    ("each reading split in 5", partial(gaussian, 100, 1, 200, copies=5, scale=3), 10, "D", {}),
    ("Matérn, noise 1e-4", partial(scattered, 400, od.Matern(1, 1, 2.5), 1e-4), 25, "A", {}),
    ("squared exponential, noise 1e-4", partial(scattered, 400, SMOOTH, 1e-4), 25, "A", {}),
    ("squared exponential, noise 1e-5", partial(scattered, 400, SMOOTH, 1e-5), 25, "A", {}),
    ("730 readings of 5 unknowns", partial(gaussian, 30, 730, 5), 4, "A", {}),
    ("300 rows of 8", partial(gaussian, 300, 8), 12, "E", {}),
]
FIELD = partial(scattered, prior=ROUGH(0.2), noise_sd=0.2)
LIMITED = [
    ("4,000 sites and a trend", partial(FIELD, 4000, trend="linear"), 30, "D"),
    ("6,000 sites", partial(FIELD, 6000), 30, "A"),
    ("20,000 sites", partial(FIELD, 20_000), 100, "A"),
    ("3,000 sites", partial(FIELD, 3000), 30, "G"),
    ("2,000 sites", partial(FIELD, 2000), 30, "E"),
    ("3,000 rows of 3,000", partial(gaussian, 3000, 3000), 100, "D"),
    ("100 sites of 50 readings", partial(gaussian, 100, 50, 600), 20, "A"),
]


def case(number):
    _, make, n, criterion, options = CASES[number]
    times, found = jobs.clocked(lambda: od.design(make(), n, criterion, **options))
    return times | {"value": found.value, "bound": found.bound, "gap": found.gap}


def figures(solve):
    unit, found = jobs.product(3103)["seconds"], solve()
    value, bound, gap, seconds = (found[key] for key in ("value", "bound", "gap", "whole"))
    return f"{value:.6g}", f"{bound:.6g}", f"{gap:.2%}", f"{seconds:.1f}", f"{seconds / unit:.1f}"


def gaps():
    yield "Meuse, on the command line", 100, "A", *figures(jobs.meuse)
    for number, (name, _, n, criterion, _) in enumerate(CASES):
        yield name, n, criterion, *figures(partial(jobs.launch, __file__, "case", number))


def limits():
    for name, make, n, criterion in LIMITED:
        runs = (partial(od.design, make(), n, criterion, time_limit=limit) for limit in (1, 4))
        times = [jobs.timed(run)[0] for run in runs]
        yield name, n, criterion, *(f"{seconds:.1f}" for seconds in times)


def main():
    import oedsur.api  # noqa: F401

    header = ["problem", "n", "criterion"]
    for mark, columns, rows in (
        ("gaps", ["value", "bound", "gap", "seconds", "time in products"], gaps),
        ("limits", ["limit of 1 s", "limit of 4 s"], limits),
    ):
        print(table := tables.markdown(header + columns, list(rows())))
        tables.publish(mark, table)


if __name__ == "__main__":
    jobs.serve(globals()) if sys.argv[1:] else main()
