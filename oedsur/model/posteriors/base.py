"""The base class of whitened models. The package's docstring defines the symbols.

A subclass provides the prior covariances K, G and T, the columns of B and L for the unknowns with
no prior, a posterior and a subset. A `SensorModel` derives its posterior and its costs from those
covariances. Every other member follows from these, or has a correct default.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from oedsur.model.posteriors.posterior import NEGLIGIBLE, Posterior, unit_rows
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.support.arrays import Array, Indices, blocks

#: How a memory error names the targets, when the form `for_any_criterion` does not fit.
COVARIANCE_NEEDED = "targets with a full covariance matrix (which criterion A avoids)"


class Model(ABC):
    """Measurements ``b_i·θ + noise`` with unit noise, and a target ``Lθ``.

    The unknowns θ have a unit prior, except `n_flat` of them, which have none. With weights w the
    target's covariance is ``Γ(w) = L (P₀ + Bᵀ W B)⁻¹ Lᵀ``. The covariances K, G and T below include
    only the unknowns that have a prior. `LinearModel` also gives B and L themselves.

    Attributes:
        per_site: The number of rows per candidate. Rows are stored candidate by candidate.
        determined: Whether the target determines every signal, so that all the information in the
            readings is information on the target.
        fragile: Whether rounding error may dominate the value of a poor design.
    """

    #: The operations in one entry of a covariance, beyond those of a dense product.
    entry_cost: ClassVar[float] = 0.0
    per_site: int
    determined: bool
    fragile: bool = False

    # What a subclass must write.

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @property
    @abstractmethod
    def n_targets(self) -> int: ...

    @abstractmethod
    def covariance(self, first: Indices | slice, second: Indices | slice) -> Array:
        """A block of ``K = BBᵀ``, as a new array."""

    @abstractmethod
    def variances(self) -> Array:
        """The diagonal of K: each row's signal-to-noise ratio."""

    @abstractmethod
    def cross(self, readings: Indices | slice) -> Array:
        """Rows of ``G = BLᵀ``, the covariance of measurements and target."""

    @abstractmethod
    def target_covariance(self) -> Array:
        """``T = LLᵀ``, as a new array."""

    @abstractmethod
    def target_variances(self) -> Array:
        """The diagonal of T."""

    @abstractmethod
    def flat_rows(self, readings: Indices | slice) -> Array:
        """The columns of B for the unknowns with no prior."""

    @abstractmethod
    def flat_target(self) -> Array:
        """The columns of L for the unknowns with no prior."""

    @abstractmethod
    def posterior(self, weights: Array) -> Posterior:
        """What is known once each candidate is measured with its weight."""

    @abstractmethod
    def costs(self, readings: int) -> Costs:
        """The costs of a posterior in which `readings` rows have nonzero weight."""

    @abstractmethod
    def subset(self, sites: Indices) -> Model:
        """The same model with only these candidates, held locally."""

    @abstractmethod
    def with_target(self, combine: Array) -> Model:
        """The same model, with the target ``combine @ L``."""

    # What follows from those.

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

    def rows_of(self, sites: Indices) -> Indices:
        """The rows that these candidates own."""
        return (sites[:, None] * self.per_site + np.arange(self.per_site)).ravel()

    def by_site(self, per_row: Array) -> Array:
        """Sum one value per row into one value per candidate."""
        return per_row if self.per_site == 1 else per_row.reshape(-1, self.per_site).sum(axis=1)

    def whole_cross(self, signal: Array) -> Array:
        """All of G. `signal` is all of K, from which some models get G more cheaply."""
        return self.cross(slice(None))

    def cross_gram(self) -> Array:
        """``GGᵀ``."""
        return linalg.gram(self.cross(slice(None)).T)

    def target_variance(self) -> float:
        """The trace of T."""
        return float(self.target_variances().sum())

    def removed_variances(self) -> Array:
        """The variance that the existing stations removed from each target. The rounding error of T
        is proportional to this, however little variance is left."""
        return np.zeros(self.n_targets)

    # Optional: what is known of the spectra of K and T, for tighter bounds.

    @property
    def most_rank(self) -> int:
        """The rank of K is at most this."""
        return self.n_rows

    @property
    def isotropic(self) -> float | None:
        """The variance v if ``L = √v I`` and every unknown has a prior; else None."""
        return None

    @property
    def top_variance(self) -> float | None:
        """No eigenvalue of T is larger, and every unknown has a prior; None if not known."""
        return None

    # Optional: for a model of so many targets that it does not hold their covariance.

    @property
    def for_any_criterion(self) -> Model:
        """A form of the model that supports every criterion and strategy, at any cost in memory."""
        return self

    @property
    def for_total_variance(self) -> Model:
        """A form whose target may be a smaller one with the same total variance. If the model is
        `determined`, the information is preserved too."""
        return self.for_any_criterion

    def draws(self, weights: Array, count: int, rng: np.random.Generator) -> Array | None:
        """Zero-mean posterior draws of the target, one per row; None if the caller is to make them
        from the covariance."""
        return None

    def widened(self, root: Array) -> Model:
        """The model in which the unknowns with no prior have the covariance ``root rootᵀ``."""
        return self.for_any_criterion.widened(root)

    # Optional: for a problem's own model, whose sites may have repeats or kinds of sensor.

    def repeated(self, sites: Indices) -> Model:
        """Like `subset`, where `sites` lists every candidate at least once."""
        return self.subset(sites)

    def sharpened(self, precisions: Array) -> Model:
        """The same model, with each candidate's noise variance divided by its `precisions`."""
        raise NotImplementedError


def readings_needed(model: Model) -> int:
    """The fewest readings that could determine the target: the rank of its part with no prior."""
    if model.determined or not model.n_flat:
        return model.n_flat
    values = linalg.split_directions(unit_rows(model.flat_target()))[0]
    return int((values > NEGLIGIBLE).sum())


def site_blocks(model: Model, among: Callable[[Indices], Array] | None = None) -> Array:
    """Each candidate's own block of K, stacked; or of the matrix that `among` gives on its rows."""
    among = among or (lambda rows: model.covariance(rows, rows))
    width = model.per_site
    found = np.empty((model.size, width, width))
    for part in blocks(model.size, width, 128):
        rows = np.arange(part.start * width, part.stop * width)
        block = among(rows).reshape(-1, width, len(rows) // width, width)
        found[part] = np.einsum("sisj->sij", block)
    return found
