"""The diagonal shift: move signal that no two sensors share into their noise.

With ``K = (K - S) + S`` for a diagonal S, the rows ``(I + S)^-½ (K - S)^½`` give every design the
same posterior as before. But a fractional weight no longer buys a sensor's own signal at a
discount, so the relaxation is tighter. It stays convex while ``K - S`` is positive semidefinite.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array
from oedsur.criteria import Form, Objective
from oedsur.model import CovarianceModel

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


def find_shift(signal: Array, *, uniform: bool) -> Shift | None:
    """A large shift for the covariance `signal`. Unless it must be `uniform`, each row's is in
    proportion to the variance that all others leave it, so twin rows spoil it only for themselves.
    Where there is no room it is slightly negative, which is valid too."""
    count = len(signal)
    jitter = 4 * count * EPS * float(signal.diagonal().max()) + 1e-300
    if jitter > 0.1:
        return None
    lower = linalg.cholesky(linalg.add_diagonal(signal.copy(), jitter), overwrite=True)
    if lower is None:
        return None
    inverse = linalg.invert_factored(lower)
    roots = np.ones(count) if uniform else inverse.diagonal() ** -0.5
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
        if shifted is not None:
            return Shift(amounts, shifted)
    return Shift(np.full(count, -jitter), lower)


def shifted(objective: Objective) -> Objective | None:
    """An objective that agrees with this one on every design and has a tighter relaxation; None
    if there is nothing to shift, or the criterion does not allow it."""
    model, every = objective.model, slice(None)
    narrow = model.linear is not None and model.linear.width < model.n_rows
    if narrow or objective.form is Form.CUSTOM or objective.linear_gain is not None:
        return None
    if objective.form is Form.LOG_DET and model.n_flat:
        return None
    information = objective.form is Form.INFORMATION
    stored = CovarianceModel.of(model, np.zeros((model.n_rows, 0)) if information else None)
    room = stored.signal
    if objective.form is Form.LOG_DET:
        # The log determinant stays convex only if the signal apart from the target has the room.
        room = room - linalg.gram(stored.cross(every).T)
    shift = find_shift(room, uniform=False)
    if shift is None or not shift.worthwhile:
        return None
    scale = (1 + shift.amounts[:, None]) ** -0.5
    signal = linalg.add_diagonal(stored.signal, -shift.amounts) * scale * scale.T
    moved = attrs.evolve(
        stored, signal=signal, to_target=stored.to_target * scale, trend=stored.trend * scale
    )
    linear_gain = model.by_site(np.log1p(shift.amounts)) if information else None
    return attrs.evolve(objective, model=moved, linear_gain=linear_gain)
