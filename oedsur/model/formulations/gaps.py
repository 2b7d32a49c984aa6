"""Fill the gaps in samples by random draws, so that their covariance can be learnt.

A mean in a gap weakens the correlations, and a conditional mean strengthens them. A draw from the
conditional distribution does neither. That distribution depends on the covariance, which depends on
the draws, so the two are updated in turn: stochastic EM, or data augmentation.

The standardised rows are taken as Gaussian, with an inverse Wishart prior on their covariance. The
prior's mean is the identity, and it counts for λ rows. Let Z be N other rows, and P = (ZᵀZ + λI)⁻¹.
Given the k values of a row z that were read, those in its gaps g have a t distribution with

    mean = −P[g, g]⁻¹ P[g, read] z[read]
    covariance ≈ P[g, g]⁻¹ (1 + zᵀPz) / (N + λ + k),   with that mean in the gaps of z.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas
from scipy.special import gammaln

from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Mask


def filled(values: Array) -> Array:
    """The samples, one a row, with a draw in the place of each NaN. The draws are seeded."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    means = np.nansum(values, axis=0) / (~gaps).sum(axis=0).clip(1)
    found, rng = np.where(gaps, means, values), np.random.default_rng(0)
    varying = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
    # In the order of their means, the columns get the same draws however they were arranged.
    varying = varying[np.argsort(means[varying], kind="stable")]
    # Many columns are dealt into groups that are filled apart: the work grows with the cube of a
    # group's width, and few rows cannot make use of many columns.
    widest = np.clip(4 * len(values), 150, 600)
    for first in range(groups := math.ceil(len(varying) / widest)):
        some = varying[first::groups]
        drawn = _drawn(found[:, some], gaps[:, some], rng)
        found[:, some] = np.where(gaps[:, some], drawn, values[:, some])
    return found


def _drawn(values: Array, gaps: Mask, rng: np.random.Generator, parts: int = 8) -> Array:
    """Redraw the gaps in several sweeps, starting from these values.

    Each of the `parts` of the rows is drawn from the covariance of the other parts. With few rows,
    a covariance that included a row would only confirm whatever stands in its gaps.
    """
    # A sweep leaves about the share of a column's error that its gaps have of its rows.
    sweeps = min(30, math.ceil(math.log(0.02) / math.log(max(gaps.mean(axis=0).max(), 0.01))))
    # Under a small λ, the values in a long gap confirm one another. So λ starts large,
    # and is then left to fall until it settles.
    ridge = math.inf
    for least in [*np.geomspace(1, 1e-3, 2 + sweeps) * len(values), *[0] * 30]:
        mean, sd = values.mean(axis=0), values.std(axis=0)
        rows = np.ascontiguousarray((values - mean) / sd)
        scatter = linalg.gram(rows)
        likeliest = _likeliest_ridge(linalg.eigenvalues(scatter).clip(0), len(rows) - 1)
        before, ridge = ridge, max(least, likeliest)
        linalg.add_diagonal(scatter, ridge)
        for first in range(parts):
            part, holes = rows[first::parts], gaps[first::parts]
            if holes.any():
                scatter -= linalg.gram(part)
                precision = linalg.invert_factored(_root(scatter))
                _redraw(part, holes, precision, len(rows) - len(part) + ridge, rng)
                scatter += linalg.gram(part)
        values = mean + sd * rows
        if not least and ridge > 0.9 * before:
            break
    return values


def _redraw(
    rows: Array, gaps: Mask, precision: Array, weight: float, rng: np.random.Generator
) -> None:
    """Draw each row's gaps in place, by the module's formulas. `weight` is N + λ."""
    rows[gaps] = 0
    pulls = linalg.dot(rows, precision)
    for row, holes, pull in zip(rows, gaps, pulls, strict=True):
        if len(at := holes.nonzero()[0]):
            upper = _root(precision.take(at, axis=0).take(at, axis=1)).T
            white = blas.dtrsv(upper, pull[at], trans=True)
            surprise = max(linalg.inner(row, pull) - linalg.inner(white, white), 0.0)
            sd = math.sqrt((1 + surprise) / (weight + len(row) - len(at)))
            row[at] = blas.dtrsv(upper, sd * rng.standard_normal(len(at)) - white)


def _likeliest_ridge(eigenvalues: Array, count: int) -> float:
    """The λ under which `count` rows are most likely, if ZᵀZ has these eigenvalues."""
    size = len(eigenvalues)
    # The least keeps the condition number of ZᵀZ + λI below 10¹⁰.
    ridges = np.geomspace(1e-10 * eigenvalues[0], 100 * count, 300)[:, None]
    halves = (ridges + 2 + np.arange(size)) / 2
    likelihoods = (
        gammaln(halves + count / 2)
        - gammaln(halves)
        - (ridges + size + 1 + count) / 2 * np.log1p(eigenvalues / ridges)
        - count / 2 * np.log(ridges)
    )
    return float(ridges[likelihoods.sum(axis=1).argmax(), 0])


def _root(matrix: Array) -> Array:
    lower = linalg.cholesky(matrix)
    assert lower is not None, "the ridge keeps the matrix positive definite"
    return lower
