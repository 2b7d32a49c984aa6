"""The replaceable steps of a solve: decompositions, relaxers, roundings, searches and bounds.

A relaxer finds the best fractional weights. A rounding turns the weights into a design; sum-up
rounding visits the cells in the order that a decomposition gives. A search improves the design, and
a bound limits how much better any other design could be.

Each package has a base class with one method to implement, which its docstring describes. A
decomposition receives a domain. Every other strategy receives a `task.Task`, with the objective,
the constraints, the candidates' coordinates and a random generator. Pass a strategy to `design` as
an instance, or give it a name with `oedsur.register` or an entry point.
"""
