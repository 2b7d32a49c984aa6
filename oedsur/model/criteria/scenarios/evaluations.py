"""The scenarios' own objectives, evaluated one by one: here, or on the workers of a cluster."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import attrs
import numpy as np

from oedsur.model.criteria.objective import Evaluation, Objective
from oedsur.numerics import passes
from oedsur.support.arrays import Array, Indices, Mask

_Numbered = list[tuple[int, Evaluation]]


@attrs.frozen(eq=False)
class Tangents:
    """Of some scenarios, one a row: each one's gradient and intercept, and its allowance for
    rounding, which is `fixed` plus a `share` of the linear terms."""

    gradients: Array
    intercepts: Array
    fixed: Array
    shares: Array


class Evaluations:
    """Every scenario at the same weights."""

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

    def tangents(self, wanted: Mask) -> Tangents:
        rows = [row for run in self._ask(partial(_tangents, wanted)) for row in run]
        return Tangents(*map(np.array, zip(*rows, strict=True)))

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
