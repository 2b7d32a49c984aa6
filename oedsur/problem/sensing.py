"""What the candidates and the existing stations of a linear problem read."""

from __future__ import annotations

import attrs

from oedsur.arrays import Array
from oedsur.rows import Rows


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
