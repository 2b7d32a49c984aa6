"""The base class of rules, and what a built-in rule may say beyond its `violation`.

`Inequalities` are what it means for relaxed weights, a `Tracker` follows it through a search, and
a `Wording` speaks of it in messages. A `Scope` is the choice that it restricts.
"""

from __future__ import annotations

import bisect
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, TypeVar

import attrs
import numpy as np

from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array, Indices, Mask, lock_arrays, read_only
from oedsur.support.errors import StrategyError

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_Rule = TypeVar("_Rule", bound="Constraint")


class Constraint(ABC):
    """A rule that every design must keep. A subclass writes `violation`."""

    @abstractmethod
    def violation(self, indices: Indices) -> str | None:
        """Why the design of these positions in the input is not allowed, or None if it is."""

    # The rest only speeds up a built-in rule, or tightens its bound. A caller's is not asked.

    def inequalities(self, size: int) -> Inequalities | None:
        """What the rule means for relaxed weights, if it is linear."""
        return None

    def conflicts(self, site: int) -> Indices | None:
        """The candidates that a sensor at `site` rules out, if the rule is one on pairs."""
        return None

    def most(self, scope: Scope) -> int:
        """No design that keeps the rule has more sensors."""
        return int(scope.allowed.sum())

    def check(self, scope: Scope) -> None:  # noqa: B027
        """Raise `InfeasibleError` if counting alone shows that the rule cannot be kept."""

    def subset(self, sites: Indices) -> Constraint:
        """The rule on only these candidates, numbered in this order. One that is listed several
        times is a site with several readings."""
        return Renumbered(self, sites)

    def bundled(self, bundles: Bundles) -> Constraint:
        """The rule on bundles of candidates, each of which is chosen whole."""
        return _OnMembers(self, bundles)

    def tracker(self, scope: Scope) -> Tracker:
        """Follows the rule through a design that starts empty."""
        return _AskingTracker(self)

    def wording(self) -> Wording:
        name = type(self).__name__
        return Wording(f"the rule {name} holds", f"under the rule {name}", name, "Change")


@attrs.frozen(eq=False, slots=False)
class Inequalities:
    """``matrix @ weights <= limits``, scaled to entries of about 1."""

    matrix: csr_array
    limits: Array

    @cached_property
    def by_columns(self) -> csc_array:
        return self.matrix.tocsc()


@attrs.frozen
class Wording:
    """How to speak of a rule.

    Attributes:
        statement: As a sentence about the design.
        condition: As an ending to "Cannot place 9 sensors".
        argument: What the user can loosen.
        verb: What to do to n. Fewer sensors do not help under every rule.
    """

    statement: str
    condition: str
    argument: str
    verb: str = "Lower"


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class Scope:
    """The choice that some `rules` restrict: `n` of the `allowed` candidates, or any number if
    that is None, with all that are `included`. Candidates with the same `site_of` are copies."""

    n: int | None
    included: Mask
    allowed: Mask
    rules: tuple[Constraint, ...] = ()
    site_of: Indices | None = None

    @property
    def size(self) -> int:
        return len(self.allowed)

    @cached_property
    def free(self) -> Indices:
        """The candidates that are neither included nor excluded."""
        return read_only(np.flatnonzero(self.allowed & ~self.included))

    @cached_property
    def slots(self) -> int | None:
        """How many of the free candidates a design takes."""
        return None if self.n is None else self.n - int(self.included.sum())

    @cached_property
    def most(self) -> int:
        """No feasible design has more sensors than this."""
        if self.n is not None:
            return self.n
        return min((rule.most(self) for rule in self.rules), default=int(self.allowed.sum()))

    @property
    def free_counts(self) -> range:
        """How many free candidates a design may take."""
        if self.slots is None:
            return range(self.most - int(self.included.sum()) + 1)
        return range(self.slots, self.slots + 1)

    def rule(self, kind: type[_Rule]) -> _Rule | None:
        """The rule of this class, if there is one."""
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)


