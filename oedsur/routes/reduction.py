"""Replace many unknowns by few, and account for all that this leaves out."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import EPS, Array, sum_of_largest
from oedsur.criteria import Form, Objective
from oedsur.model import LinearModel
from oedsur.routes.route import Directions, Route
from oedsur.rows import DenseRows, Rows
from oedsur.rows.base import Approximation
from oedsur.rows.low_rank import dominant_subspace

_MAX_RANK = 1000
_MAX_STORED = 1.2e8
# Shares of the tolerance that the dropped directions, and an interpolated entry's error, may take.
_TAIL_SHARE = 0.15
_INTERPOLATION_SHARE = 0.025
_ROUGH_ACCURACIES = (1e-4, 1e-3)


@attrs.frozen(eq=False)
class Reducer:
    """Low-rank and interpolated routes, for the trace and for the information.

    In the plain cases (the information; the trace under a white prior) each row's dropped energy
    is credited to the working objective, which keeps it a lower bound by Fischer's inequality.
    Any other error E in the rows moves the square root of the gain by at most a multiple of |E|.
    """

    objective: Objective
    model: LinearModel
    sensors: int
    tolerance: float
    stop: Callable[[], bool]

    @property
    def plain(self) -> bool:
        return self.objective.form is Form.INFORMATION or self.model.isotropic is not None

    def low_rank(self, *, insist: bool) -> Route | None:
        """The route, or None if no low rank meets the tolerance and the caller has another way."""
        rows = self.model.rows
        count, width = rows.shape
        cheap_products = rows.pass_cost(1) < count * width
        if not cheap_products and count * width <= _MAX_STORED / 2 and memory.fits(3.0 * count * width):
            rows = DenseRows(rows.dense())
        most = min(_MAX_RANK, int(_MAX_STORED / max(count, width)), int(0.6 * min(count, width)))
        memory.require(3.0 * (count + width) * max(most, 32), count, "candidates")
        name = "low rank by FFT" if cheap_products else "low rank"
        route = self._reduced(name, attrs.evolve(self.model, rows=rows), rows, max(most, 32), None)
        return route if insist or route.searching is not route.exact or self.stop() else None

    def interpolated(self) -> Route | None:
        """The route, or None for rows that do not come from a smooth kernel on a grid."""
        count, width = self.model.rows.shape
        accuracies = [max(self.tolerance * _INTERPOLATION_SHARE, 1e-11)]
        if self.model.rows.pass_cost(1) >= count * width:
            accuracies += [rough for rough in _ROUGH_ACCURACIES if rough > accuracies[0]]
        rotate = self.model.isotropic is not None
        for accuracy in accuracies:
            found = self.model.rows.interpolated(accuracy, rotate=rotate)
            if found is not None:
                break
        else:
            return None
        model = attrs.evolve(self.model, rows=found.rows)
        if (variance := self.model.isotropic) is not None:
            unseen = model.unseen + variance * (width - model.width)
            model = attrs.evolve(model, target=model.target[: model.width], unseen=unseen)
        route = self._reduced("interpolation", model, found.rows.condensed(), _MAX_RANK, found)
        return attrs.evolve(route, estimated=True)

    def _gain(self, energies: Array) -> float:
        """A low estimate of the plain gain: that of even weights, in no more directions than the
        sensors can see."""
        signals = energies[: self._rows].clip(0) * self.sensors / self.model.size
        information = self.objective.form is Form.INFORMATION
        return float((np.log1p(signals) if information else signals / (1 + signals)).sum())

    @property
    def _rows(self) -> int:
        return self.sensors * self.model.per_site

    def _reduced(
        self, name: str, model: LinearModel, alike: Rows, most: int, found: Approximation | None
    ) -> Route:
        """Reduce `model` to the dominant directions of `alike`, which has its Gram matrix."""
        share = self.tolerance * _TAIL_SHARE if self.plain else (max(self.tolerance, 1e-3) / 8) ** 2

        def allowed(energies: Array) -> float:
            return share * self._gain(energies) * model.size / max(self.sensors, 1)

        subspace = dominant_subspace(alike, allowed, min(most, *alike.shape), self.stop)
        reduced = model.restricted(subspace.basis)
        whole = model.variances()
        tail = (whole - reduced.variances()).clip(0) + 32 * EPS * whole.max()
        worst = sum_of_largest(model.by_site(tail), self.sensors)
        spread = 0.0 if found is None else math.sqrt(sum_of_largest(found.error, self._rows))
        unit = 1.0 if self.objective.form is Form.INFORMATION else model.isotropic
        working = attrs.evolve(self.objective, model=reduced)
        close = worst <= 20 * share * self._gain(subspace.energies)
        if unit is None:
            unit, spread = 2 * self._target_norm(), spread + math.sqrt(worst)
        return Route(
            name,
            f"rank {reduced.width} {'meets' if close else 'is the most that fits, short of'} the "
            f"tolerance for {self.model.n_rows:,} rows of {self.model.width:,}",
            self.objective,
            attrs.evolve(working, credit=unit * model.by_site(tail)) if self.plain else working,
            working if close else self.objective,
            approximate=True,
            tail=tail if self.plain else None,
            error=math.sqrt(unit) * spread,
            directions=Directions(self.model.target, subspace.basis, found.axes if found else ()),
        )

    def _target_norm(self) -> float:
        """An upper bound on the largest eigenvalue of LLᵀ."""
        target = self.model.target
        if target.ndim == 1:
            return float(np.square(target).max())
        gram = linalg.gram(target if len(target) > target.shape[1] else target.T)
        return math.sqrt(linalg.inner(gram, gram))
