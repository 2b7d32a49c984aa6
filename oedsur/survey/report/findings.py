"""What an estimate found: its figures, and the sentences and tables that tell them to a client.

The terminal and the report share these sentences. A figure that has an interval is rounded so that
the interval's width has two significant digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.model.formulations.field import FieldFormulation
from oedsur.support.arrays import Array
from oedsur.survey.files import plan
from oedsur.survey.fitting.evidence import Evidence
from oedsur.survey.geography.coordinates import in_metres
from oedsur.survey.geography.crs import coordinate_count
from oedsur.survey.geography.points import lies_along_lines
from oedsur.survey.problem import PARAMETERS, Survey
from oedsur.survey.report import wording
from oedsur.survey.report.breakdown import TextTable
from oedsur.survey.report.brief import Brief
from oedsur.survey.zones import Zones

#: The most forecasts that get a sentence each, and the most zones that one sentence names.
_NAMED, _IN_A_SENTENCE = 12, 6
#: Where a censored reading lies, by its side. A bare "limit" would be taken for the threshold.
BEYOND = {-1: "below the limit of detection", 1: "above the upper limit of detection"}


@attrs.frozen(eq=False, slots=False)
class Zoned:
    """Some `zones`, their `table` from `Estimate.zones`, and the `level` of its intervals."""

    zones: Zones
    table: Any
    level: float

    @property
    def percent(self) -> str:
        return f"{100 * self.level:.3g}%"

    @cached_property
    def names(self) -> list[str]:
        """Each zone's name, on one line."""
        return [" ".join(name.split()) or "(no name)" for name in self.zones.names]

    @cached_property
    def shapes(self) -> Any:
        """Each zone as a multipolygon, without any lines that mending its outline has left."""
        import shapely

        parts = (shapely.get_parts(shapely.get_parts(shape)) for shape in self.zones.shapes)
        return np.array([shapely.multipolygons(x[shapely.area(x) > 0]) for x in parts])

    @cached_property
    def is_numbered(self) -> bool:
        """Whether maps show numbers, because a name is long or is in a script that their font
        lacks. The font has the Latin, Greek and Cyrillic letters, which come before U+0500."""
        return any(len(x) > 14 or max(x) >= "\u0500" or not x.isprintable() for x in self.names)

    def labels(self, readings: Array) -> list[tuple[str, Array]]:
        """What maps call each mapped zone, and a place for that label: near the zone's middle,
        but clear of its edge and of the `readings`."""
        import shapely

        found, marks = [], shapely.multipoints(readings)
        for k in np.flatnonzero(self.zones.mapped).tolist():
            points = shapely.points(places := self.zones.points(k, 200))
            from_edge = shapely.distance(points, self.shapes[k].boundary)
            room = np.fmin(from_edge, 2 * shapely.distance(points, marks))
            room -= np.linalg.norm(places - places.mean(axis=0), axis=1) / 4
            found.append((str(k + 1) if self.is_numbered else self.names[k], places[room.argmax()]))
        return found


