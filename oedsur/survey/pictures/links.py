"""Draw a domain that has neighbours: a graph's edges, or a mesh's triangles and values on them.

`paint` and `frame` take any domain, and leave one without neighbours to `canvas`.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, ListedColormap, Normalize
from mpl_toolkits.mplot3d.art3d import Path3DCollection, Poly3DCollection

from oedsur.model.domains.base import Domain, for_csgraph, has_neighbours, in_whole
from oedsur.model.domains.graph import Graph, has_places
from oedsur.model.domains.mesh import Mesh, sorted_sides
from oedsur.support.arrays import Array, Indices, Mask, blocks, fixed_sample
from oedsur.survey.pictures import canvas
from oedsur.survey.pictures.canvas import View

_EDGE, _FACE = "#8d9bb0", "#e6ebf1"
#: More edges than this would hide the triangles. In three dimensions, matplotlib sorts and draws
#: triangles one by one, so a larger surface is drawn through this many of its vertices.
_MOST_EDGES, _MOST_IN_SPACE = 8000, 6000


def is_mesh(domain: Domain | None) -> bool:
    """Whether the domain is a mesh, or a part of one."""
    return domain is not None and isinstance(in_whole(domain)[0], Mesh)


def is_surface(domain: Domain | None) -> bool:
    """Whether the domain is a mesh of triangles, or a part of one."""
    return is_mesh(domain) and getattr(domain and in_whole(domain)[0], "dimension", 0) == 2


def is_laid_out(domain: Domain | None) -> bool:
    """Whether the domain's cells have no coordinates, and are drawn in a layout of their graph."""
    return has_neighbours(domain) and not has_places(domain)


def placed(domain: Domain | None, points: Array | None) -> Any:
    """Where to draw points of a domain: as they are, or if they are node numbers, in a layout."""
    if domain is None or points is None or not is_laid_out(domain):
        return points
    return _layout(in_whole(domain)[0]).take(points[:, 0].round().astype(np.intp), 0, mode="clip")


