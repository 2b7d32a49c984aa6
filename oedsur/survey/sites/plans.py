"""Find the candidates that a user refers to, by position, id, mask, table or coordinates.

A row of a table is matched by its id if it has one, else by its coordinates, else by its column
`index`. A field or a kernel can be evaluated anywhere, so with those models a row keeps its own
coordinates even if they are off its candidate. A plan's table may also give each site's number of
readings and its kind of sensor.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, in_whole, origin_of, table_of
from oedsur.model.domains.edges import can_split, on_own_line
from oedsur.support.arrays import (
    Array,
    Indices,
    Mask,
    as_floats,
    as_indices,
    refuse_mask_of_numbers,
    shape_of,
)
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography import align, coordinates
from oedsur.survey.geography.crs import is_globe, true_input_points
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.positions import check_one_position
from oedsur.survey.geography.region import Region
from oedsur.survey.hints import Sites
from oedsur.survey.problem import Survey
from oedsur.survey.sites import labels
from oedsur.survey.sites.formulas import as_settings
from oedsur.survey.sites.moved import Moved

log = logging.getLogger(__name__)

# If sites must be candidates, a row matches the nearest one only within this fraction of the
# distance from that candidate to its neighbour.
_SAME_PLACE = 0.25
# In metres: how far from its true place a handheld receiver may put a site.
_GPS_ERROR = 10.0


@attrs.frozen(eq=False)
class Matched:
    """Each row's candidate, and what else is known of the row: its number of readings, its kind of
    sensor, and its true place if any row is off its candidate. `listed` has the rows' coordinates
    as they were read."""

    sites: Indices
    counts: Array | None = None
    kinds: Sequence[str] | None = None
    moved: Moved | None = None
    listed: Domain | None = None

    def given(self, problem: Survey) -> Indices | Moved:
        """The design in the form that `score` and `estimate` take."""
        return self.moved or problem.positions(self.sites)


def sites_of(problem: Survey, given: Sites, name: str) -> Indices:
    """The candidates that are given by input position, mask, id, table or `Domain`.

    `name` is the argument's name. Only "exclude" may list rows that lie outside the region.
    """
    if are_places(given := with_settings_as_table(given, problem)):
        return matched(given, problem, may_move=False, excluding=name == "exclude").sites
    if labels.is_series(given) and (marked := _marked(problem, given, name)) is not None:
        return marked
    sensors, given = problem.sensors, [given] if isinstance(given, str) else given
    total = problem.size if sensors is None else sensors.input_size
    if np.iterable(given) and isinstance(next(iter(given), None), str):
        names = labels.input_names(sensors) if total > problem.size else None
        found = labels.positions(list(map(str, given)), names or problem.names, name, "candidate")
        return found if names is None else sites_of(problem, found, name)
    # With up to 4 candidates, a design such as [0, 1, 1] is plausibly repeats, and not a mask.
    if name != "indices" or problem.size > 4:
        for count in {total, problem.size}:
            refuse_mask_of_numbers(given, name, count)
    wanted = as_indices(given, name, total)
    if sensors is None or total == problem.size:
        return wanted
    kept = np.isin(wanted, sensors.input_rows)
    if not kept.all() and name != "exclude":
        raise InputError(
            f"{name} holds row {wanted[~kept][0]}, which lies outside the region or was skipped."
        )
    return np.searchsorted(sensors.input_rows, wanted[kept])


def with_settings_as_table(given: Any, problem: Survey) -> Any:
    """Convert the short ways to give an experiment's settings; return other sites as they are.

    They are a dict of levels, and a flat list of a function's candidates, such as the times 2.0 and
    8.0. Positions are integers.
    """
    if problem.runs is not None and isinstance(given, Mapping):
        return as_settings(given, "The runs")
    points = problem.sensor_points
    if problem.parts[0].linearised and points is not None and not are_places(given):
        is_flat = len(shape_of(given, "The sites")) == 1 == points.shape[1]
        if is_flat and len(given) and np.asarray(given).dtype.kind == "f":
            return np.asarray(given)[:, None]
    return given


def _marked(problem: Survey, series: Any, name: str) -> Indices | None:
    """The candidates that a boolean Series marks, matched by its index.

    Returns None if the Series is not boolean, or can only be matched by position.
    """
    if series.dtype.kind != "b":
        return None
    if (mask := labels.at_sites(series, problem.listed, name, problem.names)) is None:
        return None
    if mask.sum() < series.sum() and name != "exclude":
        raise InputError(f"{name} marks a row that lies outside the region or was skipped.")
    return np.flatnonzero(mask)


def are_places(given: Any) -> bool:
    """Whether sites are given by a table or by places, and not by positions, names or a mask."""
    if isinstance(given, Domain) or columns.is_table(given):
        return True
    if not (isinstance(given, np.ndarray | list | tuple) and np.iterable(given) and len(given)):
        return False
    # A single column of integers holds positions, as from `argwhere`, and not coordinates.
    first = np.asarray(given[0])
    return first.ndim == 1 and first.dtype.kind in ("f" if len(first) == 1 else "fiu")


def matched(
    given: Any,
    problem: Survey,
    *,
    may_move: bool,
    repeats: bool = False,
    excluding: bool = False,
    places: Array | None = None,
) -> Matched:
    """Match each row of a table, a Domain or an array of coordinates to a candidate.

    An array is in the coordinates in which the candidates were given. `places` is such an array for
    a table that has no coordinates. With `may_move`, a row may lie off its candidate.

    Rows at a place that several candidates share take those candidates in turn, or all take the
    first if `repeats` are allowed. With `excluding`, such a row matches all of them, and rows
    outside the candidates' region are ignored.
    """
    import pandas as pd

    if isinstance(given, Moved):
        return Matched(given.like, moved=given)
    if not len(given):
        return Matched(np.zeros(0, dtype=np.intp))
    if problem.runs is not None and columns.is_table(given):
        return _by_settings(given, problem, may_move, repeats, excluding)
    table = given if columns.is_table(given) else getattr(given, "table", None)
    table = pd.DataFrame(index=range(len(given))) if table is None else table
    names, numbers = _names(table, problem), _numbers(table)
    whole = labels.input_names(problem.sensors) or problem.names
    known = set(map(columns.folded, whole or ()))
    named = np.array([bool(name) and columns.folded(name) in known for name in names])
    who = "exclude" if excluding else columns.source_of(table)
    # If sites must be candidates, their ids are enough even if their coordinates are unreadable.
    try:
        found = _points(problem, given if places is None else places, named)
    except InputError:
        if may_move or not named.all():
            raise
        found = None
    if found is None or (excluding and named.all()):
        if not any(names) and numbers is None:
            raise InputError(
                f"{columns.source_of(table)}: cannot tell which candidates its rows refer to. Give "
                "it the candidates' id column, their coordinates, or a column 'index' that counts "
                "from 0."
            )
        return Matched(sites_of(problem, names if any(names) or numbers is None else numbers, who))
    stated = _own_cells(given, problem)
    if not excluding:
        stated[named] = sites_of(problem, np.array(names, dtype=object)[named], who)
    points, width, listed = found
    if may_move and listed is not None:
        check_one_position(listed, problem.sensors)
    plan = _at_places(problem, table, points, width, stated, may_move, repeats, excluding)
    return attrs.evolve(plan, listed=listed)


def _by_settings(
    table: Any, problem: Survey, may_move: bool, repeats: bool, excluding: bool
) -> Matched:
    """Match the rows of a table to the runs of an experiment, by their settings alone."""
    assert problem.runs is not None
    if excluding:
        return Matched(problem.runs.covered_by(table))
    stated = own_column(table, "index", problem.listed)
    sites, same = problem.runs.like(table, stated and _numbers(table[[stated]]))
    if may_move:
        rows = np.arange(len(sites), dtype=float)[:, None]
        return Matched(sites, moved=None if same.all() else Moved(rows, sites, None, None, table))
    repeated = (np.bincount(sites)[sites] > 1) & (not repeats)
    for rows, fault in (~same, "no candidate has its settings"), (repeated, "it is listed twice"):
        if rows.any():
            advice = "To add to any runs, give them to from_formula as existing."
            raise InputError(
                f"{columns.source_of(table)}, {table.index.name or 'row'} "
                f"{table.index[rows.argmax()]}: {fault}. "
                + (advice if problem.can_move else "List each run once, among the candidates.")
            )
    return Matched(sites)


def _own_cells(given: Any, problem: Survey) -> Indices:
    """If the rows are a subset of the candidates' own domain, the candidate that each one is. It is
    -1 otherwise. Coordinates cannot tell apart two pipes that cross."""
    if not isinstance(given, Domain) or problem.sensors is None:
        return np.full(len(given), -1)
    (own, cells), (whole, kept) = in_whole(given), in_whole(problem.sensors)
    candidate = np.full(len(whole), -1)
    candidate[kept] = np.arange(len(kept))
    return candidate[cells] if own is whole else np.full(len(cells), -1)


def _names(table: Any, problem: Survey) -> list[str]:
    """The rows' ids; empty unless both they and the candidates have ids."""
    if problem.names is None:
        return [""] * len(table)
    own = None if problem.sensors is None else problem.sensors.table
    wanted = "name" if own is None else columns.id_column(own)
    if wanted is not None and columns.has_column(table, wanted):
        return list(map(labels.text, table[columns.column_named(table, wanted)]))
    # Numbers could be indices or ranks, so only words are trusted from a column of another name.
    words = {name for name in problem.names if not name.isdigit()}
    like = [c for c in table.columns if columns.is_id_name(c) or len(table.columns) == 1]
    each = (list(map(labels.text, cells)) for cells in (*map(table.get, like), table.index))
    return next((names for names in each if words.issuperset(names)), [""] * len(table))


