"""The base class of searches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Indices, as_indices
from oedsur.support.errors import InputError, StrategyError


class Search(ABC):
    """Base class of searches, which improve a feasible design by moving its sensors.

    A design is an integer array of the chosen candidates' indices, from 0 to N - 1. A search looks
    for a design with a lower value of the criterion, among the designs that satisfy every rule.

    Implement `improve(indices, task)`, which receives a feasible design and returns one, in any
    order. The `Task` provides:

    - `task.objective.of_design(indices)`: the value of a design, where smaller is better.
    - `task.objective.size`: the number of candidates, N.
    - `task.constraints.broken(indices)`: None if the design is feasible, or else the reason why
      not. It covers every rule: the count, repeated indices, `include`, `exclude`, a budget,
      groups, spacing, and constraints of your own.
    - `task.n`: the number of sensors. It is None when only a budget limits the design. You may then
      change the number of sensors, and the design that you receive may be empty.
    - `task.start`: the relaxed weights, of shape (N,), which show the promising candidates.
    - `task.domain`: the coordinates, as `task.domain.points`; None if the problem has none.
    - `task.expired()`: True once the time limit has passed. Then return your best design so far.
    - `task.rng`: a numpy `Generator`. Use no other source of random numbers.

    oedsur evaluates the result itself, and keeps the starting design if that is better. A result
    that breaks a rule raises `StrategyError`. Raise `InputError` for a task that you do not
    support.

    `oedsur.testing.check_search` tries problems of 3 to 9 candidates, under criteria A and D,
    starting from arbitrary designs and from the best one. It requires that:

    - the result is feasible under a count, `include` and `exclude`, a budget with or without a
      count, limits on groups, and a minimum spacing;
    - its value is no higher than that of the starting design;
    - the same input and `task.rng` give the same result.

    In `design(problem, n, search=...)`, your search replaces the built-in ones, and runs from the
    starting designs in turn. A small problem is still solved exactly, unless you name a rounding or
    pass `exact=False`. To give your class a name, use `register`, or an entry point in the group
    ``oedsur.searches``.

    Examples:
        This search makes one pass, which moves each sensor to its best feasible place.

        >>> import numpy as np
        >>> import oedsur as od
        >>> class OnePass(od.Search):
        ...     def improve(self, indices, task):
        ...         for k in range(len(indices)):
        ...             if task.expired():
        ...                 break
        ...             moved = np.tile(indices, (task.objective.size, 1))
        ...             moved[:, k] = np.arange(task.objective.size)  # one row is the design itself
        ...             feasible = [row for row in moved if task.constraints.broken(row) is None]
        ...             indices = min(feasible, key=task.objective.of_design)
        ...         return indices
        >>> od.testing.check_search(OnePass())
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> best = od.design(problem, 3, rounding="threshold", search=OnePass())
        >>> best.method, best.value < best.alternatives["threshold"]
        ('threshold + OnePass', True)
    """

    #: The name in a design's `method`, for a built-in search that is not in the registry.
    _method_name: ClassVar[str] = ""

    @abstractmethod
    def improve(self, indices: Indices, task: Task) -> Indices:
        """Search for a better design. A subclass implements this.

        Args:
            indices: The chosen candidates of a feasible design. You may modify this copy.
            task: The objective, the constraints and the random generator.

        Returns:
            The indices of a feasible design whose value is no higher, in any order.
        """


def method_name(search: Search) -> str:
    """The search's name in a design's `method`."""
    return search._method_name or registry.name_of(search)


def improved(search: Search, sites: Indices, task: Task) -> Indices:
    """Run a search, and sort its design. If that breaks a rule, the error names the search."""
    return checked_design(search, search.improve(sites.copy(), task), task)


def checked_design(search: Search, found: Indices, task: Task) -> Indices:
    """Sort a design that a search found. If it breaks a rule, the error names the search."""
    try:
        result = np.sort(as_indices(found, "its result", task.constraints.size))
        fault = task.constraints.broken(result)
    except InputError as error:
        fault = str(error).rstrip(".")
    if fault:
        raise StrategyError(f"The search {type(search).__name__} returned a bad design: {fault}.")
    return result
