"""The linear Gaussian model, and its posterior when each reading has a given weight.

    reading i = b_iᵀθ + h_iᵀβ + noise of variance 1        target = Lθ + Jβ

The unknowns θ are independent and standard normal. The trend β has no prior, though existing
stations may have measured it. B has the rows b_i, and H the rows h_i. A reading without its noise
is its *signal*. Before any new reading, θ gives these covariances:

    K = BBᵀ   between signals
    G = BLᵀ   between signals and targets
    T = LLᵀ   between targets

A weight w_i divides the noise variance of reading i by w_i, so a design has weights of 0 and 1.
M is the posterior precision of θ and β, and Γ is the posterior covariance of the target. A design's
value is the trace of Γ (criterion A), its log-determinant (D), its largest eigenvalue (E) or its
largest diagonal entry (G). Under D with no target, the value is ``-log det M``.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from .file import Array, File, require, require_room

EPS = float(np.finfo(float).eps)


class Plane(NamedTuple):
    """``constant + Σ prices``, where the sum is over the readings of a design.

    It is an upper bound on the design's gain or, where a function says so, on minus its value.
    """

    constant: float
    prices: Array


class Trend(NamedTuple):
    """The parts of the model that multiply the unknowns β.

    Attributes:
        readings: H.
        target: J.
        known: The rows of the readings of β that have been taken already, each with unit noise.
    """

    readings: Array
    target: Array
    known: Array


class Posterior(NamedTuple):
    """The posterior at some weights.

    Attributes:
        information: ``log det M``.
        leverages: k_ii, the posterior variance of each reading's signal.
        response: The rows y_i: the posterior covariance between each signal and the target.
        covariance: Γ, or only its diagonal.
        error: An estimate of the relative rounding error of the four attributes above.
        cancelled: The prior variances from which Γ was computed by subtraction. The absolute error
            of Γ is about EPS times these.
        determined: Whether the readings determine the target. If not, the directions of β that
            were not measured are treated as known. That can only lower a design's value, so a
            lower bound still holds.
    """

    information: float
    leverages: Array
    response: Array
    covariance: Array
    error: float
    cancelled: Array
    determined: bool


@dataclass(frozen=True)
class Covariances:
    """A model that is given by its covariances, as a field is.

    Attributes:
        signal: K.
        cross: G.
        covariance: T if `whole` is true, and otherwise its diagonal.
        sizes: The signals' variances before any station. Rounding errors are proportional to them.
        target_sizes: The targets' variances before any station.
        trend: The parts that multiply β.
        whole: Whether the criterion needs all of T and Γ, and not only their diagonals.
    """

    signal: Array
    cross: Array
    covariance: Array
    sizes: Array
    target_sizes: Array
    trend: Trend
    whole: bool

    @property
    def variances(self) -> Array:
        return self.signal.diagonal()

    def posterior(self, weights: Array) -> Posterior:
        return _kriged(self, self.signal[weights > 0], weights)

    def widened(self, root: Array) -> "Covariances":
        """The model in which β has a prior: it is `root` times new standard normal unknowns."""
        readings, target = self.trend.readings @ root, self.trend.target @ root
        signal, cross = self.signal + readings @ readings.T, self.cross + readings @ target.T
        sizes = self.sizes + squares(readings), self.target_sizes + squares(target)
        covariance = self.covariance + _outer(target, self.whole)
        return Covariances(signal, cross, covariance, *sizes, _without(self.trend), self.whole)


@dataclass(frozen=True)
class Rows:
    """A model that is given by B (`rows`) and by L or its diagonal (`target`).

    It has all the attributes of `Covariances` too, and computes them on demand.
    """

    rows: Array
    target: Array
    trend: Trend
    whole: bool

    @cached_property
    def matrix(self) -> Array:
        """L as a full matrix."""
        require_room(len(self.target), max(self.target.shape) if self.whole else self.rows.shape[1])
        return self.target if self.target.ndim == 2 else np.diag(self.target)

    @cached_property
    def signal(self) -> Array:
        require_room(len(self.rows), len(self.rows))
        return self.rows @ self.rows.T

    @cached_property
    def cross(self) -> Array:
        return self.rows @ self.target.T if self.target.ndim == 2 else self.rows * self.target

    @cached_property
    def variances(self) -> Array:
        return squares(self.rows)

    @cached_property
    def target_sizes(self) -> Array:
        return squares(self.target) if self.target.ndim == 2 else self.target**2

    sizes = property(lambda self: self.variances)
    covariance = property(lambda x: _outer(x.matrix, whole=True) if x.whole else x.target_sizes)

    def posterior(self, weights: Array) -> Posterior:
        used, width = weights > 0, self.rows.shape[1]
        # Kriging is quicker for few readings, but loses log10(signal variance) digits.
        if max(used.sum(), 150) <= width and (weights @ self.sizes < 1e6 or width > 4000):
            require_room(used.sum(), len(used))
            return _kriged(self, self.rows[used] @ self.rows.T, weights)
        rows = np.hstack([self.rows, self.trend.readings])
        read = np.vstack([rows[used] * weights[used, None] ** 0.5, np.eye(width, rows.shape[1])])
        return _fitted(Trend(rows, np.hstack([self.matrix, self.trend.target]), read), self.whole)

    def widened(self, root: Array) -> "Rows":
        rows = np.hstack([self.rows, self.trend.readings @ root])
        target = np.hstack([self.matrix, self.trend.target @ root])
        return Rows(rows, target, _without(self.trend), self.whole)


Model = Rows | Covariances


def _kriged(model: Model, signal: Array, weights: Array) -> Posterior:
    """The posterior by simple kriging, plus the error of the estimated trend.

    `signal` holds the rows of K for the readings whose weight is above 0.
    """
    used, trend = weights > 0, model.trend
    roots = weights[used, None] ** 0.5
    parts = (roots * part for part in (signal, model.cross[used], trend.readings[used]))
    information, (own, cross, read) = whitened(roots * signal[:, used] * roots.T, *parts)
    left = trend.readings - own.T @ read, trend.target - cross.T @ read
    fit = _fitted(Trend(*left, np.vstack([read, trend.known])), model.whole)
    return Posterior(
        information + fit.information,
        model.variances - squares(own.T) + fit.leverages + 8 * EPS * model.sizes,
        model.cross - own.T @ cross + fit.response,
        model.covariance - _outer(cross.T, model.whole) + fit.covariance,
        8 * EPS * (weights @ model.sizes + used.sum()) + fit.error,
        model.target_sizes,
        fit.determined,
    )


def _fitted(trend: Trend, whole: bool) -> Posterior:
    """The least-squares posterior of unknowns with no prior, given the readings `trend.known`."""
    width = trend.known.shape[1]
    # Each unknown is rescaled, so that the result does not depend on its unit.
    read, wanted = np.sqrt(squares(trend.known.T)), np.sqrt(squares(trend.target.T))
    scale = np.where(read > 0, read, 1e-100 * wanted + (wanted == 0))
    stack = np.vstack([trend.known / scale, np.zeros((width, width))])
    upper = np.linalg.qr(stack[np.argsort(-squares(stack))], mode="r") if width else stack[:0]
    _, values, axes = np.linalg.svd(upper)
    kept, target = values > 1e-12, trend.target / scale
    unread = squares(target @ axes[~kept].T) > 1e-22 * squares(target)
    root = axes[kept].T / values[kept]
    readings, target = trend.readings / scale @ root, target @ root
    return Posterior(
        2 * np.log(values * scale).sum() if kept.all() else -math.inf,
        squares(readings),
        readings @ target.T,
        _outer(target, whole),
        32 * EPS * (width + (width and np.sqrt(width) / values[kept].min(initial=1))),
        np.zeros(len(target)),
        not unread.any(),
    )


def value_of(model: Model, criterion: str, weights: Array) -> float:
    """The criterion at some weights; infinite if they leave the target undetermined."""
    here = model.posterior(weights)
    gamma = here.covariance
    if not here.determined:
        return math.inf
    if criterion == "D":
        return log_det(gamma, here.cancelled)[0] if len(gamma) else -here.information
    variances = np.linalg.eigvalsh(gamma) if criterion == "E" else gamma
    value, cancelled = (
        x.sum() if criterion == "A" else x.max() for x in (variances, here.cancelled)
    )
    require(value >= 400 * EPS * cancelled, "its design's value is lost in floating-point rounding")
    return float(value)


def log_det(covariance: Array, cancelled: Array) -> tuple[float, float, Array]:
    """The log-determinant, an estimate of its rounding error, and a square root of the inverse.

    `cancelled` holds the variances from which the covariance was computed by subtraction.
    """
    root = np.linalg.inv(np.linalg.cholesky(covariance)).T
    rounding = 32 * EPS * float((cancelled + covariance.diagonal()) @ squares(root))
    require(
        rounding < 0.01, "a covariance matrix is too nearly singular for an accurate determinant"
    )
    return float(-2 * np.log(root.diagonal()).sum()), rounding, root


def model_of(file: File, which: Array, *, whole: bool = False) -> Model:
    """The model that a file states, restricted to the readings numbered in `which`."""
    whole = whole or str(file["criterion"]) in "DE"
    target = file.get("target", file.get("target_scale", np.zeros((0, file.sizes["m"]))))
    if "prior" in file:
        return _field(file, which, target, whole)
    require_room(len(which), file.sizes["M"] + len(target) * (target.ndim - 1))
    if "table" in file:
        rows = file["table"][file["table_rows"][which, None] + file["table_columns"]]
        rows *= file["table_scale"][which, None]
    else:
        rows = file["rows"][which]
    flat = file["flat_rows"][which], file["flat_target"][: len(target)]
    return Rows(rows, target, Trend(*flat, flat[0][:0]), whole)


def _field(file: File, which: Array, target: Array, whole: bool) -> Covariances:
    """The covariances of a field, conditioned on the readings of its existing stations."""

    def to_target(columns: Array) -> Array:
        return columns @ target.T if target.ndim == 2 else columns * target

    count, places, stations = len(which), file["target_places"], file["station_noise_sd"]
    read = np.append(which, file.sizes["N"] + np.arange(len(stations)))
    noise = np.append(file["noise_sd"][which], stations)[:, None]
    signal = _prior(file, read, read) / noise / noise.T
    cross, trend = to_target(_prior(file, read, places)) / noise, file["trend"][read] / noise
    own = sum(
        file["prior_matrix"].diagonal()[places] if name == "matrix" else np.square(sd)
        for name, sd, *_ in file.structures()
    )
    covariance = sizes = np.sum(target**2 * own, axis=1) if target.ndim == 2 else target**2 * own
    if whole or target.ndim == 2:
        covariance = to_target(to_target(_prior(file, places, places)).T)
        covariance = covariance if whole else covariance.diagonal()
    old = signal[count:, count:], signal[count:, :count], cross[count:], trend[count:]
    _, (seen, told, known) = whitened(*old)
    target_trend = to_target(file["trend"][places].T).T - told.T @ known
    return Covariances(
        signal[:count, :count] - seen.T @ seen,
        cross[:count] - seen.T @ told,
        covariance - _outer(told.T, whole),
        signal.diagonal()[:count].copy(),
        sizes,
        Trend(trend[:count] - seen.T @ known, target_trend, known),
        whole,
    )


def _prior(file: File, first: Array, second: Array) -> Array:
    """The field's covariance between two lists of places."""
    require_room(len(first), len(second))
    one, *others = file.structures()
    found = _structure(file, first, second, *one)
    for other in others:
        found += _structure(file, first, second, *other)
    return found


