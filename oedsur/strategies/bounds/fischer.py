"""The Fischer bound under D, for sites that give several readings.

Let d be all the readings, with the covariance ``C = I + K``. For any matrix Y, define auxiliary
readings ``z = Yᵀd + noise``, with unit noise. `oedsur.proofs.information.by_fischer` shows that
every design S has

    gain(S) = log det C_S ≤ log det(I + YᵀCY) + Σ_{i∈S} log det Cov(d_i | z)

where d_i is the readings of site i. So signal that the sites share is counted only once, through z.

At the weights ``W = diag(w)``, the best Y comes from the eigenvectors of ``W^½ A C Aᵀ W^½`` whose
eigenvalues are above 1. A is block diagonal, and whitens each ``Cov(d_i | z)``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from attrs.validators import instance_of

from oedsur.model.constraints import Constraints
from oedsur.model.criteria.d_optimal import InformationObjective
from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.base import site_blocks
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.rows.composed import mixed
from oedsur.proofs.information import by_fischer
from oedsur.strategies.bounds.ascent import Ascent, Pricing
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.task import Plane, Task
from oedsur.support.arrays import Array


@attrs.frozen(kw_only=True)
class Fischer(ConvexBound):
    """Add up the sites' separate gains, counting shared signal once; for D without a target.

    Attributes:
        ascent: Its steps are short, because the whitening A lags behind the weights. The lag makes
            the bound oscillate, most of all under a wide prior. So if steps are cheap, up to three
            times as many are taken.
    """

    name = "fischer"
    ascent: Ascent = attrs.field(
        default=Ascent(power=0.6, momentum=0.0, swing=12), validator=instance_of(Ascent)
    )

    def suits(self, route: Route, rules: Constraints) -> bool:
        model, most = _served(route), route.effort.factor * route.effort.optional_step
        if model is None or model.per_site == 1:
            return False
        return 0 < rules.most < model.most_rank and self.cost(route, rules.most) <= most

    def cost(self, route: Route, sensors: int) -> float:
        model = _served(route)
        return 0.0 if model is None else _step_cost(model, sensors)

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        # With a stronger signal, the unit noise would be lost to rounding error.
        if (model := _served(route)) is None or model.variances().max() > 1e11:
            return None
        if isinstance(model, LinearModel):
            signal = partial(_by_rows, model)
        else:
            signal = partial(linalg.dot, model.covariance(slice(None), slice(None)))
        own = site_blocks(model)
        own += np.eye(model.per_site)
        return _Conditioning(self.name, self.ascent, route.exact.baseline, model, signal, own)


def _served(route: Route) -> Model | None:
    """The model, if the criterion is D without a target and products with K are affordable."""
    objective = route.exact if route.approximate else route.working
    if not isinstance(objective, InformationObjective):
        return None
    model = objective.model
    fits = model.n_rows <= route.effort.stored_readings
    if isinstance(model, LinearModel):
        fits |= not route.approximate or model.n_rows * model.width <= route.effort.copied_entries
    return model if fits and model.costs(0).local and not model.n_flat else None


def _rank(model: Model, sensors: int) -> int:
    """The number of modes in the subspace iteration: a few more than a design has readings."""
    return min(min(sensors * model.per_site, model.most_rank) + 8, model.n_rows)


def _step_cost(model: Model, sensors: int) -> float:
    rank, rows = _rank(model, sensors), model.n_rows
    passes = 2 * model.rows.pass_cost(rank) if isinstance(model, LinearModel) else rows**2 * rank
    return 4.0 * passes + rows * (20.0 * rank**2 + 4000 * model.per_site) + 3e7


def _by_rows(model: LinearModel, right: Array) -> Array:
    """``K @ right``, without forming K."""
    return model.rows.times(model.rows.transposed_times(right))


@attrs.frozen(eq=False)
class _Conditioning(Minorant):
    """The Fischer bound. `signal` multiplies by K, and `own` holds each site's block of C."""

    ascent: Ascent
    baseline: float
    model: Model
    signal: Callable[[Array], Array]
    own: Array

    def pricing(self, rules: Constraints) -> Pricing:
        return _SharedModes(self, rules.most)

    def minimise(self, task: Task) -> None:
        pricing, usual = self.pricing(task.constraints), self.ascent.steps
        steps = np.clip(5 * task.work.negligible_work / pricing.cost, usual, 3 * usual)
        attrs.evolve(self.ascent, steps=int(steps)).run(pricing, task)


class _SharedModes(Pricing):
    """Each call improves Y by subspace iteration, gives its plane, and updates the whitening A."""

    def __init__(self, bound: _Conditioning, sensors: int) -> None:
        rank, self.cost = _rank(bound.model, sensors), _step_cost(bound.model, sensors)
        self._bound, self._signal, self._sizes = bound, bound.signal, bound.model.variances()
        # If a design has more readings than K has rank, the best z determines nearly all of the
        # signal. So A starts by whitening the noise alone.
        tells_all = sensors * bound.model.per_site > bound.model.most_rank
        left = (
            np.broadcast_to(np.eye(bound.model.per_site), bound.own.shape)
            if tells_all
            else bound.own
        )
        self._whiten = np.linalg.inv(np.linalg.cholesky(left))
        self._modes = np.random.default_rng(0).normal(size=(bound.model.n_rows, rank))
        self._modes += self._signal(self._modes)
        self._before = Plane(-np.inf, np.zeros(bound.model.size))

    def plane(self, weights: Array) -> Plane:
        scaled = self._whiten * np.sqrt(weights)[:, None, None]
        for _ in range(2):
            basis = mixed(scaled.swapaxes(1, 2), linalg.orthonormal(mixed(scaled, self._modes)))
            self._modes = basis + self._signal(basis)
        values, turn = linalg.eigen(linalg.dot(basis.T, self._modes))
        shared = values > 1
        turn = turn[:, shared] * np.sqrt(1 - 1 / values[shared])
        made_up, image = linalg.dot(basis, turn), linalg.dot(self._modes, turn)
        (information, prices), left = by_fischer(made_up, image, self._bound.own, self._sizes)
        self._whiten, constant = np.linalg.inv(left), self._bound.baseline - information
        # A further step of the iteration would raise the plane by less than this one did.
        before = self._before
        rise = linalg.inner(before.prices - prices, weights) + constant - before.constant
        slack = min(abs(rise), information + linalg.inner(prices, weights))
        witness = {"witness_fischer_block": left.shape[1], "witness_fischer_readings": made_up}
        response = max(shared.sum() / weights.sum(), 0.5)
        self._before = Plane(constant, prices, slack, response, witness)
        return self._before
