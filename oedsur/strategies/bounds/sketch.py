"""What the rank-aware bounds share: they work on a sketch, a few directions of the model.

The sketch is cut from the model's rows, and there are two ways to get those:

- `by_unknowns` factors a stored covariance K. It first takes out a diagonal S that leaves ``K - S``
  positive: the signal that no two readings share, which `find_shift` finds.
- `Projection` serves a field whose covariance is too large to store. The field at some landmarks
  spans a subspace of the unknowns, and everything is projected on that.
"""

from __future__ import annotations

import enum
from abc import abstractmethod

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.posteriors.field import Places
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds.base import ConvexBound, map_of
from oedsur.strategies.bounds.directions import ranks_of
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, blocks, sum_of_largest

#: The highest rank of a model that is factored.
_WIDEST = 6000
#: A mean shift below this, in units of the noise, changes next to nothing.
_WORTHWHILE = 1e-3
_POWER_STEPS = 30
#: The landmarks' factor is orthonormalising only to about this share.
SLACK = EPS**0.5
#: An estimate from a sample of the targets is raised by this factor.
_SAFETY = 1.25


class SketchedBound(ConvexBound):
    """A bound that uses the rank of a design. It is valid for the objectives that it `serves`."""

    @abstractmethod
    def serves(self, objective: ModelObjective) -> bool: ...

    def _served(self, route: Route, sensors: int) -> ModelObjective | None:
        if (objective := route.on_model) is not None and self.serves(objective):
            return objective if sees_few_directions(route, sensors) else None
        return None

    def suits(self, route: Route, rules: Constraints) -> bool:
        return self._served(route, rules.most) is not None

    def check_room(self, route: Route, sensors: int) -> None:
        if (objective := self._served(route, sensors)) is None:
            return
        # A smaller field's covariance is stored, and needs no landmarks.
        model = objective.model
        if isinstance(model, FieldModel) and model.n_rows > route.effort.stored_readings:
            _check_room(model, sketch_rank(route, sensors), route.effort)

    def cost(self, route: Route, sensors: int) -> float:
        if (objective := self._served(route, sensors)) is None:
            return 0.0
        model = objective.model
        return model.n_rows * (3e7 if isinstance(model, FieldModel) else 10.0 * model.most_rank**2)


def sees_few_directions(route: Route, sensors: int) -> bool:
    """Whether so few sensors see fewer directions than weights can, in a case where a rank-aware
    bound is valid and affordable."""
    if not sensors or map_of(route) or (objective := route.on_model) is None:
        return False
    model, spectral = objective.model, objective.spectral is not None
    # Where the gain is spectral, a site's weaker readings can be bounded apart from its strongest.
    readings = sensors if spectral else sum_of_largest(ranks_of(model), sensors)
    if not (spectral or (objective.measure.is_trace and readings < model.n_targets)):
        return False
    if isinstance(model, FieldModel):
        return model.combine is None
    return readings < model.most_rank <= _WIDEST and 2 * readings <= route.effort.most_directions


def sketch_rank(route: Route, sensors: int) -> int:
    """How many directions a sketch keeps."""
    effort = route.effort
    wanted = effort.directions_per_reading * route.working.readings(sensors)
    return min(max(wanted, effort.fewest_directions), effort.most_directions)


@attrs.frozen(eq=False)
class _Whole:
    """A model in the view by unknowns, maybe after a diagonal `shift`."""

    model: LinearModel
    shift: _Shift | None = None

    @property
    def suffix(self) -> str:
        """What the shift adds to a bound's name."""
        return " + diagonal shift" if self.shift and self.shift.worthwhile else ""


def by_unknowns(model: Model, route: Route, *, with_target: bool, shape: Shape) -> _Whole | None:
    """The model as rows: a factor of its shifted covariance where that has full rank, else its
    own."""
    used = np.flatnonzero(model.variances()) if model.per_site > 1 else np.arange(model.n_rows)
    independent = 0 < len(used) <= model.most_rank and not route.approximate
    if independent and (shift := find_shift(model.covariance(used, used), shape)):
        target: Array = np.ones(len(used))
        if with_target:
            target = linalg.solve_rows(shift.lower, model.cross(used).T)
        rows, amounts = np.zeros((model.n_rows, len(used))), np.zeros(model.n_rows)
        rows[used] = shift.lower / np.sqrt(1 + shift.amounts[:, None])
        amounts[used] = shift.amounts
        factored = LinearModel(DenseRows(rows), target, model.per_site)
        return _Whole(factored, attrs.evolve(shift, amounts=amounts))
    if not isinstance(model, LinearModel):
        return None
    if not model.n_flat:
        return _Whole(model)
    # Unknowns with no prior are taken as known, which can only lower the variance.
    proper = model.rows.projected(np.eye(model.width, model.width - model.n_flat))
    return _Whole(LinearModel(proper, model.target[:, : -model.n_flat], model.per_site))


