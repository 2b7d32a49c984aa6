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
from oedsur.support.options import describes_options, takes_options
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


_CRITERION, *_STEERING = attrs.fields(Settings)


@describes_options(
    {
        "": [_CRITERION],
        "rules that the design must keep": attrs.fields(Rules),
        "how long to work": [field for field in _STEERING if "built_in" not in field.metadata],
        "methods, which are chosen automatically by default": [
            field for field in _STEERING if "built_in" in field.metadata
        ],
    }
)
@takes_options(Settings, Rules)
@boundary.entry
def design(
    problem: Problem, n: int | None = None, criterion: CriterionLike = "A", **options: Any
) -> Design:
    """Choose the n sites that tell most about the targets, and bound how good any n sites can be.

    The design minimises a criterion of Γ, the posterior covariance of the targets (see `Problem`).
    The default criterion, "A", is the sum of the targets' variances. Finding the very best design
    is usually too hard, so the result also has a `bound`: no design that keeps the same rules has a
    smaller value. The `gap` says how much of the best possible gain the design may be missing:

        gap = (value − bound) / (baseline − bound)

    where `baseline` is the value with no new site. A gap of 0.05 means that the design achieves at
    least 95% of the best possible gain. After Ctrl-C, the best design so far is returned, with a
    valid bound.

    For most problems the method has three steps. It *relaxes* the choice, by giving each candidate
    a weight from 0 to 1; the best weights give a bound. It *rounds* the weights to a first design.
    It then *searches* for better designs nearby, and tries tighter bounds.

    You can replace the method of each step. Give an object, such as ``od.Tabu(moves=200)``, or a
    name, such as ``"tabu"`` or ``"tabu:moves=200"``. The built-in names are listed below, and
    `plugins` lists installed ones too.

    A named `rounding` or `decomposition` with ``search=None`` runs the method of Yu and Anitescu
    (2019) alone: one relaxation and one rounding. The result then states the paper's bound alone,
    that of the relaxation, so its gap can be much wider. There are two exceptions. The "simple"
    bound, which needs no solver, is stated if it is tighter (``bounds["relaxation"]`` then has the
    paper's). And a field whose covariance matrix is too large to store may use another relaxation.

    Args:
        problem: The candidates, what each would measure, and the targets: a `Problem` or
            `Scenarios`.
        n: The number of sites to choose, counting those in `include`. With `repeats` it counts
            readings, and with `together` whole sets of sites. It may be left out if there is a
            `budget`.

    Returns:
        A `Design`. Its `indices` are the positions of the chosen sites among the candidates.

    Raises:
        InfeasibleError: No design that keeps the rules was found. The message names the rule.
        InputError: An argument is wrong.
        LimitError: The problem is too large, or needs more precision than floating point has.

    Examples:
        Choose 3 of 9 sites along a 400 m transect, to map a field whose prior sd is 1:

        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> best = od.design(problem, n=3)
        >>> best.indices.tolist(), round(best.rms_sd, 2), round(best.gap, 3)
        ([1, 4, 7], 0.51, 0.0)

        Keep the sites 175 m apart:

        >>> od.design(problem, n=3, min_spacing=175).indices.tolist()
        [0, 4, 8]

        Spend a budget, or limit the sites in a group. Costs and groups may be columns of a table:

        >>> import pandas as pd
        >>> table = pd.DataFrame(sites, columns=["x", "y"])
        >>> table["price"] = [1, 1, 1, 1, 2, 2, 3, 3, 3]
        >>> table["soil"] = ["clay"] * 6 + ["sand"] * 3
        >>> survey = od.Problem.from_field(od.Exponential(sd=1, length=200), table, noise_sd=0.2)
        >>> od.design(survey, cost="price", budget=5).to_frame()["price"].tolist()
        [1, 1, 3]
        >>> od.design(survey, n=3, groups="soil", at_least={"sand": 2}).to_frame()["soil"].tolist()
        ['clay', 'sand', 'sand']

        Name the methods:

        >>> od.design(problem, n=3, relaxer="interior-point", search="swap").indices.tolist()
        [1, 4, 7]

        Run the paper's method alone, on its gravity problem:

        >>> grid = od.Box((4, 4))
        >>> gravity = od.Problem.from_kernel("unit-gravity", grid, grid, noise_sd=0.1)
        >>> paper = od.design(gravity, n=4, decomposition="row-wise", search=None)
        >>> sorted(paper.bounds), paper.bound_method
        (['relaxation', 'simple'], 'simple')
    """
    settings, rules = settings_and_rules(criterion=criterion, **options)
    in_arrays = rules.in_arrays(as_problem(problem))
    return Design.of(solution_of(problem.arrays, n, settings, in_arrays), problem, rules)


def load(path: str | os.PathLike[str]) -> Record[Design]:
    """Load the .json record that ``Design.save`` or ``oedsur choose -o`` wrote."""
    return read_record(path, Design)
