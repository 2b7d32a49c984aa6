"""The base class of stages, the loop that runs them, and the stage that every solve begins with."""

from __future__ import annotations

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import attrs

from oedsur.solve.state import SolveState, StageReport
from oedsur.strategies.bounds.base import ConvexBound
from oedsur.strategies.task import Status

log = logging.getLogger(__name__)


class Stage(ABC):
    """One step of a solve. It reads and improves the state, and keeps nothing itself."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Its name in the ledger."""

    def wanted(self, state: SolveState) -> bool:
        """Whether it can still help."""
        return not state.settled

    def in_time(self, state: SolveState) -> bool:
        """Whether the time limit leaves room for it."""
        return state.has_time_for()

    def work(self, state: SolveState) -> float:
        """Roughly its operations, where the share of a solve that is done is to be told."""
        return 0.0

    @abstractmethod
    def run(self, state: SolveState) -> None: ...


class EssentialStage(Stage):
    """A stage that no result can do without, whatever the time."""

    def in_time(self, state: SolveState) -> bool:
        return True


def run_stages(stages: Iterable[Stage], state: SolveState) -> None:
    """Run each stage that is wanted, and enter it in the ledger."""
    for stage in stages:
        began = time.monotonic()
        if not stage.wanted(state):
            continue
        if not stage.in_time(state):
            state.cut_short(Status.TIME_LIMIT)
            continue
        try:
            stage.run(state)
        finally:
            line = StageReport(stage.name, time.monotonic() - began, state.value, state.bound)
            state.ledger.append(line)
            log.info("%-32s %7.2f s   value %-14.9g bound %.9g", *attrs.astuple(line))


@attrs.frozen
class Prepare(EssentialStage):
    """Choose the route. `bounds` are due later: one that will not fit refuses the job now, before
    the long work."""

    name = "prepare"
    bounds: Sequence[ConvexBound] = ()

    def wanted(self, state: SolveState) -> bool:
        return True

    def run(self, state: SolveState) -> None:
        state.task("preparing", None).report()
        for bound in self.bounds:
            bound.check_room(state.route, state.constraints.most)
        state.prepare()
