"""The rules that a design must keep, one a file, and the set of designs that keep them all."""

from oedsur.model.constraints.base import Constraint
from oedsur.model.constraints.feasible_set import Constraints
from oedsur.model.constraints.linear import Linear

__all__ = ["Constraint", "Constraints", "Linear"]
