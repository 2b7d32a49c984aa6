"""The diagonal shift: count signal that no two readings share as noise.

Let K be the prior covariance of the readings without their noise, which has variance 1. For a
diagonal Δ with ``K - Δ ⪰ 0``, the model with the signal ``K - Δ`` and the noise ``I + Δ`` gives
every design the same posterior. At a fractional weight w_i, however, reading i has the extra noise
variance ``Δ_ii (1/w_i - 1)``. So the relaxation is tighter, and it is still convex.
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
    """Tighten the relaxation by counting unshared signal as noise; for A, D, E and G."""

    name = "diagonal shift"

    def suits(self, route: Route, rules: Constraints) -> bool:
        # These bounds include a diagonal shift of their own.
        others = RankAware(), RankAwareWithTarget(), Patches(), MeanVariance()
        return _shiftable(route) is not None and not any(x.suits(route, rules) for x in others)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (objective := _shiftable(route)) is None:
            return None
        stored = objective.stored()
        # Under D with a target, convexity needs more: the covariance of the signal given the target
        # must stay positive semidefinite after the shift.
        free = stored.signal - stored.cross_gram() if _is_d_on_target(objective) else stored.signal
        shift = find_shift(free)
        if shift is None or not shift.worthwhile:
            return None
        scale = (1 + shift.amounts[:, None]) ** -0.5
        signal = linalg.add_diagonal(stored.signal.copy(), -shift.amounts)
        signal *= scale
        signal *= scale.T
        moved = attrs.evolve(stored, signal=signal, to_target=stored.to_target * scale)
        # Under D without a target, the shifted signal still tells about the unknowns. It adds log(1
        # + Δ_ii) to the gain of each chosen reading.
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
    """Whether the criterion is D, with a target that does not determine every reading's signal."""
    return objective.measure.log_det_dimension is not None and not objective.is_information
