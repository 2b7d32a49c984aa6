"""Sentences about a design, for a client who has no manual: what the plan achieves, how close to
the best possible it is, and what it takes to carry out.

The rms sd is called the "typical error". Every claim with "at least", "at most" or "below" is
rounded in the direction that keeps it true.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from oedsur.model.routes import BoundKind
from oedsur.model.scenarios import ArrayScenarios
from oedsur.solve.assessment import Assessment
from oedsur.strategies.task import Status
from oedsur.support import registry
from oedsur.support.arrays import Indices
from oedsur.support.options import option
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import is_globe, length_text
from oedsur.survey.geography.rasters import raster_of
from oedsur.survey.plan import Plan, Thinning
from oedsur.survey.problem import BY_VOLUME, FORECASTS, PARAMETERS, ZONES, Survey, quantity_of
from oedsur.survey.report import breakdown, no_prior
from oedsur.survey.report.breakdown import figures
from oedsur.survey.report.brief import Brief
from oedsur.survey.travel.tour import Tour

#: The reader is told to trust the held-out error if it exceeds the model's own by this factor.
_OVERCONFIDENT = 1.25
#: Once the variance has fallen by this factor, a design is judged by the variance that it leaves.
_NEARLY_ALL = 10
#: The variance that each of these criteria minimises.
_VARIANCES = {
    "A": "variance",
    "E": "worst-case variance",
    "G": "worst-case variance",
    "I": "variance",
}
_CRITERIA = {
    "A": "total variance",
    "D": "log-determinant",
    "E": "largest variance of any combination of targets",
    "G": "largest variance of any one target",
    "I": "mean variance of the predicted readings",
}
_CAVEATS = {
    BoundKind.ESTIMATED: (
        "This guarantee is an estimate, not a proof: the model was approximated, and the error of "
        "that was estimated with a safety margin."
    ),
    BoundKind.ASSUMED: (
        "This guarantee assumes that your own criterion is convex, or that your own bound is valid."
    ),
    Status.TIME_LIMIT: "The time limit stopped the search early. The guarantee still holds.",
    Status.INTERRUPTED: "The search was interrupted. The guarantee still holds.",
    Status.FAILED: "One solver (the relaxer) failed part of the way. The guarantee still holds.",
}
_WHY_UNLIMITED = (
    "The error starts out unlimited because something, such as the mean level, is unknown until "
    "it is measured."
)
#: The unit of a tour's length, if the user gave the distances.
IN_SUPPLIED_UNIT = "in the unit of the supplied table of distances or times"
#: The most names in one sentence.
_LISTED = 150


def counted(count: int, things: str) -> str:
    """Such as "1 site" or "2,000 sites", from a plural that ends in s."""
    return f"{count:,} {things[:-1] if count == 1 else things}"


def headline(design: Plan, brief: Brief) -> str:
    """The size of the plan, as a sentence without its full stop."""
    problem, size = design.problem, len(design.indices)
    text = f"This plan uses {size:,} of {problem.size:,} candidate sites"
    if brief.thinning is not None:
        closed = len(brief.thinning.closed)
        text = f"This plan keeps {size:,} of {problem.size:,} stations and closes {closed:,}"
    text += readings(design.counts)
    if design.together is not None:
        text += f", in {counted(design.n, 'sets')}"
    if problem.existing is not None:
        text += f", in addition to {counted(len(problem.existing), 'existing stations')}"
    return text


def readings(counts: Indices) -> str:
    """The total number of readings, as an ending, if some sites are read more than once."""
    return f", with {counts.sum():,} readings in all" if counts.sum() > len(counts) else ""


def summary(design: Plan, brief: Brief) -> list[str]:
    """The lines that the terminal and a notebook show about what the design achieves."""
    found = design.assessment
    solves = f"Planning took {counted(design.solves, 'runs')} of the model or its adjoint."
    if design.problem.is_first_survey and not design.problem.has_forecasts:
        # Figures under mere guesses deserve few lines.
        told = achievement(design.problem, found, brief)
        return [*told, *partners(design), " ".join([guarantee(design), *caveats(design)])]
    return [
        *achievement(design.problem, found, brief),
        *breakdown.lines(design.problem, found, brief.today),
        *held_out(found, brief),
        *partners(design),
        *filter(None, [comparison(design, brief)]),
        guarantee(design),
        *caveats(design),
        criterion_line(found, brief, design.bound),
        *([solves] if design.solves else []),
    ]


def sds(
    design: Assessment, brief: Brief, numbers: Sequence[float], digits: int = 4, *, bound: int = -1
) -> list[str]:
    """Standard deviations with their unit; for relative scenarios and a first survey, as
    percentages. The number at the position `bound` is rounded down."""
    whole = 1.0 if design.problem.is_relative else brief.assumed_sd
    scale, unit = (1.0, brief.suffix) if whole is None else (100 / whole, "%")
    digits = 3 if brief.assumed_sd else digits  # Guesses are worth no more.
    texts = figures([scale * number for number in numbers], digits, bound=bound)
    return [text + unit * math.isfinite(x) for text, x in zip(texts, numbers, strict=True)]


def in_plain_terms(
    design: Assessment, brief: Brief, values: Sequence[float], digits: int = 4, *, bound: int = -1
) -> tuple[str, list[str]]:
    """Values of the criterion as a client can read them, and the name of that figure.

    They become the typical error under A, the worst-case sd under E and G, and bits of information
    under D. Any other value stays as it is. The one at the position `bound` is a lower bound.
    """
    name = _criterion(design)
    if design.is_trace:
        typical = [design.as_sd(value) for value in values]
        return "typical error", sds(design, brief, typical, digits, bound=bound)
    if design.summed_variances == 1:
        largest = [math.sqrt(max(value, 0.0)) for value in values]
        return "worst-case error", sds(design, brief, largest, digits, bound=bound)
    if _counts_bits(design):
        # The information gained is half the fall of the log-determinant.
        bits = [(design.baseline - value) / (2 * math.log(2)) for value in values]
        return "information gained", [f"{text} bits" for text in figures(bits, digits)]
    return f"value of criterion {name}", figures(values, 7, bound=bound)


def _criterion(design: Assessment) -> str:
    return registry.name_of(design.settings.criterion)


def _weighting(problem: Survey, design: Assessment) -> list[str]:
    """What weights the targets in the criterion. Under G, the sizes of their cells do not."""
    return [by for by in problem.weighting if by != BY_VOLUME or _criterion(design) != "G"]


def _counts_bits(design: Assessment) -> bool:
    return _criterion(design) == "D" and math.isfinite(design.baseline)


def has_typical_error(design: Assessment) -> bool:
    """False for relative scenarios with no prior, whose sds have nothing to be relative to."""
    return not (design.problem.is_relative and math.isinf(design.baseline_rms_sd))


def achievement(problem: Survey, design: Assessment, brief: Brief) -> list[str]:
    """How the plan changes the figure that it was chosen for, and the typical error."""
    today, found = brief.today, []
    start = brief.value_before(design)
    if _counts_bits(design):
        after, before = in_plain_terms(design, brief, [design.value, start])[1]
        gives = f"gains {after} of information"
        if today is not None:
            gives = f"gives {after} of information, against {before} today"
        meaning = "Each bit halves the possibilities that remain (the confidence region's volume)."
        found.append(f"the plan {gives}. {meaning}")
    elif not design.is_trace and design.summed_variances == 1:
        texts = in_plain_terms(design, brief, [start, design.value])[1]
        what = "target" if _criterion(design) == "G" else "combination of targets"
        what = what.replace("target", "zone") if problem.zones else what
        change = _change(start, design.value, texts, brief)
        sd = "weighted sd" if _weighting(problem, design) else "sd"
        found.append(f"the worst-case error ({sd} of the least certain {what}) {change}.")
    more = []
    if has_typical_error(design):
        both = [design.baseline_rms_sd if today is None else today.rms_sd, design.rms_sd]
        change = _change(both[0], both[1], sds(design, brief, both), brief)
        ending = units_ending(problem, brief, has_prior=math.isfinite(design.baseline_rms_sd))
        of = " of the predicted readings" * (_criterion(design) == "I" and not brief.quantity)
        found.append(f"the {typical_error(brief)}{of} {change}{ending}.")
        more = _about_typical_error(design, brief, *both)
        more = about_zones(problem, design, brief) if problem.zones else more
    if today is None and math.isinf(design.baseline_rms_sd) and not brief.assumed_sd:
        more.append(_WHY_UNLIMITED)
    return no_prior.assumed(problem) + [_over_scenarios(problem, x) for x in found] + more


def _change(before: float, after: float, texts: list[str], brief: Brief) -> str:
    """Such as "falls from 2 mg/l to 1 mg/l"."""
    if math.isinf(before) and brief.assumed_sd:
        return f"will be {texts[1]}"
    if math.isinf(before):
        return f"is unlimited {'before' if brief.today is None else 'today'} and {texts[1]} after"
    if texts[0] == texts[1]:
        return f"stays at {texts[1]}"
    today = "" if brief.today is None else " today"
    return f"{'falls' if after < before else 'rises'} from {texts[0]}{today} to {texts[1]}"


def _over_scenarios(problem: Survey, sentence: str) -> str:
    """The sentence with a capital letter, after any words on how scenarios are combined."""
    if not isinstance(problem.arrays, ArrayScenarios):
        return sentence[0].upper() + sentence[1:]
    if problem.is_first_survey:
        return f"Over those guesses, {sentence}"
    how = "Combined over" if problem.arrays.combine == "mean" else "In the worst of"
    return f"{how} {counted(len(problem.parts), 'scenarios')}, {sentence}"


def _about_typical_error(
    design: Assessment, brief: Brief, before: float, after: float
) -> list[str]:
    """What the typical error means for a logarithm, and why it may hardly move under D."""
    found = []
    if brief.logarithmic and not design.problem.is_relative and math.isfinite(after):
        then = f", against {factor(before)} {'before' if brief.today is None else 'today'}"
        found.append(
            f"So an estimate{f' of {brief.quantity}' if brief.quantity else ''} will typically be "
            f"off by a factor of {factor(after)}{then * math.isfinite(before)}."
        )
    barely_moves = brief.today is None and after > 0.9 * before
    if _counts_bits(design) and barely_moves and design.problem.n_targets > 1:
        found.append(
            "That is an average over all targets. It can stay high even if the readings determine "
            "some combinations of them well."
        )
    return found


def about_zones(problem: Survey, design: Assessment, brief: Brief) -> list[str]:
    """Which zone is known least well, and what the sd of a mean logarithm stands for."""
    if design.problem.is_relative or not math.isfinite(design.rms_sd):
        return []
    name, (_, sd) = max(problem.forecasts(design).items(), key=lambda pair: pair[1][1])
    (shown,) = sds(design, brief, [sd])
    found = [f"The least certain zone is then {name}, with an sd of {shown}."]
    found *= design.problem.n_targets > 1
    if brief.logarithmic:
        found.append(
            f"An sd of {sd:.2g} is an error of about {_percent(float(f'{sd:.2g}'))} in a zone's "
            "geometric mean. The error of its arithmetic mean is larger: by up to a fifth, "
            "if the logarithm itself varies with an sd of 1."
        )
    return found


def factor(sd: float) -> str:
    """The factor that corresponds to this sd of a natural logarithm."""
    return figures([1.0, math.exp(min(sd, 50))], 3)[1]


def typical_error(brief: Brief) -> str:
    """Such as "typical error (rms sd) of ln(zinc)"."""
    of = brief.units if brief.logarithmic else brief.quantity
    if brief.logarithmic and brief.quantity == ZONES:
        of = f"{ZONES} of {of}"
    return "typical error (rms sd)" + f" of {of}" * bool(of)


def units_ending(problem: Survey, brief: Brief, *, has_prior: bool = False) -> str:
    """The end of a sentence about sds that have no named unit, which says whose units they have.
    `has_prior` says that every unknown is known to have a prior sd."""
    if problem.arrays.is_relative:
        when = "before the survey" if brief.thinning is None else "with all stations closed"
        return f" of its size {when}"
    if brief.assumed_sd:
        return f" of {no_prior.field_sd(problem)}"
    if brief.units:
        return ""
    if (quantity := quantity_of(problem)[0]) in (None, ZONES):
        return ", in the units of the readings"
    by_prior = has_prior and quantity not in (FORECASTS, PARAMETERS, "the targets")
    return ", in the units of the prior's sd" if by_prior else ", in the model's own units"


def partners(design: Plan) -> list[str]:
    """Which sites are close partners of others, and why; or why a first survey has none."""
    pairs, points = design.pairs, design.problem.sensor_points
    if design.partner_of is None or points is None:
        if pairs.were_wanted and not pairs.shortfall:
            return ["No partners were added, since there are enough close pairs without them."]
        is_off = design.problem.is_first_survey and design.rules.partners == 0
        return [no_prior.WITHOUT_PARTNERS] * is_off
    lengths = np.linalg.norm(np.subtract(*points[pairs.sites.T]), axis=1)
    metres = in_metres(design.problem.sensors)
    ends = (length_text(float(f"{x:.2g}"), metres) for x in (lengths.min(), lengths.max()))
    each = sorted(zip(design.labels, design.partner_of, strict=True))
    named = [f"{name} (by {anchor})" for name, anchor in each if anchor]
    who = "1 site is a partner" if len(pairs) == 1 else f"{len(pairs):,} sites are partners"
    return [
        f"{who}, {' to '.join(dict.fromkeys(ends))} from another site: {_listed(named, 12)}.",
        "Close pairs let the readings tell noise from variation, so keep them even if the survey "
        "is cut short.",
    ]


def comparison(design: Plan, brief: Brief) -> str:
    """What evenly spread and random sites would give, and what no plan can beat. May be empty."""
    has_places = design.problem.sensors is not None
    even = "evenly spread sites" if has_places else "sites taken at even steps through the list"
    plain = {even: design.references.even, "random sites": design.references.random}
    known = {name: value for name, value in plain.items() if value is not None}
    start = brief.value_before(design.assessment)
    values = [start, design.value, design.bound, *known.values()]
    name, (_, _, bound, *texts) = in_plain_terms(design.assessment, brief, values, bound=2)
    each = [f"{text} with {kind}" for kind, text in zip(known, texts, strict=True)]
    found = [f"The {name} would be {' and '.join(each)}."] if each else []
    if brief.assumed_sd and math.isclose(known.get(even, 0), design.value, rel_tol=0.01):
        found.append(no_prior.LIKE_AN_EVEN_SPREAD)
    if design.assessment.summed_variances and design.status is not Status.OPTIMAL:
        plan = "plan" if design.partner_of is None else "plan with these pairs"
        found.append(f"No {plan} can get {'it' if each else f'the {name}'} below {bound}.")
    return " ".join(found)


def criterion_name(design: Assessment) -> str:
    """Such as "A (total variance)"."""
    if (name := _criterion(design)) not in _CRITERIA:
        return name
    relative = "relative " * design.problem.is_relative
    return f"{name} ({'change in ' if _counts_bits(design) else relative}{_CRITERIA[name]})"


def criterion_line(design: Assessment, brief: Brief, bound: float | None) -> str:
    """The criterion's own baseline, value and bound, for researchers."""
    start, then = brief.value_before(design), "before" if brief.today is None else "today"
    # A bound that equals the value is shown with the same digits.
    rounded_down = -1 if bound == design.value else 2
    before, after, least = figures([start, design.value, bound], 7, bound=rounded_down)
    ending = "" if bound is None else f", with a lower bound of {least}"
    return f"Criterion {criterion_name(design)} is {before} {then} and {after} after{ending}."


