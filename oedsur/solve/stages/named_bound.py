"""Run a bound of the caller's own."""

from __future__ import annotations

import itertools

import attrs

from oedsur.model.routes import BoundKind
from oedsur.solve.stages.base import Stage
from oedsur.solve.state import Proof, SolveState
from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import proof_of
from oedsur.support import registry


@attrs.frozen
class NamedBound(Stage):
    """It is asked nothing but `prove`, on the exact objective, however small the gap is."""

    bound: Bound

    @property
    def name(self) -> str:
        return f"bound: {registry.name_of(self.bound)}"

    def wanted(self, state: SolveState) -> bool:
        return True

    def run(self, state: SolveState) -> None:
        name = registry.name_of(self.bound)
        found = proof_of(self.bound, state.task(f"bounding ({name})", state.route.exact))
        if found is None:
            return
        taken = {proof.name for proof in state.proofs}
        names = itertools.chain([name], (f"{name} ({count})" for count in itertools.count(2)))
        unused = next(each for each in names if each not in taken)
        state.prove(Proof(unused, found, BoundKind.ASSUMED, named=True))
