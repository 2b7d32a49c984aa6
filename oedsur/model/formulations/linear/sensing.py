"""What the candidates and the existing stations of a linear problem read."""

from __future__ import annotations

import attrs

from oedsur.numerics.rows import DenseRows, Rows
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class Sensing:
    """The candidates' `rows`, `per_site` of them for each, and the rows of `existing` stations.

    Attributes:
        accuracy: Where each product with the rows is a solve, its relative error; else None.
    """

    rows: Rows
    per_site: int
    noise_sd: Array
    existing: Array
    existing_noise_sd: Array
    accuracy: float | None = None

    def of(self, readings: Indices) -> Sensing:
        """Only these rows, each as a candidate of its own."""
        rows, noise_sd = DenseRows(self.rows.take(readings)), self.noise_sd[readings]
        return attrs.evolve(self, rows=rows, per_site=1, noise_sd=noise_sd)
