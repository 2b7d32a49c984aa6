"""Write a design to files, in the format that each one's extension names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from oedsur.errors import InputError
from oedsur.filenames import PathLike, as_path
from oedsur.io import plan, record, writers
from oedsur.io.atomic import write_atomically
from oedsur.io.geotiff import RASTER_FORMATS, geotiff_bytes
from oedsur.io.record import Provenance
from oedsur.planning import Design
from oedsur.planning.result import context_of

ON_EARTH = (".geojson", ".gpx")
PICTURES = (".png", ".svg", ".pdf")
PLAN_FORMATS = (*writers.TABLE_FORMATS, *ON_EARTH, ".json", ".html", *PICTURES, *RASTER_FORMATS)


def format_of(path: PathLike, known: Sequence[str]) -> str:
    """The path's extension, if it is one of the known."""
    suffix = as_path(path).suffix.lower()
    if suffix not in known:
        raise InputError(f"{path}: the extension picks the format. Use one of {', '.join(known)}.")
    return suffix


def content(design: Design, suffix: str, provenance: Provenance) -> bytes:
    """The design as a file of this format."""
    context = context_of(design)
    if suffix in writers.TABLE_FORMATS:
        return writers.table_bytes(plan.plan_table(design, as_written=True), suffix)
    if suffix == ".json":
        return record.record_bytes(design, provenance)
    if suffix in RASTER_FORMATS:
        before, after = context.sd_of(np.arange(context.problem.n_targets))
        return geotiff_bytes(context.problem, {"sd before": before, "sd after": after})
    if suffix == ".html":
        from oedsur.report.page import page

        return page(design, provenance).encode(errors="replace")
    if suffix in PICTURES:
        from oedsur.plot import canvas, maps

        ax = maps.design(design, canvas.blank(6, 6, maps.map_dimension(context.problem)))
        return canvas.picture_bytes(ax.figure, suffix)
    degrees = plan.in_degrees(context.problem.sensors, context.sites, f"A {suffix} file")
    if suffix == ".geojson":
        return writers.geojson_bytes(plan.plan_table(design), degrees)
    ranks = design.ranking.indices.argsort() + 1
    names = record.names_of(design) or [f"S{rank:0{len(str(len(ranks)))}}" for rank in ranks]
    notes = [
        f"rank {rank} of {len(ranks)}" + f", {count} readings" * (count > 1)
        for rank, count in zip(ranks, design.counts.tolist(), strict=True)
    ]
    return writers.gpx_bytes(names, notes, plan.site_numbers(design), degrees)


def save(design: Design, path: PathLike) -> None:
    """Write one file, atomically."""
    write_atomically(path, content(design, format_of(path, PLAN_FORMATS), Provenance()))
