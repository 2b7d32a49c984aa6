"""The base classes from which each criterion's objective on one model is made.

`ModelObjective` implements what all criteria share: subsets, batches of designs, costs, and the
loss from removing a sensor. A `ModelEvaluation` holds the posterior at some weights. Its subclass
computes the value, and the slopes and curvature per reading. The base class sums these derivatives
over each candidate's readings. `DenseEvaluation` derives slopes and curvature for any criterion of
the whole covariance Γ.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np

from oedsur.model.criteria.objective import Evaluation, Objective, Witness
from oedsur.model.criteria.spectral import Spectral
from oedsur.model.exchange.base import QuickExchange
from oedsur.model.exchange.of_model import ByBundles, ByReadings
from oedsur.model.posteriors import CovarianceModel, Model, Posterior
from oedsur.model.posteriors.base import site_blocks
from oedsur.model.posteriors.batch import Batch, batch, batch_cost
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.numerics.costs import Costs, SearchCosts
from oedsur.numerics.effort import CALL
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, blocks, lock_arrays


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class ModelObjective(Objective):
    """A criterion of one model's posterior.

    Attributes:
        linear_gain: One number per candidate. ``linear_gain @ weights`` is subtracted from the
            value, to allow for what a reduced model leaves out.
        prepared: The quick exchange, once `for_search` has made it ready.
    """

    #: Whether the value is a constant minus ``log det M``, which does not involve the target.
    is_information: ClassVar[bool] = False
    model: Model
    linear_gain: Array | None = attrs.field(default=None, kw_only=True)
    prepared: QuickExchange | None = attrs.field(default=None, kw_only=True)

    def on(self, model: Model, linear_gain: Array | None = None) -> Self:
        """The same criterion and baseline, on another form of the model."""
        return attrs.evolve(
            self, model=model, linear_gain=linear_gain, truncated=None, prepared=None
        )

    def stored(self) -> CovarianceModel:
        """The model as stored covariances, with no more of the target than the criterion needs."""
        return CovarianceModel.of(self.model)

    def widened(self) -> Self:
        """This objective, with `wide_prior` given to the unknowns that have no prior. A prior only
        adds information, so every design's value falls, and a bound on the result is still
        valid."""
        return self.on(self.model.widened(self.wide_prior()))

    def wide_prior(self, strength: float = 30.0) -> Array:
        """The upper triangular root of a wide prior for the unknowns that have no prior.

        Under it, those unknowns add to a typical reading a variance of `strength` times that of the
        noise, plus 30 times that from the other unknowns. With a wider prior, the patch bound would
        lose its accuracy in single precision.
        """
        model = self.model
        trend = model.flat_rows(slice(None, None, model.n_rows // 20_000 + 1))
        lengths = np.sqrt(linalg.row_squares(trend.T))
        lower = linalg.stacked_factor(trend, np.diag(np.where(lengths > 0, 1e-6 * lengths, 1.0)))
        # With a stronger signal than the cap, the noise would be lost in the rounding of K.
        signal = min(strength + 30 * model.variances().mean(), 1e13 / model.n_rows)
        return np.asarray(
            linalg.invert_lower(lower).T * np.sqrt(signal * len(trend) / model.n_flat)
        )

    @property
    def spectral(self) -> Spectral | None:
        """The gain as a function of the spectrum of the weighted rows, if it is one."""
        return None

    @property
    def linear_gains(self) -> Array:
        """Each candidate's linear gain, zero where there is none."""
        return np.broadcast_to(0.0, self.size) if self.linear_gain is None else self.linear_gain

    @property
    def size(self) -> int:
        return self.model.size

    @abstractmethod
    def evaluate(self, weights: Array) -> ModelEvaluation: ...

    def subset(self, sites: Indices) -> Self:
        linear_gain = None if self.linear_gain is None else self.linear_gain[sites]
        return self.on(self.model.subset(sites), linear_gain)

    @property
    def has_hessian(self) -> bool:
        return True

    def readings(self, sensors: int) -> int:
        return sensors * self.model.per_site

    def costs(self, sensors: int) -> Costs:
        model, readings = self.model, self.readings(sensors)
        entries = model.n_rows * (readings + (0 if self.is_information else model.n_targets))
        return model.costs(readings) + Costs(10 * CALL, covariances=model.entry_cost * entries)

    def search_costs(self, sensors: int) -> SearchCosts:
        model, gradient = self.model, self.costs(sensors).gradient
        usual = SearchCosts.by_shortlist(gradient, self._design_cost(sensors))
        if not (self.is_information or self.measure.is_trace):
            return usual
        # The information and the trace score each candidate from its own block of the posterior.
        by_blocks = 4 * gradient + model.n_rows * model.per_site * 8000.0 + 80 * CALL
        return SearchCosts(usual.design, min(usual.step, by_blocks))

    def _design_cost(self, sensors: int) -> float:
        """Roughly the operations that `of_designs` takes for each design."""
        return batch_cost(self.model, sensors)

    def of_designs(self, designs: Indices) -> Array:
        posteriors = batch(self.model, designs) if designs.size else None
        values = None if posteriors is None else self._of_batch(posteriors)
        if posteriors is None or values is None:
            return super().of_designs(designs)
        values = values - self.linear_gains[designs].sum(axis=1)
        return np.where(posteriors.singular, np.inf, values)

    @abstractmethod
    def _of_batch(self, posteriors: Batch) -> Array | None:
        """The criterion of each posterior; None if they must be taken one by one."""

    def losses(self, groups: Bundles) -> Array:
        here, found = self.evaluate(np.ones(self.size)), np.full(len(groups), np.nan)
        if here.posterior.singular:
            return found
        readings = Bundles(np.repeat(groups.owner, self.model.per_site))
        # The memory per reading: a row of Y, and a row of a square root of K.
        entries = self.model.n_targets + self.model.most_rank + self.model.n_flat
        for alike in readings.by_size():
            stack = readings.members(alike).reshape(len(alike), -1)
            for part in blocks(len(alike), stack.shape[1] * entries):
                values, axes = np.linalg.eigh(here.posterior.slack(stack[part]))
                sure = values[:, 0] > here.posterior.least_slack(stack[part])
                if sure.any():
                    roots = axes[sure].swapaxes(1, 2) / np.sqrt(values[sure, :, None])
                    found[alike[part][sure]] = here.rises(stack[part][sure], roots)
        found += groups.summed(self.linear_gains)
        doubted = np.flatnonzero(np.isnan(found))
        found[doubted] = self._each_left_out(groups, doubted)
        return found

    def undetermined(self, sites: Indices) -> Array | None:
        model = self.model
        if not model.n_flat:
            return None
        trend = model.flat_rows(slice(None))
        free = linalg.split_directions(trend[model.rows_of(sites)], np.abs(trend).max())[2]
        if not free.size:
            return None
        news = linalg.dot(trend, free)
        if model.per_site == 1:
            return linalg.row_squares(news)
        # A site that determines three directions must beat a stronger one that determines two.
        values = np.linalg.svd(news.reshape(model.size, model.per_site, -1), compute_uv=False)
        return np.asarray(np.log1p(values / (EPS**0.5 * values.max() or 1.0)).sum(axis=1))

    def quick_exchange(self, bundles: Bundles | None = None) -> QuickExchange | None:
        if (updates := self._updates()) is None:
            return None
        if bundles is None:
            return (self.prepared or updates) if self.model.per_site == 1 else None
        # With no prior at all, removing a bundle often makes a design singular, and updates fail.
        return ByBundles(updates, bundles) if self.model.most_rank > 0 else None

    def _updates(self) -> ByReadings | None:
        """The rank-one update formulas for this criterion, or None if it has none."""
        return None

    def for_search(self, capacity: int) -> Self:
        quick = self.quick_exchange()
        return self if quick is None else attrs.evolve(self, prepared=quick.prepared(capacity))


