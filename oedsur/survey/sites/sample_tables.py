"""Clean up tables of samples, as loggers and simulators write them.

Besides the values, such a table may hold times, run numbers, and runs that failed. Its header may
consist of node numbers, and it may be transposed, with one row per site. The functions here keep
any of that from being mistaken for a site or a sample.
"""

from __future__ import annotations

import ast
import logging
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError
from oedsur.support.no_data import coded, if_meant
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.sites import labels

log = logging.getLogger(__name__)

_WHEN = (
    r"(real(i[sz]ation)?|member|run|sample|snapshot|scenario|iter(ation)?|seed|band|step|period"
    r"|(date|to)?time?(stamp|step)?|date|year|season|quarter|month|week(day)?|day|hour|minute|second"
    r"|yr|doy|yyyy|kper|kstp)s?"
)
_BESIDE = (
    r"name|id|no|nr|num(ber)?|index|input|of|elapsed|decimal|julian|stress|sim|utc|local|min|[shd]"
)
_COUNTER = re.compile(rf"(({_BESIDE}) )*{_WHEN}( ({_WHEN}|{_BESIDE}))*|index|row name|failed flag")
# What the first column is called in a table with one row per site.
_OF_SITES = re.compile(
    r"(var(iable)?|site|station|well|node|sensor)[ _]?(name|id|no)?|obs[ _]?na?me",
    re.IGNORECASE,
)
#: A date as people write it, with any time of day.
DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|(19|20)\d\d[01]\d[0-3]\d|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?/\d{4}"
    r"|\d{4}-?Q\d|(\d\d?[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]*"
    r"(\d\d?, )?\d{2,4})([ T].*)?",
    re.IGNORECASE,
)
#: The words of the name of a column that describes values, as a flag does.
ABOUT_A_VALUE = re.compile(
    r"(\w+ )*(flags?|qc|qa|quality|qualifiers?|status|valid(ity|ated)?|verification|approved|id"
    r"|code|method|remarks?|comments?|notes?|uncertainty|accuracy|limit|lod|loq|coverage|capture)"
)
_SUMMARY = re.compile(
    r"(\w+ )*(mean|average|avg|median|total|sum|min(imum)?|max(imum)?|sd|std(ev)?|count)( \w+)*"
)
#: What PEST++ writes for each value of a run that failed.
FAILED = -1e10


def decoded(values: Array, place: Callable[[int], str], no_data: float | str | None) -> Array:
    """The values with NaN for the code `no_data`, and then also for any other unmistakable code.

    A code is refused if the user has named none, and so is infinity. For messages, `place`
    describes a position in the flattened values.
    """
    if (endless := np.isinf(values)).any():
        raise InputError(f"{place(int(endless.argmax()))} is infinite. Correct it, or blank it.")
    codes = coded(values, place, no_data) | ((values == FAILED) & (no_data != "none"))
    if codes.any() and no_data is None:
        code = ast.literal_eval(f"{values[codes][0]:.10g}")
        raise InputError(
            f"{place(int(codes.argmax()))}: {code:.10g} stands for no data. To take it as a gap, "
            f"give {option('no_data', code)}. {if_meant()}"
        )
    return np.where(codes, np.nan, values) if codes.any() else values


def with_nan(table: Any) -> Any:
    """The table's cells, with NaN in each blank, also where pandas has its own NA or keeps text."""
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in table.dtypes):
        return table
    return np.where(table.isna() | table.isin(columns.MISSING), np.nan, table.to_numpy(object))


def counts_samples(name: Any) -> bool:
    """Whether a column or dimension is named like a time or a run number. `day 3` is not."""
    bare = re.sub(r"\s*[(\[].*", "", str(name))
    fits = _COUNTER.fullmatch(" ".join(columns.words_of(bare))) and not re.search(r"\d", bare)
    return bool(fits) or bare in ("t", "Unnamed: 0")


