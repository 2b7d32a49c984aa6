"""Krige a field whose variogram is unknown, by averaging over all that the readings allow.

A few dozen readings fit many variograms about equally well, and the sd from the likeliest one alone
is too small. So this is Bayesian kriging. The readings y, each divided by its stated noise sd, have
an unknown trend X β and the covariance

    v (r C + I)

C is the correlation matrix, which has a *shape*: a smoothness and a length. r is the ratio of the
field's variance to that of the noise, and v is 1 if the noise is known. Shapes and ratios lie on a
grid, and are weighted by their restricted likelihood; an unknown v is integrated out, with the
prior 1 / v. A target's variance is the mean of its kriging variances, plus the variance of its
kriged values.

Each shape costs one eigendecomposition. Let the columns of B be orthonormal and orthogonal to X,
with Bᵀ C B = diag(λ). The contrasts z = Bᵀ y are then independent, with the variances v (r λ + 1).
For a target with the correlations k, let aᵀ y be its trend by ordinary least squares, and let
u = Bᵀ (k − C a). Universal kriging gives

    mean     = aᵀ y + Σ uⱼ zⱼ r / (r λⱼ + 1)
    variance = v (aᵀ a + r (1 − 2 aᵀ k + aᵀ C a) − Σ uⱼ² r² / (r λⱼ + 1))
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.posteriors.draws import prior_draws
from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.posterior import open_part
from oedsur.model.priors import Exponential, Matern
from oedsur.model.priors.stationary import Stationary
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, blocks, fixed_sample
from oedsur.support.errors import InputError
from oedsur.survey.fitting.imputing import check_level_is_seen, swept
from oedsur.survey.fitting.kriged import Kriged

_LOG_RATIOS = np.linspace(-5, 9, 71)


@attrs.frozen(eq=False, slots=False)
class Observations:
    """Readings of a field.

    Attributes:
        places: Where they were taken, with the columns of the trend.
        noise_sd: The noise sd of each. Unless `noise_is_known`, only their ratios matter.
        sides: -1 where a value is only an upper limit, +1 where it is a lower one, and else 0.
    """

    places: Places
    values: Array
    noise_sd: Array
    sides: Array
    noise_is_known: bool

    def __getitem__(self, rows: Indices) -> Observations:
        parts = self.places[rows], self.values[rows], self.noise_sd[rows], self.sides[rows]
        return Observations(*parts, self.noise_is_known)

    @cached_property
    def distances(self) -> Array:
        return np.sqrt(squared_distances(self.places.points, self.places.points))

    @cached_property
    def trend(self) -> Array:
        """X."""
        return self.places.flat / self.noise_sd[:, None]

    @cached_property
    def contrasts(self) -> Array:
        """An orthonormal basis of the combinations of readings that the trend does not affect."""
        return linalg.split_directions(self.trend.T)[2]

    @cached_property
    def least_squares(self) -> Array:
        """The matrix H, such that Hᵀ y are the trend's coefficients by ordinary least squares."""
        sizes, seen, _ = linalg.split_directions(self.trend)
        return np.asarray(self.trend @ (seen / sizes**2) @ seen.T)

    def check(self) -> None:
        """Refuse readings that cannot show a variogram."""
        places = len(np.unique(self.places.points[self.sides == 0], axis=0))
        if places < (fewest := len(self.values) - self.contrasts.shape[1] + 5):
            plain = " within the limits of detection" * bool(self.sides.any())
            raise InputError(
                f"Finding the variogram needs readings{plain} at {fewest} or more places, and "
                f"there are {places}. Take a prior and a noise sd from a similar survey, and give "
                "those."
            )
        check_level_is_seen(self.trend, self.sides)
        whitened = self.values / self.noise_sd
        if np.abs(whitened @ self.contrasts).max() <= 1e-12 * np.abs(whitened).max():
            raise InputError(
                "The readings do not vary about their trend, so they fit no variogram."
            )