def share(gap: float) -> str:
    """``1 - gap`` as a percentage, rounded down so that "at least" stays true."""
    decimals = 1 if gap > 2e-3 else 2 if gap > 2e-4 else 3 if gap > 0 else 0
    return f"{math.floor((1 - gap) * 10 ** (decimals + 2)) / 10**decimals:.{decimals}f}%"


def at_most(part: float) -> str:
    """A share as a percentage, rounded up so that "at most" stays true."""
    decimals = 0 if part > 0.1 else 1 if part > 0.01 else 2
    return f"{math.ceil(part * 10 ** (decimals + 2)) / 10**decimals:.{decimals}f}%"


def gain_name(criterion: str) -> str:
    """What the fall in this criterion is, such as "reduction in variance"."""
    if criterion == "D":
        return "gain in information"
    return f"reduction in {_VARIANCES.get(criterion, f'criterion {criterion}')}"


def still_removable(criterion: str, baseline: float, value: float, bound: float) -> float | None:
    """The largest share of a design's remaining variance that another design could remove.

    It is None unless the baseline is infinite, or nearly all variance is gone. In that second case
    a share of the gain would be close to 100% even for a poor design.
    """
    if criterion in _VARIANCES and 0 < _NEARLY_ALL * value < baseline:
        return max(1 - max(bound, 0.0) / value, 0.0)
    return None


