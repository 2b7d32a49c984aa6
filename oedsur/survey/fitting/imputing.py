"""Draw the values that censored readings may have had, given all the other readings.

The readings y are Gaussian, with a precision matrix P that ignores any unknown trend. Given the
others, one reading has the mean yᵢ − (P y)ᵢ / Pᵢᵢ and the variance 1 / Pᵢᵢ, and a censored one is
known to lie beyond its limit. Drawing each in turn from that truncated normal distribution is a
Gibbs sampler. Many chains run side by side, and the end of each is one *imputation*.
"""

from __future__ import annotations

import numpy as np

from oedsur.model.posteriors import Model
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError


def check_level_is_seen(trend: Array, sides: Array) -> None:
    """Refuse a mean that only censored readings see, since it could be any distance beyond them."""
    if len(linalg.split_directions(trend[sides == 0])[0]) < len(linalg.split_directions(trend)[0]):
        raise InputError(
            "All the readings, or all those of one class, lie beyond a limit of detection, so "
            "they do not show how far beyond it the mean is. Merge such a class with another, or "
            "state a prior with a mean."
        )


def swept(
    excess: Array,
    pull: Array,
    precision: Array,
    sides: Array,
    sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """Draw each censored reading anew, `sweeps` times over.

    Args:
        excess: Each censored reading minus its limit, with one row per chain.
        pull: Their entries of P y, likewise.
        precision: Their block of P: one for all chains, or a stack with one for each.
        sides: The sign that each excess must have.
    """
    from scipy.special import log_ndtr, ndtri_exp

    excess, pull = excess.copy(), pull.copy()
    sds = np.einsum("...ii->...i", precision) ** -0.5
    for _ in range(sweeps):
        logs = -rng.standard_exponential(excess.shape)  # Logarithms of uniform numbers.
        for at, side in enumerate(sides):
            sd = sds[..., at]
            mean = excess[:, at] - pull[:, at] * sd**2
            drawn = mean - side * sd * ndtri_exp(log_ndtr(side * mean / sd) + logs[:, at])
            pull += (drawn - excess[:, at])[:, None] * precision[..., at, :]
            excess[:, at] = drawn
    return excess


def imputations(
    model: Model, weights: Array, residuals: Array, sides: Array, chains: int = 200
) -> Array:
    """Completed `residuals`, one row per chain, under a model whose prior is given.

    Residuals are in units of the noise sd, and each is the mean of `weights` readings.
    """
    count, roots, censored = len(sides), np.sqrt(weights), np.flatnonzero(sides)
    memory.require(4.0 * count**2, count, "readings with limits of detection among them", power=2)
    trend = model.flat_rows(slice(None)) * roots[:, None]
    check_level_is_seen(trend, sides)
    lower = factor_with_noise(model.covariance(slice(None), slice(None)) * roots * roots[:, None])
    # P = R Rᵀ, where R whitens the readings and then removes their trend.
    contrasts = linalg.split_directions(linalg.solve_rows(lower, trend.T))[2]
    root = linalg.dot(linalg.invert_lower(lower).T, contrasts) * roots[:, None]
    pull = np.tile(root[censored] @ (residuals @ root), (chains, 1))
    precision, rng = linalg.gram(root[censored].T), np.random.default_rng(0)
    # Precise readings of a smooth field hold each other in place, so the chains move slowly.
    sweeps = int(np.clip(10_000 / len(censored), 30, 300))
    found = np.tile(residuals, (chains, 1))
    found[:, censored] += swept(0 * pull, pull, precision, sides[censored], sweeps, rng)
    return found
