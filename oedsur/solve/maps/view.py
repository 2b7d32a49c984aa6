"""The criterion that searches use on a map, with one coarse target per cell and scenario.

Let v_kt be the weighted variance of target t in scenario k, and s_k the scenario's factor. A
design's value φ is

    φ_k = Σ_t v_kt  under A,  or  max_t v_kt  under G;      φ = Σ_k s_k φ_k,  or  max_k s_k φ_k

Each maximum is replaced by the soft maximum ``ε log Σ exp(term / ε)`` of width ε. Its gradient is
that of criterion A with weights proportional to ``exp(term / ε)``, which favour large variances.

Under A, a cell's target is its centre, with the total weight of its real targets. Centres would
miss the edges and corners of the map, where the variance is largest. So under G, a cell's target is
its real target with the largest variance under a given design. The view is then accurate only near
that design.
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
    """How the variances are combined into one value φ.

    φ_k is the maximum of a scenario's variances if `largest` is set, and otherwise their sum. φ is
    the maximum of ``scales · φ_k`` if `worst` is set, and otherwise their sum.

    Attributes:
        values: If there is a maximum, each φ_k at the design that is being improved.
        span: About that design's gain over the prior, or its value if that is smaller.
        width: ε; or 0 if there is no maximum.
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
        """Under G, the ε of each scenario's own soft maximum."""
        return self.width / self.scales / (1 if self.worst else len(self.scales))

    def of_targets(self, variances: Array) -> float:
        """One scenario's φ_k."""
        return float(variances.max() if self.largest else variances.sum())

    def of_scenarios(self, values: Array) -> tuple[float, Array]:
        """φ, and its derivative with respect to each φ_k."""
        terms = self.scales * values
        if not self.worst:
            return float(terms.sum()), self.scales
        shares = shares_in_maximum(terms, self.width)
        return float(soft_maximum(terms, self.width)), self.scales * shares

    def in_window(self, fields: Sequence[FieldModel], held: Indices, windows: int) -> Objective:
        """The objective of one window, from its field in each scenario and its sensors `held`.

        Which scenario is the worst depends on the whole map. So a window scores a change as if each
        of the `windows` made an equal change. By convexity, all can then change at once.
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
    """The worst scenario, after adding to each a constant for the `rest` of the map."""

    rest: Array = attrs.field(kw_only=True)

    def combine(self, values: Array, *, softly: bool = True) -> Array:
        return super().combine(values + self.rest, softly=softly)


class TrendPrior:
    """A window's prior on the trend's coefficients, from the sensors outside it and its halo.

    The sites of `read` are all the sensors. A coefficient that they leave undetermined gets the
    variance `widest`, in units of the field's variance. That acts like no prior, and loses only
    three digits of accuracy.
    """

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
        stretch: The matrix that converts coordinates to units of this scenario's prior length.
        targets: The coarse targets. A cell with none of this scenario's targets has the weight 0.
        spread: The root mean square distance from each coarse target to the real targets that it
            represents, in units of the prior length.
    """

    model: MapModel
    stretch: Array
    targets: Places
    spread: Array

    @classmethod
    def at_centres(cls, coarse: CoarseMap, model: MapModel, cell: Indices) -> Scenario:
        """Represent each cell by its centre of weight. `cell` gives each real target's cell."""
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
        # The targets' trend terms are already multiplied by the square roots of their weights.
        places = Places.unmeasured(centres, means(real.flat, np.sqrt(weights)))
        return cls(model, stretch, places.scaled(np.sqrt(totals)), spread)

    def at_worst(self, variances: Array, cell: Indices) -> Scenario:
        """Represent each cell by its real target that has the largest of these `variances`."""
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
        """The view of an objective under A or G, whose scenarios have these models.

        If the objective has a maximum, call `near` on the result before using it.
        """
        whole = objective if isinstance(objective, Composite) else Composite.of([objective])
        worst, largest = whole.worst and len(whole.parts) > 1, not whole.measure.is_trace
        coarse = CoarseMap(models, rules)
        if largest:
            # A cell's worst target represents it however wide it is, so fewer cells are enough. To
            # level the weighted variance, the sensors' density must grow as weight², and `Cells`
            # makes it grow as the power 2/3 of weight³.
            coarse = attrs.evolve(coarse, fewest_cells=1000, widest_cell=math.inf, weight_power=3)
        scenarios = [
            Scenario.at_centres(coarse, model, coarse.cells.of_point[where])
            for model, where in zip(coarse.models, coarse.targets.positions, strict=True)
        ]
        return cls(coarse, scenarios, Combination(whole.scales, worst, largest))

    def near(self, design: Indices, softness: float) -> View:
        """The view for improving this design. Its width ε is `softness` times the span."""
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
            # If the prior's length is short, a starting design gains almost nothing at its worst
            # target. So under G, the gain is measured at the 90th percentile.
            usual.append(np.quantile(variances, 0.9) if combination.largest else values[-1])
        sharp = attrs.evolve(combination, width=0.0)
        value, prior, left = (sharp.of_scenarios(np.array(x))[0] for x in (values, priors, usual))
        # If there is no gain yet, or a poorly known trend outweighs it, use the value as the span.
        span = (min(prior - left, value) if prior - left > 1e-9 * value else value) or 1e-300
        found = attrs.evolve(combination, values=np.array(values), span=span, width=softness * span)
        return View(coarse, scenarios, found)

    def halo_size(self, own: Scenario, sites: Indices, windows: Sequence[Window], most: int) -> int:
        """The number of sensors that a halo needs, up to `most`, judged on about three windows.

        The sensors that it leaves out would lower a window's variance by at most 0.003%.
        """
        if is_stationary(prior := own.model.field.prior) and not screens(prior):
            # Sensors at this prior's range always lower the variance a little, so the test would
            # always ask for `most`. They do not change where the best sites are.
            return most // 3
        read, some = own.model.read(sites), windows[len(windows) // 6 :: 1 + len(windows) // 3]
        halos = Halo(self.coarse.sensors(own.model, sites)).of(some, most)
        fields = (
            attrs.evolve(read.subset(near), targets=own.targets[window.members])
            for window, near in zip(some, halos, strict=True)
        )
        return max(most // 8, *(sensors_needed(field, 3e-5) for field in fields))
