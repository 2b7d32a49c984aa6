"""Number the rows of a table by their times, so that the rows of one snapshot share a number.

A time may be one column of dates, or be spread over columns such as year, month and hour.
"""

from __future__ import annotations

import calendar
import logging
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.sites import labels
from oedsur.survey.sites.sample_tables import DATE, counts_samples

log = logging.getLogger(__name__)

# The words for each part of a time, from the coarsest. "time" may be a date, or a time of day.
_PARTS = (
    *("year|yr|yyyy", "season|quarter", "month", "week", "day|doy"),
    *("date|datum|dt|datetime|timestamp", "time|hour", "minute", "second"),
)
_PLAIN = re.compile("(date|datum)?[ _]?(time(stamp)?)?")
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}


def time_columns(table: Any) -> list[list[Any]]:
    """The ways to tell a row's time. Each is a list of columns, from the coarsest.

    There is one way for each column of dates. Failing those, there may be one from columns such as
    year and month, or from a column that counts runs.
    """
    named = [name for name in table.columns if counts_samples(name)]
    eligible = named if any(_part_of(name) == _part_of("year") for name in named) else table.columns
    dates = [name for name in eligible if _holds_dates(table[name])]
    parts = sorted((name for name in table.columns if _part_of(name) < len(_PARTS)), key=_part_of)

    def with_finer(date: Any) -> list[Any]:
        after = _part_of("day") if "month" in columns.words_of(date) else _part_of("time")
        return [date, *(n for n in parts if n in named and n not in dates and _part_of(n) >= after)]

    whole = [name for name in parts if name in named] or [
        name for name in parts if _part_of(name) == _part_of("date")
    ]
    return [*map(with_finer, dates)] or [*filter(None, [whole or named[:1]])]


def of_readings(table: Any, ways: list[list[Any]], stations: Indices) -> list[Any]:
    """The one of the `time_columns` that tells when the readings were taken.

    A date that seldom changes at a station, as that of an export, is not it. Of the others, it is
    one that is called just date or time. Or else it is the earliest, since analysis and publication
    follow a reading, provided that no other gives fewer snapshots.
    """
    if len(ways) == 1:
        return ways[0]
    cells = [np.array([labels.distinct(table[name])[0] for name in way]) for way in ways]
    visits = [len(table.groupby([*way, stations]).size()) for way in ways]
    kept = [at for at, count in enumerate(visits) if 2 * count >= max(visits)]
    kept = [at for at in kept if _PLAIN.fullmatch(columns.folded(ways[at][0]))] or kept
    ways, dated = [ways[at] for at in kept], (np.vstack([cells[at] for at in kept]) >= 0).all(0)
    if len(ways) == 1:
        return ways[0]
    if dated.any():
        groups = [snapshots(table[dated], way, stations[dated])[0] for way in ways]
        periods = (_periods_in(table[dated], way[0]) for way in ways)
        instants = np.array([keys[-1][codes] for codes, keys in periods])
        best = int(np.argmax((instants == instants.min(axis=0)).sum(axis=1)))
        is_earliest = np.mean(instants[best] == instants.min(axis=0)) > 0.95
        is_fullest = groups[best].max() == min(map(np.max, groups))
        if (is_earliest and is_fullest) or not np.ptp(groups, axis=0).any():
            return ways[best]
    raise InputError(
        f"{columns.source_of(table)}: the columns {' and '.join(repr(way[0]) for way in ways)} "
        "hold dates that group the readings differently. Give the header 'date' to the one that "
        "tells when they were taken, or remove the others."
    )


def check_one_time(table: Any, stations: Indices) -> None:
    """Refuse new readings in which a station has several times: a snapshot has only one."""
    ways = [
        way
        for way in time_columns(table)
        if _holds_dates(table[way[0]]) or _part_of(way[0]) < len(_PARTS)
    ]
    if not ways or not len(table):
        return
    repeats = len(np.unique(stations)) < len(stations)
    way = of_readings(table, ways, stations) if repeats else ways[0]
    visits = table[way].astype(object).apply(lambda row: " ".join(map(labels.text, row)), axis=1)
    who, found = columns.source_of(table), visits.unique()
    listed = ", ".join(found[:6]) + " and more" * (len(found) > 6)
    if visits.groupby(stations).nunique().max() > 1:
        raise InputError(
            f"{who} has readings of one station at several times: {listed}. An estimate is of one "
            "time, so keep the rows of one round. If they are repeats in a round, remove the times."
        )
    if len(found) > 1:
        log.warning("%s: the readings of %s are taken as one round.", who, listed)


def _part_of(name: Any) -> int:
    """The position in `_PARTS` of the first word of this name that is there."""
    words = [word.removesuffix("s") for word in columns.words_of(name)]
    found = (at for word in words for at, part in enumerate(_PARTS) if word in part.split("|"))
    return next(found, len(_PARTS))


def _holds_dates(cells: Any) -> bool:
    first = [
        text for text in map(labels.text, cells.iloc[:50]) if text.lower() not in columns.MISSING
    ]
    # A number such as 2020.5 is no date, and 20200115 is one only under a name that says so.
    is_number = all(re.fullmatch(r"\d+(\.\d+)?", text) for text in first)
    if is_number and (_part_of(cells.name) == len(_PARTS) or "." in "".join(first)):
        return False
    return 2 * sum(bool(DATE.fullmatch(text)) for text in first) > len(first)


