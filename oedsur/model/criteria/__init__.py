"""Criteria: how to judge the target's posterior covariance."""

from oedsur.model.criteria.a_optimal import AOptimal
from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.d_optimal import DOptimal
from oedsur.model.criteria.e_optimal import EOptimal
from oedsur.model.criteria.g_optimal import GOptimal
from oedsur.model.criteria.objective import Evaluation, Objective

__all__ = ["AOptimal", "Criterion", "DOptimal", "EOptimal", "Evaluation", "GOptimal", "Objective"]
