"""Which bounds run on a map. A proof that is close enough is worth more than a closer estimate."""

from __future__ import annotations

import math

import attrs

from oedsur.model.routes import BoundKind
from oedsur.solve.stages.tighten import Tighten
from oedsur.solve.state import SolveState
from oedsur.strategies.bounds.base import Minorant

_CLOSE = {BoundKind.PROVEN: 0.2, BoundKind.ESTIMATED: 0.08}


def is_loose(state: SolveState) -> bool:
    """Whether there is a design, and its gap calls for a further bound."""
    if state.settled or not math.isfinite(state.value):
        return False
    gap = state.route.exact.gap(state.value, state.bound)
    return (
        state.bound <= 0
        or state.proof is state.proofs[0]
        or gap > _CLOSE.get(state.proof.kind, 0.0)
    )


def first_bound_will_do(state: SolveState) -> bool:
    """A guess that needs no design."""
    coarse = state.coarse
    return coarse.is_uniform and not len(coarse.model.stations) and coarse.new > 100


@attrs.frozen
class FirstBound(Tighten):
    """A quick one, before any design. An estimate would hide the proof of a `later` stage, so it
    waits until after that, where that is sure to run."""

    later: tuple[LaterBound, ...] = ()

    def _may_pay(self, state: SolveState, minorant: Minorant) -> bool:
        proving = (each.applies(state) for each in self.later)
        return not (minorant.estimated and state.setup.deadline == math.inf and any(proving))


@attrs.frozen
class LaterBound(Tighten):
    """One for a gap that the others have left. It may need all its time to prove anything."""

    time_share: float = 1.0

    def applies(self, state: SolveState) -> bool:
        untried = all(proof.name != self.bound.name for proof in state.proofs)
        return untried and self.bound.promising(state.route, state.constraints.most)

    def wanted(self, state: SolveState) -> bool:
        return is_loose(state) and self.applies(state)

    def work(self, state: SolveState) -> float:
        runs = not first_bound_will_do(state) and self.applies(state)
        return super().work(state) if runs else 0.0
