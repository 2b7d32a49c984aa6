"""Relaxers: choose fractional weights, whose value bounds every design's."""

from oedsur.relaxers.base import Relaxation, Relaxer
from oedsur.relaxers.interior_point import InteriorPoint
from oedsur.relaxers.projected_gradient import ProjectedGradient
from oedsur.relaxers.riemannian import Riemannian

__all__ = ["InteriorPoint", "ProjectedGradient", "Relaxation", "Relaxer", "Riemannian"]
