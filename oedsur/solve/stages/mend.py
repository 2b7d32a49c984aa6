"""A design that determines the target, where none found so far does."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.model.offers import Offers
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.posterior import NEGLIGIBLE, is_determined, unit_rows
from oedsur.numerics import linalg
from oedsur.solve.stages.base import EssentialStage
from oedsur.solve.state import SolveState
from oedsur.strategies.searches.greedy import spanning
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import UndeterminedError

_RESTARTS = 30
_News = Callable[[Indices], Array | None]


@attrs.frozen
class MendSingular(EssentialStage):
    """Complete the design with the sites that settle what is undetermined, from several first
    sites; failing that, try designs at random. If all are singular, the `last` such stage refuses
    the job."""

    name = "mend"
    last: bool = True

    def wanted(self, state: SolveState) -> bool:
        return bool(state.designs) and not math.isfinite(state.value)

    def run(self, state: SolveState) -> None:
        best, by_weight = state.best, np.argsort(-state.weights, kind="stable")
        models = [part.model for part in state.setup.offers.copied.parts]
        toward: _News = partial(_toward_targets, models, state.setup.offers)
        determined = all(model.determined for model in models)
        firsts = [] if determined else [by_weight[:0], *by_weight[:_RESTARTS, None]]
        attempts = [(toward, first) for first in firsts]
        attempts.insert(0, (state.route.exact.undetermined, by_weight[:0]))
        for news, first in attempts:
            placement = Placement(state.constraints).fill(first)
            spanning(news, placement)
            sites = placement.fill(best.sites).fill(by_weight).sites()
            if _is_regular(state, f"{best.method}, repaired", sites):
                return
        rng = state.task("", None).rng
        for _ in range(_RESTARTS):
            sites = Placement(state.constraints).fill(rng.permutation(by_weight)).sites()
            if _is_regular(state, "random", sites):
                return
        if not self.last:
            return
        raise UndeterminedError(
            "Every design found is singular: the sensors are too few, or too alike, to determine "
            f"the target through {max(model.n_flat for model in models)} unknowns that have no "
            "prior. Use more sensors, loosen the rules, or give a prior. The exact mode tries "
            "every design."
        )


def _is_regular(state: SolveState, method: str, sites: Indices) -> bool:
    """Offer a design if it keeps the rules, and say whether it determines the target."""
    feasible = state.constraints.broken(sites) is None
    return feasible and math.isfinite(state.offer(method, sites).value)


def _toward_targets(models: list[Model], offers: Offers, chosen: Indices) -> Array | None:
    sites = offers.readings(chosen)
    news = [news for model in models if (news := _toward_target(model, sites)) is not None]
    if not news:
        return None
    total: Array = np.sum(news, axis=0)
    return total if offers.bundles is None else offers.bundles.summed(total)


def _toward_target(model: Model, sites: Indices) -> Array | None:
    """How much of the target's undetermined part each candidate would settle; None if there is no
    such part. Fewer sensors may do for that than for all unknowns."""
    if not model.n_flat:
        return None
    trend, target = model.flat_rows(slice(None)), model.flat_target()
    free = linalg.split_directions(trend[model.rows_of(sites)], np.abs(trend).max())[2]
    if is_determined(target, free):
        return None
    news = linalg.dot(unit_rows(trend), free)
    news = unit_rows(news * (linalg.row_squares(news) > NEGLIGIBLE**2)[:, None])
    wanted = linalg.stacked_factor(linalg.dot(unit_rows(target), free))
    return model.by_site(linalg.row_squares(linalg.dot(news, wanted)))
