"""Rules on the ground: as users state them, and translated into the framework's arrays.

Each rule is declared once, as a field of `Rules`. The keywords of `design`, the commands' options,
config files and records all follow from those fields.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.constraints import Constraint, Linear
from oedsur.model.constraints.base import Renumbered
from oedsur.model.offers import Kind
from oedsur.model.rules import ArrayRules
from oedsur.support.arrays import Mask
from oedsur.support.errors import InfeasibleError, InputError, nearest
from oedsur.support.hints import Length
from oedsur.support.options import declared, documented, option
from oedsur.support.scalars import as_count, as_length, as_list, as_number
from oedsur.survey.columns import is_table
from oedsur.survey.filenames import is_file
from oedsur.survey.geography.plausible import check_distance
from oedsur.survey.hints import Area, PerSite, RasterLike, Sites
from oedsur.survey.problem import Survey
from oedsur.survey.sites import costs, exclusions, groups, labels, plans
from oedsur.survey.sites.moved import Moved


def _as_repeats(given: int | None) -> int:
    return 1 if given is None else as_count(given, option("repeats"), least=1)


def _as_included(given: Sites | None) -> Any:
    """An earlier design or its record as a table, so that its sites keep their names. A table is
    copied, since the names are read only when they are first needed."""
    earlier: Any = given
    if hasattr(earlier, "iloc"):
        return earlier.copy()
    earlier = getattr(earlier, "design", earlier)
    return earlier.as_included() if hasattr(earlier, "as_included") else given


@documented
@attrs.frozen(eq=False, kw_only=True)
class Rules:
    """Rules on the ground. `design()` takes each as a keyword.

    Limits for some groups are a mapping, as in ``at_most={"north": 3}``, and so are kinds of
    sensor: ``sensor_kinds={"cheap": {"noise_sd": 8, "cost": 1}, ...}``.
    """

    include: Sites | None = attrs.field(
        default=None,
        converter=_as_included,
        metadata=declared(
            "Candidates that must be chosen, by id or by position from 0. They count toward the "
            "number of sensors. An earlier design, or its table, also passes on its sites' names.",
            "SITES",
            repeatable=True,
        ),
    )
    exclude: Sites | Area | RasterLike | Sequence[Area | RasterLike | int] | None = attrs.field(
        default=None,
        metadata=declared(
            "Candidates that must not be chosen: by id, by position from 0, by polygons, or by a "
            "raster that is not 0 there.",
            "SITES",
            repeatable=True,
        ),
    )
    min_spacing: Length | None = attrs.field(
        default=None,
        metadata=declared(
            "The least distance between two new sensors, as a number or a text such as '180m'. "
            "Exactly this distance is allowed.",
            "LENGTH",
        ),
    )
    existing_spacing: Length | None = attrs.field(
        default=None,
        metadata=declared("The least distance from a new sensor to an existing station.", "LENGTH"),
    )
    cost: PerSite | None = attrs.field(
        default=None,
        metadata=declared(
            "Each candidate's cost: numbers, a column or a raster. A property of lines is the "
            "price of a whole line. 'price/site', 'price/group' and 'price/km' say what the "
            "column 'price' is the price of.",
            "COLUMN",
        ),
    )
    budget: float | None = attrs.field(
        default=None,
        metadata=declared(
            "The most that the design may cost. The number of sensors may then be left out.",
            "NUMBER",
        ),
    )
    groups: PerSite | None = attrs.field(
        default=None,
        metadata=declared("Each candidate's group, as a column or a raster gives it.", "COLUMN"),
    )
    at_least: int | Mapping[Any, int] | None = attrs.field(
        default=None,
        metadata=declared(
            "The fewest sensors in every group, or in each group that is named.",
            "[GROUP=]N",
            repeatable=True,
        ),
    )
    at_most: int | Mapping[Any, int] | None = attrs.field(
        default=None,
        metadata=declared(
            "The most sensors in every group, or in each group that is named.",
            "[GROUP=]N",
            repeatable=True,
        ),
    )
    constraints: Sequence[Constraint] | None = attrs.field(
        default=None,
        metadata=declared("Rules of your own: `Linear` ones, or any other `Constraint`."),
    )
    repeats: int = attrs.field(
        default=1,
        converter=_as_repeats,
        metadata=declared(
            "The most readings at one site. The number of sensors, costs and all limits then "
            "count readings.",
            "N",
        ),
    )
    together: PerSite | None = attrs.field(
        default=None,
        metadata=declared(
            "Labels, a column or a raster. Sites with one label are taken whole or not at all. "
            "The number of sensors and the groups' limits then count such sets, and the spacing "
            "holds between them.",
            "COLUMN",
        ),
    )
    sensor_kinds: Mapping[str, Mapping[str, float]] | None = attrs.field(
        default=None,
        metadata=declared(
            "Kinds of sensor by name, each with its own noise and cost. A site gets at most one, "
            "and adds its own cost. Choosing among them needs a budget.",
            "NAME:noise-sd=SD,cost=C",
            repeatable=True,
        ),
    )

    def in_arrays(self, problem: Survey) -> ArrayRules:
        """The rules as the framework takes them: with all names, columns and maps read."""
        from_stations = _distance(self.existing_spacing, "existing_spacing", problem)
        excluded = exclusions.excluded(self.exclude, from_stations, problem)
        included = plans.sites_of(problem, [] if self.include is None else self.include, "include")
        if (both := included[excluded[included]]).size:
            raise InfeasibleError(
                f"The {problem.label(both[0])} is both included and excluded, or too near an "
                "existing station. Drop one of the rules."
            )
        together = None
        if self.together is not None:
            together = groups.of_sites(self.together, problem, "together")
        cost = None if self.cost is None else costs.of_sites(self.cost, problem, together)
        budget = None if self.budget is None else as_number(self.budget, option("budget"))
        if (least := min(0 if cost is None else cost.min(), budget or 0)) < 0:
            raise InputError(f"No cost or budget may be negative; got {least:g}.")
        return ArrayRules(
            allowed=~excluded,
            included=included,
            min_spacing=_distance(self.min_spacing, "min_spacing", problem),
            existing_spacing=from_stations,
            cost=cost,
            budget=budget,
            quotas=groups.quotas(self.groups, self.at_least, self.at_most, problem),
            constraints=[_on_candidates(rule, problem) for rule in as_list(self.constraints)],
            repeats=self.repeats,
            together=together,
            kinds=None if self.sensor_kinds is None else as_kinds(self.sensor_kinds),
        )

    def allowed_at(self, problem: Survey, places: Moved) -> Mask:
        """Which of some places off the candidates are not excluded."""
        from_stations = _distance(self.existing_spacing, "existing_spacing", problem)
        return ~exclusions.excluded(self.exclude, from_stations, problem, places)

    def summary(self) -> dict[str, Any]:
        """For a record, the rules that were given as numbers, words or objects. Arrays and maps
        are too large for it, and a path would tell the user's folders."""
        found: dict[str, Any] = {}
        for field in attrs.fields(Rules):
            value = getattr(self, field.name)
            is_word = isinstance(value, str) and not is_file(value)
            if (is_word or isinstance(value, int | float)) and value != field.default:
                found[field.name] = value
        if self.constraints:
            found["constraints"] = list(map(repr, as_list(self.constraints)))
        if self.sensor_kinds is not None:
            found["sensor_kinds"] = {str(k): dict(v) for k, v in self.sensor_kinds.items()}
        return found


