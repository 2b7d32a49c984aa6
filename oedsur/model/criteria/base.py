"""The base class of criteria."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

from oedsur.model.criteria.objective import Objective
from oedsur.model.posteriors import Model
from oedsur.support.arrays import Array


class Criterion(ABC):
    """Base class of criteria: one number, from the target's posterior covariance Γ, to minimise.

    Γ is the covariance of the k targets once the existing stations and the new sensors are read. It
    is a symmetric, positive semidefinite array of shape (k, k), in the targets' units squared. Its
    rows follow the order of the problem's `target`. By default the targets are all the unknowns, or
    a field's values at the candidates.

    In a problem from `Problem.from_field`, the targets may have weights. Γ then includes them:

        Γ[i, j] = √(a_i a_j) C[i, j]

    C is the unweighted posterior covariance. a_i is target i's cell volume times any weight from
    `target_weights` or `weighted`, scaled so that the mean of a is 1. Targets of weight 0 are left
    out of Γ. So unequal cell volumes count as weights even if you give none, and a criterion that
    weights by area itself would apply the areas twice. To get C, give the target as
    ``od.Points(domain.points)``, whose volumes are equal. Only `GOptimal` leaves the volumes out.

    The other constructors apply no weights. With `Problem.from_kernel`, Γ is C even if the sources
    or the target have unequal volumes. To weight the source cells by a, give
    ``target=np.diag(np.sqrt(a))``.

    To prove a bound, oedsur gives each candidate a weight w_i from 0 (not chosen) to 1 (chosen):

        Γ(w) = L (P₀ + Σ_i w_i b_i b_iᵀ)⁻¹ Lᵀ

    P₀ is the precision of the unknowns before any new reading, b_i is candidate i's row of the
    model divided by its noise sd, and L maps the unknowns to the targets. A criterion is given only
    Γ. oedsur works out the derivatives by the weights with the chain rule.

    Implement two methods. ``value(covariance)`` returns one finite number, and smaller is better.
    ``gradient(covariance)`` returns an array of shape (k, k), whose entry [i, j] is the derivative
    of the value by Γ[i, j], with every entry treated as a separate variable. For example, the
    gradient of trace(A Γ) is Aᵀ, and that of log det Γ is Γ⁻¹.

    The bound is valid only if the criterion has two properties:

    - It is monotone: more sensors never raise the value. That holds if the gradient is always
      positive semidefinite.
    - It is convex in the weights: value(Γ(w)) is a convex function of w. That holds if the value
      is monotone, and is also a convex function of Γ or a convex function of Γ⁻¹.

    So these all qualify: a variance cᵀ Γ c, an sd √(cᵀ Γ c), and log det Γ. So does a positive
    multiple, a sum or a maximum of criteria that qualify, and a convex increasing function of one.
    A median of variances does not qualify, and nor does a function that levels off, such as
    tanh(trace Γ). oedsur cannot prove these properties, so a design's `bound_kind` is "assumed".

    A criterion of your own gets only the general bounds: "simple", "relaxation", "branch and bound"
    on a small problem or with ``exact=True``, and "tangent at the design" as a fallback. The
    tighter bounds, such as "rank-aware", need a built-in criterion, even if you name them. So
    your gap can be much wider than theirs. You can add a `Bound` of your own.

    `oedsur.testing.check_criterion` checks the contract:

    - `value` returns a finite number and `gradient` a finite (k, k) array. The value is the same
      each time, and neither method modifies `covariance`.
    - The gradient matches finite differences of the value. At a kink, any slope between those on
      its two sides is accepted.
    - The value is convex and monotone in the weights, with variances from 1e-8 to 1e8.
    - The value is never below `floor`, and `smoothed` keeps its promise.

    The check tries from 1 to 24 targets. If your criterion needs a fixed number of targets, give
    the check `size` or `problem`.

    These methods are optional:

    - `smoothed` matters for a criterion with kinks, such as a maximum, whose bound is poor
      without it.
    - `floor` returns a number that the value never falls below.

    Every evaluation forms the whole of Γ. That suits up to about a thousand targets, and more than
    4,000 are refused at normal effort. To give a criterion a name, use `oedsur.register`, or the
    entry-point group ``oedsur.criteria`` in a plugin.

    Examples:
        The sum of the cubed variances puts more stress on poorly known targets than criterion A.
        Each term is a convex increasing function of a variance, so the sum qualifies.

        >>> import numpy as np
        >>> import oedsur as od
        >>> class CubedVariances(od.Criterion):
        ...     def value(self, covariance):
        ...         return (covariance.diagonal() ** 3).sum()
        ...     def gradient(self, covariance):
        ...         return np.diag(3 * covariance.diagonal() ** 2)  # (k, k)
        >>> od.testing.check_criterion(CubedVariances())  # Prints nothing if the criterion passes.

        Three unknowns have the variances 1, 4 and 1. Reading the second, with noise of variance 1,
        lowers its variance to 0.8. The value is then 1 + 0.8³ + 1:

        >>> problem = od.Problem.from_matrix(np.eye(3), od.White(sd=[1, 2, 1]), noise_sd=1)
        >>> best = od.design(problem, n=1, criterion=CubedVariances())
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [1] 66.0 2.512
    """

    @abstractmethod
    def value(self, covariance: Array) -> float:
        """The criterion's value, as one finite number. Smaller is better.

        Args:
            covariance: The posterior covariance Γ of the k targets, of shape (k, k).
        """

    @abstractmethod
    def gradient(self, covariance: Array) -> Array:
        """The derivative of `value` by each entry of the covariance.

        Args:
            covariance: The posterior covariance Γ of the k targets, of shape (k, k).

        Returns:
            An array G of shape (k, k). For a small symmetric change D of the covariance, the value
            changes by ``(G * D).sum()``.
        """

    def smoothed(self, width: float) -> Criterion | None:
        """A smooth approximation of a criterion that has kinks, or None, the default.

        Bounds come from tangent planes, which are poor at a kink. If this method returns a
        criterion, relaxers and searches minimise it at ever smaller widths, and the width is
        subtracted from the bound. For example, a maximum of m terms t_j is within `width` of

            μ log Σ_j exp(t_j / μ),    where μ = width / log(m + 1)

        Args:
            width: The most by which the two criteria's values may differ, for any covariance. It is
                in the unit of the value. A larger difference raises a `StrategyError`.

        Returns:
            Another `Criterion` that is smooth and convex in the weights, or None.
        """
        return None

    def floor(self) -> float:
        """A number that the value never falls below, such as 0 for a variance.

        It is used as a bound wherever no better one is found. The default is minus infinity. A
        value below the floor raises a `StrategyError`.
        """
        return -math.inf

    def _objective(self, model: Model) -> Objective | None:
        """A built-in criterion's own objective, which is faster than forming all of Γ; or None."""
        return None

    def _dense_cost(self, model: Model) -> float:
        """The number of operations per gradient that go into the targets' whole covariance."""
        return 12.0 * model.n_targets**3

    def _form(self, model: Model) -> Model:
        """The form of the model that `_objective` needs."""
        return model.for_any_criterion


#: A criterion, its class or its registered name.
CriterionLike: TypeAlias = Criterion | type[Criterion] | str
