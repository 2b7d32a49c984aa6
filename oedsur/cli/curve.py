"""``oedsur curve``."""

from __future__ import annotations

import math

import attrs
import click
from click.core import ParameterSource

from oedsur.api.curve import Curve, curve
from oedsur.api.design import Design
from oedsur.cli import problems, rules, terminal
from oedsur.cli.flags import single
from oedsur.cli.options import PLANNING, outputs
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.strategies.task import Status
from oedsur.support.errors import InputError
from oedsur.survey.files import record, writers
from oedsur.survey.report import breakdown, files, no_prior, wording
from oedsur.survey.report.breakdown import figures
from oedsur.survey.report.brief import Brief


@attrs.define
class _Curve(Run):
    writes = "curve"
    n: str | None = single(
        "N[,N...]",
        "The numbers of sites to try. A single number gives up to eight even steps up to it.",
        spellings=["-n"],
        whole=True,
    )
    until_sd: float | None = single(
        "SD",
        "Find the fewest sites that bring the typical error (rms sd) down to this. Under criteria "
        "E and G, it is the worst-case sd. -n is then the most sites to try. With no prior, noise "
        "sd or readings, it is a share of the field's own sd. With --zones the default criterion "
        "is G, so that every zone's mean reaches this sd.",
    )
    output: tuple[str, ...] = outputs(
        "the curve as a table or a picture. Use .csv, .tsv, .xlsx, .png, .svg or .pdf"
    )


@as_command(
    "curve",
    _Curve,
    *PLANNING,
    FIELDS.units,
    FIELDS.overwrite,
    FIELDS.json,
    common="-n --until-sd --prior --noise-sd --existing --crs --region --cell --target --effort "
    "-o --config",
)
def command(run: _Curve) -> None:
    """Show how the error falls as the number of sites grows.

    Give the CANDIDATES and the model as for `oedsur choose`. Example:

    \b
    oedsur curve sites.csv -n 10,20,40,80 --existing wells.csv -o curve.png \\
           --prior exponential:sd=0.8,length=450m --noise-sd 0.2
    """
    problem = problems.to_plan_for(run)
    keywords = rules.keywords(run, problem)
    if click.get_current_context().get_parameter_source("criterion") is ParameterSource.DEFAULT:
        del keywords["criterion"]  # A curve's default depends on the problem.
    formats = run.check_outputs(run.output, (*writers.TABLE_FORMATS, *files.PICTURES))
    with terminal.progress_shown() as progress:
        found = curve(problem, _counts(run.n), until_sd=run.until_sd, progress=progress, **keywords)
    contents = {}
    for path, suffix in zip(run.output, formats, strict=True):
        if suffix in files.PICTURES:
            from oedsur.survey.pictures import canvas, charts

            contents[path] = canvas.picture_bytes(
                charts.curve(found.designs, canvas.blank(), run.brief(problem).units).figure, suffix
            )
        else:
            contents[path] = writers.table_bytes(found.to_frame(), suffix)
    content = {
        "criterion": found.designs[0].criterion,
        "designs": [
            record.summary(d)
            | {"rms_sd": record.or_null(d.rms_sd)}
            | (record.target_figures(d.problem, d.assessment) if d.problem.zones else {})
            for d in found.designs
        ],
        "enough": None if found.enough is None else found.enough.n,
        "at_least": found.at_least,
    }
    content |= record.guess_figures(problem)
    run.finish(contents, _lines(run, found), content)


