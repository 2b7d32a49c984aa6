"""What all pictures share: axes and colours, the frame of a map, and values painted at places."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices, fixed_sample
from oedsur.support.scalars import EARTH_RADIUS
from oedsur.survey.fitting.guesses import assumed_sd
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.crs import is_globe, length_text, true_input_points
from oedsur.survey.geography.rasters.placing import lattice_through
from oedsur.survey.problem import Survey, quantity_of

NEW, OLD, PLAIN, PALE = "#c2410c", "#1e3a5f", "#64748b", "#dbe2ea"
MOST_DRAWN, MOST_BARS = 16_000, 25


@attrs.frozen(eq=False)
class View:
    """Converts points from the solver's map to the coordinates that the user gave. Points on the
    globe are shown by longitude and latitude.

    Attributes:
        crs: The coordinate system of the solver's map, or None if there is none.
        shown: The coordinate system to show.
        meridian: Longitudes are kept within 180° of this one, so that no map is cut in two.
        signed: Whether longitudes are labelled from -180 to 180.
        unit: Without a system, the length in metres of the unit that the table states, such as
            0.3048 for feet; or None.
    """

    crs: Any = None
    shown: Any = None
    meridian: float = 0.0
    signed: bool = True
    unit: float | None = None

    @classmethod
    def of(cls, domain: Domain | None) -> View:
        if domain is None or domain.crs is None or domain.input_crs is None:
            return cls(unit=layout_of(domain).metres)
        if is_globe(domain.crs):
            return cls._of_the_world(domain)
        east = true_input_points(domain)[:, 0]
        return cls(domain.crs, domain.input_crs.to_2d(), float(east[0]), bool(east.max() <= 180))

    @classmethod
    def _of_the_world(cls, domain: Domain) -> View:
        """A map that is cut at the antimeridian, or at Greenwich if that keeps the sites closer."""
        east = systems.in_degrees(true_input_points(domain), domain.input_crs)[:, 0]
        signed = bool(east.max() <= 180)
        other = min(east % 360, (east + 180) % 360 - 180, key=np.ptp)
        east = other if np.ptp(other) < np.ptp(east) - 30 else east
        middle = float(east.min() + east.max()) / 2
        return cls(domain.crs, systems.as_crs(systems.LONGITUDE_LATITUDE), middle, signed)

    def dimension(self, points: Array | None) -> int:
        """The number of axes that a picture of these points has."""
        return 2 if points is None or is_globe(self.crs) else points.shape[1]

    @property
    def in_degrees(self) -> bool:
        return bool(self.shown is not None and self.shown.is_geographic)

    def __call__(self, points: Array) -> Array:
        if not len(points):
            return points
        if self.crs is None:
            return np.hstack([points[:, :2] / (self.unit or 1.0), points[:, 2:]])
        heights = points[:, :0] if is_globe(self.crs) else points[:, 2:]
        places = systems.transform(systems.level(points, self.crs), self.crs, self.shown)
        found = np.hstack([places[:, :2], heights])
        if self.in_degrees:
            found[:, 0] -= 360 * np.round((found[:, 0] - self.meridian) / 360)
        return found

    def path(self, points: Array) -> Array:
        """A line through these points, as it is shown. On the globe it follows great circles, and
        has a row of NaN wherever it leaves the map at one side."""
        if not is_globe(self.crs) or len(points) < 2:
            return self(points)
        along = np.linspace(0, len(points) - 1, (len(points) - 1) * (1 + 2000 // len(points)) + 1)
        chords = np.transpose([np.interp(along, np.arange(len(points)), x) for x in points.T])
        found = self(chords[chords.any(axis=1)])
        return np.insert(found, np.flatnonzero(np.abs(np.diff(found[:, 0])) > 180) + 1, np.nan, 0)

    def frame(self, ax: Any, points: Array) -> None:
        """Label a map of these points, with equal scales on the ground."""
        points = self(points[:: 1 + len(points) // 20_000])
        self._label(ax, points)
        if ax.name == "3d":
            ax.set_zlabel("z")
        if ax.name == "3d" or points.shape[1] < 2:
            return
        if not is_globe(self.crs):
            self._scale(ax, points)
        elif systems.fits(points):
            # These points are on the globe because of others, which would shrink them to a dot.
            margin = 0.15 * np.ptp(points, axis=0).max() or 1.0
            ax.axis(np.column_stack([points.min(0) - margin, points.max(0) + margin]).ravel())
            self._scale(ax, points)
        else:  # No one scale holds across a world map.
            ax.set_aspect("equal")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(MaxNLocator("auto", steps=[1, 1.5, 3, 6, 9, 10]))
        if (system := systems.name_of(self.shown)) is not None:
            place = {"xycoords": ax.xaxis.label, "xytext": (0, -5), "textcoords": "offset points"}
            ax.annotate(
                system, (0.5, 0), ha="center", va="top", fontsize=8, parse_math=False, **place
            )

    def _scale(self, ax: Any, points: Array) -> None:
        (east, north), (wide, high) = self._metres(points), np.ptp(points[:, :2], axis=0)
        if 0.05 < wide * east / (high * north or np.inf) < 20:
            ax.set_aspect(north / east if self.in_degrees else "equal")
            self._scale_bar(ax, points, east)
        # Across a straight line, the axis would be scaled to the rounding errors.
        elif high * north < wide * east / 1000:
            ax.set_ylim(points[0, 1] + np.array([-1, 1]) * wide * east / north / 20)
        elif wide * east < high * north / 1000:
            ax.set_xlim(points[0, 0] + np.array([-1, 1]) * high * north / east / 20)

    def _label(self, ax: Any, points: Array) -> None:
        names, step, sign = ("x", "y"), 1.0, ""
        if self.in_degrees:
            names, sign = ("longitude", "latitude"), "°"
        elif self.shown is not None:
            unit = self.shown.axis_info[0].unit_name.replace("metre", "m")
            if unit == "m" and np.ptp(points, axis=0).max() > 20_000:
                unit, step = "km", 1e3
            names = f"east ({unit})", f"north ({unit})"
        elif self.unit == 1:
            names = "x (m)", "y (m)"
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
        """Add a scale bar below the map, where it hides nothing."""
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


_AS_IS = View()


def axes_for(ax: Axes | None, dimension: int = 2) -> Axes:
    """The given axes, or new ones in a pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(
        projection="3d" if dimension > 2 else None
    )


