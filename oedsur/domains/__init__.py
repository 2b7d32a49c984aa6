"""Where sensors and sources lie: boxes, scattered points, regions and coordinate systems."""

from oedsur.domains.base import Domain, Lattice
from oedsur.domains.box import Box
from oedsur.domains.points import DomainLike, Points, as_domain
from oedsur.domains.region import Region

__all__ = ["Box", "Domain", "DomainLike", "Lattice", "Points", "Region", "as_domain"]
