"""Pictures. Each is one call that draws on matplotlib axes `ax`, or on new ones, and returns them.

Places in one, two and three dimensions are drawn as such; three need axes with
``projection="3d"``, or else show the first two. Without coordinates, pictures go by name or row.
"""

from oedsur.research.comparison.picture import compare
from oedsur.survey.pictures.charts import comparison, curve, gain, variogram
from oedsur.survey.pictures.maps import estimate, exceedance, partition, uncertainty, weights
from oedsur.survey.pictures.sites import design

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