def _structure(
    file: File, first: Array, second: Array, name: str, sd: float, nu: float, stretch: Array
) -> Array:
    """One term of the field's covariance."""
    if name == "matrix":
        return np.asarray(file["prior_matrix"][np.ix_(first, second)])
    places = file["places"]
    # A white term asks which places are equal, and rounding must not change that.
    points = places if name == "white" else (places - places[0]) @ stretch
    h = scipy.spatial.distance.cdist(points[first], points[second])
    if name == "white":
        correlation = h == 0
    elif name == "exponential":
        correlation = np.exp(-h)
    elif name == "squared-exponential":
        correlation = np.exp(-(h**2) / 2)
    elif name == "spherical" and points.shape[1] <= 3:
        correlation = (1 - h).clip(0) ** 2 * (1 + h / 2)
    else:
        require(name == "matern" and 0 < nu <= 30, f"its prior {name!r} is not a known covariance")
        r = math.sqrt(2 * nu) * h
        if nu in (0.5, 1.5, 2.5):
            correlation = (1 + (nu > 1) * r + (nu > 2) * r**2 / 3) * np.exp(-r)
        else:
            correlation = 2 ** (1 - nu) / math.gamma(nu) * r**nu * scipy.special.kv(nu, r)
            correlation = np.where(np.isfinite(correlation), correlation, r < 1)
    return np.asarray(np.square(sd) * correlation)