def _numbers(table: Any) -> Array | None:
    """The rows' positions among the candidates, NaN for a site that was added on the ground."""
    import pandas as pd

    name = table.columns[0] if len(table.columns) == 1 else own_column(table, "index")
    if name is None:
        return None
    return np.asarray(pd.to_numeric(table[name], errors="coerce").astype(float))


def _points(problem: Survey, given: Any, named: Any) -> tuple[Array, int, Domain | None] | None:
    """The rows' points on the candidates' map, by how many coordinates they were given, and any
    domain that they were read as; or None. A `named` row may leave its own blank."""
    if (sensors := problem.sensors) is None:
        if not columns.is_table(given):
            raise InputError("The candidates have no coordinates. Give positions or names.")
        return None
    if isinstance(given, Domain):
        return align.aligned(given, sensors, "places"), align.given_width(given, sensors), given
    if not columns.is_table(given):
        given = Points(as_floats(given, "The design's places"), crs=sensors.input_crs)
        return align.from_input(given.input_points, sensors), align.given_width(given), None
    table = align.like(given, sensors, heights=True)
    if sensors.table is None and (width := sensors.points.shape[1]) not in (2, 3):
        # A plan names such coordinates x, or x1, x2 and so on.
        names = ["x"] if width == 1 else [f"x{k + 1}" for k in range(width)]
        if all(name in given.columns for name in names):
            return np.column_stack([columns.numbers_in(given, name) for name in names]), width, None
    if not (coordinates.has_places(table) or list(table.columns) == ["x"]):
        return None
    cells = table[[name for name in table.attrs.get("coordinates", ()) if name in table.columns]]
    blank = named & (cells.isna() | (cells == "")).all(axis=1).to_numpy() & bool(cells.shape[1])
    if blank.all():
        return None
    placed = align.aligned(listed := Points(table[~blank]), sensors, "places")
    points = np.full((len(table), placed.shape[1]), np.nan)
    points[~blank] = placed
    return points, align.given_width(listed), listed


