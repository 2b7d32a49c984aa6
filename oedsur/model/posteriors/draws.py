"""Random draws of the target from its posterior, with the mean subtracted.

A draw is ``R z``, for a square root R of the posterior covariance and standard normal z. On a large
map it is a prior draw minus the kriging estimate from that draw's own noisy readings (Matheron's
rule).
"""

from __future__ import annotations

import numpy as np

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.maps.kriging import far_points_matter
from oedsur.model.priors import Prior
from oedsur.model.priors.base import covariance, positive_covariance, summands
from oedsur.model.priors.stationary import isotropic
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices


def draws(
    model: Model, weights: Array, count: int, rng: np.random.Generator, most_exact: int
) -> Array:
    """`count` draws, one per row, given readings at the candidates with these weights.

    They are exact, except on a map with more than `most_exact` targets.
    """
    size, posterior = model.n_targets, model.posterior(weights)
    memory.require(4.0 * count * size, count, "samples")
    if (own := model.draws(weights, count, rng)) is not None:
        return own
    field = model.for_any_criterion
    if size <= most_exact or not (isinstance(field, FieldModel) and _can_draw_in_sequence(field)):
        memory.require(4.0 * size**2, size, "targets to be sampled", power=2)
        root = linalg.square_root(posterior.covariance())
        return linalg.dot(rng.normal(size=(count, root.shape[1])), root.T)
    # A prior draw, minus its kriging estimate from its own noisy readings, is a posterior draw.
    read, values = prior_draws(
        field.prior, field.sites.points, field.targets.points, count, rng, most_exact
    )
    noise = rng.normal(size=read.shape) * np.sqrt(weights)[:, None]
    readings = read * (weights / field.noise_sd)[:, None] + noise
    return np.asarray((values - posterior.mean(readings)).T)


def prior_draws(
    prior: Prior,
    sites: Array,
    targets: Array,
    count: int,
    rng: np.random.Generator,
    most_exact: int = 4000,
) -> tuple[Array, Array]:
    """Joint draws of a field at some sites and at some targets, one per column. They are exact for
    up to `most_exact` sites and half as many targets."""
    order, read = rng.permutation(len(targets)), len(sites)
    turn = rng.permutation(read) if read > most_exact else np.arange(read)
    points = np.vstack([sites[turn], targets[order]])
    values, first = np.zeros((len(points), count)), min(read, most_exact) + most_exact // 2
    # The terms of a sum are independent fields, and each has its own nearest neighbours.
    for weight, term in summands(prior):
        values += weight**0.5 * _in_sequence(term, points, count, rng, first)
    return values[np.argsort(turn)], values[read:][np.argsort(order)]


def _can_draw_in_sequence(field: FieldModel) -> bool:
    """Whether the targets are places that depend on the others only through their neighbours."""
    if field.combine is not None or not field.prior.spatial or field.splits_columns:
        return False
    if field.sites.shared:
        return False
    points = field.targets.points
    return not any(
        # The test takes readings, so make them nearly exact.
        far_points_matter(term, points, np.full(len(points), 0.01 * _typical_sd(term, points)))
        for _, term in summands(field.prior)
    )


def _typical_sd(prior: Prior, points: Array) -> float:
    return float(np.mean(prior.variance(points[:: 1 + len(points) // 64])) ** 0.5) or 1.0


def _in_sequence(
    prior: Prior,
    points: Array,
    count: int,
    rng: np.random.Generator,
    first: int,
    neighbours: int = 40,
) -> Array:
    """Prior draws, one per column, by sequential Gaussian simulation. The `first` points are drawn
    jointly, and each later one given its nearest `neighbours` among the earlier ones."""
    values = rng.normal(size=(len(points), count))
    root = linalg.square_root(positive_covariance(prior, points[:first]))
    values[:first] = linalg.dot(root, values[: root.shape[1]])
    apart = isotropic(prior, points)
    while first < len(points):
        last = min(len(points), first + first // 2)
        for place, near in enumerate(_nearest(apart, first, last, 2 * neighbours), first):
            earlier = near[near < place][:neighbours]
            around = points[np.append(earlier, place)]
            shares, spread = _regression(covariance(prior, around, around))
            values[place] = spread * values[place] + shares @ values[earlier]
        first = last
    return values


def _nearest(points: Array, first: int, last: int, count: int) -> Indices:
    """For each of ``points[first:last]``, its `count` nearest neighbours in ``points[:last]``."""
    from scipy.spatial import KDTree

    tree = KDTree(points[:last])
    return np.asarray(tree.query(points[first:last], min(count, last))[1])


def _regression(matrix: Array) -> tuple[Array, float]:
    """Regress the last variable of a covariance on the others: coefficients, and residual sd."""
    from scipy.linalg import lapack

    # A tiny nugget keeps the system solvable for duplicate points and very smooth fields.
    linalg.add_diagonal(matrix, 1e-11 * float(matrix.diagonal().max()) + 1e-300)
    among, across = matrix[:-1, :-1], matrix[:-1, -1]
    shares = lapack.dposv(among, across)[1] if len(across) else across
    return shares, max(float(matrix[-1, -1] - shares @ across), 0.0) ** 0.5