@attrs.frozen(eq=False)
class _Shape:
    """One correlation function, as a `prior` with sd 1.

    Attributes:
        sizes: λ.
        basis: B.
        from_readings: Takes a target's correlations with the readings to Hᵀ k and Bᵀ k.
        from_trend: Takes the columns of its trend to Hᵀ C a and Bᵀ C a.
    """

    seen: Observations
    prior: Stationary
    sizes: Array
    basis: Array
    from_readings: Array
    from_trend: Array

    @classmethod
    def of(cls, seen: Observations, prior: Stationary) -> _Shape:
        matrix = prior.correlation(seen.distances / prior.length)
        matrix /= seen.noise_sd * seen.noise_sd[:, None]
        sizes, vectors = linalg.eigen(seen.contrasts.T @ matrix @ seen.contrasts)
        both = np.hstack([seen.least_squares, seen.contrasts @ vectors])
        basis, from_trend = both[:, seen.trend.shape[1] :], seen.least_squares.T @ matrix @ both
        return cls(seen, prior, sizes.clip(0), basis, both / seen.noise_sd[:, None], from_trend)

    def squares(self, data: Array, ratios: Array) -> Array:
        """Σ zⱼ² / (r λⱼ + 1), for each row y of `data` and each ratio."""
        return np.asarray((data @ self.basis) ** 2 @ (1 / (np.outer(self.sizes, ratios) + 1)))

    def log_likelihoods(self, data: Array, ratios: Array) -> Array:
        """The restricted log likelihood of each row and each ratio, up to one constant."""
        misfit = self.squares(data, ratios)
        if not self.seen.noise_is_known:
            misfit = len(self.sizes) * np.log(misfit)
        return np.asarray(-(misfit + np.log1p(np.outer(ratios, self.sizes)).sum(axis=1)) / 2)

    def projected(self, distances: Array, flat: Array) -> tuple[Array, Array]:
        """For targets at these distances from the readings, with this trend: u, one row each, and
        1 − 2 aᵀ k + aᵀ C a."""
        width = flat.shape[1]
        found = self.prior.correlation(distances / self.prior.length) @ self.from_readings
        own = np.dot(flat, self.from_trend)
        rest = 1 + ((own[:, :width] - 2 * found[:, :width]) * flat).sum(axis=1)
        found -= own
        return found[:, width:], rest

    def coefficients(self, data: Array, ratios: Array) -> tuple[Array, Array]:
        """What multiplies a target's trend, and what multiplies its u, to give its mean. Each has a
        column for each row of `data`, at that row's own ratio."""
        gains = ratios[:, None] / (np.outer(ratios, self.sizes) + 1)
        return (data @ self.seen.least_squares).T, (data @ self.basis * gains).T


