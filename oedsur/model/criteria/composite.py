"""The mean or the maximum of scaled objectives φ_k, at linearly mapped weights.

    φ(w) = Σ_k s_k φ_k(A w)        or        φ(w) = max_k s_k φ_k(A w)

The parts φ_k are scenarios. A gives each bundle's weight to all of its members, and is the identity
where there are no bundles. Each of these steps keeps a function convex.

The parts are evaluated independently, either in this process or on the workers of a cluster. The
workers send back only values, tangents and Hessians.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import Any, Self

import attrs
import numpy as np

from oedsur.model.criteria.maximum import curvature_of_maximum, shares_in_maximum, soft_maximum
from oedsur.model.criteria.measure import Measure
from oedsur.model.criteria.objective import Evaluation, Floor, Objective
from oedsur.model.exchange.base import Exchange, MeanExchange, QuickExchange, WorstExchange
from oedsur.numerics import passes
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.costs import Costs, SearchCosts
from oedsur.support.arrays import Array, Indices, Mask

#: A run of parts, which one worker evaluates: each part's index, with its evaluation.
_Numbered = list[tuple[int, Evaluation]]


@attrs.frozen(eq=False)
class Composite(Objective):
    """The sum of the `parts`' values times their `scales`, or the `worst` of those terms.

    Attributes:
        resident: Holds the parts, so that each travels to a cluster's worker only once.
        bundles: This objective's candidates, as groups of the parts' candidates. None if candidates
            are not grouped.
        width: The width of the soft maximum that replaces the worst term. Its derivatives by the
            terms sum to 1, so they define a weighted mean that is never above the worst term.
            Bounds come from that mean.
        prepared: Each part's quick exchange, once `for_search` has made it ready.
    """

    resident: passes.Resident[Objective]
    scales: Array
    worst: bool = False
    bundles: Bundles | None = None
    width: float = 0.0
    prepared: tuple[QuickExchange, ...] = ()

    @classmethod
    def of(
        cls,
        parts: Sequence[Objective],
        scales: Array | None = None,
        worst: bool = False,
        bundles: Bundles | None = None,
    ) -> Composite:
        scales = np.ones(len(parts)) if scales is None else scales
        terms = scales * [part.baseline for part in parts]
        baseline = float(terms.max() if worst else terms.sum())
        return cls(baseline, passes.Resident(parts), scales, worst, bundles)

    @property
    def parts(self) -> Sequence[Objective]:
        return self.resident.items

    @property
    def is_single(self) -> bool:
        """Whether its value is just that of its only part."""
        return len(self.parts) == 1 and bool(self.scales[0] == 1)

    def with_parts(self, parts: Iterable[Objective]) -> Self:
        """A copy with new `parts`, such as smoothed ones, that are combined in the same way."""
        parts = tuple(parts)
        same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return self if same else attrs.evolve(self, resident=passes.Resident(parts), prepared=())

    def combine(self, values: Array, *, softly: bool = True) -> Array:
        """The composite's value, from one value per part along the last axis."""
        terms = values * self.scales
        if not self.worst:
            return np.asarray(terms.sum(axis=-1))
        top, width = terms.max(axis=-1), self.width if softly else 0.0
        return np.where(np.isfinite(top), soft_maximum(terms, width), top)

    def to_members(self, weights: Array) -> Array:
        """``A w``: the weights of the parts' candidates."""
        return weights if self.bundles is None else weights[self.bundles.owner]

    def from_members(self, values: Array) -> Array:
        """``Aᵀ v``: sum a number per candidate of the parts over each bundle."""
        return values if self.bundles is None else self.bundles.summed(values)

    def members(self, sites: Indices) -> Indices:
        """The parts' candidates that these candidates stand for."""
        return sites if self.bundles is None else self.bundles.members(sites)

    def most_members(self, sensors: int) -> int:
        """The largest number of the parts' candidates that a design of this size can hold."""
        return sensors if self.bundles is None else self.bundles.most(sensors)

    @property
    def size(self) -> int:
        return self.parts[0].size if self.bundles is None else len(self.bundles)

    def evaluate(self, weights: Array) -> Evaluation:
        members = self.to_members(weights)
        if self.is_single:
            inner = self.parts[0].evaluate(members)
        else:
            inner = _CombinedEvaluation(self, members)
        return (
            inner if self.bundles is None else _MappedEvaluation(self, weights, self.bundles, inner)
        )

    def subset(self, sites: Indices) -> Self:
        members = self.members(sites)
        found = self.with_parts(part.subset(members) for part in self.parts)
        bundles = None if self.bundles is None else self.bundles.subset(sites)
        return attrs.evolve(found, bundles=bundles)

    @cached_property
    def measure(self) -> Measure:
        each = [part.measure for part in self.parts]
        leading = each[int(np.argmax(self.scales * [own.baseline for own in each]))]
        inner = float(self.combine(np.array([own.smoothing for own in each]), softly=False))
        return attrs.evolve(leading, baseline=self.baseline, smoothing=self.width + inner)

    @property
    def has_hessian(self) -> bool:
        return all(part.has_hessian for part in self.parts)

    def smoothed(self, width: float) -> Self | None:
        own = width / self.scales / (1 if self.worst else len(self.parts))
        parts = [part.smoothed(each) or part for part, each in zip(self.parts, own, strict=True)]
        smooth = self.with_parts(parts)
        if self.worst and len(parts) > 1:
            return attrs.evolve(smooth, width=width)
        return None if smooth is self else smooth

    def undetermined(self, sites: Indices) -> Array | None:
        members = self.members(sites)
        news = [news for part in self.parts if (news := part.undetermined(members)) is not None]
        return self.from_members(np.sum(news, axis=0)) if news else None

    def floor(self, sensors: int) -> Floor:
        floors = [part.floor(self.most_members(sensors)) for part in self.parts]
        value = float(self.combine(np.array([floor.value for floor in floors]), softly=False))
        gains = [floor.lone_gains for floor in floors if floor.lone_gains is not None]
        if self.worst or len(gains) < len(floors):
            return Floor(value)
        return Floor(value, self.from_members(self.combine(np.transpose(gains))))

    def readings(self, sensors: int) -> int:
        return max(part.readings(self.most_members(sensors)) for part in self.parts)

    def costs(self, sensors: int) -> Costs:
        def summed(members: int) -> Costs:
            return reduce(operator.add, (part.costs(members) for part in self.parts))

        if self.bundles is None:
            return summed(sensors)
        dearest = summed(self.bundles.most(sensors)).value
        return attrs.evolve(summed(self.bundles.usual(sensors)), value=dearest)

    def search_costs(self, sensors: int) -> SearchCosts:
        each = [part.search_costs(self.most_members(sensors)) for part in self.parts]
        if self.bundles is not None:
            # The parts' fast steps score one candidate at a time, so they cannot score a bundle.
            usual = self.bundles.usual(sensors)
            each = [
                SearchCosts.by_shortlist(part.costs(usual).gradient, own.design)
                for part, own in zip(self.parts, each, strict=True)
            ]
        return reduce(operator.add, each)

    def of_designs(self, designs: Indices) -> Array:
        def of_members(members: Indices) -> Array:
            return self.combine(np.column_stack([part.of_designs(members) for part in self.parts]))

        if self.bundles is None:
            return of_members(designs)
        values, totals = np.empty(len(designs)), self.bundles.sizes[designs].sum(axis=1)
        for total in np.unique(totals).tolist():
            alike = np.flatnonzero(totals == total)
            members = self.bundles.members(designs[alike].ravel())
            values[alike] = of_members(members.reshape(len(alike), total))
        return values

    def losses(self, groups: Bundles) -> Array:
        """As `Objective.losses`. Here `groups` groups the parts' candidates, not the bundles."""
        rises = np.column_stack([part.losses(groups) for part in self.parts])
        if not self.worst:
            return self.combine(rises)
        values = np.array([part.of_design(np.arange(part.size)) for part in self.parts])
        return self.combine(values + rises) - self.combine(values)

    def quick_exchange(self, bundles: Bundles | None = None) -> _OfParts | None:
        if bundles is not None:
            return None
        found = self.prepared or [part.quick_exchange(self.bundles) for part in self.parts]
        each = [own for own in found if own is not None]
        return _OfParts(self, each) if len(each) == len(found) else None

    def for_search(self, capacity: int) -> Self:
        if (quick := self.quick_exchange()) is None:
            return self
        return attrs.evolve(self, prepared=tuple(own.prepared(capacity) for own in quick.each))


