"""Build a design that keeps the rules, one sensor at a time.

A `Placement` says which candidate may be added or swapped in next. `any_design` and `design_near`
fill one in several orders, and then turn to an integer program. If `any_design` finds none, its
error names the rules that bind.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from oedsur.model.constraints.feasible_set import Constraints
from oedsur.model.constraints.spacing import Spacing
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InfeasibleError
from oedsur.support.options import option

#: The most designs that are tried on a rule that offers nothing but `violation`.
_BLIND_TRIES = 200_000


class Placement:
    """Tracks the chosen candidates against the rules.

    Attributes:
        vetoes: How many moves were rejected by asking a rule about each one, which is slow.
    """

    def __init__(self, constraints: Constraints, sites: Indices | None = None) -> None:
        self.constraints = constraints
        self.chosen = np.zeros(constraints.size, dtype=bool)
        self.count = self.vetoes = 0
        self._trackers = [rule.tracker(constraints) for rule in constraints.rules]
        for site in np.flatnonzero(constraints.included) if sites is None else sites:
            self.add(int(site))

    @property
    def asks(self) -> bool:
        """Whether some rule can only be tracked by calling its `violation`."""
        return any(tracker.asks for tracker in self._trackers)

    def sites(self) -> Indices:
        """The chosen candidates, ascending."""
        return np.flatnonzero(self.chosen)

    def add(self, site: int) -> None:
        self._move(site, 1)

    def remove(self, site: int) -> None:
        self._move(site, -1)

    def _move(self, site: int, step: int) -> None:
        self.chosen[site] = step > 0
        self.count += step
        for tracker in self._trackers:
            tracker.move(site, step)

    @property
    def _slots(self) -> int | None:
        return None if self.constraints.n is None else self.constraints.n - self.count

    def _open(self, slots: int | None) -> Mask:
        open_ = self.constraints.allowed & ~self.chosen
        for tracker in self._trackers:
            tracker.narrow(open_, slots)
        return open_

    def additions(self) -> Mask:
        """Candidates that can be added and still leave a way to finish the design, as far as each
        rule can foresee."""
        return np.zeros_like(self.chosen) if self._slots == 0 else self._open(self._slots)

    def swaps(self, site: int) -> Mask:
        """Candidates that can take the place of the chosen `site` in a feasible design."""
        self.remove(site)
        open_ = self._open(1)
        self.add(site)
        open_[self.constraints.twins(site)] = False
        return open_

    def swap_table(self, sites: Indices) -> Mask:
        """The `swaps` of several chosen sites, with one row per site."""
        table = np.tile(self.constraints.allowed & ~self.chosen, (len(sites), 1))
        for tracker in self._trackers:
            tracker.narrow_swaps(table, sites)
        if (site_of := self.constraints.site_of) is not None:
            table &= site_of[sites, None] != site_of
        return table

    def vetoed(self, new: int, old: int | None = None) -> bool:
        """Whether a rule turns down an open candidate as an addition, or in the place of `old`."""
        slots = self._slots if old is None else 1
        vetoed = any(tracker.vetoes(new, old, slots) for tracker in self._trackers)
        self.vetoes += vetoed
        return vetoed

    def best(self, sites: Indices, scores: Array, old: int | None = None) -> int | None:
        """The open candidate among `sites` with the highest score that no rule vetoes, as an
        addition or as a replacement for `old`. `old` may itself be among `sites`."""
        if not len(sites):
            return None
        first = int(sites[scores.argmax()])
        if first == old or not self.vetoed(first, old):
            return first
        ranked = sites[np.argsort(-scores, kind="stable")[1:]].tolist()
        return next((new for new in ranked if new == old or not self.vetoed(new, old)), None)

    def supply(self, order: Indices) -> Placement:
        """Add the sensors that the rules require, such as a group's minimum, from early in
        `order`."""
        for tracker in self._trackers:
            self._add_each(tracker.wanted(order[self.constraints.allowed[order]]))
        return self

    def fill(self, order: Indices) -> Placement:
        """Add the candidates of `order`, in turn, wherever the rules allow."""
        self._add_each(order[self.constraints.allowed[order]].tolist())
        return self

    def _add_each(self, sites: Iterable[int]) -> None:
        trackers = self._trackers
        open_: Mask | None = None
        for site in sites:
            if self._slots == 0:
                break
            if self.chosen[site] or not all(tracker.admits(site) for tracker in trackers):
                continue
            if open_ is None and not all(tracker.has_leeway(self._slots) for tracker in trackers):
                open_ = self.additions()
            if (open_ is None or open_[site]) and not self.vetoed(site):
                self.add(site)
                open_ = None


def check_relaxed(constraints: Constraints) -> None:
    """Refuse linear rules that no weights can meet."""
    if constraints.inequalities and constraints.cheapest(constraints.upper).total == np.inf:
        any_design(constraints)


def any_design(constraints: Constraints) -> Indices:
    """A feasible design, of whatever quality."""
    most = 0
    for sites in _attempts(constraints):
        if constraints.broken(sites) is None:
            return sites
        most = max(most, len(sites))
    raise _explained(constraints, most)


def design_near(constraints: Constraints, weights: Array) -> Indices | None:
    """A feasible design that favours the candidates of most weight, if one is quickly found."""
    sites = _filled(constraints, np.argsort(-weights, kind="stable"))
    return sites if constraints.broken(sites) is None else fullest_design(constraints, weights)


def fullest_design(constraints: Constraints, weights: Array) -> Indices | None:
    """As `design_near`, by an integer program. It also finds sites that the linear rules allow only
    together."""
    # The program on the linear rules alone is quick for up to 10,000 candidates.
    if not constraints.inequalities or len(constraints.free) > 10_000:
        return None
    # Every sensor gets a bonus on top of its weight, so that the program prefers a full design.
    sites = _by_integer_program(constraints.linear_part(), weights + (1 + weights.max()))
    return sites if constraints.broken(sites) is None else None


def _filled(constraints: Constraints, order: Indices) -> Indices:
    """Fill a design in `order`. Required sensors go first, so that others do not crowd them out."""
    return Placement(constraints).supply(order).fill(order).sites()


def _attempts(constraints: Constraints) -> Iterator[Indices]:
    """Designs that may be feasible, the quickest first."""
    for order in _orders(constraints):
        yield _filled(constraints, order)
        yield Placement(constraints).fill(order).sites()
    # Under a spacing, the integer program is quick only among few candidates.
    if constraints.rule(Spacing) is None or len(constraints.free) <= 400:
        yield _by_integer_program(constraints, np.ones(constraints.size))
    if Placement(constraints).asks:
        yield from _blindly(constraints)


def _orders(constraints: Constraints) -> Iterator[Indices]:
    """Orders that pack many sensors: cheap ones first, and sweeps across the map."""
    free, cost = constraints.free, constraints.cost
    yield free if cost is None else free[np.argsort(cost[free], kind="stable")]
    if spacing := constraints.rule(Spacing):
        points = spacing.points[free] - spacing.points[0]
        for keys in (points.T, -points.T, points.T[::-1], -points.T[::-1]):
            yield free[np.lexsort(keys)]
        for direction in np.random.default_rng(0).normal(size=(12, points.shape[1])):
            yield free[np.argsort(points @ direction, kind="stable")]


def _blindly(constraints: Constraints) -> Iterator[Indices]:
    """Designs to try on a rule that offers nothing but `violation`. First come designs filled in
    random orders. Then come all designs if there are few, or else random ones."""
    rng, free = np.random.default_rng(0), constraints.free
    included, sizes = np.flatnonzero(constraints.included), constraints.free_counts
    # First up to 200 random orders, each of which asks about every candidate.
    for _ in range(min(200, 1 + _BLIND_TRIES // constraints.size)):
        yield _filled(constraints, rng.permutation(free))
    if sum(math.comb(len(free), min(size, len(free) - size, 20)) for size in sizes) <= _BLIND_TRIES:
        picks = (pick for size in sizes for pick in itertools.combinations(free, size))
    else:
        draws = rng.choice(sizes, 1 + _BLIND_TRIES // (10 + constraints.most))
        picks = (tuple(rng.choice(free, size, replace=False)) for size in draws)
    for pick in picks:
        yield np.union1d(included, np.array(pick, dtype=np.intp))


def _by_integer_program(constraints: Constraints, worth: Array) -> Indices:
    """The design with the largest total `worth` that has up to n sensors, and satisfies the linear
    rules and the rules on pairs. It is empty if none is found."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    size = constraints.size
    parts = [LinearConstraint(np.ones((1, size)), ub=constraints.most)]
    if linear := constraints.inequalities:
        parts.append(LinearConstraint(linear.matrix, ub=linear.limits))
    if len(pairs := constraints.conflicting_pairs):
        entries = np.ones(pairs.size), (np.arange(pairs.size) // 2, pairs.ravel())
        parts.append(LinearConstraint(sparse.csr_array(entries, (len(pairs), size)), ub=1))
    for part in parts:
        # Older HiGHS wrappers take 32-bit indices only.
        part.A = sparse.csc_matrix(part.A)
        part.A.indices, part.A.indptr = part.A.indices.astype("i4"), part.A.indptr.astype("i4")
    found = milp(
        -worth,
        constraints=parts,
        integrality=1,
        bounds=Bounds(constraints.lower, constraints.upper),
        # Nodes are counted, and not seconds, so that the answer is the same on any machine.
        options={"node_limit": 2000},
    )
    return constraints.free[:0] if found.x is None else np.flatnonzero(found.x > 0.5)


def _explained(constraints: Constraints, most: int) -> InfeasibleError:
    """The error for a failed search. It names each rule whose removal lets a design be found."""
    rules = constraints.rules

    def without(index: int) -> Indices | None:
        rest = attrs.evolve(constraints, rules=rules[:index] + rules[index + 1 :])
        return next((sites for sites in _attempts(rest) if rest.broken(sites) is None), None)

    designs = {rule: without(index) for index, rule in enumerate(rules)}
    faults = {rule: rule.violation(sites) for rule, sites in designs.items() if sites is not None}
    words = list(dict.fromkeys(rule.wording() for rule in faults or rules))
    what = constraints.noun if constraints.n is None else f"{constraints.n} {constraints.noun}"
    found = f"the most found was {most}" if 0 < most < (constraints.n or 0) else "none was found"
    fault = next(filter(None, faults.values()), None)
    message = f"Cannot place {what} {' and '.join(w.condition for w in words)}; {found}. "
    verb = "Lower" if all(w.verb == "Lower" for w in words) else "Change"
    if fault and verb != "Lower":
        message += f"One design that was tried fails because {fault}. "
    message += f"{verb} {option('n')}, or loosen {' or '.join(w.argument for w in words)}."
    if Placement(constraints).asks:
        message += (
            " The search may have missed a design that keeps your own rule. If you know that one "
            "exists, split the rule into simpler ones, or state it as Linear."
        )
    return InfeasibleError(message)
