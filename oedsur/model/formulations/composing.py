"""Choose the cheapest formulation of a linear problem.

The model combines the readings' matrix, a square root of the prior, the trend, the target and the
stations. Forming these products as arrays (*multiplying out*) takes memory of the order of the
square of the number of unknowns, so it is done only if they are few.

| case | unknowns of the model |
|---|---|
| few unknowns | the original ones, with everything multiplied out |
| an operator, and a prior root with few columns | the coefficients of those columns |
| many unknowns | coordinates in the subspace that the readings measure |
| many readings too, and a white prior | the original ones, with a low-rank update for stations |
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import attrs
import numpy as np
import scipy.linalg

from oedsur.model.formulations import span
from oedsur.model.formulations.base import AboutMean, Formulation, Measured
from oedsur.model.formulations.linear import Sensing
from oedsur.model.formulations.span import ReducedFormulation
from oedsur.model.formulations.unknowns import Unknowns, white_unknowns
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.base import COVARIANCE_NEEDED
from oedsur.model.posteriors.linear import composed_model
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.model.priors.base import stated_mean
from oedsur.model.priors.graph_matern import FieldOnCells
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import (
    Chained,
    Diagonal,
    LowRankRows,
    ScaledRows,
    Stacked,
    UpdatedRows,
)
from oedsur.numerics.rows.low_rank import solved
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError, LimitError


@attrs.frozen(kw_only=True)
class Thresholds:
    """The sizes at which a problem is composed in another way. They act when it is built, whatever
    the effort of a solve."""

    #: Everything is multiplied out if that takes at most this many entries.
    composed_from: int = 6_250_000
    #: A higher limit, for problems in which the readings would not halve the number of unknowns.
    multiplied_out: int = 400_000_000
    #: Under a white prior, the most readings for which the unknowns are reduced to their span.
    spanned_readings: int = 8000
    #: After that reduction, the most targets whose full covariance matrix is computed.
    joint_targets: int = 1000
    #: The most targets × unknowns for which prior variances are computed exactly, and not sampled.
    solved_variances: int = 25_000_000
    #: The most entries of an operator that are solved for and kept.
    solved_entries: int = 600_000_000


def formulation(
    unknowns: Unknowns, sensing: Sensing, sizes: Thresholds | None = None
) -> ComposedFormulation:
    """The formulation for measuring these unknowns. Expensive work is deferred until first use."""
    unknowns.check()
    return ComposedFormulation(unknowns, sensing, sizes or Thresholds()).checked()


@attrs.frozen(eq=False, slots=False)
class ComposedFormulation(Formulation):
    """The `unknowns` and their readings, composed in the cheapest way.

    If that is expensive, it is done on first use. A mistake in a rule or an argument is therefore
    reported before the work starts.

    Attributes:
        first: The problem of the first round, whose solves of an operator this one shares; or None.
    """

    unknowns: Unknowns
    sensing: Sensing
    sizes: Thresholds
    first: ComposedFormulation | None = None

    def checked(self) -> Self:
        """This formulation, built now if that is cheap, so that any fault is reported now."""
        dear = self.sensing.accuracy is not None or self.unknowns.by_solves
        if not dear and _way(self.unknowns, self.sensing, self.sizes) is None:
            _ = self._built
        return self

    def at(self, rows: Rows, like: Indices, shared: SharedErrors | None) -> Self:
        """The same problem with other candidates, which have the noise of the candidates `like`.
        They need not determine the target if they are only to become stations."""
        noise_sd = self.sensing.noise_sd.reshape(-1, self.sensing.per_site)[like].ravel()
        sensing = attrs.evolve(self.sensing, rows=rows, noise_sd=noise_sd, shared=shared)
        return attrs.evolve(self, sensing=sensing, first=None)

    @property
    def _is_by_root(self) -> bool:
        """Whether an operator is cheaper to apply to the columns of the prior's root."""
        return self.unknowns.width < min(self.sensing.rows.shape) and not len(self.unknowns.extra)

    @cached_property
    def _solved(self) -> Rows:
        """The operator's rows, or if `_is_by_root`, their product with the prior's root."""
        if self.first is not None:
            return self.first._solved
        rows, noise_sd, accuracy = self.sensing.rows, self.sensing.noise_sd, self.sensing.accuracy
        if self._is_by_root:
            root = self.unknowns.dense_root
            assert root is not None
            rows = Chained(rows, DenseRows(root))
        prior_sd = np.ones(rows.shape[1]) if self._is_by_root else self.unknowns.prior_sds()
        return solved(rows, noise_sd, prior_sd, accuracy or 0.0, self.sizes.solved_entries)

    @cached_property
    def _built(self) -> Formulation:
        return self._build()

    def _build(self) -> Formulation:
        unknowns, sensing = self.unknowns, self.sensing
        if sensing.accuracy is not None:
            if self._is_by_root:
                return _by_root(unknowns, sensing, self._solved)
            sensing = attrs.evolve(sensing, rows=self._solved, accuracy=None)
        way = _way(unknowns, sensing, self.sizes)
        return way(unknowns, sensing, self.sizes) if way else unknowns.formulation(sensing)

    @property
    def alone(self) -> Callable[[Indices], Formulation] | None:  # type: ignore[override]
        return self._built.alone

    @property
    def about_mean(self) -> AboutMean | None:  # type: ignore[override]
        prior = self.unknowns.prior
        is_open = (prior.spatial or isinstance(prior, FieldOnCells)) and stated_mean(prior) is None
        return partial(_about_mean, self.unknowns, self.sensing) if is_open else None

    @property
    def rows_are_estimated(self) -> bool:
        return self.sensing.accuracy is not None and self._solved.spanning()[0] is not None

    @property
    def variance_is_estimated(self) -> bool:
        return self._built.variance_is_estimated

    def model(self) -> Model:
        return self._built.model()

    def measured(self, readings: Indices) -> Measured:
        return self._built.measured(readings)

    def predicting(self, at: Rows) -> ComposedFormulation:
        count, width = at.shape
        targets = ScaledRows(at, np.full(count, count**-0.5), np.ones(width))
        unknowns = attrs.evolve(self.unknowns, forecasts=targets, places=None)
        return ComposedFormulation(unknowns, self.sensing, self.sizes)

    def after(
        self,
        read: ComposedFormulation,
        rows: Indices,
        precisions: Array,
        shared: SharedErrors | None,
    ) -> ComposedFormulation:
        old, new = self.sensing, read.sensing
        count = len(old.existing) + len(rows)
        memory.require(3.0 * count * self.unknowns.count, count, "existing stations")
        existing = np.vstack([old.existing, new.rows.take(rows)])
        noise_sd = np.append(old.existing_noise_sd, new.noise_sd[rows] / np.sqrt(precisions))
        sensing = attrs.evolve(old, existing=existing, existing_noise_sd=noise_sd, shared=shared)
        return attrs.evolve(self, sensing=sensing, first=self.first or self)


