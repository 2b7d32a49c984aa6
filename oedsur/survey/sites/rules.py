"""The rules on the ground: as users state them, and converted to the arrays that solvers use.

Each rule is declared once, as a field of `Rules`. The keywords of `design`, the commands' options,
config files and records are all generated from those fields.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os.path import basename
from typing import Any

import attrs
import numpy as np

from oedsur.model.constraints import Constraint, Linear
from oedsur.model.constraints.base import Renumbered
from oedsur.model.domains.base import has_own_distance
from oedsur.model.domains.graph import require_places
from oedsur.model.offers import Kind
from oedsur.model.rules import ArrayRules
from oedsur.support.arrays import Indices, Mask
from oedsur.support.errors import InfeasibleError, InputError, nearest
from oedsur.support.hints import Length
from oedsur.support.options import declared, documented, option
from oedsur.support.scalars import as_count, as_length, as_list, as_number
from oedsur.survey.columns import is_table
from oedsur.survey.filenames import is_file
from oedsur.survey.geography.buffers import Buffer, as_buffers
from oedsur.survey.geography.coordinates import unit_for_messages
from oedsur.survey.geography.plausible import check_distance
from oedsur.survey.geography.polygons import as_polygons, is_polygons
from oedsur.survey.hints import Area, BufferLike, Labelled, PerSite, RasterLike, Sites
from oedsur.survey.problem import Survey
from oedsur.survey.sites import costs, exclusions, groups, labels, plans
from oedsur.survey.sites.moved import Moved


def _as_repeats(given: int | None) -> int:
    return 1 if given is None else as_count(given, option("repeats"), least=1)


def _as_partners(given: int | None) -> int | None:
    return None if given is None else as_count(given, option("partners"))


def _as_included(given: Sites | None) -> Any:
    """Convert an earlier design, or its record, to a table, so that its sites keep their names.

    A table is copied, because its names are read later, when the caller may have changed it.
    """
    earlier: Any = given
    if hasattr(earlier, "iloc"):
        return earlier.copy()
    earlier = getattr(earlier, "design", earlier)
    return earlier.as_included() if hasattr(earlier, "as_included") else given


def _as_labels(given: PerSite | Labelled | None) -> Any:
    """Read any polygons at once, since a plan's table needs them after their file may be gone."""
    is_name = isinstance(given, str) and not is_file(given)
    return as_polygons(given) if is_polygons(given) and not is_name else given


def _as_within(given: BufferLike | Sequence[BufferLike] | None) -> tuple[Buffer, ...]:
    return as_buffers(given, "within")


def _as_beyond(given: BufferLike | Sequence[BufferLike] | None) -> tuple[Buffer, ...]:
    return as_buffers(given, "beyond")


