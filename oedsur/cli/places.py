"""Read the places that options name: candidates, stations, polygons and grids."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from oedsur.api.problem import Problem
from oedsur.cli import inputs
from oedsur.cli.run import FIELDS, Run
from oedsur.model.domains.base import Domain, origin_of
from oedsur.model.domains.box import Box
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_list
from oedsur.survey import columns, filenames
from oedsur.survey.files import layers, tables
from oedsur.survey.files.lines import Along
from oedsur.survey.files.record import is_record
from oedsur.survey.geography import align, coordinates
from oedsur.survey.geography.area import Area, as_area
from oedsur.survey.geography.coordinates import is_none
from oedsur.survey.geography.crs import is_globe, length_text
from oedsur.survey.geography.plausible import looks_like_degrees
from oedsur.survey.geography.points import Points, as_sites, is_domain
from oedsur.survey.geography.rasters import is_raster, raster_of, read_raster
from oedsur.survey.geography.region import Region
from oedsur.survey.sites import labels
from oedsur.survey.sites.long_tables import LongTable, check_one_quantity

_ON_THE_GLOBE = "on the globe, where all lengths are chords in metres"


def holds_polygons(path: str) -> bool:
    """Whether a file is a map file with polygons."""
    return layers.is_layer(path) and not is_record(path) and layers.read_layer(path).has_polygons


def table(run: Run, path: str, *, main: bool = False) -> Any:
    """A file's table, with the options that apply to it in its attrs: see `coordinates`."""
    return _with_options(run, path, _cells(run, path, main), main)


def _with_options(run: Run, path: str, found: Any, main: bool) -> Any:
    said, (own, general) = found.attrs, inputs.for_file(run, FIELDS.crs, path)
    axes = {"x": run.x, "y": run.y, "z": run.z}
    named = {key: name for key, name in axes.items() if name is not None}
    if not main:
        named = {key: name for key, name in named.items() if columns.has_column(found, name)}
        said["height"] = "none" if is_none(run.z) else None
    if named.keys() & {"x", "y"} and (main or "coordinates" not in said):
        said |= {"coordinates": (named.get("x"), named.get("y")), "crs": None, "named": True}
    said["height"] = named.get("z") or said.get("height")
    said["crs"] = own or (general if is_none(general) else said.get("crs") or general)
    said["no_data"] = inputs.no_data(run, path)
    if main and run.id:
        said["id"] = columns.column_named(found, run.id)
    return found


def _cells(run: Run, path: str, main: bool) -> Any:
    """Read a table. Names that --columns gives without FILE= apply to each file that has no header.
    If all files have a header, the names replace that of the main file."""
    own, general = inputs.for_file(run, FIELDS.columns, path)
    if is_raster(run.reads(path)):
        raise InputError(f"{path} is a raster, where a table is needed. Give one row per site.")
    if is_record(path):
        raise InputError(
            f"{path} is the record of a run, where a table is needed. Give the plan's table, "
            "which -o plan.csv writes."
        )
    if general and not own:
        first_in_line = main and (
            filenames.kind_of(path) == ".npy" or not _another_lacks_names(run)
        )
        own = general if first_in_line or _nameless_columns(path) else None
    return tables.read_cells(path, own.split(",") if own else None)


def _listed(run: Run, path: str, names: Sequence[str] | None = None) -> Domain:
    """The candidates of a table or of a file of lines, in the order of any `names`."""
    if not run.every:
        run.refuse("candidates that are not lines, which need --every", FIELDS.network)
    found, along = _along_lines(run, path, run.every) if run.every else (None, None)
    cells = _with_options(run, path, _cells(run, path, True) if found is None else found, True)
    sites = points(run, path, labels.sites_in_order(cells, names), None, (run.noise_sd, run.cost))
    if along is None or not (run.network or inputs.follows_edges(run)):
        return sites
    joined, _, note = along.network(sites)
    run.notes.append(f"{path}: {note}")
    return joined


def _along_lines(run: Run, path: str, every: str) -> tuple[Any, Along]:
    if not layers.is_layer(run.reads(path)):
        raise InputError(f"--every needs lines in a map file, and {path} is none. Leave it out.")
    layer = layers.read_layer(path, "LineString")
    found, along = layers.lines_of(layer, every, inputs.system_of(run, path, layer), path)
    lines, km = found["line"].nunique(), found["km"].sum()
    counted = f"{lines:,} line{'s' * (lines != 1)}"
    run.notes.append(f"{path}: {counted}, {km:,.6g} km in all, with a site every {every}.")
    return found, along


