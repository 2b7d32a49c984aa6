"""Check that a design keeps the rules, and maximise a plane over all designs that keep them.

Write a design as a vector w, with a 1 for each candidate that it takes. A candidate's price is the
sum of its readings' prices. The linear rules are ``Aw ≤ limits``. So for any multipliers μ ≥ 0,

    price·w ≤ μ·limits + (price - Aᵀμ)·w

The right side is largest for the candidates with the highest ``price - Aᵀμ``.

Two more kinds of linear rule follow from the stated rules. A design has no more candidates than the
number of cheapest ones that fit the budget. It also has at most one reading from any *clique*: a
set of readings of which every two conflict, for example by being closer than the minimum spacing.
"""

import numpy as np
import scipy

from .file import Array, File, require, require_room, sparse
from .model import EPS, Plane


def with_multipliers(
    prices: Array, matrix: "scipy.sparse.csr_array", limits: Array, multipliers: Array
) -> Plane:
    """``μ·limits`` as the constant of a plane, and ``prices - Aᵀμ`` as its prices."""
    multipliers = multipliers.clip(0)
    rounding = 16 * EPS * (abs(matrix).sum(axis=1) + np.abs(limits))
    return Plane(float(np.sum(multipliers * (limits + rounding))), prices - matrix.T @ multipliers)


class Rules:
    """The rules that a file states.

    Attributes:
        included: Which candidates every design must take.
        is_open: Which candidates are not excluded.
        free: Which candidates are neither included nor excluded.
        slots: How many free candidates a design takes, or None if there is no fixed count.
        most: The most candidates in any design.
        matrix: A. Its rows are the stated linear rules, the budget, the limit `most` on the number
            of candidates, and the witness's cliques.
        limits: The right side of each row of A.
    """

    def __init__(self, file: File) -> None:
        self._file, owner, cost = file, file["owner"], file["cost"]
        self.included, self.is_open = file["included"] > 0, file["excluded"] == 0
        owned = np.array_equal(np.unique(owner), np.arange(len(cost)))
        require(owned, "its arrays owner and included disagree on the number of candidates")
        require(
            ("cost" in file) == ("budget" in file), "it has costs but no budget, or the reverse"
        )
        if file["spacing"]:
            sited = np.column_stack([file["site"], file["spacing_places"]])
            is_placed = len(np.unique(sited, axis=0)) == len(np.unique(file["site"]))
            require(
                "site" in file and is_placed,
                "its minimum spacing needs exactly one place for each site",
            )
        require(
            "site" in file or "too_close" not in file, "its pairs in too_close need the array site"
        )
        self.free, budget = self.is_open & ~self.included, file["budget"] * (1 + 1e-12)
        self.slots = int(file["count"] - self.included.sum()) if "count" in file else None
        spent = cost[self.included].sum() + np.sort(cost[self.free]).cumsum()
        fitting = np.flatnonzero(spent <= budget + 1e-9 * abs(budget)).max(initial=-1) + 1
        self.most = int(self.included.sum() + (fitting if self.slots is None else self.slots))
        self.require_exclusive(at := file["witness_cliques_at"])
        at = np.unique(np.column_stack([at[:, 0], owner[at[:, 1]]]), axis=0)
        limits, ones = file["linear_limits"], np.ones(len(file["witness_clique_multipliers"]))
        parts = [
            sparse(file["linear_at"], file["linear_values"], (len(limits), len(cost))),
            scipy.sparse.csr_array(np.vstack([cost, np.ones(len(cost))])),
            sparse(at, np.ones(len(at)), (len(ones), len(cost))),
        ]
        self.matrix = scipy.sparse.vstack(parts, format="csr")
        self.limits = np.concatenate([limits, [budget, self.most], ones])

    def readings_of(self, design: Array) -> Array:
        """The readings of a design, which is refused unless it keeps the rules."""
        file, chosen = self._file, np.isin(np.arange(len(self.free)), design)
        require(
            chosen.sum() == len(design),
            "its design lists a candidate twice, or one that does not exist",
        )
        require(
            self.slots is None or len(design) == self.most,
            "its design has the wrong number of sites",
        )
        require(chosen[self.included].all(), "its design leaves out a site that must be included")
        require(self.is_open[chosen].all(), "its design uses an excluded site")
        within = self.matrix @ chosen <= self.limits + 16 * EPS * (abs(self.matrix) @ chosen)
        require(within.all(), "its design breaks the budget or a linear rule")
        readings = np.flatnonzero(chosen[file["owner"]])
        if file["spacing"] or file["one_each"] or len(file["too_close"]):
            require_room(len(readings), len(readings))
            pairs = readings[np.array(np.triu_indices(len(readings), 1))]
            require(
                not self._conflict(*pairs).any(), "its design has two sensors too close together"
            )
        return readings

    def _conflict(self, first: Array, second: Array) -> Array:
        """For each pair of readings, whether the rules forbid a design to contain both."""
        file = self._file
        owner, site, places = file["owner"], file["site"], file["spacing_places"]
        near = np.linalg.norm(places[first] - places[second], axis=1) < file["spacing"] * (1 - 1e-9)
        listed, pair = np.sort(file["too_close"]), np.sort([site[first], site[second]], axis=0)
        # Each pair of sites is compared as one complex number.
        near |= np.isin(pair[0] + 1j * pair[1], listed[:, 0] + 1j * listed[:, 1])
        clash = np.where(site[first] == site[second], file["one_each"] > 0, near)
        return np.asarray(clash & (owner[first] != owner[second]))

    def require_exclusive(self, at: Array) -> None:
        """Refuse the certificate unless every two readings in a group conflict.

        Each row of `at` holds a group's number and one of its readings.
        """
        groups, count = np.unique(at[:, 0], return_inverse=True)[1], len(self._file["owner"])
        require_room(min(np.sum(np.bincount(groups) ** 2.0), count**2))
        members = sparse(np.column_stack([groups, at[:, 1]]), np.ones(len(at)), (len(at), count))
        pairs = scipy.sparse.triu(members.T @ members, 1).tocoo()
        require(
            self._conflict(pairs.row, pairs.col).all(),
            "its proof wrongly assumes that the rules forbid some pair of sites",
        )

    def blocks(self, size: Array | int) -> Array:
        """The readings in consecutive runs of `size`, one per row, each within one candidate."""
        owner = self._file["owner"]
        require(
            size > 0 and len(owner) % size == 0,
            "its proof's block size does not divide the number of readings",
        )
        require(
            not np.ptp(owner.reshape(-1, size), axis=1).any(),
            "a block of readings in its proof spans two candidates",
        )
        return np.arange(len(owner)).reshape(-1, size)

    def highest(self, plane: Plane) -> float:
        """An upper bound on the plane, over all designs that keep the rules."""
        file, prices = self._file, np.bincount(self._file["owner"], plane.prices)
        multipliers = [file[f"witness_{kind}multipliers"] for kind in ("", "budget_", "clique_")]
        constant, prices = with_multipliers(
            prices, self.matrix, self.limits, np.hstack(multipliers)
        )
        require(np.isfinite(prices).all(), "the numbers in its proof overflow")
        free = np.sort(prices[self.free])[::-1]
        taken = free.clip(0) if self.slots is None else free[: self.slots]
        terms = np.concatenate([[plane.constant, constant], prices[self.included], taken])
        return float(terms.sum() + 16 * EPS * np.abs(terms).sum())
