"""The mean, or the worst, of several scenarios' objectives.

`Combined` is the objective. Each scenario's own is evaluated apart from the others: here, or on the
workers of a cluster, which send back only values, tangents and Hessians.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import Any, Self

import attrs
import numpy as np

from oedsur.model.criteria.maximum import curvature_of_maximum, shares_in_maximum, soft_maximum
from oedsur.model.criteria.objective import Evaluation, Objective
from oedsur.model.exchange.base import CombinedExchange, Exchange
from oedsur.numerics import linalg, passes
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import Effort
from oedsur.support.arrays import Array, Indices, Mask

#: A run of scenarios: the number of each, and its evaluation.
_Numbered = list[tuple[int, Evaluation]]


@attrs.frozen(eq=False)
class Combined(Objective):
    """The sum of the `members`' values times their `scales`; or the `worst` of those terms, which
    is a soft maximum if it has a `width`.

    A soft maximum's derivatives by the terms sum to 1, so they give a mean that is never above the
    worst. Bounds come from that mean.

    Attributes:
        judge: A scenario's objective with this baseline, which knows what a gap is.
    """

    members: passes.Resident[Objective]
    scales: Array
    worst: bool
    judge: Objective
    width: float = 0.0

    @classmethod
    def of(cls, parts: Sequence[Objective], scales: Array, worst: bool) -> Combined:
        terms = scales * [part.baseline for part in parts]
        baseline = float(terms.max() if worst else terms.sum())
        judge = attrs.evolve(parts[int(terms.argmax())], baseline=baseline)
        return cls(baseline, passes.Resident(parts), scales, worst, judge)

    @property
    def parts(self) -> Sequence[Objective]:
        return self.members.items

    def with_parts(self, parts: Iterable[Objective]) -> Self:
        """The same combination of another form of each."""
        parts = tuple(parts)
        same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return self if same else attrs.evolve(self, members=passes.Resident(parts))

    def combine(self, values: Array, *, softly: bool = True) -> Array:
        """From one value a scenario, along the last axis."""
        terms = values * self.scales
        if not self.worst:
            return np.asarray(terms.sum(axis=-1))
        top, width = terms.max(axis=-1), self.width if softly else 0.0
        return np.where(np.isfinite(top), soft_maximum(terms, width), top)

    @property
    def size(self) -> int:
        return self.parts[0].size

    def evaluate(self, weights: Array) -> Evaluation:
        return _CombinedEvaluation(self, weights)

    def of_designs(self, designs: Indices) -> Array:
        return self.combine(np.column_stack([part.of_designs(designs) for part in self.parts]))

    def subset(self, sites: Indices) -> Self:
        return self.with_parts(part.subset(sites) for part in self.parts)

    def losses(self, groups: Bundles) -> Array:
        rises = np.column_stack([part.losses(groups) for part in self.parts])
        # A mean needs only the changes.
        every = np.arange(self.size)
        values = np.array([part.of_design(every) if self.worst else 0.0 for part in self.parts])
        return self.combine(values + rises) - self.combine(values)

    def span(self, bound: float) -> float:
        return self.judge.span(bound)

    def gap(self, value: float, bound: float) -> float:
        return self.judge.gap(value, bound)

    @property
    def smoothing(self) -> float:
        each = np.array([part.smoothing for part in self.parts])
        return self.width + float(self.combine(each, softly=False))

    def smoothed(self, width: float) -> Self | None:
        own = width / self.scales / (1 if self.worst else len(self.parts))
        parts = [part.smoothed(each) or part for part, each in zip(self.parts, own, strict=True)]
        smooth = self.with_parts(parts)
        if self.worst and len(parts) > 1:
            return attrs.evolve(smooth, width=width)
        return None if smooth is self else smooth

    def floor(self, sensors: int) -> float:
        return float(self.combine(np.array([p.floor(sensors) for p in self.parts]), softly=False))

    def lone_gains(self) -> Array | None:
        if self.worst:
            return None
        gains = [gains for part in self.parts if (gains := part.lone_gains()) is not None]
        return self.combine(np.transpose(gains)) if len(gains) == len(self.parts) else None

    def undetermined(self, sites: Indices) -> Array | None:
        news = [news for part in self.parts if (news := part.undetermined(sites)) is not None]
        return np.sum(news, axis=0) if news else None

    @property
    def has_quick_exchange(self) -> bool:
        return all(part.has_quick_exchange for part in self.parts)

    def quick_exchange(self, sites: Indices, capacity: int) -> Exchange:
        each = [part.quick_exchange(sites, capacity) for part in self.parts]
        # A mean needs only the changes.
        values = np.array([part.of_design(sites) if self.worst else 0.0 for part in self.parts])
        return CombinedExchange(each, values, self.combine, self.size)

    def for_search(self, capacity: int) -> Self:
        if not self.has_quick_exchange:
            return self
        return self.with_parts(part.for_search(capacity) for part in self.parts)

    # What follows is passed on from the scenarios.

    @property
    def has_hessian(self) -> bool:  # type: ignore[override]
        return all(part.has_hessian for part in self.parts)

    @property
    def assumed_convex(self) -> bool:  # type: ignore[override]
        return self.judge.assumed_convex

    @property
    def sees_scale(self) -> bool:  # type: ignore[override]
        return self.judge.sees_scale

    @property
    def starts_from_trace(self) -> bool:  # type: ignore[override]
        return self.judge.starts_from_trace

    @property
    def summed_variances(self) -> int | None:
        return self.judge.summed_variances

    @property
    def local(self) -> bool:
        return all(part.local for part in self.parts)

    @property
    def cubic_in_support(self) -> bool:
        return any(part.cubic_in_support for part in self.parts)

    def readings(self, sensors: int) -> int:
        return max(part.readings(sensors) for part in self.parts)

    def affordable(self, sensors: int, effort: Effort) -> bool:
        return all(part.affordable(sensors, effort) for part in self.parts)

    def cost(self, support: int) -> float:
        return sum(part.cost(support) for part in self.parts)

    def design_cost(self, sensors: int) -> float:
        return sum(part.design_cost(sensors) for part in self.parts)

    def step_cost(self, sensors: int) -> float:
        return sum(part.step_cost(sensors) for part in self.parts)

    def pass_cost(self, support: int) -> float:
        return sum(part.pass_cost(support) for part in self.parts)

    def pool_cost(self, candidates: int) -> float:
        return sum(part.pool_cost(candidates) for part in self.parts)

    def search_costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        if not self.has_quick_exchange:
            return super().search_costs(sensors, candidates)
        start, move = np.sum([part.search_costs(sensors, candidates) for part in self.parts], 0)
        return float(start), float(move)


class _CombinedEvaluation(Evaluation):
    objective: Combined

    def __init__(self, objective: Combined, weights: Array) -> None:
        super().__init__(objective, weights)
        self._each = _Evaluations(objective.members, weights)

    @cached_property
    def _values(self) -> tuple[Array, Array]:
        return self._each.values()

    @cached_property
    def value(self) -> float:
        return float(self.objective.combine(self._values[0]))

    @property
    def raw_value(self) -> float:
        return float(self.objective.combine(self._values[1], softly=False))

    @cached_property
    def _factors(self) -> Array:
        """The derivative by each scenario's value."""
        objective = self.objective
        if not (objective.worst and math.isfinite(self.value)):
            return objective.scales
        terms = objective.scales * self._values[0]
        return objective.scales * shares_in_maximum(terms, objective.width)

    @cached_property
    def _tangents(self) -> tuple[Array, _Tangents]:
        active = self._factors > 0
        return self._factors[active], self._each.tangents(active)

    def _gradient(self) -> Array:
        factors, tangents = self._tangents
        return linalg.dot(tangents.gradients.T, factors)

    def intercept(self) -> float:
        factors, tangents = self._tangents
        return linalg.inner(factors, tangents.intercepts)

    def rounding(self, linear: float) -> float:
        factors, tangents = self._tangents
        return linalg.inner(factors, tangents.fixed) + float(tangents.shares.max()) * linear

    @property
    def exact_hessian(self) -> bool:  # type: ignore[override]
        return self._each.exact_hessian

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        objective, matrix = self.objective, self._each.hessian(self._factors, sites)
        if not objective.width:
            return matrix
        (factors, tangents), scales = self._tangents, objective.scales[self._factors > 0]
        slopes = tangents.gradients[:, sites].T * scales
        return matrix + curvature_of_maximum(slopes, factors / scales, objective.width)

    def additions(self, open_: Mask) -> Array:
        if (each := self._each.additions(open_)) is None:
            return super().additions(open_)
        gains = np.full(len(open_), -np.inf)
        gains[open_] = self.value - self.objective.combine(self._values[0] - each)
        return gains


