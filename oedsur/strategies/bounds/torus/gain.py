"""The most that sensors of some density can gain, for each target.

With S the covariance's eigenvalues, B those of the patches of one shape, A the cells in such a
patch, and ρ the sensors over the targets, let ``S₀ = S - ΣB ≥ 0`` and
``N = Σ B / min(1, ρA) + noise / ρ``. Then for any μ > 0

    gain / targets ≤ μρ + mean over the frequencies of max over 0 ≤ q ≤ 1 of S² q / (S₀ + Nq) - μq.

It is convex in μ and in the patches' strengths, which are sought on a sample of the frequencies.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.strategies.bounds.torus.embedding import Embedding, lengths
from oedsur.support.arrays import Array, Indices, blocks

#: The patches' areas, as shares of the area for each sensor.
_AREAS = (0.008, 0.03, 0.08, 0.17, 0.3, 0.5, 0.8)
#: This share of each eigenvalue is left to S₀ while the strengths are sought.
_KEPT = 0.01
_SAMPLED = 3000
_CUTS = 4


@attrs.frozen(eq=False)
class Spectra:
    """The eigenvalues of a covariance and of its patches, at frequencies with these `shares`.

    Attributes:
        patches: One row a shape, scaled so that it alone would fit under the covariance.
        deficit: What is moved from the noise to the covariance, to make that positive.
    """

    signal: Array
    patches: Array
    areas: Array
    shares: Array
    deficit: float

    @classmethod
    def of(cls, torus: Embedding, profiles: list[Array]) -> Spectra:
        signal = torus.spectrum.ravel()
        patches = np.empty((len(profiles), len(signal)))
        for row, profile in zip(patches, profiles, strict=True):
            row[:] = torus.power(profile).ravel()
            row /= (row / (signal + torus.deficit)).max()
        areas = np.array([np.count_nonzero(profile) for profile in profiles], dtype=float)
        return cls(signal, patches, areas, torus.shares.ravel(), torus.deficit)

    def at(self, which: Indices | slice) -> Spectra:
        some = self.signal[which], self.patches[:, which]
        return Spectra(*some, self.areas, self.shares[which], self.deficit)

    def sampled(self) -> Spectra:
        """Some frequencies that stand for all: more of those that carry more."""
        sizes = np.abs(self.signal) ** 0.7
        odds = np.minimum(sizes * (_SAMPLED / sizes.sum()), 1.0)
        kept = np.flatnonzero(np.random.default_rng(0).random(len(odds)) < odds)
        return attrs.evolve(self.at(kept), shares=self.shares[kept] / odds[kept])

    def filled(self, strengths: Array) -> Array:
        """The share of each eigenvalue that the patches take."""
        return np.asarray(strengths @ self.patches / (self.signal + self.deficit))

    def terms(
        self, strengths: Array, multiplier: float, density: float, noise: float
    ) -> tuple[float, Array]:
        """The mean in the bound, and its derivatives by the strengths and by μ."""
        held = np.minimum(density * self.areas, 1.0)
        rest = (self.signal + self.deficit - strengths @ self.patches).clip(1e-300)
        spread = (strengths / held) @ self.patches + (noise - self.deficit) / density
        size = np.abs(self.signal)
        q = ((size * np.sqrt(rest / multiplier) - rest) / spread).clip(0, 1)
        response = size / (rest + spread * q)
        value = float(np.sum(self.shares * q * (size * response - multiplier)))
        slopes = self.shares * q * response**2
        by_strength = self.patches @ slopes - self.patches @ (slopes * q) / held
        return value, np.append(by_strength, -np.sum(self.shares * q))


def most_gain(spectra: Spectra, sample: Spectra, density: float, noise: float) -> float:
    """No design gains more for each target. `noise` is the least variance of any sensor's."""
    strengths, multiplier = best_split(spectra, sample, density, noise)
    parts = (spectra.at(part) for part in blocks(len(spectra.signal), 1, 1 << 15))
    return multiplier * density + sum(
        part.terms(strengths, multiplier, density, noise)[0] for part in parts
    )


