"""More decompositions for oedsur, and a rounding."""

from oedsur import ErrorDiffusion
from oedsur_orderings.kd_tree import KDTree
from oedsur_orderings.morton import Morton
from oedsur_orderings.peano import Peano
from oedsur_orderings.serpentine import Serpentine

__all__ = ["ErrorDiffusion", "KDTree", "Morton", "Peano", "Serpentine"]
