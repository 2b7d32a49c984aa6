"""A prior from a square root of its covariance."""

from __future__ import annotations

import attrs

from oedsur.model.priors.factored import FactoredPrior
from oedsur.numerics.rows import Rows, as_rows
from oedsur.support.arrays import shape_of
from oedsur.support.errors import InputError


@attrs.frozen(eq=False, slots=False, repr=False)
class Root(FactoredPrior):
    """A prior that is given by a square root R of its covariance.

        Cov = R Rᵀ

    Equivalently, the unknowns are mean + R θ, where the entries of θ are independent and standard
    normal. Use it when you have a few modes of variation, or an operator that applies R.

    Args:
        matrix: R, with one row per unknown and any number of columns, in the unit of the unknowns.
            It may be an array, a scipy.sparse matrix or a linear operator.
        mean: The prior mean, which `estimate` uses: one number, or one per unknown. If it is left
            out, the unknowns of a matrix or kernel problem have the mean 0.

    Examples:
        Three unknowns vary together in the ratio 1 : 2 : 3, with a total variance of 14. It is best
        to read the third, which divides that variance by 1 + 3²:

        >>> import numpy as np
        >>> import oedsur as od
        >>> prior = od.Root([[1], [2], [3]])
        >>> best = od.design(od.Problem.from_matrix(np.eye(3), prior, noise_sd=1), n=1)
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [2] 14.0 1.4
    """

    def _factored(self) -> Rows:
        shape = shape_of(self.matrix, "The root")
        if len(shape) != 2 or not all(shape):
            raise InputError(
                f"Root needs a matrix with one row per unknown, but got shape {shape}. For "
                "independent unknowns, use White(sd=...)."
            )
        return as_rows(self.matrix, "The root")[0]
