"""Close pairs of sites, by which a first survey can tell noise from variation.

An evenly spread plan has no short distances. Its readings fit a noisy, slowly varying field as well
as a precise, quickly varying one, and intervals from such a fit are often far too narrow. So
a tenth of the sites are *partners*, each placed near another site, its *anchor*:

1. A quick draft is solved under the user's rules.
2. Sites of the draft, well spread over it, become anchors. Each gets a candidate that the rules
   allow as its partner. The first is as near as can be, and the rest up to 0.4 of the sites'
   spacing away. Their squared distances rise evenly: more of the nearest pairs would add little to
   the fit, and each takes a whole site from the map.
3. The problem is solved again, with the pairs included.

The solver knows nothing of this. Its bound is a bound on all plans that hold the pairs.
"""

from __future__ import annotations

import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, cast

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement
from oedsur.model.domains.graph import has_places
from oedsur.model.rules import ArrayRules
from oedsur.solve.assessment import Assessment
from oedsur.solve.settings import Settings
from oedsur.solve.solution import Solution, solution_of
from oedsur.strategies.decompositions.hilbert import hilbert_order
from oedsur.strategies.task import Status
from oedsur.support.arrays import Array, Indices, Mask, fixed_sample
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.options import option
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import length_text
from oedsur.survey.problem import Survey

log = logging.getLogger(__name__)

#: The least and the greatest distance within a pair, as shares of the sites' spacing.
_NEAREST, _FARTHEST = 0.03, 0.4
#: Multiples of this, modulo 1, are evenly spread, however few are taken.
_GOLDEN = (5**0.5 - 1) / 2


@attrs.frozen(eq=False)
class Pairs:
    """The close pairs that a plan was made to hold.

    Attributes:
        sites: A row for each pair: the candidate that is its anchor, and then its partner.
        included: How many of the pairs, which come first, the user included.
        rules_in_words: The rules that the plan keeps besides.
        shortfall: If there are too few pairs, sentences on why, and on what follows.
        were_wanted: Whether the plan was to have close pairs at all.
    """

    sites: Indices = attrs.field(factory=lambda: np.zeros((0, 2), dtype=np.intp))
    included: int = 0
    rules_in_words: Sequence[str] = ()
    shortfall: str = ""
    were_wanted: bool = False

    def __len__(self) -> int:
        return len(self.sites)


def solution_with_pairs(
    problem: Survey, n: int | None, settings: Settings, rules: ArrayRules, asked: int | None
) -> tuple[Solution, Pairs]:
    """Solve with the number of partners that was `asked` for; by default, with as many as a first
    survey needs, or with none for any other problem."""
    if not wants_pairs(problem, asked):
        return solution_of(problem.arrays, n, settings, rules), Pairs()
    clock, pairs = (time.monotonic(), settings.deadline()), Pairs()

    def solved(settings: Settings, sites: Indices) -> Solution:
        holding = attrs.evolve(rules, included=np.union1d(rules.included, sites))
        return solution_of(problem.arrays, n, settings, holding, clock)

    if rules.together is not None:
        best = solved(settings, pairs.sites)
    else:
        best = draft = solved(_for_a_draft(settings), pairs.sites)
        try:
            if draft.status is not Status.INTERRUPTED:
                best, sites = _holding(solved, settings, _placed(problem, draft.assessment, asked))
                included = int(np.isin(sites[:, 1], rules.included).sum())
                pairs = Pairs(sites, included, draft.assessment.rules_in_words())
        except KeyboardInterrupt:
            best, pairs = attrs.evolve(draft, status=Status.INTERRUPTED), Pairs()
    if shortfall := too_few(problem, _points(problem)[best.assessment.sites], asked):
        shortfall += f" {_obstacle(problem, best)}"
        log.warning("%s", shortfall)
    return best, attrs.evolve(pairs, shortfall=shortfall, were_wanted=True)


def _for_a_draft(settings: Settings) -> Settings:
    """A draft only supplies the anchors and the plan's size, so a loose bound will do."""
    return Settings(
        criterion=settings.criterion,
        effort=cast(Any, "quick"),
        exact=False,
        tolerance=0.3,
        seed=settings.seed,
        progress=settings.progress,
    )


def wants_pairs(problem: Survey, asked: int | None) -> bool:
    """Whether a plan is to have close pairs."""
    if asked and not has_places(problem.sensors):
        raise InputError(f"{option('partners')} needs the candidates' coordinates. Leave it out.")
    return problem.is_first_survey if asked is None else asked > 0


