"""The HTML report, which explains a design on one self-contained page, and the notebook view."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from oedsur.model.domains.base import origin_of
from oedsur.model.domains.graph import has_places
from oedsur.support.arrays import Indices
from oedsur.support.version import __version__
from oedsur.survey import columns
from oedsur.survey.files import plan, writers
from oedsur.survey.files.record import summary
from oedsur.survey.geography.align import given_width
from oedsur.survey.geography.crs import name_of
from oedsur.survey.plan import Plan
from oedsur.survey.report import breakdown, wording
from oedsur.survey.report.breakdown import TextTable
from oedsur.survey.report.brief import Brief
from oedsur.survey.sites.values import column_names

if TYPE_CHECKING:
    from jinja2 import Environment

_LISTED = 500
_LISTED_IN_A_NOTEBOOK = 10


def page(design: Plan, brief: Brief) -> str:
    """The report, as HTML that needs no network and no script."""
    from oedsur.survey.report.pictures import pictures

    thinning = brief.thinning
    problem, today = design.problem, brief.today
    listed = ("indices", "counts", "alternatives", "scenarios", "kinds", "together", "partner_of")
    return (
        templates()
        .get_template("page.html")
        .render(
            heading=brief.heading,
            design=design,
            brief=brief,
            problem=problem,
            headline=wording.headline(design, brief),
            guarantee=wording.guarantee(design),
            caveats=wording.caveats(design),
            cards=_cards(design, brief),
            achievement=wording.achievement(problem, design.assessment, brief),
            gain=thinning is None
            and 0 < design.baseline - design.value < math.inf
            and design.criterion != "D"
            and wording.gain_name(design.criterion),
            comparison=wording.comparison(design, brief),
            breakdowns=breakdown.tables(problem, design.assessment, today, _LISTED),
            held_out=wording.held_out(design.assessment, brief),
            pictures=pictures(design, brief),
            has_places=has_places(problem.sensors) and not problem.parts[0].linearised,
            system=name_of(problem.sensors and problem.sensors.input_crs),
            spending=wording.spending(design),
            tour=brief.tour and wording.tour_line(design, brief.tour),
            failure=wording.worst_failure(design, brief),
            rules=_rules(design),
            partners=[*wording.partners(design), *filter(None, [design.pairs.shortfall])],
            sites=_chosen(design, brief, _LISTED),
            closed=thinning and _closed(design, thinning.closed, _LISTED),
            index_word=wording.index_word(problem),
            facts={key: value for key, value in summary(design).items() if key not in listed},
            provenance=brief.provenance,
            version=__version__,
        )
    )


def _rules(design: Plan) -> list[str]:
    """A statement of each rule. The solver took close pairs as included sites, but the user did not
    include them."""
    found = design.rules.distances_in_words(design.problem)
    if not len(pairs := design.pairs):
        return found + design.assessment.rules_in_words()
    return [*found, *pairs.rules_in_words, "the close pairs stay where they are"]


def notebook_view(design: Plan) -> str:
    """A short summary and the first sites, as HTML."""
    template = templates().get_template("notebook.html")
    if design.is_loaded:
        title = f"A plan of {wording.counted(len(design.indices), 'sites')}"
        lines = [wording.guarantee(design), *wording.caveats(design)]
        return template.render(title=title, lines=lines, sites=None)
    brief = Brief.of(design.problem).for_planning(design.problem)
    return template.render(
        title=wording.headline(design, brief),
        lines=[*wording.summary(design, brief), *wording.lines(design, brief)],
        sites=_chosen(design, brief, _LISTED_IN_A_NOTEBOOK),
    )


@functools.cache
def templates() -> Environment:
    """The templates of all reports. They escape every text that is put into them."""
    import jinja2

    loader = jinja2.PackageLoader("oedsur.survey.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


@attrs.frozen
class Card:
    """A large figure at the top of a report."""

    figure: str
    meaning: str
    main: bool = False


def _result_cards(design: Plan, brief: Brief) -> Iterator[Card]:
    """The figure that the plan was chosen for: before the survey, with the plan, and at best."""
    found, today = design.assessment, brief.today
    start = brief.value_before(found)
    values = [start, design.value, design.bound]
    name, (before, after, limit) = wording.in_plain_terms(found, brief, values, 3, bound=2)
    if is_sd := bool(found.summed_variances):
        name += " of the zones' means" * bool(design.problem.zones)
        name += f" of {brief.units}" * brief.logarithmic
        name += ", as a share of the field's sd," * bool(brief.assumed_sd)
    if math.isfinite(start) and (is_sd or today is not None):
        yield Card(before, f"{name} {'before the survey' if today is None else 'today'}")
    yield Card(after, f"{name} with this plan", main=True)
    if is_sd and design.status != "optimal":
        alike = "under the same rules" if design.partner_of is None else "with the same close pairs"
        yield Card(limit, f"no plan {alike} gets below this")


def _cards(design: Plan, brief: Brief) -> Iterator[Card]:
    """The large figures at the top of the report."""
    yield from _result_cards(design, brief)
    left = wording.still_removable(design.criterion, design.baseline, design.value, design.bound)
    if design.status == "optimal":
        yield Card("best", "no plan does better")
    elif left is not None:
        yield Card(f"≤ {wording.at_most(left)}", "of the remaining variance could be removed")
    else:
        of = wording.gain_name(design.criterion) if math.isfinite(design.baseline) else "efficiency"
        yield Card(f"≥ {wording.share(design.gap)}", f"of the best possible {of}")
    if len(design.pairs):
        yield Card(f"{len(design.pairs):,}", "close pairs, to tell noise from variation")
    if design.cost is not None:
        budget = wording.money(design.assessment.rules.budget or 0)
        yield Card(wording.money(design.cost), f"spent, out of a budget of {budget}")
    if brief.tour is not None:
        unit = "" if brief.tour.straight else f", {wording.IN_SUPPLIED_UNIT}"
        yield Card(wording.tour_length(design, brief.tour), f"to visit all sites{unit}")


def _chosen(design: Plan, brief: Brief, most: int) -> TextTable:
    """The table of chosen sites, in the order of the tour if there is one, otherwise by rank."""
    ranking, tour = design.ranking, brief.tour
    rows = np.searchsorted(design.indices, (ranking.indices if tour is None else tour.order)[:most])
    cells: dict[str, Any] = {} if tour is None else {"visit": np.arange(len(rows)) + 1}
    if design.problem.names is None and design.problem.sensors is not None:
        cells["name"] = np.array(design.labels)[rows]
    own = _input_columns(design, design.sites[rows])
    keys = {name: np.array(values)[rows] for name, values in plan.site_keys(design).items()}
    more = {name.replace("_", " "): values for name, values in keys.items() if name != "index"}
    more["rank"] = ranking.ranks[ranking.indices.argsort()][rows]
    header, losses = wording.loss_column(design, brief, rows)
    every = [*cells.items(), *own, *more.items(), (header, losses)]
    return _table("sites", every, len(design.indices) - len(rows))


def _closed(design: Plan, sites: Indices, most: int) -> TextTable:
    """The stations that a thinning closes."""
    return _table("stations", _input_columns(design, sites[:most]), max(len(sites) - most, 0))


def _input_columns(design: Plan, sites: Indices) -> list[tuple[str, Any]]:
    """The columns that come from the input: each site's id (or its row number), its coordinates,
    and any other column that the run used."""
    problem, sensors = design.problem, design.problem.sensors
    table = plan.site_table(problem, sites)
    place, used = list(table.columns), []
    if sensors is not None and sensors.table is not None:
        place = (
            getattr(origin_of(sensors), "coordinate_columns", None) or place[: given_width(sensors)]
        )
        used = [
            columns.column_named(table, c) for c in _used(design) if columns.has_column(table, c)
        ]
    found = [(str(name), _cells(table, name)) for name in place]
    named = None if sensors is None or sensors.table is None else columns.id_column(sensors.table)
    for name in dict.fromkeys(used):
        found += (
            [] if name in (*place, named) else [(str(name), map(_rounded, _cells(table, name)))]
        )
    found += plan.polygon_labels(design, sites).items()
    if problem.names is None:
        return [(wording.index_word(problem), problem.positions(sites)), *found]
    if sensors is None or sensors.table is None:
        return found
    return [(str(named or "name"), [problem.names[site] for site in sites]), *found]


def _used(design: Plan) -> list[str]:
    """The names of the candidates' columns that the rules and the problem refer to."""
    rules, parts = design.rules, design.problem.parts
    return [
        *column_names(rules.together, rules.groups, rules.cost),
        *(c for p in parts for c in p.columns),
        *design.problem.offset_columns,
    ]


def _cells(table: Any, name: Any) -> Iterable[Any]:
    return [row[0] for row in writers.cells_by_row(table[[name]])]


def _table(things: str, named: list[tuple[str, Iterable[Any]]], unlisted: int) -> TextTable:
    written = ([_text(cell) for cell in cells] for _, cells in named)
    return TextTable(
        things, [name for name, _ in named], list(map(list, zip(*written, strict=True))), unlisted
    )


def _rounded(cell: Any) -> Any:
    """A cell with five significant digits, which is enough for all but coordinates."""
    return float(f"{cell:.5g}") if isinstance(cell, float) and abs(cell) < 1e5 else cell


def _text(cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    return f"{cell:.9g}" if isinstance(cell, float) else str(cell)
