"""An old name, until its user has moved."""

from oedsur.survey.geography.rasters.reading import is_raster

is_raster_file = is_raster
