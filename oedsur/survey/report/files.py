"""Write a design to files, in the format that each one's extension names."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.support.errors import InputError
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import gis_writers, map_writers, plan, record, writers
from oedsur.survey.files.gis_writers import GIS_FORMATS
from oedsur.survey.files.map_writers import RASTER_FORMATS, PlanMap, check_placed
from oedsur.survey.files.outputs import Content, Outputs, files_of, suffix_of
from oedsur.survey.plan import Plan, Thinning
from oedsur.survey.problem import Survey
from oedsur.survey.report.brief import Brief
from oedsur.survey.travel.tour import Tour

#: These formats are for a GPS, and always include a route.
WITH_ROUTE = (".gpx", ".kml")
_MAP_FORMATS = (".geojson", *WITH_ROUTE, *GIS_FORMATS)
PICTURES = (".png", ".svg", ".pdf")
PLAN_FORMATS = (*writers.TABLE_FORMATS, *_MAP_FORMATS, ".json", ".html", *PICTURES, *RASTER_FORMATS)


def format_of(path: PathLike, known: Sequence[str]) -> str:
    """The path's extension, which must be one of the `known` ones."""
    suffix = suffix_of(path)
    if suffix not in known:
        raise InputError(f"{path}: the extension picks the format. Use one of {', '.join(known)}.")
    return suffix


def check_format(problem: Survey, suffix: str) -> None:
    """Refuse a format that no plan for this problem could be written in."""
    if suffix in _MAP_FORMATS:
        check_placed(problem.sensors, suffix, on_wgs84=suffix not in GIS_FORMATS)
    if suffix in GIS_FORMATS:
        gis_writers.check_gdal(suffix)
    if suffix in RASTER_FORMATS:
        map_writers.placing_of(problem)


def content(design: Plan, suffix: str, brief: Brief) -> Content:
    """The design as a file of this format."""
    if suffix in writers.TABLE_FORMATS:
        return writers.table_bytes(plan.plan_table(design, brief.tour, as_written=True), suffix)
    if suffix == ".json":
        return record.record_bytes(design, brief.provenance, figures(design, brief))
    if suffix in RASTER_FORMATS:
        before, after = brief.sds(design, np.arange(design.problem.arrays.n_targets))
        return map_writers.geotiff_bytes(design.problem, {"sd before": before, "sd after": after})
    if suffix == ".html":
        from oedsur.survey.report.page import page

        return page(design, brief).encode(errors="replace")
    if suffix in PICTURES:
        from oedsur.survey.pictures import canvas
        from oedsur.survey.report.pictures import plan_map

        return canvas.picture_bytes(plan_map(design, brief, titled=True), suffix)
    return _map_file(design, suffix, brief)


def figures(design: Plan, brief: Brief) -> dict[str, object]:
    """The figures of the tour and of the thinning, if the plan has them, as strict JSON."""
    found: dict[str, object] = {}
    if (tour := brief.tour) is not None:
        found["tour"] = {"order": tour.order.tolist(), "length": tour.length}
    if (thinning := brief.thinning) is not None:
        found["closed"] = design.problem.positions(thinning.closed).tolist()
    return found | today_figures(brief)


def today_figures(brief: Brief) -> dict[str, object]:
    """For a thinning, the value and the rms sd of today's whole network."""
    if (today := brief.today) is None:
        return {}
    finite = record.or_null
    return {"today": {"value": finite(today.value), "rms_sd": finite(today.rms_sd)}}


def _map_file(design: Plan, suffix: str, brief: Brief) -> Content:
    places = PlanMap.of(design, brief.tour)
    if suffix in GIS_FORMATS:
        return gis_writers.Package.of_plan(plan.plan_table(design, brief.tour), places)
    if suffix == ".geojson":
        # If the tour exists only for the sake of a GPS file, the GeoJSON holds only points.
        places = places if brief.tour_was_asked else attrs.evolve(places, order=None)
        return map_writers.geojson_bytes(plan.plan_table(design, brief.tour), places.in_degrees())
    write = map_writers.gpx_bytes if suffix == ".gpx" else map_writers.kml_bytes
    assert brief.tour is not None
    keys = plan.site_keys(design) | {"visit": brief.tour.order.argsort() + 1}
    return write(design.labels, _notes(design), keys, places.in_degrees(), brief.heading)


def _notes(design: Plan) -> list[str]:
    """Each site's description on a GPS: its rank, and any count of readings, kind or anchor."""
    ranks = design.ranking.ranks[design.ranking.indices.argsort()]
    blank, last = [""] * len(ranks), ranks.max(initial=0)
    each = ranks, design.counts.tolist(), design.kinds or blank, design.partner_of or blank
    return [
        f"rank {rank} of {last}"
        + f", {count} readings" * (count > 1)
        + f", {kind}" * bool(kind)
        + f", close partner of {anchor}" * bool(anchor)
        for rank, count, kind, anchor in zip(*each, strict=True)
    ]


def save(
    design: Plan,
    path: PathLike,
    tour: Tour | None,
    title: str | None,
    units: str | None,
    thin: bool,
    overwrite: bool,
) -> None:
    """Write one file, atomically."""
    check_format(design.problem, suffix := format_of(path, PLAN_FORMATS))
    if tour is not None and not (
        isinstance(tour, Tour) and np.array_equal(np.sort(tour.order), design.indices)
    ):
        raise InputError("tour must be one of this design, as from design.tour(start=(x, y)).")
    outputs = Outputs("plan", files_of(design.problem), overwrite)
    outputs.check([path])
    brief = Brief.of(
        design.problem,
        title=title,
        units=units,
        tour=design.tour() if tour is None and suffix in WITH_ROUTE else tour,
        tour_was_asked=tour is not None,
        thinning=Thinning.of(design.assessment) if thin else None,
    ).for_planning(design.problem)
    outputs.write(path, content(design, suffix, brief))
