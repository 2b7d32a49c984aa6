"""Rasters, from files and xarray: as a domain, as a region, and as values at other sites."""

from oedsur.survey.geography.rasters.bands import Bands
from oedsur.survey.geography.rasters.raster import Raster, check_order, raster_of
from oedsur.survey.geography.rasters.reading import as_bands, is_raster, read_raster

__all__ = ["Bands", "Raster", "as_bands", "check_order", "is_raster", "raster_of", "read_raster"]
