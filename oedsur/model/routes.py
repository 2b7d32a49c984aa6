"""Routes: ways to compute with a model, with a correction for any approximation.

A model may be too large to relax or to search directly. A `Route` holds the exact objective and
cheaper approximations, and converts their bounds and values into ones that hold for the exact
model. For a low-rank approximation, `Tail` and `ReducedBasis` account for the dropped directions.
An objective over scenarios or bundles of candidates has a `CompositeRoute`.

A design's *gain* is the baseline (the value with no new sensor) minus the design's value.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import LinearModel
from oedsur.model.posteriors.by_unknowns import UnknownPosterior
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.effort import Effort
from oedsur.numerics.rows import Rows
from oedsur.numerics.rows.tensor import kronecker_rows
from oedsur.support.arrays import Array, Indices, blocks, indicator


class BoundKind(enum.StrEnum):
    """What a result's bound depends on, and so how far it can be trusted.

    Each member is also a string, so ``best.bound_kind == "proven"`` works.

    - "proven": the bound follows from the model by mathematics alone, with an allowance for
      floating-point rounding.
    - "estimated": the model was too large to use whole, so it was interpolated or sampled. The
      bound allows for the resulting error, but the size of that error is an estimate.
    - "assumed": the bound depends on your code in a way that oedsur cannot prove. Either your own
      `Criterion` must be convex in the weights, or your own `Bound` must be valid.

    Examples:
        >>> import oedsur as od
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> kind = od.design(problem, 3).bound_kind
        >>> kind is od.BoundKind.PROVEN, kind == "proven"
        (True, True)
    """

    PROVEN = "proven"
    ESTIMATED = "estimated"
    ASSUMED = "assumed"


@attrs.frozen(eq=False)
class Route:
    """One objective in three forms: exact, for relaxers, and for searches.

    Attributes:
        exact: The objective that gives a design's true value.
        working: The objective that relaxers minimise. `exact_bound` makes its bounds hold for
            `exact`.
        searching: The objective that searches minimise. It need only be close to `exact`.
        tail: The directions that a low-rank `working` model drops, and replaces by a gain that is
            linear in the weights.
        error: The most by which the square root of the gain differs between `working` and `exact`.
        estimated: Whether `error` is an estimate.
        excess: The relative amount by which an approximate value may be too high, if that is known.
        directions: The basis of a reduced `working` model, which relates it to the exact targets.
    """

    name: str
    reason: str
    exact: Objective
    working: Objective
    searching: Objective
    effort: Effort
    approximate: bool = False
    tail: Tail | None = None
    error: float = 0.0
    estimated: bool = False
    excess: float = 0.0
    directions: ReducedBasis | None = None

    @classmethod
    def direct(cls, name: str, reason: str, objective: Objective, effort: Effort) -> Route:
        """A route that approximates nothing."""
        return cls(name, reason, objective, objective, objective, effort)

    @property
    def parts(self) -> Sequence[Route]:
        """The routes that each compute with one model: this one, or those of a composite."""
        return [self]

    @property
    def scenarios(self) -> Sequence[Route]:
        """Each scenario's own route. Unlike the `parts`, they have this route's candidates."""
        return [self]

    @property
    def bundles(self) -> Bundles | None:
        """This route's candidates as groups of those of its `parts`; None if they are the same."""
        return None

    @property
    def on_model(self) -> ModelObjective | None:
        """The working objective if it is a criterion of one model, as most bounds need."""
        return self.working if isinstance(self.working, ModelObjective) else None

    @cached_property
    def widened(self) -> Route:
        """The route for the tighter bounds, on which unknowns with no prior get a wide one.

        A prior can only lower a design's value, so a bound on that route also holds on this one.
        """
        objective = self.on_model
        if objective is None or self.approximate or not objective.model.n_flat:
            return self
        if objective.measure.assumed_convex or not objective.costs(0).local:
            return self
        return Route.direct(self.name, self.reason, objective.widened(), self.effort)

    @property
    def kind(self) -> BoundKind:
        if self.exact.measure.assumed_convex:
            return BoundKind.ASSUMED
        return BoundKind.ESTIMATED if self.estimated else BoundKind.PROVEN

    @property
    def is_on_demand(self) -> bool:
        """Whether it is on a field whose covariance is too large to store."""
        working, most = self.working, self.effort.stored_readings
        return working.costs(0).cubic_in_support and working.readings(working.size) > most

    def judges_exactly(self, sensors: int) -> bool:
        """Whether a design of this size gets its exact value."""
        return not self.approximate or self.exact.affordable(sensors, self.effort)

    def for_one_design(self, original: Route, sensors: int) -> Route:
        """The route that a result keeps, to evaluate its design later.

        The exact objective of `original` is preferred, since it stores no matrix. This route is
        kept if the dozen or so values for a ranking and the reference designs would be slow on
        that.
        """
        twelfth = attrs.evolve(self.effort, exact_value=self.effort.exact_value / 12)
        if original.exact.affordable(sensors, twelfth):
            return Route.direct(self.name, self.reason, original.exact, self.effort)
        return self

    def share(self, tolerance: float) -> float:
        """The part of a tolerance that is left for a relaxer."""
        return tolerance * (0.4 if self.approximate else 1.0)

    def _moved(self, value: float, error: float) -> float:
        """Change a value so that the square root of its gain grows by `error`."""
        if not error or not math.isfinite(value):
            return value
        baseline = self.exact.baseline
        return baseline - max(math.sqrt(max(baseline - value, 0.0)) + error, 0.0) ** 2

    def exact_bound(self, bound: float) -> float:
        """A bound for the exact model from one for the working model."""
        return self._moved(bound, self.error)

    def value(self, sites: Indices) -> float:
        """A design's value: exact where that is affordable, and otherwise an overestimate."""
        if not len(sites):
            return self.exact.baseline
        return self.value_of_weights(indicator(sites, self.exact.size))

    def value_of_weights(self, weights: Array, *, quickly: bool = False) -> float:
        """The `value` at any weights. With `quickly`, an approximate route uses `working`."""
        sensors = int(np.count_nonzero(weights))
        if not (quickly and self.approximate) and self.judges_exactly(sensors):
            return self.exact.evaluate(weights).raw_value
        beyond = 0.0 if self.tail is None else self.tail.gain(weights)
        return self._moved(self.working.evaluate(weights).raw_value - beyond, -self.error)


