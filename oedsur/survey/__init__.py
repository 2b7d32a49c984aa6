"""The layer between a surveyor's files, maps and names, and the solvers, which use only arrays.

A `problem` with names and places, and a `plan` on its sites, are what the packages here work on.
`geography` has coordinate systems, points, polygons and rasters. `sites` turns columns, rasters and
ids into arrays on the candidates. `files` reads and writes, `fitting` fits a prior, `travel` finds
a tour, and `pictures` and `report` show a plan.
"""
