"""``oedsur score``."""

from __future__ import annotations

import time

import attrs

from oedsur.api.design import Design
from oedsur.api.score import Score, score
from oedsur.cli import places, problems, rules, terminal
from oedsur.cli.flags import single, switch
from oedsur.cli.options import PLANNING
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.strategies.task import Status
from oedsur.survey.files.record import or_null, scenario_figures, target_figures
from oedsur.survey.plan import Thinning
from oedsur.survey.report import breakdown, wording
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.files import today_figures


@attrs.define
class _Score(Run):
    plan: str = single(
        "SITES",
        "The plan to evaluate, such as a file from `choose`. Any table of sites is accepted, and "
        "so is a comma-separated list of ids or row numbers.",
        required=True,
        or_file=True,
        named_columns=2,
    )
    bound: bool = switch(
        "Whether to compare with the best plan, which takes as long as `choose`.", default=True
    )


@as_command(
    "score",
    _Score,
    *PLANNING,
    FIELDS.thin,
    FIELDS.units,
    FIELDS.json,
    common="--plan --prior --noise-sd --existing --crs --region --cell --target --bound --effort "
    "--units --config",
)
def command(run: _Score) -> None:
    """Evaluate a given plan, and compare it with the best one.

    Give the CANDIDATES and the model as for `oedsur choose`. Example:

    \b
    oedsur score sites.csv --plan plan.gpx --existing wells.csv --crs 28992 \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2
    """
    began = time.monotonic()
    problem = problems.to_plan_for(run)
    places.check_thinning(run, problem)
    plan = rules.plan(run, problem, run.plan)
    if plan.moved:
        run.refuse("a plan that has other sites than today's stations", FIELDS.thin)
    keywords = rules.keywords(run, problem)
    with terminal.progress_shown() as progress:
        judged = score(
            problem,
            plan.given(problem),
            counts=plan.counts,
            kinds=plan.kinds,
            progress=progress,
            **keywords,
        )
        broken = judged.broken_rule
        best = judged.best if run.bound and not broken else None
    thinning = Thinning.of(judged.assessment) if run.thin else None
    brief = attrs.evolve(run.brief(problem), thinning=thinning)
    size, total = len(judged.indices), f"{problem.size:,} candidate sites"
    sites = f"{size:,} of {total}"
    if plan.moved:
        sites = f"{wording.counted(size, 'sites')}, not all of them among the {total}"
    lines = [f"This plan uses {sites}{wording.readings(judged.counts)}."]
    lines += _described(judged, best, brief)
    content = {
        "criterion": judged.criterion,
        "n": judged.n,
        "indices": judged.indices.tolist(),
        "counts": judged.counts.tolist(),
        "value": or_null(judged.value),
        "value_is_exact": judged.value_is_exact,
        "baseline": or_null(judged.baseline),
        "bound": best and or_null(best.bound),
        "gap": best and judged.gap,
        "bound_method": best and best.bound_method,
        "bound_kind": best and best.bound_kind.value,
        "method": "given",
        "status": best and ("finished" if best.value < judged.value else best.status.value),
        "seconds": time.monotonic() - began,
        "alternatives": {} if best is None else {best.method: or_null(best.value)},
        "rms_sd": or_null(judged.rms_sd),
        "broken_rule": broken,
    }
    if judged.kinds is not None:
        content["kinds"] = judged.kinds
    content |= scenario_figures(judged.scenarios) | target_figures(problem, judged.assessment)
    run.finish({}, lines, content | today_figures(brief))


def _described(judged: Score, best: Design | None, brief: Brief) -> list[str]:
    """A few lines on what a given plan achieves, compared with any `best` plan."""
    found = judged.assessment
    problem = judged.given.problem.under(found.settings.criterion)
    is_detailed = not problem.is_first_survey or problem.has_forecasts
    lines = [
        *wording.achievement(problem, found, brief),
        *(breakdown.lines(problem, found, brief.today) if is_detailed else []),
        *wording.held_out(found, brief),
    ]
    if best is None:
        lines += filter(None, [found.inexactness])
    else:
        values = [brief.value_before(found), best.value, best.bound]
        name, (_, rival, bound) = wording.in_plain_terms(best.assessment, brief, values, bound=2)
        where = " on the candidates" * (judged.given.moved is not None)
        free = ", which needs no close pairs" * problem.is_first_survey
        limit = f" No plan{where} can get it below {bound}." * bool(found.summed_variances)
        as_given = attrs.evolve(best, value=judged.value, gap=judged.gap, status=Status.FINISHED)
        lines += [
            f"With the best plan that was found{where}{free}, the {name} would be {rival}.{limit}",
            wording.guarantee(as_given),
            *wording.caveats(best),
        ]
    if is_detailed:
        lines.append(wording.criterion_line(found, brief, None if best is None else best.bound))
    if judged.broken_rule:
        lines.append(f"The plan breaks a rule: {judged.broken_rule}.")
    return lines
