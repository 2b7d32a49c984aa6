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
from oedsur.model.criteria import AOptimal, EOptimal, GOptimal
from oedsur.model.criteria.base import CriterionLike
from oedsur.model.formulations.field import FieldFormulation
from oedsur.solve.settings import Settings
from oedsur.support import boundary
from oedsur.support.errors import InputError
from oedsur.support.options import describes_options, option, takes_options
from oedsur.survey.files.plan import plan_table, site_table, with_columns
from oedsur.survey.files.record import Record, read_record
from oedsur.survey.hints import DataFrame
from oedsur.survey.partners import solution_with_pairs
from oedsur.survey.plan import Plan
from oedsur.survey.report.files import save
from oedsur.survey.report.page import notebook_view
from oedsur.survey.sites.rules import Rules
from oedsur.survey.travel.tour import Tour

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Design(Plan):
    """The result of `design`: the chosen sites, their value, and a bound on every other design.

    Smaller values are better, and bound ≤ value ≤ baseline. The *gain* of a design is
    baseline − value. The gap is the largest share of the best possible gain that it may be missing:

        gap = (value − bound) / (baseline − bound)

    The baseline is infinite if the targets depend on unknowns that have no prior, such as an
    unknown mean that no existing station determines. The gap is then 1 − bound / value. Under
    criterion D it is then 1 − exp((bound − value) / p), for p targets.

    `rms_sd` gives the uncertainty in the targets' own units, `to_frame` gives the sites as a table,
    and `save` writes files. A design loaded from a record has empty `bounds` and `stages`, no
    `weights`, and 0 `solves`.

    Attributes:
        indices: The positions of the chosen sites in the input, counted from 0, in ascending order.
            Each site appears once.
        counts: The number of readings at each chosen site: 1, unless `repeats` allowed more.
        kinds: With `sensor_kinds`, the name of the kind at each chosen site; otherwise None.
        together: With `together`, the label of each chosen site, or "" if it has none; otherwise
            None.
        cost: With a budget, the total cost of the design; otherwise None.
        criterion: The name of the criterion, such as "A".
        value: The criterion for this design. Under "A" it is the sum of the targets' variances,
            and under "I" the mean variance of the predicted readings. Under "D" it is the
            log-determinant of the targets' covariance, minus that with no new site if that is
            finite.
        value_is_exact: False if `value` is approximate, which has two causes. A very large design
            is evaluated approximately, erring on the high side (on a map, by less than 0.1%). Or,
            with very many unknowns, the total prior variance is estimated from random draws, which
            shifts value, baseline and bound by the same amount.
        baseline: The value with no new site, only the prior and any existing stations.
        bound: No design that keeps the same rules has a smaller value.
        gap: See the formula above. 0.05 means that the design achieves at least 95% of the best
            possible gain.
        bound_method: The name of the method that gave `bound`.
        bound_kind: Whether the bound is "proven", "estimated" or "assumed"; see `BoundKind`.
        method: The steps that found this design, in words.
        status: Why the solve ended; see `Status`. The bound holds in every case.
        seconds: How long the solve took.
        alternatives: The best value that each method other than `method` reached, by the method's
            name. Several methods often find the same design, so an entry may equal `value`.
        bounds: Every bound that was computed. The keys are descriptive names, which can differ from
            the names that `design` takes: "rank-aware-with-target" is "rank-aware with a target".
        stages: The stages of the solve, in order. Each has a `name`, its `seconds`, and the best
            `value` and `bound` at its end.
        weights: The relaxed weights, from 0 to `repeats`, of the relaxation that gave the best
            bound; None if no relaxation was solved. There is one weight per candidate, and none for
            a row of the input that a region clipped off.
        solves: `Problem.solves` at the end of the solve; 0 if the problem has no linear operator.
        scenarios: For `Scenarios`, the `name`, `weight`, `baseline` and `value` of each scenario.

    Examples:
        Nine targets with a prior variance of 1 give a baseline of 9:

        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> best = od.design(problem, n=3)
        >>> round(best.baseline, 2), round(best.value, 2), round(best.bound, 2), str(best.status)
        (9.0, 2.3, 2.3, 'optimal')
        >>> round(best.rms_sd, 3), round((best.value / 9) ** 0.5, 3)
        (0.506, 0.506)

        The middle site adds most when it is placed first, but is missed least when it fails:

        >>> best.to_frame().query("rank == 1")[["x", "y", "gain", "loss"]].round(2)
               x    y  gain  loss
        4  200.0  0.0  3.52  1.24
        >>> best.losses.round(2).tolist()
        [1.59, 1.24, 1.59]
    """

    @cached_property
    def certificate(self) -> Certificate | None:
        """A `Certificate`: a proof of the bound that others can check. It is made on first use.

        It is None, and a warning says why, for `Scenarios`, for a criterion of your own, for a
        model that is too large to write out, and for a design that was loaded from a record.
        """
        try:
            return certificate_of(self)
        except InputError as error:
            log.warning("%s", error)
            return None

    def to_frame(self) -> DataFrame:
        """Return the chosen sites as a DataFrame, one row per site, in the order of `indices`.

        It has the candidates' own columns (or their coordinates), and these:

        - `name`: the site's entry in `labels`, unless the candidates have their own column of ids.
        - `index`: the site's position in the input.
        - `count`, with `repeats`: the number of readings at the site.
        - `kind`, with `sensor_kinds`: the kind of instrument at the site.
        - `partner_of`, with `partners`: the name of the site that this one stands close beside.
        - `rank`: 1 for the chosen site that gains most alone, 2 for the one that then adds most,
          and so on. If the survey is cut short, drop the highest numbers first. Close pairs come
          before all other sites.
        - `gain`: how much the site lowers the value, given the sites that rank before it. A later
          site can gain more than an earlier one, as when two readings reveal a difference.
        - `loss`: how much the value rises if this site alone fails.

        With more than 2,000 readings, or if that ranking would be slow, the ranks instead spread
        the first sites evenly, and each gain is a mean over consecutive ranks. On a large map, the
        ranks and gains are estimates.

        An added column gets the prefix ``oedsur_`` if the candidates already have a column of its
        name.
        """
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
        """Write the design to a file. The file is written completely or not at all.

        The extension chooses the format:

        - .csv, .tsv, .xlsx: the table of `to_frame`.
        - .geojson, .gpx, .kml, .gpkg, .shp: the sites as points, for a GIS or a GPS.
        - .json: a record of the run, which `load` reads.
        - .html: a report, on one page that needs no network.
        - .png, .svg, .pdf: a map of the sites.
        - .tif: a raster of the targets' sd before and after.

        Args:
            path: The file. ``"project.gpkg:spring"`` names a layer of a GeoPackage, whose other
                layers are always kept.
            tour: A `Tour`, to add the order of the visits and the route. Without one, GPX and KML
                files get a route that does not return to its start.
            title: The title of the report or map.
            units: The units of the targets, for labels, such as "mg/kg". For logarithms write
                "ln(mg/kg)", unless the problem has ``log=True``; the report then gives the error as
                a factor. If the model fixes the units, as `Gravity` does, those are used.
            thin: Present the design as the thinning of a network: the candidates are today's
                stations, and those not chosen are to be closed.
            overwrite: Whether to replace a file that oedsur did not write, or that has been edited
                since. By default that raises an `InputError`.
        """
        save(self, path, tour, title, units, thin, overwrite)

    def as_included(self) -> DataFrame:
        """For internal use: the sites with their names, as `include` takes them."""
        import pandas as pd

        return pd.Series(self.indices, self._labels) if self.is_loaded else self.to_frame()

    def __str__(self) -> str:
        """The repr, and for an experiment its table of runs."""
        if self.is_loaded or self.problem.runs is None:
            return repr(self)
        counts = {"count": self.counts} if self.rules.repeats > 1 else {}
        return f"{self!r}\n{with_columns(site_table(self.problem, self.sites), counts).to_string()}"

    def _repr_html_(self) -> str:
        return notebook_view(self)


