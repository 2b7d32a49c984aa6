"""What each sensor of a design is worth.

`rank` orders the sensors so that a survey that is cut short has done the most useful ones. `losses`
gives the rise in the value if one site fails.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import Placement
from oedsur.model.criteria.composite import Composite
from oedsur.model.posteriors.maps.losses import losses_on_map
from oedsur.numerics.bundles import Bundles
from oedsur.solve.approximations import with_wide_nuisance
from oedsur.solve.assessment import Assessment
from oedsur.solve.maps.greedy import ranked
from oedsur.solve.maps.view import View
from oedsur.strategies.decompositions.hilbert import hilbert_order
from oedsur.strategies.searches.greedy import greedy_steps
from oedsur.strategies.searches.walk import direct_cost
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask


@attrs.frozen(eq=False)
class Ranking:
    """A design's sites, the most useful first.

    The order is greedy: each site is the one that gains most, given those before it. With more than
    2,000 readings, or if that would be slow, the order instead spreads the first k sites evenly
    over the design, for every k. `gains` are then means over runs of consecutive sites. On a large
    map, the gains are estimated from a sample of the targets.

    A site is ranked with all its readings. Sites that are chosen together have the same rank and
    value, and share their gain equally.

    Attributes:
        indices: The sites' positions in the input.
        gains: How much each site lowers the value, given the sites before it. It is NaN while
            unknowns with no prior are still undetermined.
        values: The value once each site and those before it are measured.
        ranks: Each site's place in the order, from 1.
    """

    indices: Indices
    gains: Array
    values: Array
    ranks: Indices


def rank(assessment: Assessment, first: Indices) -> Ranking:
    """Rank the sensors of a design. The sites in `first` lead, in the order given."""
    route, chosen, value = assessment.route, assessment.chosen, assessment.value
    if not len(chosen):
        return Ranking(chosen, np.zeros(0), np.zeros(0), chosen)
    with np.errstate(all="ignore"):
        one_by_one = route.exact.readings(len(chosen)) <= 2000
        turns = _turns(assessment, first)
        order, gains = _greedily(assessment, turns) if one_by_one else _evenly(assessment)
        if (np.diff(turns[order]) < 0).any():  # The cheaper orders take no notice of turns.
            order = order[np.argsort(turns[order], kind="stable")]
            gains = _gains_along(assessment, order)
        firsts = np.flatnonzero(np.diff(assessment.offers.ranked_as(chosen[order]), prepend=-1))
        gains = np.add.reduceat(gains, firsts)
        total = route.exact.baseline - value
        if assessment.sample and np.isfinite(total) and gains.sum() > 0:
            gains *= total / gains.sum()
        later = np.append(np.cumsum(gains[::-1])[::-1][1:], 0.0)
    values = np.nan_to_num(value + later, nan=np.inf, posinf=np.inf)
    leading, bundles = chosen[order[firsts]], assessment.offers.bundles
    sizes = np.ones_like(leading) if bundles is None else bundles.sizes[leading]
    place = np.repeat(np.arange(len(leading)), sizes)
    indices = assessment.problem.positions(assessment.offers.sites_of(leading))
    return Ranking(indices, (gains / sizes)[place], values[place], place + 1)


def _turns(assessment: Assessment, first: Indices) -> Indices:
    """For each of the `chosen` offers, its site's place in `first`, or else a place after all."""
    if not len(first):
        return np.zeros_like(assessment.chosen)
    turns = np.full(assessment.problem.size, len(first))
    turns[first] = np.arange(len(first))
    return turns[assessment.offers.sites_of(assessment.chosen)]


class _SiteBySite(Placement):
    """Takes offers by their `turns`, and all the readings of a site before it goes on."""

    def __init__(self, constraints: Constraints, turns: Indices) -> None:
        super().__init__(constraints)
        self.turns = turns

    def additions(self) -> Mask:
        open_, site_of = super().additions(), self.constraints.site_of
        open_ &= self.turns == self.turns[open_].min(initial=len(open_))
        if site_of is None:
            return open_
        begun = open_ & np.isin(site_of, site_of[self.chosen])
        return begun if begun.any() else open_