def upright(table: Any, sites: Sequence[str] | None) -> Any:
    """The table with one row per realisation, transposed if need be, and with its true header.

    `sites` are the names of the sites, if they have any.
    """
    if table.attrs.get("was long"):
        return table
    if table.attrs.get("headerless") or labels.of(table)[1] is None:
        table = _with_numbers_as_header(table.set_axis(range(table.shape[1]), axis=1), sites)
    first = table.columns[0] if table.shape[1] else ""
    if _OF_SITES.fullmatch(str(first)) and table.iloc[:, 0].dtype.kind in "Oi":
        table = table.set_index(first)
    rows, names = (set(map(str.lower, axis or ())) for axis in labels.of(table))
    wanted = set(map(str.lower, sites or ()))
    joined = bool(wanted) and wanted <= names
    said = _OF_SITES.fullmatch(str(table.index.name)) and table.index.is_unique
    if not joined and (said or (wanted and wanted <= rows and not all(map(str.isdigit, rows)))):
        placed = [name for name in table.columns if _is_coordinate(name)]
        log.warning("The samples have one row per site, so each column is taken as a realisation.")
        table = table.drop(columns=placed)
        table = table.loc[:, _dated(table.columns, "columns")].T
    else:
        timed = [c for name, c in table.items() if c.dtype.kind == "O" and counts_samples(name)]
        table = table.loc[_dated(timed[0] if timed else table.index, "rows")]
    # The default header of pandas, 0, 1, 2, ..., is not names, unless the sites are named so.
    counting = list(map(str, range(table.shape[1])))
    if list(table.columns) == counting and not (wanted and wanted <= set(counting)):
        table = table.set_axis(range(table.shape[1]), axis=1)
    return table


def _dated(names: Any, kind: str) -> Mask:
    """Which rows or columns are realisations: all, or only the dated ones if most are dated.

    A name of the same form as a date, as ``Okt 2015`` is beside ``Sep 2015``, counts as one.
    """
    texts = list(map(labels.text, names))
    dated = np.array([bool(DATE.fullmatch(t) or re.fullmatch(r"(19|20)\d\d", t)) for t in texts])
    # Numbers that count runs may pass through the years.
    numbers = sum(map(str.isdigit, texts))
    if 2 * dated.sum() <= len(texts) or dated.all() or numbers == len(texts):
        return np.ones(len(texts), dtype=bool)
    forms = np.array([re.sub(r"\d+", "0", re.sub(r"[^\W\d]+\.?", "a", text)) for text in texts])
    dated |= np.isin(forms, forms[dated])
    if others := [repr(text) for text, is_date in zip(texts, dated, strict=True) if not is_date]:
        log.warning(
            "Among the samples' dated %s, these have no date and are left out: %s.",
            *(kind, ", ".join(others[:8]) + " and more" * (len(others) > 8)),
        )
    return dated


def _is_coordinate(name: Any) -> bool:
    roles = ("x", "y", "longitude", "latitude", "height")
    return any(str(name).lower() in columns.WORDS[role] for role in roles)


def _with_numbers_as_header(table: Any, sites: Sequence[str] | None) -> Any:
    """A first row of numbers is the header if they name the sites, or look like a header."""
    if len(table) < 2 or any(dtype.kind not in "iuf" for dtype in table.dtypes):
        return table
    values = table.to_numpy(float, na_value=np.nan)
    names = [f"{value:.15g}" for value in values[0]]
    padded = {site.lstrip("0") or "0": site for site in sites or ()}
    named = len(padded) > 1 and set(padded) <= set(names) and len(set(names)) == len(names)
    if not (named or starts_like_a_header(values)):
        return table
    log.warning("The samples' first row (%s, ...) is taken as their header.", ", ".join(names[:3]))
    return table.iloc[1:].set_axis([padded.get(name, name) for name in names], axis=1)


