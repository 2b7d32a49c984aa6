"""Updates of a design's posterior that score every single addition and swap at once.

`base` has `Exchange`, which is what a search sees. `rank_one` serves candidates of one reading,
in the space of the unknowns or through `sensor_updates`. `blocks` serves bundles of readings.
`of_model` chooses among them, for criteria A and D. `maximum` screens the swaps under E and G, from
a fresh posterior. The symbols are those of `oedsur.model.posteriors`.
"""
