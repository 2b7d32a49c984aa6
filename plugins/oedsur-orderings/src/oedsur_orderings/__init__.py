"""Five more decompositions for oedsur: orders in which sum-up rounding visits the cells.

`Tube` is a domain to try them on. `ErrorDiffusion` is oedsur's own rounding, which this package
also exports.
"""

from oedsur import ErrorDiffusion
from oedsur_orderings.kd_tree import KDTree
from oedsur_orderings.morton import Morton
from oedsur_orderings.peano import Peano
from oedsur_orderings.serpentine import Serpentine
from oedsur_orderings.spectral import Spectral
from oedsur_orderings.tube import Tube

__all__ = ["ErrorDiffusion", "KDTree", "Morton", "Peano", "Serpentine", "Spectral", "Tube"]
