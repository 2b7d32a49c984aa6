"""A model built from samples, and its cross-validated error.

The regularised sample covariance is held as ``U Uᵀ + diag(d)``. The few columns of U are *factors*,
whose coefficients are the model's unknowns. d is the independent residual variance of each
candidate or forecast.
"""

from __future__ import annotations

from functools import cached_property, partial

import attrs
import numpy as np

from oedsur.model.formulations.base import Formulation, HeldOut, Measured
from oedsur.model.formulations.ensembles import Ensemble, Folds, Shrinkage, sample, tuned
from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.base import COVARIANCE_NEEDED
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.model.posteriors.wide import Targets, WideModel
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.numerics.rows.composed import ScaledRows
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, Mask, blocks
from oedsur.support.errors import InputError
from oedsur.support.options import option


@attrs.frozen(eq=False, slots=False)
class SampleFormulation(Formulation):
    """The factor model of an `ensemble`. The shrinkage is `stated`, or else tuned.

    A candidate's residual variance counts as noise in its reading. In a target, it counts as
    variance that no reading can reduce.

    Attributes:
        by_volume: Whether the ensemble's weights, which are its cells' areas, weight the targets.
        most_factors: The most factors that are kept. Fewer are kept, down to `fewest_factors`, if U
            would have more than `factor_entries` entries.
        validated_sites: The most candidates on which a shrinkage is tuned. The work grows with the
            square of this number.
        stations: The candidates that earlier rounds read, with their `station_precisions` as
            multiples of one reading's.
    """

    ensemble: Ensemble
    stated: Shrinkage | None
    by_volume: bool = True
    most_factors: int = 600
    fewest_factors: int = 150
    factor_entries: int = 12_000_000
    validated_sites: int = 500
    stations: Indices = attrs.field(factory=lambda: np.zeros(0, dtype=np.intp))
    station_precisions: Array = attrs.field(factory=lambda: np.zeros(0))

    @cached_property
    def shrinkage(self) -> Shrinkage:
        return self.stated or tuned(self.ensemble, self.validated_sites, self.most_factors)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        fitting = self.factor_entries // self.ensemble.values.shape[1]
        rank = int(np.clip(fitting, self.fewest_factors, self.most_factors))
        return factors(self.ensemble, self.shrinkage, rank)

    @cached_property
    def _noise_sd(self) -> Array:
        return np.sqrt(self.ensemble.noise_sd**2 + self._factors[1][: self.ensemble.size])

    @property
    def root_weights(self) -> Array | None:  # type: ignore[override]
        weights = self.ensemble.weights
        return np.sqrt(weights) if weights is not None and self.by_volume else None

    @property
    def has_plain_targets(self) -> bool:
        return self.root_weights is None

    def counting_volumes(self, counted: bool) -> SampleFormulation:
        same = self.ensemble.weights is None or counted == self.by_volume
        return self if same else attrs.evolve(self, by_volume=counted)

    @cached_property
    def _plain(self) -> Model:
        return self._model_of(self._folded, None)

    @cached_property
    def _model(self) -> Model:
        scale = self.root_weights
        return self._plain if scale is None else self._model_of(self._folded, scale)

    @cached_property
    def _folded(self) -> Array:
        """The factors given the stations: ``U L⁻ᵀ``, where ``L Lᵀ`` is the information matrix."""
        shared = self._factors[0]
        if not len(self.stations):
            return shared
        scale = np.sqrt(self.station_precisions) / self._noise_sd[self.stations]
        known = shared[self.stations] * scale[:, None]
        return linalg.solve_rows(linalg.stacked_factor(known, np.eye(shared.shape[1])), shared)

    def _model_of(self, shared: Array, scale: Array | None) -> Model:
        """The model with the factors `shared`, and each target times its `scale`."""
        own, size, first = self._factors[1], self.ensemble.size, self.ensemble.targets[0]
        rows = ScaledRows(DenseRows(shared[:size]), 1 / self._noise_sd, np.ones(shared.shape[1]))
        seen, unseen = shared[first:], own[first:]
        if scale is not None:
            seen, unseen = seen * scale[:, None], unseen * scale**2
        small = linalg.square_root(linalg.gram(seen)).T if len(seen) > seen.shape[1] else seen
        core = LinearModel(rows, small, determined=not first, unseen=float(unseen.sum()))
        targets = Targets(DenseRows(seen), seen[:, :0], unseen, partial(_white, np.sqrt(unseen)))
        stored = partial(_with_own_unknowns, core, seen, unseen)
        return WideModel(core, targets, np.eye(core.width), stored, core.determined)

    def model(self) -> Model:
        return self._model

    def unweighted(self) -> Model:
        return self._plain

    def precisions(self, sites: Indices, own: Array, other: Array) -> Array:
        return np.asarray(self._noise_sd[sites] ** 2 / (other**2 + self._factors[1][sites]))

    def check_repeats(self) -> None:
        if self._factors[1][: self.ensemble.size].any():
            raise InputError(
                f"With samples of over {self.most_factors:,} columns, a site can be read "
                f"only once. Leave out {option('repeats')}, give the mean of a site's readings, "
                f"or give {option('shrinkage', 0)}."
            )

    def measured(self, readings: Indices) -> Measured:
        mean, targets = self.ensemble.mean, self.ensemble.targets
        whole = self._model_of(self._factors[0], None) if len(self.stations) else self._plain
        read = np.append(readings, self.stations)
        found = Measured(whole.subset(read), mean[read], self._noise_sd[read], mean[targets])
        return found.sharpened(np.append(np.ones(len(readings)), self.station_precisions))

    def after(
        self, read: SampleFormulation, rows: Indices, precisions: Array, shared: SharedErrors | None
    ) -> SampleFormulation:
        return attrs.evolve(
            self,
            stated=self.shrinkage,
            stations=np.append(self.stations, rows),
            station_precisions=np.append(self.station_precisions, precisions),
        )

    def held_out(self, sites: Indices, counts: Array, allowed: Mask) -> HeldOut:
        sites, which = np.unique(np.append(sites, self.stations), return_inverse=True)
        counts = np.bincount(which, np.append(counts, self.station_precisions)).astype(float)
        # The error at the given sites is optimistic if they were chosen on these samples. Sites
        # that each fold chooses avoid that bias, but ignore the rules. So report the larger error.
        most = 2 * self.validated_sites
        others = np.union1d(sites, sample(np.flatnonzero(allowed), most))
        folds = Folds.of(self.ensemble, others, folds=10, most=most)
        error = folds.given(self.shrinkage, sites, counts)
        if (counts == 1).all() and len(sites) <= self.validated_sites:
            open_ = np.isin(folds.columns, others)
            error = max(error, folds.chosen(self.shrinkage, open_, len(sites))[1][-1])
        return HeldOut(float(error) ** 0.5, len(self.ensemble.values), str(self.shrinkage))