def _nameless_columns(path: str) -> int:
    """The number of columns of a table that has no header; else 0. A file that cannot be read gives
    0 here, and its error is raised when it is read for use."""
    try:
        found = tables.read_cells(path)
    except InputError:
        return 0
    return found.shape[1] if found.attrs.get("headerless") else 0


def _another_lacks_names(run: Run) -> bool:
    """Whether a table other than the main one needs the names that --columns gives."""
    return not run.matrix and any(
        not (is_raster(path) or inputs.for_file(run, FIELDS.columns, path)[0])
        and _nameless_columns(path) >= flag.named_columns
        for flag in run.flags().values()
        if flag.named_columns
        for path in filter(filenames.is_file, as_list(getattr(run, flag.name)))
    )


def polygon(run: Run, path: str) -> Area:
    """The polygons of a map file."""
    layer = layers.read_layer(run.reads(path))
    return layers.area_of(layer, inputs.system_of(run, path, layer), path)


def raster(run: Run, path: str, reference: Domain | None = None, *, coarse: bool = True) -> Domain:
    """A raster's cells that hold data, coarsened to --cell if `coarse`. The main file, which has no
    `reference`, is clipped to any --region or --bbox."""
    if run.z and not is_none(run.z) and reference is None:
        raise InputError(f"--z names a column of a table, and {path} is a raster. Leave it out.")
    clipped = reference is None and (path != run.region or run.bbox)
    found = read_raster(
        inputs.raster_or_text(run, path),
        cell=run.cell if coarse else None,
        crs=None if reference is None else reference.input_crs,
        within=_clip(run, path) if clipped else None,
    )
    size = f" of {run.cell}" if found.input_size < inputs.bands(run, path).grid.size else ""
    note = f"{path}: {len(found):,} cells{size} hold data"
    if clipped and (run.region or run.bbox):
        note += " inside the region"
    if is_globe(found.crs):
        note += f"; they lie {_ON_THE_GLOBE}"
    elif found.crs != found.input_crs:
        note += "; they are projected to metres, the unit of all lengths"
    run.notes.append(note + ".")
    return found


def points(
    run: Run, path: str, cells: Any, reference: Domain | None = None, needed: Sequence[Any] = ()
) -> Points:
    """A table's sites. The main file, which has no `reference`, is clipped to any --region or
    --bbox. Under --skip-missing, rows are skipped if they lack any column named in `needed`."""
    if reference is not None:
        below = (run.sources, run.target if run.kernel else None)
        cells = align.like(cells, reference, heights=path not in below)
    elif any(kernel.lower().startswith("gravity") for kernel in run.kernel):
        cells.attrs["height"] = cells.attrs.get("height") or coordinates.height_column(cells)
    needed = [name for name in needed if name and columns.has_column(cells, name)]
    within = _clip(run, path) if reference is None else None
    read = partial(Points, cells, within=within, skip_missing=run.skip_missing and (needed or True))
    found = read()
    # Small coordinates look like degrees. If the prior's length is typed in metres and is on the
    # scale of the sites, take them as metres on a small plot instead.
    metres = re.search(r"length=([\d.]+)m\b", " ".join(as_list(run.prior)))
    doubted = not found.crs and looks_like_degrees(found.points)
    if metres and doubted and 1 <= float(metres[1]) < 3 * np.ptp(found.points, axis=0).max():
        found = read(crs="none")
    run.notes.append(described(run, path, found))
    return found


def described(run: Run, path: str, sites: Points) -> str:
    """The line that says how a table's coordinates were read."""
    along = run.every and path == run.candidates
    kept = "kept" if run.skip_missing else "inside the region"
    note = (
        f"{path}: {sites.input_size:,} {'sites' if along else 'rows'}, coordinates "
        f"{', '.join(map(str, sites.coordinate_columns))}"
    )
    if sites.input_crs is not None:
        note += f" in {sites.input_crs.name}"
        if is_globe(sites.crs):
            note += f", {_ON_THE_GLOBE}"
        elif sites.crs != sites.input_crs.to_2d():
            note += ", projected to metres, the unit of all lengths"
    elif coordinates.layout_of(sites).metres not in (None, 1):
        note += ", converted to metres, the unit of all lengths"
    elif looks_like_degrees(sites.points) and not coordinates.layout_of(sites).plain:
        note += ", taken as they are (if they are degrees, give --crs 4326)"
    if len(sites) < sites.input_size:
        note += f"; {len(sites):,} {kept} and {sites.input_size - len(sites):,} dropped"
    if columns.has_column(sites.table, "z") and align.given_width(sites) < 3 and not run.z:
        note += " (for a third coordinate, give --z z)"
    return note + "."


