"""A covariance split into patches and the rest: ``K + I = K₀ + Σ φ_c φ_cᵀ + diag(noise)``."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.numerics import banded, linalg
from oedsur.strategies.bounds.patches.field import Field
from oedsur.support.arrays import Array, Indices, Mask, blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The kink of min(1, x) is rounded off over this distance to each side.
_SOFT = 0.2
_LENT = 0.8


def members(patches: csr_array) -> csr_array:
    """1 for each candidate that a patch holds."""
    found = patches.copy()
    found.data = np.ones(found.nnz)
    return found


def energies(patches: csr_array, columns: Array) -> Array:
    """``|φ_cᵀ U|²`` for each patch."""
    patches, columns = patches.astype(columns.dtype, copy=False), np.ascontiguousarray(columns)
    found = np.empty(patches.shape[0])
    for part in blocks(len(found), columns.shape[1], 1 << 21):
        whole = part.stop - part.start == len(found)
        found[part] = linalg.row_squares((patches if whole else patches[part]) @ columns)
    return found


def less(matrix: Array, taken: csr_array) -> Array:
    """A dense matrix less a sparse one."""
    entries, found = taken.tocoo(), matrix.copy()
    found[entries.row, entries.col] -= entries.data
    return found


def occupancy(weight: Array) -> tuple[Array, Array]:
    """A smooth ``min(1, weight)``, and its slope θ."""
    slope = np.clip((1 + _SOFT - weight) / (2 * _SOFT), 0, 1)
    return np.where(weight < 1 - _SOFT, weight, 1 - _SOFT * slope**2), slope


@attrs.frozen(eq=False, slots=False)
class Split:
    """Equal to ``K + I`` on the candidates of any feasible design.

    Attributes:
        rest: K₀. Only the proof makes sure that it is positive.
        patches: One φ a row.
        members: How much of each patch a sensor at each candidate can resolve, up to 1.
        noise: What is left of it beside the part that weak sensors lend to their patches.
    """

    rest: Array
    patches: csr_array
    members: csr_array
    noise: Array

    @classmethod
    def of(cls, field: Field, patches: csr_array, narrow: Mask) -> Split:
        """Take patches out of the signal. No design has two sensors in a `narrow` one, so that is
        plain noise."""
        rest = linalg.add_diagonal(less(field.signal, patches.T @ patches), field.jitter)
        noise = 1 - field.jitter + patches.power(2).T @ (1.0 * narrow)
        patches = patches[np.flatnonzero(~narrow)]
        # With noise δ spread over patches of variance P, a sensor resolves P / (P + δ) of each.
        lent, variance = _LENT * noise * field.weak, patches.power(2).sum(axis=0)
        lent *= variance > 0
        resolved = np.where(lent > 0, variance / (variance + lent + 1e-300), 1.0)
        return cls(rest, patches, members(patches).multiply(resolved).tocsr(), noise - lent)

    @classmethod
    def without_patches(cls, field: Field) -> Split:
        from scipy.sparse import csr_array

        return cls.of(field, csr_array((0, field.size)), np.zeros(0, dtype=bool))

    @cached_property
    def order(self) -> Indices:
        return banded.narrow_order(self.members.T @ self.members)

    def effective_noise(self, weights: Array) -> csr_array:
        """N: each patch over the weight that it holds, up to 1, and the noise over the weights."""
        from scipy.sparse import diags_array

        held = occupancy(self.members @ weights)[0]
        spread = self.patches.T @ self.patches.multiply(1 / held[:, None]).tocsr()
        return (spread + diags_array(self.noise / weights)).tocsr()

    def prices(self, weights: Array, in_patches: Array, alone: Array) -> tuple[Array, float]:
        """Prices p and a constant with ``Σ in_patches_c min(1, |S ∩ c|) + Σ_S alone_i`` at most
        ``constant + Σ_S p_i``, by the tangents of the minima near these weights."""
        slopes = occupancy(self.members @ weights)[1]
        return alone + self.members.T @ (slopes * in_patches), linalg.inner(1 - slopes, in_patches)