def whitened(signal: Array, *parts: Array) -> tuple[float, list[Array]]:
    """For the Cholesky factor F of ``I + signal``: ``log det FFᵀ``, and ``F⁻¹`` times each part."""
    lower, solve = np.linalg.cholesky(signal + np.eye(len(signal))), scipy.linalg.solve_triangular
    solved = [solve(lower, part, lower=True) if part.size else part for part in parts]
    return 2 * np.log(lower.diagonal()).sum(), solved


def require_positive(
    matrix: Array,
    sizes: Array,
    *terms: tuple[float, Array],
    otherwise: str = "its proof subtracts more from the covariance than the model allows",
) -> float:
    """Prove that a matrix is positive semidefinite up to rounding, or refuse the certificate.

    Each term is a pair of a scale and a matrix of columns. A Cholesky factorisation proves

        matrix + Σ scale · columns columnsᵀ + margin · I ⪰ 0

    and the margin is returned. It allows for rounding in a matrix with the diagonal `sizes`. The
    matrix is overwritten.
    """
    rounding, upper = 16 * EPS * float(sizes.sum()), matrix.T
    np.fill_diagonal(upper, upper.diagonal() + rounding + 1e-300)
    for scale, columns in (term for term in terms if term[1].size):
        upper = scipy.linalg.blas.dsyrk(scale, columns.T, 1.0, upper, trans=True, overwrite_c=True)
    if upper.size:
        upper, failed = scipy.linalg.lapack.dpotrf(upper, clean=False, overwrite_a=True)
        require(not failed and np.isfinite(upper.diagonal()).all(), otherwise)
    return 2 * rounding


