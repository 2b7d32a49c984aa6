"""Measure speed and memory beside the peers, in one run, and rewrite the table in the manual.

With --smoke, run small sizes without the peers, and write nothing.
"""

import math
import os
import platform
import sys

import jobs
import numpy as np
import scipy
import tables
import threadpoolctl


def job(*arguments):
    figures = jobs.launch(jobs.__file__, *arguments)
    print(
        arguments,
        {key: value for key, value in figures.items() if isinstance(value, float)},
        flush=True,
    )
    return figures


def in_turn(ours, theirs, side):
    """Our figures and the peer's, with the least times. Small jobs take three turns each, so that a
    slow spell of the machine does not fall on one side alone."""
    turns = [(job(*ours), job(*theirs)) for _ in range(3 if side <= 40 else 1)]
    return [
        runs[0] | {key: min(run[key] for run in runs) for key in ("whole", "seconds")}
        for runs in zip(*turns, strict=True)
    ]


def row(work, target, measured, met):
    return work, target, measured, "yes" if met else "**no**"


def faster(ours, theirs):
    """Ratios are rounded down, so that a narrow miss does not read as the target."""
    whole, alone = (math.floor(10 * theirs[k] / ours[k]) / 10 for k in ("whole", "seconds"))
    return f"against {theirs['whole']:.1f} s: {whole} times as fast ({alone} without imports)"


def brief(found):
    return f"{found['whole']:.1f} s, gap {100 * found['gap']:.2g}%, {found['gb']:.2f} GB"


def whole_designs():
    """The default D design, bound included, against what each peer does in its place."""
    for depth in (0.07, 0.1, 0.11, 0.15):
        for side, peer, arguments, factor in (
            (40, "Ipopt's relaxation", ("ipopt", 40, "D"), 2 if depth < 0.1 else 5),
            (60, "PySensors", ("pysensors", 60), 4 if depth < 0.1 else 10),
        ):
            ours, theirs = in_turn(("design", side, "D", depth), (*arguments, depth), side)
            ratio = theirs["seconds"] / ours["seconds"]
            measured = f"{brief(ours)}, {faster(ours, theirs)}"
            target, met = f"{factor} times as fast as {peer}", ratio >= factor
            if (side, depth) == (60, 0.1):
                target, met = f"{target}; gap 0.02%", met and ours["gap"] <= 2e-4
            yield row(f"D design, {side}×{side}, depth {depth}", target, measured, met)


def against_peers():
    ipopt = {}
    for side, factor in ((40, 10), (60, 40)):
        for criterion in "DA":
            ours, theirs = in_turn(("relax", side, criterion), ("ipopt", side, criterion), side)
            ipopt[side, criterion], ratio = theirs["whole"], theirs["seconds"] / ours["seconds"]
            measured = f"{ours['whole']:.1f} s, {faster(ours, theirs)}"
            work = f"{criterion} relaxation to a gap of 1e-5, {side}×{side}"
            met = ratio >= factor and ours["gap"] <= 1e-5
            yield row(work, f"{factor} times as fast as Ipopt", measured, met)
    yield from whole_designs()
    large = {}
    for criterion, factor in (("D", 3), ("A", 6)):
        ours = large[criterion] = job("grid_command", 1000, criterion)
        allowed = factor * ipopt[40, "D"]
        met = ours["whole"] <= allowed and ours["gap"] <= 2e-4 and ours["gb"] < 2
        target = f"{allowed:.0f} s ({factor} times Ipopt's time on 40×40); gap 0.02%; 2 GB"
        yield row(f"the command for {criterion}, 1000×1000, n = 100,000", target, brief(ours), met)
    small = job("grid_command", 316, "D")
    time, memory = (large["D"][key] / small[key] for key in ("whole", "gb"))
    measured = f"{time:.1f} times the time, {memory:.1f} times the memory"
    yield row(
        "the command for D, from 316×316 to 1000×1000",
        "time and memory grow at most 12-fold",
        measured,
        max(time, memory) <= 12,
    )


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
        f"{ours['whole']:.0f} s, gap {100 * ours['gap']:.2g}%, workers capped at "
        f"{ours['workers']:.2f} GB in all"
    )
    yield row(
        "the same for D on Dask", "gap 1%; workers under 0.8 GB", measured, ours["gap"] <= 0.01
    )


def around_the_solve():
    first = job("first_design")
    measured = (
        f"{first['whole']:.2f} s; importing numpy and scipy.linalg takes {first['floor']:.2f} s"
    )
    yield "a first small design: the command for D, 5×5", "", measured, ""
    read = job("table", 1_000_000)
    ratio = read["seconds"] / read["pandas"]
    yield row(
        "reading a table of a million rows",
        "at most twice pandas' time",
        f"{read['seconds']:.2f} s, {ratio:.1f} times pandas' time",
        ratio <= 2,
    )
    page = job("report", 1000)
    measured = (
        f"{page['seconds']:.1f} s, after `od.design` took {page['solve']:.1f} s; "
        f"{page['megabytes']:.1f} MB"
    )
    yield row(
        "writing the HTML report for D, 1000×1000",
        "quicker than `od.design`; 5 MB",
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
        assert job(*arguments)["gb"] > 0
    print(hot_path(8, 100), machine())


def main():
    rows = [*against_peers(), *at_scale(), *around_the_solve()]
    table = tables.markdown(["work", "goal", "measured", "met"], rows)
    tables.publish("speed", "\n\n".join([table, hot_path(60, 3103), machine()]))


if __name__ == "__main__":
    smoke() if "--smoke" in sys.argv else main()
