"""Fields on so many cells that nothing of size cells × sensors may be stored.

`MapModel` gets a design's variances and means from `kriging`, and `losses` ranks its sensors.
"""

from oedsur.model.posteriors.maps.model import MapModel

__all__ = ["MapModel"]
