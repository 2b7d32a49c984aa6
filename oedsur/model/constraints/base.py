"""The base class of rules, and the helpers through which a built-in rule speeds up a solve.

`Inequalities` state a rule for relaxed weights. A `Tracker` follows a rule through the moves of a
search. A `Wording` describes a rule in messages. A `Scope` is the choice that the rules restrict.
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
    """Base class of your own rules: a test that every design must pass.

    Pass instances to `oedsur.design` as ``constraints=[...]``. If your rule is a limit on a sum
    over the chosen sites, use `Linear` instead, which also tightens the bound.

    Implement one method, ``violation(indices)``. It gets the chosen sites as an integer array of
    their positions in the input, counted from 0 and ascending. A site appears once, even if it has
    repeated readings. The method returns None if the design is allowed, and otherwise a short
    reason as text. The reason should fit after "fails because", as in "it has no site upstream". A
    rule that needs coordinates or other data must store them itself.

    `oedsur.testing.check_constraint` checks the contract:

    - The result is None or a text that is not empty. True, False and "" are errors.
    - `indices` is not modified.
    - The same design always gets the same verdict, whatever was asked before.

    The check draws designs of any size from 8 candidates, unless you give it `size`, `problem` or
    `n`.

    This is how oedsur uses the rule:

    - The design that is returned always satisfies it. If no such design is found, the result is an
      `InfeasibleError` that names the rule.
    - While a design is being built, the rule is also called with smaller and larger sets of sites,
      from none up to about a thousand. Those answers are only hints, and errors that the rule
      raises for such sets are ignored.
    - Searches move one sensor at a time. So they cannot improve a design under a rule that every
      single move breaks. A rule that very few designs satisfy may be reported as not met. Write a
      rule that both requires some sites and forbids others as two rules.
    - The bound ignores the rule, so it stays valid but the gap may be wide. Only exact solving,
      with ``exact=True`` or on a small problem, proves which design is best under the rule.

    The other methods are for oedsur's own rules, and are not called on yours. Constraints have no
    registered names and no entry-point group.

    Examples:
        Sensors on one cable must stand at consecutive sites:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Consecutive(od.Constraint):
        ...     def violation(self, indices):
        ...         if (np.diff(indices) > 1).any():
        ...             return "it skips a site along the cable"
        ...         return None
        >>> od.testing.check_constraint(Consecutive())  # Prints nothing if the rule passes.

        Without the rule, the two sites with the largest sd are chosen:

        >>> problem = od.Problem.from_matrix(np.eye(4), od.White(sd=[3, 1, 2, 1]), noise_sd=1)
        >>> od.design(problem, n=2).indices.tolist()
        [0, 2]
        >>> od.design(problem, n=2, constraints=[Consecutive()]).indices.tolist()
        [0, 1]
    """

    @abstractmethod
    def violation(self, indices: Indices) -> str | None:
        """Say why a design is not allowed, or return None if it is allowed.

        Args:
            indices: The chosen sites' positions in the input, as an ascending integer array.

        Returns:
            None, or a reason as text that is not empty.
        """

    # The methods below speed up a built-in rule, or tighten its bound. A user's rule is wrapped in
    # `Renumbered`, so they are never called on it.

    def inequalities(self, size: int) -> Inequalities | None:
        """For oedsur's own use. The rule as limits on the weights; None if it is not linear."""
        return None

    def conflicts(self, site: int) -> Indices | None:
        """For oedsur's own use. The candidates that a sensor at `site` rules out.

        None if the rule is not one on pairs of sites.
        """
        return None

    def most(self, scope: Scope) -> int:
        """For oedsur's own use. An upper limit on the sensors in a design that obeys the rule."""
        return int(scope.allowed.sum())

    def check(self, scope: Scope) -> None:  # noqa: B027
        """For oedsur's own use. Raise `InfeasibleError` if counting shows the rule cannot hold."""

    def subset(self, sites: Indices) -> Constraint:
        """For oedsur's own use. The rule on only the candidates `sites`, renumbered in order.

        A candidate that is listed several times is a site with several readings.
        """
        return Renumbered(self, sites)

    def bundled(self, bundles: Bundles) -> Constraint:
        """For oedsur's own use. The rule on bundles of candidates, which are chosen whole."""
        return _OnMembers(self, bundles)

    def tracker(self, scope: Scope) -> Tracker:
        """For oedsur's own use. An object that follows the rule as an empty design is filled."""
        return _AskingTracker(self)

    def wording(self) -> Wording:
        """For oedsur's own use. The phrases that describe the rule in messages."""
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
    """The phrases that describe a rule in messages.

    Attributes:
        statement: The rule as a sentence about the design.
        condition: The rule as an ending to "Cannot place 9 sites".
        argument: The argument that the user can loosen.
        verb: "Lower" if a smaller n makes the rule easier to satisfy, and otherwise "Change".
    """

    statement: str
    condition: str
    argument: str
    verb: str = "Lower"


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class Scope:
    """The choice that the `rules` restrict: `n` of the `allowed` candidates, among them all that
    are `included`. If `n` is None, any number may be chosen. Candidates with the same `site_of` are
    copies of one site. `noun` is what messages call the things that n counts."""

    n: int | None
    included: Mask
    allowed: Mask
    rules: tuple[Constraint, ...] = ()
    site_of: Indices | None = None
    noun: str = "sites"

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
    """Says quickly which moves a rule allows.

    A tracker only steers a search: `violation` alone decides whether a result is feasible. In its
    methods, `slots` is the number of sensors still to be added, including the next one. It is None
    if there is a budget and no n.
    """

    #: Whether the rule must be asked about each move, through `vetoes`.
    asks: ClassVar[bool] = False

    @abstractmethod
    def move(self, site: int, step: int) -> None:
        """Note that a sensor was added (step 1) or removed (step -1)."""

    def narrow(self, open_: Mask, slots: int | None) -> None:  # noqa: B027
        """Set `open_` to False for each candidate whose addition would make the rule impossible to
        satisfy."""

    def narrow_swaps(self, table: Mask, sites: Indices) -> None:
        """`narrow` each row of the table, for a design that lacks only that row's chosen site."""
        for site, open_ in zip(sites.tolist(), table, strict=True):
            self.move(site, -1)
            self.narrow(open_, 1)
            self.move(site, 1)

    def admits(self, site: int) -> bool:
        """A quick test of one candidate. False means that `narrow` would certainly remove it."""
        return True

    def has_leeway(self, slots: int | None) -> bool:
        """Whether `admits` is enough, because `narrow` would remove no further candidate."""
        return True

    def vetoes(self, new: int, old: int | None, slots: int | None) -> bool:
        """Whether the rule forbids adding `new`, maybe in the place of `old`."""
        return False

    def wanted(self, order: Indices) -> Iterator[int]:
        """For a rule that requires sensors, such as a group's minimum: yield candidates that help
        to satisfy it, taken from as early in `order` as possible. The caller adds each one, if it
        can, before it draws the next."""
        return iter(())


