"""A map's frame: in the coordinates that the user gave, with a scale bar and their system."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array
from oedsur.support.scalars import length_text
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.crs import true_input_points


@attrs.frozen(eq=False)
class View:
    """Shows points of the flat map `crs` in the system `shown`. Longitudes keep within half a turn
    of the `meridian`, and `signed` ones are labelled from -180 to 180. Without a system, points are
    shown in the table's `unit`, such as 0.3048 for feet, if it states one."""

    crs: Any = None
    shown: Any = None
    meridian: float = 0.0
    signed: bool = True
    unit: float | None = None

    @classmethod
    def of(cls, domain: Domain | None) -> View:
        if domain is None or domain.crs is None or domain.input_crs is None:
            return cls(unit=layout_of(domain).metres)
        east = true_input_points(domain)[:, 0]
        return cls(domain.crs, domain.input_crs.to_2d(), float(east[0]), bool(east.max() <= 180))

    @property
    def in_degrees(self) -> bool:
        return bool(self.shown is not None and self.shown.is_geographic)

    @property
    def system(self) -> str | None:
        """The coordinate system's name and code."""
        if self.shown is None:
            return None
        code = self.shown.to_authority(min_confidence=100)
        return str(self.shown.name) + ("" if code is None else f" ({':'.join(code)})")

    def __call__(self, points: Array) -> Array:
        if not len(points):
            return points
        if self.crs is None:
            return np.hstack([points[:, :2] / (self.unit or 1.0), points[:, 2:]])
        found = np.hstack([systems.transform(points[:, :2], self.crs, self.shown), points[:, 2:]])
        if self.in_degrees:
            found[:, 0] -= 360 * np.round((found[:, 0] - self.meridian) / 360)
        return found

    def frame(self, ax: Any, points: Array) -> None:
        """Label a map of these points, with equal scales on the ground."""
        points = self(points[:: 1 + len(points) // 20_000])
        self._label(ax, points)
        if ax.name == "3d":
            ax.set_zlabel("z")
        if ax.name == "3d" or points.shape[1] < 2:
            return
        (east, north), (wide, high) = self._metres(points), np.ptp(points[:, :2], axis=0)
        if 0.05 < wide * east / (high * north or np.inf) < 20:
            ax.set_aspect(north / east if self.in_degrees else "equal")
            self._scale_bar(ax, points, east)
        if self.system is not None:
            place = {"xycoords": ax.xaxis.label, "xytext": (0, -5), "textcoords": "offset points"}
            ax.annotate(
                self.system, (0.5, 0), ha="center", va="top", fontsize=8, parse_math=False, **place
            )

    def _label(self, ax: Any, points: Array) -> None:
        names, step, sign = ("x", "y"), 1.0, ""
        if self.in_degrees:
            names, sign = ("longitude", "latitude"), "°"
        elif self.shown is not None:
            unit = self.shown.axis_info[0].unit_name.replace("metre", "m")
            if unit == "m" and np.ptp(points, axis=0).max() > 20_000:
                unit, step = "km", 1e3
            names = f"east ({unit})", f"north ({unit})"
        ax.set(xlabel=names[0], ylabel=names[1] if points.shape[1] > 1 else "")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(
                MaxNLocator(5 if axis is ax.yaxis else 4, steps=[1, 2, 5, 10], min_n_ticks=3)
            )
            axis.set_major_formatter(FuncFormatter(lambda at, _: f"{at / step:.9g}{sign}"))
        if self.in_degrees and self.signed:
            ax.xaxis.set_major_formatter(lambda at, _: f"{math.remainder(at, 360):.9g}°")
        ax.tick_params(labelsize=8)

    def _metres(self, points: Array) -> tuple[float, float]:
        """The length on the ground of one unit east and north, in the middle of the points."""
        if self.crs is None:
            return (self.unit or 1.0,) * 2
        steps = points[:, :2].mean(axis=0) + 1e-4 * np.eye(3, 2)
        *moved, middle = systems.transform(steps, self.shown, self.crs)
        east, north = np.linalg.norm(np.subtract(moved, middle), axis=1) / 1e-4
        return float(east), float(north)

    def _scale_bar(self, ax: Any, points: Array, metres: float) -> None:
        """Below the map, where it hides nothing."""
        from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

        most = np.ptp(points[:, 0]) * metres / 4
        power = 10.0 ** math.floor(math.log10(most))
        length = max(k * power for k in (1, 2, 5) if k * power <= most * (1 + 1e-9))
        below = ax.transAxes + ScaledTranslation(0, -19 / 72, ax.figure.dpi_scale_trans)
        bar = AnchoredSizeBar(
            *(ax.transData, length / metres, length_text(length, bool(self.crs or self.unit))),
            *("upper right", 0, 0, 2, False),
            fontproperties={"size": 7},
            bbox_to_anchor=(1, 0),
            bbox_transform=below,
        )
        ax.add_artist(bar)
