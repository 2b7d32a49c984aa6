"""What `Precision` and `Root` have in common: a square root R of the covariance, held as rows.

R may be a sparse matrix, or may stand for a solve with one. A problem with many unknowns only
multiplies by R, through `root_rows` and `covariance_rows`. R is formed as a dense array only when
`root` or `covariance` is called.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.priors.base import NumberedPrior
from oedsur.numerics import linalg
from oedsur.numerics.rows import Rows
from oedsur.numerics.rows.composed import Chained, Transposed
from oedsur.support import memory
from oedsur.support.arrays import Array, as_floats
from oedsur.support.errors import InputError
from oedsur.support.hints import LinearOperator, Matrix


def _as_mean(value: ArrayLike | None) -> Array | None:
    return None if value is None else as_floats(value, "The prior's mean")


@attrs.frozen(eq=False, slots=False, repr=False)
class FactoredPrior(NumberedPrior):
    """Unknowns ``mean + R θ``, for standard normal θ. A subclass makes R from `matrix`."""

    matrix: Matrix | LinearOperator
    mean: Array | None = attrs.field(default=None, converter=_as_mean, kw_only=True)
    _rows: Rows = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_rows", self._factored())

    def _factored(self) -> Rows:
        """Check `matrix`, and make R from it."""
        raise NotImplementedError

    def root_rows(self, count: int) -> Rows:
        """For oedsur's own use. R as an operator, after checking that it has `count` rows."""
        self.check_size(count)
        return self._rows

    def covariance_rows(self) -> Rows:
        """For oedsur's own use. The covariance ``R Rᵀ`` as an operator."""
        return Chained(self._rows, Transposed(self._rows))

    def check_size(self, count: int) -> None:
        if self._rows.shape[0] != count:
            raise InputError(
                f"The prior's matrix has shape {np.shape(self.matrix)}, but there are {count:,} "
                "unknowns. It needs one row for each."
            )

    def root(self, x: Array) -> Array:
        count, width = self.root_rows(len(x)).shape
        memory.require(4.0 * count * width, count, "unknowns with a correlated prior", power=2)
        return self._rows.dense()

    @cached_property
    def _whole(self) -> Array:
        count = self._rows.shape[0]
        memory.require(4.0 * count**2, count, "places of a field with this prior", power=2)
        return linalg.gram(self._rows.dense().T)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._rows.shape[0]:,} unknowns)"
