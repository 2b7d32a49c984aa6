"""``oedsur score``."""

from __future__ import annotations

import time
from typing import Any

import attrs
import click

from oedsur.api.score import score
from oedsur.cli import options, terminal
from oedsur.cli.help import Command
from oedsur.cli.run import running


@click.command("score", cls=Command)
@click.option(
    "--plan",
    metavar="SITES",
    required=True,
    help="The design to judge: any file that "
    "`choose` writes, a table of sites, or a list of ids or rows.",
)
@options.problem
@options.threshold
@options.scenarios
@options.rules
@options.solving
@click.option(
    "--bound/--no-bound",
    default=True,
    help="Also say how close to the best it is, which takes a solve.",
)
@options.thin
@options.units
@options.general
def command(**given: Any) -> None:
    """Judge any design, on the problem that `choose` would be given.

    \b
    oedsur score sites.csv --plan plan.gpx --crs 28992 \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2
    """
    from oedsur.cli import briefing, problems, rules
    from oedsur.survey.files.json_figures import finite, scenario_figures, target_figures
    from oedsur.survey.report import wording
    from oedsur.survey.report.files import today_figures
    from oedsur.survey.report.thinning import Thinning

    began = time.monotonic()
    with running(given) as run:
        problem = problems.to_plan_for(run)
        briefing.check_thinning(run, problem)
        plan = rules.plan(run, problem)
        if plan.moved:
            run.refuse("a plan that has other sites than today's stations", "thin")
        keywords = rules.rules(run, problem)
        with terminal.progress_shown() as progress:
            judged = score(
                problem,
                plan.given(problem),
                counts=plan.counts,
                kinds=plan.kinds,
                progress=progress,
                time_limit=run["time_limit"],
                **keywords,
                **run.solving(),
            )
            broken = judged.broken_rule
            best = judged.best if run["bound"] and not broken else None
        thinning = Thinning.of(judged._context) if run["thin"] else None
        brief = attrs.evolve(briefing.labelled(run, problem), thinning=thinning)
        sites = f"{len(judged.indices):,} {'sites, beside' if plan.moved else 'of'}"
        lines = [f"A plan of {sites} {problem.size:,} candidates{wording.readings(judged.counts)}."]
        lines += wording.of_score(judged, best, brief, moved=bool(plan.moved))
        content = {
            "criterion": judged.criterion,
            "n": judged.n,
            "indices": judged.indices.tolist(),
            "counts": judged.counts.tolist(),
            "value": finite(judged.value),
            "value_is_exact": judged.value_is_exact,
            "baseline": finite(judged.baseline),
            "bound": best and finite(best.bound),
            "gap": best and judged.gap,
            "bound_method": best and best.bound_method,
            "bound_kind": best and best.bound_kind.value,
            "method": "given",
            "status": best and ("finished" if best.value < judged.value else best.status.value),
            "seconds": time.monotonic() - began,
            "alternatives": {} if best is None else {best.method: finite(best.value)},
            "rms_sd": finite(judged.rms_sd),
            "broken_rule": broken,
        }
        content |= {} if judged.kinds is None else {"kinds": judged.kinds}
        content |= scenario_figures(judged.scenarios) | target_figures(judged._context)
        run.finish({}, lines, content | today_figures(brief))