@documented
@attrs.frozen(eq=False, kw_only=True)
class Rules:
    """The practical rules that a design must keep: spacing, budget, limits by group and so on.

    You do not need to build a `Rules`: `design`, `score` and `curve` take each attribute below as a
    keyword. Every design that they find keeps all the rules, and its bound is a bound on the
    designs that keep them. If no such design is found, an `InfeasibleError` names the rule in the
    way.

    In `include` and `exclude`, integers are positions in the input and strings are ids. `cost`,
    `groups` and `together` also take a sequence with one entry per candidate. Polygons for the last
    two may be a GeoDataFrame, or a dict of shapely polygons by label. `within` and `beyond` also
    take a pair of a GeoDataFrame or shapely geometries and a distance, or a list of such pairs.
    Only one of `repeats`, `together` and `sensor_kinds` can be used at a time.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> od.design(problem, n=2, include=[0], exclude=[5, 6]).indices.tolist()
        [0, 7]

        Keep from 50 to 100 m away from a road that crosses the sites:

        >>> import shapely
        >>> road = shapely.LineString([(100, -500), (100, 500)])
        >>> od.design(problem, n=4, within=(road, "100m"), beyond=(road, "50m")).indices.tolist()
        [0, 1, 3, 4]

        Limits for named groups are a dict:

        >>> bank = ["west"] * 4 + ["east"] * 5
        >>> od.design(problem, n=2, groups=bank, at_most={"east": 0}).indices.tolist()
        [1, 3]

        So are the kinds of instrument. Each kind's `noise_sd` replaces that of the problem:

        >>> kinds = {"cheap": {"noise_sd": 1, "cost": 1}, "precise": {"noise_sd": 0.1, "cost": 2}}
        >>> mixed = od.design(problem, budget=5, sensor_kinds=kinds, effort="quick")
        >>> sorted(mixed.kinds), mixed.cost
        (['cheap', 'precise', 'precise'], 5.0)
    """

    include: Sites | None = attrs.field(
        default=None,
        converter=_as_included,
        metadata=declared(
            "Candidates that must be chosen, by id or by position counted from 0. They count "
            "towards n. If they are given as an earlier plan, its sites keep their names.",
            "SITES",
            repeatable=True,
        ),
    )
    exclude: Sites | Area | RasterLike | Sequence[Area | RasterLike | int] | None = attrs.field(
        default=None,
        metadata=declared(
            "Candidates that must not be chosen. Name them by id or by position counted from 0, or "
            "cover them with polygons, or with a raster that is non-zero on the forbidden ground.",
            "SITES",
            repeatable=True,
        ),
    )
    within: Sequence[Any] = attrs.field(
        default=None,
        converter=_as_within,
        metadata=declared(
            "Choose only sites within a distance of lines, points or polygons, such as "
            "'roads.geojson:100m'. A site must meet each such rule that you give. The targets stay "
            "as they are.",
            "FILE:LENGTH",
            repeatable=True,
        ),
    )
    beyond: Sequence[Any] = attrs.field(
        default=None,
        converter=_as_beyond,
        metadata=declared(
            "Choose only sites at least a distance from lines, points or polygons, such as "
            "'roads.geojson:20m'.",
            "FILE:LENGTH",
            repeatable=True,
        ),
    )
    min_spacing: Length | None = attrs.field(
        default=None,
        metadata=declared(
            "The smallest distance allowed between two chosen sites, such as 180 or '180m'. Sites "
            "exactly this far apart are allowed. The rule applies to included sites too, but not "
            "to existing stations. On a mesh or a network it is measured along the edges, and "
            "on the globe by the chord.",
            "LENGTH",
        ),
    )
    existing_spacing: Length | None = attrs.field(
        default=None,
        metadata=declared(
            "The smallest distance allowed between a chosen site and an existing station.", "LENGTH"
        ),
    )
    partners: int | None = attrs.field(
        default=None,
        converter=_as_partners,
        metadata=declared(
            "How many of the sites are to stand close beside another, so that the readings can "
            "tell noise from variation. By default a tenth do if the field has no prior and no "
            "readings, and otherwise none. The bound is then about the plans that hold these "
            "pairs. The plans of a curve have none.",
            "N",
        ),
    )
    cost: PerSite | None = attrs.field(
        default=None,
        metadata=declared(
            "The cost of each candidate, as numbers, a column name or a raster. It needs a budget. "
            "For candidates along lines, a column that comes from the lines' own attributes is the "
            "price of a whole line. To say what a column such as 'price' is charged for, write "
            "'price/site', 'price/group' or 'price/km'.",
            "COLUMN",
        ),
    )
    budget: float | None = attrs.field(
        default=None,
        metadata=declared(
            "The most that the chosen sites may cost in total, in the units of the costs. With a "
            "budget, n may be left out.",
            "NUMBER",
        ),
    )
    groups: PerSite | None = attrs.field(
        default=None,
        converter=_as_labels,
        metadata=declared(
            "The group of each candidate, such as its soil type, as a column name, a raster or "
            "polygons. Groups are used to set the fewest or the most sites in each. Of a file of "
            "polygons, 'strata.geojson:soil' names the attribute that labels them.",
            "COLUMN",
        ),
    )
    at_least: int | Mapping[Any, int] | None = attrs.field(
        default=None,
        metadata=declared(
            "The fewest sites to choose in a group. Give one number for every group, or a number "
            "for each group that you name.",
            "[GROUP=]N",
            repeatable=True,
        ),
    )
    at_most: int | Mapping[Any, int] | None = attrs.field(
        default=None,
        metadata=declared(
            "The most sites to choose in a group. Give one number for every group, or a number for "
            "each group that you name.",
            "[GROUP=]N",
            repeatable=True,
        ),
    )
    hard_to_change: str | Sequence[str] | None = attrs.field(
        default=None,
        metadata=declared(
            "Columns whose value must be the same at all chosen sites of a group, such as the "
            "factors that are set once for each whole plot of a split-plot experiment. The design "
            "chooses each group's values. It needs groups.",
            "COLUMN",
            repeatable=True,
        ),
    )
    constraints: Sequence[Constraint] | None = attrs.field(
        default=None,
        metadata=declared("A list of your own rules, each a `Linear` or another `Constraint`."),
    )
    repeats: int = attrs.field(
        default=1,
        converter=_as_repeats,
        metadata=declared(
            "The most readings that may be taken at one site, each with an independent error. With "
            "repeats, n, the costs and the limits on groups all count readings instead of sites.",
            "N",
        ),
    )
    together: PerSite | None = attrs.field(
        default=None,
        converter=_as_labels,
        metadata=declared(
            "A label for each candidate, such as its flight line: sites that share a label are "
            "chosen all together or not at all. Give a column name, a raster or polygons. Then n "
            "and the limits on groups count whole sets of sites, and the minimum spacing applies "
            "between sets, not within one.",
            "COLUMN",
        ),
    )
    sensor_kinds: Mapping[str, Mapping[str, float]] | None = attrs.field(
        default=None,
        metadata=declared(
            "The kinds of instrument to choose from, each with a name, a noise sd and a cost. A "
            "site gets at most one instrument, and any cost of the site is added to that of the "
            "instrument. Choosing among kinds needs a budget.",
            "NAME:noise-sd=SD,cost=C",
            repeatable=True,
        ),
    )

    def in_arrays(self, problem: Survey) -> ArrayRules:
        """For internal use: the rules as arrays, with all ids, columns and maps looked up."""
        from_stations = _distance(self.existing_spacing, "existing_spacing", problem)
        excluded = exclusions.excluded(self.exclude, from_stations, problem)
        excluded |= self._by_distance(problem)
        excluded[problem.arrays.spent] = True
        excluded |= groups.against_earlier_runs(self.hard_to_change, self.groups, problem)
        included = plans.sites_of(problem, [] if self.include is None else self.include, "include")
        by_distance = " and ".join(option(rule) for rule, each in self._buffers().items() if each)
        if (both := included[excluded[included]]).size:
            how = f", ruled out by {by_distance}," if by_distance else ""
            raise InfeasibleError(
                f"The {problem.label(both[0])} is included, but it is also excluded{how} or too "
                "near an existing station. Drop one of the two rules."
            )
        together = None
        if self.together is not None:
            together = groups.of_sites(self.together, problem, "together")
        cost = None if self.cost is None else costs.of_sites(self.cost, problem, together)
        budget = None if self.budget is None else as_number(self.budget, option("budget"))
        if (least := min(0 if cost is None else cost.min(), budget or 0)) < 0:
            site = None if cost is None or least == budget else int(cost.argmin())
            of = "" if site is None else f" for {problem.label(site)}"
            raise InputError(f"No cost or budget may be negative; got {least:g}{of}. Correct it.")
        quotas = groups.quotas(self.groups, self.at_least, self.at_most, problem)
        own = [_on_candidates(rule, problem) for rule in as_list(self.constraints)]
        return ArrayRules(
            allowed=~excluded,
            included=included,
            min_spacing=_distance(self.min_spacing, "min_spacing", problem),
            length_unit=" m" if _has_unit(self.min_spacing) else unit_for_messages(problem.sensors),
            existing_spacing=from_stations,
            by_distance=by_distance,
            cost=cost,
            budget=budget,
            quotas=quotas,
            constraints=[*groups.whole_plots(self.hard_to_change, quotas, problem), *own],
            repeats=self.repeats,
            together=together,
            kinds=None if self.sensor_kinds is None else as_kinds(self.sensor_kinds),
        )

    def allowed_at(self, problem: Survey, places: Moved) -> Mask:
        """For internal use: which of these places, which are not candidates, are not excluded."""
        from_stations = _distance(self.existing_spacing, "existing_spacing", problem)
        excluded = exclusions.excluded(self.exclude, from_stations, problem, places)
        return ~(excluded | self._by_distance(problem, places))

    def _buffers(self) -> dict[str, Sequence[Buffer]]:
        return {"within": self.within, "beyond": self.beyond}

    def _by_distance(self, problem: Survey, places: Moved | None = None) -> Mask:
        for rule, buffers in self._buffers().items():
            for buffer in buffers:
                _distance(buffer.distance, rule, problem)
        return exclusions.by_distance(self.within, self.beyond, problem, places)

    def distances_in_words(self, problem: Survey) -> list[str]:
        """For internal use: a statement of each rule of `within` and `beyond`."""
        words = {"within": "within {} of {}", "beyond": "at least {} from {}"}
        found = []
        for rule, buffers in self._buffers().items():
            for each in buffers:
                unit = " m" if _has_unit(each.distance) else unit_for_messages(problem.sensors)
                length = f"{as_length(each.distance):,.6g}{unit}"
                found.append("every site lies " + words[rule].format(length, basename(each.name)))
        return found

    def distance_broken(self, problem: Survey, sites: Indices | Moved) -> str | None:
        """For internal use: the first rule of `within` and `beyond` that these candidates, or
        places off them, break. None if they keep all."""
        each = [(rule == "within", x) for rule, buffers in self._buffers().items() for x in buffers]
        for (inside, buffer), words in zip(each, self.distances_in_words(problem), strict=True):
            assert problem.sensors is not None
            places = sites if isinstance(sites, Moved) else problem.sensors
            near = buffer.holds(places, problem.sensors, edge=inside)
            near = near if isinstance(sites, Moved) else near[sites]
            if wrong := np.count_nonzero(near != inside):
                rule = words.replace(" lies ", " must lie ", 1)
                return f"{rule}, and {wrong:,} {'does' if wrong == 1 else 'do'} not"
        return None

    def summary(self) -> dict[str, Any]:
        """For internal use: the rules that a record stores.

        Arrays and maps are left out because they are large, and paths because they would reveal the
        user's folders.
        """
        found: dict[str, Any] = {}
        for field in attrs.fields(Rules):
            value = getattr(self, field.name)
            is_word = isinstance(value, str) and not is_file(value)
            if (is_word or isinstance(value, int | float)) and value != field.default:
                found[field.name] = value
        if self.hard_to_change:
            found["hard_to_change"] = list(as_list(self.hard_to_change))
        for rule, buffers in self._buffers().items():
            if buffers:
                found[rule] = [f"{basename(each.name)}:{each.distance}" for each in buffers]
        if self.constraints:
            found["constraints"] = list(map(repr, as_list(self.constraints)))
        if self.sensor_kinds is not None:
            found["sensor_kinds"] = {str(k): dict(v) for k, v in self.sensor_kinds.items()}
        return found