@attrs.frozen(eq=False, kw_only=True)
class Findings:
    """An estimate's mean and sd, and all that is written with them.

    Attributes:
        typical_error: Gives the rms sd, which is costly and which only sentences need.
        brief: The title, the quantity and its units. Those are the readings' own, even if the mean
            and the sd are of their logarithm.
        scale: The same, with the units of the mean and the sd, such as "ln(zinc in mg/kg)".
        threshold: As the user gave it; or None.
        exceedance: The chance at each target that the threshold is exceeded; or None.
        noise: Whether that chance, and an expected value, are of a reading with its noise.
        undone: If the targets are logarithms, their median and expected values, by those names.
        samples: Draws from the posterior, one a row; or None.
        warnings: Those that were logged on the way.
        notes: Lines on how the input files were understood.
    """

    problem: Survey
    mean: Array
    sd: Array
    typical_error: Callable[[], float]
    evidence: Evidence
    brief: Brief
    scale: Brief
    threshold: float | None = None
    exceedance: Array | None = None
    noise: bool = True
    undone: Mapping[str, Array] = attrs.field(factory=dict)
    samples: Array | None = None
    zoned: Zoned | None = None
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def further(self) -> dict[str, Array]:
        """The chances and the draws, by the names of their columns."""
        found = {} if self.exceedance is None else {"exceedance": self.exceedance.ravel()}
        samples = () if self.samples is None else self.samples
        return found | {f"sample_{k}": values for k, values in enumerate(samples, 1)}

    def table(self) -> Any:
        """One row per target."""
        table = plan.estimate_table(self.problem, self.mean, self.sd, self.evidence.data.sets.index)
        undone = {name: values.ravel() for name, values in self.undone.items()}
        return plan.with_columns(table, undone | self.further)

    @property
    def quantity(self) -> str:
        return self.brief.quantity or "the field"

    @property
    def heading(self) -> str:
        """The title of the report and of the picture."""
        named = f": {self.quantity}" * bool(self.brief.quantity)
        return self.brief.title or f"Survey results{named}"

    @property
    def limit(self) -> str:
        """The threshold, with its unit."""
        return f"{self.threshold:.10g}{self.brief.suffix}"

    @property
    def map_mean(self) -> float | None:
        """A field's expected mean over the targets with an estimate, in the readings' units."""
        is_field = isinstance(self.problem.arrays.formulation, FieldFormulation)
        if self.problem.quantity is not None or not is_field:
            return None
        known, areas = np.isfinite(self.sd), self.problem.target_areas()
        values = self.undone.get("expected", self.mean)[known]
        return float(np.average(values, weights=None if areas is None else areas[known]))


def rounded(number: float, digits: int) -> str:
    """A number with so many significant digits, and commas between its thousands."""
    return f"{float(f'{number:.{digits}g}'):,.12g}"


def with_interval(value: float, low: float, high: float, least: float = 0.0) -> tuple[str, str]:
    """Such as "0.72" and "0.61 to 0.85". An interval counts as at `least` so wide."""
    if not np.isfinite([value, low, high]).all():
        return "no estimate", ""
    width = max(high - low, least, 1e-6 * abs(value)) or 1.0
    decimals = 1 - math.floor(math.log10(width))
    if not -12 < decimals < 9:
        return f"{value:.3g}", f"{low:.3g} to {high:.3g}"
    texts = [f"{round(x, decimals):z,.{max(decimals, 0)}f}" for x in (value, low, high)]
    return texts[0], f"{texts[1]} to {texts[2]}"


def _cell(value: float, low: float, high: float, least: float = 0.0) -> str:
    """A figure, and on a second line its interval."""
    figure, interval = with_interval(value, low, high, least)
    return f"{figure}\n({interval})" if interval else figure


def area_unit(problem: Survey, area: float) -> tuple[str, float]:
    """A unit that suits this area, and the unit's size in m². None is known unless the map is
    a surface, in metres."""
    points, crs = problem.target_points, problem.sensors and problem.sensors.crs
    if not in_metres(problem.sensors) or points is None or coordinate_count(points, crs) != 2:
        return "", 1.0
    return ("km²", 1e6) if area >= 1e7 else ("ha", 1e4) if area >= 1e4 else ("m²", 1.0)


def _to_error(value: float, error: float) -> str:
    """A value, rounded at the second digit of its error."""
    return with_interval(value, 0.0, error)[0]


def chance(share: float) -> str:
    """A probability as a percentage, which never reads as a certainty."""
    return "under 1%" if share < 0.005 else "over 99%" if share >= 0.995 else f"{share:.0%}"


def extent(found: Findings, *, for_client: bool = False) -> list[str]:
    """The range of the estimates and their typical error; or each of a few named forecasts.
    A client gets only the digits that the error justifies, and no logarithms."""
    problem, scale, unit = found.problem, found.scale, found.scale.suffix

    def texts(sd: float, *values: float) -> list[str]:
        if for_client:
            return [rounded(sd, 2), *(_to_error(value, sd) for value in values)]
        return [rounded(number, 4) for number in (sd, *values)]

    if problem.has_forecasts and problem.target_names and len(found.sd) <= _NAMED:
        each = zip(problem.target_names, map(texts, found.sd, found.mean), strict=True)
        return [f"{name}: {mean}{unit}, with an sd of {sd}." for name, (sd, mean) in each]
    ends = float(np.nanmin(found.mean)), float(np.nanmax(found.mean))
    rms_sd = found.typical_error()
    error, low, high = texts(rms_sd, *ends)
    first = (
        f"The estimate of {scale.units if scale.logarithmic else found.quantity} ranges from "
        f"{low} to {high}{unit}, with a typical error (rms sd) of {error}{unit}"
        f"{wording.units_ending(problem, scale)}."
    )
    if not scale.logarithmic:
        return [first]
    low, high = (rounded(end, 2 if for_client else 4) for end in np.exp(ends))
    # A user who took the logarithms may give their units as ln(mg/kg).
    own = found.brief.suffix if found.undone else f" {(scale.units or '')[3:-1]}"
    undone = (
        f"ranges from {low} to {high}{own}, and is typically off by a factor of "
        f"{wording.factor(rms_sd)}."
    )
    if for_client:
        return [f"The estimate (median) at single places {undone}"]
    return [first, f"So the estimate (median) of {found.quantity} itself {undone}"]


