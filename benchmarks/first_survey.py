"""A first survey with no prior, over simulated fields: its intervals, its error, and its time.

The rows are independent, and run in one process for each core. `python first_survey.py 20` is a
quick look with 20 fields a row, which is not published.
"""

import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import shapely
import tables
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import oedsur as od

OUTLINE = shapely.Polygon([(0, 0), (900, 60), (1000, 520), (560, 800), (70, 700)])
OUTLINE -= shapely.Point(650, 300).buffer(60)
EDGES = [(0, 0, 400, 350), (400, 0, 1000, 400), (0, 350, 400, 800), (400, 400, 800, 800)]
PARCELS = [shapely.box(*edges) & OUTLINE for edges in [*EDGES, (800, 400, 1000, 800)]]
FARM, SAMPLES = od.Region(OUTLINE, cell=10), 60
SPACING = (OUTLINE.area / SAMPLES) ** 0.5
TRUTHS = {"exponential": od.Exponential, "Matérn 2.5": partial(od.Matern, nu=2.5)}
LENGTHS = {"1/3": 1 / 3, "1": 1, "3": 3}


def cells_and_error(fields, readings, first, even):
    """The share of cells that 95% intervals cover in each field, and the rms error of the first
    survey's map over that of an even design's."""
    some = np.random.default_rng(1).choice(len(FARM), 1000, replace=False)
    problem = od.Problem.from_field(None, FARM, target=od.Points(FARM.points[some]))
    covered, squares = [], []
    for field, read in zip(fields[:, some], readings, strict=True):
        own, other = (od.estimate(problem, sites, read[sites]) for sites in (first, even))
        covered.append(np.mean(np.abs(own.mean - field) < 1.96 * own.sd))
        squares.append([np.mean((each.mean - field) ** 2) for each in (own, other)])
    return np.array(covered), np.divide(*np.mean(squares, axis=0)) ** 0.5


def parcels(fields, readings, noises, first):
    """How often 90% intervals hold a parcel's mean, and its area above a threshold. Every other
    field is the logarithm of what is read, and every other pair asks about the field alone."""
    inside = np.array([shapely.contains_xy(shape, *FARM.points.T) for shape in PARCELS])
    averaging, held = inside / inside.sum(axis=1, keepdims=True), []
    for k, (field, read, noise_sd) in enumerate(zip(fields, readings, noises, strict=True)):
        log, noise = k % 2 == 1, k % 4 < 2
        undone, limit = np.exp if log else np.asarray, np.quantile(field, 0.7)
        found = od.estimate(od.Problem.from_field(None, FARM, log=log), first, undone(read[first]))
        table = found.zones(PARCELS, threshold=float(undone(limit)), noise=noise)
        mean = averaging @ undone(field + log * noise * noise_sd**2 / 2)
        above = averaging @ (ndtr((field - limit) / noise_sd) if noise else field > limit)
        shares = table[["area_above_low", "area_above_high"]].to_numpy().T / table["area"].values
        # The true share is counted in whole cells, so it is known only to one cell.
        cell = 0.5 / inside.sum(axis=1)
        held.append(
            [
                np.mean((table["mean_low"] <= mean) & (mean <= table["mean_high"])),
                np.mean((shares[0] - cell <= above) & (above <= shares[1] + cell)),
            ]
        )
    return np.mean(held, axis=0)


def below_limit(fields, readings, first):
    """The bias of the map's mean, in sds of the field, if 30% of the readings are censored: when
    they are used as such, and when the limit stands in for them."""
    problem = od.Problem.from_field(None, FARM, target=od.Points(FARM.points[::20]))
    errors = []
    for field, read in zip(fields[:, ::20], readings[:, first], strict=True):
        limit = np.quantile(read, 0.3)
        ways = [f"<{limit}" if value < limit else value for value in read], read.clip(limit)
        errors.append([od.estimate(problem, first, x).mean.mean() - field.mean() for x in ways])
    return np.mean(errors, axis=0)


def row(case, count, first, even):
    truth, length = case
    logging.disable(logging.WARNING)
    threadpool_limits(1)
    rng = np.random.default_rng([list(TRUTHS).index(truth), list(LENGTHS).index(length)])
    covariance = TRUTHS[truth](1, LENGTHS[length] * SPACING).covariance(FARM.points, FARM.points)
    root = np.linalg.cholesky(covariance + 1e-8 * np.eye(len(FARM)))
    fields, noises = (
        rng.normal(size=(3 * count, len(FARM))) @ root.T,
        rng.uniform(0.15, 0.6, 3 * count),
    )
    readings = rng.normal(fields, noises[:, None])
    covered, error = cells_and_error(fields, readings, first, even)
    fields, readings, noises = fields[:count], readings[:count], noises[:count]
    return (
        *case,
        f"{covered.mean():.1%}",
        f"{np.mean(covered < 0.8):.1%}",
        f"{error:.3f}",
        *(f"{share:.1%}" for share in parcels(fields, readings, noises, first)),
        *(f"{bias:+.2f}" for bias in below_limit(fields, readings, first)),
    )


def seconds():
    """The best of three times of `estimate`, with the true prior and with none."""
    rng, prior = np.random.default_rng(0), od.Exponential(1, 0.1)
    cells = od.Box((400, 250))
    sites = rng.choice(len(cells), 200, replace=False)
    covariance = prior.covariance(cells.points[sites], cells.points[sites]) + 0.09 * np.eye(200)
    values, found = np.linalg.cholesky(covariance) @ rng.normal(size=200), []
    for given in [(prior, cells, 0.3), (None, cells)] * 3:
        start = time.perf_counter()
        od.estimate(od.Problem.from_field(*given), sites, values)
        found.append(time.perf_counter() - start)
    return min(found[::2]), min(found[1::2])


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    given, none = seconds()
    first = od.design(od.Problem.from_field(None, FARM), SAMPLES).indices
    even = od.design(od.Problem.from_field(od.Exponential(1, SPACING), FARM, 0.4), SAMPLES).indices
    cases = [(truth, length) for truth in TRUTHS for length in LENGTHS]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(row, count=count, first=first, even=even), cases))
    header = [
        "true field",
        "length, in spacings",
        "cells covered",
        "fields under 80%",
        "rms error, over even",
        "parcels' means covered",
        "areas covered",
        "bias, with limits",
        "bias, limits as values",
    ]
    text = tables.markdown(header, rows) + (
        f"\n\nWith 200 readings and 100,000 cells, `estimate` takes {none:.2f} s with no prior. "
        f"That is {none / given:.1f} times the {given:.2f} s with a given one."
    )
    print(text)
    if not sys.argv[1:]:
        tables.publish("first survey", text)
