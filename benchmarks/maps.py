"""Measure designs on large maps beside their peers, and rewrite the table in the manual. With a
job's name and arguments as JSON, it does that job alone and prints its figures."""

import cProfile
import json
import os
import pstats
import subprocess
import sys
import tempfile
from pathlib import Path

import jobs
import numpy as np
import tables
from scipy.spatial import KDTree

import oedsur as od

NOISE_SD = 0.25
#: The side of a raster or minus the count of scattered sites, the length, the stations and n.
CASES = {
    "open raster": (316, 0.1, 0, 200),
    "infill": (316, 0.1, 500, 200),
    "scattered": (-100_000, 0.1, 500, 200),
    "national": (1000, 0.03, 0, 2000),
    "national, dense": (1000, 0.03, 0, 20_000),
    "national, fine": (3162, 0.03, 0, 20_000),
    "national, infill": (1000, 0.03, 20_000, 200),
    "6,000 sites": (-6000, 0.1, 0, 20),
    "6,001 sites": (-6001, 0.1, 0, 20),
}
#: The routines whose time counts as that of dense algebra.
DENSE = "dot gram times_upper solve_rows solve_factored cholesky invert_lower invert_factored"


def problem(side, length, stations):
    rng = np.random.default_rng(0)
    sites = od.Box((side, side)) if side > 0 else rng.random((-side, 2))
    old = rng.random((stations, 2)) if stations else None
    return od.Problem.from_field(od.Exponential(1, length), sites, NOISE_SD, existing=old)


def ours(side, length, stations, n):
    return jobs.solved(lambda: od.design(problem(side, length, stations), n))


def around(side, length, stations, n):
    """The seconds of what follows a design."""
    field, rng = problem(side, length, stations), np.random.default_rng(0)
    found, readings = od.design(field, n), rng.normal(size=n)
    old = rng.normal(size=stations) if stations else None
    with tempfile.TemporaryDirectory() as folder:
        works = {
            "score": lambda: od.score(field, found),
            "estimate": lambda: od.estimate(field, found, readings, existing_values=old),
            "ranking": lambda: found.ranking,
            "references": lambda: found.references,
            "the rest of the report": lambda: found.save(f"{folder}/plan.html"),
        }
        return {"design": found.seconds} | {key: jobs.timed(run)[0] for key, run in works.items()}


def shares(side, length, stations, n):
    """Where the time of a design goes."""
    import oedsur.api  # noqa: F401
    from oedsur.model.posteriors.lattice import Conditioned, _Convolution
    from oedsur.model.priors.base import covariance
    from oedsur.numerics import linalg

    with cProfile.Profile() as profile:
        ours(side, length, stations, n)
    spent = pstats.Stats(profile).stats

    def total(*functions):
        keys = (cProfile.label(function.__code__) for function in functions)
        return sum(spent[key][3] for key in keys if key in spent)

    whole, dense = total(ours), total(*(getattr(linalg, name) for name in DENSE.split()))
    # What runs in threads is counted by the call that waits for them.
    ffts = total(_Convolution.times) + sum(
        row[3]
        for (file, _, name), row in spent.items()
        if file.endswith("fft/_basic_backend.py") and name == "rfftn"
    )
    return {
        "dense products and factors": dense / whole,
        "FFTs": ffts / whole,
        "covariances": total(covariance, Conditioned.between) / whole,
    }


def value_at(field, places):
    return od.score(field, np.unique(KDTree(field.sensor_points).query(places)[1])).value


def hexagons(n, rows):
    """The rows that have one sensor more lie together, so that all but two neighbours interlock."""
    counts = n // rows + (np.arange(rows) < n % rows)
    return [
        ((column + 0.25 + row % 2 / 2) / count, (row + 0.5) / rows)
        for row, count in enumerate(counts)
        for column in range(count)
    ]


def k_means(field, n):
    """Lloyd's steps on 100 cells a centre, in which the stations are centres that stay."""
    rng, points = np.random.default_rng(0), field.sensor_points
    fixed = points[:0] if field.existing is None else field.existing
    points = points[rng.permutation(len(points))[: 100 * (n + len(fixed))]]
    centres = points[:n].copy()
    if len(fixed):
        apart = KDTree(fixed).query(points)[0]
        for centre in centres:
            centre[:] = points[apart.argmax()]
            apart = np.minimum(apart, np.hypot(*(points - centre).T))
    for _ in range(25):
        owner = KDTree(np.vstack([centres, fixed])).query(points, workers=-1)[1]
        sizes = np.bincount(owner, minlength=n)[:n, None]
        sums = np.column_stack([np.bincount(owner, axis, n)[:n] for axis in points.T])
        centres = np.where(sizes > 0, sums / sizes.clip(1), centres)
    return centres


def plain(side, length, stations, n):
    field, rows = problem(side, length, stations), round((n / 0.866) ** 0.5)
    found = {"k-means": value_at(field, k_means(field, n))}
    if not stations:
        found["hexagons"] = min(value_at(field, hexagons(n, rows + more)) for more in (-1, 0, 1))
    return found


def sgp_tools(side, length, stations, n):
    """On 141 × 141 places. With fewer and more steps, it fits those and not the map."""
    script, given = Path(__file__).with_name("sgp_peer.py"), json.dumps([length, NOISE_SD, n, 141])
    command = [os.environ["SGPTOOLS_PYTHON"], script, given]
    whole, printed = jobs.timed(lambda: subprocess.check_output(command))
    places = json.loads(printed.splitlines()[-1])
    return {"whole": whole, "value": value_at(problem(side, length, stations), places)}


def product(*case):
    return jobs.product(3103)


def job(name, case):
    return jobs.launch(__file__, name, *CASES[case])


def row(case):
    side, length, stations, n = CASES[case]
    unit, found, peers = job("product", case)["seconds"], job("ours", case), job("plain", case)
    values = (found["value"], peers.get("hexagons"), peers["k-means"])
    cells = (
        *(case, f"{side}²" if side > 0 else f"{-side:,}", length, f"{stations:,}", f"{n:,}"),
        *("" if value is None else f"{value:,.0f}" for value in values),
        f"{found['gap']:.2%}, {found['kind']}",
        *(f"{found['whole']:.1f}", f"{found['whole'] / unit:.1f}", f"{found['gb']:.2f}"),
    )
    print(*cells, flush=True)
    return cells


def main():
    header = ["case", "candidates", "length", "stations", "n", "value", "hexagons", "k-means"]
    header += ["gap", "seconds", "time in products", "memory, GB"]
    parts = [tables.markdown(header, list(map(row, CASES)))]
    peer = job("sgp_tools", "open raster")
    parts.append(
        f"On the open raster, SGP-Tools gives {peer['value']:,.0f} in {peer['whole']:.0f} s."
    )
    for name, what, style, cases in (
        ("around", "seconds", ".1f", ("open raster", "national", "national, infill")),
        ("shares", "share of the time", ".0%", ("open raster", "infill", "national")),
    ):
        found = {case: job(name, case) for case in cases}
        keys = [key for key in found[cases[0]] if key != "gb"]
        rows = [[case, *(format(found[case][key], style) for key in keys)] for case in cases]
        parts.append(tables.markdown([what, *keys], rows))
    print(text := "\n\n".join(parts))
    tables.publish("maps", text)


if __name__ == "__main__":
    jobs.serve(globals()) if sys.argv[1:] else main()
