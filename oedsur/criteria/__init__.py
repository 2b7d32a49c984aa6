"""Criteria: how to judge the target's posterior covariance."""

from oedsur.criteria.a_optimal import AOptimal
from oedsur.criteria.base import Criterion
from oedsur.criteria.d_optimal import DOptimal
from oedsur.criteria.e_optimal import EOptimal
from oedsur.criteria.g_optimal import GOptimal
from oedsur.criteria.objective import Evaluation, Objective

__all__ = ["AOptimal", "Criterion", "DOptimal", "EOptimal", "Evaluation", "GOptimal", "Objective"]
