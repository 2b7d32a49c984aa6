"""A plan as places on a map."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.align import to_input
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.plan import Plan
from oedsur.survey.travel.tour import Tour


@attrs.frozen(eq=False)
class PlanMap:
    """The sites' `places` in the system `crs`; and of a tour, their `order` and any `start`."""

    places: Array
    crs: Any
    order: Indices | None = None
    start: Array | None = None
    length: float = 0.0

    @classmethod
    def of(cls, design: Plan, tour: Tour | None) -> PlanMap:
        """In the coordinates of the input."""
        sensors = design.problem.sensors
        assert sensors is not None
        places = np.asarray(true_input_points(sensors))[design.sites, :2]
        if tour is None:
            return cls(places, sensors.input_crs)
        start = None if tour.start is None else to_input(tour.start[None, :2], sensors)
        order = np.searchsorted(design.indices, tour.order)
        return cls(places, sensors.input_crs, order, start, tour.length)

    @property
    def route(self) -> Array | None:
        """The places along the tour, if it has two."""
        if self.order is None:
            return None
        home = [] if self.start is None else [self.start]
        found = np.vstack([*home, self.places[self.order], *home])
        return found if len(found) > 1 else None

    def in_degrees(self) -> PlanMap:
        """In longitude and latitude on WGS84."""
        start = None if self.start is None else _in_degrees(self.start, self.crs)
        places = _in_degrees(self.places, self.crs)
        return attrs.evolve(self, places=places, start=start, crs=systems.LONGITUDE_LATITUDE)


def _in_degrees(points: Array, crs: Any) -> Array:
    degrees = np.array(systems.transform(points, crs, systems.LONGITUDE_LATITUDE))
    degrees[degrees[:, 0] >= 180, 0] -= 360
    degrees[degrees[:, 0] < -180, 0] += 360
    return degrees


def check_placed(sensors: Domain | None, suffix: str, *, on_wgs84: bool) -> None:
    """Refuse a map file for sites that have no place in it."""
    if sensors is None or sensors.points.shape[1] < 2:
        raise InputError(f"A {suffix} file needs the sites' coordinates. Give them, or write .csv.")
    if on_wgs84 and sensors.input_crs is None:
        raise InputError(
            f"A {suffix} file needs longitude and latitude, but the sites' coordinate system is "
            "not known. Give it with --crs, such as --crs 28992, or write .csv."
        )
    if on_wgs84:
        systems.check_datum(sensors.input_crs, systems.LONGITUDE_LATITUDE)
