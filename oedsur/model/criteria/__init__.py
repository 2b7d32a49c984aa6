"""Criteria: how the target's posterior covariance Γ is reduced to one number to minimise.

A subclass of `Criterion` implements `value` and `gradient`, as functions of Γ. The built-in
criteria are `AOptimal`, `DOptimal`, `EOptimal`, `GOptimal` and `IOptimal`.

Solvers work with an `Objective`: the criterion as a function of one weight per candidate. The
module `of_model` makes an objective from a criterion and a model. The module `composite` combines
several objectives for scenarios, and groups candidates that are chosen together.
"""

from oedsur.model.criteria.a_optimal import AOptimal
from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.d_optimal import DOptimal
from oedsur.model.criteria.e_optimal import EOptimal
from oedsur.model.criteria.g_optimal import GOptimal
from oedsur.model.criteria.i_optimal import IOptimal
from oedsur.model.criteria.objective import Evaluation, Objective

__all__ = [
    "AOptimal",
    "Criterion",
    "DOptimal",
    "EOptimal",
    "Evaluation",
    "GOptimal",
    "IOptimal",
    "Objective",
]
