"""Bounds on the total variance that n readings remove.

That gain is the maximum of ``2⟨U, G⟩ - tr Uᵀ(K + I)U`` over all U whose rows outside the design S
are zero. Split ``K = FFᵀ + Σ φ_c φ_cᵀ``, where each φ_c is zero outside a patch c, and split
``G = FX + Σ φ_c x_cᵀ + R`` in any way. The maximum of a sum is at most the sum of the maxima.
``FᵀU`` has rank n at most, and ``φ_cᵀU`` is zero where a patch holds no sensor. So

    gain ≤ the n largest squared singular values of X + Σ_c |x_c|² min(1, |S ∩ c|) + Σ_S |R_i|²

For any threshold t ≥ 0, the n largest terms sum to at most ``n t + Σ max(term - t, 0)``. For any
slope 0 ≤ s ≤ 1, ``min(1, k) ≤ 1 - s + s k``. That makes a plane. `without_patches` and
`with_patches` leave out the term ``n t``, which is a price of t on each reading. One that has no
signal gains nothing, and need not be counted.

The largest variance, under E or G, is at least the total over the number of targets.
"""

from collections.abc import Callable, Mapping

import numpy as np
import scipy

from .file import Array, File, RefusalError, require, require_room, sparse
from .model import EPS, Model, Plane, Rows, dot, orthonormal, require_positive, squares
from .rules import Rules


def without_patches(
    unpriced: Array, part: Array, energies: Callable[[Array], Array], sizes: Array, threshold: float
) -> Plane:
    """For F = B: X is the `unpriced` share of Lᵀ, and ``R = B part`` is all that it leaves of G.
    `energies` gives the squared length of each row of B times a matrix."""
    require(threshold >= 0, "its threshold is negative")
    more = 1 + 64 * EPS * len(part)
    prices = (energies(part) ** 0.5 + 8 * EPS * np.sqrt(sizes * np.sum(part**2))) ** 2
    return Plane(
        _above(unpriced, threshold) * more + threshold * len(part) * (more - 1), prices * more
    )


def with_patches(
    signal: Array, cross: Array, overlap: Array, sizes: Array, witness: Mapping[str, Array]
) -> Plane:
    """From K, G, ``GGᵀ``, and a witness that works on some orthonormal directions V of the target.

    On V, FX is ``rows · coefficients``, and x_c is a scale times ``φ_cᵀ response``. Outside V,
    where ``GGᵀ`` is E, R takes a share α of G. One Cholesky factor shows that
    ``K - Σ φφᵀ - rows rowsᵀ - (1 - α)² E / t`` is positive. So ``F = [rows, F₁]`` exists, and the
    rest of G outside V is ``F₁X₁`` with ``|X₁|² ≤ t``. For that, K may take some `spare` variance
    from the noise.

    No design has two readings in a `narrow` patch, so its φφᵀ is further noise. A reading may have
    `lent` a noise δ to its other patches, in proportion to their variances, which sum to P. A patch
    then gains at most ``|x_c|² ρ / (1 + ρ)``, with ``ρ = Σ P / δ`` over its readings in S. So each
    counts only ``P / (P + δ)`` in ``|S ∩ c|``.
    """

    def given(name: str) -> Array:
        return np.asarray(witness[f"witness_patches_{name}"], dtype=float)

    threshold, share, spare = (float(given(name)) for name in ("threshold", "share", "spare"))
    require(
        threshold > 0 and 0 <= share <= 1 and spare >= 0, "its patches' numbers are out of range"
    )
    rows, coefficients, narrow = given("rows"), given("coefficients"), given("narrow") > 0
    patches = sparse(witness["witness_patches_at"], given("values"), (len(narrow), len(signal)))
    directions, reserve = orthonormal(given("directions")), (1 - share) ** 2 / threshold
    inside = left = dot(cross, directions)
    # E is the Gram matrix `overlap` less that of `inside`, unless that would be lost in rounding.
    rounding = EPS * (1000 + max(cross.shape)) * float(overlap.trace())
    if rounding > threshold * spare / 4:
        apart = cross - dot(inside, directions.T)
        overlap, inside, rounding = dot(apart, apart.T), inside[:, :0], 0.0
    outside = (overlap.diagonal() - squares(inside) + rounding).clip(0)
    matrix, taken = overlap * -reserve, (patches.T @ patches).tocoo()
    matrix += signal
    matrix[taken.row, taken.col] -= taken.data
    np.fill_diagonal(matrix, matrix.diagonal() + spare)
    spare += require_positive(matrix, sizes + spare, (reserve, inside), (-1.0, rows))

    lent, wide = given("lent").clip(0), patches[np.flatnonzero(~narrow)]
    noise = 1 - spare - reserve * rounding - lent + patches.power(2).T @ (1.0 * narrow)
    require((noise > 0).all(), "its witness leaves a reading no noise")
    left, in_patches = left - dot(rows, coefficients), np.zeros(wide.shape[0])
    scales, slopes = given("scales")[~narrow, None], given("slopes")[~narrow].clip(0, 1)
    for first in range(0, left.shape[1], 32):
        loads = wide @ given("response")[:, first : first + 32] * scales
        in_patches += squares(loads)
        left[:, first : first + 32] -= wide.T @ loads
    variance = wide.power(2).sum(axis=0) + 1e-300  # It must err high, also where it underflows.
    resolved = variance / (variance + lent)
    terms = squares(cross) + squares(rows) * np.sum(coefficients**2) + variance * in_patches.sum()
    alone = np.sqrt(squares(left) + share**2 * outside) + 64 * EPS * np.sqrt(terms)
    prices = alone**2 / noise + resolved * ((wide != 0).T @ (slopes * in_patches))
    constant, more = (
        _above(coefficients, threshold) + np.sum((1 - slopes) * in_patches),
        64 * EPS * len(rows),
    )
    return Plane(constant * (1 + more) + threshold * len(rows) * more, prices * (1 + more))


