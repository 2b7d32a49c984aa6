"""Domains: where sensors and sources lie.

A subclass of `Domain` provides `points` and `volumes`, and optionally a `Lattice` if its cells lie
on a regular grid, or a distance of its own.

    Box     a rectangular grid
    Graph   the nodes of a network, with distances along its edges
    Mesh    the vertices of triangles or tetrahedra, with distances along their edges
    Cells   any points with their volumes
    Part    some cells of another domain
"""

from oedsur.model.domains.base import Cells, Domain, DomainLike, Lattice, Part, as_domain
from oedsur.model.domains.box import Box
from oedsur.model.domains.graph import Graph
from oedsur.model.domains.mesh import Mesh

__all__ = ["Box", "Cells", "Domain", "DomainLike", "Graph", "Lattice", "Mesh", "Part", "as_domain"]
