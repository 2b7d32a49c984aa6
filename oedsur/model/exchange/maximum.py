"""Find the most promising swaps under criteria E and G, and the variances that each would leave.

Let K(w) be the posterior covariance of the signals, Y their posterior covariance with the target,
and Γ the target's own. If candidate i replaces sensor j, Γ becomes

    Γ - yᵀ H⁻¹ y,    y = ⎡ Y_i ⎤    H = ⎡ K(w)_ii + I    K(w)_ij     ⎤
                         ⎣ Y_j ⎦        ⎣ K(w)_ji        K(w)_jj - I ⎦

where each block has a row for each of a site's readings. An addition is a swap in which no reading
leaves. Gaussian elimination of H writes the change as a sum of squares divided by the pivots:
positive pivots for the readings that enter, then negative ones for those that leave. It runs on the
whole table of sensors × candidates at once. Those two axes come last in every array.

Finding the largest eigenvalue or variance after every swap would take too long. So the table is
screened, and only a shortlist is scored exactly.

| criterion | screened by |
|---|---|
| E | the barrier ``log det(tI - Γ)``, for a t just above the largest eigenvalue |
| G | the largest variance among a few targets that would be worst without the leaving sensor |
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from oedsur.model.posteriors import Posterior
from oedsur.model.posteriors.posterior import ALL
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask, largest


class Swaps(ABC):
    """The table of swaps for some sensors of a design.

    Each row of `leaving` lists one sensor's readings. For additions, `leaving` is one empty row.
    `each` is the number of readings per site, and `targets` is the number of targets.
    """

    def __init__(self, posterior: Posterior, each: int, leaving: Indices, targets: int) -> None:
        self._posterior, self._each = posterior, each
        own = posterior.leverages()[:, None, None] if each == 1 else posterior.site_couplings()
        self._shape = len(leaving), len(own)
        if leaving.size:
            slack, coupling = posterior.slack(leaving), posterior.own_coupling(leaving.ravel())
            response, least = (
                posterior.own_response(leaving.ravel()),
                posterior.least_slack(leaving),
            )
        else:
            slack, coupling, response, least = np.zeros((1, 0, 0)), np.zeros(0), np.zeros(0), 0.0
        self._least_slack = np.reshape(least, (-1, 1))
        self._own_response = response.reshape(*leaving.shape, targets)
        self._matrices = self._by_blocks(own + np.eye(each), coupling, -slack)

    def shortlist(self, open_: Mask, width: float) -> tuple[Indices, Indices, Array]:
        """The most promising open swaps, under a soft maximum of this `width`.

        It returns their rows and columns in the table, and the eigenvalues or variances after each.
        Swaps that make the design singular, or are lost in rounding, are left out.
        """
        with np.errstate(all="ignore"):
            pivots = self._eliminate(self._matrices.copy())
            open_ = open_ & (pivots[self._each :] < -self._least_slack).all(axis=0)
            rows, columns = self._screen(open_, width, pivots)
        kept = open_[rows, columns]
        rows, columns = rows[kept], columns[kept]
        if not len(rows):
            return rows, columns, np.zeros((0, 1))
        readings = (columns * self._each + np.arange(self._each)[:, None]).ravel()
        entering = self._response(readings).reshape(self._each, len(rows), -1)
        responses = np.concatenate([entering, self._own_response.swapaxes(0, 1)[:, rows]])
        pivots = self._eliminate(self._matrices[:, :, rows, columns, None], responses)
        return rows, columns, self._terms(responses, pivots)

    @abstractmethod
    def _response(self, readings: Indices) -> Array:
        """Rows of Y."""

    @abstractmethod
    def _screen(self, open_: Mask, width: float, pivots: Array) -> tuple[Indices, Indices]:
        """The rows and columns of the best entries of the table, open ones first."""

    @abstractmethod
    def _terms(self, responses: Array, pivots: Array) -> Array:
        """The eigenvalues or variances after some swaps, from their eliminated y and pivots."""

    def _by_blocks(self, entering: Array, between: Array, leaving: Array) -> Array:
        """Assemble a matrix with the layout of H for every (sensor, candidate) pair.

        `entering` has a diagonal block per candidate, and `leaving` one per sensor. `between` has a
        row for each leaving reading, and a column for every reading.
        """
        (sensors, candidates), each, gone = self._shape, self._each, leaving.shape[1]
        matrices = np.empty((each + gone, each + gone, sensors, candidates))
        matrices[:each, :each] = entering.transpose(1, 2, 0)[:, :, None]
        matrices[each:, each:] = leaving.transpose(1, 2, 0)[:, :, :, None]
        between = between.reshape(sensors, gone, candidates, each).transpose(1, 3, 0, 2)
        matrices[each:, :each], matrices[:each, each:] = between, between.swapaxes(0, 1)
        return matrices

    def _eliminate(self, matrices: Array, right: Array | None = None) -> Array:
        """The pivots of Gaussian elimination, which overwrites both arguments."""
        for row in range(len(matrices)):
            pivot, below = matrices[row, row], slice(row + 1, None)
            if row < self._each:
                # A pivot of K(w) + I is at least 1, but rounding may lose that for precise sensors.
                np.maximum(pivot, 1.0, out=pivot)
            factors = matrices[below, row] / pivot
            matrices[below, below] -= factors[:, None] * matrices[row, below]
            if right is not None:
                right[below] -= factors * right[row]
        return np.asarray(np.einsum("aa...->a...", matrices))


class EigenvalueSwaps(Swaps):
    """Swaps under E, computed in the basis of Γ's eigenvectors.

    `spectrum` has the eigenvalues, descending, and the vectors. `scored` is the shortlist's length.

    With ``R = (tI - Γ)⁻¹``, a swap multiplies ``det(tI - Γ)`` by ``det(H + y R yᵀ) / det H``. All
    eigenvalues stay below t if and only if the pivots of the two matrices have the same signs.
    """

    def __init__(
        self,
        posterior: Posterior,
        each: int,
        leaving: Indices,
        spectrum: tuple[Array, Array],
        scored: int,
    ) -> None:
        super().__init__(posterior, each, leaving, len(spectrum[0]))
        (self._values, vectors), self._scored = spectrum, scored
        self._responses = linalg.dot(posterior.response(ALL), vectors)
        own = self._own_response
        self._own_response = linalg.dot(own.reshape(-1, len(vectors)), vectors).reshape(own.shape)

    def _response(self, readings: Indices) -> Array:
        return self._responses[readings]

    def _screen(self, open_: Mask, width: float, pivots: Array) -> tuple[Indices, Indices]:
        # Make the barrier about as soft as the soft maximum. Raise t if too few swaps stay below
        # it.
        reach = max(5 * width, 0.01 * float(self._values[0]))
        for times in (1, 4, 16, 64):
            roots = (self._values[0] + times * reach - self._values) ** -0.5
            every, own = self._responses * roots, self._own_response * roots
            by_site = every.reshape(-1, self._each, len(roots))
            change = self._by_blocks(
                np.einsum("iat,ibt->iab", by_site, by_site),
                linalg.dot(own.reshape(-1, len(roots)), every.T),
                np.einsum("jat,jbt->jab", own, own),
            )
            ratios = self._eliminate(self._matrices + change) / pivots
            below = open_ & (ratios > 0).all(axis=0)
            if below.sum() >= min(self._scored, open_.sum()):
                break
        promise = np.where(below, ratios.prod(axis=0), open_ - 1.0)
        return np.divmod(largest(promise.ravel(), self._scored), open_.shape[1])

    def _terms(self, responses: Array, pivots: Array) -> Array:
        before, right = np.diag(self._values), responses.swapaxes(0, 1)
        left = (responses / pivots).transpose(1, 2, 0)
        # Only numpy takes a stack, but on large matrices its threads compete with scipy's.
        if len(before) <= 32:
            return np.asarray(np.linalg.eigvalsh(before - left @ right))
        changes = map(linalg.dot, left, right)
        return np.array([linalg.eigenvalues(before - change) for change in changes])


class VarianceSwaps(Swaps):
    """Swaps under G, given the targets' current `variances`.

    Each sensor's swaps are screened on `probes` targets, and the best `scored` are scored exactly.
    """

    def __init__(
        self,
        posterior: Posterior,
        each: int,
        leaving: Indices,
        variances: Array,
        probes: int,
        scored: int,
    ) -> None:
        super().__init__(posterior, each, leaving, len(variances))
        self._variances, self._probes, self._scored = variances, probes, scored

    def _response(self, readings: Indices) -> Array:
        return self._posterior.response(readings)

    def _screen(self, open_: Mask, width: float, pivots: Array) -> tuple[Indices, Indices]:
        (sensors, candidates), each, own = self._shape, self._each, self._own_response
        # The variances without each sensor; exact if that has one reading.
        slack = np.maximum(-np.einsum("aaj->ja", self._matrices[each:, each:, :, 0]), 1e-300)
        without = self._variances + np.einsum("jat,ja->jt", own**2, 1 / slack)
        # The worst targets may all lie in one spot. Adding Gumbel noise (quasi-random, from the
        # golden ratio) samples the probes by their weights in a soft maximum instead.
        uniform = np.arange(1, without.shape[1] + 1) * (5**0.5 - 1) / 2 % 1
        without -= max(1.5 * width, 0.01 * self._variances.max()) * np.log(-np.log(uniform))
        probes = _least_in_each_row(-without, self._probes)

        responses = np.empty((len(pivots), *probes.shape, candidates))
        entering = self._posterior.response(ALL, probes.ravel())
        responses[:each] = entering.reshape(candidates, each, *probes.shape).transpose(1, 2, 3, 0)
        responses[each:] = np.take_along_axis(own.swapaxes(0, 1), probes[None], axis=2)[..., None]
        self._eliminate(self._matrices[:, :, :, None].copy(), responses)
        removed = np.einsum("ajti,ajti,aji->jti", responses, responses, 1 / pivots)
        worst = (self._variances[probes, None] - removed).max(axis=1)
        columns = _least_in_each_row(np.where(open_, worst, np.inf), self._scored)
        return np.repeat(np.arange(sensors), columns.shape[1]), columns.ravel()

    def _terms(self, responses: Array, pivots: Array) -> Array:
        return np.asarray(self._variances - (responses**2 / pivots).sum(axis=0))


def _least_in_each_row(table: Array, count: int) -> Indices:
    """The columns of each row's `count` least entries, or of all."""
    return np.argpartition(table, min(count, table.shape[1]) - 1, axis=1)[:, :count]
