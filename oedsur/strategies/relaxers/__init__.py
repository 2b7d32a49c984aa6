"""Relaxers: choose fractional weights, whose value bounds every design's."""

from oedsur.strategies.relaxers.base import Relaxation, Relaxer
from oedsur.strategies.relaxers.interior_point import InteriorPoint
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.relaxers.riemannian import Riemannian

__all__ = ["InteriorPoint", "ProjectedGradient", "Relaxation", "Relaxer", "Riemannian"]
