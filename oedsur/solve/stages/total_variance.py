"""A start from the design of least total variance."""

from __future__ import annotations

import time
from collections.abc import Callable

import attrs

from oedsur.model.criteria import AOptimal
from oedsur.solve.setup import Setup
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import SolveState
from oedsur.strategies.task import Progress

METHOD = "the A design"
_A_DESIGN_SHARE = 0.4


@attrs.frozen
class TotalVariance(Stage):
    """Searches see more of a sum than of a maximum, so the A design often beats theirs under E.

    Attributes:
        solve: Runs all the stages of a design.
    """

    name = "design under A"
    solve: Callable[[SolveState], None]

    def wanted(self, state: SolveState) -> bool:
        named = state.settings.rounding is not None
        return not (state.settled or named) and state.route.exact.starts_from_trace

    def run(self, state: SolveState) -> None:
        setup, now = state.setup, time.monotonic()
        task = state.task(self.name, None)

        def progress(_: Progress) -> None:
            task.report()

        settings = attrs.evolve(
            setup.settings,
            criterion=AOptimal(),
            relaxer=None,
            bounds=(),
            exact=setup.settings.exact and None,
            progress=progress,
        )
        deadline = now + _A_DESIGN_SHARE * (setup.deadline - now)
        own = SolveState(
            Setup.of(setup.problem, settings, setup.rules, setup.most, deadline), state.constraints
        )
        try:
            self.solve(own)
        finally:
            if own.designs:
                state.offer(METHOD, own.best.sites)
