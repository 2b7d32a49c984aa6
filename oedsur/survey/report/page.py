"""One self-contained page that explains a design."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from oedsur.model.scenarios import ArrayScenarios
from oedsur.support.arrays import Indices
from oedsur.support.version import __version__
from oedsur.survey import columns
from oedsur.survey.files import plan, writers
from oedsur.survey.files.record import summary
from oedsur.survey.plan import Plan
from oedsur.survey.report import breakdown, wording
from oedsur.survey.report.breakdown import TextTable, figures
from oedsur.survey.report.brief import Brief
from oedsur.survey.sites.values import column_names

if TYPE_CHECKING:
    from jinja2 import Environment

_LISTED = 500
_LISTED_IN_A_NOTEBOOK = 10


def page(design: Plan, brief: Brief) -> str:
    """The report, as HTML that needs no network and no script."""
    from oedsur.survey.pictures.canvas import View
    from oedsur.survey.report.pictures import pictures

    thinning = brief.thinning
    problem, today = design.problem, brief.today
    listed = ("indices", "counts", "alternatives", "scenarios", "kinds", "together")
    return (
        _templates()
        .get_template("page.html")
        .render(
            design=design,
            brief=brief,
            problem=problem,
            headline=wording.headline(design, brief),
            guarantee=wording.guarantee(design),
            caveats=wording.caveats(design),
            cards=_cards(design, brief),
            unlimited=thinning is None and math.isinf(design.baseline_rms_sd),
            factor=math.exp(min(design.rms_sd, 50)),
            as_a_share=problem.arrays.is_relative and wording.as_a_share(brief),
            scenarios=problem.arrays if isinstance(problem.arrays, ArrayScenarios) else None,
            breakdowns=breakdown.tables(problem, design.assessment, today, _LISTED),
            held_out=wording.held_out(design.assessment),
            pictures=pictures(design, brief),
            system=View.of(problem.sensors).system,
            spending=wording.spending(design),
            tour=brief.tour and wording.tour_told(design, brief.tour),
            failure=wording.worst_failure(design, brief),
            rules=design.assessment.rules_in_words(),
            sites=_chosen(design, brief, _LISTED),
            closed=thinning and _closed(design, thinning.closed, _LISTED),
            index_word=wording.index_word(problem),
            facts={key: value for key, value in summary(design).items() if key not in listed},
            provenance=brief.provenance,
            version=__version__,
        )
    )


def notebook_view(design: Plan) -> str:
    """A short summary with the first sensors."""
    template, brief = _templates().get_template("notebook.html"), Brief()
    if design.is_loaded:
        return template.render(
            title=f"{design.n:,} sensors", lines=[wording.guarantee(design)], sites=None
        )
    return template.render(
        title=wording.headline(design, brief),
        lines=[*wording.summary(design, brief), *wording.lines(design, brief)],
        sites=_chosen(design, brief, _LISTED_IN_A_NOTEBOOK),
    )


@functools.cache
def _templates() -> Environment:
    import jinja2

    loader = jinja2.PackageLoader("oedsur.survey.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


@attrs.frozen
class _Card:
    figure: str
    meaning: str
    main: bool = False


def _cards(design: Plan, brief: Brief) -> Iterator[_Card]:
    thinning = brief.thinning
    first = design.baseline_rms_sd if thinning is None else thinning.today.rms_sd
    before, after, limit = figures([first, design.rms_sd, design.bound_rms_sd], 3)
    units = f" ({brief.units})" if brief.units and not brief.logarithmic else ""
    what = "uncertainty of the logarithm" if brief.logarithmic else f"uncertainty{units}"
    what = "relative uncertainty" if design.problem.arrays.is_relative else what
    if math.isfinite(first):
        yield _Card(before, f"{what} {'before' if thinning is None else 'today'}")
    yield _Card(after, f"{what} with this plan", main=True)
    if design.assessment.is_trace:
        yield _Card(limit, "the least that any plan could leave")
    if (left := wording.still_removable(design)) is not None:
        yield _Card(wording.at_most(left), "of the variance left could still be removed, at most")
    else:
        share = "100%" if design.status == "optimal" else wording.share(design.gap)
        of = "gain" if math.isfinite(design.baseline) else "efficiency"
        yield _Card(share, f"of the best possible {of}, at least")
    if design.cost is not None:
        budget = wording.money(design.assessment.rules.budget or 0)
        yield _Card(wording.money(design.cost), f"spent, of a budget of {budget}")
    if brief.tour is not None:
        yield _Card(wording.tour_length(design, brief.tour), "to visit all sites")


def _chosen(design: Plan, brief: Brief, most: int) -> TextTable:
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
    header, losses = wording.losses_told(design, brief, rows)
    every = [*cells.items(), *own, *more.items(), (header, losses)]
    return _table("sites", every, len(design.indices) - len(rows))


def _closed(design: Plan, sites: Indices, most: int) -> TextTable:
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
        *column_names(rules.together, rules.groups, rules.cost),
        *(c for p in parts for c in p.columns),
    ]


def _cells(table: Any, name: Any) -> Iterable[Any]:
    return [row[0] for row in writers.cells_by_row(table[[name]])]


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
