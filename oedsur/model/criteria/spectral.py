"""Gains that depend only on the eigenvalues λ of ``BᵀWB``: ``scale · Σ g(λ)``, for a concave g."""

from __future__ import annotations

from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur.support.arrays import Array


@attrs.frozen
class Spectral(ABC):
    """The function g, with ``g(0) = 0`` and ``g'(0) = 1``, and its `scale`."""

    scale: float = 1.0

    @abstractmethod
    def gains(self, signals: Array) -> Array:
        """g."""

    @abstractmethod
    def slopes(self, signals: Array) -> Array:
        """g'."""

    @abstractmethod
    def intercepts(self, signals: Array) -> Array:
        """``g - λ g'``: where each tangent meets the axis."""

    @abstractmethod
    def shifted(self, amounts: Array) -> tuple[Array, Spectral]:
        """With ``y = x / (1 + s)``, the gain of a signal ``x + s`` as a constant for each amount s
        plus a gain of y. The amounts that are not 0 must all be the same."""

    @abstractmethod
    def beyond(self, energy: float, spoilt: float) -> float:
        """A lower bound on what further directions of this total `energy` gain, where allowing for
        them adds `spoilt` to the variance of the others."""


@attrs.frozen
class Logarithmic(Spectral):
    """The information: ``g = log(1 + λ)``."""

    def gains(self, signals: Array) -> Array:
        return np.log1p(signals)

    def slopes(self, signals: Array) -> Array:
        return 1 / (1 + signals)

    def intercepts(self, signals: Array) -> Array:
        return np.log1p(signals) - signals / (1 + signals)

    def shifted(self, amounts: Array) -> tuple[Array, Spectral]:
        return self.scale * np.log1p(amounts), self

    def beyond(self, energy: float, spoilt: float) -> float:
        return self.scale * float(np.log1p(energy))


@attrs.frozen
class Saturating(Spectral):
    """The variance removed under a white prior: ``g = λ / (1 + λ)``."""

    def gains(self, signals: Array) -> Array:
        return signals / (1 + signals)

    def slopes(self, signals: Array) -> Array:
        return (1 + signals) ** -2.0

    def intercepts(self, signals: Array) -> Array:
        return self.gains(signals) ** 2

    def shifted(self, amounts: Array) -> tuple[Array, Spectral]:
        # (x + s) / (1 + x + s) = s / (1 + s) + y / (1 + y) / (1 + s).
        amount = float(amounts[np.abs(amounts).argmax()])
        return self.scale * self.gains(amounts), Saturating(self.scale / (1 + amount))

    def beyond(self, energy: float, spoilt: float) -> float:
        return self.scale * max(energy / (1 + energy) - spoilt, 0.0)
