"""Priors that are defined on a domain's cells, and not at any point: `GraphMatern`, and matrices.

Solvers ask a prior for the covariance between points. For these priors, a problem's places are
replaced by their row numbers in one covariance matrix.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Part, has_neighbours, in_whole, nearest_cells
from oedsur.model.domains.edges import Sites, as_nodes, can_split
from oedsur.model.domains.graph import has_places, require_places, straight_lengths
from oedsur.model.priors.base import (
    CompositePrior,
    NumberedPrior,
    Prior,
    covariance,
    leaves,
    positive_covariance,
    stated_mean,
)
from oedsur.model.priors.graph_matern import FieldOnCells, GraphMatern
from oedsur.strategies.decompositions import Bisection
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.inheritance import is_built_in
from oedsur.survey import columns
from oedsur.survey.geography import coordinates

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class FieldOnNodes(FieldOnCells):
    """The covariance of the prior `stated` at some `nodes` of a graph or a mesh, which can be
    extended to further places. On a graph they go onto its edges, and `step` is the usual distance
    between its sites. If `step` is None, they go to the nearest node."""

    stated: Prior = attrs.field(kw_only=True)
    nodes: Part = attrs.field(kw_only=True)
    step: float | None = attrs.field(kw_only=True)

    def with_places(self, points: Array) -> tuple[Prior, Array]:
        """The covariance with a further row for each of a plan's places, and those rows."""
        whole, (added,) = _located(self.nodes.whole, {"plan's sites": (None, points)}, self.step)
        nodes = Part(whole, np.append(self.nodes.kept, added))
        rows = np.arange(len(self.nodes), len(nodes), dtype=float)[:, None]
        matrix = _as_matrix(self.stated, nodes, nodes.points).matrix
        return attrs.evolve(self, matrix=matrix, nodes=nodes), rows


def on_cells(prior: Prior, sets: Mapping[str, Sites]) -> tuple[Prior, list[Array]]:
    """The prior as solvers take it, and for each named set of places, the points to ask it about.

    The first set is the candidates. Most priors, and their points, are returned as they are.
    """
    (candidates, points), *others = sets.values()
    assert candidates is not None
    _check_placed(prior, candidates)
    if _has_term(prior, GraphMatern):
        prior, rows = _on_nodes(prior, sets, candidates)
    elif _has_term(prior, NumberedPrior):
        if isinstance(prior, NumberedPrior):
            prior.check_size(len(points))
        else:
            prior = _as_matrix(prior, candidates, points)
        rows = [np.arange(len(points)), *(_among(candidates, *sites) for sites in others)]
    else:
        return prior, [points for _, points in sets.values()]
    return prior, [np.asarray(each, dtype=float)[:, None] for each in rows]


def _on_nodes(
    prior: Prior, sets: Mapping[str, Sites], candidates: Domain
) -> tuple[Prior, list[Indices]]:
    """The covariance of the nodes at all the places, and each set's rows in it."""
    linked = next((each for each, _ in sets.values() if each and has_neighbours(each)), candidates)
    whole, step = in_whole(linked)[0], None
    # A matrix among the terms has no rows for new nodes.
    extends = not _has_term(prior, NumberedPrior)
    if extends and can_split(whole):
        step = float(straight_lengths(whole, whole.edges).sum()) / linked.input_size
    whole, cells = _located(whole, sets, step)
    used, row = np.unique(np.concatenate(cells)), np.zeros(len(whole), dtype=np.intp)
    # The patch bound takes near row numbers for near places.
    nodes = Part(whole, used[Bisection().partition(Part(whole, used)).order])
    row[nodes.kept] = np.arange(len(used))
    found = _as_matrix(prior, nodes, nodes.points)
    if extends:
        found = FieldOnNodes(found.matrix, found.mean, stated=prior, nodes=nodes, step=step)
    return found, [row[each] for each in cells]


def on_sources(prior: Prior, sources: Domain, points: Array) -> Prior:
    """The prior as solvers take it, for one unknown in each of these cells, at these points."""
    _check_placed(prior, sources)
    if isinstance(prior, NumberedPrior) or not _has_term(prior, (GraphMatern, NumberedPrior)):
        return prior
    found = _as_matrix(prior, sources, points)
    # Unknowns that are no field have the mean 0, unless one is stated.
    return found if prior.spatial or found.mean is not None else attrs.evolve(found, mean=0.0)


def _has_term(prior: Prior, kinds: type | tuple[type, ...]) -> bool:
    if isinstance(prior, CompositePrior):
        return any(_has_term(term, kinds) for term in prior.terms)
    return isinstance(prior, kinds)


