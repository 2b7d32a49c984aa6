"""What a plan's files and words need beside the design."""

from __future__ import annotations

import attrs

from oedsur.solve.assessment import Assessment
from oedsur.support.arrays import Array, Indices
from oedsur.survey.files.record import Provenance
from oedsur.survey.plan import Plan, Thinning
from oedsur.survey.travel.tour import Tour


@attrs.frozen(eq=False, kw_only=True)
class Brief:
    """The title, units, tour and provenance that go with a plan. Each may be left out.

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
