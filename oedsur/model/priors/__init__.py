"""Priors: what is believed about the unknowns before any measurement.

A subclass of `Prior` implements `covariance`. The module `shortcuts` checks its optional `variance`
and `root` against that covariance.

- `Exponential`, `Matern`, `SquaredExponential` and `Spherical` are `stationary` fields.
- `GraphMatern` follows a network or a mesh. A problem turns it into a matrix.
- `White` has independent unknowns, and `Flat` is no prior at all.
- `Precision` and `Root` are `factored`: they are given by a large matrix that is only used in
  products and solves.
- ``+``, ``*`` and `on` make a `CompositePrior` of any of them but `Flat`.
- `as_prior` also takes a covariance matrix, a scikit-learn kernel or a GSTools model.
"""

from oedsur.model.priors.base import Prior
from oedsur.model.priors.exponential import Exponential
from oedsur.model.priors.flat import Flat
from oedsur.model.priors.foreign import PriorLike, as_prior
from oedsur.model.priors.graph_matern import GraphMatern
from oedsur.model.priors.matern import Matern
from oedsur.model.priors.precision import Precision
from oedsur.model.priors.root import Root
from oedsur.model.priors.spherical import Spherical
from oedsur.model.priors.squared_exponential import SquaredExponential
from oedsur.model.priors.white import White

__all__ = [
    "Exponential",
    "Flat",
    "GraphMatern",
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
