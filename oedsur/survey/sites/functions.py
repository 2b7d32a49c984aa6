"""A user's model as a function of plain arrays: its parameters, its readings and its Jacobian."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.numerics.differences import Differences
from oedsur.support.arrays import Array, as_floats, as_real, shape_of
from oedsur.support.errors import InputError
from oedsur.survey.columns import is_table
from oedsur.survey.sites import labels

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class Parameters:
    """Values of the parameters, with one row per draw.

    Attributes:
        keys: The parameters' names as they were given; or None.
        draws: The draws' names; None if there is only one set of values.
    """

    values: Array
    keys: list[Any] | None
    draws: list[str] | None
    are_dict: bool = False

    @classmethod
    def of(cls, given: Any) -> Parameters:
        """From numbers, rows of numbers, a dict, a Series or a DataFrame."""
        is_dict = isinstance(given, Mapping)
        keys = list(given.keys()) if is_dict or hasattr(given, "iloc") else None
        values = as_floats(list(given.values()) if is_dict else given, "parameters")
        if not values.size or values.ndim > 2 - is_dict:
            raise InputError(
                "parameters needs one number for each parameter. For draws, give an array or a "
                "DataFrame with one row per draw."
            )
        if keys is not None and len(set(map(str, keys))) < len(keys):
            raise InputError("Two parameters have the same name. Rename one.")
        draws = None
        if values.ndim == 2:
            draws = labels.of(given)[0] or []
            draws = draws if len(set(draws)) == len(values) else list(map(str, range(len(values))))
        return cls(np.atleast_2d(values), keys, draws, is_dict)

    @property
    def names(self) -> list[str]:
        if self.keys is None:
            return [f"theta[{k}]" for k in range(self.values.shape[1])]
        return list(map(str, self.keys))

    def as_given(self, theta: Array) -> Any:
        """One set of values as the model takes it: an array, a dict or a Series."""
        if self.keys is None:
            return theta.copy()
        if self.are_dict:
            return dict(zip(self.keys, theta.copy(), strict=True))
        import pandas as pd

        return pd.Series(theta, self.keys, copy=True)


@attrs.frozen(eq=False)
class Function:
    """The user's function `call` of the `parameters`, which messages refer to by its `name`."""

    call: Callable[[Any], Any]
    name: str
    parameters: Parameters

    def run(self, theta: Array) -> Any:
        """What the function returns. NaN is found afterwards, so numpy need not warn of it."""
        with np.errstate(all="ignore"):
            return self.call(self.parameters.as_given(theta))

    def split(self, result: Any) -> tuple[Array, Array | None]:
        """The values in a result, and their Jacobian if it has one, with a row for each value."""
        who, count = f"The result of {self.name}", len(self.parameters.names)
        if isinstance(result, Mapping):
            result = np.moveaxis(as_real(list(result.values()), who), 0, -1)
        if not (isinstance(result, tuple) and any(map(np.ndim, result))):
            return np.array(as_real(result, who), dtype=float), None
        shapes = [shape_of(part, who) for part in result]
        if shapes[1:] != [(*shapes[0], count)]:
            raise InputError(
                f"{self.name} returns a tuple of the shapes {', '.join(map(str, shapes))}. That "
                f"must be its values and their Jacobian, of shape {(*shapes[0], count)}. Give "
                "several readings of a candidate as the columns of one array."
            )
        jacobian = result[1]
        if self.parameters.keys is not None and (is_table(jacobian) or not shapes[0]):
            jacobian = labels.joined(jacobian, self.parameters.names, "The Jacobian")
        values, jacobian = (np.array(as_real(x, who), dtype=float) for x in (result[0], jacobian))
        return values, jacobian.reshape(-1, count)

    def values_at(self, theta: Array, *, size: int) -> Array:
        """The function's `size` values, which are NaN if `theta` lies outside its domain."""
        try:
            return self.split(self.run(theta))[0].reshape(size)
        except (ArithmeticError, ValueError, RuntimeError, AssertionError) as error:
            log.debug("%s fails at %s: %r", self.name, theta, error)
            return np.full(size, np.nan)


def differentiated(
    function: Callable[[Array], Array],
    theta: Array,
    values: Array,
    names: Sequence[str],
    label: Callable[[int], str],
) -> tuple[Array, Array]:
    """The Jacobian of a function with these `values` at `theta`, and the doubt in each entry.

    `names` are those of the parameters, and `label` describes one of the values.
    """
    columns = []
    for at, name in enumerate(names):

        def along(x: float, at: int = at) -> Array:
            return function(np.where(np.arange(len(theta)) == at, x, theta))

        differences = Differences(along, float(theta[at]), values)
        with np.errstate(all="ignore"):
            columns.append(found := differences.derivative())
        near = f"near {name} = {theta[at]:.6g}"
        if np.isinf(found.error):
            beside = along(theta[at] + 1e-6 * abs(theta[at] or 1))
            raise InputError(
                f"The derivative of {label(int(np.isfinite(beside).argmin()))} by {name} cannot be "
                f"found: {near}, the model fails or gives NaN or infinity on both sides. Give a "
                "value inside its range, or return the Jacobian too."
            )
        if found.error > differences.usable:
            raise InputError(
                f"The derivative of {label(int(np.abs(found.doubt).argmax()))} by {name} cannot be "
                f"found: {near}, its estimates differ by {found.error:.0%} at best. If the model "
                f"has a kink, a jump or the end of its range there, move {name} a little. If it "
                "rounds or uses a solver, make it more precise, as by a smaller rtol. Or return "
                "the Jacobian too."
            )
    return np.column_stack([x.slope for x in columns]), np.column_stack([x.doubt for x in columns])
