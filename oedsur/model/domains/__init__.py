"""Domains: where sensors and sources lie.

A subclass of `Domain` gives `points` and `volumes`, and a `Lattice` if its cells lie on a regular
grid. The built-in ones are `Box`, a rectangular grid, and `Cells`, any points with their volumes.
"""

from oedsur.model.domains.base import Cells, Domain, DomainLike, Lattice, as_domain
from oedsur.model.domains.box import Box

__all__ = ["Box", "Cells", "Domain", "DomainLike", "Lattice", "as_domain"]
