"""The diagonal shift: move signal that no two sensors share into their noise.

With ``K = (K - S) + S`` for a diagonal S, the rows ``(I + S)^-½ (K - S)^½`` give every design the
same posterior as before. But a fractional weight no longer buys a sensor's own signal at a
discount, so the relaxation is tighter. It stays convex while ``K - S`` is positive semidefinite.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.objective import Witness
from oedsur.model.posteriors import FieldModel
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.strategies.bounds.base import ConvexBound, Explicit, Minorant
from oedsur.strategies.bounds.mean_variance import MeanVariance
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.bounds.sketch import find_shift
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.support.arrays import Array


@attrs.frozen
class DiagonalShift(ConvexBound):
    """Count signal that no two candidates share as noise; for A, D, E and G."""

    name = "diagonal shift"

    def suits(self, route: Route, rules: Constraints) -> bool:
        # These shift too.
        others = RankAware(), RankAwareWithTarget(), Patches(), MeanVariance()
        return _shiftable(route) is not None and not any(x.suits(route, rules) for x in others)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := _shiftable(route)) is None:
            return None
        stored = objective.stored()
        # Under D, what a known target leaves of the signal must stay positive too.
        free = stored.signal - stored.cross_gram() if _is_d_on_target(objective) else stored.signal
        shift = find_shift(free)
        if shift is None or not shift.worthwhile:
            return None
        scale = (1 + shift.amounts[:, None]) ** -0.5
        signal = linalg.add_diagonal(stored.signal.copy(), -shift.amounts)
        signal *= scale
        signal *= scale.T
        moved = attrs.evolve(stored, signal=signal, to_target=stored.to_target * scale)
        # What now counts as noise still tells about the unknowns, and each sensor gains it in full.
        gain = stored.by_site(np.log1p(shift.amounts)) if objective.is_information else None
        return _Shifted(self.name, objective.on(moved, gain), shift.amounts)


@attrs.frozen(eq=False)
class _Shifted(Explicit):
    amounts: Array

    def witness(self, found: Any) -> Witness:
        return {**found, "witness_tangent_shift": self.amounts}


def _shiftable(route: Route) -> ModelObjective | None:
    """The working objective, if it stays convex when shifted, and K has full rank and fits."""
    if route.approximate or (objective := route.on_model) is None:
        return None
    model = objective.model
    if objective.measure.assumed_convex or objective.linear_gain is not None or model.n_flat:
        return None
    fits = model.n_rows <= route.effort.stored_readings and not isinstance(model, FieldModel)
    return objective if fits and model.most_rank == model.n_rows else None


def _is_d_on_target(objective: ModelObjective) -> bool:
    """Whether the criterion is D, on a target that does not fix every reading."""
    return objective.measure.log_det_dimension is not None and not objective.is_information
