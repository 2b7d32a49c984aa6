"""Plans and estimates as tables, and a plan read back from a file of any format."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.graph import has_places
from oedsur.support.arrays import Array, Indices
from oedsur.survey import columns, filenames
from oedsur.survey.files import binary, record
from oedsur.survey.files.text.cells import typed
from oedsur.survey.geography.align import to_input
from oedsur.survey.geography.crs import LONGITUDE_LATITUDE, is_globe, transform, true_input_points
from oedsur.survey.geography.polygons import Polygons
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey
from oedsur.survey.sites import labels, plans
from oedsur.survey.sites.plans import sites_of
from oedsur.survey.sites.rules import Rules
from oedsur.survey.sites.values import column_names
from oedsur.survey.travel.tour import Tour


def _coordinates(points: Array, degrees: bool) -> dict[str, Array]:
    names = ["longitude", "latitude", "z"] if degrees else ["x", "y", "z"]
    names = names if points.shape[1] <= 3 else [f"x{k + 1}" for k in range(points.shape[1])]
    return dict(zip(names, points.T, strict=False))


def site_table(problem: Survey, sites: Indices) -> Any:
    """The input's rows for some candidates; or if it was no table, their names and coordinates."""
    import pandas as pd

    sensors = problem.listed
    if sensors is not None and sensors.table is not None:
        return sensors.table.iloc[sites].copy()
    found: dict[str, Any] = {}
    if problem.names is not None:
        found["name"] = [problem.names[site] for site in sites]
    if sensors is not None and has_places(sensors):
        degrees = sensors.input_crs is not None and sensors.input_crs.is_geographic
        found |= _coordinates(np.asarray(true_input_points(sensors))[sites], degrees)
    return pd.DataFrame(found, index=problem.positions(sites))


def with_columns(table: Any, added: dict[str, Any], *, first: bool = False) -> Any:
    """Append columns, or put them `first`. One whose name the table has already gets the prefix
    ``oedsur_``."""
    for name, values in added.items():
        while name in {str(column).lower() for column in table.columns}:
            name = f"oedsur_{name}"
        table.insert(0 if first else len(table.columns), name, values)
    return table


def site_keys(design: Plan) -> dict[str, Any]:
    """Each site's index, and any count of readings, kind of sensor or site that it stands by."""
    counts = {"count": design.counts} if design.assessment.rules.repeats > 1 else {}
    return (
        {"index": design.indices}
        | counts
        | ({} if design.kinds is None else {"kind": design.kinds})
        | ({} if design.partner_of is None else {"partner_of": design.partner_of})
    )


def _site_figures(design: Plan, tour: Tour | None) -> dict[str, Any]:
    """What a plan says of each site."""
    ranking, order = design.ranking, np.argsort(design.ranking.indices)
    found = {"rank": ranking.ranks[order], "gain": ranking.gains[order], "loss": design.losses}
    return site_keys(design) | found | ({} if tour is None else {"visit": tour.order.argsort() + 1})


def plan_table(design: Plan, tour: Tour | None = None, *, as_written: bool = False) -> Any:
    """One row per chosen site, in input order. `as_written` keeps a file's numbers as text."""
    table = site_table(design.problem, design.sites)
    table.attrs["text"] = [
        *table.attrs.get("text", ()),
        *_label_columns(design.problem, design.rules),
    ]
    if table.index.name == "line" and not as_written:
        table = typed(table)
    if (names := record.names_of(design)) is not None and not _has_column_of(table, names):
        table = with_columns(table, {"name": names}, first=True)
    labelled = polygon_labels(design, design.sites)
    table.attrs["text"] += [*labelled, "partner_of"]
    return with_columns(table, labelled | _site_figures(design, tour))


def polygon_labels(design: Plan, sites: Indices) -> dict[str, list[str]]:
    """The labels that polygons gave some candidates as zones, `groups` or `together`, as columns.

    A rule's column is named after the polygons' attribute, unless a plan that is read back would
    take that name for one of its own columns.
    """
    rules = design.assessment.rules
    found: dict[str, list[str]] = {}
    own = {"index", "count", "kind", "partner_of", "rank", "gain", "loss", "visit", "day"}
    each: list[tuple[Any, str, Any]] = [(design.rules.together, "set", rules.together)]
    if (quotas := rules.quotas) is not None:
        each.insert(0, (design.rules.groups, "group", np.array([*quotas.names, ""])[quotas.member]))
    for given, plain, names in each:
        if isinstance(given, Polygons) and names is not None:
            heading = given.attribute or plain
            taken = heading.lower() in own or heading in found or columns.is_id_name(heading)
            found[plain if taken else heading] = [str(names[site]) for site in sites]
    if (zones := design.problem.zones) and (points := design.problem.sensor_points) is not None:
        found["oedsur_zone" if "zone" in found else "zone"] = _zones_at(zones, points[sites])
    return found