def _about_mean(
    unknowns: Unknowns, sensing: Sensing, readings: Indices, mean: float | None
) -> Measured:
    """`measured` for these readings, with this prior mean, or an unknown mean if it is None.

    Readings hardly tell that mean from shared errors, so with those it stays 0, as in a design.
    """
    if mean is not None:
        unknowns = attrs.evolve(unknowns, default_mean=mean)
    elif unknowns.trend is None and sensing.shared is None:
        unknowns = attrs.evolve(unknowns, trend="constant")
    # At least one candidate is needed to state a problem, though only the stations may be read.
    rows = readings if len(readings) else np.arange(1)
    only_read = attrs.evolve(sensing.of(rows), accuracy=None)
    try:
        return formulation(unknowns, only_read).measured(np.arange(len(readings)))
    except LimitError:
        raise
    except InputError as error:
        raise InputError(
            "These readings do not determine the mean or the trend of the unknowns. Give the "
            "prior a mean, such as mean=0, and leave out the trend."
        ) from error


def _way(
    unknowns: Unknowns, sensing: Sensing, sizes: Thresholds
) -> Callable[[Unknowns, Sensing, Thresholds], Formulation] | None:
    """The function that builds the formulation, or None if everything is to be multiplied out."""
    entries = unknowns.dense_entries(bool(len(sensing.existing) or sensing.shared))
    if entries <= sizes.composed_from:
        return None
    readings = sensing.rows.spanning()[1].shape[0] + len(sensing.existing)
    fits = entries <= sizes.multiplied_out and memory.fits(6.0 * entries)
    too_many = readings > sizes.spanned_readings
    if too_many and unknowns.is_white and not (fits or unknowns.by_solves or sensing.shared):
        return _by_updating
    # Where all could be multiplied out, the readings must at least halve the unknowns.
    return _by_readings if readings * (2 if fits else 1) < unknowns.width else None


