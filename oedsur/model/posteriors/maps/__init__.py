"""Fields on so many cells that nothing of size cells × sensors may be stored.

`MapModel` gets a design's variances and means from `kriging`. `losses` gives the rise in variance
when each sensor is removed.
"""

from oedsur.model.posteriors.maps.model import MapModel

__all__ = ["MapModel"]
