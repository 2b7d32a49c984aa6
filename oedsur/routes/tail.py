"""What the directions that a low-rank model drops still add to a design's gain."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array, blocks
from oedsur.criteria import Evaluation, Form
from oedsur.model.by_unknowns import UnknownPosterior
from oedsur.rows import Rows


@attrs.frozen(eq=False)
class Tail:
    """The part ``E = F - BVᵀ`` of the `rows` F outside the `basis` V, in a plain case.

    Attributes:
        energy: Each row's ``|e_i|²``, plus `slack` for rounding.
    """

    rows: Rows
    basis: Array
    energy: Array
    slack: float

    def gain(self, evaluation: Evaluation) -> float:
        """A lower bound on the gain beyond the reduced model's, exact to second order in E.

        With ``C = BᵀWE``, the Schur complement of M in the full information matrix is ``I + S``,
        where ``trace S = Σ w_i |e_i|² - |M^-½ C|²``.
        """
        model = evaluation.model.linear
        assert model is not None
        weights = np.repeat(evaluation.weights, model.per_site)
        root = UnknownPosterior(model, weights).root
        across = self.rows.gram_with(weights, model.rows)
        inside = linalg.dot(self.basis.T, across)
        outside = np.zeros((model.width, model.width))
        for part in blocks(*across.shape):
            outside += linalg.gram(across[part] - linalg.dot(self.basis[part], inside))
        overlap = linalg.dot(outside, root)
        dropped = linalg.inner(self.energy - 2 * self.slack, weights)
        trace = max(dropped - linalg.inner(overlap, root), 0.0)
        if evaluation.objective.form is Form.INFORMATION:
            return math.log1p(trace)
        gain = trace / (1 + trace) - linalg.inner(overlap, linalg.dot(root, linalg.gram(root)))
        return max(gain, 0.0) * (model.isotropic or 0.0)
