"""Swaps, window by window. Windows that do not touch are searched at once."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.posteriors.maps.kriging import Window
from oedsur.numerics import passes
from oedsur.numerics.effort import Effort
from oedsur.solve.maps.coarse import CoarseMap
from oedsur.solve.maps.local import Cutter, Local
from oedsur.strategies.searches.base import Search
from oedsur.strategies.task import Task
from oedsur.support.arrays import Indices


@attrs.frozen(eq=False)
class _Swapping:
    problem: Local
    search: Search
    effort: Effort
    seed: int


def swept(
    coarse: CoarseMap, design: Indices, pool: Indices, search: Search, size: int, task: Task
) -> Indices:
    """The design after a search in each window of about `size` sensors, on candidates from a pool.
    The windows share the caps on work."""
    cutter = Cutter(coarse, coarse.windows(size, task.rng), pool)
    loose = design[~coarse.rules.included[design]]
    wanted = [number for number, inside in enumerate(cutter.by_window(loose)) if len(inside)]
    halo, done = coarse.halo_size(design, cutter.widened, 8 * size), 0
    effort = attrs.evolve(task.work, annealing=task.work.annealing / max(len(wanted), 1))
    for numbers in _apart(cutter.windows, cutter.widened, wanted):
        if task.expired():
            break
        seeds = task.rng.integers(1 << 62, size=len(numbers)).tolist()
        problems = zip(cutter.problems(numbers, design, halo), seeds, strict=True)
        jobs = (_Swapping(problem, search, effort, seed) for problem, seed in problems)
        changes = []
        for change in (passes.each if len(cutter.windows) > 1 else map)(_searched, jobs):
            changes.append(change)
            task.report(done=(done := done + 1) / len(wanted))
            if task.expired():
                break
        design = _changed(design, changes, coarse.rules)
    return design


def _apart(
    windows: Sequence[Window], widened: Sequence[Window], wanted: list[int]
) -> list[list[int]]:
    """Groups in which no window reaches into the margin of another."""
    low, high = (np.array([getattr(each, end) for each in windows]) for end in ("low", "high"))
    colours = np.full(len(windows), -1)
    for number in wanted:
        touching = ((low <= widened[number].high) & (high >= widened[number].low)).all(axis=1)
        taken = set(colours[touching].tolist())
        colours[number] = min(set(range(len(taken) + 1)) - taken)
    return [np.flatnonzero(colours == colour).tolist() for colour in range(colours.max() + 1)]


def _searched(job: _Swapping) -> tuple[Indices, Indices]:
    """A window's sensors before and after."""
    local, rng = job.problem, np.random.default_rng(job.seed)
    task = Task(local.objective(), local.rules, None, local.rules.upper, rng=rng, work=job.effort)
    held = np.sort(local.held)
    return local.sites[held], local.sites[job.search.improve(held, task) if len(held) else held]


def _changed(
    design: Indices, changes: list[tuple[Indices, Indices]], rules: Constraints
) -> Indices:
    """The design with all changes, or else with those halves of them that keep the rules."""
    if not changes:
        return design
    old, new = map(np.concatenate, zip(*changes, strict=True))
    found = np.union1d(np.setdiff1d(design, old), new)
    if rules.broken(found) is None:
        return found
    half = len(changes) // 2
    return (
        _changed(_changed(design, changes[:half], rules), changes[half:], rules) if half else design
    )
