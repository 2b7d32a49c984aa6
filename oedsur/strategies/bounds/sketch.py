"""What the rank-aware bounds share: a *sketch*, the model projected on a few leading directions.

A sketch is made from the model's rows, and there are two ways to get those:

- `by_unknowns` factors a stored covariance K. It first subtracts a diagonal Δ with ``K - Δ ⪰ 0``.
  This is the signal that no two readings share, and `find_shift` finds it.
- `Projection` is for a field whose covariance is too large to store. The field's values at some
  points, the *landmarks*, span a subspace of the unknowns. The readings and the target are
  projected on that subspace.
"""

from __future__ import annotations

from abc import abstractmethod

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.posteriors.field import Places
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds.base import ConvexBound, map_of
from oedsur.strategies.bounds.directions import at_effort, ranks_of
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, blocks, sum_of_largest
from oedsur.support.scalars import counting, positive

#: The relative accuracy to which the landmarks' Cholesky factor orthonormalises them.
SLACK = EPS**0.5


@attrs.frozen(kw_only=True)
class SketchedBound(ConvexBound):
    """A bound that uses the rank of a design. `serves` says for which objectives it is valid.

    Attributes:
        directions_per_reading: The sketch's directions per reading of a design, at normal effort.
            With 3, the bound is weaker by up to 0.1% of the gain.
        fewest_directions: If the spectrum is flat, even a few sensors need this many directions.
        most_directions: The work of a step grows with the cube of the number of directions.
        landmarks: The most landmarks for a field. The work grows with the square of their number.
    """

    directions_per_reading: float = attrs.field(default=4, validator=positive)
    fewest_directions: int = attrs.field(default=200, validator=counting)
    most_directions: int = attrs.field(default=1600, validator=counting)
    landmarks: int = attrs.field(default=2600, validator=counting)

    @abstractmethod
    def serves(self, objective: ModelObjective) -> bool: ...

    def _served(self, route: Route, sensors: int) -> ModelObjective | None:
        """The working objective, if the bound is valid, affordable and useful; otherwise None.

        It is useful if this many sensors inform fewer directions than fractional weights can.
        """
        objective = route.on_model
        if not sensors or objective is None or map_of(route) or not self.serves(objective):
            return None
        model, spectral = objective.model, objective.spectral is not None
        # If the gain depends only on eigenvalues, a site's weak readings can be priced singly. A
        # site may then count as only one direction.
        readings = sensors if spectral else sum_of_largest(ranks_of(model), sensors)
        if not spectral and readings >= model.n_targets:
            return None
        if isinstance(model, FieldModel):
            return objective if model.combine is None else None
        # A model of a higher rank would take too long to factor.
        few = readings < model.most_rank <= 6000 and 2 * readings <= self.most_directions
        return objective if few else None

    def suits(self, route: Route, rules: Constraints) -> bool:
        return self._served(route, rules.most) is not None

    def cost(self, route: Route, sensors: int) -> float:
        if (objective := self._served(route, sensors)) is None:
            return 0.0
        model = objective.model
        return model.n_rows * (3e7 if isinstance(model, FieldModel) else 10.0 * model.most_rank**2)

    def check_room(self, route: Route, sensors: int) -> None:
        # A smaller field's covariance is stored, and needs no landmarks.
        objective = self._served(route, sensors) if route.is_on_demand else None
        if objective is not None and isinstance(objective.model, FieldModel):
            _check_room(objective.model, self._rank(route, sensors))

    def _rank(self, route: Route, sensors: int) -> int:
        """The most directions that the sketch keeps."""
        readings = route.working.readings(sensors)
        wanted = at_effort(self.directions_per_reading * readings, route.effort)
        return min(max(wanted, self.fewest_directions), self.most_directions)


@attrs.frozen(eq=False)
class Shift:
    """The diagonal of the shift Δ, and the Cholesky factor of ``K - Δ``."""

    amounts: Array
    lower: Array

    @property
    def worthwhile(self) -> bool:
        """Whether the mean shift is more than a thousandth of the noise variance."""
        return bool(self.amounts.mean() > 1e-3)

    @property
    def suffix(self) -> str:
        """What it adds to a bound's name."""
        return " + diagonal shift" if self.worthwhile else ""


def by_unknowns(
    model: Model, route: Route, *, with_target: bool
) -> tuple[LinearModel | None, Shift | None]:
    """The model as a matrix of rows, and the shift Δ that was subtracted, if any.

    If K has full rank, the rows are a Cholesky factor of ``K - Δ``. Otherwise they are the model's
    own rows, or None if it has none or some unknowns have no prior.

    Without a target, the shift is equal for all readings. An unequal shift would scale some
    readings down, which weakens the rank-aware bound more than the larger shift tightens it.
    """
    used = np.flatnonzero(model.variances()) if model.per_site > 1 else np.arange(model.n_rows)
    independent = 0 < len(used) <= model.most_rank and not route.approximate
    if independent and (shift := find_shift(model.covariance(used, used), even=not with_target)):
        target: Array = np.ones(len(used))
        if with_target:
            target = linalg.solve_rows(shift.lower, model.cross(used).T)
        rows, amounts = np.zeros((model.n_rows, len(used))), np.zeros(model.n_rows)
        rows[used], amounts[used] = shift.lower, shift.amounts
        return LinearModel(DenseRows(rows), target, model.per_site), Shift(amounts, rows)
    return (model if isinstance(model, LinearModel) and not model.n_flat else None), None


