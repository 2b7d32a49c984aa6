"""Bounds on the information ``log det(I + K_S)`` that the readings of a design S gain.

No target gains more under D than all the unknowns do, so these serve any target.
"""

from dataclasses import replace

import numpy as np

from .file import Array, File, RefusalError, require, require_room
from .model import EPS, Model, Plane, Rows, dot, orthonormal, require_positive, squares, whitened
from .rules import Rules


def gains(signals: Array, logarithmic: bool) -> Array:
    """g: ``log(1 + λ)``, or ``λ / (1 + λ)`` for the variance removed from standard unknowns."""
    return np.log1p(signals) if logarithmic else signals / (1 + signals)


def by_spectrum(
    slopes: Array, shift: float, energies: Array, sizes: Array, alone: Array, logarithmic: bool
) -> tuple[Plane, float]:
    """The spectral bound (Nikolov; Li and Xie), and the price t that it leaves to be put on each
    reading that does not stand `alone`.

    The gain of n readings is ``Σ g(s + λ_j)`` over the n eigenvalues of ``F_S F_Sᵀ``, for any shift
    s with ``K - sI = FFᵀ``. For any slope θ, ``g(s + λ) ≤ c(θ) + θλ`` where c(θ) is the most that
    ``g(s + λ) - θλ`` reaches. Take a matrix Θ whose eigenvalues are the `slopes`, with the last for
    all other directions. Pairing the smallest θ with the largest λ gives the least sum of products,
    so

        gain ≤ c(θ_1) + ... + c(θ_n) + Σ_S f_iᵀ Θ f_i

    With t the last intercept, any n of them sum to at most ``n t + Σ max(c - t, 0)``. Readings gain
    no more together than apart, so one may also stand alone, at the price ``g(K_ii)``. The
    `energies` are ``f_iᵀ Θ f_i``, and the `sizes` are ``K_ii``.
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
    """`by_spectrum`, for a Θ whose eigenvectors are given as orthonormal directions of θ, or by
    what each reading sees of them. A rotation of each site's readings changes no design's value."""
    logarithmic, top, turn = str(file["criterion"]) == "D", 1.0, file["witness_spectral_turn"]
    if isinstance(model, Rows) and turn.size:
        stack = model.rows[rules.blocks(turn.shape[1])]
        model = replace(model, rows=(orthonormal(turn).mT @ stack).reshape(model.rows.shape))
    if not logarithmic:
        # A target gains no more than one that has its largest variance in every direction.
        if not isinstance(model, Rows):
            raise RefusalError("its witness is for a model by rows")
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
    require(slopes.min() > 0, "its slopes are not all positive")
    variances = model.variances.clip(0) + 64 * EPS * model.sizes
    energies = seen**2 @ slopes[:-1] + slopes[-1] * (variances - shift - squares(seen))
    plane, threshold = by_spectrum(slopes, shift, energies, variances, alone, logarithmic)
    return Plane(top * plane.constant, top * (plane.prices + threshold * ~alone))


def by_fischer(made_up: Array, image: Array, own: Array, sizes: Array) -> tuple[Plane, Array]:
    """Fischer's bound with a price for each site, and a factor of each site's ``C_ii|z``.

    Let ``C = I + K`` be the covariance of all readings y, and make up readings ``z = Yᵀy + noise``.
    A design tells no more than it does together with z. Given z, the determinant of its covariance
    is at most the product of those of its sites (Fischer). So

        gain ≤ log det(I + YᵀCY) + Σ_S log det C_ii|z

    Y is `made_up`, CY is its `image`, and `own` holds each site's block of C.
    """
    # z gets so much more noise, and each site so much more variance, as rounding could cost.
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
    made_up, blocks = file["witness_fischer_readings"], rules.blocks(file["witness_fischer_block"])
    require_room(blocks.size, blocks.shape[1])
    if isinstance(model, Rows):
        image, own = model.rows @ (model.rows.T @ made_up), (stack := model.rows[blocks]) @ stack.mT
    else:
        image, own = model.signal @ made_up, model.signal[blocks[:, :, None], blocks[:, None]]
    plane = by_fischer(made_up, made_up + image, own + np.eye(blocks.shape[1]), model.sizes)[0]
    return Plane(plane.constant, np.repeat(plane.prices / blocks.shape[1], blocks.shape[1]))


def by_linx(matrix: Array, logs: Array, weights: Array, sizes: Array) -> Plane:
    """The linx bound (Anstreicher), from the `matrix` ``C = I + K``.

    Take any positive diagonal Υ, with these `logs`. At a design's weights W, the matrix
    ``A = ΥCWCΥ + I - W`` has ``log det A = 2 gain + 2 Σ_S log Υ_i``. Since ``log x ≤ x - 1``, any
    triangular X has ``log det A ≤ tr XAXᵀ - N - 2 log det X``, which is linear in W. X is the
    inverse of A's factor at the given `weights`.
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
    # K itself is rounded in proportion to its sizes, which is to be seen against the noise.
    return Plane(constant, (chosen - left_out) / 2 - np.log(scales) + 8 * EPS * sizes.sum())


def linx(file: File, model: Model, rules: Rules) -> Plane:
    matrix = model.signal + np.eye(len(model.sizes))
    return by_linx(matrix, file["witness_linx_logs"], file["witness_linx_weights"], model.sizes)
