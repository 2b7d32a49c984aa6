"""The choices that steer a solve."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.api.rules import RuleKeywords, Rules
from oedsur.model.criteria import Criterion
from oedsur.model.criteria.base import CriterionLike
from oedsur.numerics.effort import EFFORTS, Effort
from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import ConvexBound
from oedsur.strategies.decompositions import Decomposition
from oedsur.strategies.relaxers import Relaxer
from oedsur.strategies.roundings import Rounding, SumUp
from oedsur.strategies.searches import Search
from oedsur.strategies.task import Progress
from oedsur.support import registry
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count, as_list, as_number
from oedsur.support.spelling import nearest


class Options(RuleKeywords, total=False):
    """The keywords of `design` that other functions pass on to it."""

    relaxer: Relaxer | type[Relaxer] | str | None
    rounding: Rounding | type[Rounding] | str | None
    decomposition: Decomposition | type[Decomposition] | str | None
    search: Search | type[Search] | str | None
    bounds: Sequence[Bound | type[Bound] | str]
    effort: str
    exact: bool | None
    tolerance: float
    seed: int
    progress: Callable[[Progress], None] | None


_ARGUMENTS = ("n", "criterion", "time_limit", "until_sd", *Options.__annotations__)


@attrs.frozen(eq=False)
class Settings:
    """The arguments of `design`, checked. A strategy that is None is chosen automatically."""

    criterion: Criterion
    relaxer: Relaxer | None
    rounding: Rounding | None
    search: Search | None
    polish: bool
    bounds: tuple[Bound, ...]
    effort: Effort
    exact: bool | None
    tolerance: float
    seed: int
    rules: Rules
    progress: Callable[[Progress], None] | None

    @classmethod
    def of(
        cls,
        criterion: CriterionLike = "A",
        *,
        relaxer: Relaxer | type[Relaxer] | str | None = None,
        rounding: Rounding | type[Rounding] | str | None = None,
        decomposition: Decomposition | type[Decomposition] | str | None = None,
        search: Search | type[Search] | str | None = "auto",
        bounds: Sequence[Bound | type[Bound] | str] = (),
        effort: str | Effort = "normal",
        exact: bool | None = None,
        tolerance: float = 1e-4,
        seed: int = 0,
        progress: Callable[[Progress], None] | None = None,
        **rules: Unpack[RuleKeywords],
    ) -> Settings:
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of one argument, not {progress!r}.")
        if exact is not None and not (isinstance(exact, int | np.bool_) and exact in (0, 1)):
            raise InputError(f"exact must be True, False or None, not {exact!r}.")
        rounding = None if rounding is None else registry.resolve("rounding", rounding)
        if decomposition is not None:
            if rounding not in (None, SumUp()):
                raise InputError("A decomposition means sum-up rounding. Name only one of the two.")
            rounding = SumUp(decomposition)
        word = str("none" if search is None else search).strip().lower()
        return cls(
            registry.resolve("criterion", criterion),
            None if relaxer is None else registry.resolve("relaxer", relaxer),
            rounding,
            None if word in ("auto", "none") else registry.resolve("search", search),
            word != "none",
            tuple(registry.resolve("bound", bound) for bound in as_list(bounds)),
            _as_effort(effort),
            exact,
            _as_tolerance(tolerance),
            as_count(seed, "seed"),
            Rules.of(rules, beside=_ARGUMENTS),
            progress,
        )

    def for_up_to(self, problem: Problem, n: int | None) -> Settings:
        """These settings with no more repeats than a design of up to n sensors could use."""
        return attrs.evolve(self, rules=self.rules.for_up_to(problem, n))

    @property
    def as_in_the_paper(self) -> bool:
        """One relaxation, one rounding, and nothing else."""
        return self.rounding is not None and not self.polish and not self.exact

    @property
    def names_a_method(self) -> bool:
        """Whether a strategy or the exact mode was asked for, which need a field's covariances."""
        convex = any(isinstance(bound, ConvexBound) and not bound.on_maps for bound in self.bounds)
        return bool(self.relaxer or self.rounding or self.search or self.exact or convex)

    def summary(self) -> Mapping[str, Any]:
        """The settings as plain values, for a record."""
        named = {"relaxer": self.relaxer, "rounding": self.rounding, "search": self.search}
        found: dict[str, Any] = {key: value and repr(value) for key, value in named.items()}
        found["search"] = found["search"] or ("auto" if self.polish else None)
        found["criterion"] = registry.name_of(self.criterion)
        found["effort"] = self.effort.name
        for key, given in (("bounds", self.bounds), ("constraints", self.rules.constraints)):
            if given:
                found[key] = list(map(repr, as_list(given)))
        if self.rules.sensor_kinds is not None:
            found["sensor_kinds"] = {str(k): dict(v) for k, v in self.rules.sensor_kinds.items()}
        return found | {k: getattr(self, k) for k in ("exact", "tolerance", "seed")}


def _as_effort(given: str | Effort) -> Effort:
    if isinstance(given, Effort):
        return given
    if not isinstance(given, str) or given not in EFFORTS:
        advice = nearest(str(given), list(EFFORTS))
        raise InputError(f"There is no effort {given!r}. {advice}")
    return EFFORTS[given]


def _as_tolerance(value: float) -> float:
    tolerance = as_number(value, "tolerance")
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance is a share of the gain, from 0 to below 1; got {value:g}.")
    return tolerance


def deadline_after(time_limit: float | None) -> float:
    """The `time.monotonic()` at which a time limit in seconds ends."""
    if time_limit is None or (
        isinstance(time_limit, float | np.floating) and time_limit == math.inf
    ):
        return math.inf
    if as_number(time_limit, "time_limit") < 0:
        raise InputError(f"time_limit must not be negative, but is {time_limit:g}.")
    return time.monotonic() + time_limit
