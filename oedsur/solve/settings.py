"""The options that steer a solve. This is the only place where they are declared."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, cast

import attrs
import numpy as np

from oedsur.model.criteria import Criterion
from oedsur.model.criteria.base import CriterionLike
from oedsur.numerics.effort import EFFORTS, Effort
from oedsur.strategies.bounds import Bound
from oedsur.strategies.bounds.base import ConvexBound
from oedsur.strategies.bounds.lattice import LatticePatches
from oedsur.strategies.bounds.torus import Torus
from oedsur.strategies.decompositions import Decomposition
from oedsur.strategies.relaxers import Relaxer
from oedsur.strategies.roundings import Rounding, SumUp
from oedsur.strategies.roundings.sum_up import as_decomposition
from oedsur.strategies.searches import Search
from oedsur.strategies.task import Progress
from oedsur.support import registry
from oedsur.support.errors import InputError, nearest
from oedsur.support.options import declared, option
from oedsur.support.scalars import as_count, as_list, as_number


def _as_criterion(given: CriterionLike) -> Criterion:
    return cast(Criterion, registry.resolve("criterion", given))


def _as_relaxer(given: Relaxer | type[Relaxer] | str | None) -> Relaxer | None:
    return None if given is None else registry.resolve("relaxer", given)


def _as_rounding(given: Rounding | type[Rounding] | str | None) -> Rounding | None:
    return None if given is None else registry.resolve("rounding", given)


def _as_search(given: Search | type[Search] | str | None) -> Search | Literal["auto"] | None:
    if (word := str(given).strip().lower()) in ("auto", "none"):
        return "auto" if word == "auto" else None
    return cast(Search, registry.resolve("search", given))


def _as_bounds(given: Sequence[Bound | type[Bound] | str]) -> tuple[Bound, ...]:
    return tuple(registry.resolve("bound", bound) for bound in as_list(given))


def _as_effort(given: str | Effort) -> Effort:
    if isinstance(given, Effort):
        return given
    if not isinstance(given, str) or given not in EFFORTS:
        advice = nearest(str(given), list(EFFORTS))
        raise InputError(f"There is no effort {given!r}. {advice}")
    return EFFORTS[given]


def _as_exact(given: bool | None) -> bool | None:
    if given is not None and not (isinstance(given, int | np.bool_) and given in (0, 1)):
        raise InputError(f"exact must be True, False or None, not {given!r}.")
    return None if given is None else bool(given)


def _as_tolerance(value: float) -> float:
    tolerance = as_number(value, name := option("tolerance"))
    if not 0 <= tolerance < 1:
        raise InputError(f"{name} is a share of the gain, from 0 to below 1; got {value:g}.")
    return tolerance


def _as_time_limit(given: float | None) -> float | None:
    if given is None or (isinstance(given, float | np.floating) and given == math.inf):
        return None
    if (seconds := as_number(given, option("time_limit"))) < 0:
        raise InputError(f"{option('time_limit')} must not be negative, but is {seconds:g}.")
    return seconds


def _as_seed(given: int) -> int:
    return as_count(given, option("seed"))


def _as_progress(given: Callable[[Progress], None] | None) -> Callable[[Progress], None] | None:
    if given is not None and not callable(given):
        raise InputError(f"progress must be a function of one argument, not {given!r}.")
    return given


@attrs.frozen(eq=False, kw_only=True)
class Settings:
    """Each field is a keyword of `design`, `score` and `curve`, an option of their commands and
    config files, and an entry of a record. A strategy that is None is chosen automatically."""

    criterion: Criterion = attrs.field(
        default=cast(Any, "A"),
        converter=_as_criterion,
        metadata=declared(
            "A (total variance), D (information), E (worst direction), G (worst target), or any "
            "other criterion.",
            "NAME",
        ),
    )
    relaxer: Relaxer | None = attrs.field(
        default=None,
        converter=_as_relaxer,
        metadata=declared(
            "Solves the relaxation. By default one is chosen from the problem's shape.", "NAME"
        ),
    )
    rounding: Rounding | None = attrs.field(
        default=None,
        converter=_as_rounding,
        metadata=declared(
            "Start from this rounding alone, in place of sum-up rounding and greedy.", "NAME"
        ),
    )
    decomposition: Decomposition | None = attrs.field(
        default=None,
        converter=as_decomposition,
        metadata=declared("Start from sum-up rounding along this decomposition alone.", "NAME"),
    )
    search: Search | Literal["auto"] | None = attrs.field(
        default="auto",
        converter=_as_search,
        metadata=declared("Polishes the starts. None turns polishing off.", "NAME"),
    )
    bounds: tuple[Bound, ...] = attrs.field(
        default=(),
        converter=_as_bounds,
        metadata=declared("`Bound`s to run beside the built-in ones."),
    )
    effort: Effort = attrs.field(
        default=cast(Any, "normal"),
        converter=_as_effort,
        metadata=declared(
            "Trades time for quality. It caps the work by counts, not by the clock.",
            "EFFORT",
            choices=tuple(EFFORTS),
        ),
    )
    exact: bool | None = attrs.field(
        default=None,
        converter=_as_exact,
        metadata=declared(
            "Whether to prove the best design by branch and bound, however long that takes. By "
            "default only small problems are solved exactly."
        ),
    )
    tolerance: float = attrs.field(
        default=1e-4,
        converter=_as_tolerance,
        metadata=declared(
            "Stop once the gap is this small. Under A, E and G, the value must also be within "
            "this share of the bound.",
            "SHARE",
        ),
    )
    time_limit: float | None = attrs.field(
        default=None,
        converter=_as_time_limit,
        metadata=declared(
            "Return the best design so far after so many seconds. The step that is under way then "
            "is finished first.",
            "SECONDS",
        ),
    )
    seed: int = attrs.field(
        default=0,
        converter=_as_seed,
        metadata=declared("The same input and seed give the same design.", "N"),
    )
    progress: Callable[[Progress], None] | None = attrs.field(
        default=None,
        converter=_as_progress,
        metadata=declared("Called with a `Progress` as the work goes on."),
    )

    def __attrs_post_init__(self) -> None:
        """A decomposition is short for a rounding, and is kept only as that."""
        if self.decomposition is not None:
            if self.rounding not in (None, SumUp()):
                raise InputError("A decomposition means sum-up rounding. Name only one of the two.")
            object.__setattr__(self, "rounding", SumUp(self.decomposition))
            object.__setattr__(self, "decomposition", None)

    def deadline(self) -> float:
        """The `time.monotonic()` at which the time limit ends, if it begins now."""
        return math.inf if self.time_limit is None else time.monotonic() + self.time_limit

    @property
    def polish(self) -> bool:
        """Whether any search runs."""
        return self.search is not None

    @property
    def named_search(self) -> Search | None:
        """The search that the caller chose, if any."""
        return self.search if isinstance(self.search, Search) else None

    @property
    def as_in_the_paper(self) -> bool:
        """One relaxation, one rounding, and nothing else."""
        return self.rounding is not None and not self.polish and not self.exact

    @property
    def names_a_method(self) -> bool:
        """Whether a strategy or the exact mode was asked for, which need a field's covariances."""
        stored = (bound for bound in self.bounds if not isinstance(bound, Torus | LatticePatches))
        convex = any(isinstance(bound, ConvexBound) for bound in stored)
        return bool(self.relaxer or self.rounding or self.named_search or self.exact or convex)

    def summary(self) -> dict[str, Any]:
        """The settings as plain values, for a record. A strategy is given by its repr."""

        def plain(value: object) -> object:
            if isinstance(value, tuple):
                return list(map(plain, value))
            return value if isinstance(value, str | int | float | None) else repr(value)

        found = {name: plain(value) for name, value in attrs.asdict(self, recurse=False).items()}
        del found["progress"], found["decomposition"]
        return found | {"criterion": registry.name_of(self.criterion), "effort": self.effort.name}
