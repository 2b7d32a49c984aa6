"""Pictures. Each is one call that draws on matplotlib axes `ax`, or on new ones, and returns them.

Places in one, two and three dimensions are drawn as such; three need axes with
``projection="3d"``, or else show the first two. Without coordinates, pictures go by name or row.
"""

from oedsur.plot.charts import comparison, curve, gain, variogram
from oedsur.plot.maps import estimate, exceedance, partition, uncertainty, weights
from oedsur.plot.sites import design
from oedsur.plot.strategies import compare

__all__ = [
    "compare",
    "comparison",
    "curve",
    "design",
    "estimate",
    "exceedance",
    "gain",
    "partition",
    "uncertainty",
    "variogram",
    "weights",
]
