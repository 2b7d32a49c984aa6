"""What a researcher swaps out: decompositions, relaxers, roundings, searches and bounds.

A relaxer finds fractional weights. A rounding turns those into a design, and sum-up rounding does
so in the order of a decomposition. A search improves the design, and a bound says how much better
any other could be.

Each package has a base class with one method to write, and says how in its docstring. All but a
decomposition are handed a `task.Task`: the objective, the rules, the places and the random numbers.
Pass a strategy to `design` as an instance, or name it with `oedsur.register` or an entry point.
"""
