"""Find some design that keeps the rules, or say which rule binds."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from oedsur.arrays import Indices
from oedsur.errors import InfeasibleError, InputError
from oedsur.model import Model
from oedsur.problem.constraints import COST_SLACK, Constraints
from oedsur.problem.placement import Placement

_EXACT_PACKING = 400
_NODE_LIMIT = 2000


def check(rules: Constraints) -> None:
    """Refuse rules that counting alone shows to be impossible."""
    n, fixed = rules.n, np.flatnonzero(rules.included)
    open_ = np.flatnonzero(rules.allowed)
    if n is not None and len(fixed) > n:
        raise InfeasibleError(f"include holds {len(fixed)} sensors, but n is {n}. Raise n.")
    if n is not None and len(open_) < n:
        why = "exclusion and spacing leave" if rules.spacing and fixed.size else "exclusion leaves"
        raise InfeasibleError(
            f"Cannot place {n} sensors: {why} only {len(open_)} candidates. Lower n, or exclude "
            "fewer."
        )
    if rules.cost is not None:
        spent = rules.cost[fixed].sum() + np.cumsum([0, *np.sort(rules.cost[rules.free])])
        needed, room = spent[rules.slots or 0], rules.budget * (1 + COST_SLACK)
        if spent[0] > room:
            raise InfeasibleError(
                f"The included sensors cost {spent[0]:g}, more than the budget of "
                f"{rules.budget:g}. Raise the budget, or include fewer."
            )
        if n is None and not fixed.size and len(spent) > 1 and spent[1] > room:
            raise InfeasibleError(
                f"No sensor fits the budget of {rules.budget:g}: the cheapest costs {spent[1]:g}. "
                "Raise the budget."
            )
        if needed > room:
            raise InfeasibleError(
                f"Cannot place {n} sensors on a budget of {rules.budget:g}: the cheapest cost "
                f"{needed:g}, and at most {len(fixed) + (spent[1:] <= room).sum()} fit. Lower n, "
                "or raise the budget."
            )
    if (quotas := rules.quotas) is None:
        return
    fewest = np.maximum(quotas.least, quotas.counts(fixed))
    most = np.minimum(quotas.most, quotas.counts(open_))
    for group in np.flatnonzero(fewest > most):
        raise InfeasibleError(
            f"The group {quotas.names[group]!r} needs {fewest[group]} sensors (at_least, include), "
            f"but only {most[group]} fit (at_most, its candidates). Loosen one of these."
        )
    needed = fewest.sum() + (quotas.member[fixed] < 0).sum()
    room = most.sum() + (quotas.member[open_] < 0).sum()
    if n is not None and needed > n:
        raise InfeasibleError(
            f"The groups need {needed} sensors in all, but n is {n}. Raise n, or lower at_least."
        )
    if n is not None and room < n:
        raise InfeasibleError(
            f"Cannot place {n} sensors: the groups' limits let only {room} fit. Lower n, or raise "
            "at_most."
        )


def check_relaxed(rules: Constraints) -> None:
    """Refuse linear rules that no weights can meet."""
    if len(rules.limits) and rules.cheapest(np.ones(rules.size)).total == np.inf:
        any_design(rules)


def check_determined(model: Model, rules: Constraints) -> None:
    """Refuse too few sensors for the unknowns that have no prior."""
    if rules.most * model.per_site < model.n_flat:
        needed = -(-model.n_flat // model.per_site)
        raise InputError(
            f"{rules.most} sensors are too few to determine {model.n_flat} unknowns that have no "
            f"prior. Use at least {needed}, or give a prior."
        )


def _orders(rules: Constraints) -> Iterator[Indices]:
    """Orders that pack many sensors: cheap ones first, and sweeps across the map."""
    free = rules.free
    yield free if rules.cost is None else free[np.argsort(rules.cost[free], kind="stable")]
    if rules.spacing and rules.points is not None:
        points = rules.points[free] - rules.points[0]
        for keys in (points.T, -points.T, points.T[::-1], -points.T[::-1]):
            yield free[np.lexsort(keys)]
        for direction in np.random.default_rng(0).normal(size=(12, points.shape[1])):
            yield free[np.argsort(points @ direction, kind="stable")]


def _by_integer_program(rules: Constraints) -> Indices | None:
    """The design with the most sensors, up to n, that keeps the other rules."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    parts = [LinearConstraint(np.ones((1, rules.size)), ub=rules.most)]
    if len(rules.limits):
        parts.append(LinearConstraint(rules.rows, ub=rules.limits))
    pairs = [(i, j) for i in rules.free if rules.spacing for j in rules.too_close(i) if i < j]
    if pairs:
        entries = np.ones(2 * len(pairs)), (np.arange(2 * len(pairs)) // 2, np.ravel(pairs))
        parts.append(LinearConstraint(sparse.csr_array(entries, (len(pairs), rules.size)), ub=1))
    for part in parts:
        # Older HiGHS wrappers take 32-bit indices only.
        part.A = sparse.csc_matrix(part.A)
        part.A.indices, part.A.indptr = part.A.indices.astype("i4"), part.A.indptr.astype("i4")
    found = milp(
        -np.ones(rules.size),
        constraints=parts,
        integrality=1,
        bounds=Bounds(rules.lower, rules.upper),
        options={"node_limit": _NODE_LIMIT},
    )
    return None if found.x is None else np.flatnonzero(found.x > 0.5)


def _attempts(rules: Constraints) -> Iterator[Indices]:
    for order in _orders(rules):
        if rules.quotas is not None:
            # Groups that need sensors go first, before spacing takes their places.
            first = attrs.evolve(rules.quotas, most=rules.quotas.least)
            needy = order[np.append(first.least > 0, False)[first.member[order]]]
            seeded = Placement(attrs.evolve(rules, quotas=first, n=None)).fill(needy).sites()
            yield Placement(rules, seeded).fill(order).sites()
        yield Placement(rules).fill(order).sites()
    if not rules.spacing or len(rules.free) <= _EXACT_PACKING:
        found = _by_integer_program(rules)
        if found is not None:
            yield found


def any_design(rules: Constraints) -> Indices:
    """A feasible design, of whatever quality."""
    most = 0
    for sites in _attempts(rules):
        if rules.broken(sites) is None:
            return sites
        most = max(most, len(sites))
    raise _explained(rules, most)


def _explained(rules: Constraints, most: int) -> InfeasibleError:
    """Name the rules that bind: those without which a design is found."""
    spacing = f"at least {rules.spacing:g} apart", "min_spacing"
    budget = f"on a budget of {rules.budget:g}", "the budget"
    active = {
        spacing: rules.spacing and attrs.evolve(rules, spacing=0.0),
        budget: rules.cost is not None and attrs.evolve(rules, budget=2.0 * rules.cost.sum()),
        ("within the groups' limits", "at_least or at_most"): rules.quotas is not None
        and attrs.evolve(rules, quotas=None),
    }
    without = {rule: rest for rule, rest in active.items() if isinstance(rest, Constraints)}
    binding = [
        rule
        for rule, rest in without.items()
        if len(without) > 1 and any(rest.broken(sites) is None for sites in _attempts(rest))
    ] or list(without)
    what = "sensors" if rules.n is None else f"{rules.n} sensors"
    return InfeasibleError(
        f"Cannot place {what} {' and '.join(words for words, _ in binding)}; the most found was "
        f"{most}. Lower n, or loosen {' or '.join(name for _, name in binding)}."
    )
