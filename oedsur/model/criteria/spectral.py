"""Gains that depend only on the eigenvalues λ of ``BᵀWB``: ``scale · Σ g(λ)``, for a concave g."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.proofs import information
from oedsur.support.arrays import Array


@attrs.frozen
class Spectral:
    """The function g. If `logarithmic`, it is the information, ``g = log(1 + λ)``. Otherwise it is
    the variance removed under a white prior, ``g = λ / (1 + λ)``."""

    scale: float = 1.0
    logarithmic: bool = False

    def gains(self, signals: Array) -> Array:
        """g at each of the eigenvalues `signals`."""
        return information.gains(signals, self.logarithmic)

    def slopes(self, signals: Array) -> Array:
        """The derivative of g at each of the eigenvalues `signals`."""
        return (1 + signals) ** (-1.0 if self.logarithmic else -2.0)

    def beyond(self, energy: float, spoilt: float) -> float:
        """A lower bound on the gain from further directions whose eigenvalues sum to `energy`.
        `spoilt` is the variance that allowing for those directions adds to the other directions."""
        gain = float(self.gains(np.array(energy)))
        return self.scale * (gain if self.logarithmic else max(gain - spoilt, 0.0))
