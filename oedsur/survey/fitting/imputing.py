"""Draw the values that censored readings may have had, given all the other readings.

The readings y are Gaussian, with a precision matrix P that ignores any unknown trend. Along a line
y + t d, t has the mean −dᵀ P y / dᵀ P d and the variance 1 / dᵀ P d, and may go only as far as
keeps every censored reading beyond its limit. Drawing t from that truncated normal distribution,
for one direction d after another, is a Gibbs sampler. Each censored reading gives two directions:
it moves alone, or it takes its censored neighbours along, which in a smooth field would otherwise
hold it in place. Many chains run side by side, and the end of each is one *imputation*.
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
    excess, pull = excess.copy(), pull.copy()
    covariance, unit = np.linalg.inv(precision), np.eye(len(sides))
    for _ in range(sweeps):
        # Each pair is a direction d and P d.
        for steps, pulls in (unit, precision), (covariance, unit):
            for at in range(len(sides)):
                step, change = steps[..., at, :], pulls[..., at, :]
                sd = np.sum(step * change, axis=-1) ** -0.5
                mean = -np.sum(step * pull, axis=-1) * sd**2
                with np.errstate(all="ignore"):
                    to_limit, rates = -excess / step, step * sides
                low = np.where(rates > 0, to_limit, -np.inf).max(axis=1)
                high = np.where(rates < 0, to_limit, np.inf).min(axis=1)
                drawn = mean + sd * _truncated((low - mean) / sd, (high - mean) / sd, rng)
                # Rounding must not carry a reading across its limit.
                excess = sides * (sides * (excess + drawn[:, None] * step)).clip(0)
                pull += drawn[:, None] * change
    return np.asarray(excess)


def _truncated(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """Standard normal draws between these ends, which may lie far out in a tail."""
    from scipy.special import log_ndtr, ndtri_exp

    # The distribution function is accurate only in the lower tail.
    sign = np.where(low > 0, -1.0, 1.0)
    below, above = np.sort(log_ndtr([sign * low, sign * high]), axis=0)
    share = 1 - rng.random(len(low))
    return np.asarray(sign * ndtri_exp(above + np.log(share + (1 - share) * np.exp(below - above))))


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
    found = np.tile(residuals, (chains, 1))
    found[:, censored] += swept(0 * pull, pull, precision, sides[censored], 10, rng)
    return found
