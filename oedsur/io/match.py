"""Find the candidates that a plan, or a file of measurements, speaks of."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur import filenames
from oedsur.arrays import Array, Indices
from oedsur.domains import Points, columns, coordinates
from oedsur.domains import crs as systems
from oedsur.errors import InputError
from oedsur.filenames import PathLike
from oedsur.io import binary, record, tables
from oedsur.problem import Problem, labels, moving
from oedsur.problem.moved import Moved
from oedsur.problem.plan_columns import counts_in, kinds_in, ours

log = logging.getLogger(__name__)

# A place that cannot move matches a candidate within this share of the distance to the next one.
_SAME_PLACE = 0.25


@attrs.frozen(eq=False)
class Plan:
    """Each row's candidate, and what else the file says: its readings, its kind of sensor, and its
    true place if any is off its candidate."""

    sites: Indices
    counts: Array | None = None
    kinds: Sequence[str] | None = None
    moved: Moved | None = None

    def given(self, problem: Problem) -> Indices | Moved:
        """As `score` and `estimate` take it."""
        return self.moved or problem.positions(self.sites)


def read_sites(path: PathLike, problem: Problem) -> Indices:
    """The candidates that a plan in any format, or a bare list of indices, names or lies at."""
    return _read(path, problem, may_move=False)[0].sites


def read_plan(path: PathLike, problem: Problem, *, repeats: bool, kinds: bool) -> Plan:
    """The same as a design to judge, in a run that has `repeats` or `kinds` of sensor or not."""
    plan, table = _read(path, problem, may_move=moving.can_move(problem))
    if table is None:
        return plan
    counts = counts_in(table, problem, repeats=repeats)
    return attrs.evolve(plan, counts=counts, kinds=kinds_in(table, wanted=kinds))


def _read(path: PathLike, problem: Problem, *, may_move: bool) -> tuple[Plan, Any]:
    if record.is_record(path):
        saved = record.load(path)
        plan = _recorded(saved, path, problem, may_move)
        return attrs.evolve(plan, counts=saved.design.counts * 1.0, kinds=saved.design.kinds), None
    if filenames.kind_of(path) == ".npy" and (array := binary.read_array(path)).ndim == 1:
        return Plan(problem.sites(array, str(path))), None
    table = tables.read_cells(path)
    return table_plan(table, problem, may_move=may_move), table


def _recorded(saved: record.Record, path: PathLike, problem: Problem, may_move: bool) -> Plan:
    import pandas as pd

    sensors = problem.sensors
    placed = saved.points is not None and sensors is not None
    if (
        saved.names
        and problem.names is not None
        and (not placed or _knows_any(problem, saved.names))
    ):
        return Plan(problem.sites(saved.names, str(path)))
    if saved.points is None or sensors is None or not saved.design.n:
        return Plan(problem.sites(saved.design.indices, str(path)))
    points, table = saved.points, pd.DataFrame(index=range(len(saved.points)))
    table.attrs["source"] = str(path)
    if sensors.crs is not None:
        points = systems.transform(points, sensors.input_crs, sensors.crs)
    sites = _by_place(table, points, saved.design.indices * 1.0, problem, False, may_move)
    return _placed(table, points, sites, problem, may_move)


def _placed(
    table: Any, points: Array | None, sites: Indices, problem: Problem, may_move: bool
) -> Plan:
    if points is None or not may_move:
        return Plan(sites)
    assert problem.sensor_points is not None
    return Plan(
        sites,
        moved=moving.moved_to(problem, points[:, : problem.sensor_points.shape[1]], sites, table),
    )


def _knows_any(problem: Problem, names: Iterable[str]) -> bool:
    """A plan whose names are all from another column is still found by its places."""
    return not {name.lower() for name in problem.names or ()}.isdisjoint(map(str.lower, names))


def _check_places(
    table: Any, points: Array, sites: Indices, problem: Problem, may_move: bool
) -> None:
    """Rows that were matched by name must not lie at other candidates."""
    from scipy.spatial import KDTree

    assert problem.sensors is not None
    width = min(points.shape[1], problem.sensors.points.shape[1])
    candidates, points = problem.sensors.points[:, :width], points[:, :width]
    off = np.linalg.norm(points - candidates[sites], axis=1)
    distances = KDTree(candidates).query(points, k=2)[0]
    rounding = 1e-6 * float(np.ptp(candidates, axis=0).max()) + 1e-3 * (
        problem.sensors.crs is not None
    )
    at_another = distances[:, 0] <= (rounding if may_move else np.inf)
    for row in np.flatnonzero(at_another & (off > distances[:, 0] + rounding)):
        raise InputError(
            f"{columns.source_of(table)}, {table.index.name or 'row'} {table.index[row]}: it lies "
            f"{off[row]:.4g} from {problem.label(sites[row])}, and nearer to another. Correct its "
            "id or its coordinates."
        )
    if not may_move and (off > 1e-2 * distances[:, 1] + rounding).any():
        _note_offsets(table, float(off.max()))


def _note_offsets(table: Any, largest: float) -> None:
    source_name = columns.source_of(table)
    log.warning("%s: places up to %.3g off a candidate are taken as it.", source_name, largest)


def table_plan(table: Any, problem: Problem, *, may_move: bool, repeats: bool = False) -> Plan:
    """The candidate of each row: by name if both have names, else by place, else by index. Unless
    `repeats` are allowed, twin candidates are used up one by one."""
    who = columns.source_of(table)
    if not len(table):
        return Plan(np.zeros(0, dtype=np.intp))
    numbered = ours(table, "index")
    stated = _indices_in(table, table.columns[numbered[-1]], may_move) if numbered else None
    name = _name_column(table, problem)
    if name is not None and problem.names is not None:
        known = set(problem.names)
        names = [n if n in known else n.removeprefix("'") for n in map(str, table[name])]
        if stated is None or "coordinates" not in table.attrs or _knows_any(problem, names):
            return _by_name(table, names, problem, may_move)
    if (points := _places(table, problem)) is not None:
        sites = _by_place(table, points, stated, problem, repeats, may_move)
        return _placed(table, points, sites, problem, may_move)
    if stated is None and len(table.columns) == 1:
        stated = columns.numbers_in(table, table.columns[0])
    if stated is None:
        raise InputError(
            f"{who}: cannot tell which candidates it means. Give it the candidates' id column, "
            "their coordinates, or a column 'index' that counts them from 0."
        )
    return Plan(problem.sites(stated, who))


def _indices_in(table: Any, column: Any, may_move: bool) -> Array | None:
    """A site that was added on the ground has a place, and no index."""
    added = may_move and any(str(cell).lower() in columns.MISSING for cell in table[column])
    return None if added else columns.numbers_in(table, column)


def _by_name(table: Any, names: list[str], problem: Problem, may_move: bool) -> Plan:
    """Where places may move, a row with a new name is like the nearest candidate."""
    points, who = None, columns.source_of(table)
    try:
        points = _places(table, problem)
    except InputError as error:
        if may_move:
            log.warning(
                "%s: its places are not read, so each site counts at its id's. %s", who, error
            )
    if points is None:
        return Plan(problem.sites(names, who))
    assert problem.names is not None and problem.sensor_points is not None
    whole = labels.table_names(getattr(problem.sensors, "input_table", None)) or problem.names
    known = set(map(str.lower, whole))
    named = np.array([not may_move or name.strip().lower() in known for name in names])
    sites = moving.nearest(problem, points[:, : problem.sensor_points.shape[1]])
    sites[named] = problem.sites(
        [name for name, kept in zip(names, named, strict=True) if kept], who
    )
    _check_places(table, points, sites, problem, may_move)
    return _placed(table, points, sites, problem, may_move)


def _name_column(table: Any, problem: Problem) -> Any:
    if problem.names is None:
        return None
    own = None if problem.sensors is None else problem.sensors.table
    wanted = "name" if own is None else columns.id_column(own)
    for name in table.columns:
        if str(name).lower() == str(wanted).lower():
            return name
    known = set(problem.names)
    like = [c for c in table.columns if columns.is_id_name(c) or len(table.columns) == 1]
    # Numbers could be indices or ranks, so only words are trusted from a column of another name.
    return next(
        (c for c in like if all(n in known and not n.isdigit() for n in map(str, table[c]))), None
    )


def _places(table: Any, problem: Problem) -> Array | None:
    """The rows' points on the candidates' map, in as many coordinates as the table has."""
    sensors = problem.sensors
    if sensors is None:
        return None
    own = [c for c in getattr(sensors, "coordinate_columns", []) if c in table.columns]
    crs = sensors.input_crs
    if len(own) == sensors.points.shape[1] and "coordinates" not in table.attrs:
        points = np.column_stack(
            coordinates.values_in(table, own, degrees=bool(crs and crs.is_geographic))
        )
    elif (
        "coordinates" in table.attrs
        or columns.columns_for(table, "y")
        or columns.columns_for(table, "latitude")
    ):
        height = "z" if "z" in table.columns and sensors.points.shape[1] == 3 else None
        found = Points(table, crs=crs, z=height)
        points, crs = found.input_points, found.input_crs
    else:
        return None
    if crs is not None and sensors.crs is None:
        raise InputError(
            f"{columns.source_of(table)} is in longitude and latitude, but the "
            "candidates' coordinate "
            "system is not known. Give it with --crs."
        )
    return points if crs is None else systems.transform(points, crs, sensors.crs)


def _by_place(
    table: Any, points: Array, stated: Array | None, problem: Problem, repeats: bool, may_move: bool
) -> Indices:
    from scipy.spatial import KDTree

    assert problem.sensors is not None
    candidates = problem.sensors.points[:, : points.shape[1]]
    distinct, place_of = np.unique(candidates, axis=0, return_inverse=True)
    place_of, tree = place_of.ravel(), KDTree(distinct)
    distances, places = tree.query(points[:, : candidates.shape[1]])
    spacing = tree.query(distinct[places], k=2)[0][:, 1] if len(distinct) > 1 else 1.0
    for row in np.flatnonzero(distances > (np.inf if may_move else _SAME_PLACE * spacing)):
        raise InputError(
            f"{columns.source_of(table)}, {table.index.name or 'row'} "
            f"{table.index[row]}: no candidate lies here; the nearest is {distances[row]:.4g} "
            "away. Check that it belongs with these candidates and any --cell."
        )
    if not may_move and (distances > 1e-2 * spacing).any():
        _note_offsets(table, float(distances.max()))
    if stated is not None and np.isin(stated, problem.sensors.input_rows).all():
        sites = problem.sites(stated, "index")
        if np.array_equal(place_of[sites], places):
            return sites
    by_place = np.argsort(place_of, kind="stable")
    first, twins = np.searchsorted(place_of[by_place], places), np.bincount(place_of)[places]
    order = np.argsort(places, kind="stable")
    turn = np.empty(len(places), dtype=np.intp)
    turn[order] = np.arange(len(places)) - np.searchsorted(places[order], places[order])
    return np.asarray(by_place[first + (0 if repeats else turn % twins)])
