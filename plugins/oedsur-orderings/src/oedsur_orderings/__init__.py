"""More decompositions for oedsur."""

from oedsur_orderings.kd_tree import KDTree
from oedsur_orderings.morton import Morton
from oedsur_orderings.serpentine import Serpentine

__all__ = ["KDTree", "Morton", "Serpentine"]
