"""Guided local search (Voudouris and Tsang), for the criteria that are a maximum: E and G.

Each step makes the best swap of any sensor, even a bad one, under the soft maximum of

    Γ + P,    with    P ← decay · P + step · (the directions in which Γ is now largest)

Γ is the target's covariance. A direction or target that remains the worst accumulates a penalty P,
until it pays to move a sensor there at the others' expense. So the search leaves a local minimum by
improving the worst term, and needs only a short list of forbidden moves. It keeps the design that
is best under the true maximum.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.model.criteria.maximum import MaximumObjective
from oedsur.numerics.effort import CALL
from oedsur.strategies.searches.anneal import Anneal
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.greedy import greedy_steps
from oedsur.strategies.searches.payoff import Payoff
from oedsur.strategies.searches.pool import on_pools
from oedsur.strategies.searches.smoothed import Smoothed, size_of_maximum
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices


@attrs.frozen(kw_only=True)
class Guided(Search):
    """Swaps under a soft maximum whose worst terms are penalised.

    Attributes:
        widths: The soft maximum's width in each round, as a share of `size_of_maximum`. A wide one
            finds the overall arrangement, and a narrow one fine-tunes it. Each round starts from
            the best design, with a quarter of the previous round's effort.
        step: The penalty for being the worst after one move, as a share of the width.
        decay: The share of a penalty that remains after each move. It lasts about 100 moves.
        tenure: A vacated candidate stays closed for up to this many moves. Many more would keep the
            search away from the few candidates that the best designs share.
        sensors: The most sensors whose swaps are scored for one move. If there are more, a random
            sample of this size gives nearly as good a move.
        moves: A round ends after this many moves without a new best design, at normal effort.
        max_work: The most operations in a round at normal effort: about two seconds.
        otherwise: The search to use if the objective cannot score a table of swaps, as with
            scenarios, sites that go together, or a user's criterion.
    """

    _method_name = "guided search"
    widths: tuple[float, ...] = (0.05, 0.01)
    step: float = 0.2
    decay: float = 0.99
    tenure: int = 4
    sensors: int = 24
    moves: int = 250
    max_work: float = 8e10
    otherwise: Search = attrs.field(
        default=Smoothed(
            opening=None, widths=(0.03, 0.005), search=Anneal(excursions=3, max_work=4e10)
        )
    )

    def improve(self, indices: Indices, task: Task) -> Indices:
        return on_pools(self._search, indices, task)

    def _search(self, sites: Indices, task: Task) -> Indices:
        objective = task.objective.for_search(task.constraints.most)
        if not (isinstance(objective, MaximumObjective) and objective.scores_swaps_of(sites)):
            return self.otherwise.improve(sites, task)
        for number, width in enumerate(self.widths):
            own = attrs.evolve(task, work=task.work.share(0.25**number))
            sites = self._round(objective, sites, width, own)
        return sites

    def _round(
        self, objective: MaximumObjective, best: Indices, share: float, task: Task
    ) -> Indices:
        rules, factor, rng = task.constraints, task.work.factor, task.rng
        placement = Placement(rules, best)
        here = objective.evaluate(1.0 * placement.chosen)
        least, payoff = here.value, Payoff(task, here.value, 0.0)
        # For each candidate, the last move at which it may be neither taken nor left.
        frozen = np.zeros(rules.size)
        penalty: Array | float = 0.0
        move, last_gain, work = 0, 0, 0.0
        while not (here.posterior.singular or task.expired()):
            move, width = move + 1, share * size_of_maximum(task, least)
            penalty = self.decay * penalty + self.step * width * here.worst(self.step * width)
            if here.value < least - 1e-9 * width:
                best = task.record.sites = placement.sites()
                least, last_gain = here.value, move
                payoff.note(least, work)
            is_spent = work + CALL * placement.vetoes > min(self.max_work * factor, payoff.limit)
            if is_spent or move - last_gain > self.moves * factor or least <= task.goal:
                break
            task.report()
            work += objective.swap_cost(placement.count, min(placement.count, self.sensors))
            loose = np.flatnonzero(placement.chosen & ~rules.included & (frozen < move))
            if not len(sensors := rng.permutation(loose)[: self.sensors]):
                continue
            table = here.swaps(
                sensors, placement.swap_table(sensors) & (frozen < move), width, penalty
            )
            while table.flat[entry := int(table.argmin())] < math.inf:
                old, new = int(sensors[entry // rules.size]), entry % rules.size
                if not placement.vetoed(new, old):
                    break
                # Close a candidate that a rule rejects, or it would stay on every shortlist.
                table.flat[entry], frozen[new] = np.inf, move + 10 * self.tenure
            else:
                continue
            placement.remove(old)
            placement.add(new)
            frozen[old], frozen[new] = move + 1 + rng.integers(self.tenure), move + 1
            if rules.n is None and placement.additions().any():
                added, _ = greedy_steps(attrs.evolve(objective, width=width), placement, task)
                work += len(added) * objective.swap_cost(placement.count, 1)
            here = objective.evaluate(1.0 * placement.chosen)
        task.record.work += work
        return best
