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
from oedsur.routes.tail import Tail
from oedsur.rows import DenseRows, Rows
from oedsur.rows.base import Interpolant
from oedsur.rows.low_rank import dominant_subspace

_MAX_RANK = 1000
_MAX_STORED = 9e7
# Multiples of the tolerance that the dropped directions, and an interpolated entry's error, may
# take. The linear gain makes up for most of a tail: the bound loses only its overlap with the rest.
_TAIL_SHARE = 0.42
_LEAST_OVERLAP = 0.04
_TRUNCATED_TAIL = 0.01
_INTERPOLATION_SHARE = 0.025
_FINEST_ACCURACY = 1e-11
_ROUGH_ACCURACIES = (1e-4, 1e-3)


@attrs.frozen(eq=False)
class Reducer:
    """Low-rank and interpolated routes, for the trace and for the information.

    In the plain cases (the information; the trace under a white prior) each row's dropped energy
    is a linear gain of the working objective, which keeps it a lower bound by Fischer's inequality.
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
        if (
            not rows.by_fft
            and count * width <= _MAX_STORED / 2
            and memory.fits(3.0 * count * width)
        ):
            rows = DenseRows(rows.dense())
        most = min(_MAX_RANK, int(_MAX_STORED / max(count, width)), int(0.6 * min(count, width)))
        memory.require(3.0 * (count + width) * max(most, 32), count, "candidates")
        name = "low rank by FFT" if rows.by_fft else "low rank"
        route = self._reduced(name, attrs.evolve(self.model, rows=rows), rows, max(most, 32), None)
        return route if insist or route.searching is not route.exact or self.stop() else None

    def interpolated(self) -> Route | None:
        """The route, or None for rows that do not come from a smooth kernel on a grid."""
        accuracy = max(self.tolerance * _INTERPOLATION_SHARE, _FINEST_ACCURACY)
        route = self._interpolated(accuracy)
        if route is None:
            # Products by FFT are exact and fast, and so better than a rough interpolation.
            rougher = [a for a in _ROUGH_ACCURACIES if a > accuracy and not self.model.rows.by_fft]
            return next(filter(None, map(self._interpolated, rougher)), None)
        # Precise sensors gain far less than their rows' energy, which the error is relative to.
        even = np.full(self.model.size, self.sensors / self.model.size)
        gain = self.objective.baseline - route.working.evaluate(even).raw_value
        excess = 4 * route.error / math.sqrt(max(gain, 1e-300)) / max(self.tolerance, 1e-9)
        if excess < 1 or accuracy == _FINEST_ACCURACY or not self.plain or self.stop():
            return route
        return self._interpolated(max(accuracy / excess / 3, _FINEST_ACCURACY)) or route

    def _interpolated(self, accuracy: float) -> Route | None:
        width = self.model.width
        found = self.model.rows.interpolated(accuracy, rotate=self.model.isotropic is not None)
        if found is None:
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

    def _droppable(self, energies: Array) -> float:
        """The energy that a design may lose."""
        gain = self._gain(energies)
        if not self.plain:
            return gain * (max(self.tolerance, 1e-3) / 8) ** 2
        # The overlap is about the share of the sensors that the resolved directions use up.
        signals = energies.clip(0) * self.sensors / self.model.size
        overlap = float((signals / (1 + signals)).sum()) / max(self._rows, 1)
        return gain * self.tolerance * _TAIL_SHARE / min(max(overlap, _LEAST_OVERLAP), 1.0)

    @property
    def _rows(self) -> int:
        return self.sensors * self.model.per_site

    def _reduced(
        self, name: str, model: LinearModel, alike: Rows, most: int, found: Interpolant | None
    ) -> Route:
        """Reduce `model` to the dominant directions of `alike`, which has its Gram matrix."""

        def allowed(energies: Array) -> float:
            return self._droppable(energies) * model.size / max(self.sensors, 1)

        subspace = dominant_subspace(alike, allowed, min(most, *alike.shape), self.stop)
        image = DenseRows(subspace.image) if alike is model.rows else None
        reduced = model.restricted(subspace.basis, image)
        whole = model.variances()
        slack = 32 * EPS * float(whole.max())
        tail = (whole - reduced.variances()).clip(0) + slack
        worst = sum_of_largest(model.by_site(tail), self.sensors)
        spread = 0.0 if found is None else math.sqrt(sum_of_largest(found.error, self._rows))
        unit = 1.0 if self.objective.form is Form.INFORMATION else model.isotropic
        working = attrs.evolve(self.objective, model=reduced)
        close = worst <= 10 * self._droppable(subspace.energies)
        if unit is None:
            unit, spread = 2 * self._target_norm(), spread + math.sqrt(worst)
        else:
            working = attrs.evolve(working, linear_gain=unit * model.by_site(tail))
            working = attrs.evolve(
                working, truncated=_truncated(working, reduced, unit, subspace.energies)
            )
        return Route(
            name,
            f"rank {reduced.width} {'meets' if close else 'is the most that fits, short of'} the "
            f"tolerance for {self.model.n_rows:,} rows of {self.model.width:,}",
            self.objective,
            working,
            working if close else self.objective,
            approximate=True,
            tail=Tail(model.rows, subspace.basis, tail, slack) if self.plain else None,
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


def _truncated(
    working: Objective, model: LinearModel, unit: float, energies: Array
) -> Objective | None:
    """The working objective on only its strongest directions, if those are few and sensors weak."""
    rank = int((np.cumsum(energies[::-1])[::-1] > _TRUNCATED_TAIL * energies.sum()).sum())
    if not 0 < rank <= 0.6 * model.width or model.variances().max() > 1:
        return None
    rough = model.restricted(np.eye(model.width, rank))
    dropped = model.by_site((model.variances() - rough.variances()).clip(0))
    return attrs.evolve(working, model=rough, linear_gain=working.linear_gains + unit * dropped)
