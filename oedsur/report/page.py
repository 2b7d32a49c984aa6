"""One self-contained page that explains a design."""

from __future__ import annotations

import base64
import functools
import math
from collections.abc import Callable
from typing import Any

import jinja2
import numpy as np

from oedsur import plot
from oedsur.io import plan, writers
from oedsur.io.record import Provenance, summary
from oedsur.planning import Design
from oedsur.planning.result import context_of
from oedsur.plot import canvas
from oedsur.plot.maps import map_dimension
from oedsur.problem import Constraints, Scenarios
from oedsur.report import breakdown, wording
from oedsur.report.breakdown import Table
from oedsur.report.figures import figures
from oedsur.version import __version__

_LISTED = 500
_LISTED_IN_A_NOTEBOOK = 10
_OWN_COLUMNS = 4


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("oedsur.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def _picture(draw: Callable[..., Any], design: Design, ax: Any, **options: Any) -> str:
    content = canvas.picture_bytes(draw(design, ax, **options).figure)
    return "data:image/png;base64," + base64.b64encode(content).decode()


def _sites(design: Design, most: int) -> Table:
    """The most useful sensors: their names, coordinates and first own columns."""
    from oedsur.domains.columns import id_column

    problem, ranking = context_of(design).problem, design.ranking
    table = plan.site_table(problem, problem.sites(ranking.indices[:most], "indices"))
    own = None if problem.sensors is None else problem.sensors.table
    first = (
        [] if own is None else [id_column(own), *getattr(problem.sensors, "coordinate_columns", [])]
    )
    names = [name for name in dict.fromkeys([*first, *table.columns]) if name in table.columns]
    table = table[names[:_OWN_COLUMNS]]
    if context_of(design).repeats > 1:
        counts = design.counts[np.searchsorted(design.indices, ranking.indices[:most])]
        table = plan.with_columns(table.copy(), {"count": counts})
    total = design.baseline - design.value
    shares = math.isfinite(total) and total > 0
    rows = []
    cells = writers.rows_of(table) or [[]] * len(table)
    for rank, (index, gain, row) in enumerate(
        zip(ranking.indices, ranking.gains, cells, strict=False), 1
    ):
        adds = (
            "needed"
            if math.isnan(gain)
            else f"{100 * gain / total:.3g}%"
            if shares
            else f"{gain:.3g}"
        )
        texts = ["" if c is None else f"{c:.9g}" if isinstance(c, float) else str(c) for c in row]
        rows.append([str(rank), *texts, str(index), adds])
    counted = wording.index_word(problem)
    header = ["rank", *map(str, table.columns), counted, "share of gain" if shares else "adds"]
    return Table("sites", header, rows, len(design.indices) - len(rows))


def _rules(rules: Constraints, repeats: int) -> list[str]:
    included, excluded = int(rules.included.sum()), int((~rules.allowed).sum()) // repeats
    stated = {
        f"{included:,} sites must be included": included,
        f"{excluded:,} sites are ruled out": excluded,
        f"a site has at most {repeats:,} readings": repeats - 1,
    }
    fixed = [words for words, count in stated.items() if count]
    return fixed + list(dict.fromkeys(rule.wording().statement for rule in rules.rules))


def page(design: Design, provenance: Provenance) -> str:
    """The report, as HTML that needs no network and no script."""
    context = context_of(design)
    problem, targets = context.problem, context.problem.target_points
    mapped = targets is not None and targets.shape[1] > 1
    depth = targets.shape[1] if targets is not None else 2
    located = problem.sensors is not None
    flat = problem.sensors is not None and problem.sensors.points.shape[1] == 1
    height = 1.6 if flat else 6.0 if located else 1.2 + 0.3 * min(len(design.indices), 25)
    panels = [True, False] if mapped and math.isfinite(design.baseline) else [False]
    bars = 1.4 + 0.4 * min(problem.n_targets, 8)
    before, after, limit = figures([design.baseline_rms_sd, design.rms_sd, design.bound_rms_sd])
    with np.errstate(all="ignore"):
        pictures = {
            "design": _picture(
                plot.design, design, canvas.blank(6, height, map_dimension(problem))
            ),
            "uncertainty": [
                _picture(
                    plot.uncertainty,
                    design,
                    canvas.blank(4.8, 4.4 if mapped else bars, depth),
                    before=flag,
                )
                for flag in panels
            ],
            "gain": _picture(plot.gain, design, canvas.blank(4.8, 3.4)),
            "comparison": _picture(plot.comparison, design, canvas.blank(4.8, 3.4)),
        }
    return (
        _templates()
        .get_template("page.html")
        .render(
            design=design,
            title=wording.headline(design),
            guarantee=wording.guarantee(design),
            caveats=wording.caveats(design),
            share=wording.share(design.gap) if design.status != "optimal" else "100%",
            finite=math.isfinite(design.baseline),
            before=before,
            after=after,
            limit=limit if context.is_trace else None,
            located=located,
            scenarios=problem if isinstance(problem, Scenarios) else None,
            breakdowns=breakdown.tables(context, design.scenarios, _LISTED),
            held_out=wording.held_out(context, design.rms_sd),
            mapped=len(panels) == 2,
            pictures=pictures,
            rules=_rules(context.constraints, context.repeats),
            sites=_sites(design, _LISTED),
            facts={
                k: v
                for k, v in summary(design).items()
                if k not in ("indices", "counts", "alternatives", "scenarios")
            },
            provenance=provenance,
            version=__version__,
        )
    )


def notebook_view(design: Design) -> str:
    """A short summary with the first sensors."""
    loaded = design._context is None
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            title=f"{design.n:,} sensors" if loaded else wording.headline(design),
            lines=[wording.guarantee(design)] if loaded else wording.summary(design),
            sites=None if loaded else _sites(design, _LISTED_IN_A_NOTEBOOK),
        )
    )
