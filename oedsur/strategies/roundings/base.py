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
    """The part of `oedsur.Problem` that `Rounding.round` needs, to avoid importing it."""

    @property
    def size(self) -> int: ...

    def task_for(self, n: int, criterion: CriterionLike, rules: Mapping[str, Any]) -> Task: ...


class Rounding(ABC):
    """Base class of roundings, which turn fractional weights into a design.

    The relaxation gives each of the N candidates a weight 0 ≤ wᵢ ≤ 1, and the weights sum to the
    number of sensors n. A rounding chooses n candidates whose value should be close to that of the
    weights. To change only the order of sum-up rounding, write a `Decomposition` instead.

    Implement `select(weights, task)`, which returns a boolean mask of shape (N,). The members of
    the `Task` that a rounding usually needs are:

    - `task.n`: the number of candidates to choose. It is None when only a budget limits the design.
      Then choose about ``weights.sum()``; the costs are `task.constraints.cost`.
    - `task.domain`: the candidates' coordinates, as `task.domain.points`. The domain is None if the
      problem has no coordinates.
    - `task.rng`: a numpy `Generator`. Use no other source of random numbers.
    - `task.first`: None, or a candidate's index. A rounding that sweeps through the candidates
      should start there and wrap round. `compare` varies it.
    - `task.objective.of_design(indices)`: the value of a design, where smaller is better.

    You need to satisfy only the count. If the design breaks another rule, such as a spacing or a
    budget, or leaves room in a budget that has no count, oedsur repairs it and adds "repaired" to
    the result's `method`. A mask of the wrong shape or count raises `StrategyError`. Raise
    `InputError` for a domain that you do not support.

    `oedsur.testing.check_rounding` tries boxes and scattered points in one to three dimensions,
    with n from 0 to N. It requires that:

    - exactly `task.n` candidates are chosen, even if the weights' sum is off by a rounding error
      (so use ``round(weights.sum())``, not `int`);
    - the same input and `task.rng` give the same mask;
    - weights that are all 0 or 1 come back unchanged, whatever `task.first` is;
    - when `task.n` is None and the costs are equal, about ``weights.sum()`` candidates are chosen.

    In `design(problem, n, rounding=...)`, your rounding makes the only starting design, and small
    problems are not solved exactly unless you pass `exact=True`. With `search=None` as well, the
    method of Yu and Anitescu (2019) runs alone: one relaxation and one rounding. The result then
    has only the relaxation's bound (or the cheap bound named "simple", if that is higher). The gap
    can be far wider than in a default run; `SumUp` shows an example.

    To give your class a name, use `register`, or an entry point in the group ``oedsur.roundings``.

    Examples:
        This rounding draws candidates without replacement, with odds in proportion to the weights.

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Lottery(od.Rounding):
        ...     def select(self, weights, task):
        ...         count = round(weights.sum()) if task.n is None else task.n
        ...         keys = weights / task.rng.exponential(size=len(weights))
        ...         mask = np.zeros(len(weights), dtype=bool)
        ...         mask[np.argsort(-keys)[:count]] = True
        ...         return mask
        >>> od.testing.check_rounding(Lottery())
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> best = od.design(problem, 3, rounding=Lottery(), search=None)
        >>> best.method, best.n, best.bound_method
        ('Lottery', 3, 'relaxation')
    """

    @abstractmethod
    def select(self, weights: Array, task: Task) -> Mask:
        """Choose the candidates. A subclass implements this; to run it by hand, call `round`.

        Args:
            weights: One weight from 0 to 1 per candidate, of shape (N,). You may modify this copy.
            task: The number of sensors `task.n`, the domain, the random generator and the rest.

        Returns:
            A boolean mask of shape (N,). Unless `task.n` is None, that many entries are True.
        """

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
        """Round some weights, without running a whole solve.

        The number of sensors is the whole number nearest to the sum of the weights, unless a
        `budget` is given. The result is not repaired if it breaks a rule.

        Args:
            weights: One weight from 0 to 1 per candidate, of shape (N,).
            domain: The candidates, as a `Domain` or an array of shape (N, P); None if the rounding
                needs no coordinates. Give a `Problem` instead if the rounding uses
                `task.objective`, or if you give rules.
            criterion: The criterion of `task.objective`, when `domain` is a `Problem`.
            seed: The seed of `task.rng`.
            **rules: Rules as for `design`, such as `cost` and `budget`. A mask cannot express
                `repeats`, `together` or `sensor_kinds`, so these are refused.

        Returns:
            A boolean mask of shape (N,), which is True for the chosen candidates.

        Examples:
            >>> import oedsur as od
            >>> od.Threshold().round([0.9, 0.2, 0.6, 0.3]).tolist()
            [True, False, True, False]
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
    """Check that weights lie from 0 to 1, and clip any rounding error beyond that range."""
    array = as_floats(weights, "weights", ndim=1)
    outside = np.flatnonzero((array < -_SLACK) | (array > 1 + _SLACK))
    if outside.size:
        raise InputError(
            f"Weights must lie between 0 and 1, but weight {outside[0]} is {array[outside[0]]:g}."
        )
    return array.clip(0, 1)


def settled(weights: Array) -> Array:
    """The weights, with any that lie within `_SLACK` of 0 or 1 set to exactly 0 or 1."""
    return np.where(np.abs(weights - weights.round()) < _SLACK, weights.round(), weights)


def selected(rounding: Rounding, weights: Array, task: Task, *, exactly: bool = True) -> Mask:
    """Run a rounding. If its mask is malformed or has the wrong count, the error names it."""
    who = f"The rounding {type(rounding).__name__}"
    found = rounding.select(weights.copy(), attrs.evolve(task, start=weights.copy()))
    mask = returned(found, weights.shape, who)
    if ((mask != 0) & (mask != 1)).any():
        raise StrategyError(f"{who} must return a boolean mask, but has other values than 0 and 1.")
    if exactly and task.n is not None and mask.sum() != task.n:
        raise StrategyError(f"{who} chose {int(mask.sum())} sensors, where {task.n} are needed.")
    return mask.astype(bool)
