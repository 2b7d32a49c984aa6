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
    """The options that control how a design is sought.

    Each field is a keyword of `design`, `score` and `curve`, an option of their commands and config
    files, and an entry of a record. A relaxer or rounding that is None is chosen automatically.
    """

    criterion: Criterion = attrs.field(
        default=cast(Any, "A"),
        converter=_as_criterion,
        metadata=declared(
            "What to minimise: A (total variance), D (log-determinant), E (worst direction) or G "
            "(worst target). Each is computed from the targets' posterior covariance: its trace, "
            "its log-determinant, its largest eigenvalue or its largest diagonal entry. I is the "
            "mean variance of the predicted readings at the candidates. A criterion of your own is "
            "accepted too.",
            "NAME",
            built_in=registry.built_in_names("criterion"),
        ),
    )
    relaxer: Relaxer | None = attrs.field(
        default=None,
        converter=_as_relaxer,
        metadata=declared(
            "The solver for the relaxation, in which each candidate has a weight from 0 to 1 "
            "instead of being chosen or not. By default a solver is picked to suit the problem.",
            "NAME",
            built_in=registry.built_in_names("relaxer"),
        ),
    )
    rounding: Rounding | None = attrs.field(
        default=None,
        converter=_as_rounding,
        metadata=declared(
            "The method that turns the relaxed weights into a first design. By default, first "
            "designs come from both sum-up rounding and greedy selection; a named rounding "
            "replaces both.",
            "NAME",
            built_in=registry.built_in_names("rounding"),
        ),
    )
    decomposition: Decomposition | None = attrs.field(
        default=None,
        converter=as_decomposition,
        metadata=declared(
            "The order in which sum-up rounding visits the candidates. Naming a decomposition "
            "makes sum-up rounding the only source of first designs.",
            "NAME",
            built_in=registry.built_in_names("decomposition"),
        ),
    )
    search: Search | Literal["auto"] | None = attrs.field(
        default="auto",
        converter=_as_search,
        metadata=declared(
            "The local search that improves the first designs by moving sites. 'auto' picks "
            "searches to suit the problem, and 'none' turns searching off.",
            "NAME",
            built_in=registry.built_in_names("search"),
        ),
    )
    bounds: tuple[Bound, ...] = attrs.field(
        default=(),
        converter=_as_bounds,
        metadata=declared(
            "A list of bounds to compute in addition to the automatic ones. Each is a `Bound` of "
            "your own, or the name of a built-in bound that might otherwise be skipped.",
            built_in=registry.built_in_names("bound"),
        ),
    )
    effort: Effort = attrs.field(
        default=cast(Any, "normal"),
        converter=_as_effort,
        metadata=declared(
            "How much work to spend on improving the design and tightening the bound. The work is "
            "limited by counting operations, so a slower computer does the same work.",
            "EFFORT",
            choices=tuple(EFFORTS),
        ),
    )
    exact: bool | None = attrs.field(
        default=None,
        converter=_as_exact,
        metadata=declared(
            "Whether to find the best design and prove it best, by branch and bound. This can take "
            "very long beyond a few dozen candidates, so set a time limit. By default only small "
            "problems are solved exactly."
        ),
    )
    tolerance: float = attrs.field(
        default=1e-4,
        converter=_as_tolerance,
        metadata=declared(
            "Stop as soon as the gap is this small; 0.01 means 1%. Under criteria A, E and G, the "
            "value must also be within this fraction of the bound.",
            "SHARE",
        ),
    )
    time_limit: float | None = attrs.field(
        default=None,
        converter=_as_time_limit,
        metadata=declared(
            "Stop after this many seconds, with the best design so far and a valid bound. The step "
            "in progress is finished first, so the run can take longer.",
            "SECONDS",
        ),
    )
    seed: int = attrs.field(
        default=0,
        converter=_as_seed,
        metadata=declared(
            "The seed for random choices. On one computer, the same input and seed give the same "
            "design.",
            "N",
        ),
    )
    progress: Callable[[Progress], None] | None = attrs.field(
        default=None,
        converter=_as_progress,
        metadata=declared(
            "A function that is called from time to time with a `Progress`, which holds the "
            "current stage and gap."
        ),
    )

    def __attrs_post_init__(self) -> None:
        """Store a decomposition as the rounding that it stands for, ``SumUp(decomposition)``."""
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
        """Whether to run only the method of Yu and Anitescu: one relaxation, then one rounding."""
        return self.rounding is not None and not self.polish and not self.exact

    @property
    def names_a_method(self) -> bool:
        """Whether the caller asked for a method that rules out the recipe for large maps.

        A named relaxer, rounding or search, the exact mode and most built-in bounds all need the
        covariances between a field's candidates, which that recipe never forms.
        """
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