def claim(criterion: str, baseline: float, value: float, bound: float, gap: float) -> str:
    """What a bound proves about a design, as a clause in lower case."""
    if (left := still_removable(criterion, baseline, value, bound)) is not None:
        variance = _VARIANCES[criterion]
        return f"another plan could remove at most {at_most(left)} of the {variance} that is left"
    if math.isfinite(baseline):
        gain = gain_name(criterion)
        return f"this plan achieves at least {share(gap)} of the best possible {gain}"
    if criterion == "D":
        return f"this plan is at least {share(gap)} as efficient as the best one (D-efficiency)"
    if math.isinf(value):
        return "this plan leaves the target undetermined"
    return f"another plan could lower criterion {criterion} by at most {at_most(gap)}"


def guarantee(design: Plan) -> str:
    """How close to the best possible the design is."""
    if design.status is Status.OPTIMAL:
        proven = " proven to be" * (design.bound_kind is BoundKind.PROVEN)
        clause = f"this plan is{proven} the best possible"
    else:
        clause = claim(design.criterion, design.baseline, design.value, design.bound, design.gap)
    if design.partner_of is not None:
        clause = f"among plans that hold the same close pairs, {clause}"
    return f"{clause[0].upper()}{clause[1:]}."


def held_out(design: Assessment, brief: Brief) -> list[str]:
    """For a model learnt from realisations, the error that cross-validation finds."""
    if (found := design.held_out) is None:
        return []
    error, predicted = sds(design, brief, [found.error, design.rms_sd], 3)
    advice = " Trust the held-out error." * (found.error > _OVERCONFIDENT * design.rms_sd)
    return [
        f"The held-out error, measured on realisations left out of the model, is {error}; the "
        f"model itself predicts {predicted}.{advice}",
        f"The covariance of the {found.samples:,} realisations is {found.treatment}.",
    ]


