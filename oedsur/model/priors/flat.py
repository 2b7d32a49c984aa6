"""No prior at all."""

from typing import ClassVar

import attrs

from oedsur.model.priors.base import Prior
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError


@attrs.frozen
class Flat(Prior):
    """No prior knowledge, as in classical regression: the readings must determine the target.

    The unknowns then have the covariance of weighted least squares:

        Cov = (Fᵀ N⁻¹ F)⁻¹

    F holds the rows of the chosen sites, and N is the covariance of their noise. The readings need
    to determine only the target, and not every unknown. Unless existing stations already determine
    the target, the baseline is infinite.

    `Flat` takes no arguments. Use it in `Problem.from_matrix` or `Problem.from_kernel`. It has no
    covariance, so it cannot describe a field. For a field with an unknown mean, give a prior such
    as `Exponential` together with ``trend="constant"``.

    Examples:
        To fit a straight line a + b t from two readings, take them at the two ends. Then a and b
        each have the variance 1/2:

        >>> import oedsur as od
        >>> rows = [(1, t) for t in (-1, -0.5, 0, 0.5, 1)]
        >>> best = od.design(od.Problem.from_matrix(rows, od.Flat(), noise_sd=1), n=2)
        >>> print(best.indices, best.baseline, round(best.value, 3))
        [0 4] inf 1.0
    """

    spatial: ClassVar[bool] = False

    def covariance(self, x: Array, y: Array) -> Array:
        raise InputError(
            "A Flat prior has no covariance, so it cannot describe a field. For an unknown mean, "
            "give a covariance and a trend."
        )

    def root(self, x: Array) -> None:
        return None
