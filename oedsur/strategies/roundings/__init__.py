"""Roundings: turn fractional weights into a design.

To add one, subclass `Rounding` and write ``select(weights, task)``, which returns a mask with
``task.n`` sensors. The framework repairs a design that breaks any other rule. Test it with
`oedsur.testing.check_rounding`. To change only the order of sum-up rounding, write a decomposition.

    SumUp            the paper's method, along a decomposition; `sum_up` is its plain function
    ErrorDiffusion   passes each cell's rounding error to its neighbours, on 2-D grids
    Threshold        the n largest weights
"""

from oedsur.strategies.roundings.base import Rounding
from oedsur.strategies.roundings.error_diffusion import ErrorDiffusion
from oedsur.strategies.roundings.sum_up import SumUp, sum_up
from oedsur.strategies.roundings.threshold import Threshold

__all__ = ["ErrorDiffusion", "Rounding", "SumUp", "Threshold", "sum_up"]
