"""One self-contained page that explains a design."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs

from oedsur.model.scenarios import ArrayScenarios
from oedsur.support.version import __version__
from oedsur.survey.files.json_figures import summary
from oedsur.survey.plan import Plan
from oedsur.survey.report import breakdown, on_the_ground, site_tables, wording
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.figures import figures

if TYPE_CHECKING:
    from jinja2 import Environment

_LISTED = 500
_LISTED_IN_A_NOTEBOOK = 10


@attrs.frozen
class _Card:
    figure: str
    meaning: str
    main: bool = False


@functools.cache
def _templates() -> Environment:
    import jinja2

    loader = jinja2.PackageLoader("oedsur.survey.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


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
        budget = on_the_ground.money(design.assessment.rules.budget or 0)
        yield _Card(on_the_ground.money(design.cost), f"spent, of a budget of {budget}")
    if brief.tour is not None:
        yield _Card(on_the_ground.tour_length(design, brief.tour), "to visit all sites")


def page(design: Plan, brief: Brief) -> str:
    """The report, as HTML that needs no network and no script."""
    from oedsur.survey.pictures.view import View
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
            spending=on_the_ground.spending(design),
            tour=brief.tour and on_the_ground.tour_told(design, brief.tour),
            failure=on_the_ground.worst_failure(design, brief),
            rules=design.assessment.rules_in_words(),
            sites=site_tables.chosen(design, brief, _LISTED),
            closed=thinning and site_tables.closed(design, thinning.closed, _LISTED),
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
        lines=[*wording.summary(design, brief), *on_the_ground.lines(design, brief)],
        sites=site_tables.chosen(design, brief, _LISTED_IN_A_NOTEBOOK),
    )
