"""Split plots: the factors that are hard to change have one setting in each whole plot."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints.base import Constraint, Scope, Tracker, Wording
from oedsur.support.arrays import Indices, Mask, lock_arrays
from oedsur.support.options import option


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class WholePlots(Constraint):
    """The chosen candidates of one `plot` all have the same `setting`.

    Attributes:
        plot: Each candidate's whole plot, as a position in `names`; or -1 for none.
        setting: A number for each candidate's levels of the factors that are hard to change.
    """

    plot: Indices
    setting: Indices
    names: list[str]

    def violation(self, indices: Indices) -> str | None:
        plots, settings = self.plot[indices], self.setting[indices]
        changed = plots[(self.held(indices)[plots] != settings) & (plots >= 0)]
        if not len(changed):
            return None
        return f"a factor that is hard to change varies within the group {self.names[changed[0]]!r}"

    def held(self, sites: Indices) -> Indices:
        """The setting of each plot in a design, or -1 if it is empty; and a last -1 for no plot."""
        found = np.full(len(self.names) + 1, -1)
        found[self.plot[sites]] = self.setting[sites]
        found[-1] = -1
        return found

    def fitting(self, held: Indices) -> Mask:
        """The candidates that can join a design whose plots have the settings `held`."""
        return np.asarray((held[self.plot] == self.setting) | (held[self.plot] < 0))

    def conflicts(self, site: int) -> Indices:
        return np.flatnonzero(~self.fitting(self.held(np.array([site]))))

    def subset(self, sites: Indices) -> WholePlots:
        return WholePlots(self.plot[sites], self.setting[sites], self.names)

    def tracker(self, scope: Scope) -> Tracker:
        return _PlotTracker(self)

    def wording(self) -> Wording:
        return Wording(
            "the factors that are hard to change are constant within each group",
            "with one setting of the hard factors in each group",
            option("hard_to_change"),
        )


class _PlotTracker(Tracker):
    def __init__(self, rule: WholePlots) -> None:
        self._rule, self._held = rule, rule.held(rule.plot[:0])
        self._counts = np.zeros_like(self._held)

    def move(self, site: int, step: int) -> None:
        plot = self._rule.plot[site]
        self._counts[plot] += step
        self._held[plot] = self._rule.setting[site] if plot >= 0 and self._counts[plot] else -1

    def narrow(self, open_: Mask, slots: int | None) -> None:
        open_ &= self._rule.fitting(self._held)

    def narrow_swaps(self, table: Mask, sites: Indices) -> None:
        own = self._rule.plot[sites, None]
        emptied = (self._counts[own] == 1) & (own == self._rule.plot)
        table &= self._rule.fitting(self._held) | emptied

    def admits(self, site: int) -> bool:
        return self._held[self._rule.plot[site]] in (-1, self._rule.setting[site])
