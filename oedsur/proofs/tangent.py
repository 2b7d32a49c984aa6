"""The tangent plane, under any criterion.

The precision M is linear in the weights, and ``tr UᵀΓU``, ``log det Γ`` and ``-log det M`` are
convex in M. So each lies above its tangent at any weights w. With y_i the covariance of reading i
and the target at w, every design S has

    value ≥ the value at w + Σ_i w_i price_i - Σ_S price_i,      price_i = |Uᵀ y_i|²

Under A, U is the identity, and under D it is ``Γ^-½`` at w. With no target, the price is the
variance of the reading's signal at w. Under E, ``tr UᵀΓU`` is at most the top eigenvalue for any U
whose squares sum to 1. Under G it is at most the top diagonal entry, if U is also diagonal.

A diagonal shift S leaves ``I + K = (I + S) + (K - S)``, so every design has the same Γ with the
signal ``K - S`` and the noise ``I + S``. That model is convex in the weights while ``K - S`` is
positive; under D, while what the target leaves of it, ``K - S - GT⁻¹Gᵀ``, is positive.
"""

import numpy as np

from .file import Array, File, require
from .model import EPS, Covariances, Model, Plane, log_det, require_positive, squares


def tangent(file: File, model: Model) -> Plane:
    """The plane of minus the value."""
    criterion, weights = str(file["criterion"]), file["witness_tangent_weights"].clip(0, 1)
    noise = np.ones(len(weights))
    if "witness_tangent_shift" in file:
        model, noise = _shifted(model, file["witness_tangent_shift"], criterion)
    here, mix = model.posterior(weights / noise), file["witness_tangent_mix"]
    # The squares of numbers near to underflow would lose their digits.
    mix = mix / np.abs(mix).max(initial=0)
    gamma, error, own = here.covariance, here.error, 0 * noise
    if criterion == "D" and not len(gamma):
        value, prices, rounding = -here.information, here.leverages, error
        own = np.log(noise)
    elif criterion in "AG":
        shares = squares(mix) / np.sum(mix**2) if criterion == "G" else np.ones(len(gamma))
        value, prices = float(shares @ gamma), here.response**2 @ shares
        rounding = 8 * EPS * float(shares @ here.cancelled)
    elif criterion == "D":
        value, rounding, root = log_det(gamma, here.cancelled)
        prices, error = squares(here.response @ root), error + rounding
    else:
        mix = mix / np.linalg.norm(mix)
        value, prices = np.sum(mix * (gamma @ mix)), squares(here.response @ mix)
        rounding = 32 * EPS * float((here.cancelled + gamma.diagonal()) @ squares(mix))
    require(error < 0.1, "rounding would decide its tangent")
    require(criterion in "AD" or mix.size, "its witness has no direction")
    spent = weights / noise @ prices
    # A variance is itself rounded in proportion to its size, and a logarithm is not.
    rounding += error * spent + (8 * EPS if criterion == "D" else error) * abs(value)
    return Plane(rounding - value - spent, prices / noise * (1 + error) + own)


def _shifted(model: Model, shift: Array, criterion: str) -> tuple[Covariances, Array]:
    sizes, told = model.sizes + np.abs(shift), model.cross[:, :0]
    if criterion == "D" and len(model.covariance):
        told = np.linalg.solve(np.linalg.cholesky(model.covariance), model.cross.T).T
    shift = shift - require_positive(model.signal - np.diag(shift), sizes, (-1.0, told))
    require((shift > -1).all(), "its shift leaves no noise")
    signal, target = model.signal - np.diag(shift), (model.cross, model.covariance)
    moved = Covariances(signal, *target, sizes, model.target_sizes, model.trend, model.whole)
    return moved, 1 + shift
