"""Compare roundings fairly: on the same weights, over many variations."""

from oedsur.research.comparison.runs import compare
from oedsur.research.comparison.summary import summarise

__all__ = ["compare", "summarise"]
