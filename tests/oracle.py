"""The dense formulas that every fast path is held against, and problems to hold it on.

The formulas share no code with oedsur. Each random case is an oedsur problem and its `Dense` twin.
"""

import itertools
from functools import cached_property

import attrs
import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import oedsur as od


@attrs.frozen(eq=False)
class Dense:
    """Measurements `matrix` / `noise` of the unknowns ``root @ θ + free @ β``.

    θ is standard normal, and β has no prior. The matrix has the shape (sites, rows each, unknowns).
    """

    matrix: np.ndarray
    noise: np.ndarray
    root: np.ndarray
    target: np.ndarray
    existing: np.ndarray = None
    free: np.ndarray = None

    def factor(self, weights):
        """A square root of the target's covariance, or None if it is infinite."""
        width = self.matrix.shape[-1]
        free = np.zeros((width, 0)) if self.free is None else self.free
        basis = np.hstack([self.root, free])
        scale = np.sqrt(weights)[:, None] / self.noise
        rows = [(self.matrix * scale[:, :, None]).reshape(-1, width)]
        if self.existing is not None:
            rows.append(self.existing)
        rows = np.vstack(rows) @ basis
        if free.size:
            flat = rows[:, self.root.shape[1] :]
            _, values, axes = np.linalg.svd(flat)
            rank, wanted = (values > 1e-9 * np.abs(flat).max()).sum(), self.target @ free
            if np.abs(wanted @ axes[rank:].T).max(initial=0) > 1e-9 * np.abs(wanted).max():
                return None
            if rank < len(axes):
                change = block_diag(np.eye(self.root.shape[1]), axes[:rank].T)
                rows, basis = rows @ change, basis @ change
        stack = np.vstack([rows, np.eye(self.root.shape[1], basis.shape[1])])
        upper = np.linalg.qr(stack[np.argsort(-np.abs(stack).max(axis=1))], mode="r")
        return np.linalg.solve(upper.T, (self.target @ basis).T).T

    def value(self, weights, criterion):
        factor = self.factor(weights)
        if factor is None:
            return np.inf
        if criterion == "G":
            return np.square(factor).sum(axis=1).max()
        if criterion != "D":
            return np.linalg.norm(factor, "fro" if criterion == "A" else 2) ** 2
        return 2 * np.log(np.linalg.svd(self._whitening @ factor, compute_uv=False)).sum()

    @cached_property
    def _whitening(self):
        """The target's directions, each over its sd before any sensor if that is finite."""
        before = self.factor(np.zeros(len(self.matrix)))
        whole = np.hstack([self.root, self.free]) if before is None else None
        left, values, _ = np.linalg.svd(self.target @ whole if before is None else before, False)
        kept = values > 1e-9 * values[0]
        return left[:, kept].T / (1 if before is None else values[kept, None])

    def of(self, indices, criterion):
        weights = np.zeros(len(self.matrix))
        weights[list(indices)] = 1
        return self.value(weights, criterion)

    def optimum(self, n, criterion, feasible=lambda design: True):
        sizes = range(len(self.matrix) + 1) if n is None else [n]
        designs = (d for k in sizes for d in itertools.combinations(range(len(self.matrix)), k))
        return min((self.of(d, criterion) for d in designs if feasible(d)), default=None)


