"""Existing stations beside very many unknowns and very many candidates, under a white prior.

The stations change the prior only in the few directions V that they see, and in the trend. So they
are folded into a small problem of those alone, and that changes rows and target by a low rank.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np
import scipy.linalg

from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.formulations.linear.sensing import Sensing
from oedsur.model.formulations.linear.unknowns import Unknowns, white_unknowns
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.composed import composed_model
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import Diagonal, LowRankRows, ScaledRows, UpdatedRows
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class UpdatingFormulation(Formulation):
    """`of_few` gives the problem of other, few readings."""

    unknowns: Unknowns
    sensing: Sensing
    of_few: Callable[[Sensing], Formulation]

    def model(self) -> Model:
        unknowns, sensing, sds = self.unknowns, self.sensing, self.unknowns.dense_root
        assert sds is not None
        seen: Array = (sensing.existing * sds).T
        seen = linalg.orthonormal(seen) if seen.size else seen
        both = np.hstack([sds[:, None] * seen, unknowns.trend_columns])
        target = unknowns.target_rows or Diagonal(np.ones(len(sds)))
        on_rows, on_target = sensing.rows.times(both), target.times(both)
        if (change := self._change(on_rows, on_target, both, seen.shape[1])) is None:
            things = "unknowns beside so many candidates, and a trend that no stations fix,"
            return unknowns.multiplied_out(sensing, things).model()
        right = scipy.linalg.block_diag(seen.T, np.eye(change.shape[1] - seen.shape[1]))

        def updated(rows: Rows, scale: Array, on_both: Array) -> Rows:
            left = linalg.dot(on_both, change) * scale[:, None]
            return UpdatedRows(ScaledRows(rows, scale, sds), LowRankRows(left, right))

        return composed_model(
            updated(sensing.rows, 1 / sensing.noise_sd, on_rows),
            updated(target, np.ones(len(on_target)), on_target),
            sensing.per_site,
            unknowns.target_is_whole,
            unknowns.ceiling,
        )

    def _change(self, on_rows: Array, on_target: Array, both: Array, seen: int) -> Array | None:
        """The small problem's map from new unknowns to old ones, less the identity on V; None if
        the stations leave some of the trend open."""
        if not seen:
            return None if both.size else np.zeros((0, 0))
        known = linalg.dot(self.sensing.existing, both)
        small = attrs.evolve(self.sensing, rows=DenseRows(on_rows), existing=known)
        unknowns = white_unknowns(linalg.stacked_factor(on_target).T, both.shape[1] - seen)
        model, basis = unknowns.formulation(small).model_and_basis()
        identity = np.eye(*basis.shape) * (np.arange(len(basis)) < seen)[:, None]
        return None if model.flat else basis - identity

    def measured(self, readings: Indices) -> Measured:
        return self.of_few(self.sensing.of(readings)).measured(np.arange(len(readings)))
