"""From a surveyor's columns, rasters, names and places to arrays on the candidates."""