def usual_count(n: int) -> int:
    """The partners among n sites: a tenth, rounded up, but at most a fifth."""
    return min(math.ceil(n / 10), n // 5)


def spacing(problem: Survey, n: int) -> float:
    """The distance between n sites and the stations, if they were spread evenly.

    Each would stand for a share of the candidates. If a circle of radius r holds that share, the
    spacing is √π r. That is √(area / n) over an area, and 0.89 length / n along lines.
    """
    from scipy.spatial import KDTree

    stations = _stations(problem)
    points, count = np.vstack([_points(problem), stations]), max(n + len(stations), 1)
    points = points[fixed_sample(len(points), max(20_000, 50 * count))]
    centres, share = points[fixed_sample(len(points), 200)], round(len(points) / count)
    # The first neighbour of each centre is itself.
    radii = KDTree(points).query(centres, [min(max(share, 1) + 1, len(points))])[0]
    return math.sqrt(math.pi) * float(np.median(radii))


def close_pairs(points: Array, reach: float) -> Indices:
    """Pairs of points that are at most `reach` apart, the closest first. No point is in two."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return Pairs().sites
    distances, others = KDTree(points).query(points, min(len(points), 8))
    found, is_taken = [], np.zeros(len(points), dtype=bool)
    rows, columns = np.nonzero(distances <= reach)
    for at in np.argsort(distances[rows, columns], kind="stable"):
        pair = [rows[at], others[rows[at], columns[at]]]
        if pair[0] != pair[1] and not is_taken[pair].any():
            found.append(pair)
            is_taken[pair] = True
    return np.array(found, dtype=np.intp).reshape(-1, 2)


def too_few(problem: Survey, points: Array, asked: int | None) -> str:
    """Two sentences if sites at these points have too few close pairs; otherwise "". By default,
    one pair for ten sites is enough."""
    step = spacing(problem, len(points))
    held, needed = len(_held(problem, points, step, asked)), asked or max(len(points) / 10, 1)
    if held >= needed:
        return ""
    within = length_text(float(f"{_FARTHEST * step:.2g}"), in_metres(problem.sensors))
    return (
        f"The plan has {held or 'no'} close pair{'s' * (held != 1)} (sites within about {within} "
        f"of each other), and should have at least {math.ceil(needed)}. So its readings may not "
        "tell noise from variation, and the map's intervals may be too narrow."
    )


def _held(problem: Survey, points: Array, step: float, asked: int | None) -> Indices:
    """The close pairs among sites whose spacing is `step`. The stations count too, numbered after
    the sites, unless a number of partners was `asked` for."""
    counted = np.vstack([points, _stations(problem)]) if asked is None else points
    # Under a budget, a plan's size, and so its spacing, may differ a little from its draft's.
    return close_pairs(counted, 1.1 * _FARTHEST * step)


def _points(problem: Survey) -> Array:
    assert problem.sensor_points is not None
    return problem.sensor_points


def _stations(problem: Survey) -> Array:
    return _points(problem)[:0] if problem.existing is None else problem.existing


def _placed(problem: Survey, draft: Assessment, asked: int | None) -> Indices:
    """The pairs: those that the included sites have already, and then new ones, closest first."""
    points, included = _points(problem), np.unique(draft.rules.included)
    count = usual_count(len(draft.sites)) if asked is None else min(asked, len(draft.sites) // 2)
    step = spacing(problem, len(draft.sites))
    held = _held(problem, points[included], step, asked)[:count]
    found = included[held[(held < len(included)).all(axis=1)]].tolist()
    distances = step * np.sqrt(np.linspace(_NEAREST**2, _FARTHEST**2, count))[: count - len(held)]

    anchors = np.setdiff1d(draft.sites, included[held[held < len(included)]])
    if len(anchors):
        along = np.argsort(hilbert_order(points[anchors]))
        anchors = anchors[np.argsort((along + 0.5) * _GOLDEN % 1)]
    if len(draft.sites) - len(included) < 2 * len(distances):
        # There is little room, and an included site takes none of it.
        anchors = anchors[np.argsort(~np.isin(anchors, included), kind="stable")]
    placer, wanted = _Placer.of(draft, points, _FARTHEST * step), distances.tolist()
    for anchor in anchors.tolist():
        if not wanted:
            break
        angle = 2 * math.pi * _GOLDEN * len(found)
        if (partner := placer.partner(anchor, wanted[0], angle)) is not None:
            found.append([anchor, partner])
            del wanted[0]
    return np.array(found, dtype=np.intp).reshape(-1, 2)


@attrs.frozen(eq=False)
class _Placer:
    """Adds pairs to the included sites, as long as the rules leave a way to finish the plan.

    Attributes:
        reach: The greatest distance within a pair.
        site_of: The site of each offer. Under repeats and kinds of sensor, a site has several.
        is_paired: Which sites are in a pair already.
    """

    draft: Assessment
    points: Array
    reach: float
    placement: Placement
    site_of: Indices
    is_paired: Mask

    @classmethod
    def of(cls, draft: Assessment, points: Array, reach: float) -> _Placer:
        site_of = draft.offers.sites_of(np.arange(draft.offers.size))
        is_paired = np.zeros(len(points), dtype=bool)
        placer = cls(draft, points, reach, Placement(draft.constraints), site_of, is_paired)
        # Under kinds of sensor, a new placement does not hold the included sites yet.
        for site in draft.rules.included:
            placer._add(np.array([site]))
        return placer

    def partner(self, anchor: int, distance: float, angle: float) -> int | None:
        """Add the anchor, and the candidate that best matches this distance and direction from it.
        If the rules allow none in the anchor's group, add nothing and return None."""
        offsets, quotas = self.points - self.points[anchor], self.draft.rules.quotas
        lengths = np.linalg.norm(offsets, axis=1)
        is_near = (lengths <= self.reach) & ~self.is_paired
        if quotas is not None:
            is_near &= quotas.member == quotas.member[anchor]
        is_near[[anchor, *self.draft.rules.included]] = False
        if self.is_paired[anchor] or not len(near := np.flatnonzero(is_near)):
            return None
        direction = np.resize([math.cos(angle), math.sin(angle), 0.0], offsets.shape[1])
        lengths = lengths[near].clip(distance / 100)
        # The distance matters most: the opposite direction is as bad as missing it by 30%.
        misses = np.abs(np.log(lengths / distance)) - 0.13 * offsets[near] @ direction / lengths
        before = self.placement.chosen.copy()
        has_anchor = self._add(np.array([anchor])) is not None
        if has_anchor and (partner := self._add(near[misses.argsort(kind="stable")])) is not None:
            self.is_paired[[anchor, partner]] = True
            return partner
        for offer in np.flatnonzero(self.placement.chosen & ~before).tolist():
            self.placement.remove(offer)
        return None

    def _add(self, sites: Indices) -> int | None:
        """The first of these sites that is placed already or can be, with its cheapest sensor."""
        placement, cost = self.placement, self.draft.constraints.cost
        open_ = placement.additions()
        for site in sites.tolist():
            offers = np.arange(*np.searchsorted(self.site_of, [site, site + 1]))
            if placement.chosen[offers].any():
                return int(site)
            offers = offers[open_[offers]]
            offer = placement.best(offers, np.zeros(len(offers)) if cost is None else -cost[offers])
            if offer is not None:
                placement.add(offer)
                return int(site)
        return None


def _holding(
    solved: Callable[[Settings, Indices], Solution], settings: Settings, pairs: Indices
) -> tuple[Solution, Indices]:
    """The best plan that holds the pairs. Each rule allowed them, but all rules together may not;
    the pairs are then halved until a plan is found."""
    while len(pairs):
        with contextlib.suppress(InfeasibleError):
            if math.isfinite((best := solved(settings, pairs)).value):
                return best, pairs
        pairs = pairs[: len(pairs) // 2]
    return solved(settings, pairs), pairs


def _obstacle(problem: Survey, best: Solution) -> str:
    """What kept a plan from having more close pairs, and what the user can do about it."""
    rules, sites = best.assessment.rules, best.assessment.sites
    reach = _FARTHEST * spacing(problem, len(sites))
    if rules.together is not None:
        return f"No partners can be added to sites that are chosen {option('together')}."
    if best.status is Status.INTERRUPTED:
        return "The run was interrupted before the partners were placed."
    if len(sites) < 5:
        return "It is too small to spare a site as a partner."
    if rules.min_spacing > reach / 2:
        return f"To allow more, lower {option('min_spacing')}."
    if len(close_pairs(_points(problem)[fixed_sample(problem.size, 20_000)], reach)) < len(sites):
        return "Few candidates are so close. Add some, or use smaller cells."
    return "The plan's size and its rules leave no room for more."