def stations(run: Run, sensors: Domain) -> list[Domain] | None:
    """The existing stations of each file."""
    noise, found = run.existing_noise_sd or run.noise_sd, []
    for path in inputs.existing(run):
        sites = points(run, path, table(run, path), sensors, [noise, *(run.value or "").split(",")])
        check_one_quantity(sites.table, sites.points)
        found.append(inputs.with_data(run, sites, sensors, [noise]))
    return found or None


def _bbox(text: str) -> tuple[float, ...]:
    try:
        edges = tuple(float(edge) for edge in text.split(","))
    except ValueError:
        edges = ()
    if len(edges) != 4:
        raise InputError(f"--bbox takes four numbers, west,south,east,north; got {text!r}.")
    return edges


def _clip(run: Run, path: str) -> Any:
    if run.region and run.bbox:
        raise InputError("--region and --bbox both clip the sites. Give one of them.")
    if not (region := run.region):
        return _bbox(run.bbox) if run.bbox else None
    return inputs.bands(run, region) if is_raster(region) else polygon(run, region)


def candidates(run: Run) -> Domain | None:
    """The candidates' places, from a table, a raster, a gridded polygon or box, or --grid."""
    if (found := _candidates(run)) is None:
        return None
    return inputs.with_data(run, found, found, [None if run.target else run.target_weight])


def of_rows(run: Run, names: Sequence[str] | None) -> Domain | None:
    """The places of candidates that a matrix or samples give, in the order of their `names`."""
    if (path := run.candidates) and not is_raster(path):
        if not run.every and holds_polygons(run.reads(path)):
            each = "column of --samples" if run.samples else "row of --matrix"
            raise InputError(
                f"{path} is an outline, which does not say where each {each} lies. Give the "
                "candidates as a table of points, with one row for each."
            )
        return _listed(run, path, names)
    return (whole := candidates(run)) and usable(run, whole)


def of_record(run: Run, path: str, long: LongTable, wanted: Sequence[str]) -> Domain | None:
    """The places of the `wanted` stations, if the long table of samples has coordinates."""
    _with_options(run, path, long.table, True)
    if (stations := long.places(wanted)) is None:
        return None
    return points(run, path, stations, None, (run.noise_sd, run.cost))


def usable(run: Run, cells: Domain) -> Domain:
    """Under --skip-missing, those of the `candidates` that have a noise sd, a cost and so on."""
    # A site with no group is in none, unless its group was to come from a raster.
    groups = run.groups if is_raster(run.groups) or raster_of(cells) else None
    needed = [run.noise_sd, run.cost, groups, run.together if is_raster(run.together) else None]
    return inputs.with_data(run, cells, cells, needed, "They cannot be chosen.")


def _grid(text: str) -> Domain:
    if re.fullmatch(r"\d+([x×]\d+)*", text.lower()):
        return Box(tuple(map(int, re.split("[x×]", text.lower()))))
    if not is_domain(text) or re.match(r"[-\d]+([xX×*]|$)", text):
        raise InputError(
            f"--grid takes counts such as 60x60, or the name of a plugin's domain, not {text!r}."
        )
    return as_sites(text)


def _candidates(run: Run) -> Domain | None:
    path = run.candidates
    if not path or is_raster(path):
        run.refuse("candidates that are not lines", FIELDS.every, FIELDS.network)
    if run.grid:
        if path or run.region or run.bbox:
            raise InputError(
                "--grid makes the candidates. Give no file, --region or --bbox with it."
            )
        return _grid(run.grid)
    if (main := path or run.region) and is_raster(main):
        return raster(run, main)
    is_outline = path and not run.every and holds_polygons(run.reads(path))
    if path and not is_outline:
        return _listed(run, path)
    if is_outline:
        run.refuse("an outline as CANDIDATES", FIELDS.region, FIELDS.bbox)
    elif not (run.region or run.bbox):
        return None
    return _gridded(run, path or run.region)


