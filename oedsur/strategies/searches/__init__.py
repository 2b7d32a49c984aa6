"""Searches: improve a design by moving sensors.

To add one, subclass `Search` and write ``improve(indices, task)``, which returns another design.
Test it with `oedsur.testing.check_search`.

    Swap     moves one sensor at a time, for as long as that lowers the value
    Tabu     makes the best of all moves, even a bad one, and may not undo it for a while
    Anneal   makes random moves, including bad ones with falling probability

These three keep their current design in a `walk.Walk`. `pool` limits them to a subset of the
candidates, and `payoff` decides when more work is not worthwhile. `greedy` builds a first design,
one sensor at a time. `smoothed` and `guided` are the searches for a criterion that is a maximum.
"""

from oedsur.strategies.searches.anneal import Anneal
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.swap import Swap
from oedsur.strategies.searches.tabu import Tabu

__all__ = ["Anneal", "Search", "Swap", "Tabu"]
