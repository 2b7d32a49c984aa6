"""What a trial of the patch bound proves, however inexact it is.

With B the basis's rows, write ``K₀ = BBᵀ + K₁`` and ``GGᵀ = GVVᵀGᵀ + E``. A share α of the target
outside V is priced candidate by candidate. One Cholesky factor shows ``(1 - α)² E ⪯ νK₁``, for the
n-th squared singular value ν of the coefficients. Then K₁ is positive, and the rest of that target
adds no singular value to the n largest.
"""

from __future__ import annotations

import math

import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.numerics import linalg
from oedsur.strategies.bounds.patches.ascent import Trial
from oedsur.strategies.bounds.patches.field import Field
from oedsur.strategies.bounds.patches.split import occupancy
from oedsur.support.arrays import EPS, Array, blocks


def most_gain(field: Field, trial: Trial, rules: Constraints) -> float:
    """No feasible design gains more."""
    basis, split = trial.basis, trial.basis.split
    spectrum = linalg.eigenvalues(linalg.gram(trial.coefficients))
    last = max(trial.last, 1e-14 * spectrum[0], 1e-100)
    outside = linalg.gram((field.cross - linalg.dot(basis.target, basis.directions.T)).T)
    rest = linalg.add_diagonal(split.rest - linalg.gram(basis.rows.T), field.jitter)
    for share in _shares(trial):
        matrix = outside * (-((1 - share) ** 2) / last)
        matrix += rest
        if linalg.cholesky(matrix, overwrite=True) is not None:
            break
    else:
        return math.inf
    in_patches, left = _taken_by_patches(trial)
    # The factor's jitter, and as much again for its rounding, come out of the noise.
    alone = (left + share**2 * outside.diagonal()) / (split.noise - 2 * field.jitter)
    prices, constant = split.prices(trial.weights, in_patches, alone)
    unseen, for_directions = trial.count.largest(spectrum, last, trial.weights)
    gain = unseen + constant - rules.cheapest(-prices - for_directions).total
    return float(gain * (1 + 64 * EPS * field.size))


def _shares(trial: Trial) -> list[float]:
    """The values of α to try, in order. Patches leave no room for less than was planned."""
    larger = [each for each in (0.2, 0.45, 0.55, 0.7, 1.0) if each > trial.priced_share]
    full = trial.basis.split.patches.nnz and not trial.basis.complete
    return [*[0.0] * (not full), trial.priced_share, *larger]


def _taken_by_patches(trial: Trial) -> tuple[Array, Array]:
    """``|x_c|²`` for each patch, and ``|R_i|²`` for what they leave at each candidate."""
    basis, split = trial.basis, trial.basis.split
    left = basis.target - linalg.dot(basis.rows, trial.coefficients)
    held, response = occupancy(split.members @ trial.weights)[0], trial.response.astype(float)
    in_patches = np.zeros(len(held))
    for part in blocks(left.shape[1], len(held), 1 << 21):
        taken = split.patches @ response[:, part] / held[:, None]
        in_patches += linalg.row_squares(taken)
        left[:, part] -= split.patches.T @ taken
    return in_patches, linalg.row_squares(left)
