"""Gravity in physical units."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from oedsur.model.kernels.base import Kernel, squared_distances
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_length, finite, positive

_GRAVITATIONAL_CONSTANT = 6.6743e-11
_MGAL_PER_SI = 1e5


def _as_datum(value: float | str | None) -> float | str | None:
    if value is None or value == "ground":
        return value
    try:
        return as_length(value, "datum")
    except InputError:
        raise InputError(f"Gravity's datum is 'ground' or a height, not {value!r}.") from None


@attrs.frozen
class Gravity(Kernel):
    """Downward gravity g_z, in mGal, of densities in kg/m³.

    ``f = G Δz / (Δz² + |Δxy|²)^(3/2)``, with Δz the sensor's height above the source. Each source
    cell acts as a point mass, so a layer's cells may be at most twice as wide as they lie deep.
    Coordinates are metres east, north and up. A sensor without a third coordinate stands at the
    datum.

    Attributes:
        depth: How far below the datum the middle of the source layer lies. Sources with a third
            coordinate count that from the datum, are lowered by the depth, and have volumes in m³.
        thickness: The layer's thickness, for sources with two coordinates and volumes in m².
        datum: The height from which depth counts: 0 for sea level, any other height, or "ground"
            for the candidates' mean height. It may be left out, and is then 0, only where that
            mean height is within a quarter of the depth of 0, or the depth is negative.
    """

    stationary: ClassVar[bool] = True
    source_quantity: ClassVar[str] = "the sources' density (kg/m³)"
    depth: float = attrs.field(default=0.0, converter=as_length, validator=finite)
    thickness: float = attrs.field(default=1.0, converter=as_length, validator=positive)
    datum: float | str | None = attrs.field(default=None, converter=_as_datum, kw_only=True)

    def _under(self, sensors: Array, cell: float | None) -> Gravity:
        """The kernel with its datum fixed for these candidates. `cell` is the side of the cells, if
        the sources are a layer of them."""
        clearance, fixed = self.depth, self
        if sensors.shape[1] == 3:
            ground = float(sensors[:, 2].mean())
            # Sensors that stand a quarter of the depth from height 0 make its datum matter.
            if self.datum is None and 0 < 0.25 * self.depth < abs(ground):
                raise InputError(
                    f"The sensors stand at a mean height of {ground:,.0f} m, so say from where the "
                    f"depth of {self.depth:,.6g} m counts: add datum=ground to the kernel for that "
                    "height, or datum=0 for sea level."
                )
            fixed = attrs.evolve(self, datum=ground) if self.datum == "ground" else self
            clearance += ground - fixed._datum_height
        # Point masses twice as far apart as they lie deep misstate a slab's gravity by a fifth.
        if cell is not None and cell > 2.0 * clearance * (1 + 1e-9) > 0:
            raise InputError(
                f"Source cells of {cell:,.6g} m are too wide to act as point masses "
                f"{clearance:,.6g} m below the sensors. Use cells of {clearance:,.6g} m or less. "
                f"If point masses are meant, give points as {option('sources', ...)}."
            )
        return fixed

    @property
    def _datum_height(self) -> float:
        return self.datum if isinstance(self.datum, float) else 0.0

    def __call__(self, x: Array, y: Array) -> Array:
        if not {x.shape[1], y.shape[1]} <= {2, 3}:
            raise InputError("Gravity needs points with the coordinates east, north and maybe up.")
        if x.shape[1] == 3 and self.datum == "ground":
            raise InputError("datum='ground' needs a problem's candidates. Here, give a height.")
        sensor_up = x[:, 2:] - self._datum_height if x.shape[1] == 3 else 0.0
        source_up = (y[:, 2] if y.shape[1] == 3 else 0.0) - self.depth
        above = sensor_up - source_up
        unstated = self.depth == 0 and self.datum is None
        if y.shape[1] == 2 and (unstated or (self.depth <= 0 and np.any(above <= 0))):
            raise InputError(
                "Gravity needs the depth of a source layer that lies below the sensors, as in "
                "gravity:depth=8km,thickness=5km"
            )
        cubed = squared_distances(x[:, :2], y[:, :2]) + np.square(above)
        cubed *= np.sqrt(cubed)
        scale = _GRAVITATIONAL_CONSTANT * _MGAL_PER_SI * (self.thickness if y.shape[1] == 2 else 1)
        return np.divide(scale * above, cubed, out=cubed)
