"""The whitened linear model that every problem becomes, in both of its views."""

from oedsur.model.base import Model
from oedsur.model.covariance import CovarianceModel
from oedsur.model.field import FieldModel
from oedsur.model.linear import LinearModel
from oedsur.model.posterior import Posterior

__all__ = ["CovarianceModel", "FieldModel", "LinearModel", "Model", "Posterior"]
