"""The jobs that speed.py times. Run as a script, it does one and prints its figures as JSON."""

import cProfile
import json
import os
import pstats
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from scipy.linalg import blas

import oedsur as od

DATA = Path(os.environ.get("OEDSUR_DATA", Path(__file__).parents[2] / "shared" / "data"))
#: When the process that runs this job was launched.
LAUNCHED = float(os.environ.get("LAUNCHED", time.time()))


def launch(script, *arguments):
    """The figures of a job of this script, which gets a process of its own."""
    command = [sys.executable, script, json.dumps(arguments)]
    printed = subprocess.check_output(command, env=os.environ | {"LAUNCHED": str(time.time())})
    return json.loads(printed.splitlines()[-1])


def serve(jobs, whose=resource.RUSAGE_SELF):
    """The other side of `launch`."""
    name, *arguments = json.loads(sys.argv[1])
    figures = jobs[name](*arguments)
    print(json.dumps(figures | {"gb": resource.getrusage(whose).ru_maxrss / 1e6}))


def timed(work, repeats=1):
    """The least time of some runs, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def clocked(work, repeats=1):
    """The `whole` time from the launch to the first result, the least `seconds` of some runs that
    follow the imports, and the result."""
    seconds, result = timed(work)
    whole = time.time() - LAUNCHED
    again = [timed(work)[0] for _ in range(repeats - 1)]
    return {"whole": whole, "seconds": min([seconds, *again])}, result


def solved(solve, repeats=1):
    import oedsur.api  # noqa: F401

    times, found = clocked(solve, repeats)
    return times | {"gap": found.gap, "kind": found.bound_kind, "value": found.value}


def paper(side, depth=0.1):
    grid = od.Box((side, side))
    return od.Problem.from_kernel(od.UnitGravity(depth), grid, grid)


def relax(side, criterion):
    relaxer, n = od.InteriorPoint(), side**2 // 10
    return solved(lambda: relaxer.relax(paper(side), n, criterion, tolerance=1e-5), 4)


def ipopt(side, criterion, depth=0.1):
    times, first = clocked(lambda: peers.ipopt(side, criterion, 1e-5, depth)[0])
    again = [peers.ipopt(side, criterion, 1e-5, depth)[0] for _ in range(side <= 40)]
    return times | {"seconds": min([first, *again])}


def design(side, criterion, depth=0.1):
    return solved(lambda: od.design(paper(side, depth), side**2 // 10, criterion), 3)


def pysensors(side, depth):
    import pysensors  # noqa: F401

    n = side**2 // 10
    return clocked(lambda: peers.pysensors_qr(peers.gravity_matrix(side, depth), n))[0]


def command(*arguments):
    """A whole `oedsur choose`, from the start of Python to the last line printed."""
    job = [sys.executable, "-m", "oedsur", "choose", *map(str, arguments), "--json"]
    seconds, printed = timed(lambda: subprocess.run(job, capture_output=True, check=True).stdout)
    found = json.loads(printed)
    return {"whole": seconds} | {key: found[key] for key in ("value", "bound", "gap")}


def grid_command(side, criterion):
    model = "--grid", f"{side}x{side}", "--kernel", "unit-gravity"
    return command(*model, "-n", side**2 // 10, "--criterion", criterion)


def report(side):
    found = od.design(paper(side), side**2 // 10, "D")
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(lambda: found.save(f"{folder}/plan.html"))[0]
        size = os.path.getsize(f"{folder}/plan.html")
    return {"seconds": seconds, "solve": found.seconds, "megabytes": size / 1e6}


def cube(side):
    grid = od.Box((side,) * 3)
    return solved(
        lambda: od.design(od.Problem.from_kernel(od.Blur(0.1), grid, grid), side**3 // 10, "D")
    )


def product(size):
    matrix = np.asfortranarray(np.random.default_rng(0).random((size, size)))
    seconds = timed(lambda: blas.dgemm(1.0, matrix, matrix), 3)[0]
    return {"seconds": seconds, "rate": 2 * size**3 / seconds}


def meuse():
    sites = DATA / "meuse_grid.csv", "--existing", DATA / "meuse.txt", "-n", 100
    return command(*sites, "--noise-sd", 0.22, "--prior", "exponential:sd=0.77,length=450")


def matrix(rows, criterion):
    tall = np.random.default_rng(0).standard_normal((rows, 100))
    return solved(lambda: od.design(od.Problem.from_matrix(tall), min(500, rows // 20), criterion))


def cluster(rows):
    """The same matrix from Zarr, on two workers that together hold 90% of its size."""
    import dask.array
    from distributed import Client, LocalCluster

    limit = max(0.45 * rows * 800, 3.6e8)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": int(limit),
        "silence_logs": 50,
    }
    with tempfile.TemporaryDirectory() as folder:
        source = dask.array.random.default_rng(0).standard_normal((rows, 100), chunks=(12_500, 100))
        source.to_zarr(f"{folder}/F.zarr", compressors=None)
        with (
            LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as local,
            Client(local),
        ):
            stored = dask.array.from_zarr(f"{folder}/F.zarr")
            found = solved(
                lambda: od.design(od.Problem.from_matrix(stored), min(500, rows // 20), "D")
            )
    return found | {"workers": 2 * limit / 1e9}


def table(rows):
    import pandas as pd

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((rows, 3)).round(6) * 1e5, columns=["x", "y", "height"]).round(
        2
    )
    with tempfile.TemporaryDirectory() as folder:
        frame.assign(zone=rng.integers(1, 9, rows)).to_csv(
            path := f"{folder}/sites.csv", index=False
        )
        return {
            "seconds": timed(lambda: od.read_table(path), 5)[0],
            "pandas": timed(lambda: pd.read_csv(path), 5)[0],
        }


def first_design():
    """The least of five runs: of a small command, and of importing what any such program needs."""
    floor = [sys.executable, "-c", "import numpy, scipy.linalg"]
    return {
        "whole": min(grid_command(5, "D")["whole"] for _ in range(5)),
        "floor": timed(lambda: subprocess.run(floor, check=True), 5)[0],
    }


def hot_path(side):
    """Where the time of a relaxation goes, and the operations in its dense products."""
    from oedsur.numerics import linalg

    operations = {
        "dot": lambda a, b: 2.0 * a.size * (b.size / len(b) if len(b) else 0),
        "gram": lambda a: 1.0 * a.size * a.shape[1] * a.itemsize / 8,
        "times_upper": lambda a, b: 1.0 * a.size * len(b),
        "cholesky": lambda a, **_: len(a) ** 3 / 3 * a.itemsize / 8,
    }
    counted = []

    def counting(name, function):
        def call(*arguments, **options):
            counted.append(operations[name](*arguments, **options))
            return function(*arguments, **options)

        return call

    relax(side, "D")
    for name in operations:
        setattr(linalg, name, counting(name, getattr(linalg, name)))
    with cProfile.Profile() as profile:
        seconds = timed(
            lambda: od.InteriorPoint().relax(paper(side), side**2 // 10, "D", tolerance=1e-5)
        )[0]
    spent = {
        key[2]: value[3] for key, value in pstats.Stats(profile).stats.items() if "oedsur" in key[0]
    }
    dense = sum(spent.get(name, 0) for name in operations)
    parts = {"dense": dense, "fft": spent.get("_convolve", 0), "eigen": spent.get("eigen", 0)}
    return {"seconds": seconds, "rate": sum(counted) / dense} | {
        k: v / seconds for k, v in parts.items()
    }


if __name__ == "__main__":
    serve(globals(), resource.RUSAGE_CHILDREN if "command" in sys.argv[1] else resource.RUSAGE_SELF)
