"""The base class of relaxers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

import attrs

from oedsur.model.criteria.base import CriterionLike
from oedsur.model.routes import BoundKind
from oedsur.strategies.task import Progress, Status, Task
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError

#: The tolerance of a relaxation that is asked for by name.
TIGHT = 1e-7


@attrs.frozen(eq=False)
class Relaxation:
    """Fractional weights and their `value`. No design does better than `bound`."""

    weights: Array = attrs.field(repr=False)
    value: float
    baseline: float
    bound: float
    gap: float
    bound_kind: BoundKind
    status: Status


@runtime_checkable
class Problem(Protocol):
    """What `Relaxer.relax` asks of an `oedsur.Problem`, which knows how to run a solve."""

    def relaxed_by(
        self, relaxer: Relaxer, n: int | None, settings: Mapping[str, Any], rules: Mapping[str, Any]
    ) -> Relaxation: ...


class Relaxer(ABC):
    """Minimises a task's objective over its feasible weights. The framework checks the weights
    and computes the bound, so a relaxer can be slow or inexact but never make a result false."""

    @abstractmethod
    def solve(self, task: Task) -> Array:
        """Feasible weights, as good as can be found before the task's deadline."""

    def relax(
        self,
        problem: Problem,
        n: int | None = None,
        criterion: CriterionLike = "A",
        *,
        tolerance: float = TIGHT,
        time_limit: float | None = None,
        seed: int = 0,
        progress: Callable[[Progress], None] | None = None,
        **rules: Any,
    ) -> Relaxation:
        """Relax a problem and certify the result. The arguments are those of `design`."""
        if not isinstance(problem, Problem):
            raise InputError("The first argument must be a Problem, as from Problem.from_matrix.")
        settings: dict[str, Any] = {"tolerance": tolerance, "time_limit": time_limit, "seed": seed}
        settings |= {"criterion": criterion, "progress": progress}
        return problem.relaxed_by(self, n, settings, rules)
