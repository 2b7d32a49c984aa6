"""Kiefer's family of criteria."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import oedsur as od


@attrs.frozen
class PhiP(od.Criterion):
    """Kiefer's Φp: the power mean of the target's variances along its principal axes.

    For the posterior covariance Γ of k targets, in their units squared, it is

        Φp = (trace(Γ^p) / k)^(1/p)

    It ranks designs as criterion D does for p near 0, as A does for p = 1, and as E does for large
    p.

    Args:
        p: The power, a positive number. A larger p gives more weight to the largest variances.
    """

    p: float = attrs.field(
        default=2.0, validator=[attrs.validators.gt(0), attrs.validators.lt(np.inf)]
    )

    def _mean(self, variances: NDArray[np.floating[Any]]) -> float:
        top = variances.max()
        return (
            float(top * np.mean((variances.clip(0) / top) ** self.p) ** (1 / self.p))
            if top > 0
            else 0.0
        )

    def value(self, covariance: NDArray[np.floating[Any]]) -> float:
        return self._mean(np.asarray(np.linalg.eigvalsh(covariance), dtype=np.float64))

    def gradient(self, covariance: NDArray[np.floating[Any]]) -> NDArray[np.floating[Any]]:
        variances, axes = np.linalg.eigh(covariance)
        relative = (variances / (self._mean(variances) or 1.0)).clip(1e-16)
        return np.asarray(axes * relative ** (self.p - 1) / len(variances) @ axes.T)