def _by_updating(unknowns: Unknowns, sensing: Sensing, sizes: Thresholds) -> Formulation:
    return _UpdatingFormulation(unknowns, sensing, partial(_by_readings, unknowns, sizes=sizes))


def _means(unknowns: Unknowns, sensing: Sensing) -> tuple[Array, Array]:
    """The prior mean of every reading, the stations' last, and of every target."""

    def times_mean(rows: Rows) -> Array:
        mean = np.array(unknowns.mean)[:, None]
        return rows.times(mean)[:, 0] if mean.any() else np.zeros(rows.shape[0])

    readings = times_mean(Stacked((sensing.rows, DenseRows(sensing.existing))))
    target = unknowns.target_rows
    return readings, unknowns.mean if target is None else times_mean(target)


def _small(
    unknowns: Unknowns, sensing: Sensing, rows: Array, target: Array, flat: int
) -> ReducedFormulation:
    """The formulation in a few new unknowns: white ones, and then `flat` ones with no prior.

    `rows` and `target` are matrices in the new unknowns. The stations' rows come last.
    """
    count = sensing.rows.shape[0]
    own = attrs.evolve(sensing, rows=DenseRows(rows[:count]), existing=rows[count:], accuracy=None)
    small = white_unknowns(target, flat).formulation(own)
    return ReducedFormulation(small, partial(_means, unknowns, sensing))


def _by_root(unknowns: Unknowns, sensing: Sensing, on_root: Rows) -> Formulation:
    """The formulation whose unknowns multiply the few columns of the prior's root. `on_root` is the
    product of the candidates' rows with that root."""
    root, trend = unknowns.dense_root, unknowns.trend_columns
    assert root is not None
    rows = np.hstack([on_root.dense(), sensing.rows.times(trend)])
    both = np.hstack([root, trend])
    target = both if unknowns.target_rows is None else unknowns.target_rows.times(both)
    rows = np.vstack([rows, linalg.dot(sensing.existing, both)])
    return _small(unknowns, sensing, rows, target, trend.shape[1])


