"""Problems, and the rules that a design must keep."""

from oedsur.problem.constraints import Constraint, Constraints, Linear
from oedsur.problem.problem import Problem
from oedsur.problem.rules import Rules
from oedsur.problem.scenarios import Scenarios

__all__ = ["Constraint", "Constraints", "Linear", "Problem", "Rules", "Scenarios"]
