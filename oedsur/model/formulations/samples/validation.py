"""Cross-validation: choose sensors on some samples, and estimate the others from them.

The sensors are chosen afresh in each fold, for those that were chosen on all samples have seen the
ones that are held out. Folds are runs of consecutive samples, as neighbours in time are alike.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.formulations.samples.ensemble import Ensemble, Shrinkage
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask, fixed_sample

_MOST_FORECASTS = 200


@attrs.frozen(eq=False)
class Folds:
    """A sample of the columns, with each run of rows held out in turn.

    Attributes:
        columns: Which columns of the whole ensemble these are.
        weights: What each counts for in the mean squared error.
        kept: For each fold, the samples that it learns from.
        held: Its other samples, less the mean of those.
    """

    columns: Indices
    weights: Array
    kept: Sequence[Ensemble]
    held: Sequence[Array]

    @classmethod
    def of(cls, ensemble: Ensemble, sites: Indices, folds: int, most: int) -> Folds:
        """On these candidates, and up to `most` of the targets."""
        every = ensemble.targets
        most = most if every[0] == 0 else _MOST_FORECASTS
        targets = sample(every[ensemble.sds[every] > 0], most)
        columns, variances = np.union1d(sites, targets), ensemble.sds**2
        weights = np.isin(columns, targets) * variances[every].mean() / variances[targets].sum()
        part, kept, held = ensemble.among(columns), [], []
        for rows in np.array_split(np.arange(len(part.values)), min(folds, len(part.values))):
            kept.append(attrs.evolve(part, values=np.delete(part.values, rows, axis=0)))
            held.append((part.values[rows] - kept[-1].mean).T)
        return cls(columns, weights, kept, held)

    def chosen(self, shrinkage: Shrinkage, open_: Mask, count: int) -> tuple[Array, Array]:
        """The mean squared error that is promised, and that which is found, with up to `count` of
        the open columns. Each fold adds them one by one."""
        return self._pooled(shrinkage, open_, count, 1.0)

    def given(self, shrinkage: Shrinkage, sites: Indices, counts: Array) -> float:
        """The error that is found with so many readings at each of these candidates."""
        open_, times = np.isin(self.columns, sites), np.ones(self.kept[0].size)
        times[np.searchsorted(self.columns, sites)] = counts
        return float(self._pooled(shrinkage, open_, len(sites), times)[1][-1])

    def _pooled(
        self, shrinkage: Shrinkage, open_: Mask, count: int, times: Array | float
    ) -> tuple[Array, Array]:
        sites, every, total = np.flatnonzero(open_), np.arange(len(open_)), np.zeros((2, count + 1))
        for kept, held in zip(self.kept, self.held, strict=True):
            covariance = shrinkage.correlation(kept, sites, every)
            covariance *= kept.sds * kept.sds[sites, None]
            noise = (kept.noise_sd**2 / times)[sites]
            steps = _Steps.greedy(covariance, sites, noise, self.weights, count)
            gains = np.append(0, steps.overlaps.diagonal().cumsum())
            total[0] += held.shape[1] * (linalg.inner(self.weights, kept.sds**2) - gains)
            total[1] += held.shape[1] * steps.errors(held)
        promised, found = total.clip(1e-14 * total[1, 0]) / sum(h.shape[1] for h in self.held)
        return promised, found


def sample(columns: Indices, most: int) -> Indices:
    """Up to so many of these, which ascend."""
    return columns[fixed_sample(len(columns), most)]


@attrs.frozen(eq=False)
class _Steps:
    """Kriging, one sensor at a time.

    Attributes:
        sites: The sensors' columns, in order.
        noise: Their variances.
        updates: What each adds to every column's estimate, for each sd of news in its reading.
        sds: That sd.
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
        """`covariance` has a row for each of the `sites`."""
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

    @property
    def overlaps(self) -> Array:
        return linalg.gram((self.updates * np.sqrt(self.weights)).T)

    def errors(self, truths: Array) -> Array:
        """The mean squared error on these columns of samples after each step, noise included."""
        truths = truths / truths.shape[1] ** 0.5
        lower = np.tril(self.updates[:, self.sites].T, -1) + np.diag(self.sds)
        readings = np.hstack([truths[self.sites], np.diag(np.sqrt(self.noise))])
        news = linalg.solve_rows(lower, readings.T).T
        hits = linalg.dot(self.updates * self.weights, truths) * news[:, : truths.shape[1]]
        squares = (self.overlaps * linalg.gram(news.T)).cumsum(axis=0).cumsum(axis=1).diagonal()
        start = linalg.inner(self.weights, linalg.row_squares(truths))
        return np.append(start, start - 2 * hits.sum(axis=1).cumsum() + squares)