@attrs.frozen(eq=False, slots=False)
class _Cases:
    """The posterior given one `shape`, which has the probability `weight`. It is held as equally
    likely cases, each with a row of `data` and one of the `ratios`."""

    shape: _Shape
    weight: float
    data: Array
    ratios: Array

    @cached_property
    def _squares(self) -> Array:
        return self.shape.squares(self.data, self.ratios).diagonal()

    @cached_property
    def variances(self) -> Array:
        """The mean of v in each case."""
        if self.shape.seen.noise_is_known:
            return np.ones(len(self.ratios))
        return self._squares / (len(self.shape.sizes) - 2)

    def drawn_variances(self, cases: Indices, rng: np.random.Generator) -> Array:
        """A draw of v for each of these cases."""
        if self.shape.seen.noise_is_known:
            return np.ones(len(cases))
        return self._squares[cases] / rng.chisquare(len(self.shape.sizes), len(cases))

    @cached_property
    def _coefficients(self) -> tuple[Array, Array]:
        return self.shape.coefficients(self.data, self.ratios)

    @cached_property
    def _on_squares(self) -> Array:
        """The mean over the cases of v r² / (r λⱼ + 1)."""
        spreads = np.outer(self.ratios, self.shape.sizes) + 1
        return np.asarray(np.mean((self.variances * self.ratios**2)[:, None] / spreads, axis=0))

    def moments(self, distances: Array, flat: Array) -> tuple[Array, Array]:
        """The mean and the variance at some targets."""
        (u, rest), (on_trend, on_u) = self.shape.projected(distances, flat), self._coefficients
        means = flat @ on_trend + u @ on_u
        of_trend = (flat @ linalg.gram(self.shape.seen.least_squares) * flat).sum(axis=1)
        within = self.variances.mean() * of_trend + np.mean(self.variances * self.ratios) * rest
        return means.mean(axis=1), (within - u**2 @ self._on_squares).clip(0) + means.var(axis=1)

    def draws(self, places: Places, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws at the places, and √v for each. A draw from the prior becomes one from the
        posterior by adding the kriged difference between the real readings and its own."""
        shape, seen = self.shape, self.shape.seen
        cases = rng.integers(len(self.ratios), size=count)
        ratios, noise = self.ratios[cases], np.sqrt(self.drawn_variances(cases, rng))
        sites, site_of = np.unique(seen.places.points, axis=0, return_inverse=True)
        read, found = prior_draws(shape.prior, sites, places.points, count, rng)
        own = read[site_of.ravel()].T * np.sqrt(ratios)[:, None] / seen.noise_sd
        own += rng.normal(size=own.shape)
        on_trend, on_u = shape.coefficients(self.data[cases] - noise[:, None] * own, ratios)
        found *= noise * np.sqrt(ratios)
        for part in blocks(len(places), len(seen.values)):
            some = places[part]
            u, _ = shape.projected(_distances(some, seen), some.flat)
            found[part] += some.flat @ on_trend + u @ on_u
        return found.T, noise


def _distances(places: Places, seen: Observations) -> Array:
    return np.sqrt(squared_distances(places.points, seen.places.points))


@attrs.frozen
class Guess:
    """A variogram that the readings allow, with its probability.

    Attributes:
        noise_factor: Its noise sd, as a multiple of the one that was stated.
    """

    prior: Stationary
    noise_factor: float
    weight: float


@attrs.frozen(eq=False, slots=False)
class Averaged(Kriged):
    """The posterior at the `targets`, as a mixture with one part for each likely shape."""

    seen: Observations
    targets: Places
    parts: Sequence[_Cases]

    @classmethod
    def of(cls, seen: Observations, targets: Places) -> Averaged:
        """Weigh the grid of variograms by the readings."""
        shapes, ratios = _grid(seen)
        data = _imputed(shapes, ratios)
        weights = _weights(shapes, data, ratios)
        # Evenly spaced quantiles stand for each shape's posterior. Imputations need more of them.
        count = 10 if len(data) == 1 else len(data)
        parts = []
        for shape, own in zip(shapes, weights.swapaxes(0, 1), strict=True):
            if (weight := own.sum() / len(data)) > 1e-4:
                cumulative = np.cumsum(own.T) / own.sum()
                picked = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count)
                ratio, row = np.divmod(picked, len(data))
                parts.append(_Cases(shape, weight, data[row], ratios[ratio]))
        return cls(seen, targets, _reweighted(parts, [part.weight for part in parts]))

    @property
    def places(self) -> Places:
        return self.targets

    def at(self, places: Places) -> Self:
        return attrs.evolve(self, targets=places)

    @property
    def noise_factor(self) -> float:  # type: ignore[override]
        return float(sum(part.weight * part.variances.mean() for part in self.parts) ** 0.5)

    def guesses(self) -> list[Guess]:
        """All the variograms that are averaged over."""
        return [
            Guess(attrs.evolve(x.shape.prior, sd=(v * r) ** 0.5), v**0.5, x.weight / len(x.ratios))
            for x in self.parts
            for v, r in zip(x.variances.tolist(), x.ratios.tolist(), strict=True)
        ]

    def typical(self, most: int) -> list[Guess]:
        """At most so many variograms, which together give nearly the same map as all."""
        found = []
        for part in self._fewer(most):
            field, noise = np.mean(part.variances * part.ratios), part.variances.mean()
            prior = attrs.evolve(part.shape.prior, sd=float(field) ** 0.5)
            found.append(Guess(prior, float(noise) ** 0.5, part.weight))
        return found

    def moments(self) -> tuple[Array, Array]:
        # Each part costs as much as a map with a given prior, so a large map gets only a few.
        targets, count = self.targets, len(self.seen.values)
        parts = self._fewer(max(3, int(2e7 / (count * len(targets)))))
        weights = np.array([part.weight for part in parts])
        mean, variance = np.empty((2, len(targets)))
        for some in blocks(len(targets), count, 1 << 16):
            mean[some], variance[some] = _pooled(weights, *self._each(parts, targets[some]))
        is_open = open_part(targets.flat, linalg.split_directions(self.seen.trend)[2]).any(axis=1)
        return np.where(is_open, np.nan, mean), np.where(is_open, np.inf, np.sqrt(variance))

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        parts = self.parts if len(self.targets) <= 1000 else self._fewer(4)
        chosen = rng.choice(len(parts), count, p=[part.weight for part in parts])
        found, noise = np.empty((count, len(self.targets))), np.empty(count)
        for number in np.unique(chosen):
            own = chosen == number
            found[own], noise[own] = parts[number].draws(self.targets, int(own.sum()), rng)
        return found, noise

    def _each(self, parts: Sequence[_Cases], places: Places) -> tuple[Array, Array]:
        """The means and the variances at the places, with one row for each part."""
        distances = _distances(places, self.seen)
        means, variances = zip(*(x.moments(distances, places.flat) for x in parts), strict=True)
        return np.array(means), np.array(variances)

    def _fewer(self, most: int) -> Sequence[_Cases]:
        """At most so many parts, weighted to match the whole mixture at a sample of the targets.

        Shapes that fit the readings equally well give similar maps, so a few can stand for all.
        They are added one at a time, by least squares on the mean and the variance.
        """
        from scipy.optimize import nnls

        if len(self.parts) <= most:
            return self.parts
        means, variances = self._each(
            self.parts, self.targets[fixed_sample(len(self.targets), 200)]
        )
        mean, variance = _pooled(np.array([part.weight for part in self.parts]), means, variances)
        shifts = (means - mean) / np.sqrt(variance)
        misfits = np.hstack([shifts, (shifts**2 + variances / variance - 1) / 2])
        # The last equation holds the sum of the weights near 1.
        system = np.vstack([misfits.T, np.full(len(means), 1e3)])
        wanted = np.append(np.zeros(misfits.shape[1]), 1e3)
        kept: list[int] = []
        for _ in range(most):
            others = [each for each in range(len(means)) if each not in kept]
            kept.append(min(others, key=lambda each: nnls(system[:, [*kept, each]], wanted)[1]))
        return _reweighted([self.parts[each] for each in kept], nnls(system[:, kept], wanted)[0])


def _reweighted(parts: Sequence[_Cases], weights: Sequence[float] | Array) -> list[_Cases]:
    shares = zip(parts, np.divide(weights, np.sum(weights)).tolist(), strict=True)
    return [attrs.evolve(part, weight=share) for part, share in shares if share > 0]


def _pooled(weights: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """The mean and the variance of a mixture, from one row for each of its parts."""
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)


def _grid(seen: Observations) -> tuple[list[_Shape], Array]:
    """The shapes and the ratios r that are weighed, if the readings can show a variogram."""
    seen.check()
    return [_Shape.of(seen, prior) for prior in _correlations(seen.distances)], _ratios(seen)


def _correlations(distances: Array) -> list[Stationary]:
    """A rough field and a smooth one, at 14 lengths from a tenth of the readings' spacing to their
    extent."""
    # The fourth neighbour gives the spacing, even if each site has a close partner or two.
    spacing = np.median(np.sort(np.where(distances > 0, distances, distances.max()))[:, 3])
    lengths = np.geomspace(spacing / 10, distances.max(), 14).tolist()
    return [Exponential(1.0, x) for x in lengths] + [Matern(1.0, x, nu=2.5) for x in lengths]


def _ratios(seen: Observations) -> Array:
    """The grid of r. It gives the field from 0.007 to 8,000 times the variance of the noise; or if
    that is known, of the readings."""
    unit = np.median(seen.noise_sd) ** 2
    if seen.noise_is_known:
        unit *= np.mean((seen.values / seen.noise_sd @ seen.contrasts) ** 2)
    return np.asarray(unit * np.exp(_LOG_RATIOS))


def _log_prior(correlation: Stationary, noise_is_known: bool) -> Array:
    """The logarithm of the prior weight of one shape, at each ratio.

    Readings can hardly tell noise from variation over short distances, and to take that variation
    for noise makes a map look more certain than it is. So the prior favours little noise: its share
    of the variance is Beta(1/4, 2). That makes the sd err on the high side, most of all for a
    smooth field, and so a smooth shape counts twice. With a known noise, the field's sd is
    half-Cauchy. All lengths are equally likely.
    """
    low, high = (0.5, 0.5) if noise_is_known else (2.0, 0.25)
    of_ratios = low * _LOG_RATIOS - (low + high) * np.logaddexp(0, _LOG_RATIOS)
    return np.asarray(of_ratios + np.log(2 if isinstance(correlation, Matern) else 1))


def _log_weights(shapes: Sequence[_Shape], data: Array, ratios: Array) -> Array:
    """For each row of the data, each shape and each ratio: log (likelihood × prior)."""
    logs = np.stack([shape.log_likelihoods(data, ratios) for shape in shapes], axis=1)
    return np.asarray(np.add(logs, [_log_prior(x.prior, x.seen.noise_is_known) for x in shapes]))


def _weights(shapes: Sequence[_Shape], data: Array, ratios: Array) -> Array:
    """For each row of the data, the posterior probability of each shape with each ratio."""
    from scipy.special import softmax

    return np.asarray(softmax(_log_weights(shapes, data, ratios), axis=(1, 2)))


def completed(seen: Observations) -> tuple[Array, Array]:
    """Imputations of the readings y, one row each, and the logarithm of each row's density under
    the average of all variograms, up to one constant."""
    from scipy.special import logsumexp

    shapes, ratios = _grid(seen)
    data = _imputed(shapes, ratios)
    return data, np.asarray(logsumexp(_log_weights(shapes, data, ratios), axis=(1, 2)))


def _imputed(shapes: Sequence[_Shape], ratios: Array, chains: int = 48) -> Array:
    """The readings y as one row; or if some are censored, one row for each imputation.

    Each chain draws a variogram given its readings, and then the censored readings given that.
    """
    seen, rng = shapes[0].seen, np.random.default_rng(0)
    limits, censored = seen.values / seen.noise_sd, np.flatnonzero(seen.sides)
    if not len(censored):
        return limits[None]
    data, pull = np.tile(limits, (chains, 1)), np.empty((chains, len(censored)))
    precisions = np.empty((chains, len(censored), len(censored)))
    # The more readings are censored, the longer a chain remembers that it began at the limits.
    for _ in range(int(min(15 * np.mean(seen.sides == 0) ** -1.5, 200))):
        for chain, weights in enumerate(_weights(shapes, data, ratios)):
            number, ratio = divmod(rng.choice(weights.size, p=weights.ravel()), len(ratios))
            shape = shapes[number]
            case = _Cases(shape, 1.0, data[[chain]], ratios[[ratio]])
            variance = case.drawn_variances(np.zeros(1, np.intp), rng)
            rows = shape.basis[censored] / (variance * (ratios[ratio] * shape.sizes + 1))
            precisions[chain] = rows @ shape.basis[censored].T
            pull[chain] = rows @ (data[chain] @ shape.basis)
        excess = data[:, censored] - limits[censored]
        data[:, censored] += swept(excess, pull, precisions, seen.sides[censored], 1, rng) - excess
    return data
