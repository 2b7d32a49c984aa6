"""The public names of the package, which `oedsur` re-exports.

This layer converts users' tables, files and options to arrays for the solvers, and wraps the
solvers' solutions in results that know their sites' names and coordinates.
"""

from oedsur.api.certificate import Certificate, verify
from oedsur.api.curve import Curve, curve
from oedsur.api.design import Design, design, load
from oedsur.api.estimate import Estimate, estimate
from oedsur.api.pest import read_pest
from oedsur.api.problem import Problem
from oedsur.api.scenarios import Scenarios
from oedsur.api.score import Score, score
from oedsur.model.constraints import Constraint, Linear
from oedsur.model.criteria import (
    AOptimal,
    Criterion,
    DOptimal,
    EOptimal,
    GOptimal,
    IOptimal,
    Objective,
)
from oedsur.model.domains import Box, Domain, Graph, Mesh, as_domain
from oedsur.model.kernels import Blur, Gravity, Kernel, UnitGravity
from oedsur.model.priors import (
    Exponential,
    Flat,
    GraphMatern,
    Matern,
    Precision,
    Prior,
    Root,
    Spherical,
    SquaredExponential,
    White,
)
from oedsur.model.routes import BoundKind
from oedsur.strategies.bounds import Bound
from oedsur.strategies.decompositions import (
    Bisection,
    BlockGrid,
    Decomposition,
    Hilbert,
    Partition,
    RowWise,
)
from oedsur.strategies.relaxers import (
    InteriorPoint,
    ProjectedGradient,
    Relaxation,
    Relaxer,
    Riemannian,
)
from oedsur.strategies.roundings import ErrorDiffusion, Rounding, SumUp, Threshold
from oedsur.strategies.roundings.sum_up import sum_up
from oedsur.strategies.searches import Anneal, Search, Swap, Tabu
from oedsur.strategies.task import Progress, Status, Task
from oedsur.support.errors import (
    InfeasibleError,
    InputError,
    LimitError,
    OedsurError,
    StrategyError,
)
from oedsur.support.registry import plugins, register
from oedsur.survey.files.layers import read_lines, read_polygons
from oedsur.survey.files.matrices import read_matrix
from oedsur.survey.files.record import Record
from oedsur.survey.files.tables import read_table
from oedsur.survey.fitting.fit import Fit, fit
from oedsur.survey.geography.points import Points, as_sites
from oedsur.survey.geography.rasters import read_raster
from oedsur.survey.geography.region import Region
from oedsur.survey.sites.rules import Rules
from oedsur.survey.sites.shared_noise import Offsets, Regional
from oedsur.survey.travel.tour import Tour

__all__ = [
    "AOptimal",
    "Anneal",
    "Bisection",
    "BlockGrid",
    "Blur",
    "Bound",
    "BoundKind",
    "Box",
    "Certificate",
    "Constraint",
    "Criterion",
    "Curve",
    "DOptimal",
    "Decomposition",
    "Design",
    "Domain",
    "EOptimal",
    "ErrorDiffusion",
    "Estimate",
    "Exponential",
    "Fit",
    "Flat",
    "GOptimal",
    "Graph",
    "GraphMatern",
    "Gravity",
    "Hilbert",
    "IOptimal",
    "InfeasibleError",
    "InputError",
    "InteriorPoint",
    "Kernel",
    "LimitError",
    "Linear",
    "Matern",
    "Mesh",
    "Objective",
    "OedsurError",
    "Offsets",
    "Partition",
    "Points",
    "Precision",
    "Prior",
    "Problem",
    "Progress",
    "ProjectedGradient",
    "Record",
    "Region",
    "Regional",
    "Relaxation",
    "Relaxer",
    "Riemannian",
    "Root",
    "Rounding",
    "RowWise",
    "Rules",
    "Scenarios",
    "Score",
    "Search",
    "Spherical",
    "SquaredExponential",
    "Status",
    "StrategyError",
    "SumUp",
    "Swap",
    "Tabu",
    "Task",
    "Threshold",
    "Tour",
    "UnitGravity",
    "White",
    "curve",
    "design",
    "estimate",
    "fit",
    "load",
    "plugins",
    "read_lines",
    "read_matrix",
    "read_pest",
    "read_polygons",
    "read_raster",
    "read_table",
    "register",
    "score",
    "sum_up",
    "verify",
]

# `Box.around` and `Rounding.round` belong to the framework, and take a table of sites all the same.
as_domain.register(object, as_sites)
