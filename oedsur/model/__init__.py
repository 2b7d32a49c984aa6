"""The model of the readings, the prior, the criterion and the rules that a design must keep.

Five packages each hold a base class to subclass, and its built-in subclasses: `kernels`, `domains`,
`priors`, `criteria` and `constraints`. The other modules turn these into what solvers work on.

- `problem` and `scenarios` state a problem in arrays. `quadrature` integrates targets over an area.
- `formulations` whiten it (unit prior, unit noise), and `posteriors` condition it on a design.
- `rules` and `offers` give the set of designs to choose from.
- `exchange` scores additions and swaps, and `routes` hold cheap approximations of a large model.
"""
