"""The unknowns of a kernel or matrix problem: their prior, trend and target."""

from __future__ import annotations

from functools import partial
from typing import Any

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import Array, Indices, as_floats
from oedsur.domains import Domain
from oedsur.errors import InputError
from oedsur.priors import Prior
from oedsur.priors.foreign import on_map
from oedsur.priors.shortcuts import is_spatial, true_root
from oedsur.problem import inputs, plausible
from oedsur.problem.formulation import LinearFormulation, balancing, check_trend, trend_basis
from oedsur.rows import DenseRows, Rows


@attrs.frozen(eq=False)
class Unknowns:
    """`count` unknowns, maybe at `points`. The target is `forecasts`, `places`, or all of them."""

    count: int
    points: Array | None
    prior: Prior
    trend: str | None
    forecasts: Array | None = None
    places: Array | None = None

    def formulation(
        self, rows: Rows, per_site: int, noise_sd: Array, existing: Array, existing_noise_sd: Array
    ) -> LinearFormulation:
        """The problem of measuring these unknowns through `rows`."""
        if self.points is None and (self.prior.spatial or self.trend == "linear"):
            what = f"The prior {type(self.prior).__name__}" if self.prior.spatial else "A trend"
            raise InputError(f"{what} needs to know where the unknowns lie. Give sources=.")
        points = np.arange(self.count, dtype=float)[:, None] if self.points is None else self.points
        chosen, extra = self._chosen(points)
        root = self._root(points, extra)
        total, flat = self.count + len(extra), 0
        if root is None or self.trend:
            memory.require(5.0 * total**2, total, "unknowns with no prior or a trend", power=2)
            everywhere = np.vstack([points, extra])
            basis = np.eye(total) if root is None else trend_basis(self.trend, points)(everywhere)
            known = existing / existing_noise_sd[:, None]
            wanted = self._target(basis, np.zeros(total), chosen)[0]
            balanced = balancing(rows, noise_sd, known, basis[: self.count], wanted)
            if len(extra):
                balanced = basis @ np.linalg.lstsq(basis[: self.count], balanced, rcond=None)[0]
            flat = balanced.shape[1]
            proper = [] if root is None else [np.diag(root) if root.ndim == 1 else root]
            root = np.hstack([*proper, balanced])
        mean = self._mean(total)
        target, target_mean = self._target(root, mean, chosen)
        return LinearFormulation(
            rows=rows,
            per_site=per_site,
            noise_sd=noise_sd,
            root=root[: self.count],
            flat=flat,
            mean=mean[: self.count],
            target=target,
            target_mean=target_mean,
            whole=self.forecasts is None and self.places is None,
            existing=existing,
            existing_noise_sd=existing_noise_sd,
            alone=partial(self._alone, rows, noise_sd, existing, existing_noise_sd)
            if flat
            else None,
        )

    def _alone(
        self, rows: Rows, noise_sd: Array, existing: Array, existing_noise_sd: Array, some: Indices
    ) -> LinearFormulation:
        taken = DenseRows(rows.take(some))
        return self.formulation(taken, 1, noise_sd[some], existing, existing_noise_sd)

    def called(self, name: str) -> str:
        """What the target is called, where the unknowns have this name."""
        return name if self.forecasts is None else "the forecasts"

    def _chosen(self, points: Array) -> tuple[Any, Array]:
        """The unknown that each target place is, and the places that become further unknowns."""
        if self.places is None:
            return None, points[:0]
        nearest, distances, spacing = inputs.nearest_sources(points, self.places)
        apart = distances > 1e-6 * spacing
        if is_spatial(self.prior, points):
            nearest[apart] = self.count + np.arange(apart.sum())
            return nearest, self.places[apart]
        if (distances > spacing * points.shape[1] ** 0.5).any():
            raise InputError(
                f"The target point {self.places[distances.argmax()].tolist()} lies outside the "
                "sources, and this prior says nothing there. Use a correlated prior, or move it."
            )
        return nearest, points[:0]

    def _root(self, points: Array, extra: Array) -> Array | None:
        if len(extra):
            return inputs.joint_root(self.prior, points, extra)
        return true_root(self.prior, points)

    def _mean(self, total: int) -> Array:
        mean = as_floats(getattr(self.prior, "mean", 0.0), "The prior's mean")
        if mean.shape not in ((), (total,)):
            raise InputError(f"The prior's mean must be one number or {total}, not {mean.size}.")
        return np.broadcast_to(mean, (total,))

    def _target(self, root: Array, mean: Array, chosen: Any) -> tuple[Array, Array]:
        if self.forecasts is not None:
            matrix = self.forecasts
            target = matrix * root if root.ndim == 1 else linalg.dot(matrix, root)
            return target, linalg.dot(matrix, mean)
        if chosen is None:
            return root, mean
        if root.ndim == 2:
            return root[chosen], mean[chosen]
        memory.require(2.0 * len(chosen) * self.count, len(chosen), "targets")
        target = np.zeros((len(chosen), self.count))
        target[np.arange(len(chosen)), chosen] = root[chosen]
        return target, mean[chosen]


def as_unknowns(
    count: int,
    sources: Domain | None,
    points: Array | None,
    reference: Domain | None,
    prior: Prior,
    trend: str | None,
    target: Any,
) -> Unknowns:
    """The unknowns with their target. Its places go on the map of `reference`."""
    check_trend(trend)
    if points is not None and reference is not None:
        prior = on_map(prior, reference.crs)
        plausible.check_lengths(prior, "prior", reference, points)
    unknowns = Unknowns(count, points, prior, trend)
    if target is None:
        return unknowns
    if not inputs.is_places(target):
        return attrs.evolve(unknowns, forecasts=inputs.forecasts(target, count, "unknowns"))
    if sources is None or points is None or reference is None:
        raise InputError("A target of places needs to know where the unknowns lie. Give sources=.")
    return attrs.evolve(unknowns, places=inputs.target_places(target, sources, points, reference))
