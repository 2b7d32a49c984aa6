"""The sketch of a field whose covariance is too large to store.

The field at some landmarks spans a subspace of the unknowns, and everything is projected on it.
"""

from __future__ import annotations

import attrs
import numpy as np
from scipy.linalg import lapack

from oedsur import linalg, memory
from oedsur.arrays import EPS, Array, blocks
from oedsur.bounds.sketch import Sketch
from oedsur.decompositions.hilbert import evenly_spread
from oedsur.model import FieldModel, LinearModel
from oedsur.model.field import Places
from oedsur.rows import DenseRows

_LANDMARKS = 2600
_SAMPLE = 4000
_SAFETY = 1.25


def from_field(model: FieldModel, rank: int, rows: int, *, plain: bool) -> Sketch:
    """The sketch for the information if `plain`, else for the trace."""
    memory.require(2.0 * model.n_rows * rank + 4.0 * _SAMPLE**2, model.n_rows, "candidates")
    subject = model.sites if plain else model.targets
    landmarks, lower = _landmarks(model, subject)
    weights = 1 / model.noise_sd if plain else np.ones(len(subject))
    gram, captured = np.zeros((len(lower), len(lower))), 0.0
    for part in blocks(len(subject), len(lower), 1 << 23):
        features = linalg.solve_rows(lower, model.between(subject[part], landmarks))
        captured += linalg.inner(features, features)
        gram += linalg.gram(features * weights[part, None])
    values, basis = linalg.eigen(gram, min(rank + rows, len(gram)))
    values, rank = values.clip(0), min(rank, len(values))
    to_basis = linalg.dot(linalg.invert_lower(lower).T, basis[:, :rank])
    projected = np.empty((model.n_rows, rank))
    for part in blocks(model.n_rows, len(lower), 1 << 23):
        projected[part] = linalg.dot(model.between(model.sites[part], landmarks), to_basis)
    projected /= model.noise_sd[:, None]
    reduced = LinearModel(DenseRows(projected), np.sqrt(values[:rank]))
    # The landmarks' factor is orthonormalising only to about the square root of EPS.
    slack = EPS**0.5
    if plain:
        whole = model.variances()
        return Sketch(reduced, tail=(whole - reduced.variances()).clip(0) + slack * whole)
    total = model.target_variance()
    sketch = Sketch(
        reduced, rest=values[rank:], remainder=max(total - captured, 0.0) + slack * total
    )
    if sketch.remainder < 1e-3 * values[:rows].sum():
        return sketch
    remainder, estimated = _largest_residuals(model, landmarks, lower, rows)
    if remainder < sketch.remainder:
        return attrs.evolve(sketch, remainder=remainder + slack * total, estimated=estimated)
    return sketch


def _landmarks(model: FieldModel, subject: Places) -> tuple[Places, Array]:
    """Evenly spread places, less those that the others predict, and their covariance's factor."""
    places = subject[evenly_spread(subject.points, _LANDMARKS)]
    covariance = model.between(places, places)
    factor, order, rank, _ = lapack.dpstrf(covariance, tol=1e-7 * covariance.diagonal().max())
    return places[order[:rank] - 1], np.ascontiguousarray(np.triu(factor[:rank, :rank]).T)


def _largest_residuals(
    model: FieldModel, landmarks: Places, lower: Array, rows: int
) -> tuple[float, bool]:
    """The sum of the `rows` largest eigenvalues of the target's covariance given the landmarks,
    and whether that is an estimate. The sum is convex, so a random sample errs high on average."""
    count = len(model.targets)
    sample = model.targets[np.random.default_rng(0).permutation(count)[:_SAMPLE]]
    features = linalg.solve_rows(lower, model.between(sample, landmarks))
    residual = model.between(sample, sample) - linalg.gram(features.T)
    found = float(linalg.eigenvalues(residual)[:rows].clip(0).sum())
    if len(sample) == count:
        return found, False
    return _SAFETY * found * count / len(sample), True
