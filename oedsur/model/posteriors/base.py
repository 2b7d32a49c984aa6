"""The base class of whitened models: what solvers may ask of one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from oedsur.model.posteriors.posterior import NEGLIGIBLE, Posterior, unit_rows
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices, blocks

_MOST_BLOCK_ENTRIES = 5_000_000
#: What a refusal calls the targets of a model that cannot be `folded`.
COVARIANCE_NEEDED = "targets, under a criterion that needs their covariance as A does not,"


class Model(ABC):
    """Measurements ``b_i·θ + noise`` with unit noise, and a target ``Lθ``.

    The unknowns θ have a unit prior, except `n_flat` of them, which have none. With weights w the
    target's covariance is ``Γ(w) = L (P₀ + Bᵀ W B)⁻¹ Lᵀ``. The methods below are the view by
    sensors, of the unknowns that have a prior. `LinearModel` adds the view by unknowns.

    Attributes:
        per_site: The rows that each candidate owns. Rows are stored candidate by candidate.
        determined: Whether the target fixes every measurement, so that all information counts.
        fragile: Whether rounding may decide the value of a poor design.
    """

    #: Whether a posterior costs the cube of the number of rows that have weight.
    cubic_in_support: ClassVar[bool]
    #: The operations in one entry of a covariance, beyond those of a dense product.
    entry_cost: ClassVar[float] = 0.0
    per_site: int
    determined: bool
    fragile: bool = False

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @property
    @abstractmethod
    def n_targets(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of candidates."""
        return self.n_rows // self.per_site

    @property
    def n_flat(self) -> int:
        return int(self.flat_target().shape[1])

    @property
    def unbounded(self) -> bool:
        """Whether the target's variance is infinite with no new sensor."""
        return bool(self.flat_target().any())

    @property
    def n_needed(self) -> int:
        """No fewer readings determine the target: the rank of its part that has no prior."""
        if self.determined or not self.n_flat:
            return self.n_flat
        values = linalg.split_directions(unit_rows(self.flat_target()))[0]
        return int((values > NEGLIGIBLE).sum())

    @property
    def most_rank(self) -> int:
        """The rank of K is at most this."""
        return self.n_rows

    @property
    def local(self) -> bool:
        """False if the rows live on other machines, so that only a few may be taken."""
        return True

    @property
    def isotropic(self) -> float | None:
        """The variance v if ``L = √v I`` and every unknown has a prior; else None."""
        return None

    @property
    def top_variance(self) -> float | None:
        """No eigenvalue of T is larger, and every unknown has a prior; None if not known."""
        return self.isotropic

    @property
    def folded(self) -> Model:
        """The model in a form that serves every criterion and strategy, whatever it must store."""
        return self

    @property
    def condensed(self) -> Model:
        """A form that may give up the targets' own coordinates. It keeps their total variance and,
        if they are `determined`, the information."""
        return self.folded

    def draws(self, weights: Array, count: int, rng: np.random.Generator) -> Array | None:
        """Draws of the target from its posterior, less its mean, one a row; None if they are to be
        made from its covariance."""
        return None

    def rows_of(self, sites: Indices) -> Indices:
        """The rows that these candidates own."""
        return (sites[:, None] * self.per_site + np.arange(self.per_site)).ravel()

    def by_site(self, per_row: Array) -> Array:
        """Sum one number a row into one number a candidate."""
        return per_row if self.per_site == 1 else per_row.reshape(-1, self.per_site).sum(axis=1)

    @abstractmethod
    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        """A block of ``K = BBᵀ``, as a new array."""

    @abstractmethod
    def variances(self) -> Array:
        """The diagonal of K: each row's signal-to-noise ratio."""

    def ranks(self) -> Array:
        """How many of each candidate's rows see any unknown that has a prior."""
        if self.per_site == 1:
            return np.ones(self.size)
        return self.by_site(1.0 * (self.variances() > 0))

    def site_signals(self) -> Array:
        """The eigenvalues of each candidate's own block of K, one candidate a row. Where those are
        out of reach, its diagonal, which only spreads the same sum more evenly."""
        width = self.per_site
        if width == 1 or not self.local or self.n_rows * width > _MOST_BLOCK_ENTRIES:
            return self.variances().reshape(-1, width)
        found = np.linalg.eigvalsh(self.site_blocks(lambda rows: self.covariance(rows, rows)))
        return np.asarray(found.clip(0) + 8 * EPS * width * found[:, -1:])

    def site_blocks(self, among: Callable[[Indices], Array]) -> Array:
        """Each candidate's own block of a matrix, stacked. `among` gives that on some rows."""
        width = self.per_site
        found = np.empty((self.size, width, width))
        for part in blocks(self.size, width, 128):
            rows = np.arange(part.start * width, part.stop * width)
            block = among(rows).reshape(-1, width, len(rows) // width, width)
            found[part] = np.einsum("sisj->sij", block)
        return found

    @abstractmethod
    def cross(self, readings: Indices | slice) -> Array:
        """Rows of ``G = BLᵀ``, the covariance of measurements and target."""

    def cross_gram(self) -> Array:
        """``GGᵀ``."""
        return linalg.gram(self.cross(slice(None)).T)

    @abstractmethod
    def target_covariance(self) -> Array:
        """``T = LLᵀ``, as a new array."""

    @abstractmethod
    def target_variances(self) -> Array:
        """The diagonal of T."""

    def target_variance(self) -> float:
        """The trace of T."""
        return float(self.target_variances().sum())

    @abstractmethod
    def flat_rows(self, readings: Indices | slice) -> Array:
        """The columns of B for the unknowns with no prior."""

    @abstractmethod
    def flat_target(self) -> Array:
        """The columns of L for the unknowns with no prior."""

    @abstractmethod
    def subset(self, sites: Indices) -> Model:
        """The same model with only these candidates, held locally."""

    def repeated(self, sites: Indices) -> Model:
        """The same model with these candidates: all of them, and each maybe several times."""
        return self.subset(sites)

    def sharpened(self, precisions: Array) -> Model:
        """The same model with each candidate worth so many of its readings. Only a problem's own
        model is asked."""
        raise NotImplementedError

    @abstractmethod
    def with_target(self, combine: Array) -> Model:
        """The same model, with the target ``combine @ L``."""

    @abstractmethod
    def posterior(self, weights: Array) -> Posterior:
        """What is known once each candidate is measured with its weight."""

    @abstractmethod
    def cost(self, support: int) -> float:
        """Roughly the operations in a value and gradient with this many rows in use."""

    def affordable(self, readings: int, operations: float) -> bool:
        """Whether a design of this many readings can be judged in memory, within this work."""
        return True

    def coarsened(self, strength: float) -> tuple[Model, Indices] | None:
        """The model on a coarser grid, whose sensors are `strength` times as strong, and each
        candidate's coarse cell; None if that would be no cheaper."""
        return None
