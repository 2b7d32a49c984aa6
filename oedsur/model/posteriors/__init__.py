"""The whitened linear model that every problem becomes, and what sensors tell in it.

The readings are ``Bθ + noise`` with unit noise, and the target is ``Lθ``. The prior precision P₀ of
the unknowns θ is the identity, but 0 for those with no prior. W holds the weights of the readings.

| symbol | | what it is |
|---|---|---|
| K, G, T | ``BBᵀ``, ``BLᵀ``, ``LLᵀ`` | the prior covariances of the signals and the target |
| M | ``P₀ + BᵀWB`` | the information on the unknowns |
| K(w), Y, Γ | ``B M⁻¹ Bᵀ``, ``B M⁻¹ Lᵀ``, ``L M⁻¹ Lᵀ`` | those covariances after the readings |

A `Model` holds B and L (`linear`, `wide`), or gives their covariances (`field`, `maps`). Its
`Posterior` is worked out `by_unknowns`, from M, or `by_sensors`, from K on the rows in use.
"""

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.by_sensors import CovarianceModel
from oedsur.model.posteriors.field import FieldModel
from oedsur.model.posteriors.linear import LinearModel
from oedsur.model.posteriors.posterior import Posterior

__all__ = ["CovarianceModel", "FieldModel", "LinearModel", "Model", "Posterior"]