def _distance(value: Length | None, name: str, problem: Survey) -> float:
    if value is None:
        return 0.0
    name = option(name)
    distance = as_length(value, name)
    if distance < 0:
        raise InputError(f"{name} must not be negative, but is {distance:g}.")
    if problem.sensors is None:
        raise InputError(
            f"{name} needs the candidates' coordinates. Give {option('sensors', ...)}."
        )
    # A length with a unit is meant as it stands.
    if not (isinstance(value, str) and value.strip()[-1:].isalpha()):
        check_distance(distance, name, problem.sensors)
    return distance


def _on_candidates(rule: object, problem: Survey) -> Constraint:
    """A user's constraint, which counts all rows of the input, on the candidates alone."""
    if not isinstance(rule, Constraint):
        raise InputError(
            f"constraints must be a list of oedsur.Constraint objects, but holds {rule!r}."
        )
    positions = problem.positions(np.arange(problem.size))
    # `violation` defines a rule, so one that replaces it no longer means its matrix.
    if not (isinstance(rule, Linear) and type(rule).violation is Linear.violation):
        return Renumbered(rule, positions)
    table = rule.matrix.to_frame().T if hasattr(rule.matrix, "to_frame") else rule.matrix
    if is_table(table):
        import pandas as pd

        numbers = pd.Series(np.arange(table.shape[1]), table.columns)
        found = labels.at_sites(numbers, problem.sensors, "Linear", problem.names)
        if found is not None:
            return Linear.subset(rule, found.to_numpy(np.intp))
    total = problem.size if problem.sensors is None else problem.sensors.input_size
    if rule.n_columns != total:
        raise InputError(
            f"Linear's matrix has {rule.n_columns:,} columns, but the input has {total:,} "
            "candidates. Give one column for each, those outside the region too."
        )
    return Linear.subset(rule, positions)


def as_kinds(given: Any) -> list[Kind]:
    """Kinds of sensor, from a mapping of each name to its ``noise_sd`` and ``cost``."""
    each_kind = given.values() if isinstance(given, Mapping) else ()
    if not (each_kind and all(isinstance(each, Mapping) for each in each_kind)):
        raise InputError(
            f"{option('sensor_kinds')} maps each name to its noise and cost, as in "
            "{'cheap': {'noise_sd': 8, 'cost': 1}}."
        )
    found = [_as_kind(str(name).strip(), each) for name, each in given.items()]
    if len({kind.name.lower() for kind in found} - {""}) < len(found):
        raise InputError("Each kind of sensor needs a name of its own. Rename one.")
    return found


def _as_kind(name: str, given: Mapping[str, Any]) -> Kind:
    keys = ["noise_sd", "cost"]
    if unknown := [key for key in given if key not in keys]:
        advice = nearest(str(unknown[0]), keys)
        raise InputError(f"The sensor {name!r} has no {unknown[0]!r}. {advice}")
    if lacking := [key for key in keys if key not in given]:
        raise InputError(f"The sensor {name!r} lacks its {lacking[0]}. Give noise_sd and cost.")
    noise_sd = as_number(given["noise_sd"], f"The noise_sd of {name!r}", above=0)
    if (cost := as_number(given["cost"], f"The cost of {name!r}")) < 0:
        raise InputError(f"No cost may be negative, but that of {name!r} is {cost:g}.")
    return Kind(name, noise_sd, cost)


def kinds_named(names: Sequence[str] | None, kinds: Sequence[Kind]) -> list[Kind]:
    """The kind of sensor that each of a design's sites has, from names in any case."""
    if names is None:
        raise InputError(
            "The design does not say which kind of sensor each site has. Give its table a column "
            "'kind'."
        )
    known = [kind.name for kind in kinds]
    return [kinds[k] for k in labels.positions(names, known, "The design", "kind of sensor")]
