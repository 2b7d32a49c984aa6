"""Searches: improve a design by moving sensors."""

from oedsur.strategies.searches.anneal import Anneal
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.swap import Swap

__all__ = ["Anneal", "Search", "Swap"]
