"""The interface that scores additions to a design and swaps, for one scenario or several."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from oedsur.support.arrays import Array, Indices, Mask


class Exchange(ABC):
    """A current design, whose single additions and swaps can be scored.

    A gain is the fall in the value. It is -inf for a candidate outside the mask `open_`. `work`
    counts the operations spent so far.
    """

    work = 0.0

    @abstractmethod
    def additions(self, open_: Mask) -> Array:
        """The gain of adding each candidate."""

    @abstractmethod
    def swaps(self, site: int, open_: Mask) -> Array:
        """The gain of putting each candidate in the place of the chosen `site`; NaN where
        that leaves the design singular."""

    def swap_table(self, sites: Indices, open_: Mask) -> Array:
        """One row of `swaps` for each of the chosen `sites`. `open_` has a row for each too."""
        rows = zip(sites.tolist(), open_, strict=True)
        return np.array([self.swaps(site, places) for site, places in rows])

    @abstractmethod
    def add(self, site: int) -> None: ...

    @abstractmethod
    def remove(self, site: int) -> None: ...


class QuickExchange(ABC):
    """Creates exchanges that update a posterior, and never evaluate a design from scratch."""

    @abstractmethod
    def start(self, sites: Indices, capacity: int) -> Exchange:
        """The exchange of a design that will hold at most `capacity` sensors."""

    @abstractmethod
    def costs(self, sensors: int, candidates: int) -> tuple[float, float]:
        """Roughly the operations of `start`, and of each move, for a problem of this size."""

    def prepared(self, capacity: int) -> Self:
        """A copy that has precomputed what every `start` would otherwise compute again."""
        return self

    def preparation_cost(self, candidates: int) -> float:
        """Roughly the operations of `prepared` for this many candidates."""
        return 0.0


class _OfScenarios(Exchange):
    """Keeps an exchange for each scenario at the same design."""

    def __init__(self, parts: Sequence[Exchange]) -> None:
        self._parts = parts

    @property
    def work(self) -> float:  # type: ignore[override]
        return sum(part.work for part in self._parts)

    @abstractmethod
    def _gains(self, each: list[Array], open_: Mask) -> Array:
        """The gains of some moves, from their gains in each scenario."""

    def additions(self, open_: Mask) -> Array:
        return self._gains([part.additions(open_) for part in self._parts], open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        return self._gains([part.swaps(site, open_) for part in self._parts], open_)

    def add(self, site: int) -> None:
        for part in self._parts:
            part.add(site)

    def remove(self, site: int) -> None:
        for part in self._parts:
            part.remove(site)


class MeanExchange(_OfScenarios):
    """Scores for the sum of the scenarios' values times their `scales`, which are positive."""

    def __init__(self, parts: Sequence[Exchange], scales: Array) -> None:
        super().__init__(parts)
        self._scales = scales

    def _gains(self, each: list[Array], open_: Mask) -> Array:
        return np.asarray(np.einsum("k,k...->...", self._scales, each))

    def swap_table(self, sites: Indices, open_: Mask) -> Array:
        return self._gains([part.swap_table(sites, open_) for part in self._parts], open_)


class WorstExchange(_OfScenarios):
    """Scores for the worst scenario, among `size` candidates.

    It keeps the scenarios' `values` up to date. `combine` reduces them to one along the last axis.
    """

    def __init__(
        self, parts: Sequence[Exchange], values: Array, combine: Callable[[Array], Array], size: int
    ) -> None:
        super().__init__(parts)
        self._values, self._combine, self._size = values, combine, size

    def _gains(self, each: list[Array], open_: Mask) -> Array:
        gains, left = np.full(len(open_), -np.inf), self._values - np.transpose(each)[open_]
        gains[open_] = self._combine(self._values) - self._combine(left)
        return gains

    def _worth(self, site: int) -> Array:
        """What this candidate, which is not chosen, would gain in each scenario."""
        only = np.arange(self._size) == site
        return np.array([part.additions(only)[site] for part in self._parts])

    def add(self, site: int) -> None:
        self._values = self._values - self._worth(site)
        super().add(site)

    def remove(self, site: int) -> None:
        super().remove(site)
        self._values = self._values + self._worth(site)