class _AskingTracker(Tracker):
    """Tracks a rule by calling its `violation`, which is all that a user's rule has."""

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
        # If the unfinished design already breaks the rule, a further breach says nothing of `new`.
        return _objects(self._rule, after) and not _objects(self._rule, after[after != new])

    def wanted(self, order: Indices) -> Iterator[int]:
        def objects_with(count: int) -> bool:
            chosen = np.fromiter(self._chosen, np.intp)
            return _objects(self._rule, np.union1d(chosen, order[:count]))

        while objects_with(0):
            # A rule may be slow on large sets, so the size is doubled only until the rule holds.
            sizes = (2**power for power in range(11))
            enough = next((count for count in sizes if not objects_with(count)), None)
            if enough is None:
                return
            # The shortest prefix of `order` that satisfies the rule ends in a candidate it needs.
            last = bisect.bisect(range(enough), False, key=lambda k: not objects_with(k + 1))
            yield int(order[last])
            order = np.delete(order, last)


def _objects(rule: Constraint, sites: Indices) -> bool:
    """Whether a rule rejects a set that is not a whole design. The answer is only a hint. The rule
    need not have been written for such sets, so an error counts as no objection."""
    try:
        return rule.violation(sites) is not None
    except Exception:
        return False


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Renumbered(Constraint):
    """Wraps a `rule` for which candidate i is ``positions[i]``. Only the rule's `violation` is
    called, so no other method that it overrides can affect a bound."""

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
    """A `rule` on candidates, applied to a choice of bundles through the bundles' members."""

    rule: Constraint
    bundles: Bundles

    def violation(self, indices: Indices) -> str | None:
        return self.rule.violation(self.bundles.members(indices))

    def subset(self, sites: Indices) -> Constraint:
        return _OnMembers(self.rule.subset(self.bundles.members(sites)), self.bundles.subset(sites))

    def wording(self) -> Wording:
        return self.rule.wording()
