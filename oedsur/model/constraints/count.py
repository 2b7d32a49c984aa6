"""The number of sensors, and the candidates that are in or out from the start."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints.base import Constraint, Scope
from oedsur.support.arrays import Indices
from oedsur.support.errors import InfeasibleError


@attrs.frozen(eq=False)
class Count(Constraint):
    """The choice that `scope` describes, before any other rule."""

    scope: Scope

    def violation(self, indices: Indices) -> str | None:
        scope = self.scope
        if len(np.unique(indices)) < len(indices):
            return "a candidate is chosen twice"
        if scope.n is not None and len(indices) != scope.n:
            return f"it has {len(indices)} sensors, not {scope.n}"
        if scope.included[indices].sum() < scope.included.sum():
            return "it leaves out a candidate that must be included"
        if not scope.allowed[indices].all():
            return "it uses a candidate that is excluded"
        return None

    def check(self, scope: Scope) -> None:
        n, included, allowed = scope.n, np.flatnonzero(scope.included), int(scope.allowed.sum())
        if n is not None and len(included) > n:
            raise InfeasibleError(f"include holds {len(included)} sensors, but n is {n}. Raise n.")
        if n is not None and allowed < n:
            spaced = any(
                rule.conflicts(int(i)) is not None for rule in scope.rules for i in included
            )
            why = "exclusion and spacing leave" if spaced else "exclusion leaves"
            what = "candidates" if scope.site_of is None else "readings"
            raise InfeasibleError(
                f"Cannot place {n} sensors: {why} only {allowed} {what}. Lower n, or exclude fewer."
            )
