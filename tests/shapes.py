"""Small meshes and networks, and their shortest distances by Floyd and Warshall."""

import numpy as np
from scipy.spatial import Delaunay

import oedsur as od


def flat_sheet(columns, rows, jitter=0.0, seed=0):
    """Vertices and triangles of a rectangle of height 1. Vertex i * rows + j is in column i."""
    i, j = (axis.ravel() for axis in np.mgrid[:columns, :rows])
    points = np.column_stack([i, j]) * 1.0
    inner = (i % (columns - 1) > 0) & (j % (rows - 1) > 0)
    points[inner] += np.random.default_rng(seed).uniform(-jitter, jitter, (inner.sum(), 2))
    low = np.flatnonzero((i < columns - 1) & (j < rows - 1))[:, None]
    halves = np.vstack([low + np.array([0, rows, rows + 1]), low + np.array([0, rows + 1, 1])])
    return points / (rows - 1), Delaunay(points).simplices if jitter else halves


def rolled_sheet(columns, rows, jitter=0.0):
    """The same sheet, rolled up so that its turns lie 0.03 apart."""
    points, cells = flat_sheet(columns, rows, jitter)
    # Along the spiral r = b θ, the arc length is about b θ² / 2.
    pitch = 0.03 / (2 * np.pi)
    angle = np.sqrt(2 * points[:, 0] / pitch + (0.15 / pitch) ** 2)
    around = pitch * angle * np.array([np.cos(angle), np.sin(angle)])
    return od.Mesh(np.column_stack([*around, points[:, 1]]), cells)


def chain(count):
    return np.column_stack([np.arange(count - 1), np.arange(1, count)])


def random_graph(rng, count, parts=1):
    """Random trees with a few more edges, whose lengths have nothing to do with the points."""
    edges = [
        (node, node - parts * rng.integers(1, node // parts + 1)) for node in range(parts, count)
    ]
    edges += [(node, node - parts) for node in rng.integers(parts, count, 2)]
    lengths = rng.uniform(0.2, 1.5, len(edges)) * (rng.random(len(edges)) > 0.1)
    return od.Graph(edges, lengths, rng.random((count, 2)))


def shortest(domain):
    apart = np.full((len(domain),) * 2, np.inf)
    apart[tuple(domain.edges.T)] = apart[tuple(domain.edges.T[::-1])] = domain.lengths
    np.fill_diagonal(apart, 0)
    for node in range(len(domain)):
        apart = np.minimum(apart, apart[:, node, None] + apart[node])
    return apart
