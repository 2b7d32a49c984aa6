"""What the directions that a low-rank model drops still add to a design's gain."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.criteria.spectral import Spectral
from oedsur.model.posteriors import LinearModel
from oedsur.model.posteriors.by_unknowns import UnknownPosterior
from oedsur.numerics import linalg
from oedsur.numerics.rows import Rows
from oedsur.support.arrays import Array, blocks


@attrs.frozen(eq=False)
class Tail:
    """The part ``E = F - BVᵀ`` of the `rows` F outside the `basis` V, where the gain is spectral.

    Attributes:
        reduced: The model of the rows B.
        energy: Each row's ``|e_i|²``, plus `slack` for rounding.
    """

    rows: Rows
    basis: Array
    reduced: LinearModel
    energy: Array
    slack: float
    spectral: Spectral

    def gain(self, weights: Array) -> float:
        """A lower bound on the gain beyond the reduced model's, exact to second order in E.

        With ``C = BᵀWE``, the Schur complement of M in the full information matrix is ``I + S``,
        where ``trace S = Σ w_i |e_i|² - |M^-½ C|²``.
        """
        model = self.reduced
        weights = np.repeat(weights, model.per_site)
        root = UnknownPosterior(model, weights).root
        across = self.rows.gram_with(weights, model.rows)
        inside = linalg.dot(self.basis.T, across)
        outside = np.zeros((model.width, model.width))
        for part in blocks(*across.shape):
            outside += linalg.gram(across[part] - linalg.dot(self.basis[part], inside))
        overlap = linalg.dot(outside, root)
        dropped = linalg.inner(self.energy - 2 * self.slack, weights)
        trace = max(dropped - linalg.inner(overlap, root), 0.0)
        return self.spectral.beyond(
            trace, linalg.inner(overlap, linalg.dot(root, linalg.gram(root)))
        )
