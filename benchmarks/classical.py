"""Classical experiments, beside pyoptex and pyDOE3.

    DOE_PYTHON=peers/bin/python python benchmarks/classical.py

All tools choose from the same levels, and may repeat a run. One dense formula judges every design.
"""

import itertools
import json
import os
import subprocess
import time
from pathlib import Path

import attrs
import formulaic
import numpy as np
import pandas as pd
from tables import markdown, publish

import oedsur as od

STARTS = 200
TWO, THREE, FIVE = (-1, 1), (-1, 0, 1), (-1, -0.5, 0, 0.5, 1)


@attrs.frozen
class Case:
    """An experiment of n runs, in `blocks` of equal size whose offsets have the sd `block_sd`.

    The factors `hard` are constant in a block. `keep` is a condition on the settings.
    """

    formula: str
    levels: dict
    n: int
    criterion: str
    blocks: int = 0
    block_sd: float | None = 1.0
    hard: str = ""
    keep: str | None = None

    @property
    def grid(self):
        every = pd.DataFrame(itertools.product(*self.levels.values()), columns=list(self.levels))
        return every.query(self.keep).reset_index(drop=True) if self.keep else every

    @property
    def rows(self):
        return formulaic.model_matrix(self.formula, self.grid).to_numpy(float)


def pairs(factors):
    return f"({' + '.join(factors)})**2"


def quadratic(factors):
    return " + ".join([pairs(factors), *(f"I({name}**2)" for name in factors)])


def surface(factors, n, criterion, levels=THREE, **more):
    return Case(quadratic(factors), dict.fromkeys(factors, levels), n, criterion, **more)


def interactions(factors, n, criterion, **more):
    return Case(pairs(factors), dict.fromkeys(factors, TWO), n, criterion, **more)


def screening(factors, n, criterion):
    return Case(" + ".join(factors), dict.fromkeys(factors, TWO), n, criterion)


def mixture(factors, steps, n, criterion):
    """Scheffé's quadratic. A further component makes up the rest."""
    formula = "0 + " + pairs([*factors, f"I(1 - {' - '.join(factors)})"])
    levels = dict.fromkeys(factors, tuple(np.linspace(0, 1, steps + 1).tolist()))
    return Case(formula, levels, n, criterion, keep=f"{' + '.join(factors)} <= 1")


CASES = {
    "screening, 10 factors": screening("abcdefghij", 15, "D"),
    "interactions, 6 factors": interactions("abcdef", 24, "A"),
    "quadratic, 4 factors": surface("abcd", 20, "D"),
    "quadratic, 3 factors at 5 levels": surface("abc", 16, "I", FIVE),
    "3 categorical factors and a curve": Case(
        "C(a) * d + C(b) + C(c) + I(d**2)",
        {"a": (0, 1, 2), "b": (0, 1, 2), "c": (0, 1, 2, 3), "d": THREE},
        18,
        "D",
    ),
    "mixture of 4": mixture("abc", 8, 15, "I"),
    "quadratic, 3 factors, 7 random blocks": surface("abc", 28, "D", blocks=7),
    "interactions, 5 factors, 4 fixed blocks": interactions(
        "abcde", 24, "D", blocks=4, block_sd=None
    ),
    "split plot, 2 + 2 factors, 10 plots": surface("abcd", 30, "I", blocks=10, hard="ab"),
    "split plot, 1 + 4 factors, 8 plots": surface("abcde", 32, "D", blocks=8, hard="a"),
}
FURTHER = {
    "screening, 9 factors": screening("abcdefghi", 14, "A"),
    "interactions, 7 factors": interactions("abcdefg", 34, "D"),
    "quadratic, 5 factors": surface("abcde", 26, "D"),
    "quadratic, 4 factors, few runs": surface("abcd", 18, "A"),
    "quadratic, corners cut off": surface("abc", 15, "D", FIVE, keep="-1.5 <= a + b + c <= 1"),
    "quadratic, 4 factors, 6 random blocks": surface("abcd", 30, "I", blocks=6),
    "quadratic, 3 factors, 4 fixed blocks": surface("abc", 20, "D", blocks=4, block_sd=None),
    "split plot, 2 + 3 two-level factors": interactions("abcde", 24, "D", blocks=8, hard="ab"),
    "split plot, 1 + 2 factors, 5 plots": surface("abc", 20, "A", blocks=5, block_sd=2, hard="a"),
    "split plot, 2 + 3 factors, 10 plots": surface("abcde", 40, "D", blocks=10, hard="ab"),
}


def value(case, runs):
    """The criterion by generalised least squares. `runs` are rows of the grid, block by block."""
    assert len(runs) == case.n
    rows, precision = case.rows, np.eye(case.n)
    if case.blocks:
        block = np.repeat(np.arange(case.blocks), case.n // case.blocks)
        assert (case.grid.iloc[runs].groupby(block)[list(case.hard)].nunique() == 1).all(axis=None)
        same = 1.0 * (block[:, None] == block)
        if case.block_sd is None:
            rows, precision = rows[:, 1:], precision - same / same.sum(axis=0)
        else:
            precision = np.linalg.inv(precision + case.block_sd**2 * same)
    covariance = np.linalg.inv(rows[runs].T @ precision @ rows[runs])
    if case.criterion == "D":
        return np.exp(np.linalg.slogdet(covariance)[1] / len(covariance))
    return np.trace(covariance @ rows.T @ rows / len(rows) if case.criterion == "I" else covariance)


def ours(case, **options):
    """The design, its runs, and the seconds that it took."""
    table, shared, rules = case.grid, None, {"repeats": case.n}
    if case.blocks:
        size = case.n // case.blocks
        table = pd.DataFrame({"block": range(case.blocks)}).merge(table, how="cross")
        shared = od.Offsets("block", case.block_sd)
        rules = {"repeats": size, "groups": "block", "at_most": size}
        rules |= {"hard_to_change": list(case.hard)} if case.hard else {}
    began = time.perf_counter()
    problem = od.Problem.from_formula(case.formula, table, shared_noise=shared)
    best = od.design(problem, case.n, case.criterion, **rules, **options)
    runs = np.repeat(best.indices, best.counts) % len(case.grid)
    return best, runs, time.perf_counter() - began


def peers(case):
    """For each peer that can state the problem, its runs and its seconds."""
    is_quadratic = case.formula == quadratic(case.levels)
    job = attrs.asdict(case) | {"starts": STARTS, "is_quadratic": is_quadratic}
    job |= {"grid": case.grid.to_numpy().tolist(), "rows": case.rows.tolist()}
    command = [os.environ["DOE_PYTHON"], Path(__file__).with_name("classical_peers.py")]
    done = subprocess.run(command, input=json.dumps(job), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def line(name, case):
    best, runs, seconds = ours(case)
    theirs, own = peers(case), value(case, runs)
    cells = [
        f"{own / value(case, theirs[peer][0]):.2%} in {theirs[peer][1]:.1f} s"
        if peer in theirs
        else ""
        for peer in ("pyoptex", "pyDOE3")
    ]
    print(found := [name, case.n, case.criterion, f"{best.gap:.1%}", f"{seconds:.1f} s", *cells])
    return found


def main():
    header = ["problem", "runs", "criterion", "our gap", "our time", "pyoptex", "pyDOE3"]
    for mark, cases in ("classical", CASES), ("further classical", FURTHER):
        publish(mark, markdown(header, [line(name, case) for name, case in cases.items()]))


if __name__ == "__main__":
    main()
