"""The base class of decompositions."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from oedsur.model.domains.base import Domain, Part
from oedsur.strategies.decompositions.partition import Partition
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.options import option


class Decomposition(ABC):
    """Base class of decompositions: the order in which sum-up rounding visits the cells.

    oedsur first relaxes the choice of n sensors to weights 0 ≤ wᵢ ≤ 1 that sum to n, one per cell
    (candidate). Sum-up rounding then visits the cells in order, and places a sensor whenever the
    weight visited so far exceeds the number of sensors placed by more than ½. Any run of
    consecutive cells thus gets its total weight in sensors, to within one. If such runs are compact
    in space, the sensors are spread as the weights are, and the design is nearly as good as the
    weights (Yu and Anitescu, 2019).

    Implement `partition(domain)`. It returns a `Partition`: an order of the N cells, cut into
    consecutive runs called subdomains. `Partition.from_order(order)` cuts an order every ⌊√N⌋
    cells, wherever those cells lie. Only the order affects the design; the subdomains are what the
    convergence theory and its check measure. The domain offers:

    - `domain.points`: the cells' coordinates, of shape (N, P) in P dimensions. Cell i is row i.
    - `domain.volumes`: the cells' volumes, of shape (N,).
    - `domain.lattice`: None for scattered points. On a grid, `lattice.shape` is the number of cells
      along each axis, and `lattice.positions()` is each cell's integer position, of shape (N, P).
      The cells of a `Box` are numbered with the first axis running fastest.
    - `domain.neighbour_distances()`: None, or for a `Mesh`, a `Graph` and the like, a sparse matrix
      of the distances between neighbours. `domain.distances_from(cells)` measures in any domain.

    The domain is the one that the problem was given, of its own class, so a `Mesh` has its `cells`.
    If the candidates are a `subset` of a domain, or are copied for `repeats` or kinds of sensor,
    you order the whole domain, and the candidates follow that order.

    Raise `InputError` for a domain that you do not support; the checks then skip that domain.
    `oedsur.testing.check_decomposition` tries boxes and scattered points in one to three
    dimensions, including a single cell, a single row, and repeated points. Give it
    ``domains=od.testing.meshes()``, ``graphs()`` or a list of your own to try those instead. It
    requires that:

    - every cell appears exactly once, and no subdomain is empty;
    - the regular subdomains all have the same number of cells. The other cells are the remainder;
    - the same domain always gives the same partition, and the domain is not modified.

    `oedsur.testing.check_convergence` refines the domain, and requires that as N grows:

    - the diameter of the regular subdomains shrinks at least as fast as N^(-1/(2P));
    - the number of cells in a regular subdomain grows at least as fast as N^(1/(2P));
    - the number of regular subdomains grows at least as fast as √N;
    - the share of the cells that is in the remainder tends to 0.

    The rounding error then falls as N^(-1/(2P)); see `Partition.error_bound`. Runs of √N cells pass
    if each is a compact patch. Row-by-row order with such runs fails, because each run is a whole
    row, which never gets shorter. On a box, one long, thin run is enough to fail, such as the
    sliver where a spiral's last turn meets the boundary. To pass, you must support a `Box` with
    equal sides in at least one of the dimensions that are checked, or else give the check your own
    ``domains=[coarse, finer, finest]``. It then measures in their distance, and P is their
    intrinsic dimension: 2 for a surface in space, and 1 for a network.

    No run may straddle a jump in the order, where one cell is far from the next. A recursive
    method, such as splitting at the median, jumps from the end of one half to the start of the
    other. Its order then fails with `from_order`, although every half is compact. There are two
    remedies:

    - Split only at multiples of the run length, as `Halving` does below. This is the safer one.
    - Make the cuts yourself, with `Partition.from_subdomains`. Trim your pieces to one size, and
      give the cells left over as its `remainder`.

    `check_convergence` goes up to about 700,000 cells, so a recursion down to single cells can take
    a minute in Python. Stop at pieces of about √N cells: the check does not depend on the order
    within a subdomain.

    `design(problem, n, decomposition=..., search=None)` runs the paper's method alone: one
    relaxation and one rounding. It therefore reports the paper's bound, that of the relaxation (or
    the cheap bound named "simple", if that is higher). The gap can then be far wider than in a
    default run. Without `search=None`, the design is also improved by swaps, and tighter bounds
    may run (see `Criterion` for a criterion of your own). To compare orders fairly, use `compare`.

    To give your class a name, use `register`, or an entry point in the group
    ``oedsur.decompositions``.

    Examples:
        This order goes up one vertical strip and down the next. With N^(1/4) strips, a run of √N
        cells is about as tall as a strip is wide.

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Strips(od.Decomposition):
        ...     def partition(self, domain):
        ...         if domain.points.shape[1] != 2:
        ...             raise od.InputError("Strips needs two dimensions.")
        ...         x, y = domain.points.T
        ...         count = round(len(x) ** 0.25)
        ...         across = (x - x.min()) / (np.ptp(x) or 1)  # from 0 to 1
        ...         strip = np.minimum(across * count, count - 1).astype(int)
        ...         along = np.where(strip % 2, -y, y)
        ...         return od.Partition.from_order(np.lexsort([along, strip]))
        >>> Strips().partition(od.Box((4, 4))).order.tolist()
        [0, 1, 4, 5, 8, 9, 12, 13, 14, 15, 10, 11, 6, 7, 2, 3]

        Verify it. A check that passes prints nothing.

        >>> od.testing.check_decomposition(Strips(), dimensions=[2])
        >>> od.testing.check_convergence(Strips(), dimensions=[2])

        Use it:

        >>> grid = od.Box((10, 10))
        >>> problem = od.Problem.from_kernel(od.UnitGravity(depth=0.1), grid, grid)
        >>> best = od.design(problem, 10, "D", decomposition=Strips(), search=None)
        >>> best.method, best.n
        ('sum-up (Strips)', 10)

        This recursive method works in any dimension. It splits the widest axis near the median,
        after a whole number of runs, and stops at one run.

        >>> class Halving(od.Decomposition):
        ...     def partition(self, domain):
        ...         points, run = domain.points, int(len(domain) ** 0.5)
        ...         def split(cells):
        ...             if len(cells) <= run:
        ...                 return cells
        ...             axis = np.ptp(points[cells], axis=0).argmax()
        ...             cells = cells[np.argsort(points[cells, axis], kind="stable")]
        ...             cut = run * max(len(cells) // run // 2, 1)
        ...             return np.concatenate([split(cells[:cut]), split(cells[cut:])])
        ...         return od.Partition.from_order(split(np.arange(len(domain))), run)
        >>> [sorted(cells.tolist()) for cells in Halving().partition(od.Box((4, 4))).subdomains]
        [[0, 1, 4, 5], [8, 9, 12, 13], [2, 3, 6, 7], [10, 11, 14, 15]]
    """

    @abstractmethod
    def partition(self, domain: Domain) -> Partition:
        """Order the domain's cells, and cut the order into subdomains.

        Args:
            domain: The candidates. Their coordinates are `domain.points`, of shape (N, P).

        Returns:
            A `Partition` that contains each of the cells 0 to N - 1 exactly once.

        Raises:
            InputError: The decomposition does not support this domain.
        """


def checked_partition(decomposition: Decomposition, domain: Domain | None) -> Partition:
    """The decomposition's partition. If it is not valid, raise an error that names the class.

    A decomposition is given whole domains only, so that they keep their class. A `Part` takes its
    order from that of its whole.
    """
    name = type(decomposition).__name__
    if domain is None:
        raise InputError(
            f"The decomposition {name} needs the candidates' coordinates. Give "
            f"{option('sensors', ...)}, or name no decomposition, to round in row order."
        )
    if isinstance(domain, Part):
        rank = np.argsort(checked_partition(decomposition, domain.whole).order)
        return Partition.from_order(np.argsort(rank[domain.kept], kind="stable"))
    partition: object = decomposition.partition(domain)
    if not isinstance(partition, Partition):
        raise StrategyError(
            f"The decomposition {name} returned {type(partition).__name__}, not a Partition. Use "
            "Partition.from_order."
        )
    if fault := partition.fault(len(domain)):
        raise StrategyError(f"The decomposition {name} is at fault: {fault}.")
    return partition
