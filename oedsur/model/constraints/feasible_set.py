"""The set of feasible designs, and its convex relaxation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import polytope
from oedsur.model.constraints.base import Constraint, Inequalities, Scope
from oedsur.model.constraints.budget import Budget
from oedsur.support.arrays import Array, Indices, Mask, as_floats, largest, read_only
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.options import option

if TYPE_CHECKING:
    from scipy.sparse import csr_array


#: A number of choices beyond this counts as infinite.
COUNTLESS = 1e15


@attrs.frozen(eq=False)
class Count(Constraint):
    """The basic rule that `scope` describes: the number of sensors, and the candidates that are
    included or excluded."""

    scope: Scope

    def violation(self, indices: Indices) -> str | None:
        scope = self.scope
        if len(np.unique(indices)) < len(indices):
            return "a candidate is chosen twice"
        if scope.n is not None and len(indices) != scope.n:
            return f"it has {len(indices)} sensors, not {scope.n}"
        if scope.included[indices].sum() < scope.included.sum():
            return "it leaves out a candidate that must be included"
        if not scope.allowed[indices].all():
            return "it uses a candidate that is excluded"
        return None

    def check(self, scope: Scope) -> None:
        n, included, allowed = scope.n, np.flatnonzero(scope.included), int(scope.allowed.sum())
        if n is not None and len(included) > n:
            raise InfeasibleError(
                f"{option('include')} holds {len(included)} {scope.noun}, but n is {n}. Raise "
                f"{option('n')}, or include fewer."
            )
        if n is not None and allowed < n:
            spaced = any(
                rule.conflicts(int(i)) is not None for rule in scope.rules for i in included
            )
            why = "exclusion and spacing leave" if spaced else "exclusion leaves"
            what = "candidates" if scope.site_of is None else "readings"
            raise InfeasibleError(
                f"Cannot place {n} {scope.noun}: {why} only {allowed} {what}. Lower {option('n')}, "
                "or exclude fewer."
            )


@attrs.frozen(eq=False, slots=False)
class Constraints(Scope):
    """All the rules that a design must satisfy. A strategy finds them in ``task.constraints``.

    Relaxed weights lie between `lower` and `upper`, sum to `n` unless that is None, and satisfy the
    linear rules. Strategies are given this object, so every array in it is read-only.
    """

    @classmethod
    def plain(cls, size: int, n: int) -> Constraints:
        """Any n of `size` candidates."""
        return cls.among(np.ones(size, dtype=bool), n, ())

    @classmethod
    def among(cls, allowed: Mask, n: int | None, rules: Iterable[Constraint]) -> Constraints:
        """Any n of the `allowed` candidates that keep these rules."""
        return cls(n, np.zeros(len(allowed), dtype=bool), allowed, tuple(rules))

    @cached_property
    def lower(self) -> Array:
        """1 for a candidate that must be included, else 0."""
        return read_only(self.included.astype(np.float64))

    @cached_property
    def upper(self) -> Array:
        """0 for a candidate that is excluded, else 1."""
        return read_only(self.allowed.astype(np.float64))

    @property
    def cost(self) -> Array | None:
        """Each candidate's cost, if there is a budget."""
        budget = self.rule(Budget)
        return None if budget is None else budget.cost

    @cached_property
    def _linear(self) -> dict[Constraint, Inequalities]:
        return {rule: found for rule in self.rules if (found := rule.inequalities(self.size))}

    @property
    def only_counts(self) -> bool:
        """Whether the number of sensors is the only linear rule."""
        return not self._linear

    @property
    def all_linear(self) -> bool:
        """Whether all rules are linear, so that any 0/1 weights in the relaxation are feasible."""
        return len(self._linear) == len(self.rules)

    def linear_part(self) -> Constraints:
        """These constraints with only the linear rules, which are those that weights must
        satisfy."""
        return attrs.evolve(self, rules=tuple(self._linear))

    @cached_property
    def inequalities(self) -> Inequalities | None:
        """The linear rules beyond the count, stacked."""
        parts = [part for part in self._linear.values() if len(part.limits)]
        if not parts:
            return None
        from scipy import sparse

        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return Inequalities(_locked(matrix), read_only(np.concatenate([p.limits for p in parts])))

    @cached_property
    def relaxed(self) -> polytope.Polytope:
        """The relaxation, on the free candidates alone."""
        if (linear := self.inequalities) is None:
            return polytope.Polytope(len(self.free), self.slots)
        matrix, limits = linear.matrix[:, self.free], linear.limits - linear.matrix @ self.lower
        return polytope.Polytope(len(self.free), self.slots, _locked(matrix), read_only(limits))

    def on_free(self, values: Array) -> Array:
        """The entries of the free candidates."""
        return values if len(self.free) == self.size else values[self.free]

    def from_free(self, weights: Array) -> Array:
        """Weights for all candidates from those of the free ones."""
        if len(self.free) == self.size:
            return weights
        whole = self.lower.copy()
        whole[self.free] = weights
        return whole

    def project(self, weights: Array, scale: Array | None = None) -> Array:
        """The feasible weights nearest to `weights`. The distance is Euclidean, or with `scale` it
        is ``Σ d_i² / scale_i`` for the differences d."""
        scale = None if scale is None else self.on_free(scale)
        return self.from_free(self.relaxed.project(self.on_free(weights), scale))

    def centre(self) -> Array:
        """Feasible weights that are as even as the rules allow."""
        return self.project(np.full(self.size, min(self.most / max(self.size, 1), 1.0)))

    def linear_minimiser(self, prices: Array) -> Array:
        """The feasible weights that minimise ``prices @ weights``. With the gradient as `prices`,
        this is the point that a Frank-Wolfe step moves towards."""
        if (prices := as_floats(prices, "prices", ndim=1)).shape != (self.size,):
            raise InputError(f"There are {len(prices)} prices for {self.size} candidates.")
        if (found := self.relaxed.vertex(self.on_free(prices))) is None:
            raise InfeasibleError("No weights keep the linear rules. Loosen one of them.")
        return self.from_free(found)

    def cheapest(self, prices: Array) -> polytope.Cheapest:
        """A lower bound on ``prices @ weights`` over all feasible weights, from the dual."""
        found = self.relaxed.cheapest(self.on_free(prices))
        return attrs.evolve(found, total=found.total + float(prices[self.included].sum()))

    def excess(self, weights: Array) -> str | None:
        """Say which limit the weights break by more than rounding; None if they are feasible."""
        slack = 1e-6
        outside = np.flatnonzero((weights < self.lower - slack) | (weights > self.upper + slack))
        if outside.size:
            site = outside[0]
            return (
                f"weight {site} is {weights[site]:g}, outside "
                f"[{self.lower[site]:g}, {self.upper[site]:g}]"
            )
        if self.n is not None and abs(weights.sum() - self.n) > slack * max(self.n, 1):
            return f"the weights sum to {weights.sum():.9g}, not to {self.n}"
        if (linear := self.inequalities) is not None:
            over = linear.matrix @ weights - linear.limits
            if (over > 10 * slack * np.maximum(np.abs(linear.limits), 1)).any():
                return "the weights break the budget, a group's limit or a linear rule"
        return None

    def broken(self, sites: Indices) -> str | None:
        """Say which rule the design `sites` breaks first; None if it is feasible. Every result is
        checked by this method."""
        sites = np.asarray(sites, dtype=np.intp)
        reasons = (rule.violation(sites) for rule in (Count(self), *self.rules))
        return next(filter(None, reasons), None)

    def conflicts(self, site: int) -> Indices:
        """The candidates that a sensor at `site` rules out."""
        found = [near for rule in self.rules if (near := rule.conflicts(site)) is not None]
        return np.concatenate([self.free[:0], *found])

    @cached_property
    def conflicting_pairs(self) -> Indices:
        """The pairs of free candidates that rule each other out, one pair per row."""
        sites = self.free[:0] if self.all_linear else self.free
        pairs = [(i, j) for i in sites for j in self.conflicts(i) if i < j]
        return read_only(np.array(pairs, dtype=np.intp).reshape(-1, 2))

    def plausible(self, designs: Indices) -> Mask:
        """A quick filter on many designs, given one per row. It is False for a design that breaks a
        linear rule or holds a conflicting pair. The other designs must still pass `broken`."""
        kept = np.ones(len(designs), dtype=bool)
        if not self.rules or not designs.size:
            return kept
        from scipy import sparse

        starts = np.arange(0, designs.size + 1, designs.shape[1])
        entries = np.ones(designs.size), designs.ravel(), starts
        chosen = sparse.csr_array(entries, (len(designs), self.size))
        if (linear := self.inequalities) is not None:
            room = linear.limits + 1e-9 * (np.abs(linear.limits) + 1)
            kept &= ((chosen @ linear.matrix.T).toarray() <= room).all(axis=1)
        if designs.shape[1] > 1 and len(pairs := self.conflicting_pairs):
            graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (self.size,) * 2)
            kept &= (chosen @ graph).multiply(chosen).sum(axis=1) == 0
        return kept

    def fixing(self, ones: Indices, zeros: Indices) -> Constraints | None:
        """These constraints with more candidates included and excluded; None if those clash."""
        included, allowed = self.included.copy(), self.allowed.copy()
        allowed[zeros] = False
        for site in ones:
            allowed[self.conflicts(int(site))] = False
        included[ones] = True
        if (included & ~allowed).any():
            return None
        return attrs.evolve(self, included=included, allowed=allowed)

    def subset(self, sites: Indices) -> Constraints:
        """The same rules on only these candidates, which must hold all that are included."""
        rules = tuple(rule.subset(sites) for rule in self.rules)
        site_of = None if self.site_of is None else self.site_of[sites]
        return Constraints(self.n, self.included[sites], self.allowed[sites], rules, site_of)

    def twins(self, site: int) -> Indices:
        """A candidate and its copies."""
        if self.site_of is None:
            return np.array([site])
        return np.flatnonzero(self.site_of == self.site_of[site])

    def choices(self, size: int) -> Iterator[tuple[int, ...]]:
        """Every choice of `size` free candidates. Choices that differ only in which copies of a
        site they take are listed once."""
        if self.site_of is None:
            return itertools.combinations(self.free.tolist(), size)
        return _multisets(self.free, self.site_of[self.free], size)

    def n_choices(self, size: int) -> float:
        """The number of `choices` of this size; infinite if there are far too many to list."""
        if not 0 <= size <= (free := len(self.free)):
            return 0.0
        if self.site_of is not None:
            return _count_multisets(self.site_of[self.free], size)
        return float(math.comb(free, size)) if min(size, free - size) < 30 else math.inf

    def most_promising(self, scores: Array, count: int) -> Indices:
        """The `count` free candidates with the highest scores."""
        return self.free[largest(self.on_free(scores), count)]


