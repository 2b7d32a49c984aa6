"""Designs that need no optimisation, for comparison: a random one, and an evenly spread one.

The even designs are made by k-means, by farthest-point infill, from parallel lines, and along the
edges of a mesh or a network. All keep the rules of the design that they are compared with.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.domains.base import Domain, has_neighbours
from oedsur.model.offers import Offers
from oedsur.numerics import linalg
from oedsur.solve.assessment import Assessment
from oedsur.solve.parallel_lines import parallel_lines
from oedsur.strategies.decompositions import Bisection
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support.arrays import Array, Indices, fixed_sample

_DRAWS = 5
#: Beyond this many, sensors are not placed one by one.
_MANY_SENSORS = 2000
#: When sensors are placed one by one, the candidates and the places to cover are sampled down to
#: this many.
_MOST_POINTS = 20_000
#: Beyond `_MANY_SENSORS`, k-means runs only if there are at most this many places to cover.
_MOST_COVERED = 50_000
#: The limit on the steps of k-means multiplied by the number of places to cover.
_LLOYD_WORK = 600_000


@attrs.frozen
class References:
    """The values of unoptimised designs under the same rules and budget; None if none was found.

    Attributes:
        random: The median value of five random designs. With more than 2,000 sensors and stations,
            it is the value of one.
        even: The better of k-means and farthest-point infill, both of which take the existing
            stations into account. Without coordinates, the row numbers serve as positions. If the
            candidates are lines, evenly spaced parallel lines are tried too.
    """

    random: float | None
    even: float | None


def references(assessment: Assessment) -> References:
    """The reference values for a design."""
    rules, offers, route = assessment.constraints, assessment.offers, assessment.route
    count, rng = len(assessment.chosen), np.random.default_rng(assessment.settings.seed)

    def value_at(quantile: float, starts: list[Indices]) -> float | None:
        """Complete each start at random, and take this quantile of the feasible ones' values."""
        designs = [_completed(rules, first, rng.permutation(rules.free)) for first in starts]
        if not (designs := [design for design in designs if not rules.broken(design)]):
            return None
        place, sample = int(quantile * len(designs)), assessment.sample
        with np.errstate(all="ignore"):
            if len(designs) > 1 and sample and sample.affordable(count, route.effort):
                # A sample of the targets orders the designs, so only one is judged on all.
                return float(route.value(sorted(designs, key=sample.of_design)[place]))
            return sorted(float(route.value(design)) for design in designs)[place]

    stations = 0 if assessment.problem.existing is None else len(assessment.problem.existing)
    draws = _DRAWS if count + stations <= _MANY_SENSORS else 1
    random = value_at(0.5, [rules.free[:0]] * draws)
    even = value_at(0, spread_designs(offers, rules, count) + parallel_lines(offers, rules))
    return References(random, even)


def _completed(rules: Constraints, first: Indices, rest: Indices) -> Indices:
    """A design with the `first` candidates, and then the `rest`, as far as the rules allow."""
    if not rules.rules:
        order = np.concatenate([first, rest[~np.isin(rest, first)]])
        return np.union1d(np.flatnonzero(rules.included), order[: rules.slots])
    sites = Placement(rules).fill(first).fill(rest).sites()
    if rules.broken(sites) is None:
        return sites
    order = np.concatenate([first, rest])
    return Placement(rules).supply(order).fill(order).sites()


def spread_designs(offers: Offers, rules: Constraints, count: int) -> list[Indices]:
    """A few sets of free candidates, each spread evenly between the stations and included sites.

    `count` is the size of the design that they are compared with.
    """
    new = min(count - int(rules.included.sum()), len(rules.free))
    if new <= 0:
        return [rules.free[:0]]
    spreader = _Spreader.of(offers, rules, new)
    found = [sites for each in _variants(spreader, new) for sites in each.designs(new)]
    if offers.domain is not None and has_neighbours(offers.domain):
        found.append(_along_the_edges(offers.domain, rules.free, new))
    return list({np.sort(sites).tobytes(): sites for sites in found}.values())


def _along_the_edges(domain: Domain, free: Indices, new: int) -> Indices:
    """Free candidates at steps of equal volume along the order of `Bisection`."""
    order = Bisection().partition(domain).order
    order = order[np.isin(order, free)]
    running = np.cumsum(np.asarray(domain.volumes)[order])
    return np.unique(order[np.searchsorted(running, (np.arange(new) + 0.5) * running[-1] / new)])


def _variants(spreader: _Spreader, new: int) -> Iterator[_Spreader]:
    """Yield the spreader, and up to two variants of it.

    One ignores the stations, which may be too noisy to count. The other, under a budget, uses only
    the candidates that cost no more than an equal share of the budget.
    """
    yield spreader
    if len(included := spreader.points[spreader.rules.included]) < len(spreader.fixed):
        yield attrs.evolve(spreader, fixed=included)
    if (budget := spreader.rules.rule(Budget)) is not None:
        cost = budget.cost[spreader.pool]
        left = budget.total - budget.cost[spreader.rules.included].sum()
        cheap = cost <= max(left / new, np.sort(cost)[:new][-1])
        if not cheap.all():
            yield attrs.evolve(spreader, pool=spreader.pool[cheap])


