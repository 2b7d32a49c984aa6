"""Roundings: turn fractional weights into a design."""

from oedsur.strategies.roundings.base import Rounding
from oedsur.strategies.roundings.error_diffusion import ErrorDiffusion
from oedsur.strategies.roundings.sum_up import SumUp, sum_up
from oedsur.strategies.roundings.threshold import Threshold

__all__ = ["ErrorDiffusion", "Rounding", "SumUp", "Threshold", "sum_up"]
