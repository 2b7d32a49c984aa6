"""Array types, and the checks that turn what users pass into arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from oedsur.support import memory
from oedsur.support.errors import InputError, StrategyError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Any = TypeVar("_Any", bound=NDArray[Any])

EPS = float(np.finfo(np.float64).eps)
_BLOCK_ELEMENTS = 1 << 21


def blocks(count: int, width: int, elements: int = _BLOCK_ELEMENTS) -> Iterator[slice]:
    """Cut `count` rows of `width` numbers into slices of about `elements` numbers each."""
    step = max(1, elements // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def as_real(value: Any, name: str) -> NDArray[Any]:
    """View `value` as an array of real numbers, without a copy where it is one already."""
    if np.ma.is_masked(value):
        where = np.argwhere(np.ma.getmaskarray(value))[0].tolist()
        raise InputError(f"{name} has a masked entry at {where}. Fill it in or leave its row out.")
    try:
        array: NDArray[Any] = np.asarray(value)
        if array.dtype.kind == "O":
            flags = array.size and all(isinstance(item, bool | np.bool_) for item in array.flat)
            array = array.astype(bool if flags else np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a regular array of numbers ({error}).") from None
    check_real(array.dtype, name)
    return array


def shape_of(value: Any, name: str) -> tuple[int, ...]:
    """The shape of an array or of nested lists, whatever they hold."""
    try:
        return tuple(np.shape(value))
    except ValueError:
        raise InputError(f"{name} is ragged. Give rows of equal length.") from None


def check_real(dtype: Any, name: str) -> None:
    """Refuse a data type that does not hold real numbers."""
    kind = np.dtype(dtype).kind
    if kind == "c":
        raise InputError(
            f"{name} is complex. Give the real and the imaginary part as separate real rows."
        )
    if kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not values of type {dtype}.")


def check_finite(array: NDArray[Any], name: str, first_row: int = 0) -> None:
    """Refuse NaN and infinity, and say where the first one is."""
    flat = np.atleast_1d(array)
    for part in blocks(len(flat), flat[:1].size):
        finite = np.isfinite(flat[part])
        if not finite.all():
            where = np.argwhere(~finite)[0]
            bad = "NaN" if np.isnan(flat[part][tuple(where)]) else "infinity"
            where[0] += part.start + first_row
            place = f" at {where.tolist()}" if array.ndim else ""
            raise InputError(f"{name} has {bad}{place}. Every entry must be a finite number.")


def as_floats(value: Any, name: str, ndim: int | None = None) -> Array:
    """Copy `value` into a read-only array of finite floats."""
    array = np.array(as_real(value, name), dtype=np.float64)
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}.")
    check_finite(array, name)
    return read_only(array)


def as_dense(value: Any, name: str) -> Array:
    """Like `as_floats`, but also converts a sparse matrix to a dense one if that fits in memory."""
    if hasattr(value, "toarray"):
        memory.require(3.0 * math.prod(value.shape), value.shape[0], f"rows of {name.lower()}")
        value = value.toarray()
    return as_floats(value, name)


def as_positive(value: Any, name: str, count: int) -> Array:
    """`count` positive floats, from one number or from `count` of them."""
    array = as_floats(value, name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number or {count} numbers, but has shape {array.shape}."
        )
    if (array <= 0).any():
        place = f" at [{int(array.argmin())}]" if array.ndim else ""
        raise InputError(f"{name} must be positive, but is {array.min():g}{place}.")
    return np.broadcast_to(array, (count,))


def as_indices(value: Any, name: str, count: int) -> Indices:
    """Positions among `count` candidates, from whole numbers or from a boolean mask."""
    array = np.atleast_1d(as_real(list(value) if isinstance(value, set) else value, name))
    if array.dtype == bool and array.shape == (count,):
        return np.flatnonzero(array)
    if array.ndim != 1 or array.dtype == bool or (array != np.round(array)).any():
        raise InputError(f"{name} must be a list of whole numbers, or a mask of length {count}.")
    outside = array[(array < 0) | (array >= count)]
    if outside.size:
        raise InputError(
            f"{name} holds {outside[0]:.15g}, but the candidates are numbered 0 to {count - 1}."
        )
    return array.astype(np.intp)


def refuse_mask_of_numbers(value: Any, name: str, count: int) -> None:
    """Refuse a 0 or 1 for each candidate, since that mask would be misread as positions 0 and 1."""
    if count > 2 and shape_of(value, name) == (count,):
        array = as_real(value, name)
        if array.dtype != bool and np.isin(array, (0, 1)).all():
            raise InputError(
                f"{name} holds a 0 or a 1 for each of the {count} candidates, so it could be a "
                "mask or positions. Give a mask as True and False, or each position once."
            )


def returned(value: Any, shape: tuple[int, ...], who: str) -> Array:
    """Check that a strategy returned finite real numbers of the agreed shape."""
    try:
        array = as_real(value, "its result").astype(np.float64, copy=False)
        if array.shape != shape:
            raise InputError(f"its result has shape {array.shape}, where {shape} is needed.")
        check_finite(array, "its result")
    except InputError as error:
        raise StrategyError(f"{who} is at fault: {error}") from None
    return array


def read_only(array: _Any) -> _Any:
    """The same array, locked against writing."""
    array.flags.writeable = False
    return array


def lock_arrays(cls: type, fields: list[Any]) -> list[Any]:
    """An attrs `field_transformer` that stores read-only views of array fields.

    It is for classes that strategies can reach, so that a write by mistake cannot change a result.
    """

    def locked(value: object) -> object:
        return read_only(value.view()) if isinstance(value, np.ndarray) else value

    return [field.evolve(converter=field.converter or locked) for field in fields]


def indicator(indices: Indices, count: int) -> Array:
    """The 0/1 weights of a design."""
    weights = np.zeros(count)
    weights[indices] = 1.0
    return weights


def unit_columns(size: int, positions: Indices) -> Array:
    """These columns of the identity matrix."""
    columns = np.zeros((size, len(positions)))
    columns[positions, np.arange(len(positions))] = 1.0
    return columns


def runs(counts: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths laid end to end: each entry's run, and its turn within that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def largest(values: Array, count: int) -> Indices:
    """Positions of the `count` largest values, in no particular order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(-values, count)[:count]


def sum_of_largest(values: Array, count: int) -> float:
    """The sum of the `count` largest values."""
    return float(values[largest(values, count)].sum())


def fixed_sample(count: int, most: int) -> Indices:
    """A sorted random sample of up to `most` of ``range(count)``, the same on every call.

    The sample for a larger `most` contains the sample for a smaller one.
    """
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
