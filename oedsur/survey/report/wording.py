"""A design in the words of someone who knows no optimisation: what it achieves, how sure that
is, and what it takes to carry out.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from oedsur.model.routes import BoundKind
from oedsur.model.scenarios import ArrayScenarios
from oedsur.solve.assessment import Assessment
from oedsur.strategies.task import Status
from oedsur.support.arrays import Indices
from oedsur.support.options import option
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.crs import length_text
from oedsur.survey.geography.rasters import raster_of
from oedsur.survey.plan import Plan, Thinning
from oedsur.survey.problem import Survey
from oedsur.survey.report import breakdown
from oedsur.survey.report.breakdown import figures
from oedsur.survey.report.brief import Brief
from oedsur.survey.travel.tour import Tour

#: A held-out error that is larger than the promised one by this factor is the one to trust.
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
#: The most names in one sentence.
_LISTED = 150


def headline(design: Plan, brief: Brief) -> str:
    problem = design.problem
    old = "" if problem.existing is None else f", beside {len(problem.existing):,} existing"
    chosen = f"{len(design.indices):,} of {problem.size:,} candidates chosen"
    if brief.thinning is not None:
        kept, closed = len(design.indices), len(brief.thinning.closed)
        chosen = f"{kept:,} of {problem.size:,} stations kept, and {closed:,} closed"
    groups = "" if design.together is None else f", in {design.n:,} group{'s' * (design.n != 1)}"
    return chosen + readings(design.counts) + groups + old


def summary(design: Plan, brief: Brief) -> list[str]:
    """A few lines on what the design achieves."""
    plain, today, is_trace = design.references, brief.today, design.assessment.is_trace
    start, then = (design.baseline, "before") if today is None else (today.value, "today")
    values = [start, design.value, design.bound, plain.even, plain.random]
    before, after, bound, even, random = figures(values, 7)
    criterion = f"Criterion {design.criterion}: {before} {then}, {after} after, bound {bound}."
    if not is_trace and design.assessment.summed_variances == 1:
        worst = figures([math.sqrt(max(value, 0.0)) for value in (start, design.value)])
        verb = "falls" if today is None else "rises"
        criterion += f" The worst sd {verb} from {worst[0]} to {worst[1]}."
    if is_trace:
        sds = [None if value is None else design.assessment.as_sd(value) for value in values]
        before, after, bound, even, random = figures(sds)
        limit = f" No design can get below {bound}."
    else:
        first = design.baseline_rms_sd if today is None else today.rms_sd
        (before, after), limit = figures([first, design.rms_sd]), ""
    return [
        f"{uncertainty(design.problem, brief)}: {before} {then}, {after} after.{limit}",
        *breakdown.lines(design.problem, design.assessment, today),
        *held_out(design.assessment),
        *([] if is_trace else [criterion]),
        guarantee(design),
        *caveats(design),
        f"An evenly spread design would give {even}, a random one {random}.",
        *([criterion] if is_trace else []),
        *([f"The model took {design.solves:,} solves."] if design.solves else []),
    ]


def share(gap: float) -> str:
    """``1 - gap`` as a percentage, rounded down so that "at least" stays true."""
    decimals = 1 if gap > 2e-3 else 2 if gap > 2e-4 else 3
    return f"{math.floor((1 - gap) * 10 ** (decimals + 2)) / 10**decimals:.{decimals}f}%"


def still_removable(design: Plan) -> float | None:
    """The most that another design could take off the variance that this one leaves, as a share of
    it. None unless nearly all variance is gone, so that a share of the gain would flatter."""
    if (
        design.is_loaded
        or design.status is Status.OPTIMAL
        or not design.assessment.summed_variances
    ):
        return None
    value = design.value
    nearly_all_gone = 0 < _NEARLY_ALL * value < design.baseline < math.inf
    return 1 - max(design.bound, 0.0) / value if nearly_all_gone else None


def at_most(part: float) -> str:
    """A share as a percentage, rounded up so that "at most" stays true."""
    decimals = 0 if part > 0.1 else 1 if part > 0.01 else 2
    return f"{math.ceil(part * 10 ** (decimals + 2)) / 10**decimals:.{decimals}f}%"


def guarantee(design: Plan) -> str:
    """How close to the best possible the design is."""
    if design.status is Status.OPTIMAL:
        return "This is proven to be the best possible choice."
    if (left := still_removable(design)) is not None:
        return f"Another design could remove at most {at_most(left)} of the variance that is left."
    if math.isfinite(design.baseline):
        return f"This is at least {share(design.gap)} of the best possible gain."
    return f"This is at least {share(design.gap)} as efficient as the best possible design."


def held_out(design: Assessment) -> list[str]:
    """How a promise that rests on samples fares on those that it has not seen."""
    if (found := design.held_out) is None:
        return []
    promised = design.rms_sd
    error, told = figures([found.error, promised], 3)
    line = (
        f"The held-out error is {error}, where {told} is promised. The covariance of the "
        f"{found.samples:,} samples is {found.treatment}."
    )
    return [line + " Trust the held-out error." * (found.error > _FLATTERED * promised)]


def caveats(design: Plan) -> list[str]:
    """What qualifies the figures and the guarantee."""
    found = [_CAVEATS[key] for key in (design.bound_kind, design.status) if key in _CAVEATS]
    if design.is_loaded:
        return found
    found += filter(None, [design.assessment.inexactness])
    if design.problem.weighting:
        found.append(
            f"The figures weight each target by {' and by '.join(design.problem.weighting)}, and "
            "the guarantee is for that weighting."
        )
        if not design.assessment.heeds_weights:
            found.append(f"Criterion {design.criterion} heeds no weight but 0. Use A to heed all.")
    return found


def index_word(problem: Survey) -> str:
    """What a design's indices count."""
    return "row" if raster_of(problem.sensors) is None else "cell"