def _gridded(run: Run, path: str | None) -> Region:
    """The cells of a file's polygons, or else of --bbox."""
    crs = inputs.for_file(run, FIELDS.crs, "")[1]
    area = polygon(run, path) if path else as_area(_clip(run, ""), None if is_none(crs) else crs)
    region, cell = Region(area, run.cell), run.cell
    if not cell:
        is_field = not (run.kernel or run.matrix or run.samples)
        step = _round_cell(_default_side(run, region) if is_field else 1.2 * region.lattice.step[0])
        cell = f"{step:g}" if region.crs is None else length_text(step, True).replace(" ", "")
        if not is_field:
            raise InputError(
                "To make candidates from a region, give the size of a cell. "
                f"--cell {cell} gives about {len(Region(area, step)):,} cells."
            )
        region = Region(area, step)
    system = "" if region.input_crs is None else f", in {region.input_crs.name}"
    system += f", {_ON_THE_GLOBE}" * is_globe(region.crs)
    run.notes.append(f"{path or '--bbox'}: {len(region):,} cells of {cell}{system}.")
    return region


def _default_side(run: Run, region: Region) -> float:
    """The side that divides the region into 5,000 cells. That is fine enough for a map, and lets a
    first survey of 50 put two samples a tenth of its spacing apart. A curve for zones has the side
    that its narrowest zone needs."""
    if _is_coarse(run):
        return float(_zone_sides(run, region)[1].min())
    return float((region.volumes.sum() / 5000) ** 0.5)


def _is_coarse(run: Run) -> bool:
    """Whether a run may have fewer candidates than a plan has. A curve for zones takes many solves
    and gives no sites, and a mean hardly depends on the sites' exact places. But the cells may have
    to match those of an earlier plan."""
    return run.writes == "curve" and bool(run.zones) and not (run.include or run.exclude)


def _zone_sides(run: Run, region: Region) -> tuple[Any, Array, float]:
    """The zones' shapes, the distance between candidates that each needs, and that for the rest.

    A zone needs about 30 candidates, and three across it. No distance is less than that of 5,000
    cells in the whole region, or more than that of 700.
    """
    import shapely

    assert run.zones is not None
    fine, coarse = ((region.volumes.sum() / cells) ** 0.5 for cells in (5000, 700))
    shapes = inputs.polygons(run, run.zones, numbered=True).on_map(region)
    widths = shapely.area(shapes) / shapely.length(shapes)
    return shapes, np.clip(0.75 * widths, fine, coarse), coarse


def for_zones(run: Run, cells: Domain) -> Domain:
    """For a curve on the default cells, every k-th row and column, with the k that each zone
    allows. So a small zone keeps all its cells, and does not make the whole curve slow."""
    import shapely

    region = origin_of(cells)
    if run.cell or not (_is_coarse(run) and isinstance(region, Region)) or is_globe(region.crs):
        return cells
    (shapes, sides, coarse), step = _zone_sides(run, region), region.lattice.step[0]
    cell, zone = shapely.STRtree(shapes).query(shapely.points(cells.points), "intersects")
    needed = np.full(len(cells), coarse)
    np.minimum.at(needed, cell, sides[zone])
    rows = np.round((cells.points - cells.points.min(axis=0)) / step)
    kept = (rows % np.maximum(needed // step, 1)[:, None] == 0).all(axis=1)
    if kept.all():
        return cells
    run.notes.append(f"{kept.sum():,} of those cells are candidates, closest in small zones.")
    return cells.subset(np.flatnonzero(kept))


def _round_cell(most: float) -> float:
    """The largest round length that is no more than this."""
    sides = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]) * 10 ** np.floor(np.log10(most))
    return float(f"{sides[sides <= most].max():.2g}")


def check_thinning(run: Run, problem: Problem) -> None:
    """Refuse stations to thin that are also in --existing: closing them would change nothing."""
    from scipy.spatial import KDTree

    if not run.thin or problem.existing is None or (points := problem.sensor_points) is None:
        return
    distances, nearest = KDTree(problem.existing).query(points)
    twice = distances <= 1e-6 * np.ptp(points, axis=0).max()
    if twice.mean() <= 0.5 and problem.names and (stations := labels.site_names(problem.stations)):
        # A few with other ids are other stations at the same place, such as nested wells.
        twice &= np.array(stations)[nearest] == np.array(problem.names)
    if twice.any():
        raise InputError(
            f"{twice.sum():,} of the stations to thin are in --existing too, so closing them would "
            "change nothing. Leave them out there; to keep one in any case, give --include."
        )
