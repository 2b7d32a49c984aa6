"""The patch bound, for the total variance of a field.

`bound` has the formula, the order of the work and the proof. It uses `field` for the covariances
and their split, `shapes` to choose the patches, and `ascent` to seek the best split of the target.
"""

from oedsur.strategies.bounds.patches.bound import Patches

__all__ = ["Patches"]
