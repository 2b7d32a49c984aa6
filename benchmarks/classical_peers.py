"""pyoptex and pyDOE3 on one case of classical.py, which is read as JSON. They run in an environment
of their own. For each, this prints its runs, as rows of the case's grid, and its seconds."""

import json
import sys
import time

import numpy as np
from pyDOE3.doe_optimal import optimal_design
from pyoptex._seed import set_seed
from pyoptex.doe import fixed_structure as fixed
from pyoptex.doe.fixed_structure.metric import Aopt, Dopt, Iopt

job = json.load(sys.stdin)
grid, rows, n = np.array(job["grid"], float), np.array(job["rows"]), job["n"]
rng = np.random.default_rng(0)

# The levels are evenly spaced and exact in binary, so a run's row is found by a product and a
# look-up. That gives every peer exactly our model.
low = grid.min(axis=0)
steps = np.array([np.diff(np.unique(column)).min() for column in grid.T])
sizes = (np.ptp(grid, axis=0) / steps).astype(int) + 1
strides = np.cumprod([1, *sizes[:-1]]) / steps
row_of = np.full(sizes.prod(), -1)
row_of[((grid - low) @ strides).astype(int)] = np.arange(len(grid))


def runs_of(settings):
    return row_of[((settings - low) @ strides).astype(int)]


class ExactI(Iopt):
    """The mean over the grid, in place of a mean over random settings."""

    def preinit(self, params):
        self.moments = rows.T @ rows / len(rows)


def any_start(parameters):
    """Random runs that determine the model. In a mixture's region, pyoptex finds none itself."""
    while np.linalg.matrix_rank(rows[runs := rng.choice(len(grid), n)]) < rows.shape[1]:
        pass
    return grid[runs], (grid[runs], rows[runs])


def by_pyoptex():
    block = np.repeat(np.arange(job["blocks"]), n // (job["blocks"] or 1))
    effect, with_blocks = None, None
    if job["blocks"] and job["block_sd"] is None:
        contrasts = np.eye(job["blocks"])[block, 1:]

        def with_blocks(settings, matrix, **_):
            return settings, np.hstack([matrix, contrasts])

    elif job["blocks"]:
        effect = fixed.RandomEffect(block, job["block_sd"] ** 2)
    factors = [
        fixed.Factor(name, effect if name in job["hard"] else None, levels=np.array(levels, float))
        for name, levels in job["levels"].items()
    ]
    metric = {"D": Dopt, "A": Aopt, "I": ExactI}[job["criterion"]](cov=with_blocks)
    functions = fixed.default_fn(factors, metric, lambda settings: rows[runs_of(settings)])
    if job["keep"]:
        functions = functions._replace(constraints=lambda each: runs_of(each) < 0, init=any_start)
    blocks = (effect,) if effect and not job["hard"] else ()
    set_seed(0)
    parameters = fixed.create_parameters(factors, functions, n, block_effects=blocks)
    return runs_of(fixed.create_fixed_structure_design(parameters, n_tries=job["starts"])[1].Y)


def by_pydoe():
    """The best of its three exchange methods. It has only full polynomials, and no blocks."""
    methods = "fedorov", "modified_fedorov", "detmax"
    found = [optimal_design(grid, n, 2, job["criterion"], each, alpha=1e-6) for each in methods]
    return runs_of(max(found, key=lambda each: each[1]["score"])[0])


def timed(peer):
    began = time.perf_counter()
    return peer().tolist(), time.perf_counter() - began


results = {"pyoptex": timed(by_pyoptex)}
if job["is_quadratic"] and not job["blocks"]:
    results["pyDOE3"] = timed(by_pydoe)
print(json.dumps(results))
