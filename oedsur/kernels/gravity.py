"""Gravity in physical units."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from oedsur.arrays import Array
from oedsur.errors import InputError
from oedsur.kernels.base import Kernel, squared_distances
from oedsur.scalars import as_length, finite, positive

_GRAVITATIONAL_CONSTANT = 6.6743e-11
_MGAL_PER_SI = 1e5


@attrs.frozen
class Gravity(Kernel):
    """Downward gravity g_z, in mGal, of densities in kg/m³.

    ``f = G Δz / (Δz² + |Δxy|²)^(3/2)``, with Δz the sensor's height above the source: each source
    cell acts as a point mass, so keep cells no wider than about their depth. Coordinates are
    metres east, north and up. A sensor without a third coordinate stands at height 0.

    Attributes:
        depth: How far below height 0 the middle of the source layer lies. Sources with a third
            coordinate are lowered by it, and their volumes are taken as m³.
        thickness: The layer's thickness, for sources with two coordinates and volumes in m².
    """

    stationary: ClassVar[bool] = True
    source_quantity: ClassVar[str] = "the sources' density (kg/m³)"
    depth: float = attrs.field(default=0.0, converter=as_length, validator=finite)
    thickness: float = attrs.field(default=1.0, converter=as_length, validator=positive)

    def __call__(self, x: Array, y: Array) -> Array:
        if not {x.shape[1], y.shape[1]} <= {2, 3}:
            raise InputError("Gravity needs points with the coordinates east, north and maybe up.")
        if y.shape[1] == 2 and self.depth <= 0:
            raise InputError(
                "Gravity needs the depth of the source layer, as in gravity:depth=8km,thickness=5km"
            )
        sensor_up = x[:, 2:] if x.shape[1] == 3 else 0.0
        source_up = (y[:, 2] if y.shape[1] == 3 else 0.0) - self.depth
        above = sensor_up - source_up
        cubed = squared_distances(x[:, :2], y[:, :2]) + np.square(above)
        cubed *= np.sqrt(cubed)
        scale = _GRAVITATIONAL_CONSTANT * _MGAL_PER_SI * (self.thickness if y.shape[1] == 2 else 1)
        return np.divide(scale * above, cubed, out=cubed)
