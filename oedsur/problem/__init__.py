"""Problems, and the rules that a design must keep."""

from oedsur.problem.constraints import Constraints
from oedsur.problem.problem import Problem
from oedsur.problem.rules import Rules

__all__ = ["Constraints", "Problem", "Rules"]
