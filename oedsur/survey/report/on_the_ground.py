"""Words on carrying a plan out: its cost, its tour, what a failure loses, and what to close."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from oedsur.support.arrays import Indices
from oedsur.support.scalars import length_text
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.plan import Plan
from oedsur.survey.report.brief import Brief, Thinning
from oedsur.survey.report.figures import figures
from oedsur.survey.travel.tour import Tour

_LISTED = 150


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
    if not tour._straight:
        return f"{tour.length:,.6g}"
    in_metres = sensors is not None and (sensors.crs or layout_of(sensors).metres)
    return length_text(tour.length, bool(in_metres))


def tour_told(design: Plan, tour: Tour) -> str:
    way = "from the first site to the last" if tour.start is None else "from the start and back"
    by = "in straight lines" if tour._straight else "by the given distances"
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
    rest = " --closed FILE writes them all." * (len(closed) > _LISTED)
    return f"Close{' the rows, from 0' * (names is None)}: {listed or 'none'}.{rest}"
