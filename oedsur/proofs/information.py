"""Bounds on the information ``log det(I + K_S)`` that the readings of a design S give.

`model` defines the symbols, and K_S is K restricted to S. The information is the gain under D on
all the unknowns. No target gains more than that, so these bounds hold for any target. The spectral
bound also has a form for the total variance.
"""

from dataclasses import replace

import numpy as np

from .file import Array, File, RefusalError, require, require_room
from .model import EPS, Model, Plane, Rows, dot, orthonormal, require_positive, squares, whitened
from .rules import Rules


def gains(signals: Array, logarithmic: bool) -> Array:
    """g(λ) of each eigenvalue: ``log(1 + λ)`` for information, ``λ / (1 + λ)`` for variance."""
    return np.log1p(signals) if logarithmic else signals / (1 + signals)


def by_spectrum(
    slopes: Array, shift: float, energies: Array, sizes: Array, alone: Array, logarithmic: bool
) -> tuple[Plane, float]:
    """The spectral, or rank-aware, bound (Nikolov; Li and Xie).

    Take any shift δ with ``K - δI = FFᵀ``, and let f_i be row i of F. The gain of r readings is
    ``Σ g(δ + λ_j)`` over the r eigenvalues of ``F_S F_Sᵀ``, for the g of `gains`. For any slope τ,

        g(δ + λ) ≤ c(τ) + τλ,    where c(τ) is the maximum of g(δ + λ) - τλ over λ

    Take a matrix Θ with the eigenvalues ``τ_1 ≤ τ_2 ≤ ...``. By von Neumann's trace inequality,
    ``Σ τ_j λ_j ≤ tr(Θ F_Sᵀ F_S)`` if the λ_j descend. So

        gain ≤ c(τ_1) + ... + c(τ_r) + Σ_{i in S} f_iᵀ Θ f_i

    With t for c of the last entry of `slopes`, or 0 if that is more, any r of the c(τ_j) sum to at
    most ``r t + Σ max(c(τ_j) - t, 0)``. Readings gain no more together than separately, so any
    reading may instead be left out of this argument, and given the price ``g(K_ii)``.

    Args:
        slopes: Eigenvalues of Θ. The last one is its eigenvalue in all remaining directions.
        shift: δ.
        energies: ``f_iᵀ Θ f_i`` for each reading.
        sizes: ``K_ii``.
        alone: Which readings get the price ``g(K_ii)``.
        logarithmic: Whether the gain is information, and not variance.

    Returns:
        The plane without the term ``r t``, and t. The caller must add t to the price of each
        reading that is not `alone`.
    """
    signals = np.maximum(slopes ** (-1.0 if logarithmic else -0.5) - 1, max(shift, 0.0))
    more, heights = 8 * EPS * (len(slopes) + 4), gains(signals, logarithmic)
    intercepts = heights - slopes * (signals - shift) + 8 * EPS * (heights + slopes * abs(shift))
    prices = (np.sqrt(energies.clip(0)) + 8 * EPS * np.sqrt(slopes.max() * sizes)) ** 2
    prices[alone] = gains(sizes[alone], logarithmic)
    threshold = max(float(intercepts[-1]), 0.0)
    return Plane(
        (intercepts - threshold).clip(0).sum() * (1 + more), prices * (1 + more)
    ), threshold


def spectral(file: File, model: Model, rules: Rules) -> Plane:
    """Check a spectral witness, by `by_spectrum`.

    The eigenvectors of Θ are given either as directions of θ, or by their products with each row
    f_i. The witness may first rotate each site's readings, which changes no design's value.
    """
    logarithmic, top, turn = str(file["criterion"]) == "D", 1.0, file["witness_spectral_turn"]
    if isinstance(model, Rows) and turn.size:
        stack = model.rows[rules.blocks(turn.shape[1])]
        model = replace(model, rows=(orthonormal(turn).mT @ stack).reshape(model.rows.shape))
    if not logarithmic:
        # The target's gain is at most that of θ, times the largest eigenvalue of T.
        if not isinstance(model, Rows):
            raise RefusalError("its proof needs a matrix model, but its model is a field")
        top = np.linalg.norm(model.target, 2 if model.target.ndim == 2 else np.inf) ** 2
        top *= 1 + 64 * EPS
    alone, shift = file["witness_spectral_alone"] > 0, 0.0
    if isinstance(model, Rows) and "witness_spectral_rows" not in file:
        seen = model.rows @ orthonormal(file["witness_spectral_directions"])
    else:
        seen, shift = file["witness_spectral_rows"], float(file["witness_spectral_shift"])
        matrix = model.signal[~alone][:, ~alone] - shift * np.eye((~alone).sum())
        shift -= require_positive(matrix, model.sizes[~alone] + abs(shift), (-1.0, seen[~alone]))
    slopes = np.append(file["witness_spectral_slopes"], file["witness_spectral_last"])
    require(slopes.min() > 0, "the slopes in its spectral proof are not all positive")
    variances = model.variances.clip(0) + 64 * EPS * model.sizes
    energies = seen**2 @ slopes[:-1] + slopes[-1] * (variances - shift - squares(seen))
    plane, threshold = by_spectrum(slopes, shift, energies, variances, alone, logarithmic)
    return Plane(top * plane.constant, top * (plane.prices + threshold * ~alone))


