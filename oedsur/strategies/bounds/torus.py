"""The patch bound for a stationary field on a lattice, where it has a closed form.

The lattice is embedded in a torus, on which the Fourier transform diagonalises a stationary
covariance. At each frequency, let k be the covariance's eigenvalue, and h_a the eigenvalue of the
sum of all patches of the shape a. Such a patch has area_a cells. ρ is the number of sensors per
target, and σ² is the noise variance. Then for any threshold t > 0,

    gain / targets ≤ tρ + mean over the frequencies of  max_{0≤q≤1} [k² q / (k₀ + Ω q) - t q]

    where  k₀ = k - Σ_a h_a ≥ 0  and  Ω = σ² / ρ + Σ_a h_a / min(1, ρ area_a)

The right side is convex in t and in the patches' strengths, which are optimised on a sample of the
frequencies. In the code, t is `multiplier`, ρ is `density`, and `Spectra` holds k and the h_a.
docs/method-for-maps.md has the derivation.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from attrs.validators import instance_of

from oedsur.model.constraints import Constraints
from oedsur.model.posteriors import FieldModel
from oedsur.model.posteriors.lattice import ON_CELL, Embedding, Layout, lengths
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.priors.stationary import is_stationary, total_sd, typical_correlation
from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import ConvexBound, Minorant, map_of
from oedsur.strategies.bounds.patch_split import source_of
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Array, Indices, Mask, blocks
from oedsur.support.scalars import counting

#: Bounds are lowered by this share, because points may lie slightly off their cells.
SLACK = 10 * ON_CELL


@attrs.frozen(kw_only=True)
class Torus(ConvexBound):
    """Compute the patch bound in closed form, ignoring edges; for A on a stationary lattice.

    The prior must be stationary, and the targets must be cells of a lattice. The stations'
    positions are ignored too: each station counts as one more sensor.

    Attributes:
        fewest_targets: A smaller field is left to the bounds that take its edges into account.
        most_cells: The torus is enlarged, up to this many cells, until the covariance on it is
            nearly positive semidefinite.
        areas: The areas of the disc-shaped patches, as shares of the area per sensor.
    """

    name = "torus"
    fewest_targets: int = attrs.field(default=1000, validator=counting)
    most_cells: int = attrs.field(default=20_000_000, validator=counting)
    areas: tuple[float, ...] = attrs.field(
        default=(0.008, 0.03, 0.08, 0.17, 0.3, 0.5, 0.8), validator=instance_of(tuple)
    )

    def suits(self, route: Route, rules: Constraints) -> bool:
        if (field := stationary_field(route)) is None:
            return False
        is_open = field.n_targets >= self.fewest_targets and field.stations is None
        return is_open or map_of(route) is not None

    def cost(self, route: Route, sensors: int) -> float:
        field = stationary_field(route)
        return 0.0 if field is None else 5e4 * field.n_targets + 2e9

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (field := stationary_field(route)) is None or not sensors:
            return None
        layout = Layout.of(field, field.station_points)
        if layout is None or not (layout.exact or map_of(route)):
            return None
        noise = _least_noise(field, slice(None))
        most = max(self.most_cells, 1.1 * 2 ** len(layout.cells) * math.prod(layout.cells))
        # Up to 5% of the noise variance may be moved to the covariance, to make that positive.
        torus = Embedding.of(field.prior, layout.cells, layout.step, 0.05 * noise, most)
        if torus is None:
            return None
        return _Closed(self.name, field, layout, torus, self.areas, estimated=not layout.exact)


def stationary_field(route: Route) -> FieldModel | None:
    """The field, if the objective is the total variance of a stationary field; otherwise None.

    Use only its points, prior and noise: for a map, its covariances ignore the stations.
    """
    if (objective := route.on_model) is None or not objective.measure.is_trace:
        return None
    if isinstance(model := objective.model, MapModel):
        stations, noise_sd = model.stations.points, model.station_noise_sd
        model = attrs.evolve(model.field, stations=stations, station_noise_sd=noise_sd)
    if (field := source_of(model)) is None:
        return None
    # Shared errors only take information away, so a bound without them holds with them.
    field = attrs.evolve(field, sites=attrs.evolve(field.sites, shared=None))
    return field if field.is_map and is_stationary(field.prior) else None


def _least_noise(field: FieldModel, sites: Mask | slice) -> float:
    return float(np.min(field.station_noise_sd, initial=field.noise_sd[sites].min())) ** 2


@attrs.frozen(eq=False)
class _Closed(Minorant):
    field: FieldModel
    layout: Layout
    torus: Embedding
    areas: tuple[float, ...]

    def minimise(self, task: Task) -> None:
        """Write the weighted variance as a sum over nested sets of targets, and bound each set.

        Each set holds the targets of at least some weight, and is bounded as if all sensors were
        placed for it alone. The stations count as further sensors.
        """
        rules, tiers = task.constraints, _tiers(self.layout.weights[self.layout.weights > 0])
        sensors = rules.most + len(self.field.station_points)
        noise = _least_noise(self.field, rules.allowed)
        usual = sum(count * weight for count, weight in tiers) / sum(w for _, w in tiers)
        discs = _discs_for(self.torus, np.array(self.areas) * usual / sensors)
        spectra = Spectra.of(self.torus, discs)
        sample, bound = spectra.sampled(), 0.0
        for number, (count, weight) in enumerate(tiers):
            task.report(done=(number + 1) / (len(tiers) + 1))
            gain = _most_gain(spectra, sample, sensors / count, noise)
            left = total_sd(self.torus.prior) ** 2 * (1 - 1e3 * EPS) - gain
            bound += count * weight * max(left, 0.0) * (1 - SLACK)
            task.record.bound = bound
            if task.expired():
                return


def _most_gain(spectra: Spectra, sample: Spectra, density: float, noise: float) -> float:
    """An upper bound on the gain per target. `noise` is the smallest noise variance of a sensor."""
    strengths, multiplier = best_split(spectra, sample, density, noise)
    parts = (spectra.at(part) for part in blocks(len(spectra.signal), 1, 1 << 15))
    mean = sum(part.terms(strengths, multiplier, density, noise)[0] for part in parts)
    return multiplier * density + mean


@attrs.frozen(eq=False)
class Spectra:
    """The eigenvalues k (`signal`) and h_a (`patches`) at some frequencies.

    Attributes:
        patches: One row per shape, scaled to the largest strength at which it alone fits under k.
        shares: Each frequency's weight in the mean.
        deficit: The variance that is moved from the noise to the covariance, to make it positive.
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
        """An importance sample of about 3,000 frequencies, which favours large eigenvalues."""
        sizes = np.abs(self.signal) ** 0.7
        odds = np.minimum(sizes * (3000 / sizes.sum()), 1.0)
        kept = np.flatnonzero(np.random.default_rng(0).random(len(odds)) < odds)
        return attrs.evolve(self.at(kept), shares=self.shares[kept] / odds[kept])

    def filled(self, strengths: Array) -> Array:
        """The share of each eigenvalue that the patches take."""
        return np.asarray(strengths @ self.patches / (self.signal + self.deficit))

    def terms(
        self, strengths: Array, multiplier: float, density: float, noise: float
    ) -> tuple[float, Array]:
        """The mean in the bound, and its derivatives with respect to the strengths and t."""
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


