"""Criteria: how to judge the target's posterior covariance Γ.

A subclass of `Criterion` writes `value` and `gradient`, as functions of Γ. The built-in ones are
`AOptimal`, `DOptimal`, `EOptimal` and `GOptimal`.

Solvers see a criterion as an `Objective`: a function of one weight a candidate. `of_model` makes
that from a criterion and a model. `composite` makes one of several, for scenarios and bundles.
"""

from oedsur.model.criteria.a_optimal import AOptimal
from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.d_optimal import DOptimal
from oedsur.model.criteria.e_optimal import EOptimal
from oedsur.model.criteria.g_optimal import GOptimal
from oedsur.model.criteria.objective import Evaluation, Objective

__all__ = ["AOptimal", "Criterion", "DOptimal", "EOptimal", "Evaluation", "GOptimal", "Objective"]
