"""The base class of roundings."""

from __future__ import annotations

from abc import ABC, abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.arrays import Array, Mask, as_floats, returned
from oedsur.domains import DomainLike, as_domain
from oedsur.errors import InputError, StrategyError
from oedsur.problem import Constraints
from oedsur.scalars import as_count
from oedsur.task import Task

_SLACK = 1e-6


class Rounding(ABC):
    """Picks sensors from weights. It must keep their number; the framework repairs a design that
    breaks any other rule."""

    @abstractmethod
    def select(self, weights: Array, task: Task) -> Mask:
        """A boolean mask with one entry a candidate, and ``task.n`` of them true."""

    def round(self, weights: ArrayLike, domain: DomainLike | None = None, *, seed: int = 0) -> Mask:
        """Round weights, to the whole number of sensors that is nearest to their sum."""
        weights = as_weights(weights)
        domain = None if domain is None else as_domain(domain)
        if domain is not None and len(domain) != len(weights):
            raise InputError(f"There are {len(weights)} weights for {len(domain)} cells.")
        total = float(weights.sum())
        constraints = Constraints.plain(len(weights), int(np.ceil(total - 0.5)))
        task = Task(
            None, constraints, domain, weights, rng=np.random.default_rng(as_count(seed, "seed"))
        )
        return selected(self, weights, task, exactly=abs(total % 1 - 0.5) > _SLACK)


def as_weights(weights: ArrayLike) -> Array:
    """Weights from 0 to 1. Rounding errors beyond those ends are clipped."""
    array = as_floats(weights, "weights", ndim=1)
    outside = np.flatnonzero((array < -_SLACK) | (array > 1 + _SLACK))
    if outside.size:
        raise InputError(
            f"Weights must lie between 0 and 1, but weight {outside[0]} is {array[outside[0]]:g}."
        )
    return array.clip(0, 1)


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
