"""The base class of relaxers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

import attrs
from numpy.typing import ArrayLike

from oedsur.model.criteria.base import CriterionLike
from oedsur.model.routes import BoundKind
from oedsur.strategies.task import Progress, Status, Task
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.hints import CarriedTable, Table

#: The default tolerance of `Relaxer.relax`.
TIGHT = 1e-7


class Chosen(Protocol):
    """A `Design` or a `Score`."""

    @property
    def indices(self) -> Indices: ...


@attrs.frozen(eq=False)
class Relaxation:
    """The result of `Relaxer.relax`: fractional weights, and the bound that they prove.

    Attributes:
        weights: One weight per candidate, from 0 to 1 (or to `repeats`). They sum to n, if n is
            given, and to 1 if there is neither an n nor a budget.
        value: The criterion at these weights; smaller is better.
        baseline: The criterion with no new sensor.
        bound: No feasible design has a smaller value. It equals `value` at the exact optimum of the
            relaxation, and is lower if the relaxer stopped early.
        gap: How far the relaxer is from converging: (value - bound) / (baseline - bound). It says
            nothing about the loss from rounding the weights.
        bound_kind: Whether the bound is proven, estimated or assumed; see `BoundKind`.
        status: How the solve ended; see `Status`. It is "converged" if the tolerance was met.

    Examples:
        Four unknowns of variance 1 are each measured by one candidate, with noise of variance 1.
        Half a sensor on each leaves a total variance of 4 / 1.5. Two real sensors leave 3.

        >>> import numpy as np
        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix(np.eye(4), od.White(sd=1), noise_sd=1)
        >>> relaxed = od.InteriorPoint().relax(problem, 2)
        >>> relaxed.weights.round(3).tolist()
        [0.5, 0.5, 0.5, 0.5]
        >>> print(f"{relaxed.baseline:.3f} {relaxed.value:.3f} {relaxed.bound:.3f}")
        4.000 2.667 2.667

        With no prior and no n, the weights are the *approximate design* of the textbooks: the share
        of the runs to make at each setting. For a parabola, a third at each end and in the middle:

        >>> parabola = od.Problem.from_formula("x + I(x**2)", {"x": [-1, -0.5, 0, 0.5, 1]})
        >>> ideal = od.InteriorPoint().relax(parabola, criterion="D")
        >>> ideal.to_frame().round(3).to_numpy().tolist()
        [[-1.0, 0.333], [0.0, 0.333], [1.0, 0.333]]
        >>> round(ideal.efficiency([0, 1, 2, 3, 4]), 3)
        0.839
    """

    weights: Array = attrs.field(repr=False)
    value: float
    baseline: float
    bound: float
    gap: float
    bound_kind: BoundKind
    status: Status
    _source: Source | None = attrs.field(default=None, repr=False)

    def to_frame(self) -> CarriedTable:
        """Return the support as a DataFrame: the candidates' own columns, and their `weight`.

        Weights below a ten-thousandth of the largest count as zero, and are left out.
        """
        return self._known().support(self.weights)

    def efficiency(self, design: Chosen | Table | ArrayLike) -> float:
        """How much a design learns per reading, as a share of what the best weights learn.

        With the design's n readings scaled to weights of the same sum as these,

            efficiency = bound / value,   or   exp((bound − value) / p) under D with p targets.

        A design of efficiency 0.8 needs 1 / 0.8 times as many readings. The best design of n
        readings may fall short of 1 too; `score` compares with that one. The sums may differ only
        if there is no prior, existing reading or random offset, whose worth would depend on n.

        Args:
            design: A `Design`, the candidates' positions, or a table as for `score`.
        """
        return self._known().efficiency(self, design)

    def _known(self) -> Source:
        if self._source is None:
            raise InputError("This relaxation has no problem. Get one from Relaxer.relax.")
        return self._source


class Source(Protocol):
    """The problem and criterion behind a `Relaxation`, which the framework does not import."""

    def support(self, weights: Array) -> CarriedTable: ...

    def efficiency(self, relaxation: Relaxation, design: Any) -> float: ...


@runtime_checkable
class Problem(Protocol):
    """The part of `oedsur.Problem` that `Relaxer.relax` needs, to avoid importing it."""

    def relaxed_by(
        self, relaxer: Relaxer, n: int | None, settings: Mapping[str, Any], rules: Mapping[str, Any]
    ) -> Relaxation: ...


class Relaxer(ABC):
    """Base class of relaxers, which find the best fractional weights for the candidates.

    Choosing n of N candidates means giving each a weight of 0 or 1. The relaxation allows any
    weight in between, which makes the problem convex:

        minimise    φ(w) = criterion(Γ(w)),   Γ(w) = L (P₀ + Bᵀ diag(w) B)⁻¹ Lᵀ
        subject to  lower ≤ w ≤ upper,   Σᵢ wᵢ = n,   A w ≤ b

    Γ is the target's posterior covariance. P₀ is the precision of the unknowns before the new
    readings, row i of B is candidate i's sensitivity divided by its noise sd, and L maps the
    unknowns to the target. The rows of A w ≤ b hold any budget, limits on groups, and `Linear`
    rules. With a budget alone, n is None and the sum is free.

    Implement `solve(task)`, which returns the weights as an array of shape (N,). You never need the
    matrices, because the `Task` provides:

    - `task.start`: feasible weights to start from.
    - `task.objective.value(w)` and `.gradient(w)`: φ, and its derivatives of shape (N,). There are
      also `.hessian(w)` and `.hessian_product(w, v)`. Keep w within its limits when you call them.
    - `task.objective.baseline`: φ with no new sensor. The gain of w is ``baseline - value(w)``. The
      baseline can be infinite if some unknowns have no prior.
    - `task.constraints.project(w)`: the feasible weights that are nearest to w.
    - `task.constraints.linear_minimiser(g)`: the feasible weights s that minimise ``g @ s``. This
      and `project` take every constraint into account, so a method built on either is feasible.
    - `task.n`, `task.constraints.lower` and `.upper`: the count, and the limits of shape (N,).
    - `task.constraints.inequalities`: None, or A (sparse) as its `.matrix` and b as its `.limits`.
    - `task.tolerance`: the accuracy that is asked for, as a share of the gain. You may stop sooner.
    - `task.expired()`: True once the time limit has passed. Then return your best weights so far.
    - `task.rng`: a numpy `Generator`. Use no other source of random numbers.

    The size of φ depends on the problem's units, so use a line search or a step that does not
    depend on scale. Criteria E and G are not smooth. For them, `solve` is called several times, on
    smooth approximations that get closer and closer.

    oedsur checks your weights, and raises `StrategyError` if they miss a constraint by more than
    about 1e-6. It then computes the bound itself, from the tangent plane at your weights w:

        bound = φ(w) + min over feasible s of ∇φ(w)·(s - w)

    This holds at any w, since φ is convex. So an inexact relaxer gives a looser bound, but never a
    false one.

    `oedsur.testing.check_relaxer` tries problems of 3 to 9 candidates, under criteria A and D. It
    requires that:

    - the weights are feasible, also when some candidates are included or excluded;
    - the same task and `task.rng` give the same weights;
    - the weights reach at least 99% of the gain of the best weights;
    - they are also feasible and reach 99% under a budget, with or without a count, and under limits
      on groups. If you do not support these rules, raise `InputError` when
      `task.constraints.inequalities` is not None, and the check skips them.

    `relax` runs a relaxer alone, and `design(problem, n, relaxer=...)` uses it for the bound named
    "relaxation". To give your class a name, use `register`, or an entry point in the group
    ``oedsur.relaxers``.

    Examples:
        The Frank-Wolfe method steps towards the minimiser of the tangent plane.

        >>> import oedsur as od
        >>> class FrankWolfe(od.Relaxer):
        ...     def solve(self, task):
        ...         objective, w = task.objective, task.start
        ...         for step in range(300):
        ...             gradient = objective.gradient(w)
        ...             move = task.constraints.linear_minimiser(gradient) - w
        ...             # By convexity, φ(w) is at most -gradient @ move above the optimum.
        ...             gain = objective.baseline - objective.value(w)
        ...             if -gradient @ move <= 0.005 * gain or task.expired():
        ...                 break
        ...             w = w + move * 2 / (step + 3)
        ...         return w
        >>> od.testing.check_relaxer(FrankWolfe())
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> relaxed = FrankWolfe().relax(problem, 3)
        >>> print(f"{relaxed.weights.sum():.1f} {relaxed.value:.1f} {relaxed.bound:.1f}")
        3.0 2.9 2.9
        >>> best = od.design(problem, 3, relaxer=FrankWolfe())
        >>> print(best.indices, f"{best.bounds['relaxation']:.1f}")
        [1 4 7] 2.9
    """

    @abstractmethod
    def solve(self, task: Task) -> Array:
        """Minimise the task's objective. A subclass implements this; to run it, call `relax`.

        Args:
            task: The objective, the constraints, and feasible weights to start from.

        Returns:
            Feasible weights of shape (N,): the best that were found before the task's deadline.

        Raises:
            InputError: The relaxer does not support the task's constraints.
        """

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
        """Solve a problem's relaxation with this relaxer, and compute the bound that results.

        Args:
            problem: The `Problem`.
            n: The number of sensors, which the weights sum to. A `budget` can take its place.
                If the problem has no prior, both may be left out, for weights that sum to 1.
            criterion: "A", "D", "E", "G", "I", or any other `Criterion`.
            tolerance: The gap between value and bound at which to stop, as a share of the gain.
            time_limit: The seconds after which to return the best weights so far; None for no
                limit.
            seed: The seed of `task.rng`.
            progress: A function to call with a `Progress` as the work goes on.
            **rules: Rules as for `design`, such as `include`, `exclude`, `cost` and `budget`.

        Returns:
            A `Relaxation`, with the weights, their value and the bound.
        """
        if not isinstance(problem, Problem):
            raise InputError("The first argument must be a Problem, as from Problem.from_matrix.")
        settings: dict[str, Any] = {"tolerance": tolerance, "time_limit": time_limit, "seed": seed}
        settings |= {"criterion": criterion, "progress": progress}
        return problem.relaxed_by(self, n, settings, rules)
