"""The criterion as searches see it on a map: one coarse target for each cell and scenario.

With v_kt the weighted variance of target t in scenario k, a design's value is

    φ_k = Σ_t v_kt  under A,  or  max_t v_kt  under G;      φ = Σ_k s_k φ_k,  or  max_k s_k φ_k

Each maximum gives way to the soft one, ``μ log Σ exp(term / μ)``. Its slope is that of criterion A
with the weights ``exp(term / μ)``, which grow with the variance that is left.

Under A, a cell's target is its centre, with the weight of all in it. That would hide the edges and
corners of the map, where the variance is largest. So under G it is the real target of the cell that
a given design leaves worst, and the view holds only near that design.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import AOptimal, GOptimal, Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.maximum import shares_in_maximum, soft_maximum
from oedsur.model.criteria.of_model import objective_of
from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.kriging import Halo, Window, sensors_needed
from oedsur.model.posteriors.maps.model import trend_alone
from oedsur.model.priors.stationary import is_stationary, screens, stretch_of
from oedsur.numerics import linalg
from oedsur.solve.maps.coarse import CoarseMap
from oedsur.support.arrays import Array, Indices, indicator


@attrs.frozen(eq=False)
class Combination:
    """How variances come to one value: the `largest` in each scenario or else their sum, times the
    `scales`, and then the `worst` of those or else their sum.

    Attributes:
        values: Under a maximum, each φ_k at the design that is being improved.
        span: About what that design has gained on the prior or has left, whichever is less.
        width: μ; or 0 where there is no maximum.
    """

    scales: Array
    worst: bool
    largest: bool
    values: Array = attrs.field(factory=lambda: np.zeros(0))
    span: float = 0.0
    width: float = 0.0

    @property
    def has_maximum(self) -> bool:
        return self.worst or self.largest

    @property
    def widths(self) -> Array:
        """Under G, the μ of each scenario's own soft maximum."""
        return self.width / self.scales / (1 if self.worst else len(self.scales))

    def of_targets(self, variances: Array) -> float:
        """One scenario's φ_k."""
        return float(variances.max() if self.largest else variances.sum())

    def of_scenarios(self, values: Array) -> tuple[float, Array]:
        """φ, and its derivative by each φ_k."""
        terms = self.scales * values
        if not self.worst:
            return float(terms.sum()), self.scales
        shares = shares_in_maximum(terms, self.width)
        return float(soft_maximum(terms, self.width)), self.scales * shares

    def in_window(self, fields: Sequence[FieldModel], held: Indices, windows: int) -> Objective:
        """The objective on a window's field in each scenario, while the sensors `held` are in it.

        Which scenario is the worst depends on the whole map. So a window counts its own changes as
        if each of so many `windows` made them too. By convexity, all can then change at once.
        """
        parts = [objective_of(GOptimal() if self.largest else AOptimal(), x) for x in fields]
        if self.largest:
            # Each step of a search evaluates these afresh, so their covariances are stored.
            parts = [part.for_search(len(held)) for part in parts]
        whole = Composite.of(parts, self.scales, self.worst)
        if self.worst and not self.largest:
            rest = self.values / windows - [part.of_design(held) for part in parts]
            baseline = float(whole.combine(rest + [part.baseline for part in parts]))
            shared = whole.resident, self.scales, True
            return _BesideTheRest(baseline, *shared, width=self.width / windows, rest=rest)
        found = parts[0] if whole.is_single else whole
        return (found.smoothed(self.width) or found) if self.largest else found


@attrs.frozen(eq=False)
class _BesideTheRest(Composite):
    """The worst of parts, to each of which the `rest` of the map adds a constant."""

    rest: Array = attrs.field(kw_only=True)

    def combine(self, values: Array, *, softly: bool = True) -> Array:
        return super().combine(values + self.rest, softly=softly)


class TrendPrior:
    """What the sensors beyond a window's halo say about the trend. `read` has all sensors as its
    sites. A coefficient that they leave open gets the variance `widest`, in units of the field's:
    that is as good as no prior, and costs only three digits."""

    def __init__(self, read: FieldModel, widest: float = 1e3) -> None:
        self._rows, self._widest = trend_alone(read), widest
        self._information = linalg.gram(self._rows)

    def root(self, seen: Indices) -> Array:
        """A square root of the coefficients' covariance, given all sensors but those `seen`."""
        values, vectors = linalg.eigen(self._information - linalg.gram(self._rows[seen]))
        return np.asarray(vectors / np.sqrt(values.clip(0) + 1 / self._widest))