_BY_UNITS = AOptimal, EOptimal, GOptimal
_SETTINGS = attrs.fields_dict(Settings)
_METHODS = [field for field in _SETTINGS.values() if "built_in" in field.metadata]


@describes_options(
    {
        "": [_SETTINGS["criterion"]],
        "rules that the design must keep": attrs.fields(Rules),
        "how long to work": [field for field in _SETTINGS.values() if field not in _METHODS],
        "methods, which are chosen automatically by default": [
            field for field in _METHODS if field.name != "criterion"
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

    A field with no prior and no readings is a *first survey*. A tenth of its sites are then close
    `partners` of others, and the bound is about the plans that hold those pairs. Its sds are shares
    of the field's own unknown sd; with a known noise, that sd is taken as 2.5 times the noise sd.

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
        >>> sorted(paper.bounds)
        ['relaxation', 'simple']
    """
    settings, rules = settings_and_rules(criterion=criterion, **options)
    in_arrays = rules.in_arrays(as_problem(problem))
    if problem.runs and problem.runs.doubt and type(settings.criterion) in _BY_UNITS:
        log.warning(
            "This criterion depends on the factors' units, and %s. Code each factor from -1 to 1, "
            "or use criterion D or I.",
            problem.runs.doubt,
        )
    solution, pairs = solution_with_pairs(problem, n, settings, in_arrays, rules.partners)
    best = Design.of(solution, problem, rules, pairs)
    _warn_of_unknown_mean(best)
    return best


def _warn_of_unknown_mean(best: Design) -> None:
    """Shared errors can make a field's mean far harder to estimate than the design supposes."""
    field = best.problem.arrays.formulation
    if not (isinstance(field, FieldFormulation) and best.n):
        return
    if (factor := field.cost_of_unknown_mean(best.sites, best.counts)) > 1.1:
        log.warning(
            "This plan takes the field's mean as known. If it must be estimated, the typical error "
            "is %.2g times as large. Give the prior its mean, or plan with %s.",
            *(factor, option("trend", "constant")),
        )


def load(path: str | os.PathLike[str]) -> Record[Design]:
    """Read the .json record that `Design.save` or ``oedsur choose -o plan.json`` wrote.

    Args:
        path: The file.

    Returns:
        A `Record`, whose `design` holds the saved result.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> od.design(problem, n=3).save("plan.json")
        >>> saved = od.load("plan.json").design
        >>> saved.indices.tolist(), round(saved.value, 2)
        ([1, 4, 7], 2.3)

        A record does not hold the problem. For figures that need the problem, use `score`:

        >>> round(od.score(problem, saved).rms_sd, 2)
        0.51
    """
    return read_record(path, Design)