def _at_places(
    problem: Survey,
    table: Any,
    points: Array,
    width: int,
    named: Indices,
    may_move: bool,
    repeats: bool,
    excluding: bool,
) -> Matched:
    """Match rows to candidates by their `points`, and refuse a row that lies too far from its own.

    `named` is each row's candidate according to its id, or -1 if it has none. Such a row gets the
    nearest candidate. The points were given by `width` coordinates, and may lack the candidates'
    third one.
    """
    from scipy.spatial import KDTree

    sensors, whole = problem.sensors, problem.sensor_points
    assert sensors is not None and whole is not None
    needed = align.given_width(sensors)
    if not min(needed, 2) <= width <= needed:
        raise InputError(
            f"The design's places have {width} coordinates, and the candidates {needed}. "
            "Give one row of coordinates per site, or a flat list of the candidates' positions in "
            "the input."
        )
    own = whole if width == needed else _without_heights(sensors, width)
    points = np.where(np.isnan(points), own[named], points)
    distinct, place_of = np.unique(own, axis=0, return_inverse=True)
    tree, place_of = KDTree(distinct), place_of.ravel()
    distances, nearest = tree.query(points)
    spacing = tree.query(distinct[nearest], k=2)[0][:, 1] if len(distinct) > 1 else 1.0
    stated = np.where(named >= 0, named, _counted(problem, table, place_of, nearest))
    lost = (distances > _SAME_PLACE * spacing) & (named < 0) & (not may_move)
    if excluding and (sensors.input_size > problem.size or not lost.any()):
        at_place = np.flatnonzero(np.isin(place_of, nearest[~lost & (stated < 0)]))
        return Matched(np.union1d(at_place, stated[~lost & (stated >= 0)]))
    sites = np.where(stated >= 0, stated, _in_turn(place_of, nearest, repeats))
    off = np.linalg.norm(points - own[sites], axis=1)
    size = float(np.linalg.norm(np.ptp(whole, axis=0)))
    rounding = 1e-6 * size if sensors.crs is None else 0.02
    at_another = (off > distances + rounding) & (distances <= (rounding if may_move else np.inf))
    unit = coordinates.unit_for_messages(sensors)
    nowhere = (
        "and no candidate lies here. Check that the file was made for these candidates, with the "
        f"same {option('cell', ...)} if any. Sites away from the candidates can be scored only "
        "with a field or a kernel."
    )
    for rows, fault in (
        (at_another, "and nearer to another. Correct its id or its coordinates."),
        (
            off > (size or np.inf),
            f"though the candidates span only {size:,.6g}{unit}. Check its coordinates and their "
            "system.",
        ),
        (lost, nowhere),
    ):
        if rows.any():
            row = rows.argmax()
            raise InputError(
                f"{columns.source_of(table)}, {table.index.name or 'row'} {table.index[row]}: it "
                f"lies {off[row]:,.6g}{unit} from {problem.label(sites[row])}, {fault}"
            )
    away = off > (rounding if may_move else 1e-2 * spacing + rounding)
    # A region's cells only stand for its area, so a place anywhere within one is no surprise.
    if may_move and isinstance(origin_of(sensors), Region):
        _note_outside(table, off, off > spacing, unit)
    elif away.any():
        log.warning(
            "%s: %d of its %d places lie off the candidates, by up to %.10g%s. They are treated as "
            "%s.",
            *(columns.source_of(table), away.sum(), len(off), float(f"{off.max():.3g}"), unit),
            "lying at their own coordinates" if may_move else "the matching candidates",
        )
    # A reading's line or day, as its own table states it, counts before its candidate's.
    regrouped = any(x.shared_noise and x.shared_noise.regroups(table, sites) for x in problem.parts)
    if not (may_move and (away.any() or regrouped)):
        return Matched(sites)
    places = np.where(away[:, None], _at_heights(points, width, sensors, sites), whole[sites])
    network, nodes = in_whole(sensors)
    if can_split(network):
        # At a bridge, the nearest line need not be the one that a row's id names.
        for row in np.flatnonzero(away & (named >= 0)):
            places[row] = on_own_line(network, nodes[sites[row]], places[row], _GPS_ERROR)
    kept = table if len(table.columns) else None
    return Matched(sites, moved=Moved(places, sites, sensors.crs, sensors.input_crs, kept))


