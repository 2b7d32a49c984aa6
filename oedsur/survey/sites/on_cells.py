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
from oedsur.model.domains.graph import has_places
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

log = logging.getLogger(__name__)

#: Some places: their domain if they have one, and their points on the candidates' map.
Sites = tuple[Domain | None, Array]


def on_cells(prior: Prior, sets: Mapping[str, Sites]) -> tuple[Prior, list[Array]]:
    """The prior as solvers take it, and for each named set of places, the points to ask it about.

    The first set is the candidates. Most priors, and their points, are returned as they are.
    """
    (candidates, points), *others = sets.values()
    assert candidates is not None
    _check_placed(prior, candidates)
    if _has_term(prior, GraphMatern):
        linked = (domain for domain, _ in sets.values() if domain and has_neighbours(domain))
        whole = in_whole(next(linked, candidates))[0]
        cells = [_nodes_at(whole, *sites, called) for called, sites in sets.items()]
        used, row = np.unique(np.concatenate(cells)), np.zeros(len(whole), dtype=np.intp)
        # The patch bound takes near row numbers for near places.
        used = used[Bisection().partition(Part(whole, used)).order]
        row[used] = np.arange(len(used))
        nodes = Part(whole, used)
        prior, rows = _as_matrix(prior, nodes, nodes.points), [row[each] for each in cells]
    elif _has_term(prior, NumberedPrior):
        if isinstance(prior, NumberedPrior):
            prior.check_size(len(points))
        else:
            prior = _as_matrix(prior, candidates, points)
        rows = [np.arange(len(points)), *(_among(candidates, *sites) for sites in others)]
    else:
        return prior, [points for _, points in sets.values()]
    return prior, [np.asarray(each, dtype=float)[:, None] for each in rows]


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
    if has_places(domain):
        return
    for term, _ in leaves(prior, domain.points):
        if term.spatial and is_built_in(type(term)) and not isinstance(term, GraphMatern):
            raise InputError(
                f"The prior {type(term).__name__} needs coordinates, and this Graph has none. Use "
                "GraphMatern, which follows the edges, or give the Graph its points."
            )


def _nodes_at(whole: Domain, places: Domain | None, points: Array, called: str) -> Indices:
    """The node nearest to each place. It may be no farther away than the node's longest edge."""
    nodes, offsets = nearest_cells(whole, places, points)
    if not offsets.any() or (neighbours := whole.neighbour_distances()) is None:
        return nodes
    place, neighbour = neighbours.tocsr()[nodes].nonzero()
    reach, ends = np.zeros(len(nodes)), whole.points[nodes[place]] - whole.points[neighbour]
    np.maximum.at(reach, place, np.linalg.norm(ends, axis=1) * has_places(whole))
    if (lost := offsets > reach).any():
        raise InputError(
            f"Row {lost.argmax()} of the {called}, counted from 0, is off the network or mesh: it "
            f"lies {offsets[lost.argmax()]:,.4g} from the nearest node. GraphMatern is not defined "
            "there. Check its coordinates, or leave it out."
        )
    if (moved := offsets > 1e-3 * reach).any():
        log.warning(
            "%d of the %s lie between nodes. Each is taken to be at its nearest node, up to %.3g "
            "away.",
            *(moved.sum(), called, offsets.max()),
        )
    return nodes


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