@attrs.frozen(eq=False)
class _Shift:
    """The diagonal of S, and the lower Cholesky factor that proves ``K - S`` positive."""

    amounts: Array
    lower: Array

    @property
    def worthwhile(self) -> bool:
        return bool(self.amounts.mean() > _WORTHWHILE)


class Shape(enum.Enum):
    """What each reading's shift is in proportion to."""

    #: The variance that all others leave it, so that twin rows spoil it only for themselves.
    OWN = enum.auto()
    EVEN = enum.auto()
    #: With the noise, its whole variance. Weak readings then lose some noise to the signal.
    WHOLE = enum.auto()


def find_shift(signal: Array, shape: Shape) -> _Shift | None:
    """A large shift for the covariance `signal`. Where there is no room it is slightly negative,
    which is valid too."""
    count = len(signal)
    jitter = 4 * count * EPS * float(signal.diagonal().max()) + 1e-300
    if jitter > 0.1:
        return None
    if shape is Shape.WHOLE:
        jitter += 1.0  # The noise.
    lower = linalg.cholesky(linalg.add_diagonal(signal.copy(), jitter), overwrite=True)
    if lower is None:
        return None
    inverse = linalg.invert_factored(lower)
    roots = {
        Shape.OWN: inverse.diagonal() ** -0.5,
        Shape.EVEN: np.ones(count),
        Shape.WHOLE: np.sqrt(signal.diagonal() + jitter),
    }[shape]
    vector, top = np.random.default_rng(0).standard_normal(count), 1.0
    for _ in range(_POWER_STEPS):
        vector = roots * linalg.dot(inverse, roots * vector / np.abs(vector).max())
        top = float(np.abs(vector).max())
    image = roots * linalg.dot(inverse, roots * (vector := vector / top))
    top = linalg.inner(image, image) / linalg.inner(vector, image)
    del inverse
    for share in (0.93, 0.85, 0.7, 0.4):
        amounts = share * roots**2 / top - jitter
        shifted = linalg.cholesky(linalg.add_diagonal(signal.copy(), -amounts), overwrite=True)
        if shifted is not None and amounts.min() > 1e-6 - 1:
            return _Shift(amounts, shifted)
    return None if shape is Shape.WHOLE else _Shift(np.full(count, -jitter), lower)


@attrs.frozen(eq=False)
class Projection:
    """A field on the leading directions of some places, within the span of the landmarks.

    Attributes:
        reduced: The sensors on those directions. Its target is the places, on those too.
        spectrum: The variances of the places' leading components, some beyond `reduced`.
        captured: The places' total variance in the whole span.
    """

    reduced: LinearModel
    spectrum: Array
    captured: float
    landmarks: Places
    lower: Array

    @classmethod
    def of(
        cls, model: FieldModel, places: Places, scale: Array, rank: int, beyond: int, effort: Effort
    ) -> Projection:
        """Keep `rank` directions of the field at `places`, each times its `scale`."""
        _check_room(model, rank, effort)
        landmarks, lower = _landmarks(model, places, effort.landmarks)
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

    def largest_residuals(
        self, model: FieldModel, count: int, effort: Effort
    ) -> tuple[float, bool]:
        """The sum of the `count` largest eigenvalues of the target's covariance given the
        landmarks, and whether that is an estimate. The sum is convex, so a random sample errs high
        on average."""
        size, sample = len(model.targets), _sample(model.targets, effort.sampled_targets)
        features = linalg.solve_rows(self.lower, model.between(sample, self.landmarks))
        residual = model.between(sample, sample) - linalg.gram(features.T)
        found = float(linalg.eigenvalues(residual)[:count].clip(0).sum())
        if len(sample) == size:
            return found, False
        return _SAFETY * found * size / len(sample), True


def _sample(targets: Places, count: int) -> Places:
    rng, weights = np.random.default_rng(0), targets.weights
    if weights is None or len(targets) <= count:
        return targets[rng.permutation(len(targets))[:count]]
    return targets.drawn(rng.choice(len(targets), count, p=weights / weights.sum()))


def floats_needed(candidates: int, rank: int, effort: Effort) -> float:
    """The numbers that a projection of this rank holds in memory."""
    return 2.0 * candidates * rank + 4.0 * effort.sampled_targets**2


def _check_room(model: FieldModel, rank: int, effort: Effort) -> None:
    """Refuse a projection of this rank if it cannot fit."""
    memory.require_for(lambda some: floats_needed(some, rank, effort), model.n_rows, "candidates")


def _landmarks(model: FieldModel, subject: Places, count: int) -> tuple[Places, Array]:
    """Evenly spread places, closer where they weigh more, less those that the others predict; and
    their covariance's factor."""
    density = subject.scale if len(subject) > count else None
    places = subject[np.unique(evenly_spread(subject.points, count, density))]
    covariance = model.between(places, places)
    root, pivots = linalg.pivoted_root(covariance, 1e-7 * covariance.diagonal().max())
    return places[pivots], root[pivots]
