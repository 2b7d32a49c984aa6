"""Optimal experimental design: where to put n sensors, and how close to the best that is.

Each name is imported on first use, so a program pays only for what it touches.
"""

import importlib
from typing import TYPE_CHECKING, Any

from oedsur.support.version import __version__

if TYPE_CHECKING:
    from oedsur import plot as plot
    from oedsur import testing as testing
    from oedsur.api.curve import Curve, curve
    from oedsur.api.design import design
    from oedsur.api.estimate import Estimate, estimate
    from oedsur.api.pest import read_pest
    from oedsur.api.problem import Problem
    from oedsur.api.result import Design
    from oedsur.api.rules import Rules
    from oedsur.api.scenarios import Scenarios
    from oedsur.api.score import Score, score
    from oedsur.model.constraints import Constraint, Linear
    from oedsur.model.criteria import AOptimal, Criterion, DOptimal, EOptimal, GOptimal, Objective
    from oedsur.model.domains.base import Domain
    from oedsur.model.domains.box import Box
    from oedsur.model.kernels import Blur, Gravity, Kernel, UnitGravity
    from oedsur.model.priors import (
        Exponential,
        Flat,
        Matern,
        Precision,
        Prior,
        Root,
        Spherical,
        SquaredExponential,
        White,
    )
    from oedsur.model.routes.route import BoundKind
    from oedsur.research.comparison import compare, summarise
    from oedsur.strategies.bounds import Bound
    from oedsur.strategies.decompositions import (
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
    from oedsur.strategies.searches import Anneal, Search, Swap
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
    from oedsur.survey.files.record import Record, load
    from oedsur.survey.files.tables import read_table
    from oedsur.survey.fitting.fit import Fit, fit
    from oedsur.survey.geography.points import Points
    from oedsur.survey.geography.rasters import read_raster
    from oedsur.survey.geography.region import Region
    from oedsur.survey.travel.tour import Tour

__all__ = [
    "AOptimal",
    "Anneal",
    "BlockGrid",
    "Blur",
    "Bound",
    "BoundKind",
    "Box",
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
    "Gravity",
    "Hilbert",
    "InfeasibleError",
    "InputError",
    "InteriorPoint",
    "Kernel",
    "LimitError",
    "Linear",
    "Matern",
    "Objective",
    "OedsurError",
    "Partition",
    "Points",
    "Precision",
    "Prior",
    "Problem",
    "Progress",
    "ProjectedGradient",
    "Record",
    "Region",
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
    "Task",
    "Threshold",
    "Tour",
    "UnitGravity",
    "White",
    "__version__",
    "compare",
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
    "summarise",
]

_MODULES = ("plot", "testing")
_HOMES = {
    "strategies.bounds": "Bound",
    "research.comparison": "compare summarise",
    "model.criteria": "AOptimal Criterion DOptimal EOptimal GOptimal Objective",
    "strategies.decompositions": "BlockGrid Decomposition Hilbert Partition RowWise",
    "model.domains.base": "Domain",
    "model.domains.box": "Box",
    "survey.geography.points": "Points",
    "survey.geography.region": "Region",
    "survey.geography.rasters": "read_raster",
    "support.errors": "InfeasibleError InputError LimitError OedsurError StrategyError",
    "survey.files.layers": "read_lines read_polygons",
    "survey.files.matrices": "read_matrix",
    "api.pest": "read_pest",
    "survey.files.record": "Record load",
    "survey.files.tables": "read_table",
    "model.kernels": "Blur Gravity Kernel UnitGravity",
    "api.curve": "Curve curve",
    "api.design": "design",
    "api.estimate": "Estimate estimate",
    "survey.travel.tour": "Tour",
    "survey.fitting.fit": "Fit fit",
    "api.result": "Design",
    "api.score": "Score score",
    "model.priors": "Exponential Flat Matern Precision Prior Root Spherical "
    "SquaredExponential White",
    "model.constraints": "Constraint Linear",
    "api.problem": "Problem",
    "api.rules": "Rules",
    "api.scenarios": "Scenarios",
    "support.registry": "plugins register",
    "strategies.relaxers": "InteriorPoint ProjectedGradient Relaxation Relaxer Riemannian",
    "strategies.roundings": "ErrorDiffusion Rounding SumUp Threshold sum_up",
    "model.routes.route": "BoundKind",
    "strategies.searches": "Anneal Search Swap",
    "strategies.task": "Progress Status Task",
}


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f"oedsur.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"oedsur.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'oedsur' has no attribute {name!r}")
