"""The base class of roundings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.constraints import Constraints
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.domains.base import DomainLike, as_domain
from oedsur.strategies.task import Task
from oedsur.support import boundary, registry
from oedsur.support.arrays import Array, Mask, as_floats, returned
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.scalars import as_count

_SLACK = 1e-6


@runtime_checkable
class Problem(Protocol):
    """What `Rounding.round` asks of an `oedsur.Problem`, which knows how to read the rules."""

    @property
    def size(self) -> int: ...

    def task_for(self, n: int, criterion: CriterionLike, rules: Mapping[str, Any]) -> Task: ...


class Rounding(ABC):
    """Picks sensors from weights. It must keep their number; the framework repairs a design that
    breaks any other rule."""

    @abstractmethod
    def select(self, weights: Array, task: Task) -> Mask:
        """A boolean mask with one entry a candidate, and ``task.n`` of them true."""

    @boundary.entry
    def round(
        self,
        weights: ArrayLike,
        domain: DomainLike | Problem | None = None,
        *,
        criterion: CriterionLike = "A",
        seed: int = 0,
        **rules: Any,
    ) -> Mask:
        """Round weights, to the whole number of sensors that is nearest to their sum.

        `domain` may be a `Problem`. The rounding then has its sensors, its objective under
        `criterion`, and any `rules`; with a budget the number is free. Nothing is repaired.
        """
        weights, criterion = as_weights(weights), registry.resolve("criterion", criterion)
        total = float(weights.sum())
        n = int(np.ceil(total - 0.5))
        if isinstance(domain, Problem):
            _check_count(weights, domain.size)
            task = domain.task_for(n, criterion, rules)
        elif rules:
            raise InputError(f"The rule {next(iter(rules))} needs a Problem, in a domain's place.")
        else:
            places = None if domain is None else as_domain(domain)
            _check_count(weights, len(weights if places is None else places))
            task = Task(None, Constraints.plain(len(weights), n), places, weights)
        rng = np.random.default_rng(as_count(seed, "seed"))
        task = attrs.evolve(task, rng=rng)
        return selected(self, weights, task, exactly=abs(total % 1 - 0.5) > _SLACK)


def _check_count(weights: Array, cells: int) -> None:
    if cells != len(weights):
        raise InputError(f"There are {len(weights)} weights for {cells} cells.")


def as_weights(weights: ArrayLike) -> Array:
    """Weights from 0 to 1. Rounding errors beyond those ends are clipped."""
    array = as_floats(weights, "weights", ndim=1)
    outside = np.flatnonzero((array < -_SLACK) | (array > 1 + _SLACK))
    if outside.size:
        raise InputError(
            f"Weights must lie between 0 and 1, but weight {outside[0]} is {array[outside[0]]:g}."
        )
    return array.clip(0, 1)


def settled(weights: Array) -> Array:
    """The weights, with those that a relaxer has left a hair from 0 or 1 at those ends."""
    return np.where(np.abs(weights - weights.round()) < _SLACK, weights.round(), weights)


def selected(rounding: Rounding, weights: Array, task: Task, *, exactly: bool = True) -> Mask:
    """The rounding's mask. If that is malformed or has the wrong count, an error names it."""
    who = f"The rounding {type(rounding).__name__}"
    found = rounding.select(weights.copy(), attrs.evolve(task, start=weights.copy()))
    mask = returned(found, weights.shape, who)
    if ((mask != 0) & (mask != 1)).any():
        raise StrategyError(f"{who} must return a boolean mask, but has other values than 0 and 1.")
    if exactly and task.n is not None and mask.sum() != task.n:
        raise StrategyError(f"{who} chose {int(mask.sum())} sensors, where {task.n} are needed.")
    return mask.astype(bool)
