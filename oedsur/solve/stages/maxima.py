"""The stages for a criterion that is the largest of several terms: E, G, or the worst scenario.

Under a maximum most moves gain nothing, as they leave the worst term alone. Under the soft maximum
``μ log Σ exp(term / μ)`` they all count.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.criteria import AOptimal
from oedsur.solve.setup import Setup
from oedsur.solve.stages.searches import Pool
from oedsur.solve.state import Found, SolveState
from oedsur.strategies.searches import Swap
from oedsur.strategies.searches.base import improved


def smoothed_swaps(
    state: SolveState,
    pool: Pool,
    starts: Sequence[Found],
    widths: Sequence[float] = (0.1, 0.03, 0.01),
) -> None:
    """Swaps from the best start on ever sharper soft maxima. `widths` are μ over the value."""
    task, start = pool.task(), min(starts, key=lambda found: found.value)
    if not (math.isfinite(start.value) and np.isin(start.sites, pool.sites).all()):
        return
    found, size = pool.positions(start.sites), abs(start.value) or 1.0
    for width in widths:
        smooth = task.afresh(task.objective.smoothed(width * size))
        found = improved(Swap(), found, attrs.evolve(smooth, work=task.work.share(0.5)))
        reached = state.offer(f"{start.method} + smoothed swap", pool.sites[found])
        size = abs(reached.value) or size


def design_under_a(
    state: SolveState, recipe: Callable[[SolveState], None], time_share: float = 0.4
) -> None:
    """Start from the design of least total variance, which a whole solve by `recipe` finds in this
    share of the time that is left."""
    setup, now, task = state.setup, time.monotonic(), state.task("design under A", None)
    settings = attrs.evolve(
        setup.settings,
        criterion=AOptimal(),
        relaxer=None,
        bounds=(),
        exact=False if setup.settings.exact is False else None,
        progress=lambda _: task.report(),
    )
    deadline = now + time_share * (setup.deadline - now)
    own = SolveState(
        Setup.of(setup.problem, settings, setup.rules, setup.most, deadline), state.constraints
    )
    try:
        recipe(own)
    finally:
        if own.designs:
            state.offer("the A design", own.best.sites)