def _above(matrix: Array, threshold: float) -> float:
    """``Σ max(σ² - threshold, 0)`` over the singular values."""
    gram = dot(matrix, matrix.T) if len(matrix) < matrix.shape[1] else dot(matrix.T, matrix)
    require(np.isfinite(gram).all(), "its witness overflows")
    return float((scipy.linalg.eigvalsh(gram) - threshold).clip(0).sum()) if gram.size else 0.0


def target(file: File, model: Model, rules: Rules) -> Plane:
    """`without_patches`, for an R that is given on orthonormal directions of the target."""
    if not isinstance(model, Rows):
        raise RefusalError("its witness is for a model by rows")
    part, threshold = file["witness_target_part"], float(file["witness_target_threshold"])
    unpriced = model.matrix - orthonormal(file["witness_target_directions"]) @ part.T
    plane = without_patches(
        unpriced, part, lambda x: squares(model.rows @ x), model.sizes, threshold
    )
    return Plane(plane.constant, plane.prices + threshold * (model.sizes > 0))


def patches(file: File, model: Model, rules: Rules) -> Plane:
    """`with_patches`, on the readings of the candidates that are not excluded."""
    which, at = np.flatnonzero(rules.is_open[file["owner"]]), file["witness_patches_at"]
    require(file.sizes.setdefault("a", len(which)) == len(which), "its patches miss some readings")
    require_room(file.sizes.get("C", 0), 32)
    narrow = at[file["witness_patches_narrow"][at[:, 0]] > 0]
    rules.require_exclusive(np.column_stack([narrow[:, 0], which[narrow[:, 1]]]))
    signal, cross, sizes = model.signal[which][:, which], model.cross[which], model.sizes[which]
    plane, prices = with_patches(signal, cross, cross @ cross.T, sizes, file), 0 * model.sizes
    prices[which] = plane.prices + file["witness_patches_threshold"] * (sizes > 0)
    return Plane(plane.constant, prices)


def interlacing(file: File, model: Model, rules: Rules) -> Plane:
    """n readings lower T by a matrix of rank n. So its i-th eigenvalue stays at least the
    (i + n)-th that it had. This plane is of minus the value, under A or E."""
    criterion, rank = str(file["criterion"]), int(file["witness_interlacing_rank"])
    readings = np.sort(np.bincount(file["owner"]))[::-1][: rules.most].sum()
    require(criterion in "AE" and rank >= readings, "its eigenvalues need not interlace")
    values = np.linalg.eigvalsh(model.covariance)[::-1] - 16 * EPS * model.target_sizes.sum()
    left = values[rank : None if criterion == "A" else rank + 1]
    return Plane(-left.clip(0).sum(), 0 * model.sizes)
