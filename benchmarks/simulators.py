"""Simulators, PEST and scenarios. It rewrites the manual's table, and takes most models from the
manual's own examples. Each job runs in a process of its own."""

import contextlib
import io
import re
import sys
import time
import warnings

import numpy as np
import tables
from jobs import DATA, LAUNCHED, clocked, launch, serve, timed
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import exp1

import oedsur as od

HENRY = str(DATA / "pest.jcb"), str(DATA / "pest.pst")


def example(page):
    """The names that the first example of a page defines, up to its first design."""
    code, names = re.search(r"```python.*?\n(.*?)```", (tables.DOCS / page).read_text(), re.S), {}
    exec(code[1].split("best = ")[0], names)
    return names


def pde(side):
    manual, solving = example("simulators.md"), []
    model, precision, areas = manual["plume"](side)

    def counted(solve):
        def call(columns):
            seconds, found = timed(lambda: solve(columns))
            solving.extend([seconds / columns.shape[1]] * columns.shape[1])
            return found

        return call

    forward, adjoint = counted(model.matmat), counted(model.rmatmat)
    operator = LinearOperator(model.shape, forward, matmat=forward, rmatmat=adjoint, dtype=float)
    began, target = time.perf_counter(), sparse.diags_array(np.sqrt(areas))
    stated = od.Precision(precision), 0.1, manual["SITES"], target
    problem = od.Problem.from_matrix(operator, *stated, readings=5)
    gaps = [od.design(problem, 10, criterion).gap for criterion in "AD"]
    own = time.perf_counter() - began - sum(solving)
    times = {"whole": time.time() - LAUNCHED, "seconds": own, "solver": sum(solving)}
    return times | {"solves": len(solving), "gaps": gaps}


def low_rank(rank):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2000, rank)), rng.normal(size=(rank, 3000)) / 50
    problem = od.Problem.from_matrix(aslinearoperator(left) @ aslinearoperator(right))
    times, best = clocked(lambda: od.design(problem, 10))
    return times | {"solves": best.solves, "gaps": [best.gap]}


def station(rows):
    rng, entries = np.random.default_rng(0), 50 * (rows + 1)
    places = np.arange(entries) // 50, rng.integers(0, 100_000, entries)
    matrix = sparse.csr_array((rng.normal(size=entries), places), shape=(rows + 1, 100_000))
    times, best = clocked(
        lambda: od.design(od.Problem.from_matrix(matrix[1:], existing=matrix[[0]]), 10)
    )
    return times | {"gaps": [best.gap]}


def henry(n):
    stated = {"forecasts": "pd_ten", "potential": "head", "noise_sd": 0.01}
    times, best = clocked(lambda: od.design(od.read_pest(*HENRY, **stated), n), 3)
    peer = launch(__file__, "henry_by_pyemu", n)
    assert sorted(peer["names"]) == sorted(best.to_frame()["name"])
    assert np.isclose(peer["value"], best.value)
    told = (
        f"pyemu {peer['version']}: {peer['whole']:.1f} s, or {peer['seconds']:.1f} s once imported"
    )
    return times | {"peer": told, "gaps": [best.gap]}


def henry_by_pyemu(n):
    import pyemu

    def solve():
        schur = pyemu.Schur(HENRY[0], pst=HENRY[1], forecasts=["pd_ten"])
        table = schur.pst.observation_data
        new = {name: name for name in table.query("obgnme == 'head' and weight == 0").index}
        options = {"base_obslist": schur.pst.nnz_obs_names, "reset_zero_weight": 100.0}
        return schur.next_most_important_added_obs("pd_ten", n, new, **options)

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        times, found = clocked(solve, 3)
    result = {"names": list(found["best_obs"]), "value": float(found["pd_ten_variance"].iloc[-1])}
    return times | result | {"version": pyemu.__version__}


def drawdown(radii, logs):
    """The Theis solution for 500 m³/day, after 0.1, 1 and 10 days."""
    transmissivity, storage = np.exp(logs)
    reach = radii[:, None] ** 2 * storage / (4 * transmissivity * np.array([0.1, 1, 10]))
    return 500 / (4 * np.pi * transmissivity) * exp1(reach)


def draws(count):
    logs = np.log([200, 1e-3]) + np.random.default_rng(0).normal(0, 0.5, (count, 2))
    radii = np.geomspace(5, 800, 100)
    scenarios = od.Problem.from_function(drawdown, radii, logs, od.White(0.5), 0.02)
    times, gaps = clocked(lambda: [od.design(scenarios, 5, criterion).gap for criterion in "AD"], 2)
    return times | {"gaps": gaps}


JOBS = {
    "the PDE on 20,164 nodes, A and D": ("pde", 142),
    "the PDE on 200,704 nodes, A and D": ("pde", 448),
    "an operator of rank 40, 2,000 × 3,000": ("low_rank", 40),
    "a sparse matrix, 2,000 × 100,000, with one station": ("station", 2000),
    "Henry's three best new observations": ("henry", 3),
    "20 draws of the pumping test, A and D": ("draws", 20),
    "200 draws, A and D": ("draws", 200),
}


def main():
    rows = []
    for name, job in JOBS.items():
        found = launch(__file__, *job)
        beside = f"the solver: {found['solver']:.0f} s" if "solver" in found else found.get("peer")
        gaps = ", ".join(f"{round(100 * gap, 4):.2g}%" for gap in found["gaps"])
        figures = (
            f"{found['whole']:.1f} s",
            f"{found['seconds']:.{1 + (found['seconds'] < 1)}f} s",
            beside or "",
            found.get("solves", ""),
            gaps,
        )
        rows.append([name, *figures, f"{found['gb']:.1f} GB"])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["job", "whole run", "oedsur's part", "compare with", "solves", "gap", "memory"]
    tables.publish("simulators", tables.markdown(header, rows))


if __name__ == "__main__":
    serve(globals()) if sys.argv[1:] else main()
