"""The main entry point, and its result."""

from __future__ import annotations

import logging
import os
from functools import cached_property
from typing import Any

import attrs

from oedsur.api.certificate import Certificate, certificate_of
from oedsur.api.options import settings_and_rules
from oedsur.api.problem import Problem, as_problem
from oedsur.model.criteria.base import CriterionLike
from oedsur.solve.settings import Settings
from oedsur.solve.solution import solution_of
from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.options import takes_options
from oedsur.survey.files.plan import plan_table
from oedsur.survey.files.record import Record, read_record
from oedsur.survey.hints import DataFrame
from oedsur.survey.plan import Plan
from oedsur.survey.report.files import save
from oedsur.survey.report.page import notebook_view
from oedsur.survey.sites.rules import Rules
from oedsur.survey.travel.tour import Tour

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Design(Plan):
    """Chosen sensors, their value, and a bound on every other choice.

    Attributes:
        indices: The sensors' positions in the input, ascending, and each once.
        counts: The readings at each of those: 1, unless `repeats` allowed more.
        kinds: With `sensor_kinds`, the name of the kind at each of those; else None.
        together: With `together`, the label of each one's group, or "" for none; else None.
        cost: With a budget, how much of it is spent; else None.
        criterion: The criterion's name.
        value: The criterion of this design; smaller is better.
        value_is_exact: False where the design is too large to judge exactly. The value then errs
            on the high side; on a map, by less than 0.1%. Also False where a wide prior's total
            variance is estimated, which shifts value, baseline and bound alike.
        baseline: The value with no new sensor.
        bound: No feasible design has a smaller value.
        gap: The most that this design can be missing, as a share of the best possible gain.
        bound_method: The name of the bound.
        bound_kind: Whether the bound is proven, estimated or assumed.
        method: How the design was found.
        status: How the solve ended.
        seconds: How long it took.
        alternatives: The value of each other design that was found, by method.
        bounds: The value of each bound that ran, by name.
        stages: What ran, in order. Each has its `name` and `seconds`, and the best `value` and
            `bound` once it had run.
        weights: The relaxed weights behind the best relaxation's bound, one for each of
            ``problem.sensors``, and so none for a site that a region clips off; None if no
            relaxation ran. Each is at most `repeats`.
        solves: The problem's `solves` by the end of this one; 0 if it has no operator.
        scenarios: For `Scenarios`, each one's `name`, `weight`, `baseline` and `value`.

    A record holds neither `bounds`, `stages`, `weights` nor `solves`, so a loaded design has none.
    """

    @cached_property
    def certificate(self) -> Certificate | None:
        """A proof of a bound that anyone can check, made on first use. None, with a warning that
        says why, for scenarios, a criterion of your own, a model that is too large to state, and a
        design that was loaded from a record."""
        try:
            return certificate_of(self)
        except InputError as error:
            log.warning("%s", error)
            return None

    def to_frame(self) -> DataFrame:
        """A DataFrame of the sensors: the input's own columns, with `index`, `rank`, `gain` and
        `loss`. Sites without ids get a `name`. With `repeats` there is a `count` too, and with
        `sensor_kinds` a `kind`."""
        return plan_table(self)

    @boundary.entry
    def save(
        self,
        path: str | os.PathLike[str],
        *,
        tour: Tour | None = None,
        title: str | None = None,
        units: str | None = None,
        thin: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write .csv, .tsv, .xlsx, .geojson, .gpx, .kml, .gpkg, .shp, a .json record, an .html
        report, a map, or a .tif of the sd before and after; atomically.

        Args:
            path: Its extension picks the format. ``file.gpkg:name`` names the layer.
            tour: Adds the order of the visits. GPX and KML else get an open path.
            title: Of the report and the map.
            units: Of the target, such as "mg/kg" or "ln(mg/kg)".
            thin: The candidates are today's stations, and those not chosen are to be closed.
            overwrite: Replace a file that oedsur did not write, or that was changed since.
                Without it, that is an error. The other layers of a GeoPackage always stay.
        """
        save(self, path, tour, title, units, thin, overwrite)

    def as_included(self) -> DataFrame:
        """What `include` takes it for: its sites, with the names that they keep."""
        import pandas as pd

        return pd.Series(self.indices, self._labels) if self.is_loaded else self.to_frame()

    def _repr_html_(self) -> str:
        return notebook_view(self)


@takes_options(Settings, Rules)
@boundary.entry
def design(
    problem: Problem, n: int | None = None, criterion: CriterionLike = "A", **options: Any
) -> Design:
    """Choose n sensors, and prove how close to the best possible that choice is.

    Wherever a strategy is taken, its registered name is taken too. On Ctrl-C or at the time limit,
    the best design so far is returned with a valid bound. The keywords from `include` on are the
    `Rules`, where examples show how to give limits by group and kinds of sensor.

    Args:
        problem: The candidates, and what is to be learnt.
        n: The number of sensors, those in `include` counted; with `repeats`, of readings, and
            with `together`, of groups. A `budget` can take its place.
        criterion: "A", "D", "E", "G" or any other `Criterion`.
    """
    settings, rules = settings_and_rules(criterion=criterion, **options)
    in_arrays = rules.in_arrays(as_problem(problem))
    return Design.of(solution_of(problem.arrays, n, settings, in_arrays), problem, rules)


def load(path: str | os.PathLike[str]) -> Record[Design]:
    """Load the .json record that ``Design.save`` or ``oedsur choose -o`` wrote."""
    return read_record(path, Design)
