"""The tangent plane of the convex relaxation, for any criterion. `model` defines the symbols.

The precision M is linear in the weights, and ``tr UΓ``, ``log det Γ`` and ``-log det M`` are convex
in M for any ``U ⪰ 0``. So each of these functions f lies above its tangent at any weights w:

    f(S) ≥ f(w) + Σ_i w_i price_i - Σ_{i in S} price_i        for every design S

Let y_i be the posterior covariance, at w, between the target and the signal of reading i.

    criterion       f             price_i
    A               tr Γ          |y_i|²
    E, G            tr UΓ         y_iᵀ U y_i
    D               log det Γ     y_iᵀ Γ⁻¹ y_i
    D, no target    -log det M    the posterior variance of signal i

If U has trace 1, ``tr UΓ`` is at most the largest eigenvalue of Γ, which gives the bound for E. If
U is also diagonal, it is at most the largest diagonal entry, which gives the bound for G.

The witness may include a diagonal shift Δ. Since ``I + K = (I + Δ) + (K - Δ)``, every design has
the same Γ in the model with the signal ``K - Δ`` and the noise ``I + Δ``. That model is convex in
the weights if ``K - Δ ⪰ 0``. Under D with a target, the condition is ``K - Δ - GT⁻¹Gᵀ ⪰ 0``.
"""

import numpy as np

from .file import Array, File, require
from .model import EPS, Covariances, Model, Plane, log_det, require_positive, squares


def tangent(file: File, model: Model) -> Plane:
    """The tangent plane at the witness's weights, as an upper bound on minus the value."""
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
    require(error < 0.1, "its bound is lost in floating-point rounding")
    require(
        criterion in "AD" or mix.size,
        "its proof lacks the array witness_tangent_mix, which E and G need",
    )
    spent = weights / noise @ prices
    # A relative error scales with a variance, but adds only a constant to a log-determinant.
    rounding += error * spent + (8 * EPS if criterion == "D" else error) * abs(value)
    return Plane(rounding - value - spent, prices / noise * (1 + error) + own)


def _shifted(model: Model, shift: Array, criterion: str) -> tuple[Covariances, Array]:
    """The model with the signal ``K - Δ``, and each reading's noise variance ``1 + Δ_ii``."""
    sizes, told = model.sizes + np.abs(shift), model.cross[:, :0]
    if criterion == "D" and len(model.covariance):
        told = np.linalg.solve(np.linalg.cholesky(model.covariance), model.cross.T).T
    shift = shift - require_positive(model.signal - np.diag(shift), sizes, (-1.0, told))
    require((shift > -1).all(), "its proof makes a noise variance zero or negative")
    signal, target = model.signal - np.diag(shift), (model.cross, model.covariance)
    moved = Covariances(signal, *target, sizes, model.target_sizes, model.trend, model.whole)
    return moved, 1 + shift
