"""Tours, losses and flight lines, each beside the plain alternative. It rewrites their tables."""

import itertools

import numpy as np
import pandas as pd
from jobs import DATA, paper, timed
from scipy.spatial.distance import cdist
from tables import markdown, publish

import oedsur as od


def two_opt(points, starts):
    """The shortest round trip that nearest neighbours and 2-opt find from some first stops."""
    distances, lengths = cdist(points, points), []
    for first in np.linspace(0, len(points) - 1, starts).astype(int):
        path, barred = [first], np.zeros(len(points))
        for _ in points[1:]:
            barred[path[-1]] = np.inf
            path.append((distances[path[-1]] + barred).argmin())
        path = np.array([*path, first])
        while True:
            a, b = path[:-1], path[1:]
            legs = distances[a, b]
            gains = legs + legs[:, None] - distances[np.ix_(a, a)] - distances[np.ix_(b, b)]
            i, j = np.unravel_index(np.triu(gains, 1).argmax(), gains.shape)
            if i >= j or gains[i, j] < 1e-9 * legs.mean():
                break
            path[i + 1 : j + 1] = path[i + 1 : j + 1][::-1].copy()
        lengths.append(legs.sum())
    return min(lengths)


def designs():
    soil = od.Exponential(0.77, 450)
    grid, wells = (od.read_table(DATA / name) for name in ("meuse_grid.csv", "meuse.txt"))
    yield "Meuse, 40 added", od.Problem.from_field(soil, grid, 0.22, existing=wells), 40, "A"
    yield "the paper's, 2,000 of 20,164", paper(142), 2000, "D"
    for side, cells in ((100, "10,000"), (1000, "a million")):
        field = od.Problem.from_field(od.Exponential(1, 0.05), od.Box((side, side)), 0.3)
        yield f"a field, 2,000 of {cells}", field, 2000, "A"


def carried_out(name, problem, n, criterion):
    found = od.design(problem, n, criterion)
    points = problem.sensors.points
    start = points.min(axis=0)
    touring, tour = timed(lambda: found.tour(start))
    losing, losses = timed(lambda: found.losses)
    ranked = np.vstack([start, points[found.ranking.indices], start])
    plain = two_opt(np.vstack([start, points[found.indices]]), n + 1 if n < 100 else 1)
    some, whole = [losses.argmin(), n // 2, losses.argmax()], od.score(problem, found, criterion)
    without = [od.score(problem, np.delete(found.indices, at), criterion).value for at in some]
    error = np.abs(losses[some] / (np.array(without) - whole.value) - 1).max()
    by_rank = np.linalg.norm(np.diff(ranked, axis=0), axis=1).sum()
    lengths = (
        f"{length:,.{0 if length > 999 else 2}f}" for length in (tour.length, plain, by_rank)
    )
    return [
        name,
        f"{found.seconds:.1f}",
        f"{touring:.2f}",
        *lengths,
        f"{losing:.2f}",
        f"{error:.0e}",
    ]


def flight_lines(box, apart):
    """Lines to the north and to the east across the box, with a reading every 5 km."""
    frames = []
    for axis, name in enumerate("NE"):
        for number, at in enumerate(np.arange(box[0, axis] + apart / 2, box[1, axis], apart)):
            along = np.arange(box[0, 1 - axis] + 2500, box[1, 1 - axis], 5000)
            places = {"xy"[axis]: at, "xy"[1 - axis]: along}
            frames.append(pd.DataFrame(places).assign(line=f"{name}{number}", km=5.0))
    return pd.concat(frames, ignore_index=True)


def evenly_spaced(lines, budget):
    """Every survey of evenly spaced lines, in one direction or both, that leaves no line's worth of
    the budget. The spacing has three margins."""
    km = lines.groupby("line")["km"].sum()
    have = {name: int(km.index.str.startswith(name).sum()) for name in "NE"}
    for north, margin in itertools.product(range(int(budget // km["N0"]) + 1), (0.3, 0.5, 0.7)):
        counts = {"N": north, "E": int((budget - north * km["N0"]) // km["E0"])}
        names = [
            f"{name}{int((k + margin) / (count - 1 + 2 * margin) * have[name])}"
            for name, count in counts.items()
            for k in range(count)
        ]
        yield lines["line"].isin(names).to_numpy()


def gravity(budget, every_station):
    names = ["latitude", "longitude", "height", "gravity"]
    table = od.read_table(DATA / "south-africa-gravity.ast.xz", columns=names)
    stations = od.Points(table, within=(26.5, -26.5, 30.5, -24)).points
    lines = flight_lines(np.array([stations.min(axis=0), stations.max(axis=0)]), 10_000)
    problem = od.Problem.from_kernel(
        od.Gravity(depth="8km", thickness="5km"),
        lines,
        od.Box.around(od.Points(stations), "10km", pad="30km"),
        od.Exponential(150, "40km"),
        4,
        target=od.Box.around(od.Points(stations), "10km"),
        existing=stations[::every_station] if every_station else None,
    )
    found = od.design(problem, budget=budget, cost="km", together="line")
    even = min(od.score(problem, mask).value for mask in evenly_spaced(lines, budget))
    count = 0 if problem.existing is None else len(problem.existing)
    values = (f"{value / found.baseline:.2%}" for value in (found.value, even, found.bound))
    return [
        f"{budget:,}",
        f"{count:,}",
        found.n,
        f"{found.cost:,.0f}",
        *values,
        f"{found.seconds:.0f}",
    ]


def main():
    header = ["design", "solve, s", "tour, s", "tour's length", "2-opt's length"]
    header += ["length in rank order", "losses, s", "error of the losses"]
    text = markdown(header, [carried_out(*job) for job in designs()])
    print(text, flush=True)
    publish("tours", text)
    header = [
        "budget, km",
        "stations",
        "lines",
        "km flown",
        "variance left",
        "evenly spaced",
        "bound",
        "seconds",
    ]
    jobs = (1500, 0), (2000, 0), (3000, 0), (2000, 12), (2000, 1)
    text = markdown(header, [gravity(*job) for job in jobs])
    print(text)
    publish("lines", text)


if __name__ == "__main__":
    main()