def readings(counts: Indices) -> str:
    """What a count of sites leaves unsaid where some have repeats."""
    return f", for {counts.sum():,} readings" if counts.sum() > len(counts) else ""


def as_a_share(brief: Brief) -> str:
    """The units of relative scenarios."""
    return f"as a share of that {'before' if brief.thinning is None else 'with all closed'}"


def uncertainty(problem: Survey, brief: Brief) -> str:
    """What the rms sd is of, and in which units."""
    units = (
        as_a_share(brief) if problem.arrays.is_relative else brief.units or "in the target's units"
    )
    if isinstance(problem.arrays, ArrayScenarios):
        units += f"; the {problem.arrays.combine} of {len(problem.parts):,} scenarios"
    return f"Uncertainty (rms sd, {units})"


def lines(design: Plan, brief: Brief) -> list[str]:
    """Those sentences that the run has."""
    tour = [] if brief.tour is None else [tour_told(design, brief.tour)]
    return [*spending(design), *tour, *worst_failure(design, brief)]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED:,} more" * (
        len(names) > _LISTED
    )


def spending(design: Plan) -> list[str]:
    """What is bought, and for how much."""
    rules, found = design.assessment.rules, []
    if design.together is not None and any(design.together):
        found.append(f"Taken whole: {_listed(list(filter(None, dict.fromkeys(design.together))))}.")
    if rules.kinds is not None:
        counts = Counter(design.kinds)
        names = (kind.name for kind in rules.kinds)
        found.append(f"Sensors: {', '.join(f'{counts[name]:,} {name}' for name in names)}.")
    if design.cost is not None:
        found.append(f"It costs {money(design.cost)}, of a budget of {money(rules.budget or 0)}.")
    return found


def money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1e6 else f"{amount:,.6g}"


def tour_length(design: Plan, tour: Tour) -> str:
    sensors = design.problem.sensors
    if not tour.straight:
        return f"{tour.length:,.6g}"
    in_metres = sensors is not None and (sensors.crs or layout_of(sensors).metres)
    return length_text(tour.length, bool(in_metres))


def tour_told(design: Plan, tour: Tour) -> str:
    way = "from the first site to the last" if tour.start is None else "from the start and back"
    by = "in straight lines" if tour.straight else "by the given distances"
    return f"The tour is {tour_length(design, tour)} long, {way}, {by}."


def _percent(share: float) -> str:
    return (
        f"{100 * share:.{3 if share >= 0.0995 else 2}g}%" if share < 9.9 else f"{100 * share:,.0f}%"
    )


def losses_told(design: Plan, brief: Brief, rows: Indices) -> tuple[str, list[str]]:
    """A heading, and the loss of some of the sensors: as a share of the gain where there is one."""
    losses, gain = design.losses[rows], design.baseline - design.value
    if 0 < gain < math.inf and brief.thinning is None:
        header, texts = "gain lost if it fails", list(map(_percent, losses / gain))
    elif design.assessment.is_trace and design.value > 0:
        rises = np.sqrt(1 + losses / design.value) - 1
        header, texts = "loss if it fails", [f"+{_percent(rise)}" for rise in rises]
    else:
        header, texts = "loss if it fails", [f"{loss:.3g}" for loss in losses]
    return header, [
        t if math.isfinite(x) else "cannot be spared" for t, x in zip(texts, losses, strict=True)
    ]


def worst_failure(design: Plan, brief: Brief) -> list[str]:
    """The sensor that would be missed most."""
    if not len(design.indices):
        return []
    worst = int(design.losses.argmax())
    known = design.problem.names is not None or design.problem.sensors is not None
    name = design.labels[worst] if known else f"row {design.indices[worst]}"
    loss, gain = float(design.losses[worst]), design.baseline - design.value
    if math.isinf(loss):
        others = int(np.isinf(design.losses).sum()) - 1
        too = f", as would that of {others:,} more" * bool(others)
        return [f"The failure of {name} would leave the target undetermined{too}."]
    after = figures([design.value, design.value + loss], 7)[1]
    effect = f"criterion {design.criterion} would rise to {after}"
    if design.assessment.is_trace:
        after = figures([design.rms_sd, design.assessment.as_sd(design.value + loss)], 3)[1]
        effect = f"the uncertainty would be {after}"
    if 0 < gain < math.inf and brief.thinning is None:
        effect += f", and {_percent(loss / gain)} of the gain would be lost"
    return [f"The worst single failure is that of {name}: {effect}."]


def to_close(design: Plan, thinning: Thinning) -> str:
    problem, closed = design.problem, thinning.closed
    rows, names = problem.positions(closed).tolist(), problem.names
    listed = _listed(list(map(str, rows)) if names is None else [names[site] for site in closed])
    rest = f" {option('closed', 'FILE')} writes them all." if len(closed) > _LISTED else ""
    return f"Close{' the rows, from 0' * (names is None)}: {listed or 'none'}.{rest}"
