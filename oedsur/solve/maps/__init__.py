"""Finding designs on maps, in time that is proportional to the area.

A map is a field whose covariance is too large to store; see docs/method-for-maps.md.

    coarse    the targets merged into cells, and a small pool of candidates
    view      the criterion on those cells: a sum or a soft maximum, in each scenario
    lattice   a starting design in a regular pattern
    windows   a small problem for each part of the map, and searches on those problems
    greedy    a starting design that is grown in all windows at once
    moving    gradient descent on the sensors' coordinates
"""
