"""Searches: improve a design by moving sensors.

To add one, subclass `Search` and write ``improve(indices, task)``, which returns another design.
``task.objective.of_design`` gives a design's value, and ``task.constraints.broken`` says whether it
breaks a rule. Test it with `oedsur.testing.check_search`.

    Swap     moves one sensor at a time, while that gains anything
    Tabu     makes the best move of all, even if it loses, and may not undo it for a while
    Anneal   also takes worse places, ever more rarely

Each moves a `walk.Walk`, on a `pool` of the candidates, for as long as `payoff` allows. `greedy`
makes a first design, one sensor at a time. Under a criterion that is a maximum, a solve runs the
searches of `smoothed` and `guided`.
"""

from oedsur.strategies.searches.anneal import Anneal
from oedsur.strategies.searches.base import Search
from oedsur.strategies.searches.swap import Swap
from oedsur.strategies.searches.tabu import Tabu

__all__ = ["Anneal", "Search", "Swap", "Tabu"]
