"""Sensors from snapshots of generated fields, and from records with gaps.

Name `snapshots` or `records` to rewrite only that table of the manual. Designs are judged on 1,000
further snapshots that are read with noise. PySensors gets the best of its set-ups, picked on those
very ones.
"""

import itertools
import logging
import sys
import time
import warnings

import numpy as np
import tables
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import oedsur as od

GRID, NOISE_SD, UNSEEN = od.Box((30, 30)), 0.1, 1000


def root_of(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def fields():
    """A square root of each one's covariance."""
    rng, (x, y) = np.random.default_rng(0), GRID.points.T
    distances = cdist(GRID.points, GRID.points)
    bent = np.column_stack([2 * x**3, 0.5 * y + 0.3 * np.sin(5 * x)])
    bent = cdist(bent, bent) / 0.15
    phases = np.pi * GRID.points @ rng.integers(0, 7, (2, 25)) + 6 * rng.random(25)
    return {
        "rough": root_of(np.exp(-distances / 0.3)),
        "smooth": root_of(np.exp(-(distances**2) / 0.05)),
        "warped": root_of((1 + bent) * np.exp(-bent)) * (0.3 + 2 * y[:, None]),
        "25 waves": np.cos(phases) / np.arange(1, 26) ** 0.7,
    }


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def ours(problem, n, truths, readings):
    best = od.design(problem, n, effort="quick")
    # The estimate is affine in the readings, so n + 1 of them give all.
    at, step = readings[0, best.indices], 1e-3
    base, *others = (od.estimate(problem, best, at + step * x).mean for x in np.eye(n + 1, n, -1))
    estimates = base + (readings[:, best.indices] - at) @ (np.array(others) - base) / step
    return rms(estimates - truths), best.rms_sd, best.held_out_sd


def theirs(snapshots, n, truths, readings):
    import pysensors

    mean, errors = snapshots.mean(axis=0), []
    counts = {5, 10, 15, 20, 25, 30, 39, 60, 100, 200, n // 2, n}
    bases = [pysensors.basis.SVD(k, random_state=0) for k in counts if k < len(snapshots)]
    for basis, by_energy in itertools.product([*bases, pysensors.basis.Identity()], (False, True)):
        optimizer = pysensors.optimizers.TPGR(n, noise=NOISE_SD) if by_energy else None
        model = pysensors.SSPOR(basis, optimizer, n).fit(snapshots - mean, quiet=True, seed=0)
        read = (readings - mean)[:, model.get_selected_sensors()]
        ways = [{"noise": NOISE_SD * times} for times in (1, 2, 4, 8)]
        for way in [*ways, {"method": "unregularized"}]:
            errors.append(rms(mean + model.predict(read, **way) - truths))
    return np.nanmin(errors)


def beside_pysensors():
    rows = []
    for (name, root), count in itertools.product(fields().items(), (40, 400)):
        rng = np.random.default_rng(count)
        snapshots, truths = (rng.normal(size=(k, root.shape[1])) @ root.T for k in (count, UNSEEN))
        readings = truths + rng.normal(0, NOISE_SD, truths.shape)
        problems = [od.Problem.from_samples(snapshots, NOISE_SD, at) for at in (None, GRID)]
        plain = od.Problem.from_samples(snapshots, NOISE_SD, shrinkage=0)
        for n in (10, 30):
            began = time.perf_counter()
            found = [ours(each, n, truths, readings) for each in (*problems, plain)]
            with warnings.catch_warnings(action="ignore"):
                peer = theirs(snapshots, n, truths, readings)
            cells = [" / ".join(f"{x:.3f}" for x in each) for each in found]
            rows.append([name, count, n, f"{peer:.3f}", *cells])
            print(*rows[-1], f"{time.perf_counter() - began:.0f} s", sep=" | ", flush=True)
    header = ["field", "snapshots", "n", "PySensors", "no places", "with places", "`shrinkage=0`"]
    tables.publish("snapshots", tables.markdown(header, rows))


def record(kind, points, count, rng):
    """Consecutive snapshots at stations that differ in their sds."""
    distances = cdist(points, points)
    root = root_of(np.exp(-(distances**2) / 0.15 if kind == "smooth" else -distances / 0.4))
    shocks = rng.normal(size=(count, len(points)))
    if kind != "seasonal":
        return 20 + shocks @ root.T * (0.6 + points[:, 0])
    season = (2 + points[:, 0]) * np.cos(np.pi / 6 * np.arange(count)[:, None] + points[:, 1])
    return 20 + season + lfilter([0.8], [1, -0.6], shocks, axis=0) @ root.T


def outages(shape, rng):
    """Stations that start late, end early or pause, until a tenth of the record is missing."""
    gaps, count = np.zeros(shape, dtype=bool), shape[0]
    for station in rng.permutation(shape[1]):
        length = int(count * rng.uniform(0.1, 0.7))
        start = rng.choice([0, count - length, rng.integers(count - length)])
        gaps[start : start + length, station] = True
        if gaps.mean() >= 0.1:
            break
    return gaps


def with_gaps(stations, count, n, kind, seed=0):
    """For no gaps, scattered gaps and outages: the three errors, and the seconds taken."""
    rng = np.random.default_rng([stations, count, seed])
    points = rng.random((stations, 2))
    values, truths = np.split(record(kind, points, count + UNSEEN, rng), [count])
    readings = truths + rng.normal(0, NOISE_SD, truths.shape)
    for gaps in (False, rng.random(values.shape) < 0.1, outages(values.shape, rng)):
        began = time.perf_counter()
        problem = od.Problem.from_samples(np.where(gaps, np.nan, values), NOISE_SD, points)
        yield ours(problem, n, truths, readings), time.perf_counter() - began


def records():
    sizes = [(12, 84, 3), (74, 84, 10), (200, 84, 20), (40, 2000, 10)]
    cases = [(*size, kind) for size in sizes for kind in ("rough", "smooth", "seasonal")]
    rows = []
    for case in [*cases, (500, 3000, 25, "seasonal")]:
        errors, seconds = zip(*with_gaps(*case), strict=True)
        cells = [" / ".join(f"{x:.3f}" for x in each) for each in errors]
        rows.append([*case, *cells, " / ".join(f"{x:.0f}" for x in seconds)])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["stations", "times", "n", "field", "complete", "scattered gaps", "outages", "seconds"]
    tables.publish("records", tables.markdown(header, rows))


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # Estimates warn that the plain covariance is too sure.
    parts = {"snapshots": beside_pysensors, "records": records}
    for name in sys.argv[1:] or parts:
        parts[name]()
