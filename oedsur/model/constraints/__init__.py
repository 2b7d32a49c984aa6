"""Constraints: the rules that a design must satisfy.

A subclass of `Constraint` implements `violation`. The built-in rules are `Budget`, `Quotas`,
`Spacing`, `OneEach` and `Linear`, which states any linear limits.

`Constraints` is the set of designs that satisfy all the rules, and the module `polytope` holds its
convex relaxation. The module `placement` builds a feasible design, one sensor at a time.
"""

from oedsur.model.constraints.base import Constraint
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.feasible_set import Constraints
from oedsur.model.constraints.linear import Linear
from oedsur.model.constraints.one_each import OneEach
from oedsur.model.constraints.quotas import Quotas
from oedsur.model.constraints.spacing import Spacing

__all__ = ["Budget", "Constraint", "Constraints", "Linear", "OneEach", "Quotas", "Spacing"]
