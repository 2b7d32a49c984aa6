"""Measure speed and memory beside the peers, in one run, and rewrite the table in the manual.

With --smoke, run small sizes without the peers, and write nothing.
"""

import json
import math
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy
import tables
import threadpoolctl


def job(*arguments):
    command = [sys.executable, Path(__file__).with_name("jobs.py"), json.dumps(arguments)]
    figures = json.loads(subprocess.check_output(command).splitlines()[-1])
    print(
        arguments,
        {key: value for key, value in figures.items() if isinstance(value, float)},
        flush=True,
    )
    return figures


def in_turn(ours, theirs, side):
    """Our quickest run and the peer's least time. Small jobs take three turns each, so that a slow
    spell of the machine does not fall on one side alone."""
    turns = [(job(*ours), job(*theirs)["seconds"]) for _ in range(3 if side <= 40 else 1)]
    own, times = zip(*turns, strict=True)
    return min(own, key=lambda found: found["seconds"]), min(times)


def row(work, target, measured, met):
    return work, target, measured, "yes" if met else "**no**"


def faster(ratio):
    """Rounded down, so that a narrow miss does not read as the target."""
    return f"{math.floor(10 * ratio) / 10} times"


def brief(found):
    return f"{found['seconds']:.1f} s, gap {100 * found['gap']:.2g}%, {found['gb']:.2f} GB"


def whole_designs():
    """The default D design, bound included, against what each peer does in its place."""
    for depth in (0.07, 0.1, 0.11, 0.15):
        for side, peer, arguments, factor in (
            (40, "Ipopt's relaxation", ("ipopt", 40, "D"), 2 if depth < 0.1 else 5),
            (60, "PySensors", ("pysensors", 60), 4 if depth < 0.1 else 10),
        ):
            ours, theirs = in_turn(("design", side, "D", depth), (*arguments, depth), side)
            ratio = theirs / ours["seconds"]
            measured = f"{brief(ours)}, against {theirs:.1f} s: {faster(ratio)}"
            target, met = f"{factor} times {peer}", ratio >= factor
            if (side, depth) == (60, 0.1):
                target, met = f"{target}; gap 0.02%", met and ours["gap"] <= 2e-4
            yield row(f"D design, {side}×{side}, depth {depth}", target, measured, met)


def against_peers():
    ipopt = {}
    for side, factor in ((40, 10), (60, 40)):
        for criterion in "DA":
            ours, theirs = in_turn(("relax", side, criterion), ("ipopt", side, criterion), side)
            ipopt[side, criterion], ratio = theirs, theirs / ours["seconds"]
            measured = f"{ours['seconds']:.2f} s against {theirs:.1f} s: {faster(ratio)}"
            work = f"{criterion} relaxation to 1e-5, {side}×{side}"
            yield row(
                work, f"{factor} times Ipopt", measured, ratio >= factor and ours["gap"] <= 1e-5
            )
    yield from whole_designs()
    large = {}
    for criterion, factor in (("D", 3), ("A", 6)):
        ours = large[criterion] = job("grid_command", 1000, criterion)
        allowed = factor * ipopt[40, "D"]
        met = ours["seconds"] <= allowed and ours["gap"] <= 2e-4 and ours["gb"] < 2
        target = f"{factor} times Ipopt's 40×40 ({allowed:.0f} s); gap 0.02%; 2 GB"
        yield row(f"the command for {criterion}, 1000×1000, n = 100,000", target, brief(ours), met)
    small = job("grid_command", 316, "D")
    time, memory = (large["D"][key] / small[key] for key in ("seconds", "gb"))
    measured = f"{time:.1f} times the time, {memory:.1f} times the memory"
    yield row("from 316×316 to 1000×1000", "12 times", measured, max(time, memory) <= 12)


def at_scale():
    ours = job("cube", 50)
    yield row(
        "D design, 50³ cube, `Blur(0.1)`",
        "gap 1%; 4 GB",
        brief(ours),
        ours["gap"] <= 0.01 and ours["gb"] < 4,
    )
    for criterion in "DA":
        ours = job("matrix", 1_000_000, criterion)
        met = ours["gap"] <= 0.01 and ours["gb"] < 1.6
        yield row(
            f"{criterion} design, matrix of 1,000,000 × 100, n = 500",
            "gap 1%; 1.6 GB",
            brief(ours),
            met,
        )
    ours = job("cluster", 1_000_000)
    measured = (
        f"{ours['seconds']:.0f} s, gap {100 * ours['gap']:.2g}%, workers capped at "
        f"{ours['workers']:.2f} GB in all"
    )
    yield row(
        "the same for D on Dask", "gap 1%; workers under 0.8 GB", measured, ours["gap"] <= 0.01
    )


def around_the_solve():
    base = job("importing", "numpy, scipy.linalg")["seconds"]
    ratio, used = (
        job("importing", what)["seconds"] / base for what in ("oedsur", "oedsur; oedsur.design")
    )
    measured = f"{ratio:.2f} times; {used:.1f} times once `design` is first touched"
    yield row("`import oedsur`", "1.5 times numpy and scipy.linalg", measured, ratio <= 1.5)
    read = job("table", 1_000_000)
    ratio = read["seconds"] / read["pandas"]
    yield row(
        "a table of a million rows",
        "2 times pandas",
        f"{read['seconds']:.2f} s, {ratio:.1f} times",
        ratio <= 2,
    )
    page = job("report", 1000)
    measured = (
        f"{page['seconds']:.1f} s after a solve of {page['solve']:.1f} s; "
        f"{page['megabytes']:.1f} MB"
    )
    yield row(
        "the report for 1000×1000",
        "less than the solve; 5 MB",
        measured,
        page["seconds"] < page["solve"] and page["megabytes"] < 5,
    )


def hot_path(side, size):
    hot, peak = job("hot_path", side), job("product", size)["rate"]
    rest = 1 - hot["dense"] - hot["fft"] - hot["eigen"]
    return (
        f"In the {side}×{side} D relaxation, dense products and Cholesky factors take "
        f"{hot['dense']:.0%} "
        f"of the time, at {hot['rate'] / peak:.0%} of this machine's matrix-product rate of "
        f"{peak / 1e9:.0f} GFLOP/s (single-precision operations count half). FFTs take "
        f"{hot['fft']:.0%}, eigenvalues {hot['eigen']:.0%}, and copies, projections "
        f"and Python {rest:.0%}."
    )


def machine():
    info = threadpoolctl.threadpool_info()[0]
    return (
        f"Measured on {os.cpu_count()} {platform.machine()} cores, with Python "
        f"{platform.python_version()}, "
        f"numpy {np.__version__}, scipy {scipy.__version__} and {info['num_threads']} threads of "
        f"{info['internal_api']} ({info.get('architecture')} kernels). Times vary by "
        "about a third between runs."
    )


def smoke():
    for arguments in [
        ("relax", 8, "A"),
        ("design", 6, "D"),
        ("grid_command", 4, "D"),
        ("cube", 4),
        ("matrix", 60, "D"),
        ("table", 100),
    ]:
        assert job(*arguments)["seconds"] > 0
    print(hot_path(8, 100), machine())


def main():
    rows = [*against_peers(), *at_scale(), *around_the_solve()]
    table = tables.markdown(["work", "target", "measured", "met"], rows)
    tables.publish("speed", "\n\n".join([table, hot_path(60, 3103), machine()]))


if __name__ == "__main__":
    smoke() if "--smoke" in sys.argv else main()