def about_readings(found: Findings) -> list[str]:
    """The range of a field's readings, which is wider than that of the estimates, and how many
    of them exceed any threshold."""
    values, sides, names = found.evidence.values, found.evidence.sides, found.evidence.names
    if found.problem.quantity is not None or len(values) < 2:
        return []
    # "<50" may be less than any other reading, so it is never the highest; nor ">5" the lowest.
    lowest = np.lexsort((sides, values, sides > 0))[0]
    highest = np.lexsort((sides, values, sides >= 0))[-1]
    low, high = (
        ["", "over ", "under "][int(sides[k])] + rounded(values[k], 6) for k in (lowest, highest)
    )
    where = f", the highest at {names[highest]}" if names and names[highest] else ""
    lines = [f"The readings themselves range from {low} to {high}{found.brief.suffix}{where}."]
    if (limit := found.threshold) is not None:
        over = np.where(sides > 0, values >= limit, (values > limit) & (sides == 0))
        unsure = np.count_nonzero(sides * (limit - values) > 0)
        lines.append(
            f"Of the {len(values):,}, {over.sum() or 'none'} {'is' if over.sum() < 2 else 'are'} "
            f"above {found.limit}"
            + f", and for {unsure:,} the limit of detection leaves that open" * bool(unsure)
            + "."
        )
    return lines


def mean_text(found: Findings) -> str:
    """The `map_mean` with its unit, to the second digit of a target's typical error."""
    mean, error = found.map_mean, found.typical_error()
    assert mean is not None
    return _to_error(mean, min(error, 0.5) * mean if found.undone else error) + found.brief.suffix


def whole_map(found: Findings) -> list[str]:
    """A sentence on a field's mean over all targets."""
    if found.map_mean is None:
        return []
    where = "all targets" if found.problem.target_areas() is None else "the whole map"
    where = where if np.isfinite(found.sd).all() else "the targets that have an estimate"
    return [f"The mean of {found.quantity} over {where} is about {mean_text(found)}."]


def share_above(found: Findings) -> float:
    """The expected share of the area, or of the targets, that is above the threshold."""
    assert found.exceedance is not None
    return float(np.average(found.exceedance, weights=found.problem.target_areas()))


def above(found: Findings, digits: int = 4) -> list[str]:
    """Two sentences: how much of the area is expected to be above the threshold, and how much the
    estimate is expected to misclassify. There are none without a threshold."""
    if (chances := found.exceedance) is None:
        return []
    problem, share, areas = found.problem, share_above(found), found.problem.target_areas()
    wrong = np.average(np.minimum(chances, 1 - chances), weights=areas)
    if areas is None:
        amount = f"at {rounded(share * len(chances), digits)} of the {len(chances):,} targets"
    else:
        what, (unit, size) = "an area", area_unit(problem, whole := float(areas.sum()))
        if problem.targets is not None and lies_along_lines(problem.targets.table):
            what, (unit, size) = "a length", ("km", 1e3) if unit else (unit, size)
        part, every = (f"{rounded(x * whole / size, digits)} {unit}".strip() for x in (share, 1))
        amount = f"over {what} of {part} out of {every}"
    is_read = found.noise and problem.quantity is None
    percent = f".{int(digits > 3)}%"
    return [
        f"{'A reading' if is_read else 'The true value (without noise)'} is expected to exceed "
        f"{found.limit} {amount} ({share:{percent}}).",
        f"Classing each place as above or below {found.limit} by its estimate is expected to be "
        f"wrong for {wrong:{percent}} of the {'targets' if areas is None else 'area'}.",
    ]


