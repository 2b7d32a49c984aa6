"""A design under construction: which candidate may be added or swapped in next."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from oedsur.model.constraints.feasible_set import Constraints
from oedsur.support.arrays import Array, Indices, Mask


class Placement:
    """Tracks the chosen candidates against the rules.

    Attributes:
        vetoes: How many moves a rule has turned down one by one, which is slow.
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
        """Whether some rule is known only by its answers to whole designs."""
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

    def _vetoed(self, new: int, old: int | None = None) -> bool:
        slots = self._slots if old is None else 1
        vetoed = any(tracker.vetoes(new, old, slots) for tracker in self._trackers)
        self.vetoes += vetoed
        return vetoed

    def best(self, sites: Indices, scores: Array, old: int | None = None) -> int | None:
        """Of some open `sites`, the one of highest score that no rule vetoes as an addition, or in
        the place of `old`. That itself may be among them."""
        if not len(sites):
            return None
        first = int(sites[scores.argmax()])
        if first == old or not self._vetoed(first, old):
            return first
        ranked = sites[np.argsort(-scores, kind="stable")[1:]].tolist()
        return next((new for new in ranked if new == old or not self._vetoed(new, old)), None)

    def supply(self, order: Indices) -> Placement:
        """Add what the rules ask for, such as a group's minimum, from early in `order`."""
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
            if (open_ is None or open_[site]) and not self._vetoed(site):
                self.add(site)
                open_ = None
