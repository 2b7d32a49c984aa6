"""A layer of magnetic dipoles."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

import oedsur as od

_NANOTESLA_PER_MOMENT = 100.0  # μ₀ / 4π, in nT m³ per A m²
_AXES = {"east": (1, 0, 0), "north": (0, 1, 0), "up": (0, 0, 1)}


@attrs.frozen
class Magnetic(od.Kernel):
    """The magnetic field, in nT, of a layer of dipoles with magnetisation in A/m.

    A dipole of moment m causes this field at the offset r from it:

        B = μ₀/4π (3 (m·r) r / ‖r‖⁵ - m / ‖r‖³)

    The unknowns are the strengths of the magnetisation, whose direction is the same everywhere.
    Coordinates are metres east, north and up. A point with only two coordinates has the height 0.

    Args:
        depth: How far each source lies below its given height, in metres.
        thickness: The layer's thickness in metres. It is used only if the sources have two
            coordinates, so that their volumes are areas in m².
        inclination: The angle of the magnetisation below the horizontal, in degrees; -90 is upward.
        declination: The direction of the magnetisation, in degrees clockwise from north.
        component: The component of B that is measured: "east", "north", "up", or "total" for the
            component along the magnetisation.
    """

    stationary: ClassVar[bool] = True
    depth: float = attrs.field(default=100.0, validator=attrs.validators.ge(0))
    thickness: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))
    inclination: float = attrs.field(default=-90.0, converter=float)
    declination: float = attrs.field(default=0.0, converter=float)
    component: str = attrs.field(default="up", validator=attrs.validators.in_([*_AXES, "total"]))

    def __call__(
        self, x: NDArray[np.floating[Any]], y: NDArray[np.floating[Any]]
    ) -> NDArray[np.floating[Any]]:
        if not {x.shape[1], y.shape[1]} <= {2, 3}:
            raise od.InputError(
                "Magnetic needs points with the coordinates east, north and maybe up."
            )
        dip, turn = math.radians(self.inclination), math.radians(self.declination)
        moment = np.array(
            [math.cos(dip) * math.sin(turn), math.cos(dip) * math.cos(turn), -math.sin(dip)]
        )
        axis = np.array(_AXES.get(self.component, moment), dtype=float)
        sensors, sources = (np.pad(points, [(0, 0), (0, 3 - points.shape[1])]) for points in (x, y))
        apart = sensors[:, None] - sources[None] + np.array([0, 0, self.depth])
        squared = np.square(apart).sum(axis=2)
        field = (3 * (apart @ moment) * (apart @ axis) / squared - moment @ axis) / squared**1.5
        return np.asarray(
            _NANOTESLA_PER_MOMENT * (self.thickness if y.shape[1] == 2 else 1) * field
        )
