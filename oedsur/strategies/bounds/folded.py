"""The bounds that fold a map's stations into its covariance."""

from oedsur.strategies.bounds.patches import Patches as FoldedPatches
from oedsur.strategies.bounds.with_target import RankAwareWithTarget as FoldedRankAware

__all__ = ["FoldedPatches", "FoldedRankAware"]
