"""Hold designs for few, scattered or heavily weighted targets against plain greedy on the real
targets, and rewrite the table in the manual. With seeds as arguments, it prints only those maps."""

import sys

import numpy as np
import tables

import oedsur as od

MAPS = 200
PRIORS = (od.Exponential, od.Matern, od.SquaredExponential, od.Spherical)


def scattered(rng, sites, count):
    return {"target": od.Points(rng.random((count, 2)))}


def clustered(rng, sites, count):
    towns, radii = rng.random((6, 2)), np.exp(rng.uniform(np.log(0.003), np.log(0.2), 6))
    town = rng.integers(6, size=count)
    return {"target": od.Points(towns[town] + radii[town, None] * rng.normal(size=(count, 2)))}


def sparse_weights(rng, sites, count):
    weights = np.zeros(len(sites))
    weights[rng.choice(len(sites), count, replace=False)] = rng.lognormal(0, 1.5, count)
    return {"target_weights": weights}


def heavy_cells(rng, sites, count):
    """Every cell is a target, and some of them have nine tenths of the weight."""
    weights = sparse_weights(rng, sites, count)["target_weights"]
    return {"target_weights": weights + weights.mean() / 9}


KINDS = (scattered, clustered, sparse_weights, heavy_cells)


def draw(seed):
    """The arguments of `Problem.from_field`, and n. A field is a map beyond 4,000 candidates."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    side = rng.choice([62, 64, 70, 90 if kind is heavy_cells else 150], p=[0.1, 0.3, 0.3, 0.3])
    sites = od.Box((side, side)).points if rng.random() < 0.75 else rng.random((side**2, 2))
    field = {
        "prior": PRIORS[rng.integers(len(PRIORS))](1, between(0.01, 0.3)),
        "sensors": sites,
        "noise_sd": between(0.05, 0.7),
        "existing": rng.random((rng.integers(1, 80), 2)) if rng.random() < 0.3 else None,
    }
    return field | kind(rng, sites, round(between(5, 2000))), round(between(3, 200))


def plain_greedy(n, prior, sensors, noise_sd, existing, target=None, target_weights=None):
    """Each step takes the candidate that removes the most variance from the real targets."""
    if target is None:
        used = np.flatnonzero(target_weights)
        targets, scale = sensors[used], np.sqrt(target_weights[used])
    else:
        targets, scale = target.points, 1.0
    old = sensors[:0] if existing is None else existing
    places, chosen = np.vstack([sensors, old]), []
    cross, variances = prior.covariance(places, targets) * scale, prior.variance(places).copy()
    squares = np.einsum("ij,ij->i", cross, cross)
    # The covariance of places and targets, after the readings so far, is cross - left.T @ right.
    left, right = np.zeros((0, len(places))), np.zeros((0, len(targets)))
    for step in range(len(old) + n):
        gains = (squares / (variances + noise_sd**2))[: len(sensors)]
        gains[chosen] = -np.inf
        site = len(sensors) + step if step < len(old) else int(gains.argmax())
        chosen += [site] * (step >= len(old))
        sd = np.sqrt(variances[site] + noise_sd**2)
        u = (prior.covariance(places, places[[site]])[:, 0] - left.T @ left[:, site]) / sd
        v = (cross[site] - left[:, site] @ right) / sd
        squares += u**2 * (v @ v) - 2 * u * (cross @ v - left.T @ (right @ v))
        left, right, variances = np.vstack([left, u]), np.vstack([right, v]), variances - u**2
    return chosen


def judged(seed):
    field, n = draw(seed)
    problem = od.Problem.from_field(**field)
    ours, greedy = od.design(problem, n), od.score(problem, plain_greedy(n, **field)).value
    assert max(ours.bounds.values()) <= greedy * (1 + 1e-9), seed
    found = {
        "kind": KINDS[seed % len(KINDS)].__name__.replace("_", " "),
        "map": problem.size > 4000,
        "gain": (ours.baseline - ours.value) / (ours.baseline - greedy),
        "left": ours.value / greedy,
        "gap": ours.gap,
        "proven": ours.bound_kind == "proven",
        "seconds": ours.seconds,
    }
    shown = (f"{value:.4f}" if isinstance(value, float) else value for value in found.values())
    print(seed, field["prior"], problem.size, n, *shown, ours.bound_method, flush=True)
    return found


def row(name, results):
    def column(key):
        return np.array([each[key] for each in results])

    gain, gap = column("gain"), column("gap")
    return (
        *(name, len(results), f"{gain.min():.2%}", f"{np.median(gain):.2%}"),
        *(f"{column('left').max():.3f}", f"{np.median(gap):.1%}", f"{gap.max():.0%}"),
        column("proven").sum(),
    )


def main():
    results = list(map(judged, range(MAPS)))
    groups = {"3,844 candidates, stored": [each for each in results if not each["map"]]}
    for each in results:
        groups.setdefault(each["kind"], []).extend([each] * each["map"])
    header = ["kind", "problems", "least gain", "median gain", "worst variance ratio"]
    header += ["median gap", "largest gap", "proven bounds"]
    print(text := tables.markdown(header, [row(*group) for group in groups.items()]))
    tables.publish("targets", text)


if __name__ == "__main__":
    list(map(judged, map(int, sys.argv[1:]))) if sys.argv[1:] else main()
