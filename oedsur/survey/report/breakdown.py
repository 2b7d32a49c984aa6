"""Format a design's figures: single numbers, and tables by forecast and by scenario."""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence

import attrs

from oedsur.solve.assessment import Assessment, ScenarioValue
from oedsur.survey.fitting.guesses import assumed_sd
from oedsur.survey.problem import PARAMETERS, ZONES, Survey

_IN_THE_TERMINAL = 12
_MOST_ZONES = 50
_FROM_TODAY = {f"{what} before": f"{what} today" for what in ("sd", "rms sd", "value")}


def figures(numbers: Sequence[float | None], digits: int = 4, *, bound: int = -1) -> list[str]:
    """Numbers with this many significant digits, or more if the first two need more to differ.
    The number at the position `bound` is a lower bound, and is rounded down."""
    known = [x for x in numbers[:2] if x is not None and math.isfinite(x)]
    if len(known) > 1 and known[0] and known[0] != known[1]:
        digits = min(
            max(digits, digits - 1 + math.ceil(-math.log10(abs(1 - known[1] / known[0]) or 1e-12))),
            12,
        )
    numbers = list(numbers)
    if bound >= 0 and (least := numbers[bound]) is not None:
        down = decimal.Context(digits, decimal.ROUND_FLOOR)
        numbers[bound] = float(down.create_decimal(str(float(least))))
    return ["not found" if x is None else _rounded(x, digits) for x in numbers]


def _rounded(number: float, digits: int) -> str:
    """Such as 1500, where the format "g" alone would give 1.5e+03."""
    return f"{float(f'{number:.{digits}g}'):.12g}" if math.isfinite(number) else "unlimited"


@attrs.frozen
class TextTable:
    """A table of `things`, such as "sites": its columns' `names`, its first `rows` as text, and
    the number of rows that are `unlisted`."""

    things: str
    names: list[str]
    rows: list[list[str]]
    unlisted: int


def tables(
    problem: Survey, design: Assessment, today: Assessment | None, most: int
) -> list[TextTable]:
    """The tables by forecast and by scenario, where the problem has those, with at most `most`
    rows each. For a thinning, `today` takes the place of the figures before the survey."""
    scenarios = design.scenario_values()
    if today is not None:
        pairs = zip(scenarios, today.scenario_values(), strict=True)
        scenarios = tuple(attrs.evolve(each, baseline=now.value) for each, now in pairs)
    found = _of_forecasts(problem, design, today, most), _of_scenarios(design, scenarios, most)
    if problem.is_first_survey and today is None:
        found = found[0], _of_guesses(problem, design, scenarios)
    words = {} if today is None else _FROM_TODAY
    return [
        attrs.evolve(table, names=[words.get(name, name) for name in table.names])
        for table in found
        if table.rows
    ]


def lines(problem: Survey, design: Assessment, today: Assessment | None) -> list[str]:
    """The `tables` as aligned lines of text, for a terminal."""
    found = tables(problem, design, today, _IN_THE_TERMINAL)
    return [line for table in found for line in _as_lines(table)]


def forecast_lines(problem: Survey, design: Assessment) -> list[str]:
    """Only the table by forecast, as lines."""
    return _as_lines(_of_forecasts(problem, design, None, _IN_THE_TERMINAL))


def _as_lines(table: TextTable) -> list[str]:
    found = aligned([table.names, *table.rows])
    if table.unlisted:
        found.append(f"  and {table.unlisted:,} more; the JSON output lists them all.")
    return found


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as lines, with the first column on the left and the others on the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]


def _change(before: float, after: float) -> list[str]:
    change = f"{after / before - 1:+.1%}" if 0 < before < math.inf else ""
    return [*figures([before, after]), change]


def _of_forecasts(
    problem: Survey, design: Assessment, today: Assessment | None, most: int
) -> TextTable:
    listed = list(problem.forecasts(design).items())
    if today is not None:
        now = problem.forecasts(today)
        listed = [(name, (now[name][1], after)) for name, (_, after) in listed]
    thing = {PARAMETERS: "parameter", ZONES: "zone"}.get(problem.quantity or "", "forecast")
    names = [thing, "sd before", "sd after", "change"]
    if problem.zones and len(listed) > (most := min(most, _MOST_ZONES)):
        listed.sort(key=lambda pair: -pair[1][1])
        names[0] = "least certain zones"
    rows = [[name, *_change(*sds)] for name, sds in listed[:most]]
    if whole := assumed_sd(problem):
        names[1:] = ["sd, as a share of the field's sd"]
        rows = [[name, f"{after / whole:.1%}"] for name, (_, after) in listed[:most]]
    return TextTable(f"{thing}s", names, rows, len(listed) - len(rows))


def _of_guesses(
    problem: Survey, design: Assessment, scenarios: Sequence[ScenarioValue]
) -> TextTable:
    """The error under each guess of a first survey, as a share of the field's sd."""
    whole = assumed_sd(problem) or 1.0
    each = zip(scenarios, design.parts, strict=False)
    rows = [[guess.name, f"{part.rms_sd / whole:.1%}"] for guess, part in each]
    return TextTable("guesses", ["guess", "typical error, as a share of the field's sd"], rows, 0)


def _of_scenarios(design: Assessment, scenarios: Sequence[ScenarioValue], most: int) -> TextTable:
    """If there are more than `most` scenarios, those with the highest value are listed."""
    listed = list(zip(scenarios, design.parts, strict=False))
    if len(listed) > most:
        listed.sort(key=lambda pair: -pair[0].value)
    rows, weighted = [], len({each.weight for each in scenarios}) > 1
    for each, part in listed[:most]:
        values = each.baseline, each.value
        cells = _change(*map(part.as_sd, values)) if design.is_trace else figures(values, 7)
        rows.append([each.name, *[f"{each.weight:.3g}"] * weighted, *cells])
    names = ["rms sd before", "after", "change"] if design.is_trace else ["value before", "after"]
    return TextTable(
        "scenarios", ["scenario", *["weight"] * weighted, *names], rows, len(listed) - len(rows)
    )