def site_signals(model: Model) -> Array:
    """The eigenvalues of each candidate's own block of K, with one row per candidate. If those are
    too expensive, the block's diagonal is returned. It has the same sum, spread more evenly, so a
    concave gain computed from it is still an upper bound."""
    width = model.per_site
    # Blocks of more than 5 million entries in all are too expensive for this cheap bound.
    if width == 1 or not model.costs(0).local or model.n_rows * width > 5_000_000:
        return model.variances().reshape(-1, width)
    found = np.linalg.eigvalsh(site_blocks(model))
    return np.asarray(found.clip(0) + 8 * EPS * width * found[:, -1:])


class ModelEvaluation(Evaluation):
    """A criterion of the posterior at some weights."""

    objective: ModelObjective

    def __init__(self, objective: ModelObjective, weights: Array) -> None:
        super().__init__(objective, weights)
        self.model = objective.model

    @cached_property
    def posterior(self) -> Posterior:
        return self.model.posterior(self.weights)

    @cached_property
    def raw_value(self) -> float:
        return math.inf if self.posterior.singular else self._raw_value()

    @property
    def value(self) -> float:
        gain = self.objective.linear_gain
        return self.raw_value - (0.0 if gain is None else linalg.inner(gain, self.weights))

    def _gradient(self) -> Array:
        return -self.model.by_site(self._slopes()) - self.objective.linear_gains

    def witness(self) -> Witness:
        return {"witness_tangent_weights": np.repeat(self.weights, self.model.per_site)}

    def rounding(self, linear: float) -> float:
        absolute = 8 * EPS * (abs(self.raw_value) + self._cancelled())
        is_variance = self.objective.measure.summed_variances is not None
        relative = self.posterior.variance_rounding if is_variance else self.posterior.rounding
        return relative * linear + absolute

    def hessian(self, sites: Indices, precision: type = np.float64) -> Array:
        readings, width = self.model.rows_of(sites), self.model.per_site
        memory.require(4.0 * len(readings) ** 2, len(sites), "candidates in a Newton step", power=2)
        matrix = self._curvature(readings, precision)
        if width == 1:
            return matrix
        return np.asarray(matrix.reshape(len(sites), width, -1, width).sum(axis=(1, 3)))

    def rises(self, readings: Indices, roots: Array) -> Array:
        """How far the value rises when the readings in each row of `readings` are removed. They
        must have the weight 1. `roots` holds, for each row, an inverse square root R of the
        posterior's `slack`. Γ then grows by ``DᵀD``, where ``D = R Y``."""
        response = self.posterior.own_response(readings.ravel()).reshape(*readings.shape, -1)
        return self._rises(roots @ response)

    def _rises(self, spreads: Array) -> Array:
        """`rises`, from a stack of the matrices D. NaN means that the value must be recomputed."""
        return np.full(len(spreads), np.nan)

    def _promise(self) -> Array:
        return -self.gradient / (1 + self.model.by_site(self.posterior.leverages()))

    def _cancelled(self) -> float:
        """The size of the numbers that were subtracted to give the value, which sets its rounding
        error."""
        return self.posterior.cancelled

    @abstractmethod
    def _raw_value(self) -> float: ...

    @abstractmethod
    def _slopes(self) -> Array:
        """Minus the derivative by each reading's weight."""

    @abstractmethod
    def _curvature(self, readings: Indices, precision: type) -> Array:
        """The second derivatives by these readings' weights."""


class DenseEvaluation(ModelEvaluation):
    """A criterion of the whole matrix Γ. With U its derivative there, row i's slope is
    ``y_i U y_iᵀ`` and the Hessian is ``2 K∘(Y U Yᵀ)`` plus the criterion's own curvature."""

    @cached_property
    def covariance(self) -> Array:
        return self.posterior.covariance()

    @property
    @abstractmethod
    def _factor(self) -> Array:
        """F with ``U = F Fᵀ``."""

    def _slopes(self) -> Array:
        return self.posterior.sensitivities(self._factor)

    def _cancelled(self) -> float:
        size = self.posterior.cancelled + float(self.covariance.trace())
        return size * linalg.inner(self._factor, self._factor)

    def _curvature(self, readings: Indices, precision: type) -> Array:
        response = self.posterior.response(readings)
        weighted = linalg.gram(linalg.dot(response, self._factor).T)
        shared = 2 * self.posterior.coupling(readings) * weighted
        return shared + self._own_curvature(response, weighted)

    def _own_curvature(self, response: Array, weighted: Array) -> Array | float:
        return 0.0