def blank(width: float = 5.2, height: float = 4.0, dimension: int = 2) -> Any:
    """Axes in a new figure that is not registered with pyplot, for writing to a file."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure.add_subplot(projection="3d" if dimension > 2 else None)


def picture_bytes(figure: Any, suffix: str = ".png") -> bytes:
    """A figure as .png, .svg or .pdf."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        # The font may lack a name's characters. That needs no warning: the tables have the name.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        figure.savefig(content, format=suffix[1:], dpi=140, bbox_inches="tight")
    return content.getvalue()


def tidy(ax: Axes, x: str, y: str) -> Axes:
    """Label a chart's axes, and remove its top and right borders."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(name: str, longest: int = 28) -> str:
    """A user's text, cut short and without the control characters that no SVG may hold."""
    name = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def with_units(what: str, units: str | None) -> str:
    return what if not units else f"{what}, {plain(units, 40)}"


def sd_units(problem: Survey, units: str | None) -> str | None:
    """The unit of the targets' sd for a label: the user's `units`, or any that the model fixes."""
    if problem.arrays.is_relative:
        return "1 = with no chosen site"
    return units or quantity_of(problem)[1]


def planned_units(problem: Survey, units: str | None) -> str | None:
    """As `sd_units`, for a plan. Before a first survey, the field's own sd is only assumed."""
    if (sd := assumed_sd(problem)) is None:
        return sd_units(problem, units)
    return f"if the field's sd is {sd:.3g}"


def name_bars(ax: Any, names: Sequence[str], longest: int = 28) -> None:
    """Name horizontal bars from the top down. A name is never read as mathematics."""
    ax.set_yticks(range(len(names)), [plain(name, longest) for name in names], parse_math=False)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def shown(ax: Any, points: Array) -> list[Array]:
    """The coordinates that these axes can show. Points on a line lie along the x axis."""
    columns = list(points.T[: 3 if ax.name == "3d" else 2])
    return columns + [np.zeros(len(points))] * ((3 if ax.name == "3d" else 2) - len(columns))