def _as_matrix(prior: Prior, cells: Domain, points: Array) -> FieldOnCells:
    """The covariance of these cells, which lie at these points, with each term in its own way."""
    memory.require(4.0 * len(points) ** 2, len(points), "cells under this prior", power=2)

    def matrix(term: Prior, seen: Array) -> Array:
        if isinstance(term, GraphMatern | NumberedPrior) and seen is not points:
            raise InputError(f"{type(term).__name__} uses no coordinates, so leave out its `on`.")
        if isinstance(term, GraphMatern):
            return term.covariance_on(cells)
        if isinstance(term, NumberedPrior):
            # Beside GraphMatern, a matrix has a row for every node.
            whole, rows = (cells, np.arange(len(cells)))
            if _has_term(prior, GraphMatern):
                whole, rows = in_whole(cells)
            term.check_size(len(whole))
            return covariance(term, rows[:, None] * 1.0, rows[:, None] * 1.0)
        if isinstance(term, CompositePrior):
            return term._combined(matrix(each, term.seen(seen)) for each in term.terms)
        return positive_covariance(term, seen)

    return FieldOnCells(matrix(prior, points), stated_mean(prior))


def _check_placed(prior: Prior, domain: Domain) -> None:
    for term, _ in () if has_places(domain) else leaves(prior, domain.points):
        if term.spatial and is_built_in(type(term)) and not isinstance(term, GraphMatern):
            instead = "Use GraphMatern, which follows the edges"
            require_places(domain, f"The prior {type(term).__name__}", instead)


def _located(
    whole: Domain, sets: Mapping[str, Sites], step: float | None
) -> tuple[Domain, list[Indices]]:
    """The domain with a node at each place, and each set's nodes. Given the `step` between a
    graph's sites, places go onto its edges, and otherwise to the nearest node."""
    whole, found = as_nodes(whole, list(sets.values()), splitting=step is not None)
    for (called, (places, _)), (nodes, offsets) in zip(sets.items(), found, strict=True):
        _check_near(whole, nodes, offsets, places, called, step)
    return whole, [nodes for nodes, _ in found]


def _check_near(
    whole: Domain,
    nodes: Indices,
    offsets: Array,
    places: Domain | None,
    called: str,
    step: float | None,
) -> None:
    """Refuse a place that is farther from its node than the node's longest edge is long."""
    if not offsets.any() or (neighbours := whole.neighbour_distances()) is None:
        return
    place, neighbour = neighbours.tocsr()[nodes].nonzero()
    reach, ends = np.zeros(len(nodes)), whole.points[nodes[place]] - whole.points[neighbour]
    np.maximum.at(reach, place, np.linalg.norm(ends, axis=1) * has_places(whole))
    usual, lie, goal = 1e-3 * reach, "between nodes", "node"
    if step is not None:
        # A station on a river's bank, or placed by GPS, is always somewhat off the mapped line.
        reach = reach.clip(max(step, np.ptp(whole.points, axis=0).max() / 100))
        usual, lie, goal = np.full(len(nodes), step / 4), "well off the network", "point of an edge"
    unit = coordinates.unit_for_messages(places)
    if (lost := offsets > reach).any():
        row, table = int(lost.argmax()), None if places is None else places.table
        which = f"Row {row} of the {called}, counted from 0,"
        if table is not None and table.attrs.get("source"):
            which = (
                f"{columns.source_of(table)}, {table.index.name or 'row'} {table.index[row]}: it"
            )
        raise InputError(
            f"{which} is off the network or mesh, {offsets[row]:,.4g}{unit} from the nearest "
            f"{goal}. Under GraphMatern, all {called} must lie on it. Check the coordinates, or "
            "leave out what lies elsewhere."
        )
    if (moved := offsets > usual).any():
        log.warning(
            "%d of the %s lie %s. Each is taken to be at its nearest %s, up to %.3g%s away.",
            *(moved.sum(), called, lie, goal, offsets.max(), unit),
        )


def _among(candidates: Domain, places: Domain | None, points: Array) -> Indices:
    """The candidate at each place."""
    from scipy.spatial import KDTree

    cells, offsets = nearest_cells(candidates, places, points)
    if offsets.any():
        own = candidates.points
        spacing = KDTree(own).query(own[cells], k=2)[0][:, 1].max() if len(own) > 1 else 0.0
        if offsets.max() > 1e-6 * spacing:
            raise InputError(
                "A covariance matrix covers the candidates only, so existing stations and targets "
                "must lie on candidates. Use a Prior for other places."
            )
    return cells
