"""What is measured, what is believed, how a design is judged, and the rules that it keeps.

Five packages each hold a base class to subclass, beside its built-ins: `kernels`, `domains`,
`priors`, `criteria` and `constraints`. The rest takes those to what solvers see.

- `problem` and `scenarios` state a problem in arrays, and `quadrature` spreads its targets over an
  area.
- `formulations` turn it into a whitened model, and `posteriors` say what sensors tell in that.
- `rules` and `offers` give the set of designs to choose from.
- `exchange` scores the neighbours of a design, and `routes` hold the stand-ins for a large model.
"""