def starts_like_a_header(values: Array) -> bool:
    """Whether the first row looks like years, depths or node numbers, and not like data.

    It does if it counts 0, 1, 2, ...; or is sorted and far larger than the other rows; or holds
    whole numbers while the other rows seldom do.
    """
    row, rest = values[0], values[1:]
    if len(row) < 2 or len(np.unique(row)) < len(row) or not np.isfinite(row).all():
        return False
    if len(row) > 2 and np.array_equal(row, np.arange(len(row))):
        return True
    if len(rest) < 2 or row.min() < 0 or np.isnan(rest).all():
        return False
    read = rest[~np.isnan(rest)]
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    whole, steps = not (row % 1).any(), np.diff(row)
    if row.min() > 10 * np.abs(read).max() and (steps.min() > 0 or steps.max() < 0):
        return whole or len(row) > 2
    # A few small whole numbers, such as 1, 2, 3 or 1, 0, 2, are a usual first row of data.
    numbered = whole and len(row) > 2 and (len(row) > 4 or row.max() > 9)
    mean = np.nansum(rest, axis=0) / (~np.isnan(rest)).sum(axis=0).clip(1)
    typical = np.abs(row - mean) <= high - low
    numbered &= steps.min() > 0 or not typical.all()
    counts = len(row) > 4 and np.array_equal(row, 1 + np.arange(len(row)))
    return bool(counts or (numbered and np.mean(read % 1 == 0) < 0.2))


def completed_runs(table: Any) -> Mask:
    """Which rows hold a realisation. PEST++ flags a run that failed, or fills it with -1e10."""
    values = table.select_dtypes("number")
    values = values.loc[:, [not counts_samples(name) for name in values.columns]]
    failed = np.zeros(len(table), dtype=bool)
    if values.shape[1]:
        failed |= (values.eq(FAILED) | values.isna()).all(axis=1).to_numpy()
    if columns.has_column(table, "failed_flag"):
        failed |= columns.numbers_in(table, "failed_flag") != 0
    if failed.any():
        log.warning(
            "%d of the %d samples failed or are blank, and are left out.", failed.sum(), len(table)
        )
    return ~failed


def without_counters(table: Any, *, sites: int | None) -> Any:
    """Drop times, run numbers, flags and summaries from a table that is not matched by names.

    `sites` is the number of sites, if they are given.
    """
    names = [str(name).strip().lower() for name in table.columns]
    if {"failed_flag", "phi"} <= set(names):
        raise InputError(
            "The samples are PESTPP-SWP's output, which holds objective functions as well as "
            f"observations. Give its control file to {option('pst', python='read_pest')}, or give "
            "sites with the observations' names."
        )
    timed = [_is_counter(cells, first=not at) for at, (_, cells) in enumerate(table.items())]
    for name in table.columns[timed]:
        log.warning(
            "The column %r holds times or sample numbers, so it is not used as a candidate.",
            str(name).strip(),
        )
    table = table.loc[:, ~np.array(timed, dtype=bool)]
    if table.shape[1] != sites:
        table = _without_flags_and_summaries(table)
    if table.shape[1] != sites:
        _refuse_other_layouts(table, long=any(timed) and table.shape[1] == 1)
    return table


def _without_flags_and_summaries(table: Any) -> Any:
    """Drop the columns that describe other columns, as ``W1_flag`` and ``Mean`` do."""
    if labels.of(table)[1] is None or not table.columns.is_unique:
        return table
    names = {str(name): name for name in table.columns}
    found = [name for name in table.columns if _is_flag(table, name, names)]
    found += _summaries(table.drop(columns=found).select_dtypes("number"))
    if not found or len(found) == table.shape[1]:
        return table
    log.warning(
        "These columns hold flags or summaries of the others, so they are not candidates: %s.",
        ", ".join(repr(str(name)) for name in found[:8]) + " and more" * (len(found) > 8),
    )
    return table.drop(columns=found)


def _is_flag(table: Any, name: Any, names: dict[str, Any]) -> bool:
    """Whether two of three signs agree: a column's name adds a word to that of another column,
    that word is one such as ``flag``, and the column holds codes."""
    text = str(name)
    cuts = [gap.span() for gap in re.finditer(r"[\W_]+|(?<=\d)(?=[^\W\d_])", text)]
    halves = [(text[:start], text[end:]) for start, end in cuts]
    pairs = [pair for half in halves for pair in (half, half[::-1]) if pair[0] in names]
    owner, added = pairs[0] if pairs else (None, text)
    is_said = ABOUT_A_VALUE.fullmatch(" ".join(columns.words_of(added)))
    if owner is None:
        return bool(is_said) and holds_codes(table[name])
    is_coded = holds_codes(table[name]) and not holds_codes(table[names[owner]])
    return bool(is_said) or is_coded