def _has_unit(value: Length | None) -> bool:
    return isinstance(value, str) and value.strip()[-1:].isalpha()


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
    if not has_own_distance(problem.sensors):
        require_places(problem.sensors, name, "Leave it out")
    # Only a bare number may be in the wrong unit, so only that is checked for plausibility.
    if not _has_unit(value):
        check_distance(distance, name, problem.sensors)
    return distance


def _on_candidates(rule: object, problem: Survey) -> Constraint:
    """Renumber a user's constraint from the rows of the input to the candidates.

    The two differ where a region has clipped off some rows.
    """
    if not isinstance(rule, Constraint):
        raise InputError(
            f"constraints must be a list of oedsur.Constraint objects, but holds {rule!r}."
        )
    positions = problem.positions(np.arange(problem.size))
    # A subclass of Linear that overrides `violation` is not described by its matrix.
    if not (isinstance(rule, Linear) and type(rule).violation is Linear.violation):
        return Renumbered(rule, positions)
    table = rule.matrix.to_frame().T if hasattr(rule.matrix, "to_frame") else rule.matrix
    if is_table(table):
        import pandas as pd

        numbers = pd.Series(np.arange(table.shape[1]), table.columns)
        found = labels.at_sites(numbers, problem.listed, "Linear", problem.names)
        if found is not None:
            return Linear.subset(rule, found.to_numpy(np.intp))
    total = problem.size if problem.sensors is None else problem.sensors.input_size
    if rule.n_columns != total:
        raise InputError(
            f"Linear's matrix has {rule.n_columns:,} columns, but the input has {total:,} "
            "candidates. Give one column for each, including any that lie outside the region."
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
        raise InputError(f"The sensor {name!r} has an unknown setting, {unknown[0]!r}. {advice}")
    if lacking := [key for key in keys if key not in given]:
        raise InputError(f"The sensor {name!r} lacks its {lacking[0]}. Give noise_sd and cost.")
    noise_sd = as_number(given["noise_sd"], f"The noise_sd of {name!r}", above=0)
    if (cost := as_number(given["cost"], f"The cost of {name!r}")) < 0:
        raise InputError(f"No cost may be negative, but that of {name!r} is {cost:g}.")
    return Kind(name, noise_sd, cost)


def kinds_named(names: Sequence[str] | None, kinds: Sequence[Kind]) -> list[Kind]:
    """Look up the kind of sensor at each of a design's sites by its name, ignoring case."""
    if names is None:
        raise InputError(
            "The design does not say which kind of sensor each site has. Give its table a column "
            "'kind'."
        )
    known = [kind.name for kind in kinds]
    return [kinds[k] for k in labels.positions(names, known, "The design", "kind of sensor")]
