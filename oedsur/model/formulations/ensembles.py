"""Regularise a sample covariance, by a shrinkage that is chosen by cross-validation.

A covariance from few samples is noisy, and a design that trusts it understates its own error. An
`Ensemble` holds the samples, a `Shrinkage` corrects their correlation, `Folds` tests a shrinkage on
held-out samples, and `tuned` chooses the best.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property

import attrs
import numpy as np
import scipy.linalg

from oedsur.model.formulations import gaps
from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors import Exponential, Matern, SquaredExponential
from oedsur.model.priors.stationary import Stationary
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices, Mask, fixed_sample
from oedsur.support.errors import InputError


@attrs.frozen(eq=False, slots=False)
class Ensemble:
    """`values` has one row per sample. The candidates' columns come first, then any forecasts'.

    NaN marks a gap. Means and correlations are those of the `filled` values.

    Attributes:
        noise_sd: The noise sd at each candidate.
        points: The candidates' places, or None.
        weights: If the candidates are the targets and do not count alike, each one's weight. The
            weights have a mean of 1.
    """

    values: Array
    noise_sd: Array
    points: Array | None
    weights: Array | None = None

    @property
    def size(self) -> int:
        """The number of candidates."""
        return len(self.noise_sd)

    @property
    def targets(self) -> Indices:
        """The forecasts' columns, or else the candidates'."""
        total = self.values.shape[1]
        return np.arange(self.size if total > self.size else 0, total)

    @cached_property
    def filled(self) -> Array:
        return gaps.filled(self.values)

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.filled.mean(axis=0))

    @cached_property
    def sds(self) -> Array:
        """Each column's sd, set to 0 if the column varies by no more than rounding."""
        sds = self.filled.std(axis=0, ddof=1)
        return np.where(sds > 8 * EPS * np.abs(self.mean), sds, 0.0)

    def unit(self, columns: Indices | slice) -> Array:
        """Some columns as rows, centred and scaled so that their products are correlations."""
        lengths = self.sds[columns] * math.sqrt(len(self.values) - 1)
        centred = self.filled[:, columns] - self.mean[columns]
        return np.asarray((centred / np.where(lengths > 0, lengths, np.inf)).T)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """The correlation matrix's eigenvalues, and its eigenvectors as combinations of samples."""
        values, vectors = linalg.eigen(linalg.gram(self.unit(slice(None))))
        # Smaller ones are rounding.
        kept = values > 1e-12 * values[0]
        return values[kept], vectors[:, kept]

    def flattened(self, columns: Indices | slice, power: float) -> Array:
        """Like `unit`, for the correlation matrix with its eigenvalues raised to `power`, and then
        rescaled to a unit diagonal."""
        if power == 1:
            return self.unit(columns)
        values, vectors = self._modes
        rows = linalg.dot(self.unit(columns), vectors * values ** ((power - 1) / 2))
        return np.asarray(rows / np.sqrt(linalg.row_squares(rows)).clip(1e-300)[:, None])

    def among(self, columns: Indices) -> Ensemble:
        """Only these columns, in ascending order."""
        sites = columns[columns < self.size]
        points = None if self.points is None else self.points[sites]
        return Ensemble(self.values[:, columns], self.noise_sd[sites], points)


@attrs.frozen
class Shrinkage:
    """Replaces the sample correlation ρ by ``(1 - share) ρ exp((ρ - 1) / taper) + share B``.

    The exponential taper, taken entrywise, damps the weak correlations, which few samples estimate
    worst. It needs no coordinates. Unless `signed`, its exponent has ρ² in place of ρ. B is the
    correlation of the field `toward`, or else the identity. Each factor and term is positive
    semidefinite, and so is the result.

    Few samples also spread the eigenvalues of ρ too widely. A `power` below 1 first compresses the
    eigenvalues, which does not raise the rank.
    """

    share: float = 0.0
    taper: float = math.inf
    signed: bool = True
    toward: Stationary | None = None
    power: float = 1.0

    @property
    def keeps_the_rank(self) -> bool:
        """Whether the result is a matrix of the samples' own rank, plus a diagonal."""
        return self.taper == math.inf and self.toward is None

    def correlation(self, ensemble: Ensemble, first: Indices, second: Indices) -> Array:
        left, right = (ensemble.flattened(each, self.power) for each in (first, second))
        found = linalg.dot(left, right.T)
        if self.taper < math.inf:
            found *= np.exp(((found if self.signed else found**2) - 1) / self.taper)
        if not self.share:
            return found
        base = 1.0 * (first[:, None] == second)
        if self.toward is not None and (points := ensemble.points) is not None:
            # Forecasts have no place, and come last.
            x, y = (points[each[each < ensemble.size]] for each in (first, second))
            base[: len(x), : len(y)] = self.toward.covariance(x, y)
        return np.asarray((1 - self.share) * found + self.share * base)

    def __str__(self) -> str:
        steps = ["flattened"] if self.power < 1 else []
        if self.taper < math.inf:
            steps.append("tapered")
        if self.share:
            field = "its diagonal" if self.toward is None else "a fitted stationary field"
            steps.append(f"shrunk {100 * self.share:.3g}% toward {field}")
        return " and ".join(steps) or "taken as it is"


