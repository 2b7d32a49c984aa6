"""What a search asks about the neighbours of a design."""

from __future__ import annotations

from abc import ABC, abstractmethod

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
