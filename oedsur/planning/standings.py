"""The designs and bounds that a solve has found so far."""

from __future__ import annotations

import logging
import math

import attrs

from oedsur.arrays import Indices
from oedsur.problem import Constraints
from oedsur.routes import Route

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class Entry:
    """A feasible design with its true value."""

    method: str
    sites: Indices
    value: float


@attrs.define
class Standings:
    """The one place where a design is checked against the rules and given its value."""

    route: Route
    constraints: Constraints
    entries: dict[str, Entry] = attrs.field(factory=dict)
    bound: float = -math.inf
    bound_method: str = "none"
    estimated: bool = False
    _values: dict[bytes, float] = attrs.field(factory=dict)

    @property
    def best(self) -> Entry:
        """The design of least value; of equal ones, the first."""
        return min(self.entries.values(), key=lambda entry: entry.value)

    def offer(self, method: str, sites: Indices) -> Entry:
        fault = self.constraints.broken(sites)
        if fault is not None:
            raise AssertionError(f"The design from {method} is not feasible: {fault}.")
        key = sites.tobytes()
        if key not in self._values:
            self._values[key] = self.route.value(sites)
        entry = Entry(method, sites, self._values[key])
        log.debug("%s: %.9g", method, entry.value)
        if method not in self.entries or entry.value < self.entries[method].value:
            self.entries[method] = entry
        return entry

    def prove(self, method: str, bound: float, *, estimated: bool = False) -> None:
        """Keep a bound for the exact model if it is the best."""
        log.debug("bound by %s: %.9g", method, bound)
        if self.bound < bound < math.inf:
            self.bound, self.bound_method, self.estimated = bound, method, estimated

    def within(self, tolerance: float) -> bool:
        return bool(self.entries) and self.route.exact.within(
            self.best.value, self.bound, tolerance
        )
