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
    """Independent unknowns, each with standard deviation `sd` about `mean`.

    Either may also be given for each unknown of a matrix or kernel problem. A white prior on cell
    values changes its meaning with the mesh; a correlated one does not.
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
