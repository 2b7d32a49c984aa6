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
    """Improves a feasible design. The framework checks the result, and keeps the better one."""

    #: What a design's method calls a built-in search that is not in the registry.
    _method_name: ClassVar[str] = ""

    @abstractmethod
    def improve(self, indices: Indices, task: Task) -> Indices:
        """The candidates of a design that is feasible too, and hopefully better."""


def method_name(search: Search) -> str:
    """What a design's method calls a search."""
    return search._method_name or registry.name_of(search)


def improved(search: Search, sites: Indices, task: Task) -> Indices:
    """The search's design, ascending. If that breaks a rule, an error names the search."""
    return checked_design(search, search.improve(sites.copy(), task), task)


def checked_design(search: Search, found: Indices, task: Task) -> Indices:
    """A design that the search has reached, ascending. If it breaks a rule, an error names the
    search."""
    try:
        result = np.sort(as_indices(found, "its result", task.constraints.size))
        fault = task.constraints.broken(result)
    except InputError as error:
        fault = str(error).rstrip(".")
    if fault:
        raise StrategyError(f"The search {type(search).__name__} returned a bad design: {fault}.")
    return result
