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
        ("gravity, scattered, precise", od.UnitGravity(0.15), scattered, 0.02, 15),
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