def factors(ensemble: Ensemble, shrinkage: Shrinkage, rank: int) -> tuple[Array, Array]:
    """U and d such that the covariance is about ``U Uᵀ + diag(d)``.

    It is exact, with d = 0, if there is no shrinkage or the ensemble has at most `rank` columns.
    """
    count, total = ensemble.values.shape
    memory.require(3.0 * total * max(rank, count), total, "candidates")
    if shrinkage.keeps_the_rank and (not shrinkage.share or count <= rank < total):
        found = ensemble.flattened(slice(None), shrinkage.power)
        own = np.full(total, shrinkage.share)
        found = linalg.stacked_factor(found.T) if found.shape[1] > total else found
        found *= (1 - shrinkage.share) ** 0.5
    else:
        found = _from_landmarks(ensemble, shrinkage, rank)
        own = (1 - linalg.row_squares(found)).clip(0) if total > rank else np.zeros(total)
    found *= ensemble.sds[:, None]
    return found, own * ensemble.sds**2


def _from_landmarks(ensemble: Ensemble, shrinkage: Shrinkage, rank: int) -> Array:
    """Up to `rank` leading factors of the correlation, by Nyström's method on sampled columns."""
    every = np.arange(ensemble.values.shape[1])
    sites, forecasts = (part[ensemble.sds[part] > 0] for part in np.split(every, [ensemble.size]))
    marks = np.concatenate([sample(sites, 2 * rank), sample(forecasts, rank)])
    # A column adds no factor if its variance given the others is at rounding level.
    root, pivots = linalg.pivoted_root(shrinkage.correlation(ensemble, marks, marks), 1e-12)
    turn: Array = np.zeros((len(marks), len(pivots)))
    turn[pivots] = linalg.invert_lower(root[pivots]).T
    if len(pivots) > rank:
        # Rank the factors on a sample of eight columns per factor. The forecasts, however few,
        # weigh as much as the candidates.
        gram = np.zeros((len(pivots),) * 2)
        for part in filter(len, (sample(each, 8 * rank) for each in (sites, forecasts))):
            seen = linalg.dot(shrinkage.correlation(ensemble, part, marks), turn)
            gram += linalg.gram(seen) / len(part)
        turn = linalg.dot(turn, linalg.eigen(gram, rank)[1])
    found = np.empty((len(every), turn.shape[1]))
    for some in blocks(len(every), len(marks)):
        found[some] = linalg.dot(shrinkage.correlation(ensemble, every[some], marks), turn)
    return found


def _white(sds: Array, count: int, rng: np.random.Generator) -> Array:
    return sds[:, None] * rng.normal(size=(len(sds), count))


def _with_own_unknowns(core: LinearModel, seen: Array, unseen: Array) -> Model:
    """The model with a further unknown for each target's residual variance."""
    if not unseen.any():
        return attrs.evolve(core, target=seen)
    count, width = len(unseen), core.width + len(unseen)
    memory.require(6.0 * (core.n_rows + count) * width, count, COVARIANCE_NEEDED, power=2)
    rows = DenseRows(np.pad(core.rows.dense(), ((0, 0), (0, count))))
    return LinearModel(rows, np.hstack([seen, np.diag(np.sqrt(unseen))]))
