"""The sds that a plan for zones promises, beside those that `Estimate.zones` reports afterwards.

It prints the table of docs/targets.md. With logarithms, the reported sd is taken relative to the
arithmetic mean.
"""

import itertools

import numpy as np
import shapely

import oedsur as od

FARM = od.Region((0, 0, 900, 600), cell=30)
EDGES = [(0, 0, 450, 600), (450, 0, 900, 450), (450, 450, 750, 600), (750, 450, 900, 600)]
PARCELS = {name: shapely.box(*edges) for name, edges in zip("abcd", EDGES, strict=True)}
FIELDS = 4


def field(sd, length, log=False):
    prior = od.Exponential(sd, length)
    return od.Problem.from_field(prior, FARM, 0.4 * sd, trend="constant", log=log)


def ratio(plan, length, sd, log, rng):
    """The rms over zones and fields of reported sd / planned sd. The plan is for an sd of 1."""
    places, planned = FARM.points[plan.indices], sd * np.array([*plan.forecasts.values()])[:, 1]
    covariance = od.Exponential(1, length).covariance(places, places) + 0.16 * np.eye(plan.n)
    found = []
    for _ in range(FIELDS if log else 1):
        values = sd * np.linalg.cholesky(covariance) @ rng.normal(size=plan.n)
        result = od.estimate(
            field(sd, length, log), plan.indices, np.exp(values) if log else values
        )
        table = result.zones(PARCELS)
        found.append(table["sd"] / (table["mean"] if log else 1) / planned)
    return np.sqrt(np.mean(np.square(found)))


def main():
    rng = np.random.default_rng(0)
    plans = [
        (od.design(field(1, length).for_zones(PARCELS), n, effort="quick"), length)
        for length, n in itertools.product((40, 120, 400), (24, 120))
    ]
    for sd, log in (1, False), (0.5, True), (1, True), (1.5, True):
        ratios = [ratio(*each, sd, log, rng) for each in plans]
        print(f"| {sd if log else 'no logarithm'} | {min(ratios):.2f} to {max(ratios):.2f} |")


if __name__ == "__main__":
    main()
