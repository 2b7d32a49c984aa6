"""What a search asks about the neighbours of a design, under one scenario or several."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from oedsur.support.arrays import Array, Mask


class Exchange(ABC):
    """A design whose neighbours can be scored. Gains are positive where the value falls, and
    -inf for candidates that are not open. `work` counts the operations spent so far."""

    work = 0.0

    @abstractmethod
    def additions(self, open_: Mask) -> Array:
        """The gain of adding each candidate."""

    @abstractmethod
    def swaps(self, site: int, open_: Mask) -> Array:
        """The gain of putting each candidate in the place of the chosen `site`; NaN where
        that leaves the design singular."""

    @abstractmethod
    def add(self, site: int) -> None: ...

    @abstractmethod
    def remove(self, site: int) -> None: ...


class CombinedExchange(Exchange):
    """Scores under several scenarios, from an exchange for each. `combine` takes the scenarios'
    `values`, along the last axis, to one."""

    def __init__(
        self, parts: Sequence[Exchange], values: Array, combine: Callable[[Array], Array], size: int
    ) -> None:
        self._parts, self._values, self._combine, self._size = parts, values, combine, size

    @property
    def work(self) -> float:  # type: ignore[override]
        return sum(part.work for part in self._parts)

    def _gains(self, each: list[Array], open_: Mask) -> Array:
        gains, left = np.full(len(open_), -np.inf), self._values - np.transpose(each)[open_]
        gains[open_] = self._combine(self._values) - self._combine(left)
        return gains

    def additions(self, open_: Mask) -> Array:
        return self._gains([part.additions(open_) for part in self._parts], open_)

    def swaps(self, site: int, open_: Mask) -> Array:
        return self._gains([part.swaps(site, open_) for part in self._parts], open_)

    def _worth(self, site: int) -> Array:
        """What this candidate, which is not chosen, would gain in each scenario."""
        only = np.arange(self._size) == site
        return np.array([part.additions(only)[site] for part in self._parts])

    def add(self, site: int) -> None:
        self._values = self._values - self._worth(site)
        for part in self._parts:
            part.add(site)

    def remove(self, site: int) -> None:
        for part in self._parts:
            part.remove(site)
        self._values = self._values + self._worth(site)