def root_of(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def random_matrix_case(rng, size=None, flat=None, strength=None):
    """A problem and its oracle, with a random mix of everything that a matrix problem can have."""
    size, width = size or int(rng.integers(5, 10)), int(rng.choice([1, 2, 3, 5, 12]))
    each = int(rng.choice([1, 1, 1, 2]))
    matrix = rng.normal(size=(size, each, width)) * rng.lognormal(size=width)
    flat = rng.random() < 0.15 if flat is None else flat
    if flat:
        width = min(width, 3)
        matrix = matrix[:, :, :width]
    if rng.random() < 0.3:
        matrix[1] = matrix[0]
    if rng.random() < 0.3:
        matrix[2] = 0
    strength = strength or rng.choice([0.03, 1, 1, 30, 1000])
    noise = (rng.lognormal(0, 0.5, (size, each)) if rng.random() < 0.5 else 1) / strength
    noise = np.broadcast_to(noise, (size, each))
    unit, data_unit = 10.0 ** rng.choice([-8, 0, 0, 8], size=2)
    matrix, noise = matrix * data_unit / unit, noise * data_unit
    root, free, prior = np.eye(width) * unit, None, od.White(unit)
    if flat:
        root, free, prior = np.zeros((width, 0)), np.eye(width) * unit, od.Flat()
    elif rng.random() < 0.4:
        root = (rng.normal(size=(width, width)) + np.eye(width)) * unit
        prior = root @ root.T
    target = rng.normal(size=(int(rng.integers(1, 7)), width)) if rng.random() < 0.5 else None
    old = rng.normal(size=(int(rng.integers(1, 3)), width)) / unit if rng.random() < 0.3 else None
    problem = od.Problem.from_matrix(
        matrix if each > 1 else matrix[:, 0],
        prior,
        noise if each > 1 else noise[:, 0],
        sensors=rng.random((size, 2)),
        target=target,
        existing=old,
        existing_noise_sd=None if old is None else 1.0,
    )
    return problem, Dense(
        matrix, noise, root, np.eye(width) if target is None else target, old, free
    )


def random_field_case(rng, size=None, strength=None):
    """A field and its oracle, with any of stations, a target elsewhere, a trend and twin sites."""
    size = size or int(rng.integers(5, 10))
    sites, old = rng.random((size, 2)), rng.random((int(rng.choice([0, 0, 1, 4])), 2))
    kind = rng.choice(["sites", "places", "forecasts"])
    places = rng.random((int(rng.integers(1, 12)) * (kind == "places"), 2))
    if rng.random() < 0.2 and kind == "places":
        sites[1] = sites[0]
    everywhere = np.vstack([sites, old, places])
    sd, length = 10.0 ** rng.choice([-8, 0, 0, 8]), rng.choice([0.1, 0.5, 2.0])
    noise = (
        sd
        * rng.lognormal(0, 0.4 * rng.integers(2), size)
        / (strength or rng.choice([0.1, 1, 5, 100]))
    )
    trend = rng.choice([None, None, None, "constant", "linear"])
    free = {"constant": np.ones((len(everywhere), 1))}.get(trend)
    if trend == "linear":
        free = np.column_stack([np.ones(len(everywhere)), everywhere])
    pick = np.eye(len(everywhere))
    forecasts = rng.normal(size=(2, size))
    problem = od.Problem.from_field(
        od.Exponential(sd, length),
        sites,
        noise,
        existing=old if len(old) else None,
        existing_noise_sd=0.3 * sd if len(old) else None,
        target={"sites": None, "forecasts": forecasts}[kind]
        if kind != "places"
        else od.Points(places),
        trend=trend,
    )
    target = {
        "sites": pick[:size],
        "places": pick[size + len(old) :],
        "forecasts": forecasts @ pick[:size],
    }
    root = sd * root_of(np.exp(-cdist(everywhere, everywhere) / length))
    known = pick[size : size + len(old)] / (0.3 * sd)
    free = None if free is None else free * sd
    return problem, Dense(pick[:size, None], noise[:, None], root, target[kind], known, free)


def random_case(rng, **options):
    return (random_field_case if rng.random() < 0.4 else random_matrix_case)(rng, **options)


def slack(dense, criterion, value):
    """What rounding may cost, in the oracle and in oedsur."""
    if criterion == "D":
        return 2e-7 * max(abs(value), 1e-3)
    baseline = dense.of([], criterion)
    return 1e-8 * value + (1e-12 * baseline if np.isfinite(baseline) else 0)


def paper(side, noise_sd=1.0):
    """The paper's gravity problem on side × side cells."""
    grid = od.Box(shape=(side, side))
    return od.Problem.from_kernel(od.UnitGravity(0.1), grid, grid, od.White(1.0), noise_sd)


def plain_value(rows, criterion):
    """The value, less the baseline, of whitened rows under a unit white prior."""
    signals = np.linalg.eigvalsh(rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows)
    return -(np.log1p(signals) if criterion == "D" else signals / (1 + signals)).sum()


def meuse(data, **options):
    """The Meuse flood plain's grid, with its soil samples as the existing stations."""
    import pandas as pd

    options = {"existing": pd.read_csv(data / "meuse.txt")} | options
    grid = pd.read_csv(data / "meuse_grid.csv")
    return od.Problem.from_field(od.Exponential(0.77, 450), grid, 0.22, **options)