@attrs.frozen(eq=False)
class Folds:
    """Cross-validation on some columns: choose sensors on some samples, and predict the others.

    Each fold chooses its own sensors, since sensors chosen on all samples depend on the held-out
    ones. Folds are runs of consecutive samples, since neighbours in time are correlated.

    Each fold fills the gaps of its training samples from those samples alone. Held-out samples are
    never filled: their values are predicted from whichever sensors were read. That is harder than
    the design's own task, so the error is scaled by what the model predicts for the two tasks:

        error = error on what was read × predicted with all sensors / predicted for what was read

    Attributes:
        columns: Which columns of the whole ensemble are used.
        weights: Each column's weight in the mean squared error.
        kept: Each fold's training samples.
        held: Each fold's held-out samples, as columns, minus the training mean.
    """

    columns: Indices
    weights: Array
    kept: Sequence[Ensemble]
    held: Sequence[Array]

    @classmethod
    def of(cls, ensemble: Ensemble, sites: Indices, folds: int, most: int) -> Folds:
        """Folds on these candidates and up to `most` targets, or up to 200 forecasts."""
        every = ensemble.targets
        most = most if every[0] == 0 else 200
        targets = sample(every[ensemble.sds[every] > 0], most)
        columns, variances = np.union1d(sites, targets), ensemble.sds**2
        own = np.ones(len(variances)) if ensemble.weights is None else ensemble.weights
        variances *= own
        weights = np.isin(columns, targets) * variances[every].mean() / variances[targets].sum()
        weights *= own[columns]
        part, kept, held = ensemble.among(columns), [], []
        for rows in np.array_split(np.arange(len(part.values)), min(folds, len(part.values))):
            kept.append(attrs.evolve(part, values=np.delete(part.values, rows, axis=0)))
            held.append((part.values[rows] - kept[-1].mean).T)
            # A column cannot be tested in a fold that holds out nearly all of its values.
            held[-1][np.isfinite(kept[-1].values).sum(axis=0) < 3] = np.nan
        if all(np.isnan(each[weights > 0]).all() for each in held):
            raise InputError(
                "The targets have values in too short a stretch of the samples to be tested on "
                "others. Give only the samples of that stretch."
            )
        return cls(columns, weights, kept, held)

    def thinned(self, most: int) -> Folds:
        """With gaps, at most `most` held-out samples, since each is then kriged apart."""
        if not any(np.isnan(held).any() for held in self.held):
            return self
        tests = (np.flatnonzero(np.isfinite(x[self.weights > 0]).any(axis=0)) for x in self.held)
        rows = (sample(each, most // len(self.held)) for each in tests)
        return attrs.evolve(self, held=[x[:, at] for x, at in zip(self.held, rows, strict=True)])

    def chosen(self, shrinkage: Shrinkage, open_: Mask, count: int) -> tuple[Array, Array]:
        """The mean squared error that the model predicts, and the one on the held-out samples.

        Each has an entry for 0 to `count` sensors, which each fold adds greedily among `open_`.
        """
        return self._pooled(shrinkage, open_, count, 1.0)

    def given(self, shrinkage: Shrinkage, sites: Indices, counts: Array) -> float:
        """The held-out mean squared error with `counts` readings at these `sites`."""
        open_, times = np.isin(self.columns, sites), np.ones(self.kept[0].size)
        times[np.searchsorted(self.columns, sites)] = counts
        return float(self._pooled(shrinkage, open_, len(sites), times)[1][-1])

    def _pooled(
        self, shrinkage: Shrinkage, open_: Mask, count: int, times: Array | float
    ) -> tuple[Array, Array]:
        sites, every, total = np.flatnonzero(open_), np.arange(len(open_)), np.zeros((3, count + 1))
        for kept, held in zip(self.kept, self.held, strict=True):
            covariance = shrinkage.correlation(kept, sites, every)
            covariance *= kept.sds * kept.sds[sites, None]
            noise = (kept.noise_sd**2 / times)[sites]
            steps = _Steps.greedy(covariance, sites, noise, self.weights, count)
            total[0] += held.shape[1] * steps.promised(kept.sds)
            for read, truths in _by_gaps(held):
                # Entry k is for those of the first k sensors that were read.
                own, among = steps.with_only(read), np.append(0, read[steps.sites].cumsum())
                total[1] += truths.shape[1] * own.errors(truths)[among]
                total[2] += truths.shape[1] * own.promised(kept.sds)[among]
        total = total.clip(1e-14 * total[1, 0]) / sum(held.shape[1] for held in self.held)
        promised, found, promised_for_read = total
        return promised, found * (promised / promised_for_read)


def _by_gaps(samples: Array) -> Iterator[tuple[Mask, Array]]:
    """Group samples, which are columns, by which of their values were read. Gaps become 0."""
    read, groups = ~np.isnan(samples.T), defaultdict(list)
    for at, pattern in enumerate(read):
        groups[pattern.tobytes()].append(at)
    known = np.nan_to_num(samples)
    return ((read[group[0]], known[:, group]) for group in groups.values())


def sample(columns: Indices, most: int) -> Indices:
    """Up to `most` of these ascending columns, the same on each call."""
    return columns[fixed_sample(len(columns), most)]


@attrs.frozen(eq=False, slots=False)
class _Steps:
    """Sequential kriging, one sensor at a time.

    Attributes:
        sites: The sensors' columns, in order.
        noise: The sensors' noise variances.
        updates: For each sensor, the change in every column's estimate per sd of its innovation
            (its reading minus the prediction from the earlier sensors).
        sds: The sd of each innovation.
    """

    sites: Indices
    noise: Array
    updates: Array
    sds: Array
    weights: Array

    @classmethod
    def greedy(
        cls, covariance: Array, sites: Indices, noise: Array, weights: Array, count: int
    ) -> _Steps:
        """Choose `count` of the `sites` greedily. `covariance` has a row for each site."""
        left = covariance[np.arange(len(sites)), sites]
        noise, reach = noise + 1e-12 * left, linalg.dot(covariance**2, weights)
        updates, sds = np.zeros((count, len(weights))), np.zeros(count)
        order = np.zeros(count, dtype=np.intp)
        for step in range(count):
            order[step] = best = (reach / (left.clip(0) + noise)).argmax()
            before = updates[:step]
            column = covariance[best] - linalg.dot(before.T, before[:, sites[best]])
            sds[step] = (max(column[sites[best]], 0.0) + noise[best]) ** 0.5
            updates[step] = new = column / sds[step]
            weighted, own = weights * new, new[sites]
            earlier = linalg.dot(before.T, linalg.dot(before, weighted))[sites]
            shared = linalg.dot(covariance, weighted) - earlier
            reach += own * (own * linalg.inner(weighted, new) - 2 * shared)
            reach[best], left = -np.inf, left - own**2
        return cls(sites[order], noise[order], updates, sds, weights)

    def with_only(self, read: Mask) -> _Steps:
        """The kriging with only the columns that were `read`, as sensors and as targets."""
        if read.all():
            return self
        # The readings are L z, for innovations z. If L[on] = Rᵀ Qᵀ, then Qᵀ z are those of the
        # sensors that are left.
        on = read[self.sites]
        turn, upper = scipy.linalg.qr(self.lower[on].T, mode="economic", check_finite=False)
        updates, weights = linalg.dot(turn.T, self.updates), self.weights * read
        return _Steps(self.sites[on], self.noise[on], updates, upper.diagonal(), weights)

    @cached_property
    def lower(self) -> Array:
        """L, a triangular factor of the readings' covariance."""
        return np.tril(self.updates[:, self.sites].T, -1) + np.diag(self.sds)

    @cached_property
    def overlaps(self) -> Array:
        return linalg.gram((self.updates * np.sqrt(self.weights)).T)

    def promised(self, sds: Array) -> Array:
        """The mean squared error that the model predicts after 0, 1, ... sensors."""
        gains = np.append(0, self.overlaps.diagonal().cumsum())
        return np.asarray(linalg.inner(self.weights, sds**2) - gains)

    def errors(self, truths: Array) -> Array:
        """The mean squared error after 0, 1, ... sensors, with noise. Each column is a sample."""
        truths = truths / truths.shape[1] ** 0.5
        readings = np.hstack([truths[self.sites], np.diag(np.sqrt(self.noise))])
        news = linalg.solve_rows(self.lower, readings.T).T
        hits = linalg.dot(self.updates * self.weights, truths) * news[:, : truths.shape[1]]
        squares = (self.overlaps * linalg.gram(news.T)).cumsum(axis=0).cumsum(axis=1).diagonal()
        start = linalg.inner(self.weights, linalg.row_squares(truths))
        return np.append(start, start - 2 * hits.sum(axis=1).cumsum() + squares)


def tuned(ensemble: Ensemble, most_sites: int, most_modes: int) -> Shrinkage:
    """The shrinkage that best predicts held-out samples, and its own error on them.

    Its parameters are chosen one after another, on up to `most_sites` candidates. A `power` below 1
    is tried only if there are at most `most_modes` samples.
    """
    varying = np.flatnonzero(ensemble.sds[: ensemble.size])
    sites = sample(varying, most_sites)
    # With few samples, use more folds, so that each trains on nearly all of them.
    folds = Folds.of(ensemble, sites, 10 if len(ensemble.values) <= 100 else 4, most_sites)
    folds = folds.thinned(400)
    # The number of sensors is not known yet, so the loss is averaged over these.
    counts = np.unique(np.minimum([2, 4, 8, 16, 24, 32, 48, 64], max(len(sites) // 2, 1)))

    @cache
    def loss(shrinkage: Shrinkage) -> float:
        """Log of the held-out error, plus the squared log of its ratio to the predicted error."""
        promised, found = folds.chosen(shrinkage, np.isin(folds.columns, sites), counts[-1])
        return float(np.mean((np.log(found) + np.log(promised / found) ** 2)[counts]))

    def along(choices: Iterable[Shrinkage]) -> Shrinkage:
        """The best of a series of choices. It stops once two in a row bring no improvement."""
        tried: list[Shrinkage] = []
        for choice in choices:
            tried.append(choice)
            if min(tried, key=loss) not in tried[-2:]:
                break
        return min(tried, key=loss)

    # Each series runs from the mildest correction to the strongest.
    widths = (100.0, 20.0, 6.0, 2.5, 1.2, 0.6)
    diagonal_shares = (0.0, 5e-4, 0.002, 0.006, 0.015, 0.04, 0.1, 0.2, 0.35, 0.55, 0.75, 0.9)
    field_shares = (0.05, 0.25, 0.6, 0.85, 0.99)
    tapers = [along(Shrinkage(0, width, sign) for width in widths) for sign in (True, False)]
    powers = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5) if len(ensemble.values) <= most_modes else (1.0,)
    starts = along(Shrinkage(power=power) for power in powers), min(tapers, key=loss)
    found = [along(attrs.evolve(s, share=share) for share in diagonal_shares) for s in starts]
    if fields := _fitted_fields(ensemble, sites):
        field = min((Shrinkage(0.6, toward=each) for each in fields), key=loss).toward
        for start in starts:
            found.append(along(attrs.evolve(start, share=s, toward=field) for s in field_shares))
    return min(found, key=loss)


def _fitted_fields(ensemble: Ensemble, sites: Indices) -> list[Stationary]:
    """Exponential, Matérn and squared-exponential correlations, fitted to the samples'.

    Each length is fitted by least squares. Near pairs weigh most, as they do in kriging.
    """
    if ensemble.points is None:
        return []
    points = ensemble.points[sites]
    distances = np.sqrt(squared_distances(points, points))
    if not (apart := distances > 0).any():
        return []
    correlations = Shrinkage().correlation(ensemble, sites, sites)[apart]
    edges = np.geomspace(distances[apart].min(), distances.max() * (1 + 1e-9), 40)
    bins = np.searchsorted(edges[1:], distances[apart])
    pairs = np.bincount(bins)
    lags, seen = (np.bincount(bins, x) / pairs.clip(1) for x in (distances[apart], correlations))
    weights = np.sqrt(pairs) / (1.05 - seen) ** 2
    lengths = np.geomspace(edges[0] / 3, edges[-1] * 10, 200)
    fields: list[Stationary] = []
    for family in (Exponential(1, 1), Matern(1, 1, 1.5), SquaredExponential(1, 1)):
        misfits = np.square(family.correlation(lags / lengths[:, None]) - seen) @ weights
        fields.append(attrs.evolve(family, length=float(lengths[misfits.argmin()])))
    return fields