def _note_outside(table: Any, off: Array, outside: Mask, unit: str) -> None:
    """Name the rows that lie outside a region. `off` is each row's distance from its cell."""
    if outside.any():
        log.warning(
            "%s, up to %.10g%s from the nearest cell. They are used at their own coordinates.",
            columns.rows_of(table, outside, "lie outside the region", with_ids=True),
            *(float(f"{off[outside].max():.3g}"), unit),
        )


def _without_heights(sensors: Domain, width: int) -> Array:
    """The candidates' points, had they been given by only their first `width` coordinates."""
    if not is_globe(sensors.crs):
        return sensors.points[:, :width]
    return align.from_input(true_input_points(sensors)[:, :width], sensors)


def _at_heights(points: Array, width: int, sensors: Domain, sites: Indices) -> Array:
    """Complete points that were given by `width` coordinates with those of some candidates."""
    if not is_globe(sensors.crs):
        return np.hstack([points, sensors.points[sites, width:]])
    given = align.to_input(points, sensors)[:, :width], true_input_points(sensors)[sites, width:]
    return align.from_input(np.hstack(given), sensors)


def _counted(problem: Survey, table: Any, place_of: Indices, places: Indices) -> Indices:
    """The candidate that each row's `index` refers to, if it lies at the row's place; else -1."""
    if (numbers := _numbers(table)) is None:
        return np.full(len(table), -1)
    positions = problem.positions(np.arange(problem.size))
    sites = np.searchsorted(positions, numbers).clip(0, problem.size - 1)
    return np.where((positions[sites] == numbers) & (place_of[sites] == places), sites, -1)