def snapshots(table: Any, names: Sequence[Any], stations: Indices) -> tuple[Indices, Indices]:
    """Each row's snapshot and its exact time, both numbered from 0 in order of time.

    A snapshot is a round of visits that a pause sets apart, or a period such as a month. Of these
    groupings, the one is taken that gives the smallest table of snapshots by stations, where a
    second visit to a station in one snapshot counts as two cells. At most a quarter of the visits
    may be second ones.
    """
    import pandas as pd

    groupings = _groupings(table, names)
    exact, width = groupings[-1], stations.max() + 1
    visits = len(pd.unique(exact * width + stations))

    def cost(groups: Indices) -> float:
        repeats = visits - len(pd.unique(groups * width + stations))
        return np.inf if repeats > visits / 4 else (groups.max() + 1) * width + 2 * repeats

    # Many groupings are the exact one again, or have too few cells to hold the visits.
    merged = [each for each in groupings if 0.75 * visits / width <= each.max() + 1 <= exact.max()]
    return min([exact, *merged], key=cost), exact


def _groupings(table: Any, names: Sequence[Any]) -> list[Indices]:
    """The ways to group the rows by time. The last one groups only equal times."""
    found: list[Indices] = []
    groups = np.zeros(len(table), dtype=np.intp)
    for name in names:
        coarser = groups
        codes, periods = _periods_in(table, name)
        for period in periods:
            ranks = np.unique(period, return_inverse=True)[1][codes]
            groups = np.unique(coarser * len(table) + ranks, return_inverse=True)[1]
            found.append(groups)
    return found


def _rounds(instants: Array) -> list[Array]:
    """Number the instants by rounds, in each way that makes the usual pause between two rounds
    at least twice the longest pause within one."""
    distinct, position = np.unique(instants, return_inverse=True)
    pauses = np.diff(distinct)
    octaves = np.log2(pauses).astype(int)
    longest = [pauses[octaves == octave].max() for octave in np.unique(octaves)[:-1]]
    clear = [each for each in longest if np.median(pauses[pauses > each]) >= 2 * each]
    return [np.cumsum(np.append(0, pauses > each))[position] for each in clear]


def _periods_in(table: Any, name: Any) -> tuple[Indices, list[Array]]:
    """Each row's position among a column's different times, and keys that group and sort those.

    For dates the keys are of rounds, years, quarters and so on. The last key is the time itself.
    """
    codes, texts = labels.distinct(table[name])
    if (codes < 0).any():
        place = columns.place_of(table, int(codes.argmin()), name)
        raise InputError(f"{place}: the time is missing. Fill it in, or remove the row.")
    if not _holds_dates(table[name]):
        keys = [_sortable(text) for text in texts]
        ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
        return codes, [np.array([ranks[key] for key in keys])]
    dates = _dates(texts, f"{columns.source_of(table)}, column {str(name)!r}")
    if (wrong := dates.isna()[codes]).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{columns.place_of(table, row, name)}: {texts[codes[row]]!r} is no date. Write it as "
            "2024-03-31, or 2024-03-31 14:00."
        )
    periods = [dates.to_period(length).asi8 for length in ("Y", "Q", "M", "W", "D", "h")]
    return codes, [*_rounds(dates.asi8), *periods, dates.asi8]


def _sortable(text: str) -> tuple[Any, ...]:
    """A key that sorts numbers, months' names and times of day, and else as `labels.in_order`."""
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?(?: ?([ap])m)?", text.lower()):
        hour = int(clock[1]) if not clock[4] else int(clock[1]) % 12 + 12 * (clock[4] == "p")
        return 0, hour + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    try:
        return 0, float(_MONTHS.get(text[:3].lower(), text))
    except ValueError:
        return 1, labels.in_order(text)


def _dates(texts: list[str], who: str) -> Any:
    """The dates as they are written, whatever their time zone; NaT for a text that is none."""
    import pandas as pd

    day_first = _is_day_first(texts, who)
    local = [re.sub(r"(?<=:\d\d) ?(Z|UTC|[-+]\d\d:?\d\d)$", "", text) for text in texts]
    found = pd.Series(pd.NaT, range(len(texts)), "datetime64[us]")
    for form in ("ISO8601", "%b-%y", "mixed"):
        left = pd.Series(local)[found.isna()]
        first = day_first and form == "mixed"
        read = pd.to_datetime(left, "coerce", dayfirst=first, utc=True, format=form)
        found[left.index] = read.dt.tz_localize(None).dt.as_unit("us")
    return pd.DatetimeIndex(found)


def _is_day_first(texts: list[str], who: str) -> bool:
    """Whether dates such as 03/04/2024 start with the day. If that is unclear, they are refused."""
    found = [match for text in texts if (match := re.match(r"(\d\d?)([-/.])(\d\d?)\2", text))]
    if not found:
        return False
    first, second = ({int(match[at]) for match in found} for at in (1, 3))
    if (max(first) > 12) != (max(second) > 12):
        return max(first) > 12
    # If one number never changes, the dates have the same order either way.
    if max(first) <= 12 and (found[0][2] == "." or 1 in (len(first), len(second))):
        return len(second) > 1 or len(first) == 1 or found[0][2] == "."
    raise InputError(
        f"{who}: dates such as {found[0].string!r} may start with the day or with the month. Write "
        "them as 2024-03-31."
    )