@attrs.frozen(eq=False)
class _Tangents:
    """Of some scenarios, one a row: each one's gradient and intercept, and its allowance for
    rounding, which is `fixed` plus a `share` of the linear terms."""

    gradients: Array
    intercepts: Array
    fixed: Array
    shares: Array


class _Evaluations:
    """Every scenario's objective at the same weights, here or on a cluster."""

    def __init__(self, parts: passes.Resident[Objective], weights: Array) -> None:
        self._parts, self._weights = parts, weights
        # The value of a design is less work than a trip to the cluster.
        self._is_remote = bool(((weights > 0) & (weights < 1)).any()) and parts.is_remote

    @cached_property
    def _here(self) -> _Numbered:
        return list(enumerate(part.evaluate(self._weights) for part in self._parts.items))

    def _ask(self, question: Callable[[_Numbered], Any]) -> list[Any]:
        """An answer for each run of scenarios."""
        if not self._is_remote:
            return [question(self._here)]
        return self._parts.by_runs(partial(_asked, question, self._weights))

    def values(self) -> tuple[Array, Array]:
        """What relaxers minimise, and the criterion itself."""
        found = np.vstack(self._ask(_values))
        return found[:, 0], found[:, 1]

    def tangents(self, wanted: Mask) -> _Tangents:
        rows = [row for run in self._ask(partial(_tangents, wanted)) for row in run]
        return _Tangents(*map(np.array, zip(*rows, strict=True)))

    def hessian(self, factors: Array, sites: Indices) -> Array:
        """The sum of the scenarios' own, times these factors."""
        return np.asarray(reduce(np.add, self._ask(partial(_hessian, factors, sites))))

    @property
    def exact_hessian(self) -> bool:
        return all(here.exact_hessian for _, here in self._here)

    def additions(self, open_: Mask) -> Array | None:
        """What each open candidate, one a row, would gain in each scenario; None if dear."""
        if not all(part.scores_by_blocks for part in self._parts.items):
            return None
        return np.column_stack([here.additions(open_)[open_] for _, here in self._here])


def _asked(
    question: Callable[[_Numbered], Any], weights: Array, run: list[tuple[int, Objective]]
) -> Any:
    """On a worker, each objective keeps its evaluation from one question to the next."""
    return question([(number, part._recent(weights)) for number, part in run])


def _values(run: _Numbered) -> Array:
    return np.array([(here.value, here.raw_value) for _, here in run])


def _tangents(wanted: Mask, run: _Numbered) -> list[tuple[Array, float, float, float]]:
    def row(here: Evaluation) -> tuple[Array, float, float, float]:
        fixed, size = here.rounding(0.0), float(np.abs(here.gradient).sum()) or 1.0
        return here.gradient, here.intercept(), fixed, (here.rounding(size) - fixed) / size

    return [row(here) for number, here in run if wanted[number]]


def _hessian(factors: Array, sites: Indices, run: _Numbered) -> Array:
    terms = (factors[number] * here.hessian(sites) for number, here in run if factors[number])
    return reduce(np.add, terms, np.zeros((len(sites),) * 2))
