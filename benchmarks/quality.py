"""Compare our designs with the peers' on generated problems, and rewrite the table in the
manual."""

import numpy as np
import peers
import tables

import oedsur as od


def cases():
    """A name, the problem, its whitened rows, what k-means clusters, and n."""
    rng = np.random.default_rng(0)
    grid, scattered = od.Box((20, 20)), od.Points(rng.random((400, 2)) ** 1.5)
    for name, kernel, sensors, noise_sd, n in [
        ("gravity, grid", od.UnitGravity(0.1), grid, 1.0, 40),
        ("gravity, scattered, low noise", od.UnitGravity(0.15), scattered, 0.02, 15),
        ("blur, grid", od.Blur(0.08), grid, 0.05, 25),
    ]:
        rows = kernel(sensors.points, grid.points) * grid.volumes / noise_sd
        yield (
            name,
            od.Problem.from_kernel(kernel, sensors, grid, noise_sd=noise_sd),
            rows,
            sensors.points,
            n,
        )
    for name, prior, sensors, n in [
        ("exponential field, grid", od.Exponential(1, 0.3), grid, 20),
        ("Matérn field, scattered", od.Matern(1, 0.2), scattered, 30),
        ("anisotropic field, grid", od.SquaredExponential(1, (0.4, 0.1), angle=30), grid, 12),
    ]:
        values, vectors = np.linalg.eigh(prior.covariance(sensors.points, sensors.points))
        rows = vectors * np.sqrt(values.clip(0)) / 0.2
        yield name, od.Problem.from_field(prior, sensors, 0.2), rows, sensors.points, n
    for name, rows, n in [
        ("Gaussian matrix", rng.normal(size=(300, 30)), 20),
        ("decaying spectrum", rng.normal(size=(300, 60)) * 0.9 ** np.arange(60), 25),
        ("heavy tails, many sensors", rng.standard_t(3, size=(300, 15)) * 0.2, 50),
    ]:
        yield name, od.Problem.from_matrix(rows), rows, rows, n


def compare():
    rng = np.random.default_rng(1)
    for name, problem, rows, features, n in cases():
        rivals = [
            [peers.pysensors_qr(rows, n), peers.pysensors_qr_on_modes(rows, n)],
            [peers.pysensors_tpgr(rows, n)],
            [peers.k_means(features, n)],
            [rng.permutation(len(rows))[:n] for _ in range(20)],
        ]
        for criterion in "AD":
            ours = od.design(problem, n, criterion)
            theirs = [
                min(od.score(problem, d, criterion).value for d in designs) for designs in rivals
            ]
            shares = [
                (ours.baseline - v) / (ours.baseline - ours.bound) for v in (ours.value, *theirs)
            ]
            never_worse = "yes" if ours.value <= min(theirs) + 1e-12 * abs(ours.value) else "**no**"
            yield name, n, criterion, *(f"{100 * share:.2f}" for share in shares), never_worse


def field(prior, sites, noise_sd, existing=()):
    """A field, its whitened rows and its target."""
    places = np.vstack([sites, np.reshape(existing, (-1, sites.shape[1]))])
    values, vectors = np.linalg.eigh(prior.covariance(places, places))
    root, old = np.split(vectors * np.sqrt(values.clip(0)), [len(sites)])
    root = root @ np.linalg.inv(np.linalg.cholesky(np.eye(len(places)) + old.T @ old / 0.04)).T
    stations = {"existing": existing, "existing_noise_sd": 0.2} if len(existing) else {}
    problem = od.Problem.from_field(prior, sites, noise_sd, **stations)
    return problem, (root / np.reshape(noise_sd, (-1, 1)))[:, None], root


def matrix(rows):
    return od.Problem.from_matrix(rows), rows, np.eye(rows.shape[2])


def searches():
    """A name, what `field` or `matrix` gives, the criteria, n or the budget, and any costs."""
    rng, rough = np.random.default_rng(2), od.Exponential(1, 0.3)
    sites, two_kinds = rng.random((400, 2)), np.repeat([1.0, 20.0], 150)
    yield "field, 15 existing", field(rough, sites, 0.2, rng.random((15, 2))), "AD", 20, None
    yield "field on a line", field(rough, rng.random((400, 1)), 0.1), "AD", 12, None
    yield "field in three dimensions", field(rough, rng.random((400, 3)), 0.2), "AD", 25, None
    yield "smooth field, low noise", field(od.Matern(1, 0.5, 2.5), sites, 1e-3), "AD", 25, None
    yield "field, costs of 1 to 4", field(rough, sites, 0.2), "AD", 40, rng.uniform(1, 4, 400)
    twice = field(rough, np.tile(sites[:150], (2, 1)), np.where(two_kinds > 1, 0.1, 2.0))
    yield "field, two kinds of sensor", twice, "AD", 100, two_kinds
    rows = rng.normal(size=(150, 6, 120)) * rng.lognormal(-1, 1, (150, 1, 120))
    yield "6 readings a site", matrix(rows), "AD", 12, None
    rows = rng.normal(size=(150, 1, 120)) + 0.03 * rng.normal(size=(150, 6, 120))
    yield "6 readings that are alike", matrix(rows), "AD", 12, None
    yield "300 rows of 8", matrix(rng.normal(size=(300, 1, 8))), "E", 12, None
    yield "3 readings of 15 unknowns", matrix(rng.normal(size=(120, 3, 15))), "E", 8, None


def compare_searches():
    for name, (problem, rows, target), criteria, limit, cost in searches():
        rules = {"n": limit} if cost is None else {"cost": cost, "budget": limit}
        cost = np.ones(len(rows)) if cost is None else cost
        for criterion in criteria:
            ours = od.design(problem, criterion=criterion, **rules)
            plain = peers.greedy_with_swaps(rows, target, criterion, cost, limit)
            theirs = od.score(problem, plain, criterion).value
            shares = [
                (ours.baseline - v) / (ours.baseline - ours.bound) for v in (ours.value, theirs)
            ]
            never_worse = "yes" if ours.value <= theirs + 1e-9 * abs(theirs) else "**no**"
            yield name, limit, criterion, *(f"{100 * share:.2f}" for share in shares), never_worse


if __name__ == "__main__":
    header = [
        "problem",
        "n",
        "criterion",
        "oedsur",
        "QR",
        "TPGR",
        "k-means",
        "random",
        "never worse",
    ]
    print(table := tables.markdown(header, list(compare())))
    tables.publish("quality", table)
    header = ["problem", "n or budget", "criterion", "oedsur", "greedy and swaps", "never worse"]
    print(table := tables.markdown(header, list(compare_searches())))
    tables.publish("searches", table)