def holds_codes(cells: Any) -> bool:
    """Whether a column holds at most five different texts or whole numbers, in 20 rows or more."""
    if len(cells) < 20 or cells.nunique() > 5:
        return False
    return not any("." in text for text in labels.distinct(cells)[1])


def _summaries(table: Any) -> list[Any]:
    """The columns that are a statistic of the others, to within rounding.

    A site may be called Max, or lie below all others and read their sum. So a column must also be
    named like a summary, or be the mean and stand out by having no number in its name.
    """
    said = [n for n in table.columns if _SUMMARY.fullmatch(" ".join(columns.words_of(n)))]
    plain = [name for name in table.columns if not re.search(r"\d", str(name))]
    odd = [name for name in plain if name not in said] if 4 * len(plain) < table.shape[1] else []
    sites = table.drop(columns=said + odd).astype(float)
    if not said + odd or sites.shape[1] < 2:
        return []
    scale = sites.abs().max().max()
    steps = (10.0**-d for d in range(7) if not (sites - sites.round(d)).abs().max().max() > 1e-12)
    rounding = next(steps, 1e-6 * scale)

    def is_statistic(name: Any, kind: str) -> bool:
        cells = table[name].astype(float)
        others = table.drop(columns=[*said, name]).astype(float)
        error = (cells - others.agg(kind, axis=1)).abs().max()
        return bool(
            error <= (0.25 * cells.std() if name in said else min(rounding, cells.std() / 4))
        )

    kinds = ("mean", "median", "sum", "min", "max", "std", "count")
    found = [name for name in said if any(is_statistic(name, kind) for kind in kinds)]
    return found + [name for name in odd[-3:] if is_statistic(name, "mean")]


def _is_counter(cells: Any, *, first: bool) -> bool:
    """Whether a column holds times or run numbers.

    A site may be called Day or t, so the values are checked too: unlike times, readings are not
    round, sorted or often repeated.
    """
    if cells.dtype.kind in "mM" or not counts_samples(cells.name):
        return bool(cells.dtype.kind in "mM")
    if cells.dtype.kind != "f" or (first and cells.name != "t"):
        return True
    cyclic = 2 * cells.nunique() <= cells.count()
    return bool(cells.is_monotonic_increasing or not (cells % 0.25).any() or cyclic)


def _refuse_other_layouts(table: Any, *, long: bool) -> None:
    if long or sum(map(_is_coordinate, table.columns)) > 1:
        raise InputError(
            f"The samples have the columns {', '.join(map(str, table.columns[:4]))}, which do not "
            "look like sites. Give one row per realisation and one column per site. If these "
            "columns are sites, give the sites too, with their coordinates."
        )
    numbers = table.select_dtypes("number")
    like_times = [name for name, cells in numbers.items() if _runs_like_a_time(cells)]
    # If most columns rise, as in a record of subsidence, they are readings and not times.
    if 0 < len(like_times) <= table.shape[1] / 2:
        raise InputError(
            f"The samples' column {str(like_times[0])!r} runs in order, as a time or a count does. "
            "If it is one, remove it or give it the header 'time'; if it is a site, give the sites "
            "too."
        )


def _runs_like_a_time(cells: Any) -> bool:
    """Whether a column rises in equal steps, cycles as hours do, or is long and sorted."""
    values = cells.to_numpy(float, na_value=np.nan)
    steps = np.diff(values)
    if len(values) < 5 or not np.nansum(np.abs(steps)):
        return False
    even = steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-9, atol=0)
    cycles = np.mean(steps == 1) > 0.7
    return bool(even or (len(values) >= 10 and (cycles or (steps.min() >= 0 and values[1] > 0))))
