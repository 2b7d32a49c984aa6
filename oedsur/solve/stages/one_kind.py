"""Starts that spend a budget on one kind of sensor."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.constraints.placement import check_relaxed
from oedsur.model.offers import Kind, Kinds
from oedsur.solve.maps.growth import grown
from oedsur.solve.setup import Setup
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import SolveState
from oedsur.support.arrays import Indices
from oedsur.support.errors import InfeasibleError

_ONE_KIND_SHARE = 0.15


@attrs.frozen
class OneKind(Stage):
    """Cheap sensors gain most for their price at first, so a greedy design is full of them even
    where dear ones do better in the end. And no swap trades many for one.

    Attributes:
        search: Runs the stages that find designs, and none that only bounds them.
    """

    name = "one kind"
    search: Callable[[SolveState], None]

    def wanted(self, state: SolveState) -> bool:
        offers, automatic = state.setup.offers, state.settings.rounding is None
        return isinstance(offers, Kinds) and offers.copies > 1 and automatic and not state.settled

    def run(self, state: SolveState) -> None:
        offers = state.setup.offers
        assert isinstance(offers, Kinds)
        for number, kind in enumerate(offers.kinds):
            with contextlib.suppress(InfeasibleError):
                if state.has_time_for() and (sites := self._alone(state, kind)) is not None:
                    chosen = _topped_up(state, sites * offers.copies + number)
                    if state.constraints.broken(chosen) is None:
                        state.offer(f"{kind.name} alone", chosen)

    def _alone(self, state: SolveState, kind: Kind) -> Indices | None:
        setup, now, task = state.setup, time.monotonic(), state.task(self.name, None)
        only = attrs.evolve(setup.rules, kinds=[kind])
        settings = attrs.evolve(
            setup.settings,
            effort=attrs.evolve(state.effort, factor=state.effort.factor / 3, anneals=False),
            relaxer=None,
            bounds=(),
            exact=False,
            progress=lambda _: task.report(),
        )
        rules = only.feasible_set(setup.problem, state.constraints.n)
        cost = rules.cost
        assert cost is not None
        if rules.n is None and len(rules.rules) == 2 and not np.ptp(cost):
            # Only the budget limits them, so their number is known.
            rules = only.feasible_set(setup.problem, rules.most)
        check_relaxed(rules)
        deadline = now + _ONE_KIND_SHARE * (setup.deadline - now)
        own = SolveState(Setup.of(setup.problem, settings, only, rules.most, deadline), rules)
        self.search(own)
        return own.best.sites if own.designs else None


def _topped_up(state: SolveState, chosen: Indices) -> Indices:
    """On a map, spend what is left. Elsewhere the swaps do."""
    if state.setup.map is None:
        return chosen
    return grown(state.coarse, chosen, 2 * state.effort.window_sensors, state.task("placing", None))
