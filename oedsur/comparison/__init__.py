"""Compare roundings fairly: on the same weights, over many variations."""

from oedsur.comparison.runs import compare
from oedsur.comparison.summary import summarise

__all__ = ["compare", "summarise"]
