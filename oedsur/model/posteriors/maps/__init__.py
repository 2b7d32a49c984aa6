"""Fields on so many cells that nothing of size cells × sensors may be stored."""

from oedsur.model.posteriors.maps.model import MapModel

__all__ = ["MapModel"]