@attrs.frozen(eq=False)
class Tail:
    """The gain from the directions that a low-rank model drops.

    The full matrix F is `rows`, and the model keeps ``B = FV`` for the orthonormal `basis` V. The
    dropped part is ``E = F - BVᵀ``. `spectral` gives the gain as a function of eigenvalues.

    Attributes:
        reduced: The model of the rows B.
        energy: Each row's ``|e_i|²``, plus `slack` for rounding.
    """

    rows: Rows
    basis: Array
    reduced: LinearModel
    energy: Array
    slack: float
    spectral: Spectral

    def gain(self, weights: Array) -> float:
        """A lower bound on the gain beyond the reduced model's, exact to second order in E.

        Let ``M = I + BᵀWB`` and ``C = BᵀWE``. The Schur complement of M in the full information
        matrix is ``I + S``, where ``trace S = Σ w_i |e_i|² - |M^-½ C|²``.
        """
        model = self.reduced
        weights = np.repeat(weights, model.per_site)
        root = UnknownPosterior(model, weights).root
        across = self.rows.gram_with(weights, model.rows)
        inside = linalg.dot(self.basis.T, across)
        outside = np.zeros((model.width, model.width))
        for part in blocks(*across.shape):
            outside += linalg.gram(across[part] - linalg.dot(self.basis[part], inside))
        overlap = linalg.dot(outside, root)
        dropped = linalg.inner(self.energy - 2 * self.slack, weights)
        trace = max(dropped - linalg.inner(overlap, root), 0.0)
        spoilt = linalg.inner(overlap, linalg.dot(root, linalg.gram(root)))
        return self.spectral.beyond(trace, spoilt)


