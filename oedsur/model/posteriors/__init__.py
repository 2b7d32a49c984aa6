"""The whitened linear model that every problem becomes, and its posterior given a design.

The readings are ``Bθ + noise`` with unit noise, and the target is ``Lθ``. A reading without its
noise is its *signal*. The prior precision P₀ of the unknowns θ is the identity, but 0 for those
with no prior, which are called *flat* or the *trend*. The diagonal W holds the readings' weights.

| symbol | | what it is |
|---|---|---|
| K, G, T | ``BBᵀ``, ``BLᵀ``, ``LLᵀ`` | the prior covariances of the signals and the target |
| M | ``P₀ + BᵀWB`` | the information matrix, or posterior precision, of the unknowns |
| K(w), Y, Γ | ``B M⁻¹ Bᵀ``, ``B M⁻¹ Lᵀ``, ``L M⁻¹ Lᵀ`` | K, G and T after the readings |

A `Model` holds B and L (`linear`, `wide`), or gives their covariances (`field`, `maps`). Its
`Posterior` is computed from M (`by_unknowns`), or from K on the rows with nonzero weight
(`by_sensors`).
"""

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.by_sensors import CovarianceModel
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.linear import LinearModel
from oedsur.model.posteriors.posterior import Posterior

__all__ = ["CovarianceModel", "FieldModel", "LinearModel", "Model", "Posterior"]