def _by_readings(
    unknowns: Unknowns, sensing: Sensing, sizes: Thresholds, *, jointly: bool = False
) -> Formulation:
    """The formulation whose unknowns span the subspace that the readings measure.

    `jointly` keeps the targets' full covariance matrix, however many targets there are.
    """
    spread = span.Spread(unknowns.root_rows, unknowns.covariance_rows, unknowns.target_rows)
    (combine, spanning), trend = sensing.rows.spanning(), unknowns.trend_columns
    rows = Stacked((spanning, DenseRows(sensing.existing)))
    on_target = trend if spread.target is None else spread.target.times(trend)
    targets = None
    if spread.target is not None and (jointly or len(on_target) <= sizes.joint_targets):
        seen, target = span.jointly(rows, spread, "readings and targets, taken together,")
        target = np.hstack([target, on_target])
    else:
        seen, targets = span.apart(rows, spread, on_target, sizes.solved_variances)
        target = span.condensed_target(targets)
    found, stations = np.split(np.hstack([seen, rows.times(trend)]), [spanning.shape[0]])
    found = np.vstack([found if combine is None else linalg.dot(combine, found), stations])
    noise = np.concatenate([sensing.noise_sd, sensing.existing_noise_sd])
    signals = linalg.row_squares(found[:, : seen.shape[1]]) / noise**2
    # Beyond this signal-to-noise ratio, directions lost in factorising the covariance could matter.
    if signals.max() > 1e13 and seen.shape[1] < np.count_nonzero(seen.any(axis=1)):
        return unknowns.multiplied_out(sensing, "unknowns with such precise readings")
    stored: Callable[[], Formulation] = partial(unknowns.multiplied_out, sensing, COVARIANCE_NEEDED)
    if len(on_target) + rows.shape[0] < unknowns.count:
        stored = partial(_by_readings, unknowns, sensing, sizes, jointly=True)
    small = _small(unknowns, sensing, found, target, trend.shape[1])
    whole, ceiling = unknowns.target_is_whole and not sensing.shared, unknowns.ceiling
    return attrs.evolve(small, targets=targets, whole=whole, ceiling=ceiling, stored=stored)


@attrs.frozen(eq=False)
class _UpdatingFormulation(Formulation):
    """Existing stations with very many unknowns and very many candidates, under a white prior.

    The stations change the prior only in the span V of their rows, and in the trend. So they are
    folded into a small problem in those directions, which gives a low-rank update of the
    candidates' rows and of the target. `of_few` builds the formulation for a few given readings.
    """

    unknowns: Unknowns
    sensing: Sensing
    of_few: Callable[[Sensing], Formulation]

    def model(self) -> Model:
        unknowns, sensing, sds = self.unknowns, self.sensing, self.unknowns.dense_root
        assert sds is not None
        seen: Array = (sensing.existing * sds).T
        seen = linalg.orthonormal(seen) if seen.size else seen
        both = np.hstack([sds[:, None] * seen, unknowns.trend_columns])
        target = unknowns.target_rows or Diagonal(np.ones(len(sds)))
        on_rows, on_target = sensing.rows.times(both), target.times(both)
        if (change := self._change(on_rows, on_target, both, seen.shape[1])) is None:
            things = "unknowns, with this many candidates and an undetermined trend,"
            return unknowns.multiplied_out(sensing, things).model()
        right = scipy.linalg.block_diag(seen.T, np.eye(change.shape[1] - seen.shape[1]))

        def updated(rows: Rows, scale: Array, on_both: Array) -> Rows:
            left = linalg.dot(on_both, change) * scale[:, None]
            return UpdatedRows(ScaledRows(rows, scale, sds), LowRankRows(left, right))

        return composed_model(
            updated(sensing.rows, 1 / sensing.noise_sd, on_rows),
            updated(target, np.ones(len(on_target)), on_target),
            sensing.per_site,
            unknowns.target_is_whole,
            unknowns.ceiling,
        )

    def _change(self, on_rows: Array, on_target: Array, both: Array, seen: int) -> Array | None:
        """The small problem's map from new unknowns to old ones, minus the identity on V; None if
        the stations leave part of the trend undetermined."""
        if not seen:
            return None if both.size else np.zeros((0, 0))
        known = linalg.dot(self.sensing.existing, both)
        small = attrs.evolve(self.sensing, rows=DenseRows(on_rows), existing=known)
        unknowns = white_unknowns(linalg.stacked_factor(on_target).T, both.shape[1] - seen)
        model, basis = unknowns.formulation(small).model_and_basis()
        identity = np.eye(*basis.shape) * (np.arange(len(basis)) < seen)[:, None]
        return None if model.flat else basis - identity

    def measured(self, readings: Indices) -> Measured:
        return self.of_few(self.sensing.of(readings)).measured(np.arange(len(readings)))
