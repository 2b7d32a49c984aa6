"""Time orderings and designs on meshes and networks, and write the tables into the manual."""

import math

import jobs
import numpy as np
from scipy.spatial import Delaunay
from tables import markdown, publish

import oedsur as od


def disc(count):
    """A mesh of the unit disc, whose vertices are numbered at random."""
    turn = np.random.default_rng(0).permutation(count)
    radius, angle = np.sqrt((turn + 0.5) / count), turn * math.pi * (3 - 5**0.5)
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return od.Mesh(points, Delaunay(points).simplices)


def rivers(count):
    """A tree of unit edges, with a confluence about every 20 nodes."""
    rng, nodes = np.random.default_rng(0), np.arange(1, count)
    parents = np.where(rng.random(count - 1) < 0.05, rng.integers(nodes), nodes - 1)
    return od.Graph(np.column_stack([nodes, parents]))


def orderings(unit):
    for count in (6_250, 25_000, 100_000, 400_000):
        mesh = disc(count)
        seconds, found = jobs.timed(lambda mesh=mesh: od.Bisection().partition(mesh))
        curve = jobs.timed(lambda mesh=mesh: od.Hilbert().partition(mesh))[0]
        each = 1e6 * seconds / (count * math.log2(count))
        figures = (seconds, seconds / unit, each, curve, found.diameter(mesh) * count**0.25)
        yield f"{count:,}", *(f"{figure:.2f}" for figure in figures)


def designs(unit):
    large = disc(100_000)
    for name, sites, length, n in [
        ("a mesh of 1,000 vertices", disc(1000), 0.5, 30),
        ("1,000 of a mesh's 100,000 vertices", large.subset(range(1000)), 0.5, 30),
        ("a river network of 2,000 nodes", rivers(2000), 30, 50),
        ("a river network of 8,000 nodes", rivers(8000), 30, 200),
    ]:

        def solve(sites=sites, length=length, n=n):
            return od.design(od.Problem.from_field(od.GraphMatern(1, length), sites, 0.25), n)

        seconds, best = jobs.timed(solve)
        figures = f"{best.value:,.1f}", f"{best.references.even:,.1f}", f"{best.gap:.1%}"
        yield name, length, n, *figures, f"{seconds:.1f}", f"{seconds / unit:.1f}"


if __name__ == "__main__":
    unit = jobs.product(3103)["seconds"]
    timing = ["seconds", "time in products"]
    header = ["vertices", *timing, "µs per N log₂ N", "Hilbert, seconds", "diameter × N^(1/4)"]
    print(first := markdown(header, list(orderings(unit))))
    header = ["sites", "length", "n", "value", "evenly spread", "gap", *timing]
    print(second := markdown(header, list(designs(unit))))
    publish("bisection", first)
    publish("domains", second)
