"""A design in the words of someone who knows no optimisation."""

from __future__ import annotations

import math

import attrs

from oedsur.api.problem import Problem
from oedsur.api.result import Design, context_of
from oedsur.api.scenarios import Scenarios
from oedsur.api.score import Score
from oedsur.model.routes.route import BoundKind
from oedsur.solve.figures.context import Context
from oedsur.strategies.task import Status
from oedsur.support.arrays import Indices
from oedsur.survey.geography.rasters import raster_of
from oedsur.survey.report import breakdown
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.figures import figures

_FLATTERED = 1.25
#: Once the variance has fallen by this factor, a design is judged by what it leaves.
_NEARLY_ALL = 10
_CAVEATS = {
    BoundKind.ESTIMATED: "The bound is an estimate, with a margin, and not a proof.",
    BoundKind.ASSUMED: "The bound assumes that your criterion is convex, or your own bound valid.",
    Status.TIME_LIMIT: "The time limit cut the work short; the bound holds all the same.",
    Status.INTERRUPTED: "The work was interrupted; the bound holds all the same.",
    Status.FAILED: "The relaxer broke down; the bound holds all the same.",
}


def share(gap: float) -> str:
    """``1 - gap`` as a percentage, rounded down so that "at least" stays true."""
    decimals = 1 if gap > 2e-3 else 2 if gap > 2e-4 else 3
    return f"{math.floor((1 - gap) * 10 ** (decimals + 2)) / 10**decimals:.{decimals}f}%"


def still_removable(design: Design) -> float | None:
    """The most that another design could take off the variance that this one leaves, as a share of
    it. None unless nearly all variance is gone, so that a share of the gain would flatter."""
    value, context = design.value, design._context
    if (
        context is None
        or not context.route.exact.summed_variances
        or design.status is Status.OPTIMAL
    ):
        return None
    nearly_all_gone = 0 < _NEARLY_ALL * value < design.baseline < math.inf
    return 1 - max(design.bound, 0.0) / value if nearly_all_gone else None


def at_most(part: float) -> str:
    """A share as a percentage, rounded up so that "at most" stays true."""
    decimals = 0 if part > 0.1 else 1 if part > 0.01 else 2
    return f"{math.ceil(part * 10 ** (decimals + 2)) / 10**decimals:.{decimals}f}%"


def guarantee(design: Design) -> str:
    """How close to the best possible the design is."""
    if design.status is Status.OPTIMAL:
        return "This is proven to be the best possible choice."
    if (left := still_removable(design)) is not None:
        return f"Another design could remove at most {at_most(left)} of the variance that is left."
    if math.isfinite(design.baseline):
        return f"This is at least {share(design.gap)} of the best possible gain."
    return f"This is at least {share(design.gap)} as efficient as the best possible design."


def inexact(context: Context) -> list[str]:
    """What is to be said of a value that is not exact."""
    if context.value_is_exact:
        return []
    if context.route.judges_exactly(len(context.chosen)):
        unmoved = " The gain and the gap do not depend on it." * (len(context.parts) == 1)
        return [f"The prior's total variance is estimated from draws.{unmoved}"]
    by = "by less than 0.1%" if context.route.excess else "slightly"
    return [f"The value was too large a sum to take exactly. It errs high, {by}."]


def held_out(context: Context, promised: float) -> list[str]:
    """How a promise that rests on samples fares on those that it has not seen."""
    if (found := context.held_out) is None:
        return []
    error, told = figures([found.error, promised], 3)
    line = (
        f"The held-out error is {error}, where {told} is promised. The covariance of the "
        f"{found.samples:,} samples is {found.treatment}."
    )
    return [line + " Trust the held-out error." * (found.error > _FLATTERED * promised)]


def caveats(design: Design) -> list[str]:
    """What qualifies the figures and the guarantee."""
    found = [_CAVEATS[key] for key in (design.bound_kind, design.status) if key in _CAVEATS]
    context = design._context
    found += [] if context is None else inexact(context)
    if context is not None and context.problem.weighting:
        found.append(
            f"The figures weight each target by {' and by '.join(context.problem.weighting)}, and "
            "the guarantee is for that weighting."
        )
        if not context.route.exact.sees_scale:
            found.append(f"Criterion {design.criterion} heeds no weight but 0. Use A to heed all.")
    return found


