"""How strong each patch is.

A patch gains what it adds to the noise of a trial's response, and loses what it took from the
signal. All patches together must fit into the room that K leaves them. So their strengths maximise
``Σ (gain - loss) + b log det(room - patches)``. The last term's slope for a patch is its variance
under ``(room - patches)⁻¹``. Random vectors with about that covariance take one product a step to
keep up, and they grow at once wherever the room is overfilled.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.strategies.bounds.patches.ascent import Trial
from oedsur.strategies.bounds.patches.field import Field
from oedsur.strategies.bounds.patches.split import Split, energies, less, members, occupancy
from oedsur.support.arrays import Array, Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# This share of K stays in K₀ along every vector.
_KEPT = 0.02
_MOST_RESERVED = 0.5
_SHRINKS = (0.97, 0.93, 0.87, 0.78, 0.6, 0.3)


@attrs.frozen
class Sizing:
    """How finely the strengths are sought.

    Attributes:
        vectors: How many random ones are kept up.
        parts: b is the patches' whole gain over so many parts for each sensor.
        rate: The power of the ratio of a patch's gain and loss by which a step multiplies it.
        fill: A patch shrinks where more than this share of the room is taken.
    """

    steps: int
    vectors: int
    parts: float
    rate: float = 0.4
    fill: float = 0.96

    @classmethod
    def at(cls, effort: float) -> Sizing:
        return cls(math.ceil(30 * effort**0.7), math.ceil(32 * effort**0.25), 1000 * effort**0.25)

    def split(self, field: Field, patches: csr_array, narrow: Mask, trial: Trial) -> Split:
        """The split that does best on the response of a trial without patches."""
        gain, loss = _gain_and_loss(field, patches, narrow, trial)
        useful = np.flatnonzero(gain > 1.05 * loss)
        if not len(useful) or (found := _room(field, trial)) is None:
            return trial.basis.split
        (room, lower), gain = found, gain[useful]
        count = max(trial.count.at(trial.weights), 1.0)
        strengths = self._balanced(patches[useful], gain, loss[useful], lower, count)
        strong = strengths * gain > 0.01 * np.mean(strengths * gain)
        kept = useful[strong]
        patches = patches[kept].multiply(np.sqrt(strengths[strong, None])).tocsr()
        taken = patches.T @ patches
        room += _KEPT / 2 * field.signal
        # Where K is nearly singular, rounding can make the room larger than K itself.
        whole = linalg.add_diagonal(field.signal.astype(field.precision), field.jitter / 2)
        for shrink in _SHRINKS:
            fits = (less(each, shrink * taken) for each in (room, whole))
            if all(linalg.cholesky(each, overwrite=True) is not None for each in fits):
                return Split.of(field, shrink**0.5 * patches, narrow[kept])
        return trial.basis.split

    def _balanced(
        self, patches: csr_array, gain: Array, loss: Array, lower: Array, count: float
    ) -> Array:
        rng, inverse = np.random.default_rng(0), linalg.invert_factored(lower)
        normal = rng.standard_normal((len(lower), 6 * self.vectors)).astype(lower.dtype)
        stock = linalg.dot(inverse, linalg.dot(lower, normal)) / self.vectors**0.5

        def fresh() -> Array:
            drawn = rng.permutation(stock.shape[1])[: self.vectors]
            return np.asarray(stock[:, drawn] * rng.choice(np.array([-1, 1], "i1"), self.vectors))

        held, patches = members(patches), patches.astype(lower.dtype)
        variances = energies(patches, stock) / 6
        # At the start, the patches over any one place share the room there.
        strengths = np.sqrt(gain / variances) / variances
        strengths *= 0.7 * held.sum(axis=1) / (held @ (held.T @ (strengths * variances)))
        loads, back = patches @ fresh(), patches.T.tocsr()
        before = linalg.row_squares(loads).astype(float)
        for step in range(self.steps):
            echo = linalg.dot(inverse, back @ (loads * strengths[:, None].astype(loads.dtype)))
            filled = np.sqrt(energies(patches, echo) / before)
            loads = patches @ (echo + fresh())
            now = linalg.row_squares(loads).astype(float)
            barrier = linalg.inner(strengths, gain) / (self.parts * count)
            rate = self.rate * min(1, 2.5 * (1 - step / self.steps))
            strengths *= (gain / (loss + barrier * now)).clip(0.05, 7) ** rate
            # Growth of the vectors is met at once, before it swings too far.
            growth = now / before if step > 3 else 1.0
            strengths /= (growth * (filled / self.fill).clip(1)) ** 0.25
            before = now
        return np.nan_to_num(strengths, posinf=0.0)


def _gain_and_loss(
    field: Field, patches: csr_array, narrow: Mask, trial: Trial
) -> tuple[Array, Array]:
    active = trial.q.shares > 1e-3
    response = linalg.dot(trial.response, trial.q.turn[:, active].astype(trial.response.dtype))
    held = occupancy(members(patches) @ field.resolving(trial.weights))[0]
    alone = patches.power(2) @ (linalg.row_squares(response) / trial.weights)
    gain = np.where(narrow, alone, energies(patches, response) / held)
    response /= np.sqrt(trial.q.shares[active])
    return gain, energies(patches, response)


def _room(field: Field, trial: Trial) -> tuple[Array, Array] | None:
    """What the patches may take from K, and its factor. Taking signal along a direction raises its
    singular value, and outside the basis that must stay below the n-th."""
    limit = max(trial.last, 1e-9 * trial.spectrum[0], 1e-30) / (1 - trial.priced_share) ** 2
    reserved = field.overlap - linalg.gram(trial.basis.target.T)
    reserved *= 0.0 if trial.basis.complete else 1 / limit
    whole = field.signal.astype(field.precision)
    whole *= 1 - _KEPT
    linalg.add_diagonal(whole, field.jitter / 2)
    for _ in range(12):
        # A narrow basis would reserve all the room. The proof then prices more of the target.
        if linalg.cholesky(whole - reserved / _MOST_RESERVED, overwrite=True) is not None:
            whole -= reserved
            lower = linalg.cholesky(whole)
            return None if lower is None else (whole, lower)
        reserved /= 2
    return None
