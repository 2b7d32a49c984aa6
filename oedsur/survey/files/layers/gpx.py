"""GPX, the format of GPS receivers."""

from __future__ import annotations

import logging
from xml.etree import ElementTree

import numpy as np

from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import source
from oedsur.survey.files.layers.base import Layer
from oedsur.survey.geography import crs as systems

log = logging.getLogger(__name__)

_KINDS = {"wpt": "waypoints", "rte/{*}rtept": "routes", "trk/{*}trkseg/{*}trkpt": "tracks"}


class _WithoutEntities(ElementTree.TreeBuilder):
    """GPX has no document type, in which entities could expand to fill the memory."""

    def doctype(self, name: str, pubid: str, system: str) -> None:
        raise ValueError("it has a DOCTYPE, which may define entities")


def read(path: PathLike, wanted: str) -> Layer:
    """The waypoints; if there are none, the points of the routes, or else of the tracks. Where
    lines are wanted, the routes and the tracks."""
    import pandas as pd
    import shapely

    with boundary.reading(path, "GPX"):
        parser = ElementTree.XMLParser(target=_WithoutEntities())
        root = ElementTree.fromstring(source.read_bytes(path), parser)
        if wanted == "LineString":
            return _lines(root, path)
        found = {name: got for tag, name in _KINDS.items() if (got := root.findall("{*}" + tag))}
        if not found:
            raise InputError(f"{path} holds no waypoint, route or track. Export them again.")
        kind, *others = found
        if others and not (root.get("creator") == "oedsur" and others == ["routes"]):
            log.warning("%s: its %s are read, and not its %s.", path, kind, " or ".join(others))
        points = found[kind]
        if (
            kind == "routes"
            and points[0].findtext("{*}name") == points[-1].findtext("{*}name") == "start"
        ):
            points = points[1:-1] or points
        places = np.array(
            [
                (
                    point.attrib["lon"],
                    point.attrib["lat"],
                    point.findtext("{*}ele", "").strip() or "nan",
                )
                for point in points
            ],
            dtype=float,
        )
    table = pd.DataFrame({"name": [point.findtext("{*}name", "").strip() for point in points]})
    for name in ("index", "count", "kind"):
        if all(texts := [point.findtext("{*}extensions/{*}" + name) for point in points]):
            table[name] = texts
    if np.isfinite(places[:, 2]).any():
        table["z"] = places[:, 2]
    return Layer(shapely.points(places[:, :2]), table, systems.LONGITUDE_LATITUDE)


def _lines(root: ElementTree.Element, path: PathLike) -> Layer:
    import pandas as pd
    import shapely

    def places(points: list[ElementTree.Element]) -> list[tuple[float, float]]:
        return [(float(point.attrib["lon"]), float(point.attrib["lat"])) for point in points]

    lines = [*root.findall("{*}rte"), *root.findall("{*}trk")]
    if not lines:
        raise InputError(
            f"{path} holds no route or track, so {option('every', ...)} does not apply."
        )
    parts = [
        [
            places(line.findall("{*}rtept")),
            *(places(s.findall("{*}trkpt")) for s in line.findall("{*}trkseg")),
        ]
        for line in lines
    ]
    shapes = [shapely.MultiLineString([part for part in own if len(part) > 1]) for own in parts]
    table = pd.DataFrame({"name": [line.findtext("{*}name", "").strip() for line in lines]})
    return Layer(np.array(shapes, dtype=object), table, systems.LONGITUDE_LATITUDE)