def thinned(points: Array, most: int = MOST_DRAWN, domain: Domain | None = None) -> Indices:
    """The indices of at most about `most` of the points. Points on a grid are thinned to a coarser
    grid. The `domain` is needed to recognise a grid that is regular only in degrees."""
    if len(points) <= most:
        return np.arange(len(points))
    own = domain.lattice if domain is not None and len(domain) == len(points) else None
    if (grid := own if own and own.warped else lattice_through(points)) is not None:
        step = int(np.ceil((len(points) / most) ** 0.5))
        return np.flatnonzero((grid.positions() % step == step // 2).all(axis=1))
    return fixed_sample(len(points), most)


def marker_area(count: int) -> float:
    """A marker area, in points², at which this many markers can be told apart."""
    return float(np.clip(3500 / max(count, 1), 0.15, 36))


def paint(ax: Any, points: Array, values: Array, view: View = _AS_IS, **style: Any) -> Any:
    """Colour places by value: as cells on a grid, else as dots. The grid may be regular either in
    the coordinates that are shown or on the solver's flat map."""
    seen = view(points)
    grid = None if ax.name == "3d" else lattice_through(seen)
    bent = None if grid or ax.name == "3d" or view.crs is None else lattice_through(points)
    if grid is None and is_globe(view.crs) and (tiles := _tiles(points, values, view)):
        return ax.pcolormesh(*tiles, rasterized=True, **style)
    if (grid := grid or bent) is None:
        return dots(ax, seen, values, **style)
    image, places = np.full(grid.shape[1::-1], np.nan), grid.positions().T
    image[places[1], places[0]] = values
    edges = [grid.lower[k] + grid.step[k] * np.arange(grid.shape[k] + 1) for k in (0, 1)]
    if bent is not None:
        corners = np.stack(np.meshgrid(*edges), axis=-1)
        edges = list(view(corners.reshape(-1, 2)).T.reshape(2, *corners.shape[:2]))
    return ax.pcolormesh(*edges, np.ma.masked_invalid(image), rasterized=True, **style)


def dots(ax: Any, points: Array, values: Array, **style: Any) -> Any:
    """A dot at each place, coloured by value."""
    # Where there are few dots, they get an outline so that pale ones stay visible.
    rim = {"edgecolors": PLAIN, "linewidths": 0.3 * (len(points) <= 500 and np.ptp(values) != 0)}
    return ax.scatter(*shown(ax, points), c=values, s=3 * marker_area(len(points)), **rim, **style)


def _tiles(points: Array, values: Array, view: View) -> tuple[Array, Array, Any] | None:
    """Cells on the globe as an image: its longitudes, its latitudes, and each pixel's value from
    the nearest cell. None if the points are not as evenly spaced as cells are."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    apart = tree.query(points, [2, 3, 5])[0]
    nearest, _, fourth = np.median(apart, axis=0)
    # Among random points, the fourth neighbour is over twice as far as the nearest.
    if not fourth < 1.6 * nearest:
        return None
    seen, margin = view(points), 1.5 * math.degrees(nearest / EARTH_RADIUS)
    low = np.maximum(seen.min(axis=0) - margin, [view.meridian - 180, -90])
    high = np.minimum(seen.max(axis=0) + margin, [view.meridian + 180, 90])
    east, north = np.linspace(low[0], high[0], 600), np.linspace(low[1], high[1], 300)
    pixels = np.stack(np.meshgrid(east, north), axis=-1)
    distances, cell = tree.query(systems.on_globe(pixels.reshape(-1, 2)))
    outside = distances > 0.75 * apart[cell, 1].clip(fourth)
    return east, north, np.ma.masked_where(outside, values[cell]).reshape(pixels.shape[:2])


def mark(ax: Any, points: Array, **style: Any) -> None:
    """A marker at each place, on axes of two or three dimensions."""
    ax.scatter(*shown(ax, points), **style)


def colour_bar(ax: Any, painted: Any, label: str, *, of_logarithms: bool = False) -> None:
    """Add a colour scale beside a map, without an offset in its numbers. If the colours are
    `of_logarithms`, the scale shows the numbers themselves."""
    bar = ax.figure.colorbar(painted, ax=ax, shrink=0.8, pad=0.12 if ax.name == "3d" else 0.03)
    bar.set_label(label, parse_math=False)
    bar.ax.ticklabel_format(useOffset=False)
    bar.ax.tick_params(labelsize=8)
    if of_logarithms:
        low, high = np.exp(np.clip(bar.ax.get_ylim(), -200, 200))
        by_decade = LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,), numticks=12)
        locator = MaxNLocator(6, steps=[1, 2, 5, 10]) if high < 10 * low else by_decade
        ticks = [x for x in locator.tick_values(low, high) if low <= x <= high]
        bar.set_ticks(np.log(ticks), labels=[f"{x:,.8g}" for x in ticks])
