"""Designs on maps, in time that grows with the area.

coarse    the targets gathered into cells, and a pool of candidates
view      the criterion on those cells: a sum or a soft maximum, under each scenario
lattice   an even start
windows   a small problem for each part of the map, and searches on those
greedy    a start that grows in all windows at once
moving    descent on the sensors' coordinates
"""
