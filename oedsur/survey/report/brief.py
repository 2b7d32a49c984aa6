"""What the report, the summary and the files need to know besides the design itself."""

from __future__ import annotations

import logging
import re
from typing import Any, Self
from unicodedata import normalize

import attrs

from oedsur.solve.assessment import Assessment
from oedsur.support.arrays import Array, Indices
from oedsur.survey import columns
from oedsur.survey.files.record import Provenance
from oedsur.survey.fitting.guesses import assumed_sd
from oedsur.survey.plan import Plan, Thinning
from oedsur.survey.problem import Survey, quantity_of
from oedsur.survey.travel.tour import Tour

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, kw_only=True)
class Brief:
    """The title, units, tour and provenance that go with a plan. Each may be left out.

    Attributes:
        quantity: The name of what is to be learnt, such as "zinc".
        units: The unit of the target's sd, such as "mg/kg", or "ln(zinc)" for a logarithm.
        units_before_log: If the target is the logarithm of the readings, their own unit.
        assumed_sd: For the plan of a first survey, the sd that its field is assumed to have. Errors
            are then given as percentages of that sd.
        threshold: Sentences about the threshold that the plan is for.
        tour_was_asked: False if there is a tour only because a GPS file needs a route.
    """

    provenance: Provenance = attrs.field(factory=Provenance)
    title: str | None = None
    quantity: str | None = None
    units: str | None = None
    units_before_log: str | None = None
    assumed_sd: float | None = None
    threshold: str | None = None
    tour: Tour | None = None
    tour_was_asked: bool = False
    thinning: Thinning | None = None

    @classmethod
    def of(
        cls, problem: Survey, column: str | None = None, units: str | None = None, **more: Any
    ) -> Self:
        """A brief with the problem's own quantity and unit, where the model fixes them. Otherwise
        the `column` of readings names the quantity, and the user's `units` apply.

        `Survey.log` is about the readings, so the target is a logarithm only if it is the field
        that is read, or its means over zones. Scenarios of which only some are of logarithms share
        no quantity or unit.
        """
        quantity, fixed = quantity_of(problem)
        if column and units and (parts := columns.split(column))[1] == columns.spelt(units):
            column = parts[0]  # "Lead (mg/kg)" would state its unit twice.
        if len({part.log for part in problem.parts}) > 1:
            column = units = None
        elif problem.log and (quantity is None or problem.zones):
            own = more["units_before_log"] = re.sub(r"^ln\((.*)\)$", r"\1", units or "") or None
            units = f"ln({' in '.join(filter(None, [column, own])) or 'reading'})"
        # Under NFKC, kg/m³ and kg/m3 are the same text.
        if fixed and units and normalize("NFKC", units) != normalize("NFKC", fixed):
            log.warning(
                "The model gives %s in %s, so the unit %r is not used.", quantity, fixed, units
            )
        return cls(quantity=quantity or column, units=fixed or units, **more)

    def for_planning(self, problem: Survey) -> Self:
        """The brief for a plan. Before a first survey, nothing is known in the readings' units."""
        sd = assumed_sd(problem)
        return self if sd is None else attrs.evolve(self, units=None, assumed_sd=sd)

    @property
    def suffix(self) -> str:
        """What follows a figure in the target's unit, such as " mg/kg"; nothing for a logarithm."""
        return f" {self.units}" if self.units and not self.logarithmic else ""

    @property
    def logarithmic(self) -> bool:
        """Whether the target is a natural logarithm."""
        return (self.units or "").startswith("ln(")

    @property
    def today(self) -> Assessment | None:
        """For a thinning, the assessment of today's whole network; otherwise None."""
        return None if self.thinning is None else self.thinning.today

    def value_before(self, design: Assessment) -> float:
        """The criterion before the survey: the baseline, or for a thinning today's value."""
        return design.baseline if self.today is None else self.today.value

    def sds(self, plan: Plan, targets: Indices) -> tuple[Array, Array]:
        """The sds of these targets before the survey (for a thinning, today), and with the plan."""
        before, after = plan.assessment.sd_of(targets)
        return before if self.today is None else self.today.sd_of(targets)[1], after

    @property
    def heading(self) -> str:
        return self.title or ("Survey plan" if self.thinning is None else "Thinning plan")