def caveats(design: Plan) -> list[str]:
    """Sentences that qualify the figures and the guarantee."""
    found = [_CAVEATS[key] for key in (design.bound_kind, design.status) if key in _CAVEATS]
    if design.is_loaded:
        return found
    if design.problem.is_first_survey:
        found.append(no_prior.about_bound(_VARIANCES.get(design.criterion, "criterion")))
    found += filter(None, [design.assessment.inexactness])
    if weights := " and by ".join(_weighting(design.problem, design.assessment)):
        found.append(f"The figures and the guarantee weight each target by {weights}.")
        if not design.assessment.heeds_weights:
            found.append(
                f"Criterion {design.criterion} ignores weights, except that it leaves out targets "
                "of weight 0. Criterion A takes all weights into account."
            )
    return found


def index_word(problem: Survey) -> str:
    """What a design's indices count: "row" of a table, or "cell" of a raster."""
    return "row" if raster_of(problem.sensors) is None else "cell"


def lines(design: Plan, brief: Brief) -> list[str]:
    """Sentences on the cost, the tour and the worst failure, where the plan has them."""
    tour = [] if brief.tour is None else [tour_line(design, brief.tour)]
    failure = [] if design.problem.is_first_survey else worst_failure(design, brief)
    return [*spending(design), *tour, *failure]


