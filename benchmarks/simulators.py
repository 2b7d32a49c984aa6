"""Simulators, PEST and scenarios. It rewrites the manual's table, and takes its models from the
manual's own examples. Each job runs in a process of its own."""

import contextlib
import io
import json
import re
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import tables
from jobs import DATA, timed
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import oedsur as od


def example(page):
    """The names that the first example of a page defines."""
    code, names = re.search(r"```python.*?\n(.*?)```", (tables.DOCS / page).read_text(), re.S), {}
    with contextlib.redirect_stdout(io.StringIO()):
        exec(code[1], names)
    return names


def pde(side):
    manual, solving = example("simulators.md"), []
    model, precision, areas = manual["plume"](side)

    def clocked(solve):
        def call(vector):
            seconds, found = timed(lambda: solve(vector))
            solving.append(seconds)
            return found

        return call

    operator = LinearOperator(
        model.shape, clocked(model.matvec), clocked(model.rmatvec), dtype=float
    )
    began, target = time.perf_counter(), sparse.diags_array(np.sqrt(areas))
    stated = od.Precision(precision), 0.1, manual["SITES"], target
    problem = od.Problem.from_matrix(operator, *stated, readings=5)
    gaps = [od.design(problem, 10, criterion).gap for criterion in "AD"]
    own = time.perf_counter() - began - sum(solving)
    return {"own": own, "solver": sum(solving), "solves": len(solving), "gaps": gaps}


def low_rank(rank):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2000, rank)), rng.normal(size=(rank, 3000)) / 50
    problem = od.Problem.from_matrix(aslinearoperator(left) @ aslinearoperator(right))
    own, best = timed(lambda: od.design(problem, 10))
    return {"own": own, "solves": best.solves, "gaps": [best.gap]}


def station(rows):
    rng, entries = np.random.default_rng(0), 50 * (rows + 1)
    places = np.arange(entries) // 50, rng.integers(0, 100_000, entries)
    matrix = sparse.csr_array((rng.normal(size=entries), places), shape=(rows + 1, 100_000))
    own, best = timed(
        lambda: od.design(od.Problem.from_matrix(matrix[1:], existing=matrix[[0]]), 10)
    )
    return {"own": own, "gaps": [best.gap]}


def henry(n):
    import pyemu

    files = str(DATA / "pest.jcb"), str(DATA / "pest.pst")

    def ours():
        return od.design(
            od.read_pest(*files, forecasts="pd_ten", potential="head", noise_sd=0.01), n
        )

    def theirs():
        schur = pyemu.Schur(files[0], pst=files[1], forecasts=["pd_ten"])
        table = schur.pst.observation_data
        new = {name: name for name in table.query("obgnme == 'head' and weight == 0").index}
        options = {"base_obslist": schur.pst.nnz_obs_names, "reset_zero_weight": 100.0}
        return schur.next_most_important_added_obs("pd_ten", n, new, **options)

    own, best = timed(ours, 3)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        peer, found = timed(theirs, 3)
    assert sorted(found["best_obs"]) == sorted(best.to_frame()["name"])
    assert np.isclose(found["pd_ten_variance"].iloc[-1], best.value)
    return {"own": own, "peer": f"pyemu {pyemu.__version__}: {peer:.1f} s", "gaps": [best.gap]}


def draws(count):
    scenarios = example("scenarios.md")["draws"](count)
    own, gaps = timed(lambda: [od.design(scenarios, 5, criterion).gap for criterion in "AD"], 2)
    return {"own": own, "gaps": gaps}


JOBS = {
    "the PDE on 20,164 nodes, A and D": ("pde", 142),
    "the PDE on 200,704 nodes, A and D": ("pde", 448),
    "an operator of rank 40, 2,000 × 3,000": ("low_rank", 40),
    "a station beside a sparse 2,000 × 100,000": ("station", 2000),
    "Henry's three best new observations": ("henry", 3),
    "20 draws of the pumping test, A and D": ("draws", 20),
    "200 draws, A and D": ("draws", 200),
}


def main():
    rows = []
    for name, job in JOBS.items():
        found = json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(job)]))
        beside = f"the solver: {found['solver']:.0f} s" if "solver" in found else found.get("peer")
        gaps = ", ".join(f"{round(100 * gap, 4):.2g}%" for gap in found["gaps"])
        figures = (
            f"{found['own']:.{1 + (found['own'] < 1)}f} s",
            beside or "",
            found.get("solves", ""),
            gaps,
        )
        rows.append([name, *figures, f"{found['gb']:.1f} GB"])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["job", "oedsur's own time", "beside", "solves", "gap", "memory"]
    tables.publish("simulators", tables.markdown(header, rows))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(main())
    function, *arguments = json.loads(sys.argv[1])
    figures = globals()[function](*arguments)
    print(json.dumps(figures | {"gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}))