def index_word(problem: Problem) -> str:
    """What a design's indices count."""
    return "row" if raster_of(problem.sensors) is None else "cell"


def readings(counts: Indices) -> str:
    """What a count of sites leaves unsaid where some have repeats."""
    return f", for {counts.sum():,} readings" if counts.sum() > len(counts) else ""


def headline(design: Design, brief: Brief) -> str:
    problem = context_of(design).problem
    old = "" if problem.existing is None else f", beside {len(problem.existing):,} existing"
    chosen = f"{len(design.indices):,} of {problem.size:,} candidates chosen"
    if brief.thinning is not None:
        kept, closed = len(design.indices), len(brief.thinning.closed)
        chosen = f"{kept:,} of {problem.size:,} stations kept, and {closed:,} closed"
    groups = "" if design.together is None else f", in {design.n:,} group{'s' * (design.n != 1)}"
    return chosen + readings(design.counts) + groups + old


def as_a_share(brief: Brief) -> str:
    """The units of relative scenarios."""
    return f"as a share of that {'before' if brief.thinning is None else 'with all closed'}"


def uncertainty(problem: Problem, brief: Brief) -> str:
    """What the rms sd is of, and in which units."""
    units = as_a_share(brief) if problem.is_relative else brief.units or "in the target's units"
    if isinstance(problem, Scenarios):
        units += f"; the {problem.combine} of {len(problem.parts):,} scenarios"
    return f"Uncertainty (rms sd, {units})"


def summary(design: Design, brief: Brief) -> list[str]:
    """A few lines on what the design achieves."""
    context, plain = context_of(design), design.references
    today = brief.today
    start, then = (design.baseline, "before") if today is None else (today.value, "today")
    values = [start, design.value, design.bound, plain.even, plain.random]
    before, after, bound, even, random = figures(values, 7)
    criterion = f"Criterion {design.criterion}: {before} {then}, {after} after, bound {bound}."
    if not context.is_trace and context.route.exact.summed_variances == 1:
        worst = figures([math.sqrt(max(value, 0.0)) for value in (start, design.value)])
        verb = "falls" if today is None else "rises"
        criterion += f" The worst sd {verb} from {worst[0]} to {worst[1]}."
    if context.is_trace:
        sds = [None if value is None else context.as_sd(value) for value in values]
        before, after, bound, even, random = figures(sds)
        limit = f" No design can get below {bound}."
    else:
        first = design.baseline_rms_sd if today is None else today.rms_sd
        (before, after), limit = figures([first, design.rms_sd]), ""
    return [
        f"{uncertainty(context.problem, brief)}: {before} {then}, {after} after.{limit}",
        *breakdown.lines(context, design.scenarios, None if today is None else today._context),
        *held_out(context, design.rms_sd),
        *([] if context.is_trace else [criterion]),
        guarantee(design),
        *caveats(design),
        f"An evenly spread design would give {even}, a random one {random}.",
        *([criterion] if context.is_trace else []),
        *([f"The model took {design.solves:,} solves."] if design.solves else []),
    ]


def of_score(judged: Score, best: Design | None, brief: Brief, *, moved: bool) -> list[str]:
    """The same for a given plan, beside any `best` one. A plan that was `moved` has sites that are
    no candidates."""
    context, today = judged._context, brief.today
    start, then = (judged.baseline, "before") if today is None else (today.value, "today")
    start_sd = judged.baseline_rms_sd if today is None else today.rms_sd
    before, after = figures([start_sd, judged.rms_sd])
    values = figures([start, judged.value, *([] if best is None else [best.bound, best.value])], 7)
    lines = [
        f"{uncertainty(context.problem, brief)}: {before} {then}, {after} after.",
        *breakdown.lines(context, judged.scenarios, None if today is None else today._context),
        *held_out(context, judged.rms_sd),
        f"Criterion {judged.criterion}: {values[0]} {then}, {values[1]} after.",
    ]
    if best is not None:
        claim = guarantee(
            attrs.evolve(best, value=judged.value, gap=judged.gap, status=Status.FINISHED)
        )
        lines.append(
            f"{claim.removesuffix('.')}: no design {'on the candidates ' * moved}gets below "
            f"{values[2]}, and the best that was found gives {values[3]}."
        )
    lines += inexact(context) if best is None else caveats(best)
    return lines + [f"The plan breaks a rule: {judged.broken_rule}."] * bool(judged.broken_rule)
