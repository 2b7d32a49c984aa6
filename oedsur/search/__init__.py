"""Searches: improve a design by moving sensors."""

from oedsur.search.anneal import Anneal
from oedsur.search.base import Search
from oedsur.search.swap import Swap

__all__ = ["Anneal", "Search", "Swap"]
