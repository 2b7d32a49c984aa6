"""Optimal experimental design: where to put n sensors, and how close to the best that is."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from oedsur.criteria import AOptimal, Criterion, DOptimal, EOptimal, Objective
from oedsur.decompositions import BlockGrid, Decomposition, Hilbert, Partition, RowWise
from oedsur.domains import Box, Domain, Points, Region
from oedsur.errors import InfeasibleError, InputError, LimitError, OedsurError, StrategyError
from oedsur.kernels import Blur, Gravity, Kernel, UnitGravity
from oedsur.planning import Curve, Design, Estimate, Score, curve, design, estimate, score
from oedsur.priors import Exponential, Flat, Matern, Prior, Spherical, SquaredExponential, White
from oedsur.problem import Problem, Rules
from oedsur.registry import plugins, register
from oedsur.relaxers import InteriorPoint, ProjectedGradient, Relaxation, Relaxer, Riemannian
from oedsur.rounding import Rounding, SumUp, Threshold, sum_up
from oedsur.routes import BoundKind
from oedsur.search import Anneal, Search, Swap
from oedsur.task import Progress, Status, Task
from oedsur.version import __version__

logging.getLogger(__name__).addHandler(logging.NullHandler())