def best_split(
    spectra: Spectra, sample: Spectra, density: float, noise: float
) -> tuple[Array, float]:
    """Optimise the patches' strengths and the threshold t, subject to ``k₀ ≥ 0``.

    The patches may take up to 99% of k at the sampled frequencies. If they take too much at some
    other frequency, that one is added and the optimisation is repeated, up to four times in all.
    Finally the strengths are scaled down, if necessary, to fit at every frequency.
    """
    tight = np.argmax(_ratios(spectra), axis=1)
    for _ in range(4):
        limits = np.hstack([_ratios(sample), _ratios(spectra.at(tight))]).T
        strengths, multiplier = _best(sample, limits, density, noise)
        filled = spectra.filled(strengths)
        if filled.max() < 0.995:
            break
        tight = np.append(tight, filled.argmax())
    return strengths * min(1.0, 0.995 / (filled.max() or 1.0)), multiplier


def _ratios(spectra: Spectra) -> Array:
    return np.asarray(spectra.patches / (spectra.signal + spectra.deficit))


def _best(sample: Spectra, limits: Array, density: float, noise: float) -> tuple[Array, float]:
    """The best strengths with ``limits @ strengths ≤ 0.99``, and the threshold t."""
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
        constraints={"type": "ineq", "fun": lambda x: 0.99 - rows @ x, "jac": lambda _: -rows},
        options={"maxiter": 60, "ftol": 1e-5},
    ).x
    found = np.nan_to_num(found)
    return found[:-1].clip(0, 1), float(unit * np.exp(found[-1]))


def _discs_for(torus: Embedding, areas: Array) -> list[Array]:
    """The profiles of a single cell and of discs with these areas, in cells.

    Each disc is centred on a cell or on a corner. The smoother the field, the more smoothly the
    profile falls to 0 at the rim.
    """
    steps, used = torus.steps, np.array(torus.shape) > 1
    dimension, found = int(used.sum()), {1: np.ones((1,) * len(used))}
    if not dimension:
        return list(found.values())
    gram = (steps @ steps.T)[np.ix_(used, used)]
    ball = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}[dimension] / np.linalg.det(gram) ** 0.5
    reach = np.zeros(len(used))
    reach[used] = np.sqrt(np.linalg.inv(gram).diagonal())
    for area in areas:
        radius = (area / ball) ** (1 / dimension)
        correlations = typical_correlation(torus.prior, len(used), np.array([0.5, 1.0]) * radius)
        near, far = (1 - correlations).clip(1e-300)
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


def _tiers(weights: Array) -> list[tuple[int, float]]:
    """Approximate the weights from below by up to eight tiers, each a pair (count, weight).

    A tier gives its weight to each of the `count` heaviest cells. No cell gets more in total than
    its true weight. The tiers are chosen greedily, to keep as much of the total weight as possible.
    """
    if weights.min() == weights.max():
        return [(len(weights), float(weights[0]))]
    weights, running = np.sort(weights)[::-1], np.arange(1, len(weights) + 1)
    ends: list[int] = []
    kept, floor, start = 0.0, np.zeros(len(weights)), np.zeros(len(weights))
    while len(ends) < 8:
        gains = (weights - floor) * (running - start)
        if gains[end := int(gains.argmax())] <= 1e-3 * kept:
            break
        ends.append(end)
        kept += gains[end]
        floor[: end + 1] = np.maximum(floor[: end + 1], weights[end])
        start[end + 1 :] = np.maximum(start[end + 1 :], running[end])
    ends.sort()
    drops = weights[ends] - np.append(weights[ends[1:]], 0.0)
    return list(zip(running[ends].tolist(), drops.tolist(), strict=True))