class Tracker(ABC):
    """Says quickly which moves a rule leaves open. It only steers a search: `violation` alone
    decides whether a result is feasible.

    `slots` counts the sensors still to be added, the next one too; it is None on a budget alone.
    """

    #: Whether the rule must be asked about each move, through `vetoes`.
    asks: ClassVar[bool] = False

    @abstractmethod
    def move(self, site: int, step: int) -> None:
        """Note that a sensor was added (step 1) or removed (step -1)."""

    def narrow(self, open_: Mask, slots: int | None) -> None:  # noqa: B027
        """Strike out of `open_` the candidates after which the rule cannot be kept."""

    def admits(self, site: int) -> bool:
        """False if `narrow` would plainly strike out this candidate."""
        return True

    def has_leeway(self, slots: int | None) -> bool:
        """Whether `narrow` would strike out no candidate that `admits` lets in."""
        return True

    def vetoes(self, new: int, old: int | None, slots: int | None) -> bool:
        """Whether the rule forbids adding `new`, maybe in the place of `old`."""
        return False

    def wanted(self, order: Indices) -> Iterator[int]:
        """Candidates that bring a rule which asks for sensors closer to being kept, as early in
        `order` as can be. Each is added, if it can be, before the next is drawn."""
        return iter(())


class _AskingTracker(Tracker):
    """Knows the rule by its `violation` alone."""

    asks = True

    def __init__(self, rule: Constraint) -> None:
        self._rule = rule
        self._chosen: set[int] = set()

    def move(self, site: int, step: int) -> None:
        (self._chosen.add if step > 0 else self._chosen.remove)(site)

    def vetoes(self, new: int, old: int | None, slots: int | None) -> bool:
        after = np.array(sorted(self._chosen - {old} | {new}), dtype=np.intp)
        if slots == 1:
            return self._rule.violation(after) is not None
        # A rule that objects to the unfinished design as it is cannot guide the next step.
        return _objects(self._rule, after) and not _objects(self._rule, after[after != new])

    def wanted(self, order: Indices) -> Iterator[int]:
        def objects_with(count: int) -> bool:
            chosen = np.fromiter(self._chosen, np.intp)
            return _objects(self._rule, np.union1d(chosen, order[:count]))

        while objects_with(0):
            # A rule may be slow on large sets, so they grow only as far as they must.
            sizes = (2**power for power in range(11))
            enough = next((count for count in sizes if not objects_with(count)), None)
            if enough is None:
                return
            # The shortest start of the order that satisfies the rule ends in a candidate it needs.
            last = bisect.bisect(range(enough), False, key=lambda k: not objects_with(k + 1))
            yield int(order[last])
            order = np.delete(order, last)


def _objects(rule: Constraint, sites: Indices) -> bool:
    """Whether a rule objects to a set of the wrong size. That is only a hint, and the rule need
    not have been written for it."""
    try:
        return rule.violation(sites) is not None
    except Exception:
        return False


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Renumbered(Constraint):
    """Another `rule`, for which candidate i is ``positions[i]``. It is asked nothing but its
    `violation`, so whatever else it overrides cannot reach a bound."""

    rule: Constraint
    positions: Indices

    def violation(self, indices: Indices) -> str | None:
        found = self.rule.violation(np.unique(self.positions[indices]))
        if found is None or (isinstance(found, str) and found):
            return found
        raise StrategyError(
            f"The constraint {type(self.rule).__name__} returned {found!r}. Its violation must "
            "return a reason as text, or None for a design that keeps the rule."
        )

    def subset(self, sites: Indices) -> Renumbered:
        return Renumbered(self.rule, self.positions[sites])

    def wording(self) -> Wording:
        return Constraint.wording(self.rule)


@attrs.frozen(eq=False)
class _OnMembers(Constraint):
    """A `rule` on candidates, asked about the bundles that they are members of."""

    rule: Constraint
    bundles: Bundles

    def violation(self, indices: Indices) -> str | None:
        return self.rule.violation(self.bundles.members(indices))

    def subset(self, sites: Indices) -> Constraint:
        return _OnMembers(self.rule.subset(self.bundles.members(sites)), self.bundles.subset(sites))

    def wording(self) -> Wording:
        return self.rule.wording()
