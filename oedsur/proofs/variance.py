"""Bounds on the total variance that a design S of r readings removes. `model` defines K, G and T.

That gain is the maximum of ``2⟨U, G⟩ - tr UᵀKU - |U|²`` over all matrices U whose rows outside S
are zero. A *patch* c is a set of readings, with a vector φ_c that is zero outside that set. Split

    K = FFᵀ + Σ_c φ_c φ_cᵀ        G = FX + Σ_c φ_c x_cᵀ + R

for any X and x_c. The expression to be maximised is then the sum of these terms:

    2⟨FᵀU, X⟩ - |FᵀU|²       ≤ Σ_{j≤r} σ_j(X)²           as FᵀU has rank r at most
    2 (Uᵀφ_c)·x_c - |Uᵀφ_c|² ≤ |x_c|² min(1, |S ∩ c|)    as Uᵀφ_c = 0 if S has no reading in c
    2⟨U, R⟩ - |U|²           ≤ Σ_{i in S} |R_i|²

where σ_j(X) is the j-th largest singular value. The gain is at most the sum of the right sides.
Two more inequalities make that sum linear in the design, and so a plane:

    Σ_{j≤r} σ_j² ≤ r t + Σ_j max(σ_j² - t, 0)    for any threshold t ≥ 0
    min(1, k) ≤ 1 - s + s k                      for any slope 0 ≤ s ≤ 1

The term ``r t`` is a price of t on each reading. `without_patches` and `with_patches` leave it to
their callers to add. A reading with no signal adds nothing to the rank, so it is not charged t.

These bounds also work for criteria E and G, since the largest variance is at least the total
variance divided by the number of targets.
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
    """The plane for F = B and no patches, without the term ``r t``.

    Args:
        unpriced: X, or its transpose.
        part: A matrix Z that gives the rest of the target, ``Lᵀ - X = ZVᵀ``, for orthonormal
            columns V. Row i of R then has the length of ``Zᵀb_i``.
        energies: Gives the squared length of each row of B times a matrix.
        sizes: The diagonal of K, for the allowance for rounding.
        threshold: t.
    """
    require(threshold >= 0, "the threshold in its proof is negative")
    more = 1 + 64 * EPS * len(part)
    prices = (energies(part) ** 0.5 + 8 * EPS * np.sqrt(sizes * np.sum(part**2))) ** 2
    return Plane(
        _above(unpriced, threshold) * more + threshold * len(part) * (more - 1), prices * more
    )


def with_patches(
    signal: Array, cross: Array, overlap: Array, sizes: Array, witness: Mapping[str, Array]
) -> Plane:
    """The plane of the patch bound, without the term ``r t``.

    The witness splits G only on some orthonormal directions V of the target. There, FX is F₁X₁
    (`rows` times `coefficients`), and x_c is the patch's scale times ``responseᵀφ_c``. Outside V,
    R takes a `share` α of G. With ``E = G(I - VVᵀ)Gᵀ``, one Cholesky factorisation proves

        K - Σ_c φ_c φ_cᵀ - F₁F₁ᵀ ⪰ (1 - α)² E / t

    So the left side is F₂F₂ᵀ for some F₂, and the rest of G outside V is F₂X₂, where no squared
    singular value of X₂ exceeds t. X₂ therefore adds nothing to the plane. To help this test pass
    despite rounding, some `spare` variance may be moved from the noise to the diagonal of K.

    No design has two readings in a `narrow` patch, so that patch's φ_c φ_cᵀ counts as noise.

    Reading i may have `lent` a part of its noise variance to its other patches, in proportion to
    φ_ci². Let P_i be the sum of those φ_ci². By the Cauchy-Schwarz inequality, patch c then gains

        at most |x_c|² ρ / (1 + ρ),    with ρ = Σ_{i in S ∩ c} P_i / lent_i

    So reading i counts only ``P_i / (P_i + lent_i)`` towards ``|S ∩ c|``.

    Args:
        signal: K.
        cross: G.
        overlap: ``GGᵀ``.
        sizes: The signals' variances, which scale the allowance for rounding.
        witness: The arrays whose names begin with ``witness_patches_``.
    """

    def given(name: str) -> Array:
        return np.asarray(witness[f"witness_patches_{name}"], dtype=float)

    threshold, share, spare = (float(given(name)) for name in ("threshold", "share", "spare"))
    require(
        threshold > 0 and 0 <= share <= 1 and spare >= 0,
        "a parameter of its patch proof is out of range",
    )
    rows, coefficients, narrow = given("rows"), given("coefficients"), given("narrow") > 0
    patches = sparse(witness["witness_patches_at"], given("values"), (len(narrow), len(signal)))
    directions, reserve = orthonormal(given("directions")), (1 - share) ** 2 / threshold
    inside = left = dot(cross, directions)
    # E = GGᵀ - (GV)(GV)ᵀ. If that difference would be lost in rounding, E is formed directly.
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
    require((noise > 0).all(), "its proof makes a noise variance zero or negative")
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
    require(np.isfinite(gram).all(), "the numbers in its proof overflow")
    return float((scipy.linalg.eigvalsh(gram) - threshold).clip(0).sum()) if gram.size else 0.0


def target(file: File, model: Model, rules: Rules) -> Plane:
    """Check the witness of the rank-aware bound with a target, by `without_patches`."""
    if not isinstance(model, Rows):
        raise RefusalError("its proof needs a matrix model, but its model is a field")
    part, threshold = file["witness_target_part"], float(file["witness_target_threshold"])
    unpriced = model.matrix - orthonormal(file["witness_target_directions"]) @ part.T
    plane = without_patches(
        unpriced, part, lambda x: squares(model.rows @ x), model.sizes, threshold
    )
    return Plane(plane.constant, plane.prices + threshold * (model.sizes > 0))


def patches(file: File, model: Model, rules: Rules) -> Plane:
    """Check a patch witness, by `with_patches`. It covers the candidates that are not excluded."""
    which, at = np.flatnonzero(rules.is_open[file["owner"]]), file["witness_patches_at"]
    require(
        file.sizes.setdefault("a", len(which)) == len(which),
        "its patch proof has the wrong number of readings",
    )
    require_room(file.sizes.get("C", 0), 32)
    narrow = at[file["witness_patches_narrow"][at[:, 0]] > 0]
    rules.require_exclusive(np.column_stack([narrow[:, 0], which[narrow[:, 1]]]))
    signal, cross, sizes = model.signal[which][:, which], model.cross[which], model.sizes[which]
    plane, prices = with_patches(signal, cross, cross @ cross.T, sizes, file), 0 * model.sizes
    prices[which] = plane.prices + file["witness_patches_threshold"] * (sizes > 0)
    return Plane(plane.constant, prices)


def interlacing(file: File, model: Model, rules: Rules) -> Plane:
    """An upper bound on minus the value, under A or E, with no prices.

    For r readings, ``T - Γ`` has rank r at most. So the j-th largest eigenvalue of Γ is at least
    the (j + r)-th largest of T.
    """
    criterion, rank = str(file["criterion"]), int(file["witness_interlacing_rank"])
    readings = np.sort(np.bincount(file["owner"]))[::-1][: rules.most].sum()
    require(
        criterion in "AE" and rank >= readings,
        "its interlacing proof does not apply to this criterion or this many readings",
    )
    values = np.linalg.eigvalsh(model.covariance)[::-1] - 16 * EPS * model.target_sizes.sum()
    left = values[rank : None if criterion == "A" else rank + 1]
    return Plane(-left.clip(0).sum(), 0 * model.sizes)
