"""A prior from a square root of its covariance."""

from __future__ import annotations

import attrs

from oedsur.model.priors.factored import FactoredPrior
from oedsur.numerics.rows import Rows, as_rows
from oedsur.support.arrays import shape_of
from oedsur.support.errors import InputError


@attrs.frozen(eq=False, slots=False, repr=False)
class Root(FactoredPrior):
    """A prior with covariance ``R Rᵀ``, about `mean`.

    The `matrix` R has one row an unknown, and any number of columns. It is an array, a sparse
    matrix or a linear operator.
    """

    def _factored(self) -> Rows:
        shape = shape_of(self.matrix, "The root")
        if len(shape) != 2 or not all(shape):
            raise InputError(
                f"Root needs a matrix with one row an unknown, but got shape {shape}. For "
                "independent unknowns, use White(sd=...)."
            )
        return as_rows(self.matrix, "The root")[0]
