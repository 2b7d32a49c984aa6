"""Write an estimate to files, in the format that each one's extension names."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.graph import has_places
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.version import __version__
from oedsur.survey.files import gis_writers, writers
from oedsur.survey.files.gis_writers import Layer, Package
from oedsur.survey.files.map_writers import (
    RASTER_FORMATS,
    check_placed,
    geotiff_bytes,
    placing_of,
    polygons_bytes,
)
from oedsur.survey.files.outputs import Content
from oedsur.survey.files.text.cells import typed
from oedsur.survey.geography import crs as systems
from oedsur.survey.problem import Survey
from oedsur.survey.report import findings, wording
from oedsur.survey.report.assumptions import assumptions
from oedsur.survey.report.breakdown import TextTable
from oedsur.survey.report.files import PICTURES
from oedsur.survey.report.findings import Findings, Zoned
from oedsur.survey.report.page import Card, templates

ESTIMATE_FORMATS = (*writers.TABLE_FORMATS, *RASTER_FORMATS, ".gpkg", ".html", *PICTURES)
ZONE_FORMATS = (*writers.TABLE_FORMATS, ".geojson", ".gpkg")
#: The most zones or forecasts that a report lists.
_LISTED = 2000


def check_format(problem: Survey, suffix: str) -> None:
    """Refuse a format that no estimate for this problem could be written in."""
    if suffix in RASTER_FORMATS:
        placing_of(problem)
    if suffix == ".geojson":
        check_placed(problem.sensors, suffix, on_wgs84=True)
    if suffix == ".gpkg":
        gis_writers.check_gdal(suffix)
        points = problem.target_points
        is_placed = has_places(problem.targets or problem.sensors)
        if points is None or points.shape[1] not in (2, 3) or not is_placed:
            raise InputError(
                "A .gpkg file needs targets with two or three coordinates, and these have not. "
                "Write .csv or .html."
            )


def check_one_set(mean: Array) -> None:
    """Refuse to draw an estimate from several sets of readings."""
    if mean.ndim > 1:
        raise InputError(
            f"A map or a report shows one set of readings, but there are {len(mean):,}. "
            "Give estimate() the one to be shown, or save them all as a table."
        )


def content(found: Findings, suffix: str) -> Content:
    """The estimate as a file of this format. Only a table can hold several sets of readings."""
    if suffix in writers.TABLE_FORMATS:
        return writers.table_bytes(found.table(), suffix)
    if suffix in RASTER_FORMATS:
        bands = {"mean": found.mean, "sd": found.sd, **found.further, **found.undone}
        return geotiff_bytes(found.problem, bands)
    if suffix == ".gpkg":
        return _package(found)
    if suffix == ".html":
        return _page(found).encode(errors="replace")
    from oedsur.survey.pictures import canvas
    from oedsur.survey.report.pictures import estimate_maps

    return canvas.picture_bytes(estimate_maps(found), suffix)


def zone_content(zoned: Zoned, suffix: str) -> Content:
    """The table of zones alone, as a file of one of the `ZONE_FORMATS`."""
    if suffix == ".gpkg":
        return Package("estimate", _zones(zoned))
    if suffix == ".geojson":
        layer = _zones(zoned)
        return polygons_bytes(layer.table, layer.shapes, layer.crs)
    return writers.table_bytes(zoned.table, suffix)


def _page(found: Findings) -> str:
    """The report, as HTML that needs no network and no script."""
    from oedsur.survey.report.pictures import estimate_pictures

    problem = found.problem
    extent = findings.extent(found, for_client=True)
    above = [] if problem.has_forecasts else findings.above(found, 3)
    answer = [*findings.whole_map(found), *above[:1]]
    template = templates().get_template("results.html")
    return template.render(
        found=found,
        heading=found.heading,
        answer=answer or extent,
        details=[
            *findings.about_zones(found),
            *(extent if answer else []),
            *findings.about_readings(found),
        ],
        misclassified=above[1:],
        cards=_cards(found),
        zones=found.zoned and _zone_table(found, found.zoned),
        forecasts=problem.has_forecasts and findings.forecast_table(found, _LISTED),
        pictures=estimate_pictures(found),
        assumptions=assumptions(found),
        warnings=list(dict.fromkeys(found.warnings)),
        provenance=found.brief.provenance,
        version=__version__,
    )


def _zone_table(found: Findings, zoned: Zoned) -> TextTable:
    """The table of zones, with any numbers that the maps use. A dash in each positive interval
    makes it narrow enough for a phone."""
    table, rows = findings.zone_table(found, _LISTED), []
    for number, (name, *cells) in enumerate(table.rows, 1):
        cells = [x if "-" in x else x.replace(" to ", "\N{EN DASH}") for x in cells]
        rows.append([f"{number}. {name}" if zoned.is_numbered else name, *cells])
    return attrs.evolve(table, rows=rows)


def _cards(found: Findings) -> list[Card]:
    """The large figures at the top of the report."""
    cards, sides = [], found.evidence.sides
    if found.map_mean is not None:
        cards.append(Card(findings.mean_text(found), "estimated mean", main=True))
    if not found.problem.has_forecasts:
        if found.threshold is not None:
            whole = "targets" if found.problem.target_areas() is None else "map"
            meaning = f"of the {whole} expected to be above {found.limit}"
            cards.append(Card(findings.chance(findings.share_above(found)), meaning, main=True))
        error = f"± {findings.rounded(found.typical_error(), 2)}{found.brief.suffix}"
        error = f"factor {wording.factor(found.typical_error())}" if found.undone else error
        cards.append(Card(error, "typical error of a single estimate"))
    each = [f"{sum(sides == k):,} {where}" for k, where in findings.BEYOND.items() if k in sides]
    beyond = f", of which {' and '.join(each)}" * bool(each)
    return [*cards, Card(f"{len(sides):,}", f"reading{'s' * (len(sides) != 1)}{beyond}")]


def _package(found: Findings) -> Package:
    """The layers of a GeoPackage. They are in the coordinates of the input, as pictures are."""
    import pandas as pd

    provenance = found.brief.provenance
    rows = [
        *[("Title", found.brief.title), ("Quantity", found.brief.quantity)],
        *[("Units", found.brief.units), ("Threshold", found.threshold is not None and found.limit)],
        *assumptions(found).items(),
        *(("Warning", text) for text in dict.fromkeys(found.warnings)),
        *(("Note", text) for text in found.notes),
        *(("Input", f"{name}, SHA-256 {digest}") for name, digest in provenance.inputs.items()),
        *[("Command", provenance.command), ("oedsur", __version__)],
    ]
    further = {
        "zones": None if found.zoned is None else _zones(found.zoned),
        "readings": _readings(found),
        "variogram": _variogram(found),
        "assumptions": Layer(pd.DataFrame([x for x in rows if x[1]], columns=["topic", "text"])),
    }
    return Package("estimate", _cells(found), further)


def _view(problem: Survey) -> Any:
    from oedsur.survey.pictures.canvas import View

    return View.of(problem.sensors)


def _points(table: Any, points: Array, view: Any) -> Layer:
    import shapely

    places = view(points)
    return Layer(table, shapely.points(places), "Point" + " Z" * (places.shape[1] > 2), view.shown)


def _cells(found: Findings) -> Layer:
    """The targets: polygons if they are the cells of a grid on a flat map, and else points."""
    import shapely

    problem, view, table = found.problem, _view(found.problem), found.table()
    table = typed(table) if table.index.name == "line" else table
    table = table.replace([np.inf, -np.inf], np.nan)
    assert problem.target_points is not None
    is_flat = problem.target_points.shape[1] == 2
    if not is_flat or (placing := problem.target_cells()) is None:
        return _points(table, problem.target_points, view)
    # Corners come from whole numbers of steps, so that neighbours share them exactly.
    grid, (rows, columns) = placing.grid, np.divmod(placing.cells, placing.grid.shape[1])
    steps = np.column_stack([columns, rows])[:, None] + np.array([(0, 0), (0, 1), (1, 1), (1, 0)])
    corners = grid.corner + (steps.reshape(-1, 2, 1) * grid.steps).sum(axis=1)
    if grid.crs is not None and view.crs is not None:
        corners = systems.transform(corners, grid.crs, view.crs)
    return Layer(table, shapely.polygons(view(corners).reshape(-1, 4, 2)), "Polygon", view.shown)


def _zones(zoned: Zoned) -> Layer:
    import shapely

    view = _view(zoned.zones.problem)
    shapes = shapely.transform(zoned.shapes, view)
    return Layer(zoned.table, shapes, "MultiPolygon", view.shown)


def _readings(found: Findings) -> Layer:
    """One row per reading. A censored one has its limit as `value`, and "<" or ">" as `sign`."""
    import pandas as pd

    evidence, view = found.evidence, _view(found.problem)
    signs = np.array([None, ">", "<"])[evidence.sides.astype(int)]
    named = {} if evidence.names is None else {"name": evidence.names}
    table = pd.DataFrame(named | {"sign": signs, "value": evidence.values})
    if evidence.points is None or evidence.points.shape[1] not in (2, 3):
        return Layer(table)
    return _points(table, evidence.points, view)


def _variogram(found: Findings) -> Layer | None:
    import pandas as pd

    if (seen := found.evidence.variogram) is None:
        return None
    table = {"distance": seen.distances, "pairs": seen.pairs.astype(int)}
    table |= {"semivariance": seen.semivariances, "expected": np.asarray(seen.expected)}
    if (curve := found.evidence.curve(seen.distances)) is not None:
        table |= dict(zip(["model_low", "model", "model_high"], curve, strict=True))
    return Layer(pd.DataFrame(table))
