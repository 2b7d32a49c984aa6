"""Score every single addition and swap at once, by low-rank updates of a design's posterior.

- `base`: `Exchange`, the interface that searches use.
- `rank_one`: candidates with one reading each. It updates in the space of the unknowns, or uses
  `sensor_updates`.
- `blocks`: candidates with several readings each.
- `of_model`: chooses among these, for criteria A and D.
- `maximum`: screens the swaps under E and G, from a newly computed posterior.

`oedsur.model.posteriors` defines the symbols.
"""