def orthonormal(columns: Array) -> Array:
    """Orthonormalise the columns of a matrix, or of a stack. Orthonormal ones are unchanged."""
    require(
        columns.shape[-1] <= columns.shape[-2],
        "its proof has more orthogonal directions than there are dimensions",
    )
    by_scipy = columns.ndim == 2 and columns.size
    qr = partial(scipy.linalg.qr, mode="economic") if by_scipy else np.linalg.qr
    basis, upper = qr(columns.astype(float))
    return np.where(np.einsum("...ii->...i", upper)[..., None, :] < 0, -basis, basis)


def dot(left: Array, right: Array) -> Array:
    """``left @ right`` by scipy's BLAS, for the checks that the solver calls in its loops.

    numpy and scipy each have a BLAS with its own threads, and a loop that alternates between the
    two runs several times slower.
    """
    if not (left.size and right.size):
        return np.asarray(left @ right)
    return np.asarray(scipy.linalg.blas.dgemm(1.0, right.T, left.T).T)


def squares(matrix: Array) -> Array:
    """The squared length of each row."""
    return np.asarray(np.einsum("ij,ij->i", matrix, matrix))


def _outer(root: Array, whole: bool) -> Array:
    return root @ root.T if whole else squares(root)


def _without(trend: Trend) -> Trend:
    return Trend(*(part[:, :0] for part in trend))
