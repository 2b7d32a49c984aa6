"""The choices that steer a solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from oedsur import registry
from oedsur.criteria import Criterion
from oedsur.errors import InputError
from oedsur.problem import Rules
from oedsur.relaxers import Relaxer
from oedsur.relaxers.base import as_tolerance
from oedsur.rounding import Rounding, SumUp
from oedsur.scalars import as_count
from oedsur.search import Search
from oedsur.task import Progress

#: Each level's factor on all caps on work.
EFFORTS = {"quick": 0.15, "normal": 1.0, "thorough": 12.0}


@attrs.frozen(eq=False)
class Settings:
    """The arguments of `design`, checked. A strategy that is None is chosen automatically."""

    criterion: Criterion
    relaxer: Relaxer | None
    rounding: Rounding | None
    search: Search | None
    polish: bool
    effort: str
    exact: bool | None
    tolerance: float
    seed: int
    rules: Rules
    progress: Callable[[Progress], None] | None

    @classmethod
    def of(
        cls,
        criterion: Any = "A",
        *,
        relaxer: Any = None,
        rounding: Any = None,
        decomposition: Any = None,
        search: Any = "auto",
        effort: str = "normal",
        exact: bool | None = None,
        tolerance: float = 1e-4,
        seed: int = 0,
        progress: Callable[[Progress], None] | None = None,
        **rules: Any,
    ) -> Settings:
        if effort not in EFFORTS:
            raise InputError(
                f"There is no effort {effort!r}. {registry.nearest(str(effort), list(EFFORTS))}"
            )
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of one argument, not {progress!r}.")
        if exact not in (None, True, False):
            raise InputError(f"exact must be True, False or None, not {exact!r}.")
        rounding = None if rounding is None else registry.resolve("rounding", rounding)
        if decomposition is not None:
            if rounding not in (None, SumUp()):
                raise InputError("A decomposition means sum-up rounding. Name only one of the two.")
            rounding = SumUp(decomposition)
        word = search.strip().lower() if isinstance(search, str) else search
        return cls(
            registry.resolve("criterion", criterion),
            None if relaxer is None else registry.resolve("relaxer", relaxer),
            rounding,
            None if word in ("auto", "none", None) else registry.resolve("search", search),
            word not in ("none", None),
            effort,
            exact,
            as_tolerance(tolerance),
            as_count(seed, "seed"),
            Rules.of(rules),
            progress,
        )

    @property
    def work(self) -> float:
        return EFFORTS[self.effort]

    @property
    def as_in_the_paper(self) -> bool:
        """One relaxation, one rounding, and nothing else."""
        return self.rounding is not None and not self.polish

    def summary(self) -> Mapping[str, Any]:
        """The settings as plain values, for a record."""
        named = {"relaxer": self.relaxer, "rounding": self.rounding, "search": self.search}
        found: dict[str, Any] = {key: value and repr(value) for key, value in named.items()}
        found["search"] = found["search"] or ("auto" if self.polish else None)
        found["criterion"] = registry.name_of(self.criterion)
        return found | {k: getattr(self, k) for k in ("effort", "exact", "tolerance", "seed")}
