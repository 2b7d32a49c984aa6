"""Optimal experimental design: choose n sites to measure, and prove how near the best they are.

State a `Problem`: the candidate sites, what a reading at each would measure, and the targets that
you want to learn. `design` then chooses the sites that leave the least uncertainty about the
targets. It also gives a bound that no other choice can beat. The readings must be linear in the
unknowns (or linearised), with Gaussian errors.

Where to read next, with ``help(od.NAME)``:

    to state a problem
        Problem.from_field      readings of a spatial field, as in kriging
        Problem.from_kernel     readings of hidden sources, as in a gravity survey
        Problem.from_matrix     any linear model, Jacobian or linear operator
        Problem.from_formula    a regression model, and the possible runs of an experiment
        Problem.from_function   a nonlinear model, with a guess at its parameters or draws of them
        Problem.from_samples    snapshots, a monitoring record, or an ensemble of model runs
        Scenarios               several problems that one design must suit
    to describe sites           Points, Box, Region, Mesh, Graph
    to give a prior             Exponential, Spherical, Matern, GraphMatern, White, Flat; see fit
    for errors that sites share Offsets, Regional
    to read files               read_table, read_raster, read_polygons, read_lines, read_matrix,
                                read_pest, load
    to choose sites             design, and its result Design; Rules for spacing, budget and groups
    to plan the next round      Problem.after
    to decide how many          curve
    to judge a given design     score
    to map the readings         estimate
    to check a bound            Certificate, verify
    to select in a pipeline     oedsur.sklearn.SensorSelector
    to draw                     plot
    to study roundings          sum_up, compare

To extend oedsur, subclass a base class, and verify your class with its check in `oedsur.testing`.
The help of each base class has a complete example. `register` gives a class a name, and `plugins`
lists the names.

    base class      defines                                    verify with
    Kernel          what a sensor reads of a source            check_kernel
    Prior           the covariance of the unknowns             check_prior
    Domain          a set of sites or cells                    check_domain
    Criterion       what a design minimises                    check_criterion
    Constraint      a rule that a design must keep             check_constraint
    Relaxer         a solver for the relaxed problem           check_relaxer
    Decomposition   the order of sum-up rounding               check_decomposition
    Rounding        how relaxed weights become a design        check_rounding
    Search          how a design is improved                   check_search
    Bound           a lower bound on the value of any design   check_bound

Examples:
    Choose 3 of 9 sites along a 400 m transect, to map a field whose prior sd is 1:

    >>> import oedsur as od
    >>> sites = [(x, 0) for x in range(0, 401, 50)]
    >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
    >>> best = od.design(problem, n=3)
    >>> best.indices.tolist()
    [1, 4, 7]
    >>> print(f"rms sd {best.rms_sd:.2f}; no design gets below {best.bound_rms_sd:.2f}")
    rms sd 0.51; no design gets below 0.51
    >>> best.save("plan.csv")
"""

import importlib
from typing import TYPE_CHECKING, Any

from oedsur.support.version import __version__ as __version__

if TYPE_CHECKING:
    from oedsur import plot as plot
    from oedsur import testing as testing
    from oedsur.api import *  # noqa: F403
    from oedsur.research.comparison import compare as compare
    from oedsur.research.comparison import summarise as summarise
else:
    # The public names are those of `oedsur.api`, with `compare` and `summarise`, and the modules
    # `plot` and `testing`. They are imported on first use, so that one part of the package can be
    # imported without the rest.

    def __getattr__(name: str) -> Any:
        if "__all__" not in globals() and (name == "__all__" or not name.startswith("_")):
            homes = map(importlib.import_module, ["oedsur.api", "oedsur.research.comparison"])
            public = {each: getattr(home, each) for home in homes for each in home.__all__}
            globals().update(public, __all__=[*public, "__version__"])
        # These come after the api, so that all threads import its modules in one order.
        if name in ("plot", "testing"):
            return importlib.import_module(f"oedsur.{name}")
        if name not in globals():
            raise AttributeError(f"module 'oedsur' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "plot", "testing"]
