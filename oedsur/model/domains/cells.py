"""A domain that is nothing but its cells."""

from __future__ import annotations

import attrs

from oedsur.model.domains.base import Domain, Lattice
from oedsur.support.arrays import Array, lock_arrays


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Cells(Domain):
    """What strategies are shown of a domain that has been turned, or whose cells are repeated."""

    points: Array
    volumes: Array
    lattice: Lattice | None = None
