"""A problem in a surveyor's terms: its arrays, with the names, tables and places behind them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.problem import ArrayProblem
from oedsur.solve.assessment import Assessment
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.sites.moved import Moved, Mover

#: The `quantity` of a problem whose target is forecasts.
FORECASTS = "the forecasts"
#: The `weighting` of targets whose cells differ in size.
BY_VOLUME = "its volume"


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Survey:
    """What files, pictures and reports know of a problem. `oedsur.Problem` adds the ways to state
    one, and documents the public attributes.

    Attributes:
        arrays: What the framework solves.
        columns: The candidates' columns that the problem read, such as that of the noise.
        mover: For a field or a kernel, which can be read off the candidates; else None.
    """

    arrays: ArrayProblem
    names: Sequence[str] | None = None
    target_names: Sequence[str] | None = None
    stations: Domain | None = None
    targets: Domain | None = None
    quantity: str | None = None
    weighting: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    mover: Mover | None = None

    @property
    def size(self) -> int:
        return self.arrays.size

    @property
    def sensors(self) -> Domain | None:
        return self.arrays.sensors

    @property
    def sensor_points(self) -> Array | None:
        return self.arrays.sensor_points

    @property
    def existing(self) -> Array | None:
        return self.arrays.existing

    @property
    def target_points(self) -> Array | None:
        return self.arrays.target_points

    @property
    def solves(self) -> int:
        """How many vectors the operators of the matrix, the stations and the target, or their
        adjoints, have been applied to so far. A prior's own products are not counted."""
        return self.arrays.solves

    @property
    def parts(self) -> Sequence[Survey]:
        """This problem, or its scenarios."""
        return [self]

    def with_each(self, change: Callable[[Survey], Survey]) -> Survey:
        """The problem with each of its `parts` changed."""
        return change(self)

    @property
    def can_move(self) -> bool:
        """Whether the problem knows what a sensor would read at any place."""
        return all(part.mover is not None for part in self.parts)

    def at(self, places: Moved) -> Survey:
        """The problem whose candidates are these places, with the same target."""

        def moved(part: Survey) -> Survey:
            if part.mover is None or (noise_sd := part.arrays.noise_sd) is None:
                raise InputError(
                    "Only a field or a kernel can be read off its candidates. Give those."
                )
            arrays = attrs.evolve(
                part.arrays,
                formulation=part.mover.at(part.arrays.formulation, places),
                size=len(places),
                sensors=places,
                sensor_points=places.points,
                noise_sd=noise_sd.reshape(part.size, -1)[places.like].ravel(),
            )
            return attrs.evolve(part, arrays=arrays, names=None, mover=None)

        return self.with_each(moved)

    @property
    def has_forecasts(self) -> bool:
        """Whether the targets are forecasts, and are named or few enough to be told one by one."""
        return self.quantity == FORECASTS and (
            bool(self.target_names) or self.arrays.n_targets <= 100
        )

    def forecasts(self, assessment: Assessment) -> dict[str, tuple[float, float]]:
        """Each forecast's sd before and after a design, by name; nothing for other targets."""
        if not self.has_forecasts:
            return {}
        names = self.target_names or [f"forecast {k}" for k in range(self.arrays.n_targets)]
        if len(set(names)) < len(names):
            names = [f"{name} ({number})" for number, name in enumerate(names)]
        before, after = (sds.tolist() for sds in assessment.target_sds)
        return dict(zip(names, zip(before, after, strict=True), strict=True))

    def target_cells(self) -> Placing | None:
        """The grid that the targets are cells of, or None."""
        if self.target_points is None:
            return None
        targets = self.targets or Points(self.target_points)
        return Placing.of(targets, None if self.sensors is None else self.sensors.crs)

    def target_areas(self) -> Array | None:
        """The targets' volumes, or where they were given none the areas of their cells; or None."""
        targets = self.targets
        if targets is not None and (targets.lattice or (np.asarray(targets.volumes) != 1).any()):
            return np.asarray(targets.volumes)
        if (placing := self.target_cells()) is None:
            return None
        return placing.grid.areas(
            placing.cells, None if self.sensors is None else self.sensors.crs or placing.grid.crs
        )

    def label(self, site: int) -> str:
        """How to name one candidate in a message."""
        if self.names is None:
            return f"candidate {self.positions(np.array([site]))[0]}"
        return f"candidate {self.names[site]!r}"

    def positions(self, sites: Indices) -> Indices:
        """The positions in the input of some candidates."""
        return self.arrays.positions(sites)