def zone_table(found: Findings, most: int) -> TextTable:
    """The first zones, with each figure's interval on a second line of its cell."""
    assert found.zoned is not None
    table, units = found.zoned.table, found.brief.units
    unit, size = area_unit(found.problem, 10 * table["area"][table["area"] > 0].median())
    if unit and (units or "").endswith("/ha"):
        unit, size = "ha", 1e4
    of_area, total = f"\n({unit})" * bool(unit), f"{units or 'mean'} × {unit or 'area'}"
    names = ["zone", f"area{of_area}", "readings", "mean" + f"\n({units})" * bool(units)]
    names.append(f"total\n({total})")
    names += [] if found.threshold is None else [f"area above {found.limit}{of_area}"]
    rows = []
    for name, row in zip(found.zoned.names, table[:most].itertuples(), strict=False):
        area = row.area / size
        cells = [_cell(row.mean, row.mean_low, row.mean_high)]
        cells.append(_cell(row.total / size, row.total_low / size, row.total_high / size))
        if found.threshold is not None:
            ends = row.area_above_low / size, row.area_above_high / size
            cells.append(_cell(row.area_above / size, *ends, least=area / 10))
        cells = cells if area else ["not mapped", *[""] * (len(cells) - 1)]
        part = f"\n({chance(row.mapped)} mapped)" * (0 < row.mapped < 1)
        rows.append([name, _to_error(area, area / 10) + part, f"{row.readings:,}", *cells])
    return TextTable("zones", names, rows, len(table) - len(rows))


def about_zones(found: Findings) -> list[str]:
    """Sentences on the zone with the highest mean, and on which means are above the threshold."""
    if (zoned := found.zoned) is None:
        return []
    if not len(table := zoned.table.assign(name=zoned.names).dropna(subset="mean")):
        return []
    table["name"] += [f" (only {chance(x)} mapped)" * (x < 1) for x in table["mapped"]]
    top = table.loc[table["mean"].idxmax()]
    figure, interval = with_interval(top["mean"], top["mean_low"], top["mean_high"])
    zones = f"{len(table):,} zones" + " with an estimate" * (len(table) < len(zoned.table))
    which = f"Of the {zones}, {top['name']} has the highest estimated mean:"
    which = which if len(table) > 1 else f"The mean of the zone {top['name']} is"
    lines = [f"{which} {figure}{found.brief.suffix} ({zoned.percent} interval {interval})."]
    if found.threshold is not None:
        over, under = table["mean_low"] > found.threshold, table["mean_high"] < found.threshold
        verdicts = {f"above {found.limit}": over, f"below {found.limit}": under}
        verdicts[f"too close to {found.limit} to tell"] = ~(over | under)
        each = [f"{x} in {_some(table[y])}" for x, y in verdicts.items() if y.any()]
        listed = "; and ".join(filter(None, ["; ".join(each[:-1]), each[-1]]))
        lines.append(f"Judged by its interval, the mean is {listed}.")
    return lines


def _some(zones: Any) -> str:
    """The names in a few rows of the table of zones, or else their number."""
    names, cut = zones["name"].tolist(), int((zones["mapped"] < 1).sum())
    if len(names) > _IN_A_SENTENCE or sum(map(len, names)) > 80:
        return wording.counted(len(names), "zones") + f" ({cut:,} only partly mapped)" * bool(cut)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def forecast_table(found: Findings, most: int) -> TextTable:
    """The first forecasts, each with its 90% interval as a normal distribution has it."""
    problem, rows = found.problem, []
    thing = "parameter" if problem.quantity == PARAMETERS else "forecast"
    for k, (mean, sd) in enumerate(zip(found.mean[:most], found.sd[:most], strict=True)):
        name = problem.target_names[k] if problem.target_names else f"{thing} {k}"
        odds = [] if found.exceedance is None else [chance(found.exceedance[k])]
        cell = _cell(mean, mean - 1.645 * sd, mean + 1.645 * sd)
        rows.append([" ".join(name.split()), cell, rounded(sd, 2), *odds])
    names = [thing, "estimate\n(90% interval)", "sd"]
    names += [] if found.threshold is None else [f"chance above {found.limit}"]
    return TextTable(f"{thing}s", names, rows, len(found.sd) - len(rows))
