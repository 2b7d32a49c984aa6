"""Convert a surveyor's columns, rasters, ids and coordinates to arrays over the candidates."""