def by_fischer(made_up: Array, image: Array, own: Array, sizes: Array) -> tuple[Plane, Array]:
    """The Fischer bound, with one price for each site.

    Let d be all the readings, with the covariance ``C = I + K``. For any matrix Y, define auxiliary
    readings ``z = Yᵀd + noise``, with unit noise. A design gives no more information than it gives
    together with z. By Fischer's inequality, the determinant of the design's covariance given z is
    at most the product of the determinants of its sites' blocks. So

        gain ≤ log det(I + YᵀCY) + Σ_{i in S} log det Cov(d_i | z)

    Args:
        made_up: Y.
        image: CY.
        own: Each site's diagonal block of C.
        sizes: The signals' variances, which scale the allowance for rounding.

    Returns:
        The plane, and the Cholesky factor of each site's ``Cov(d_i | z)``.
    """
    # To allow for rounding, z gets a little more noise, and each site a little more variance.
    error = 16 * EPS * (len(made_up) ** 0.5 + made_up.shape[1])
    spread = np.einsum("ij,i->j", np.abs(made_up), np.sqrt(1 + sizes))
    matrix = dot(made_up.T, image) + np.eye(len(spread)) * error * np.sum(spread**2)
    information, (told,) = whitened((matrix + matrix.T) / 2, image.T)
    told = told.T.reshape(*own.shape[:2], len(matrix))
    left = own - told @ told.mT
    np.einsum("sii->si", left)[...] += error * own.shape[1] * (1 + sizes).reshape(len(own), -1)
    factors = np.linalg.cholesky(left)
    prices = 2 * np.log(np.einsum("sii->si", factors)).sum(axis=1)
    return Plane(information + error * len(matrix), prices), factors


def fischer(file: File, model: Model, rules: Rules) -> Plane:
    """Check a Fischer witness. Each block's price is shared equally among its readings."""
    made_up, blocks = file["witness_fischer_readings"], rules.blocks(file["witness_fischer_block"])
    require_room(blocks.size, blocks.shape[1])
    if isinstance(model, Rows):
        image, own = model.rows @ (model.rows.T @ made_up), (stack := model.rows[blocks]) @ stack.mT
    else:
        image, own = model.signal @ made_up, model.signal[blocks[:, :, None], blocks[:, None]]
    plane = by_fischer(made_up, made_up + image, own + np.eye(blocks.shape[1]), model.sizes)[0]
    return Plane(plane.constant, np.repeat(plane.prices / blocks.shape[1], blocks.shape[1]))


def by_linx(matrix: Array, logs: Array, weights: Array, sizes: Array) -> Plane:
    """The linx bound (Anstreicher).

    Take any diagonal matrix Υ with positive entries, and let ``Λ = ΥCWCΥ + I - W`` for
    ``C = I + K`` and the diagonal matrix W of the weights. At a design S,

        log det Λ = 2 gain + 2 Σ_{i in S} log Υ_ii

    Since ``log x ≤ x - 1``, any invertible triangular matrix X satisfies

        log det Λ ≤ tr XΛXᵀ - N - 2 log|det X|

    for N readings. The right side is linear in W, so it gives a plane.

    Args:
        matrix: C.
        logs: The logarithms of the diagonal of Υ.
        weights: The weights at which the plane touches. X is the inverse of Λ's Cholesky factor
            at these weights.
        sizes: The signals' variances, which scale the allowance for rounding.
    """
    scales, shares = np.exp(logs), weights.clip(0, 1)[:, None]
    stack = np.vstack([matrix * scales * shares**0.5, np.diagflat((1 - shares) ** 0.5)])
    inverse = np.triu(np.linalg.inv(np.linalg.qr(stack, mode="r")))
    scaled, more = inverse * scales[:, None], 1 + 8 * EPS * len(logs)
    rounding = 8 * EPS * np.sqrt(squares(matrix) * np.sum(scaled**2))
    chosen = (np.sqrt(squares(matrix @ scaled)) + rounding) ** 2 * more
    left_out, pivots = squares(inverse) * more, np.log(np.abs(inverse.diagonal()))
    constant = (left_out.sum() - len(logs)) / 2 - pivots.sum()
    constant += 8 * EPS * (np.abs(pivots).sum() + np.abs(logs).sum() + left_out.sum())
    # K has rounding errors in proportion to `sizes`, which may be large beside the unit noise.
    return Plane(constant, (chosen - left_out) / 2 - np.log(scales) + 8 * EPS * sizes.sum())


def linx(file: File, model: Model, rules: Rules) -> Plane:
    """Check a linx witness, by `by_linx`."""
    matrix = model.signal + np.eye(len(model.sizes))
    return by_linx(matrix, file["witness_linx_logs"], file["witness_linx_weights"], model.sizes)