def _in_turn(place_of: Indices, places: Indices, repeats: bool) -> Indices:
    """A candidate at each of the `places`.

    Where candidates coincide, successive rows take successive ones. With `repeats`, all take the
    first.
    """
    import pandas as pd

    by_place = np.argsort(place_of, kind="stable")
    first, twins = np.searchsorted(place_of[by_place], places), np.bincount(place_of)[places]
    turn = 0 if repeats else pd.Series(places).groupby(places).cumcount().to_numpy()
    return np.asarray(by_place[first + turn % twins])


def own_column(table: Any, name: str, candidates: Domain | None = None) -> Any:
    """The column `name` that oedsur added to a plan's table, or None.

    It has the prefix ``oedsur_`` if the candidates' table already had a column of that name.
    """
    cut = f"oedsur_{name}"[:10]  # A Shapefile keeps ten letters of a name.
    found = [
        c
        for c in table.columns
        if str(c).lower().replace("oedsur_", "") == name or str(c).lower() == cut
    ]
    column = max(found, key=lambda c: len(str(c)), default=None)
    theirs = table_of(candidates)
    # Waypoints have none of the candidates' columns.
    waypoints = columns.source_of(table).lower().endswith((".gpx", ".kml", ".kmz"))
    return None if theirs is not None and column in list(theirs) and not waypoints else column


def was_written(table: Any, name: Any) -> bool:
    """Whether a column of a plan was written by oedsur, and not added by the user.

    oedsur always writes `index`, and puts `count` and `kind` between `index` and `rank`. So a
    column is the user's if the table has no `index`, or if it follows `rank` while `index`, `rank`
    and `loss` are still in their original order.
    """
    names = list(table.columns)
    index, rank, loss = (own_column(table, each) for each in ("index", "rank", "loss"))
    if index is None or rank is None or loss is None:
        return index is not None
    return not names.index(index) < names.index(rank) == names.index(loss) - 2 < names.index(name)


def counts_in(
    table: Any, candidates: Domain | None, *, repeats: bool, as_written: bool = False
) -> Array | None:
    """A plan's `counts_by_row`, or its column of counts `as_written`; None if it has none.

    A column `count` that oedsur did not write is ambiguous, so it is refused unless `repeats` are
    allowed or it holds only ones.
    """
    if (name := own_column(table, "count", candidates)) is None or not len(table):
        return None
    counts = columns.numbers_in(table, name)
    if not (repeats or was_written(table, name) or (counts == 1).all()):
        remedy = option("repeats", f"{counts.max():g}", python=f"counts=table[{name!r}]")
        raise InputError(
            f"{columns.source_of(table)} has a column {name!r}. If it is the number of readings at "
            f"each site, give {remedy}. If not, rename it."
        )
    return counts if as_written else counts_by_row(table, counts)


def counts_by_row(table: Any, counts: Array) -> Array:
    """The readings that each row of a plan stands for, given its column of `counts`. That is 1 if
    the rows were repeated by those counts, to give each reading a row of its own."""
    if (index := own_column(table, "index")) is None:
        return counts
    listed = table.groupby(index, dropna=False)[index].transform("size")
    return np.ones_like(counts) if np.array_equal(listed, counts) else counts


def kinds_in(table: Any, candidates: Domain | None, *, wanted: bool) -> list[str] | None:
    """A plan's kind of sensor at each site, or None.

    A column `kind` that oedsur did not write is ignored, unless kinds are `wanted`.
    """
    name = own_column(table, "kind", candidates)
    if name is None or not (wanted or was_written(table, name)):
        return None
    kinds = list(map(labels.text, table[name]))
    if "" in kinds:
        place = columns.place_of(table, kinds.index(""), name)
        raise InputError(f"{place}: the kind of sensor is missing. Fill it in, or remove the row.")
    return kinds
