"""Priors: what is believed about the unknowns before any measurement."""

from oedsur.priors.base import Prior
from oedsur.priors.exponential import Exponential
from oedsur.priors.flat import Flat
from oedsur.priors.foreign import PriorLike, as_prior
from oedsur.priors.matern import Matern
from oedsur.priors.precision import Precision
from oedsur.priors.root import Root
from oedsur.priors.spherical import Spherical
from oedsur.priors.squared_exponential import SquaredExponential
from oedsur.priors.white import White

__all__ = [
    "Exponential",
    "Flat",
    "Matern",
    "Precision",
    "Prior",
    "PriorLike",
    "Root",
    "Spherical",
    "SquaredExponential",
    "White",
    "as_prior",
]
