"""What a plan's files and words need beside the design."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.offers import Picks
from oedsur.model.rules import ArrayRules
from oedsur.solve.assessment import Assessment, assess
from oedsur.solve.settings import Settings
from oedsur.support.arrays import Array, Indices
from oedsur.survey.files.record import Provenance
from oedsur.survey.plan import Plan
from oedsur.survey.travel.tour import Tour


@attrs.frozen(eq=False)
class Thinning:
    """A design as the stations to keep: how all of them do `today`, and which are `closed`."""

    today: Assessment
    closed: Indices

    @classmethod
    def of(cls, design: Assessment) -> Thinning:
        problem, every = design.problem, np.arange(design.problem.size)
        settings, picks = (
            Settings(criterion=design.settings.criterion),
            Picks(every, np.ones_like(every)),
        )
        today = assess(problem, settings, ArrayRules.none(problem.size), picks)
        return cls(today, np.setdiff1d(every, design.sites))


@attrs.frozen(eq=False, kw_only=True)
class Brief:
    """All of it may be left out.

    Attributes:
        units: Of the target's sd, in words.
        logarithmic: Whether the target is a natural logarithm.
        threshold: A sentence on the threshold that the plan is for.
    """

    provenance: Provenance = attrs.field(factory=Provenance)
    title: str | None = None
    units: str | None = None
    logarithmic: bool = False
    threshold: str | None = None
    tour: Tour | None = None
    tour_was_asked: bool = False
    thinning: Thinning | None = None

    @property
    def today(self) -> Assessment | None:
        """Of a thinning, how today's network does."""
        return None if self.thinning is None else self.thinning.today

    def sds(self, plan: Plan, targets: Indices) -> tuple[Array, Array]:
        """These targets' sds as things stand, and with the plan."""
        before, after = plan.assessment.sd_of(targets)
        return before if self.today is None else self.today.sd_of(targets)[1], after

    @property
    def heading(self) -> str:
        return self.title or ("Survey plan" if self.thinning is None else "Thinning plan")