def _lines(run: _Curve, found: Curve) -> list[str]:
    """A table with one row for each size of plan, and sentences that explain its columns."""
    last = found.designs[-1]
    judged, brief = last.assessment, run.brief(last.problem)
    unit = judged.unit
    # Under a criterion that is a variance, the value and the bound are both shown as an sd.
    name = wording.in_plain_terms(judged, brief, [])[0] if judged.summed_variances else "value"
    rows = [[unit, "typical error", name, "bound", "guarantee"]]
    has_sd = wording.has_typical_error(judged)
    rows += [_row(design, brief) for design in found.designs]
    lines = [
        f"{n:>8}{f' {sd:>14}' * has_sd}{f' {value:>17}' * (not judged.is_trace)} {bound:>14}  "
        + guarantee
        for n, sd, value, bound, guarantee in rows
    ]
    meaning = f"the share of the best possible {wording.gain_name(last.criterion)}"
    if math.isinf(last.baseline):
        meaning = "the plan's efficiency, where the best possible plan has 100%"
    ending = wording.units_ending(last.problem, brief, has_prior=math.isfinite(last.baseline))
    ending = ", as a share" * bool(last.problem.arrays.is_relative or brief.assumed_sd) + ending
    lines += no_prior.assumed(last.problem)
    if has_sd:
        lines.append(f"The second column is the {wording.typical_error(brief)}{ending}.")
    lines += [
        f"The plans minimise criterion {wording.criterion_name(judged)}. No plan of the same size "
        f"has a {name} below the bound.",
        f"The guarantee is {meaning}.",
        *dict.fromkeys(caveat for d in found.designs for caveat in wording.caveats(d)),
    ]
    if last.problem.is_first_survey and last.rules.partners is None:
        lines.append(no_prior.OF_A_CURVE)
    if held_out := wording.held_out(judged, brief):
        lines.append(f"For the plan of {wording.counted(last.n, unit)}: {' '.join(held_out)}")
    if found.enough is not None:
        fewer = "No smaller plan can."
        if found.at_least != found.enough.n:
            fewer = (
                "The search found no smaller plan that does, and no plan of fewer than "
                f"{found.at_least:,} can."
            )
        if last.problem.zones and last.criterion == "G":
            name = "sd of every zone's mean"
        elif last.problem.zones and judged.is_trace:
            name += ", which is the rms over the zones,"
        goal = f"{run.until_sd:g}{brief.suffix} or less"
        if brief.assumed_sd and run.until_sd:
            share = f"{100 * run.until_sd / brief.assumed_sd:.3g}%"
            goal = f"{share} of {no_prior.field_sd(last.problem)}"
        lines.append(
            f"A plan of {wording.counted(found.enough.n, unit)} brings the {name} down to {goal}. "
            + fewer
        )
    return lines + _of_zones(found.enough or last, brief)


def _of_zones(design: Design, brief: Brief) -> list[str]:
    """Each zone's sd with one of the plans, and how to get that plan."""
    problem, judged = design.problem, design.assessment
    if problem.zones is None:
        return []
    criterion = f" --criterion {design.criterion}" * (design.criterion != "A")
    return [
        f"With {wording.counted(design.n, judged.unit)}:",
        *breakdown.forecast_lines(problem, judged),
        *wording.about_zones(problem, judged, brief),
        *[f"To plan them, run `oedsur choose` with -n {design.n}{criterion}."] * bool(design.n),
    ]


def _row(design: Design, brief: Brief) -> list[str]:
    """The design's size, typical error, value, bound and guarantee."""
    judged = design.assessment
    (sd,) = wording.sds(judged, brief, [design.rms_sd], 6)
    if judged.summed_variances:
        (value,) = wording.in_plain_terms(judged, brief, [design.value], 6)[1]
        (bound,) = wording.in_plain_terms(judged, brief, [design.bound], 6, bound=0)[1]
    else:
        (value,), (bound,) = figures([design.value], 8), figures([design.bound], 8, bound=0)
    is_best = design.status is Status.OPTIMAL
    guarantee = "the best of its size" if is_best else f"at least {wording.share(design.gap)}"
    return [f"{design.n:,}", sd, value, bound, guarantee]


def _counts(given: str | None) -> int | list[int] | None:
    try:
        counts = None if given is None else [int(count) for count in given.split(",")]
    except ValueError:
        raise InputError(f"-n takes a number, or several as in 10,20,40; got {given!r}.") from None
    return counts[0] if counts and len(counts) == 1 else counts
