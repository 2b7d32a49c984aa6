"""What one would get without optimising."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.placement import Placement
from oedsur.model.offers import Offers
from oedsur.numerics import linalg
from oedsur.solve.assessment import Assessment
from oedsur.solve.parallel_lines import parallel_lines
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support.arrays import Array, Indices, fixed_sample

# The designs that a sensible person would draw on a map: k-means and farthest-point infill.


#: Beyond this many, sensors are not placed one by one.
_MANY_SENSORS = 2000
_MOST_POINTS = 20_000
_MOST_COVERED = 50_000
_LLOYD_WORK = 600_000


def spread_designs(offers: Offers, rules: Constraints, count: int) -> list[Indices]:
    """A few choices of free candidates, each spread around the sensors that are there already.
    `count` is the size of the design that they are held against."""
    new = min(count - int(rules.included.sum()), len(rules.free))
    if new <= 0:
        return [rules.free[:0]]
    chart = _Chart.of(offers, rules, new)
    found = [sites for each in _variants(chart, new) for sites in each.designs(new)]
    return list({np.sort(sites).tobytes(): sites for sites in found}.values())


def _variants(chart: _Chart, new: int) -> Iterator[_Chart]:
    """The chart as it is; without the stations, which may be too noisy to count; and on a budget,
    with only the candidates that cost no more than an equal share of it."""
    yield chart
    if len(included := chart.points[chart.rules.included]) < len(chart.fixed):
        yield attrs.evolve(chart, fixed=included)
    if (budget := chart.rules.rule(Budget)) is not None:
        cost, left = budget.cost[chart.pool], budget.total - budget.cost[chart.rules.included].sum()
        cheap = cost <= max(left / new, np.sort(cost)[:new][-1])
        if not cheap.all():
            yield attrs.evolve(chart, pool=chart.pool[cheap])


@attrs.frozen(eq=False)
class _Chart:
    """The candidates' `points`, a `pool` of the free ones, the `fixed` sensors, and the places that
    are to be `covered`, with their `weights`."""

    rules: Constraints
    points: Array
    pool: Indices
    fixed: Array
    covered: Array
    weights: Array

    @classmethod
    def of(cls, offers: Offers, rules: Constraints, new: int) -> _Chart:
        problem, points = offers.copied, offers.points
        points = np.arange(offers.size, dtype=float)[:, None] if points is None else points
        stations = points[:0] if problem.existing is None else problem.existing
        # A field is covered where it is to be known; anything else where it can be read.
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
        """Infill, and k-means from two starts. For many sensors, k-means or its start alone."""
        if count > _MANY_SENSORS:
            steps = self.pool[self.along_a_curve(self.points[self.pool], count)]
            few = len(self.covered) <= _MOST_COVERED
            return [np.unique(self.nearest(self.k_means(self.points[steps]))) if few else steps]
        infill = self.farthest_first(Placement(self.rules))
        starts = self.covered[self.along_a_curve(self.covered, count)], self.points[infill]
        centres = [self.k_means(start) for start in starts if len(start)]
        return [infill, *(self.farthest_first(self.placed(each)) for each in centres)]

    def along_a_curve(self, points: Array, count: int) -> Indices:
        """Equal steps along a Hilbert curve. Each fixed sensor takes the place of the nearest."""
        from scipy.spatial import KDTree

        steps = evenly_spread(points, count + len(self.fixed))
        if not len(self.fixed):
            return steps
        apart = KDTree(self.fixed).query(points[steps])[0]
        return steps[np.sort(np.argsort(-apart, kind="stable")[:count])]

    def k_means(self, start: Array) -> Array:
        """Lloyd's steps, in which the fixed sensors are centres that stay where they are."""
        from scipy.spatial import KDTree

        centres, count = np.vstack([start, self.fixed]), len(start)
        for _ in range(min(_LLOYD_WORK // len(self.covered), 50)):
            owner = KDTree(centres).query(self.covered)[1]
            sizes = np.bincount(owner, self.weights, count)[:count, None]
            sums = [
                np.bincount(owner, axis * self.weights, count)[:count] for axis in self.covered.T
            ]
            moved = np.where(sizes > 0, np.transpose(sums) / sizes.clip(1e-300), centres[:count])
            if np.array_equal(moved, centres[:count]):
                break
            centres[:count] = moved
        return centres[:count]

    def nearest(self, places: Array) -> Indices:
        """The nearest of the pool to each place."""
        from scipy.spatial import KDTree

        return np.asarray(self.pool[KDTree(self.points[self.pool]).query(places)[1]])

    def placed(self, places: Array) -> Placement:
        """For each place in turn, the nearest candidate that the rules still allow."""
        placement, points = Placement(self.rules), self.points[self.pool]
        for place, site in zip(places, self.nearest(places)[:, None], strict=True):
            if placement.count == placement.fill(site).count:
                self._add(placement, -linalg.row_squares(points - place))
        return placement

    def farthest_first(self, placement: Placement) -> Indices:
        """Add the candidate that is farthest from all sensors, while any fits."""
        from scipy.spatial import KDTree

        points = self.points[self.pool]
        standing = np.vstack([self.fixed, self.points[placement.sites()]])
        if not len(standing):
            self._add(placement, -linalg.row_squares(points - self.covered.mean(axis=0)))
            standing = self.points[placement.sites()]
        squares = KDTree(standing).query(points)[0] ** 2
        while (site := self._add(placement, squares)) is not None:
            squares = np.minimum(squares, linalg.row_squares(points - self.points[site]))
        return np.flatnonzero(placement.chosen & ~self.rules.included)

    def _add(self, placement: Placement, scores: Array) -> int | None:
        """Place the one of the pool that scores highest, of those that the rules allow."""
        open_ = placement.additions()[self.pool]
        site = placement.best(self.pool[open_], scores[open_])
        if site is not None:
            placement.add(site)
        return site


_DRAWS = 5


@attrs.frozen
class References:
    """Values of plain designs under the same rules and budget; None where none was found.

    Attributes:
        random: The median of five random designs; one, beyond 2,000 sensors and stations.
        even: The better of k-means and farthest-point infill, both around the existing stations.
            Without coordinates, they spread the sensors over the rows. Among lines, evenly spaced
            parallel ones are tried too.
    """

    random: float | None
    even: float | None


def references(design: Assessment) -> References:
    """The reference values for a result."""
    rules, rng = design.constraints, np.random.default_rng(design.settings.seed)

    route, count, effort = design.route, len(design.chosen), design.route.effort

    def value_at(share: float, starts: list[Indices]) -> float | None:
        """That of the design which this share of the others beat."""
        designs = [_completed(rules, first, rng.permutation(rules.free)) for first in starts]
        if not (designs := [design for design in designs if not rules.broken(design)]):
            return None
        place = int(share * len(designs))
        with np.errstate(all="ignore"):
            if not (len(designs) > 1 and route.sample and route.sample.affordable(count, effort)):
                return sorted(float(route.value(design)) for design in designs)[place]
            return float(route.value(sorted(designs, key=route.sample.of_design)[place]))

    stations = 0 if design.problem.existing is None else len(design.problem.existing)
    drawn = [rules.free[:0]] * (_DRAWS if count + stations <= _MANY_SENSORS else 1)
    random = value_at(0.5, drawn)
    even = [*spread_designs(design.offers, rules, count), *parallel_lines(design.offers, rules)]
    return References(random, value_at(0, even))


def _completed(rules: Constraints, first: Indices, rest: Indices) -> Indices:
    if not rules.rules:
        order = np.concatenate([first, rest[~np.isin(rest, first)]])
        return np.union1d(np.flatnonzero(rules.included), order[: rules.slots])
    sites = Placement(rules).fill(first).fill(rest).sites()
    if rules.broken(sites) is None:
        return sites
    order = np.concatenate([first, rest])
    return Placement(rules).supply(order).fill(order).sites()
