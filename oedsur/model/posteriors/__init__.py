"""The whitened linear model that every problem becomes, in both of its views."""

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.field import CovarianceModel, FieldModel
from oedsur.model.posteriors.linear import LinearModel
from oedsur.model.posteriors.posterior import Posterior

__all__ = ["CovarianceModel", "FieldModel", "LinearModel", "Model", "Posterior"]