def _locked(matrix: csr_array) -> csr_array:
    # scipy does not write to a matrix that is in canonical form.
    matrix.sum_duplicates()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        read_only(array)
    return matrix


def _multisets(items: Indices, labels: Indices, size: int) -> Iterator[tuple[int, ...]]:
    """One choice of `size` items for each multiset of their `labels`, which must ascend. Items
    with one label are copies, so each choice is met once."""
    pool, onward = items.tolist(), np.searchsorted(labels, labels, side="right").tolist()
    picks = list(range(size))
    while size <= len(pool):
        yield tuple(pool[pick] for pick in picks)
        movable = (k for k in reversed(range(size)) if onward[picks[k]] + size - k <= len(pool))
        if (last := next(movable, None)) is None:
            return
        picks[last:] = range(onward[picks[last]], onward[picks[last]] + size - last)


def _count_multisets(labels: Indices, size: int) -> float:
    """How many different multisets of this size the labels hold; infinite beyond `COUNTLESS`."""
    ways = np.eye(1, min(size, len(labels) - size) + 1)[0]
    for copies in np.unique(labels, return_counts=True)[1].tolist():
        ways = np.cumsum(ways)
        ways[copies + 1 :] -= ways[: -copies - 1].copy()
        # The counts rise up to half the labels, so the last will be at least as large as any.
        if ways.max() > COUNTLESS:
            return math.inf
    return float(ways[-1])