@attrs.frozen(eq=False)
class _Spreader:
    """Spreads sensors evenly over a map.

    Attributes:
        points: The coordinates of all candidates.
        pool: The free candidates among which it chooses.
        fixed: The coordinates of the stations and the included sites.
        covered: The places that should be near a sensor, which have these `weights`.
    """

    rules: Constraints
    points: Array
    pool: Indices
    fixed: Array
    covered: Array
    weights: Array

    @classmethod
    def of(cls, offers: Offers, rules: Constraints, new: int) -> _Spreader:
        problem, points = offers.copied, offers.points
        points = np.arange(offers.size, dtype=float)[:, None] if points is None else points
        stations = points[:0] if problem.existing is None else problem.existing
        # For a field, the places to cover are its targets. Otherwise they are the candidates.
        covered = problem.target_points if problem.is_field else None
        covered = points[rules.allowed] if covered is None else covered
        scale = problem.formulation.root_weights
        pool, weights = rules.free, np.ones(len(covered)) if scale is None else scale**2
        if new <= _MANY_SENSORS:
            some = fixed_sample(len(covered), _MOST_POINTS)
            pool = pool[fixed_sample(len(pool), _MOST_POINTS)]
            covered, weights = covered[some], weights[some]
        fixed = np.vstack([points[rules.included], stations])
        return cls(rules, points, pool, fixed, covered, weights)

    def designs(self, count: int) -> list[Indices]:
        """Farthest-point infill, and k-means from two starts.

        For many sensors there is one design: equal steps along a Hilbert curve, improved by k-means
        if that is affordable.
        """
        if count > _MANY_SENSORS:
            steps = self.pool[self.along_a_curve(self.points[self.pool], count)]
            few = len(self.covered) <= _MOST_COVERED
            return [np.unique(self.nearest(self.k_means(self.points[steps]))) if few else steps]
        infill = self.farthest_first(Placement(self.rules))
        starts = self.covered[self.along_a_curve(self.covered, count)], self.points[infill]
        centres = [self.k_means(start) for start in starts if len(start)]
        return [infill, *(self.farthest_first(self.placed(each)) for each in centres)]

    def along_a_curve(self, points: Array, count: int) -> Indices:
        """`count` of the points, at equal steps along a Hilbert curve.

        It takes an extra step for each fixed sensor, and drops the steps nearest to fixed sensors.
        """
        steps = evenly_spread(points, count + len(self.fixed))
        if not len(self.fixed):
            return steps
        apart = _nearest(self.fixed, points[steps])[0]
        return steps[np.sort(np.argsort(-apart, kind="stable")[:count])]

    def k_means(self, start: Array) -> Array:
        """Lloyd's steps, in which the fixed sensors are centres that stay where they are."""
        centres, count = np.vstack([start, self.fixed]), len(start)
        for _ in range(min(_LLOYD_WORK // len(self.covered), 50)):
            owner = _nearest(centres, self.covered)[1]
            sizes = np.bincount(owner, self.weights, count)[:count, None]
            sums = [np.bincount(owner, x * self.weights, count)[:count] for x in self.covered.T]
            moved = np.where(sizes > 0, np.transpose(sums) / sizes.clip(1e-300), centres[:count])
            if np.array_equal(moved, centres[:count]):
                break
            centres[:count] = moved
        return centres[:count]

    def nearest(self, places: Array) -> Indices:
        """The candidate in the pool that is nearest to each place."""
        return self.pool[_nearest(self.points[self.pool], places)[1]]

    def placed(self, places: Array) -> Placement:
        """For each place in turn, the nearest candidate that the rules still allow."""
        placement, points = Placement(self.rules), self.points[self.pool]
        for place, site in zip(places, self.nearest(places)[:, None], strict=True):
            if placement.count == placement.fill(site).count:
                self._add(placement, -linalg.row_squares(points - place))
        return placement

    def farthest_first(self, placement: Placement) -> Indices:
        """Keep adding the candidate farthest from all sensors, while the rules allow one.

        A place that has k readings already scores -k, so that repeats are shared out evenly.
        """
        points = self.points[self.pool]
        standing = np.vstack([self.fixed, self.points[placement.sites()]])
        if not len(standing):
            self._add(placement, -linalg.row_squares(points - self.covered.mean(axis=0)))
            standing = self.points[placement.sites()]
        squares = _nearest(standing, points)[0] ** 2
        squares[squares == 0] = -1
        while (site := self._add(placement, squares)) is not None:
            to_new = linalg.row_squares(points - self.points[site])
            squares = np.minimum(squares, to_new) - (to_new == 0)
        return np.flatnonzero(placement.chosen & ~self.rules.included)

    def _add(self, placement: Placement, scores: Array) -> int | None:
        """Place the highest-scoring candidate in the pool that the rules allow."""
        open_ = placement.additions()[self.pool]
        site = placement.best(self.pool[open_], scores[open_])
        if site is not None:
            placement.add(site)
        return site


def _nearest(points: Array, places: Array) -> tuple[Array, Indices]:
    """For each place, the distance to the nearest of the points, and that point's position."""
    from scipy.spatial import KDTree

    distances, positions = KDTree(points).query(places)
    return distances, positions