@attrs.frozen(eq=False)
class _OfParts(QuickExchange):
    """The quick exchange of a composite objective. `each` holds the exchange of each part."""

    objective: Composite
    each: Sequence[QuickExchange]

    def start(self, sites: Indices, capacity: int) -> Exchange:
        objective, started = self.objective, [own.start(sites, capacity) for own in self.each]
        if objective.is_single:
            return started[0]
        if not objective.worst:
            return MeanExchange(started, objective.scales)
        values = np.array([part.of_design(objective.members(sites)) for part in objective.parts])
        return WorstExchange(started, values, objective.combine, objective.size)

    def costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        start, move = np.sum([own.costs(sensors, candidates) for own in self.each], axis=0)
        return float(start), float(move)

    def preparation_cost(self, candidates: int) -> float:
        return sum(own.preparation_cost(candidates) for own in self.each)


class _MappedEvaluation(Evaluation):
    """The `inner` evaluation at ``A w``, as a function of w. Its gradient is ``Aᵀ g``, and its
    Hessian ``Aᵀ H A``."""

    def __init__(
        self, objective: Composite, weights: Array, bundles: Bundles, inner: Evaluation
    ) -> None:
        super().__init__(objective, weights)
        self._bundles, self._inner = bundles, inner

    @property
    def value(self) -> float:
        return self._inner.value

    @property
    def raw_value(self) -> float:
        return self._inner.raw_value

    def _gradient(self) -> Array:
        return self._bundles.summed(self._inner.gradient)

    def intercept(self) -> float:
        return self._inner.intercept()

    def witness(self) -> Any:
        return self._inner.witness()

    def rounding(self, linear: float) -> float:
        return self._inner.rounding(linear)

    @property
    def exact_hessian(self) -> bool:  # type: ignore[override]
        return self._inner.exact_hessian

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        sizes = self._bundles.sizes[sites]
        starts, matrix = np.cumsum(sizes) - sizes, self._inner.hessian(self._bundles.members(sites))
        return np.asarray(np.add.reduceat(np.add.reduceat(matrix, starts, 1), starts, 0))