def _listed(names: list[str], most: int = _LISTED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def spending(design: Plan) -> list[str]:
    """The sets of sites and the kinds of sensor that the plan uses, and its cost."""
    rules, found = design.assessment.rules, []
    if design.together is not None and any(design.together):
        sets = _listed(list(filter(None, dict.fromkeys(design.together))))
        found.append(f"Sets chosen, each with all its sites: {sets}.")
    if rules.kinds is not None:
        counts = Counter(design.kinds)
        names = (kind.name for kind in rules.kinds)
        found.append(f"Sensors: {', '.join(f'{counts[name]:,} {name}' for name in names)}.")
    if design.cost is not None:
        budget = money(rules.budget or 0)
        found.append(f"The plan costs {money(design.cost)}, out of a budget of {budget}.")
    return found


def money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1e6 else f"{amount:,.6g}"


def tour_length(design: Plan, tour: Tour) -> str:
    if not tour.straight:
        return f"{tour.length:,.6g}"
    return length_text(tour.length, in_metres(design.problem.sensors))


def tour_line(design: Plan, tour: Tour) -> str:
    way = "from the first site to the last" if tour.start is None else "from the start and back"
    length = tour_length(design, tour)
    if tour.straight:
        curved = is_globe(getattr(design.problem.sensors, "crs", None))
        legs = "along great circles" if curved else "in straight lines"
        return f"The tour is {length} long, {way}, {legs}."
    return f"The tour totals {length}, {way}, {IN_SUPPLIED_UNIT}."


def _percent(share: float) -> str:
    return (
        f"{100 * share:.{3 if share >= 0.0995 else 2}g}%" if share < 9.9 else f"{100 * share:,.0f}%"
    )


def loss_column(design: Plan, brief: Brief, rows: Indices) -> tuple[str, list[str]]:
    """The heading and the cells of a column that says what is lost without each of some sites.
    The loss is a share of the gain if that is finite and the plan is no thinning."""
    losses, gain = design.losses[rows], design.baseline - design.value
    if 0 < gain < math.inf and brief.thinning is None:
        header, texts = "gain lost without it", list(map(_percent, losses / gain))
    elif design.assessment.is_trace and design.value > 0:
        rises = np.sqrt(1 + losses / design.value) - 1
        header, texts = "rise in typical error without it", [f"+{_percent(x)}" for x in rises]
    else:
        header = f"rise in criterion {design.criterion} without it"
        texts = [f"{loss:.3g}" for loss in losses]
    return header, [
        t if math.isfinite(x) else "cannot be spared" for t, x in zip(texts, losses, strict=True)
    ]


def worst_failure(design: Plan, brief: Brief) -> list[str]:
    """A sentence on the site that would be missed most; none for an empty plan."""
    if not len(design.indices):
        return []
    worst = int(design.losses.argmax())
    known = design.problem.names is not None or design.problem.sensors is not None
    site = design.labels[worst] if known else f"row {design.indices[worst]}"
    if math.isinf(loss := float(design.losses[worst])):
        others = int(np.isinf(design.losses).sum()) - 1
        too = f" The same holds for {counted(others, 'other sites')}." * bool(others)
        return [f"Without {site}, the target could not be estimated at all.{too}"]
    name, texts = in_plain_terms(design.assessment, brief, [design.value, design.value + loss], 3)
    return [
        f"The site that would be missed most is {site}: without it, the {name} would be {texts[1]}."
    ]


def to_close(design: Plan, thinning: Thinning) -> str:
    """The list of stations that a thinning closes."""
    problem, closed = design.problem, thinning.closed
    rows, names = problem.positions(closed).tolist(), problem.names
    listed = _listed(list(map(str, rows)) if names is None else [names[site] for site in closed])
    rest = f" {option('closed', 'FILE')} writes them all." if len(closed) > _LISTED else ""
    by_row = ", by row number from 0" * (names is None)
    return f"Stations to close{by_row}: {listed or 'none'}.{rest}"