def best_split(
    spectra: Spectra, sample: Spectra, density: float, noise: float
) -> tuple[Array, float]:
    """Strengths at which the patches fit under every eigenvalue, and the multiplier μ."""
    tight = np.argmax(spectra.patches / (spectra.signal + spectra.deficit), axis=1)
    for _ in range(_CUTS):
        limits = np.hstack([_ratios(sample), _ratios(spectra.at(tight))]).T
        strengths, multiplier = _best(sample, limits, density, noise)
        filled = spectra.filled(strengths)
        if filled.max() < 1 - _KEPT / 2:
            break
        tight = np.append(tight, filled.argmax())
    return strengths * min(1.0, (1 - _KEPT / 2) / (filled.max() or 1.0)), multiplier


def _ratios(spectra: Spectra) -> Array:
    return np.asarray(spectra.patches / (spectra.signal + spectra.deficit))


def _best(sample: Spectra, limits: Array, density: float, noise: float) -> tuple[Array, float]:
    """Strengths with ``limits @ strengths < 1``, and the multiplier μ."""
    from scipy.optimize import minimize

    order = np.argsort(-sample.signal)
    place = min(int(np.searchsorted(np.cumsum(sample.shares[order]), density)), len(order) - 1)
    unit = max(float(sample.signal[order[place]]), sample.deficit)
    limits = limits[np.unique(np.argsort(-limits, axis=0)[:: 1 + len(limits) // 40][:8])]

    def bound(unknowns: Array) -> tuple[float, Array]:
        multiplier = unit * np.exp(unknowns[-1])
        value, slopes = sample.terms(unknowns[:-1], multiplier, density, noise)
        slopes[-1] = (slopes[-1] + density) * multiplier
        return (value + multiplier * density - before) / (unit * density), slopes / (unit * density)

    count, before = len(sample.areas), float(np.sum(sample.shares * sample.signal))
    rows = np.column_stack([limits, np.zeros(len(limits))])
    found = minimize(
        bound,
        np.append(np.full(count, 0.5 / count), 0.0),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count + [(-30, 30)],
        constraints={"type": "ineq", "fun": lambda x: 1 - _KEPT - rows @ x, "jac": lambda _: -rows},
        options={"maxiter": 60, "ftol": 1e-5},
    ).x
    found = np.nan_to_num(found)
    return found[:-1].clip(0, 1), float(unit * np.exp(found[-1]))


def discs_for(torus: Embedding, density: float) -> list[Array]:
    """A single cell, and discs around a cell or a corner. Their edges are as smooth as the
    field."""
    steps, used = torus.steps, np.array(torus.shape) > 1
    dimension, found = int(used.sum()), {1: np.ones((1,) * len(used))}
    if not dimension:
        return list(found.values())
    gram = (steps @ steps.T)[np.ix_(used, used)]
    ball = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}[dimension] / np.linalg.det(gram) ** 0.5
    reach = np.zeros(len(used))
    reach[used] = np.sqrt(np.linalg.inv(gram).diagonal())
    for area in np.array(_AREAS) / density:
        radius = (area / ball) ** (1 / dimension)
        near, far = (1 - torus.prior.correlation(np.array([0.5, 1.0]) * radius)).clip(1e-300)
        power = float(np.clip(np.log2(far / near), 1, 2)) ** 2 / 2
        widths = np.minimum(np.ceil(radius * reach), (np.array(torus.shape) - 2) // 2).clip(0)
        discs = []
        for shift in (0, 1):
            offsets = [
                np.arange(-w - shift * u, w + 1) + shift * u / 2
                for w, u in zip(widths, used, strict=True)
            ]
            discs.append((1 - (lengths(offsets, steps) / radius) ** 2).clip(0) ** power)
        disc = min(discs, key=lambda each: abs(np.count_nonzero(each) - area))
        found.setdefault(int(np.count_nonzero(disc)) or 1, disc)
    return list(found.values())
