"""The base class of relaxers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Unpack

import attrs

from oedsur.api.problem import Problem
from oedsur.api.rules import RuleKeywords
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.routes.route import BoundKind
from oedsur.strategies.task import Progress, Status, Task
from oedsur.support.arrays import Array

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
        **rules: Unpack[RuleKeywords],
    ) -> Relaxation:
        """Relax a problem and certify the result. The arguments are those of `design`."""
        from oedsur.solve.relaxation import relax

        options = {"tolerance": tolerance, "seed": seed, "progress": progress}
        return relax(self, problem, n, criterion, time_limit, options, rules)
