"""Places on the Earth: coordinate systems, points from tables, polygons and rasters."""