def _zones_at(zones: Polygons, points: Array) -> list[str]:
    """The names of all zones that each point lies in, which may be none or several."""
    import shapely

    names = np.array(zones.labels)
    return ["; ".join(names[shapely.intersects_xy(zones.shapes, *xy)]) for xy in points]


def _has_column_of(table: Any, names: list[str]) -> bool:
    return any(list(map(labels.text, cells)) == names for _, cells in table.items())


def _label_columns(problem: Survey, rules: Rules) -> list[Any]:
    """The columns that were used as labels and must stay text, so that 1.10 does not become 1.1."""
    table = None if problem.sensors is None else problem.sensors.table
    terms = [term for part in problem.parts for term in getattr(part.mover, "terms", ())]
    used = problem.offset_columns + column_names(
        rules.groups, rules.together, *(t.source for t in terms if t.function == "class")
    )
    return [
        name
        for name, cells in ([] if table is None else table.items())
        if str(name).lower() in map(str.lower, used)
        and any(isinstance(cell, str) and "." in cell for cell in cells)
    ]


def estimate_table(problem: Survey, mean: Array, sd: Array, sets: Any = None) -> Any:
    """One row per target, with its estimated mean and sd. If `mean` has a row for each entry of the
    index `sets`, the targets are listed once for each."""
    import pandas as pd

    sensors, points = problem.sensors, problem.target_points
    if (targets := problem.targets or sensors) and points is not None and not has_places(targets):
        table = pd.DataFrame({"name": labels.site_names(targets) or points[:, 0].astype(int)})
    elif sensors is not None and points is not None and np.array_equal(points, sensors.points):
        table = site_table(problem, np.arange(problem.size))
    elif points is not None and sensors is not None and is_globe(sensors.crs):
        table = pd.DataFrame(_coordinates(_in_degrees(points, problem), degrees=True))
    elif points is not None:
        crs = None if sensors is None else sensors.input_crs
        points = points if sensors is None else to_input(points, sensors)
        table = pd.DataFrame(_coordinates(points, crs is not None and crs.is_geographic))
    else:
        table = pd.DataFrame({"name": problem.target_names or np.arange(len(sd))})
    if sets is not None:
        table = table.iloc[np.tile(np.arange(len(sd)), len(sets))].reset_index(drop=True)
        table = with_columns(table, {str(sets.name or "set"): sets.repeat(len(sd))}, first=True)
    return with_columns(table, {"mean": mean.ravel(), "sd": np.resize(sd, mean.size)})


def _in_degrees(points: Array, problem: Survey) -> Array:
    """The longitude and latitude of targets on the globe, as they were given if they were in
    degrees. The candidates' own projection may not reach that far."""
    targets = problem.targets
    if targets is not None and targets.input_crs is not None and targets.input_crs.is_geographic:
        return true_input_points(targets)
    assert problem.sensors is not None
    return transform(points, problem.sensors.crs, LONGITUDE_LATITUDE)


def read_plan(
    path: str, problem: Survey, read: Callable[[str], Any], *, may_move: bool, excluding: bool
) -> tuple[plans.Matched, Any]:
    """The candidates that a file lists, and its rows as a table. The file is a record, an array of
    indices, or a table, which the function `read` reads."""
    import pandas as pd

    places, counts, kinds = None, None, None
    if record.is_record(path):
        saved = record.read_record(path, Plan)
        ids = getattr(problem.sensors, "table", None)
        table = pd.DataFrame({"index": saved.design.indices})
        if saved.names:
            table[(ids is not None and columns.id_column(ids)) or "name"] = saved.names
        places = None if problem.sensors is None else saved.points
        counts, kinds = saved.design.counts * 1.0, saved.design.kinds
    elif filenames.kind_of(path) == ".npy" and (array := binary.read_array(path)).ndim == 1:
        return plans.Matched(sites := sites_of(problem, array, path)), pd.DataFrame(index=sites)
    else:
        table = read(path)
    table.attrs["source"] = path
    plan = plans.matched(table, problem, may_move=may_move, excluding=excluding, places=places)
    return attrs.evolve(plan, counts=counts, kinds=kinds), table