class _CombinedEvaluation(Evaluation):
    """The mean or the worst of the parts, at weights on their own candidates."""

    objective: Composite

    def __init__(self, objective: Composite, weights: Array) -> None:
        super().__init__(objective, weights)
        # Weights of only 0 and 1 are evaluated locally, which is quicker than using the cluster.
        self._is_remote = objective.resident.is_remote and ((weights > 0) & (weights < 1)).any()

    @cached_property
    def _here(self) -> _Numbered:
        return list(enumerate(part.evaluate(self.weights) for part in self.objective.parts))

    def _ask(self, question: Callable[[_Numbered], list[Any]]) -> list[Any]:
        """Call `question` on each run of parts, and join the results in one list. Without a
        cluster, all parts form one run."""
        if not self._is_remote:
            return question(self._here)
        runs = self.objective.resident.by_runs(partial(_asked, question, self.weights))
        return [answer for run in runs for answer in run]

    @cached_property
    def _values(self) -> Array:
        """Two rows: each part's `value`, and its `raw_value`."""
        return np.array(self._ask(_values)).T

    @cached_property
    def value(self) -> float:
        return float(self.objective.combine(self._values[0]))

    @property
    def raw_value(self) -> float:
        return float(self.objective.combine(self._values[1], softly=False))

    @cached_property
    def _factors(self) -> Array:
        """The derivative by each part's value."""
        objective = self.objective
        if not (objective.worst and math.isfinite(self.value)):
            return objective.scales
        terms = objective.scales * self._values[0]
        return objective.scales * shares_in_maximum(terms, objective.width)

    @cached_property
    def _tangents(self) -> list[_Tangent]:
        """The tangent planes of the parts whose factor is not 0."""
        return self._ask(partial(_tangents, self._factors))

    def _gradient(self) -> Array:
        terms = (each.factor * each.gradient for each in self._tangents)
        return np.asarray(reduce(np.add, terms))

    def intercept(self) -> float:
        return sum(each.factor * each.intercept for each in self._tangents)

    def rounding(self, linear: float) -> float:
        fixed = sum(each.factor * each.fixed_rounding for each in self._tangents)
        return fixed + max(each.relative_rounding for each in self._tangents) * linear

    @property
    def exact_hessian(self) -> bool:  # type: ignore[override]
        return all(here.exact_hessian for _, here in self._here)

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        objective = self.objective
        matrix: Array = reduce(np.add, self._ask(partial(_hessian, self._factors, sites)))
        if not objective.width:
            return matrix
        active = self._factors > 0
        factors, scales = self._factors[active], objective.scales[active]
        slopes = np.transpose([each.gradient[sites] for each in self._tangents]) * scales
        return matrix + curvature_of_maximum(slopes, factors / scales, objective.width)

    def additions(self, open_: Mask) -> Array:
        if not all(here.scores_all for _, here in self._here):
            return super().additions(open_)
        each = np.column_stack([here.additions(open_)[open_] for _, here in self._here])
        gains = np.full(len(open_), -np.inf)
        gains[open_] = self.value - self.objective.combine(self._values[0] - each)
        return gains


@attrs.frozen(eq=False)
class _Tangent:
    """A part's tangent plane, to be multiplied by `factor`. Its allowance for rounding error is
    `fixed_rounding`, plus `relative_rounding` times the size of the linear terms."""

    factor: float
    gradient: Array
    intercept: float
    fixed_rounding: float
    relative_rounding: float


def _asked(
    question: Callable[[_Numbered], list[Any]], weights: Array, run: list[tuple[int, Objective]]
) -> list[Any]:
    """Call `question` on a worker. Each objective keeps its evaluation for the next call."""
    return question([(number, part._recent(weights)) for number, part in run])


def _values(run: _Numbered) -> list[tuple[float, float]]:
    return [(here.value, here.raw_value) for _, here in run]


def _tangents(factors: Array, run: _Numbered) -> list[_Tangent]:
    def tangent(factor: float, here: Evaluation) -> _Tangent:
        fixed, size = here.rounding(0.0), float(np.abs(here.gradient).sum()) or 1.0
        relative = (here.rounding(size) - fixed) / size
        return _Tangent(factor, here.gradient, here.intercept(), fixed, relative)

    return [tangent(float(factors[number]), here) for number, here in run if factors[number] > 0]


def _hessian(factors: Array, sites: Indices, run: _Numbered) -> list[Array]:
    """The sum of the run's Hessians times their factors, as one answer."""
    terms = (factors[number] * here.hessian(sites) for number, here in run if factors[number])
    return [reduce(np.add, terms, np.zeros((len(sites),) * 2))]
