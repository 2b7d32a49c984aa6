"""The sketch of a field whose covariance is too large to store.

The field at some landmarks spans a subspace of the unknowns, and everything is projected on it.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors import FieldModel, LinearModel
from oedsur.model.posteriors.field import Places
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, blocks

#: The landmarks' factor is orthonormalising only to about this share.
SLACK = EPS**0.5
_SAFETY = 1.25


@attrs.frozen(eq=False)
class Projection:
    """A field on the leading directions of some places, within the span of the landmarks.

    Attributes:
        reduced: The sensors on those directions. Its target is those places, in the same.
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
        check_room(model, rank, effort)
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


def check_room(model: FieldModel, rank: int, effort: Effort) -> None:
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