def _greedily(assessment: Assessment, turns: Indices) -> tuple[Indices, Array]:
    """The order in which greedy would add the `chosen` offers, and the gain of each.

    The order is given as positions in `chosen`. If greedy is too slow, a cheaper order is used.
    """
    route, chosen = assessment.route, assessment.chosen
    count, sample = len(chosen), assessment.sample
    is_slow = sample is not None and not sample.affordable(count, route.effort)
    if is_slow or (assessment.maps and not assessment.is_trace):
        return _by_windows(assessment)
    whole = sample or (route.exact if route.judges_exactly(count) else route.working)
    objective = with_wide_nuisance(whole.subset(chosen))
    if count * direct_cost(objective, count) > route.effort.ranking:
        return _evenly(assessment)
    labels = assessment.offers.ranked_as(chosen)
    rules = attrs.evolve(Constraints.plain(count, count), site_of=labels)
    task = Task(objective, rules, None, rules.upper)
    return greedy_steps(objective, _SiteBySite(rules, turns), task)


def _by_windows(assessment: Assessment) -> tuple[Indices, Array]:
    """The greedy order within each window of a map, merged by gain.

    With many stations, sensors in different windows hardly affect each other's gains.
    """
    route, chosen = assessment.route, assessment.chosen
    view = View.of(route.exact, assessment.maps, Constraints.plain(route.exact.size, len(chosen)))
    sites, gains = ranked(view, chosen, 2 * route.effort.window_sensors)
    # Keep a site's readings together, at the position of its first reading.
    labels = assessment.offers.ranked_as(sites)
    _, firsts, site = np.unique(labels, return_index=True, return_inverse=True)
    order = np.argsort(firsts[site], kind="stable")
    positions = np.searchsorted(chosen, sites[order])
    if not view.combination.has_maximum:
        return positions, gains[order]
    # The gains from `ranked` are those of a soft maximum, so compute the true ones.
    each = (assessment.sample or route.exact).costs(len(chosen)).value
    is_quick = len(chosen) * each <= route.effort.optional_step
    return positions, _gains_along(assessment, positions, one_by_one=is_quick)


def _evenly(assessment: Assessment) -> tuple[Indices, Array]:
    """An order in which the first k sites are evenly spread for every k, and its mean gains."""
    points, chosen = assessment.offers.points, assessment.chosen
    labels = assessment.offers.ranked_as(chosen)
    _, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    along = np.arange(len(firsts)) if points is None else hilbert_order(points[chosen[firsts]])
    # Multiples of the golden ratio, modulo 1, spread any first k sites evenly along the curve.
    keys = np.argsort(along) * (5**0.5 - 1) / 2 % 1
    order = np.argsort(np.repeat(keys, counts), kind="stable")
    return order, _gains_along(assessment, order)


def _gains_along(
    assessment: Assessment, order: Indices, stretches: int = 14, *, one_by_one: bool = False
) -> Array:
    """The gains of the `chosen` offers when they are added in this order.

    Unless `one_by_one` is set, the order is cut into `stretches` of growing length, and each offer
    gets the mean gain of its stretch.
    """
    sites, objective = assessment.chosen[order], assessment.sample or assessment.route.working
    ends = np.unique(np.round(np.linspace(0, 1, stretches + 1) ** 2 * len(sites)).astype(int))
    ends = np.arange(len(sites) + 1) if one_by_one else ends
    values = np.array([objective.of_design(sites[:end]) for end in ends])
    gains = np.repeat(-np.diff(values) / np.diff(ends), np.diff(ends))
    return np.where(np.isfinite(gains), gains, np.nan)


def losses(assessment: Assessment) -> Array:
    """For each site, how much the value rises if all its readings are removed."""
    route, chosen = assessment.route, assessment.chosen
    if not len(chosen):
        return np.zeros(0)
    with np.errstate(all="ignore"):
        if assessment.maps:
            return np.asarray(_losses_on_maps(assessment).clip(0))
        objective = route.exact if route.judges_exactly(len(chosen)) else route.working
        sites = np.searchsorted(assessment.sites, assessment.offers.sites_of(chosen))
        return np.asarray(objective.subset(chosen).losses(Bundles(sites)).clip(0))


def _losses_on_maps(assessment: Assessment) -> Array:
    each, whole = [], assessment.route.exact
    for part in assessment.parts:
        model = part.problem.formulation.mapped()
        assert model is not None
        read = model.read(part.sites, part.precisions)
        found = losses_on_map(read, part.route.effort, largest=not part.is_trace)
        each.append(found[: len(part.sites)])
    if not isinstance(whole, Composite):
        return each[0]
    if not whole.worst:
        return whole.combine(np.transpose(each))
    values = np.array([part.value for part in assessment.parts])
    return whole.combine(values + np.transpose(each)) - whole.combine(values)
