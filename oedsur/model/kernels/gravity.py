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

        f(x, y) = 10⁵ G Δz / (Δz² + r²)^(3/2)

    G is the gravitational constant, 6.6743e-11 m³/(kg s²), and 10⁵ converts m/s² to mGal. Δz is the
    sensor's height above the source, and r is the horizontal distance between them. Coordinates are
    metres east, north and up. A sensor without a third coordinate stands at the height of the
    datum.

    The sources can be given in two ways:

    - With two coordinates, they are the cells of a flat layer, and their volumes are areas in m².
      f is then multiplied by `thickness`.
    - With three coordinates, their volumes are in m³ and `thickness` is not used. A source's
      height is the datum, plus its third coordinate, minus `depth`.

    Each source cell acts as a point mass. So keep the cells of a layer no wider than their depth
    below the sensors. A grid of cells more than twice that wide is refused.

    Args:
        depth: How far the middle of the source layer lies below the datum, in metres or as a text
            such as "8km". A negative depth puts the layer above the datum.
        thickness: The thickness of the layer, in metres or as a text.
        datum: The height from which `depth` is measured: 0 for sea level, any other height, or
            "ground" for the candidates' mean height. The default is 0. But if `depth` is positive
            and the candidates' mean height is more than a quarter of it from 0, the choice
            matters, and you must state a datum.

    Examples:
        One cell of 1 km by 1 km, 500 m thick and 2 km deep, is 300 kg/m³ denser than the rock
        around it. Its mass of 1.5e11 kg gives 10⁵ G · 1.5e11 / 2000² at a sensor above it:

        >>> import numpy as np
        >>> import oedsur as od
        >>> kernel = od.Gravity(depth="2km", thickness=500)
        >>> value = kernel(np.array([[0.0, 0.0]]), np.array([[0.0, 0.0]]))[0, 0]
        >>> print(f"{value * 1000**2 * 300:.3f} mGal")
        0.250 mGal
    """

    stationary: ClassVar[bool] = True
    source_quantity: ClassVar[str] = "the sources' density (kg/m³)"
    depth: float = attrs.field(default=0.0, converter=as_length, validator=finite)
    thickness: float = attrs.field(default=1.0, converter=as_length, validator=positive)
    datum: float | str | None = attrs.field(default=None, converter=_as_datum, kw_only=True)

    def _under(self, sensors: Array, cell: float | None) -> Gravity:
        """Check the kernel against the candidates, and return it with "ground" replaced by their
        mean height. `cell` is the side of a source cell, or None unless the sources are a gridded
        layer."""
        clearance, fixed = self.depth, self
        if sensors.shape[1] == 3:
            ground = float(sensors[:, 2].mean())
            # The choice of datum matters once the ground is a quarter of the depth from height 0.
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
