"""Detect no-data codes: numbers such as -9999 and 1e30 that mark a missing value."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

import numpy as np

from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError
from oedsur.support.options import option

# Repeated digits, the limits of the integer types, huge powers of ten, and the fill values of
# Surfer, NetCDF and PEST, and the largest floats.
_CODE = re.compile(
    r"-99(\.9+)?|-?9{3,}(\.9+|\.25)?|-8{3,}(\.8+)?|8{4,}|-7{3,}(\.7+)?"
    r"|-128|-3276[78]|32767|65535|-?214748364[78]|429496729[56]"
    r"|-?(1|9\.9+|1\.1+|1\.7014\d*|9\.969\d*|3\.4\d*|1\.797\d*)e\+([2-9]\d|\d{3})"
)
# How far beyond the other values a code must lie, in multiples of their range.
_CERTAIN, _DOUBTFUL = 3.0, 0.5
# How far out an outlier lies, in multiples of the range of the middle values.
_WILD = 300.0
_MOST_CODES = 100


def if_meant(of: str = "") -> str:
    """The sentence that tells the user how to keep a number that was taken for a no-data code."""
    return f"If it is a real value, give {option('no_data', 'none', of=of)}."


def is_code(value: float) -> bool:
    """Whether this number is commonly written for no data."""
    # Seven digits restore a code such as -999.9 that was stored in single precision.
    return any(_CODE.fullmatch(f"{value:.{digits}g}") for digits in (7, 12))


def outliers(values: Array) -> Mask:
    """Which values lie `_WILD` times the range of the middle 60% of distinct values beyond it."""
    sample = values.ravel()[:: 1 + values.size // 5000]
    if len(distinct := np.unique(sample[np.isfinite(sample)])) < 8:
        return np.zeros(values.shape, dtype=bool)
    low, high = np.quantile(distinct, [0.2, 0.8], method="nearest")
    return np.asarray(
        (values < low - _WILD * (high - low)) | (values > high + _WILD * (high - low))
    )


def coded(values: Array, place: Callable[[int], str], no_data: float | str | None = None) -> Mask:
    """Which values are no-data codes.

    A value that could be either a code or a real number is refused, unless the user gave `no_data`:
    the code, or "none" if all numbers are real. For messages, `place` describes a position in the
    flattened values.
    """
    if no_data == "none":
        return np.zeros(values.shape, dtype=bool)
    # Set outliers aside first: one that is not a code would widen the range, and hide real codes.
    found = np.isclose(values, np.nan if no_data is None else float(no_data), rtol=1e-7, atol=0)
    wild = outliers(values) | found
    found |= np.isin(values, list(filter(is_code, np.unique(values[wild])[:_MOST_CODES].tolist())))
    for code, distance in _distances(values[~wild] if wild.any() else values).items():
        if distance >= _CERTAIN:
            found |= values == code
        elif distance >= _DOUBTFUL and no_data is None:
            typed = ast.literal_eval(f"{code:.10g}")  # -999, and not -999.0
            raise InputError(
                f"{place(int(np.argmax(values == code)))}: {code:.10g} may be a number, or a code "
                f"for no data. If it is a code, give {option('no_data', typed)}. {if_meant()}"
            )
    return found


def check_matrix(values: Array, place: Callable[[int], str]) -> None:
    """Refuse an unmistakable code in a computed matrix. A lone 999 or -99 may be real."""
    for code, distance in _distances(values).items():
        if distance >= _CERTAIN and not -100 < code < 1000:
            raise InputError(
                f"{place(int(np.argmax(values == code)))}: {code:.10g} is a code for no data. Fill "
                "it in, or remove the row. If it is a real value, pass a scipy.sparse matrix, "
                "which is not checked for such codes."
            )


def _distances(values: Array) -> dict[float, float]:
    """The codes at either end of the values, each with its `_distance` from the rest."""
    ends = np.fmin.reduce(values, None, initial=0), np.fmax.reduce(values, None, initial=0)
    if not any(map(is_code, ends)):
        return {}
    distinct = np.unique(values[np.isfinite(values)])
    low, high = 0, len(distinct)
    while low < high and distinct[low] < 0 and is_code(distinct[low]):
        low += 1
    while low < high and distinct[high - 1] > 0 and is_code(distinct[high - 1]):
        high -= 1
    codes = [*distinct[:low].tolist(), *distinct[high:].tolist()]
    return {code: _distance(code, distinct[low:high], len(codes)) for code in codes}


def _distance(code: float, others: Array, codes: int) -> float:
    """How far a code lies beyond the ascending `others`, in multiples of their range."""
    if not len(others):
        return np.inf if code < 0 and codes == 1 else 0.0
    low, high = float(others[0]), float(others[-1])
    apart = max(low - code, code - high)
    if len(others) < 3:
        # So few values give no range. Use their size, so that -999, 0, 999 is not read as codes.
        return apart / (100 * max(abs(low), abs(high)) or np.inf)
    if apart <= 3 * np.median(np.diff(others)):
        return 0.0
    return np.inf if code < 0 <= low and len(others) >= 5 else apart / (high - low)
