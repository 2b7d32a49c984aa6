"""``oedsur score``."""

from __future__ import annotations

import time
from typing import Any

import attrs
import click

from oedsur.api.design import Design
from oedsur.api.score import Score, score
from oedsur.cli import options, terminal
from oedsur.cli.help import Command
from oedsur.cli.run import running
from oedsur.strategies.task import Status
from oedsur.survey.report import breakdown, wording
from oedsur.survey.report.breakdown import figures
from oedsur.survey.report.brief import Brief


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
    from oedsur.survey.files.record import finite, scenario_figures, target_figures
    from oedsur.survey.report.brief import Thinning
    from oedsur.survey.report.files import today_figures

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
        thinning = Thinning.of(judged.assessment) if run["thin"] else None
        brief = attrs.evolve(briefing.labelled(run, problem), thinning=thinning)
        sites = f"{len(judged.indices):,} {'sites, beside' if plan.moved else 'of'}"
        lines = [f"A plan of {sites} {problem.size:,} candidates{wording.readings(judged.counts)}."]
        lines += _described(judged, best, brief)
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
        content |= scenario_figures(judged.scenarios) | target_figures(problem, judged.assessment)
        run.finish({}, lines, content | today_figures(brief))


def _described(judged: Score, best: Design | None, brief: Brief) -> list[str]:
    """A few lines on what a given plan achieves, beside any `best` one."""
    problem, today, moved = judged.given.problem, brief.today, judged.given.moved is not None
    start, then = (judged.baseline, "before") if today is None else (today.value, "today")
    start_sd = judged.baseline_rms_sd if today is None else today.rms_sd
    before, after = figures([start_sd, judged.rms_sd])
    values = figures([start, judged.value, *([] if best is None else [best.bound, best.value])], 7)
    lines = [
        f"{wording.uncertainty(problem, brief)}: {before} {then}, {after} after.",
        *breakdown.lines(problem, judged.assessment, today),
        *wording.held_out(judged.assessment),
        f"Criterion {judged.criterion}: {values[0]} {then}, {values[1]} after.",
    ]
    if best is not None:
        claim = wording.guarantee(
            attrs.evolve(best, value=judged.value, gap=judged.gap, status=Status.FINISHED)
        )
        lines.append(
            f"{claim.removesuffix('.')}: no design {'on the candidates ' * moved}gets below "
            f"{values[2]}, and the best that was found gives {values[3]}."
        )
    lines += (
        filter(None, [judged.assessment.inexactness]) if best is None else wording.caveats(best)
    )
    return lines + [f"The plan breaks a rule: {judged.broken_rule}."] * bool(judged.broken_rule)
