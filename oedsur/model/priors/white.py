"""Independent unknowns."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.base import Prior
from oedsur.support.arrays import Array, as_floats, as_positive
from oedsur.support.errors import InputError


def _one_or_many(value: ArrayLike) -> float | tuple[float, ...]:
    array = as_floats(value, "White's sd or mean")
    return tuple(array.ravel().tolist()) if array.ndim else float(array)


@attrs.frozen
class White(Prior):
    """Independent unknowns, each with the standard deviation `sd`.

        Cov(s_i, s_j) = sd_i² if i = j, and 0 otherwise

    Use it for unrelated parameters of a model. On the cells of a grid, its meaning changes with the
    cell size, because the variations of many small independent cells average out. A correlated
    prior such as `Exponential` does not have that drawback. As a term of a field's prior, it is
    variation of the field at single points, and not the noise of a reading.

    Args:
        sd: The standard deviation, in the unit of the unknowns. Except for a field, it may also
            be one number per unknown.
        mean: The prior mean, which `estimate` uses. Like `sd`, it may be one number per unknown.
            If it is left out, the unknowns of a matrix or kernel problem have the mean 0.

    Examples:
        Two parameters have the variances 9 and 1, and each can be read with noise of variance 1.
        It is best to read the first, which leaves 1 / (1/9 + 1) + 1 = 1.9 in all:

        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix([[1, 0], [0, 1]], od.White(sd=[3, 1]), noise_sd=1)
        >>> best = od.design(problem, n=1)
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [0] 10.0 1.9
    """

    spatial: ClassVar[bool] = False
    trusted: ClassVar[bool] = True
    sd: float | tuple[float, ...] = attrs.field(default=1.0, converter=_one_or_many)
    mean: float | tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_one_or_many), kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        as_positive(self.sd, "White's sd", np.size(self.sd))

    def covariance(self, x: Array, y: Array) -> Array:
        if np.ndim(self.sd):
            raise InputError("A White field takes one sd. For several, give a covariance matrix.")
        return np.where(squared_distances(x, y) == 0, np.square(self.sd), 0.0)

    def root(self, x: Array) -> Array:
        return as_positive(self.sd, "White's sd", len(x))