@attrs.frozen(eq=False)
class Scenario:
    """One scenario's `model`, with a target for each cell of the map.

    Attributes:
        stretch: The matrix that takes places to units of its own prior's length.
        targets: Those of cells that hold none of its real ones have the weight 0.
        spread: The root mean square distance from each to the real targets that it stands for, in
            those units.
    """

    model: MapModel
    stretch: Array
    targets: Places
    spread: Array

    @classmethod
    def at_centres(cls, coarse: CoarseMap, model: MapModel, cell: Indices) -> Scenario:
        """Each cell as one target at its centre of weight. `cell` is that of each real target."""
        real, count = model.field.targets, len(coarse.cells)
        weights = np.ones(len(real)) if real.weights is None else real.weights
        totals = np.bincount(cell, weights, count)

        def means(columns: Array, each: Array) -> Array:
            sums = [np.bincount(cell, column * each, count) for column in columns.T]
            return np.asarray(np.reshape(sums, (-1, count)).T / totals.clip(1e-300)[:, None])

        stretch = stretch_of(model.field.prior, coarse.dimension)
        shared = coarse.cells.points @ np.linalg.inv(coarse.stretch)
        centres = np.where(totals[:, None] > 0, means(real.points, weights), shared)
        spread = np.sqrt(means(((real.points - centres[cell]) @ stretch) ** 2, weights).sum(axis=1))
        # The targets' trend is scaled already, by the root of their weight.
        places = Places.unmeasured(centres, means(real.flat, np.sqrt(weights)))
        return cls(model, stretch, places.scaled(np.sqrt(totals)), spread)

    def at_worst(self, variances: Array, cell: Indices) -> Scenario:
        """Each cell as the real target in it that has the largest of these `variances`."""
        top, worst = np.full(len(self.targets), -np.inf), np.zeros(len(self.targets), dtype=np.intp)
        np.maximum.at(top, cell, variances)
        tops = np.flatnonzero(variances == top[cell])
        worst[cell[tops]] = tops
        places = self.model.field.targets[worst].scaled(1.0 * (filled := top > -np.inf))
        points = np.where(filled[:, None], places.points, self.targets.points)
        return Scenario(self.model, self.stretch, attrs.evolve(places, points=points), 0.0 * filled)

    @property
    def weights(self) -> Array:
        assert self.targets.weights is not None
        return self.targets.weights


@attrs.frozen(eq=False)
class View:
    """A `coarse` map with the targets of all `scenarios`, and their `combination`."""

    coarse: CoarseMap
    scenarios: Sequence[Scenario]
    combination: Combination

    @classmethod
    def of(cls, objective: Objective, models: Sequence[MapModel], rules: Constraints) -> View:
        """The view of an objective under A or G, whose scenarios have these models. If it has a
        maximum, it must be taken `near` a design."""
        whole = objective if isinstance(objective, Composite) else Composite.of([objective])
        worst, largest = whole.worst and len(whole.parts) > 1, not whole.measure.is_trace
        coarse = CoarseMap(models, rules)
        if largest:
            # A cell's worst target stands for it however wide it is, so fewer cells serve. To
            # level the weighted variance, the sensors' density must grow with the weight's square.
            coarse = attrs.evolve(coarse, fewest_cells=1000, widest_cell=math.inf, weight_power=3)
        scenarios = [
            Scenario.at_centres(coarse, model, coarse.cells.of_point[where])
            for model, where in zip(coarse.models, coarse.targets.positions, strict=True)
        ]
        return cls(coarse, scenarios, Combination(whole.scales, worst, largest))

    def near(self, design: Indices, softness: float) -> View:
        """The view for improving a design. Its μ is `softness` times the span."""
        coarse, combination = self.coarse, self.combination
        if not combination.has_maximum:
            return self
        scenarios, values, priors, usual = [], [], [], []
        for own, where in zip(self.scenarios, coarse.targets.positions, strict=True):
            variances = own.model.posterior(indicator(design, own.model.size)).variances()
            cell = coarse.cells.of_point[where]
            scenarios.append(own.at_worst(variances, cell) if combination.largest else own)
            values.append(combination.of_targets(variances))
            priors.append(combination.of_targets(own.model.field.target_variances()))
            # Under a short prior, a start gains next to nothing at its very worst target.
            usual.append(np.quantile(variances, 0.9) if combination.largest else values[-1])
        sharp = attrs.evolve(combination, width=0.0)
        value, prior, left = (sharp.of_scenarios(np.array(x))[0] for x in (values, priors, usual))
        # Before there is any gain, or beside a poorly known trend, the value sets the scale.
        span = (min(prior - left, value) if prior - left > 1e-9 * value else value) or 1e-300
        found = attrs.evolve(combination, values=np.array(values), span=span, width=softness * span)
        return View(coarse, scenarios, found)

    def halo_size(self, own: Scenario, sites: Indices, windows: Sequence[Window], most: int) -> int:
        """How many sensors a usual one of these windows must see, so that those beyond would take
        off only 0.003% of its variance. It is at most `most`."""
        if is_stationary(prior := own.model.field.prior) and not screens(prior):
            # Those at its range would always fill the halo, and do not change the best places.
            return most // 3
        read, some = own.model.read(sites), windows[len(windows) // 6 :: 1 + len(windows) // 3]
        halos = Halo(self.coarse.sensors(own.model, sites)).of(some, most)
        fields = (
            attrs.evolve(read.subset(near), targets=own.targets[window.members])
            for window, near in zip(some, halos, strict=True)
        )
        return max(most // 8, *(sensors_needed(field, 3e-5) for field in fields))
