"""Domains: where sensors and sources lie.

A subclass of `Domain` provides `points` and `volumes`, and optionally a `Lattice` if its cells lie
on a regular grid. This package has `Box`, a rectangular grid, and `Cells`, which holds any points
with their volumes.
"""

from oedsur.model.domains.base import Cells, Domain, DomainLike, Lattice, as_domain
from oedsur.model.domains.box import Box

__all__ = ["Box", "Cells", "Domain", "DomainLike", "Lattice", "as_domain"]