def find_shift(signal: Array, *, even: bool = False) -> Shift | None:
    """A large diagonal Δ with ``signal - Δ`` positive definite; None if rounding prevents that.

    If `signal` is singular, Δ is slightly negative, which is also valid. With `even`, all entries
    are equal. Otherwise each is proportional to the variance of its signal given all the others, so
    that two nearly identical readings reduce only their own shifts.
    """
    count = len(signal)
    jitter = 4 * count * EPS * float(signal.diagonal().max()) + 1e-300
    if jitter > 0.1:
        return None
    lower = linalg.cholesky(linalg.add_diagonal(signal.copy(), jitter), overwrite=True)
    if lower is None:
        return None
    roots = np.ones(count) if even else linalg.row_squares(linalg.invert_lower(lower).T) ** -0.5
    # The power method finds the largest multiple of roots² that fits. It errs high.
    image = np.random.default_rng(0).standard_normal(count)
    for _ in range(30):
        vector = image / np.abs(image).max()
        image = roots * linalg.solve_factored(lower, roots * vector)
    size = np.abs(image).max()
    top = size * linalg.inner(image / size, image / size) / linalg.inner(vector, image / size)
    for share in (0.93, 0.85, 0.7, 0.4):
        amounts = share * roots**2 / top - jitter
        shifted = linalg.cholesky(linalg.add_diagonal(signal.copy(), -amounts), overwrite=True)
        if shifted is not None:
            return Shift(amounts, shifted)
    return Shift(np.full(count, -jitter), lower)


@attrs.frozen(eq=False)
class Projection:
    """A field projected on the leading principal directions of its values at some places.

    The directions lie in the span of the landmarks.

    Attributes:
        reduced: The model on those directions. Its target is the projected field at the places.
        spectrum: The variances along the leading directions, including some that `reduced` drops.
        captured: The total variance at the places that the landmarks explain.
    """

    reduced: LinearModel
    spectrum: Array
    captured: float
    landmarks: Places
    lower: Array

    @classmethod
    def of(
        cls, model: FieldModel, places: Places, scale: Array, rank: int, beyond: int, most: int
    ) -> Projection:
        """Keep `rank` directions of the field at `places`, with each value multiplied by `scale`.

        It uses up to `most` landmarks, and `spectrum` gets `beyond` further terms.
        """
        _check_room(model, rank)
        landmarks, lower = _landmarks(model, places, most)
        gram, captured = np.zeros((len(lower), len(lower))), 0.0
        for part in blocks(len(places), len(lower), 1 << 23):
            features = linalg.solve_rows(lower, model.between(places[part], landmarks))
            captured += linalg.inner(features, features)
            gram += linalg.gram(features * scale[part, None])
        values, basis = linalg.eigen(gram, min(rank + beyond, len(gram)))
        values, rank = values.clip(0), min(rank, len(values))
        to_basis = linalg.dot(linalg.invert_lower(lower).T, basis[:, :rank])
        projected = np.empty((model.n_rows, rank))
        for part in blocks(model.n_rows, len(lower), 1 << 23):
            projected[part] = linalg.dot(model.between(model.sites[part], landmarks), to_basis)
        projected /= model.noise_sd[:, None]
        reduced = LinearModel(DenseRows(projected), np.sqrt(values[:rank]))
        return cls(reduced, values, captured, landmarks, lower)

    def largest_residuals(self, model: FieldModel, count: int, most: int) -> tuple[float, bool]:
        """Sum the `count` largest eigenvalues of the target's covariance given the landmarks.

        Also returns whether the sum is an estimate. With more than `most` targets, it is estimated
        from a random sample of them. The sum is a convex function of the matrix, so the estimate
        errs high on average. A further 25% is added for safety.
        """
        size, sample = len(model.targets), _sample(model.targets, most)
        features = linalg.solve_rows(self.lower, model.between(sample, self.landmarks))
        residual = model.between(sample, sample) - linalg.gram(features.T)
        found = float(linalg.eigenvalues(residual)[:count].clip(0).sum())
        if len(sample) == size:
            return found, False
        return 1.25 * found * size / len(sample), True


def _sample(targets: Places, count: int) -> Places:
    rng, weights = np.random.default_rng(0), targets.weights
    if weights is None or len(targets) <= count:
        return targets[rng.permutation(len(targets))[:count]]
    return targets.drawn(rng.choice(len(targets), count, p=weights / weights.sum()))


def floats_needed(candidates: int, rank: int) -> float:
    """The floats that a projection needs, including 500 MB for landmarks and sampled targets."""
    return 2.0 * candidates * rank + 6.4e7


def _check_room(model: FieldModel, rank: int) -> None:
    """Refuse a projection of this rank if it cannot fit."""
    memory.require_for(lambda some: floats_needed(some, rank), model.n_rows, "candidates")


def _landmarks(model: FieldModel, subject: Places, count: int) -> tuple[Places, Array]:
    """Choose up to `count` landmarks, and return them with their covariance's Cholesky factor.

    They are spread evenly, but more densely where the weights are larger. Any that the others
    predict almost exactly are dropped.
    """
    density = subject.scale if len(subject) > count else None
    places = subject[np.unique(evenly_spread(subject.points, count, density))]
    covariance = model.between(places, places)
    root, pivots = linalg.pivoted_root(covariance, 1e-7 * covariance.diagonal().max())
    return places[pivots], root[pivots]
