"""The peers, each with its best settings."""

import time
import warnings

import numpy as np
from scipy.linalg import blas, lapack


def gravity_matrix(side, depth):
    """The paper's matrix, built without oedsur."""
    line = (np.arange(side) + 0.5) / side
    x, y = np.tile(line, side), np.repeat(line, side)
    squared = np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2 + depth**2
    return depth / side**2 / (squared * np.sqrt(squared))


class Relaxation:
    """The paper's relaxation for Ipopt: exact dense derivatives from one factorisation a point,
    on scipy's BLAS alone. It stops at the same certified gap as oedsur."""

    def __init__(self, matrix, n, criterion, gap):
        self.matrix, self.n, self.criterion, self.gap = np.asfortranarray(matrix), n, criterion, gap
        self.triangle = np.tril_indices(len(matrix))
        self.point, self.slopes, self.certified = None, None, np.inf

    def at(self, weights):
        if self.point is None or not np.array_equal(weights, self.point):
            self.point, self.slopes = weights.copy(), None
            weighted = self.matrix * np.sqrt(weights.clip(0))[:, None]
            information = blas.dsyrk(1.0, weighted, trans=True)
            information[np.diag_indices_from(information)] += 1
            self.factor = lapack.dpotrf(information, overwrite_a=True)[0]
            if self.criterion == "D":
                self.value = -2 * np.log(self.factor.diagonal()).sum()
            else:
                inverse = lapack.dtrtri(self.factor)[0]
                self.value = np.einsum("ij,ij->", inverse, inverse) - len(inverse)

    def objective(self, weights):
        self.at(weights)
        return self.value

    def gradient(self, weights):
        self.at(weights)
        if self.slopes is None:
            self.root = self.response = blas.dtrsm(1.0, self.factor, self.matrix, side=1)
            if self.criterion == "A":
                self.response = blas.dtrsm(1.0, self.factor, self.root, side=1, trans_a=True)
            self.slopes = -np.einsum("ij,ij->i", self.response, self.response)
            slack = (self.slopes * weights).sum() - np.sort(self.slopes)[: self.n].sum()
            self.certified = slack / (slack - self.value)
        return self.slopes

    def constraints(self, weights):
        return [weights.sum()]

    def jacobian(self, weights):
        return np.ones(len(weights))

    def hessianstructure(self):
        return self.triangle

    def hessian(self, weights, multipliers, scale):
        self.gradient(weights)
        coupling = blas.dsyrk(1.0, self.root).T[self.triangle]
        if self.criterion == "D":
            return scale * coupling**2
        return 2 * scale * coupling * blas.dsyrk(1.0, self.response).T[self.triangle]

    def intermediate(self, *_):
        return bool(self.certified > self.gap)


def ipopt(side, criterion, gap, depth):
    """Seconds, value and certified gap of Ipopt's relaxation, set-up included."""
    import cyipopt

    began, size, n = time.perf_counter(), side**2, side**2 // 10
    relaxation = Relaxation(gravity_matrix(side, depth), n, criterion, gap)
    solver = cyipopt.Problem(size, 1, relaxation, np.zeros(size), np.ones(size), [n], [n])
    options = {"print_level": 0, "sb": "yes", "tol": 1e-12, "mu_strategy": "adaptive"}
    for name, value in (options | {"jac_c_constant": "yes", "bound_relax_factor": 0.0}).items():
        solver.add_option(name, value)
    solver.solve(np.full(size, n / size))
    return time.perf_counter() - began, relaxation.value, relaxation.certified


def pysensors_qr(rows, n):
    """Pivoted QR of the whitened rows beside the identity, which is the greedy D design."""
    from pysensors.optimizers import QR

    return QR().fit(np.hstack([rows, np.eye(len(rows))])).get_sensors()[:n]


def pysensors_qr_on_modes(rows, n):
    """Pivoted QR of the n leading modes, as PySensors is usually run."""
    from pysensors.optimizers import QR

    modes = np.linalg.svd(rows, full_matrices=False)[0][:, :n]
    return QR().fit(modes).get_sensors()[:n]


def pysensors_tpgr(rows, n):
    """The two-point greedy method, told the true prior and noise."""
    from pysensors.optimizers import TPGR

    modes, values, _ = np.linalg.svd(rows, full_matrices=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array(TPGR(n, prior=values, noise=1.0).fit(modes, values).get_sensors()[:n])


def greedy_with_swaps(rows, target, criterion, cost, budget):
    """Add by gain per cost, then move each sensor to its best place while that gains. `rows` has
    the shape (sites, readings, unknowns), and `cost` is all ones for a plain count."""
    readings = np.eye(rows.shape[1])

    def values(design):
        """The value with each site added to the design."""
        chosen = rows[design].reshape(-1, rows.shape[2])
        posterior = np.linalg.inv(np.eye(rows.shape[2]) + chosen.T @ chosen)
        seen, before = rows @ posterior, target @ posterior @ target.T
        own = readings + seen @ rows.swapaxes(1, 2)
        if criterion == "D":
            now = np.linalg.slogdet(posterior)[1]
            return now, now - np.linalg.slogdet(own)[1]
        removed = np.linalg.solve(np.linalg.cholesky(own), seen @ target.T)
        if criterion == "A":
            return before.trace(), before.trace() - np.square(removed).sum(axis=(1, 2))
        after = before - removed.swapaxes(1, 2) @ removed
        return np.linalg.eigvalsh(before)[-1], np.linalg.eigvalsh(after)[:, -1]

    def closed(design):
        return np.isin(range(len(rows)), design) | (cost > budget - cost[design].sum())

    design, moved = [], True
    while not closed(design).all():
        now, after = values(design)
        design.append(int(np.where(closed(design), -np.inf, (now - after) / cost).argmax()))
    while moved:
        moved = False
        for turn, site in enumerate(design):
            rest = design[:turn] + design[turn + 1 :]
            after = np.where(closed(rest), np.inf, values(rest)[1])
            if after.min() < after[site] - 1e-10 * abs(after[site]):
                design[turn], moved = int(after.argmin()), True
    return design


def k_means(features, n):
    """The candidates nearest to the centres of k-means clusters."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist
    from sklearn.cluster import KMeans

    centres = KMeans(n, n_init=10, random_state=0).fit(features).cluster_centers_
    return linear_sum_assignment(cdist(centres, features))[1]
