"""Roundings: turn fractional weights into a design."""

from oedsur.rounding.base import Rounding
from oedsur.rounding.error_diffusion import ErrorDiffusion
from oedsur.rounding.sum_up import SumUp, sum_up
from oedsur.rounding.threshold import Threshold

__all__ = ["ErrorDiffusion", "Rounding", "SumUp", "Threshold", "sum_up"]
