"""The rules that a design must keep, one a file, and the set of designs that keep them all."""

from oedsur.problem.constraints.base import Constraint
from oedsur.problem.constraints.feasible_set import Constraints
from oedsur.problem.constraints.linear import Linear

__all__ = ["Constraint", "Constraints", "Linear"]
