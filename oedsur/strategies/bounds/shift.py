"""Find a diagonal S that leaves ``K - S`` positive: the signal that no two readings share."""

from __future__ import annotations

import enum

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array

_WORTHWHILE = 1e-3
_POWER_STEPS = 30
_SHARE = 0.93


@attrs.frozen(eq=False)
class Shift:
    """The diagonal of S, and the lower Cholesky factor that proves ``K - S`` positive."""

    amounts: Array
    lower: Array

    @property
    def worthwhile(self) -> bool:
        return bool(self.amounts.mean() > _WORTHWHILE)


class Shape(enum.Enum):
    """What each reading's shift is in proportion to."""

    #: The variance that all others leave it, so that twin rows spoil it only for themselves.
    OWN = enum.auto()
    EVEN = enum.auto()
    #: With the noise, its whole variance. Weak readings then lose some noise to the signal.
    WHOLE = enum.auto()


def find_shift(signal: Array, shape: Shape) -> Shift | None:
    """A large shift for the covariance `signal`. Where there is no room it is slightly negative,
    which is valid too."""
    count = len(signal)
    jitter = 4 * count * EPS * float(signal.diagonal().max()) + 1e-300
    if jitter > 0.1:
        return None
    jitter += shape is Shape.WHOLE
    lower = linalg.cholesky(linalg.add_diagonal(signal.copy(), jitter), overwrite=True)
    if lower is None:
        return None
    inverse = linalg.invert_factored(lower)
    roots = {
        Shape.OWN: inverse.diagonal() ** -0.5,
        Shape.EVEN: np.ones(count),
        Shape.WHOLE: np.sqrt(signal.diagonal() + jitter),
    }[shape]
    vector, top = np.random.default_rng(0).standard_normal(count), 1.0
    for _ in range(_POWER_STEPS):
        vector = roots * linalg.dot(inverse, roots * vector / np.abs(vector).max())
        top = float(np.abs(vector).max())
    image = roots * linalg.dot(inverse, roots * (vector := vector / top))
    top = linalg.inner(image, image) / linalg.inner(vector, image)
    del inverse
    for share in (_SHARE, 0.85, 0.7, 0.4):
        amounts = share * roots**2 / top - jitter
        shifted = linalg.cholesky(linalg.add_diagonal(signal.copy(), -amounts), overwrite=True)
        if shifted is not None and amounts.min() > 1e-6 - 1:
            return Shift(amounts, shifted)
    return None if shape is Shape.WHOLE else Shift(np.full(count, -jitter), lower)
