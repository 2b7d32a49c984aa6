"""The unknowns of a kernel or matrix problem: their prior, trend and target.

`Unknowns` gives the prior's square root and the target both as arrays and as lazy `Rows`, so that
`composing` can choose. Under a correlated prior, a target point that is not the place of an unknown
(a *source*) becomes a further unknown.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from scipy.linalg import block_diag

from oedsur.model.formulations.base import trend_basis
from oedsur.model.formulations.linear import LinearFormulation, Sensing, balancing
from oedsur.model.priors import Precision, Prior, Root, White
from oedsur.model.priors.base import positive_covariance, stated_mean
from oedsur.model.priors.factored import FactoredPrior
from oedsur.model.priors.shortcuts import is_spatial, true_root
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import Diagonal
from oedsur.numerics.rows.foreign import SparseRows, selection
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, as_floats
from oedsur.support.errors import InputError
from oedsur.support.options import option


@attrs.frozen(eq=False, slots=False)
class Unknowns:
    """`count` unknowns, at `points` if they have places.

    The target is the matrix `forecasts` times the unknowns, or their values at `places`, or else
    all of them. `trend` is a name, or a matrix of columns. `default_mean` is used if the prior
    states no mean.
    """

    count: int
    points: Array | None
    prior: Prior
    trend: str | Array | None
    forecasts: Rows | None = None
    places: Array | None = None
    default_mean: float = 0.0

    def check(self) -> None:
        """Refuse a prior or a target that does not suit these unknowns."""
        linear = isinstance(self.trend, str) and self.trend == "linear"
        if self.points is None and (self.prior.spatial or linear):
            what = f"The prior {type(self.prior).__name__}" if self.prior.spatial else "A trend"
            raise InputError(
                f"{what} needs to know where the unknowns lie. Give {option('sources', ...)}."
            )
        _ = self.mean, self._root

    def formulation(self, sensing: Sensing) -> LinearFormulation:
        """The problem of measuring these unknowns, with root, trend and target multiplied out."""
        root, total, flat = self.dense_root, len(self.mean), 0
        joint = sensing.with_errors_as_unknowns()
        errors = joint.rows.shape[1] - self.count
        if root is None or self.trend is not None or errors:
            size, width = errors + total, errors + (total if root is None else root.shape[-1])
            things = "unknowns with no prior, a trend or shared errors"
            memory.require(5.0 * size * width, size, things, power=2)
            basis = np.eye(total) if root is None else self.trend_columns
            proper = basis[:, :0] if root is None else np.diag(root) if root.ndim == 1 else root
            unlimited = 0 if sensing.shared is None else sensing.shared.flat.shape[1]
            white, free = np.split(np.eye(errors), [errors - unlimited], axis=1)
            basis = self._balanced(block_diag(free, basis), joint)
            root, flat = np.hstack([block_diag(white, proper), basis]), basis.shape[1]
        target, target_mean = self._target(root[errors:], self.mean)
        return LinearFormulation(
            rows=joint.rows,
            per_site=sensing.per_site,
            noise_sd=sensing.noise_sd,
            root=root[: errors + self.count],
            flat=flat,
            mean=np.append(np.zeros(errors), self.mean[: self.count]),
            target=target,
            target_mean=target_mean,
            whole=self.forecasts is None and self.places is None and not errors,
            existing=joint.existing,
            existing_noise_sd=sensing.existing_noise_sd,
            alone=partial(self._alone, sensing) if flat else None,
            from_covariance=isinstance(self._root, np.ndarray) and not self.is_white,
        )

    def multiplied_out(self, sensing: Sensing, things: str) -> LinearFormulation:
        """The `formulation`, after a check of memory. The error calls the unknowns `things`."""
        memory.require(12.0 * self.dense_entries(True), self.count, things, power=2)
        return self.formulation(sensing)

    def _balanced(self, basis: Array, sensing: Sensing) -> Array:
        if not basis.size:
            return basis
        known, read = sensing.existing / sensing.existing_noise_sd[:, None], sensing.rows.shape[1]
        wanted, own = self._target(basis[read - self.count :], 0 * self.mean)[0], basis[:read]
        balanced = balancing(sensing.rows, sensing.noise_sd, known, own, wanted)
        if not len(self.extra):
            return balanced
        return basis @ np.linalg.lstsq(own, balanced, rcond=None)[0]

    def _alone(self, sensing: Sensing, some: Indices) -> LinearFormulation:
        return self.formulation(sensing.of(some))

    @cached_property
    def _located(self) -> Array:
        return np.arange(self.count, dtype=float)[:, None] if self.points is None else self.points

    @cached_property
    def _chosen(self) -> tuple[Any, Array]:
        """Each target point's index among the unknowns, and the points that become new unknowns."""
        points = self._located
        if self.places is None:
            return None, points[:0]
        nearest, distances, spacing = nearest_sources(points, self.places)
        apart = distances > 1e-6 * spacing
        if is_spatial(self.prior, points):
            nearest[apart] = self.count + np.arange(apart.sum())
            return nearest, self.places[apart]
        if (distances > spacing * points.shape[1] ** 0.5).any():
            raise InputError(
                f"The target point {self.places[distances.argmax()].tolist()} lies outside the "
                "sources, and an uncorrelated prior is not defined there. Use a spatially "
                "correlated prior, or move the point."
            )
        return nearest, points[:0]

    @property
    def extra(self) -> Array:
        """The target points that become further unknowns, since no unknown lies there."""
        return self._chosen[1]

    @cached_property
    def _root(self) -> Rows | Array | None:
        if isinstance(self.prior, FactoredPrior):
            return self.prior.root_rows(self.count)
        if len(self.extra):
            return _joint_root(self.prior, self._located, self.extra)
        return true_root(self.prior, self._located)

    @cached_property
    def dense_root(self) -> Array | None:
        """A square root of the prior, its diagonal, or None where there is no prior."""
        return self.prior.root(self._located) if isinstance(self._root, Rows) else self._root

    @property
    def root_rows(self) -> Rows:
        """A square root of a prior that is diagonal or factored, never multiplied out."""
        assert self._root is not None
        return self._root if isinstance(self._root, Rows) else Diagonal(self._root)

    @property
    def covariance_rows(self) -> Rows:
        if isinstance(self.prior, FactoredPrior):
            return self.prior.covariance_rows()
        return Diagonal(self.root_rows.squares())

    @property
    def width(self) -> int:
        """The number of columns of the prior's square root."""
        return self.count if self._root is None else self._root.shape[-1]

    def prior_sds(self) -> Array | None:
        """About each unknown's prior sd, and never 0; None where there is no prior."""
        if (root := self._root) is None:
            return None
        if isinstance(root, Rows):
            # A few draws give the scale, which is all that is needed.
            draws = np.random.default_rng(0).normal(size=(self.width, 8))
            root = root.times(draws / 8**0.5)
        sds = (np.abs(root) if root.ndim == 1 else np.sqrt(linalg.row_squares(root)))[: self.count]
        return np.where(sds > 0, sds, sds.max() or 1.0)

    @cached_property
    def trend_columns(self) -> Array:
        if isinstance(self.trend, np.ndarray):
            return self.trend
        return trend_basis(self.trend, self._located)(np.vstack([self._located, self.extra]))

    @cached_property
    def mean(self) -> Array:
        total = self.count + len(self.extra)
        stated = stated_mean(self.prior)
        mean = as_floats(self.default_mean if stated is None else stated, "The prior's mean")
        if mean.shape not in ((), (total,)):
            raise InputError(f"The prior's mean must be one number or {total}, not {mean.size}.")
        return np.broadcast_to(mean, (total,))

    @property
    def target_rows(self) -> Rows | None:
        """The target as a matrix; None for all unknowns."""
        if (chosen := self._chosen[0]) is None:
            return self.forecasts
        return selection(chosen, len(self.mean))

    @property
    def target_is_whole(self) -> bool:
        """Whether the target is known to determine all unknowns, as a sparse mass matrix does."""
        if not isinstance(target := self.target_rows, SparseRows):
            return target is None
        pairs = np.square(np.diff(target.matrix.indptr), dtype=float).sum()
        # With over 1,000 pairs of entries per row, the Gram matrix is too dense to factorise.
        if target.shape[0] < self.count or pairs > 1000 * target.shape[0]:
            return False
        try:
            Precision(target.matrix.T @ target.matrix)
        except InputError:
            return False
        return True

    @property
    def is_white(self) -> bool:
        """Whether the unknowns are independent."""
        return isinstance(self._root, np.ndarray) and self._root.ndim == 1

    @property
    def ceiling(self) -> float | None:
        """An upper bound on the eigenvalues of the target's covariance; None if not known."""
        plain = self.is_white and self.target_rows is None and self.trend is None
        return float(self.root_rows.squares().max()) * (1 + 1e-9) if plain else None

    @property
    def by_solves(self) -> bool:
        """Whether products with the prior's root or the target are expensive solves."""
        return any(isinstance(x, Rows) and x.by_solves for x in (self._root, self.forecasts))

    def dense_entries(self, mixed: bool) -> float:
        """Roughly how many entries `formulation` would allocate, beyond its inputs. `mixed` says
        that stations or shared errors would turn a diagonal root into a matrix."""
        root, target = self._root, self.target_rows
        if root is None or (isinstance(root, np.ndarray) and root.ndim == 2):
            return 0.0
        squared = isinstance(root, Rows) or mixed or self.trend is not None
        targets = 0 if target is None or isinstance(target, DenseRows) else target.shape[0]
        return float(self.width) * max(self.count * squared, targets)

    @cached_property
    def _forecasts(self) -> Array:
        assert self.forecasts is not None
        count, width = self.forecasts.shape
        memory.require(3.0 * count * width, count, "rows of the target")
        return self.forecasts.dense()

    def _target(self, root: Array, mean: Array) -> tuple[Array, Array]:
        if self.forecasts is not None:
            matrix = self._forecasts
            target = matrix * root if root.ndim == 1 else linalg.dot(matrix, root)
            return target, linalg.dot(matrix, mean)
        if (chosen := self._chosen[0]) is None:
            return root, mean
        if root.ndim == 2:
            return root[chosen], mean[chosen]
        memory.require(2.0 * len(chosen) * self.count, len(chosen), "targets")
        return selection(chosen, self.count).dense() * root, mean[chosen]


def white_unknowns(target: Array, flat: int) -> Unknowns:
    """Unknowns for this target matrix: white ones, and then `flat` ones with no prior."""
    count, forecasts = target.shape[1], DenseRows(target)
    if not flat:
        return Unknowns(count, None, White(), None, forecasts)
    root, trend = np.split(np.eye(count), [count - flat], axis=1)
    return Unknowns(count, None, Root(root), trend, forecasts)


def nearest_sources(sources: Array, targets: Array) -> tuple[Any, Array, float]:
    """Each target's nearest source, the distance to it, and the sources' typical spacing."""
    from scipy.spatial import KDTree

    tree = KDTree(sources)
    distances, nearest = tree.query(targets)
    spacing = tree.query(sources[nearest], k=2)[0][:, 1].max() if len(sources) > 1 else 0.0
    return nearest, distances, float(spacing)


def _joint_root(prior: Prior, sources: Array, targets: Array) -> Array:
    """A square root of the prior at the sources followed by the targets."""
    points = np.vstack([sources, targets])
    memory.require(4.0 * len(points) ** 2, len(points), "sources and targets", power=2)
    return linalg.square_root(positive_covariance(prior, points))