@lru_cache(maxsize=1)
def _layout(graph: Graph) -> Array:
    """Points in the plane whose straight distances resemble those along the edges.

    They come from classical scaling of the distances to some pivots. In a small graph every node is
    a pivot, and the points then move to lower the stress Σ (‖xᵢ − xⱼ‖ − dᵢⱼ)² / dᵢⱼ².
    """
    pivots = fixed_sample(len(graph), len(graph) if len(graph) <= 600 else 50)
    apart = graph.distances_from(pivots).T
    apart = apart / (apart[np.isfinite(apart)].max() or 1.0)
    apart = apart.clip(1e-3 / len(graph) ** 0.5, 1.2)  # Unconnected parts lie side by side.
    squares = apart**2 - (apart**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    start = (left[:, :2] * np.sqrt(sizes[:2])) @ np.array([1, 1j])[: len(sizes)]
    # Twin leaves would never part without a little noise.
    noise = np.random.default_rng(0).normal(size=(len(graph), 2)) @ [1, 1j]
    found = start / (np.ptp(start.real) or 1.0) + 1e-3 * noise
    weights = apart**-2.0
    weights[pivots, np.arange(len(pivots))] = 1e-12
    weights /= weights.sum(axis=1)[:, None]
    for _ in range(min(300, 30_000_000 // apart.size) if len(pivots) == len(graph) else 0):
        offsets = found[:, None] - found[pivots]
        wanted = found[pivots] + apart * offsets / np.abs(offsets).clip(1e-12)
        found += 0.8 * (np.sum(weights * wanted, axis=1) - found)
    return np.column_stack([found.real, found.imag])


def frame(ax: Any, view: View, points: Array, domain: Domain | None) -> None:
    """Draw any edges of the domain behind all else, and label a map of these points."""
    whole = in_whole(domain)[0] if domain is not None and has_neighbours(domain) else None
    nodes = points if whole is None else placed(whole, whole.points)
    # A network of lines has no heights, even if its sites have.
    if whole is None or nodes.shape[1] < (max(points.shape[1], 2) if ax.name == "3d" else 2):
        view.frame(ax, points)
        return
    seen, own = _shown(ax, view, nodes), _shown(ax, view, points)
    if isinstance(whole, Mesh):
        _draw_mesh(ax, view, whole, seen)
    else:
        edges = np.transpose(for_csgraph(whole.neighbour_distances()).nonzero())
        edges = edges[edges[:, 0] < edges[:, 1]]
        _draw_edges(ax, view, seen[edges], linewidth=0.9 if len(edges) < _MOST_EDGES else 0.4)
    if ax.name == "3d":
        _frame_in_space(ax, np.vstack([seen, own]), view)
    elif 0 < (reach := np.ptp(own, axis=0).max()) < np.ptp(seen, axis=0).max() / 4:
        # The sites fill only a corner of a large domain.
        low, high = own.min(axis=0) - reach / 4, own.max(axis=0) + reach / 4
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    else:
        points = nodes
    if is_laid_out(whole):
        ax.set_aspect("equal")
        ax.set_axis_off()
    else:
        view.frame(ax, points)


def _frame_in_space(ax: Any, points: Array, view: View) -> None:
    """Show a shape in its true proportions, with the markers in front of any surface."""
    ax.computed_zorder = False
    for markers in ax.findobj(Path3DCollection):
        markers.set_depthshade(False)
    ax.auto_scale_xyz(*points.T, had_data=False)
    if not view.in_degrees:
        sides = np.ptp(points, axis=0)
        ax.set_box_aspect(sides.clip(sides.max() / 3 or 1.0), zoom=0.9)
    ax.locator_params(axis="z", nbins=4)


def _shown(ax: Any, view: View, points: Array) -> Array:
    return np.column_stack(canvas.shown(ax, view(points)))


def _unbroken(view: View, corners: Array) -> Mask:
    """Which edges or triangles do not leave a map of the world at one side for the other."""
    return np.asarray(np.ptp(corners[:, :, 0], axis=1) <= (180 if view.in_degrees else np.inf))


def _draw_edges(ax: Any, view: View, ends: Array, **style: Any) -> None:
    """A few lines with breaks are far quicker to draw than one line for each edge."""
    path = np.concatenate([ends, np.full_like(ends[:, :1], np.nan)], axis=1)[_unbroken(view, ends)]
    style |= {"color": _EDGE, "zorder": 0.9, "rasterized": len(ends) > _MOST_EDGES}
    for part in blocks(len(path), 1, 2000):
        ax.plot(*path[part].reshape(-1, ends.shape[2]).T, **style)


def _draw_mesh(ax: Any, view: View, mesh: Mesh, points: Array) -> None:
    faces = _faces(mesh, ax.name == "3d")
    if ax.name == "3d":
        light = {"shade": True, "lightsource": LightSource(225, 45)}
        _draw_surface(ax, points[faces], facecolors="#b9cbe626", zorder=0.5, **light)
        return
    _draw_flat(ax, view, points, faces, points[:, 0], cmap=ListedColormap([_FACE]), zorder=0.5)
    if len(mesh.edges) <= _MOST_EDGES:
        _draw_edges(ax, view, points[mesh.edges], linewidth=0.3, alpha=0.6)
    _draw_edges(ax, view, points[_outer(faces)], linewidth=0.8)


def _draw_surface(ax: Any, triangles: Array, **style: Any) -> None:
    if len(triangles):
        surface = Poly3DCollection(triangles, rasterized=True, **style)
        if 3 * len(triangles) <= 2 * _MOST_EDGES:
            surface.set(linewidth=0.15, edgecolor=_EDGE)
        else:
            surface.set(linewidth=0, antialiased=False)
        ax.add_collection3d(surface)


def _draw_flat(
    ax: Any, view: View, points: Array, faces: Indices, values: Array, **style: Any
) -> None:
    if len(faces := faces[_unbroken(view, points[faces])]):
        style |= {"triangles": faces, "shading": "gouraud", "rasterized": True}
        ax.tripcolor(*points.T, values, **style)


def paint(
    ax: Any, points: Array, values: Array, view: View, cells: Domain | None, **style: Any
) -> Any:
    """Colour the `cells` of a domain, which lie at these points, and return the colour scale.

    On a surface, each triangle whose corners are all among the cells is shaded. The other cells of
    a mesh or a graph are dots.
    """
    if cells is None or not has_neighbours(cells):
        return canvas.paint(ax, points, values, view, **style)
    mesh, kept = in_whole(cells)
    if not (isinstance(mesh, Mesh) and mesh.dimension == 2):
        return canvas.dots(ax, view(points), values, **style)
    scale = ScalarMappable(Normalize(style.get("vmin"), style.get("vmax")), style["cmap"])
    scale.norm.autoscale_None(np.ma.masked_invalid(values))
    style = {"cmap": scale.cmap, "norm": scale.norm}
    known, seen = np.full(len(mesh), np.nan), _shown(ax, view, mesh.points)
    known[kept] = values
    is_known, faces = np.isfinite(known), _faces(mesh, ax.name == "3d")
    faces = faces[is_known[faces].all(axis=1)]
    if ax.name == "3d":
        colours = np.asarray(scale.to_rgba(known))[faces].mean(axis=1)
        _draw_surface(ax, seen[faces], facecolors=colours, zorder=0.7)
    else:
        _draw_flat(ax, view, seen, faces, known, zorder=0.7, **style)
    if (left := ~np.isin(kept, mesh.cells[is_known[mesh.cells].all(axis=1)])).any():
        canvas.dots(ax, seen[kept[left]], values[left], **style)
    return scale


def from_nearest(cells: Domain, some: Indices, values: Array) -> Array:
    """A value for each of a mesh's `cells`, from the nearest of `some` that have `values`."""
    mesh, kept = in_whole(cells)
    known = np.full(len(mesh) + 1, np.nan)
    known[kept[some]] = values
    return np.asarray(known[_nearest(mesh, kept[some])[kept]])


def _nearest(domain: Domain, sources: Indices) -> Indices:
    """The source that is nearest to each cell along the edges; -1 if none can be reached."""
    from scipy.sparse.csgraph import dijkstra

    neighbours = for_csgraph(domain.neighbour_distances())
    found = dijkstra(neighbours, indices=sources, min_only=True, return_predecessors=True)[2]
    return np.asarray(found.clip(-1))


@lru_cache(maxsize=1)
def _faces(mesh: Mesh, in_space: bool) -> Indices:
    """The triangles to draw: a mesh's own, or the outer faces of its tetrahedra.

    A large surface in space is coarsened: each vertex moves to the nearest of a sample, and a
    triangle remains if its corners still differ. The rim's vertices are kept, up to a number.
    """
    faces = mesh.cells if mesh.dimension == 2 else _outer(mesh.cells)
    if not in_space or len(used := np.unique(faces)) <= _MOST_IN_SPACE:
        return faces
    rim = np.unique(_outer(faces))
    sample = [each[fixed_sample(len(each), most)] for each, most in [(used, 4500), (rim, 1500)]]
    nearest = _nearest(mesh, np.union1d(*sample))
    faces = np.where(nearest[faces] < 0, faces, nearest[faces])
    return np.asarray(faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)])


def _outer(cells: Indices) -> Indices:
    """The sides that belong to only one cell: edges of triangles, or faces of tetrahedra."""
    sides = sorted_sides(cells, cells.shape[1] - 1)
    differs = np.count_nonzero(np.diff(sides, axis=0, prepend=-1, append=-1), axis=1) > 0
    return np.asarray(sides[differs[:-1] & differs[1:]])
