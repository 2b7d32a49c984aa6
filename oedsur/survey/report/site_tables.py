"""A plan's sites as tables of text."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from oedsur.support.arrays import Indices
from oedsur.survey import columns
from oedsur.survey.files import plan, writers
from oedsur.survey.plan import Plan
from oedsur.survey.report import on_the_ground, wording
from oedsur.survey.report.breakdown import TextTable
from oedsur.survey.report.brief import Brief
from oedsur.survey.sites.inputs import texts


def chosen(design: Plan, brief: Brief, most: int) -> TextTable:
    """In the order of any tour, and else by rank."""
    ranking, tour = design.ranking, brief.tour
    rows = np.searchsorted(design.indices, (ranking.indices if tour is None else tour.order)[:most])
    cells: dict[str, Any] = {} if tour is None else {"visit": np.arange(len(rows)) + 1}
    if design.problem.names is None and design.problem.sensors is not None:
        cells["name"] = np.array(design.labels)[rows]
    own = _own(design, design.sites[rows])
    keys = {name: np.array(values)[rows] for name, values in plan.site_keys(design).items()}
    more = {name: values for name, values in keys.items() if name != "index"}
    more["rank"] = ranking.ranks[ranking.indices.argsort()][rows]
    header, losses = on_the_ground.losses_told(design, brief, rows)
    every = [*cells.items(), *own, *more.items(), (header, losses)]
    return _table("sites", every, len(design.indices) - len(rows))


def closed(design: Plan, sites: Indices, most: int) -> TextTable:
    """The stations that a thinning closes."""
    return _table("stations", _own(design, sites[:most]), max(len(sites) - most, 0))


def _own(design: Plan, sites: Indices) -> list[tuple[str, Any]]:
    """The sites' id or else their position, their place, and the columns that the run used."""
    problem, sensors = design.problem, design.problem.sensors
    table = plan.site_table(problem, sites)
    place, used = list(table.columns), []
    if sensors is not None and sensors.table is not None:
        place = getattr(sensors, "coordinate_columns", None) or place[: sensors.points.shape[1]]
        used = [
            columns.column_named(table, c) for c in _used(design) if columns.has_column(table, c)
        ]
    found = [(str(name), _cells(table, name)) for name in place]
    named = None if sensors is None or sensors.table is None else columns.id_column(sensors.table)
    for name in dict.fromkeys(used):
        found += (
            [] if name in (*place, named) else [(str(name), map(_rounded, _cells(table, name)))]
        )
    if problem.names is None:
        return [(wording.index_word(problem), problem.positions(sites)), *found]
    if sensors is None or sensors.table is None:
        return found
    return [(str(named or "name"), [problem.names[site] for site in sites]), *found]


def _used(design: Plan) -> list[str]:
    """The names that the rules and the problem were given in the place of numbers or labels."""
    rules, parts = design.rules, design.problem.parts
    return [
        *texts(rules.together, rules.groups, rules.cost),
        *(c for p in parts for c in p.columns),
    ]


def _cells(table: Any, name: Any) -> Iterable[Any]:
    return [row[0] for row in writers.rows_of(table[[name]])]


def _table(things: str, named: list[tuple[str, Iterable[Any]]], unlisted: int) -> TextTable:
    written = ([_text(cell) for cell in cells] for _, cells in named)
    return TextTable(
        things, [name for name, _ in named], list(map(list, zip(*written, strict=True))), unlisted
    )


def _rounded(cell: Any) -> Any:
    """Only coordinates need more digits."""
    return float(f"{cell:.5g}") if isinstance(cell, float) and abs(cell) < 1e5 else cell


def _text(cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    return f"{cell:.9g}" if isinstance(cell, float) else str(cell)