@attrs.frozen(eq=False)
class ReducedBasis:
    """The orthonormal basis V by which the model `whole` was projected to `reduced`.

    V is `basis`. If the unknowns were interpolated on a grid, `basis` holds V's coefficients in the
    tensor product of the polynomial bases `axes`.
    """

    reduced: LinearModel
    whole: LinearModel
    basis: Array
    axes: Sequence[Array] = ()

    def gains(self, targets: Indices, weights: Array) -> Array:
        """How much readings with these weights reduce the variance of some exact targets."""
        seen = self._seen(targets)
        after = attrs.evolve(self.reduced, target=seen).posterior(weights).variances()
        return linalg.row_squares(seen) - after

    def _seen(self, targets: Indices) -> Array:
        """Rows of ``L V``, where L is the target matrix of `whole`."""
        if not self.axes:
            return self.whole.target_times(self.basis, targets)
        return self.whole.target[targets, None] * kronecker_rows(self.axes, self.basis, targets)


@attrs.frozen(eq=False, kw_only=True)
class CompositeRoute(Route):
    """The route for scenarios and bundles. Each objective combines those of the `parts`.

    It has `directions` only if there is a single part. They refer to that part's own candidates,
    and not to bundles.
    """

    exact: Composite
    working: Composite
    parts: Sequence[Route]

    @classmethod
    def of(cls, objective: Composite, parts: Sequence[Route]) -> CompositeRoute:
        exact = objective.with_parts(part.exact for part in parts)
        working = exact.with_parts(part.working for part in parts)
        # Objectives with the same parts share one object, so it is sent to a cluster only once.
        nearest = exact if all(part.searching is part.exact for part in parts) else working
        first, alone = parts[0], len(parts) == 1
        return cls(
            name=", ".join(dict.fromkeys(part.name for part in parts)),
            reason=first.reason if alone else f"each of {len(parts):,} scenarios has its own",
            exact=exact,
            working=working,
            searching=nearest.with_parts(part.searching for part in parts),
            effort=first.effort,
            approximate=any(part.approximate for part in parts),
            # By Minkowski's inequality, the errors in √gain combine as a weighted 2-norm.
            error=math.sqrt(objective.scales @ [part.error**2 for part in parts]),
            estimated=any(part.estimated for part in parts),
            excess=max(part.excess for part in parts),
            directions=first.directions if alone else None,
            parts=parts,
        )

    @property
    def scenarios(self) -> Sequence[Route]:
        if (bundles := self.bundles) is None:
            return self.parts
        return [self.of(Composite.of([x.exact], bundles=bundles), [x]) for x in self.parts]

    @property
    def bundles(self) -> Bundles | None:
        return self.exact.bundles

    def judges_exactly(self, sensors: int) -> bool:
        return all(part.judges_exactly(self.exact.most_members(sensors)) for part in self.parts)

    def for_one_design(self, original: Route, sensors: int) -> Route:
        pairs = zip(self.parts, original.parts, strict=True)
        members = self.exact.most_members(sensors)
        return self.of(self.exact, [part.for_one_design(own, members) for part, own in pairs])

    def exact_bound(self, bound: float) -> float:
        if not (self.exact.worst and self.error):
            return super().exact_bound(bound)
        # At any design, the working value of some scenario reaches the bound.
        pairs = zip(self.parts, self.exact.scales.tolist(), strict=True)
        return float(min(scale * route.exact_bound(bound / scale) for route, scale in pairs))

    def value_of_weights(self, weights: Array, *, quickly: bool = False) -> float:
        if not self.approximate:
            return super().value_of_weights(weights)
        weights = self.exact.to_members(weights)
        values = [part.value_of_weights(weights, quickly=quickly) for part in self.parts]
        return float(self.exact.combine(np.array(values)))


def for_each_part(objective: Objective, route: Callable[[Objective], Route]) -> Route:
    """The route that a function gives for an objective, or for each part of a composite one."""
    if isinstance(objective, Composite):
        return CompositeRoute.of(objective, list(map(route, objective.parts)))
    return route(objective)
