"""How much area a design for a threshold misjudges, beside plain ones, over simulated fields."""

import numpy as np
import tables

import oedsur as od

CELLS, FIELDS, STATIONS, SENSORS, NOISE = od.Box((30, 30)), 200, 40, 20, 0.2
CASES = [
    ("exponential, 0.2", od.Exponential(1, 0.2), 1.0),
    ("exponential, 0.2", od.Exponential(1, 0.2), 0.0),
    ("Matérn 2.5, 0.25", od.Matern(1, 0.25, 2.5), 1.0),
]


def simulate(prior, threshold):
    rng = np.random.default_rng(0)
    wells = rng.choice(len(CELLS), STATIONS, replace=False)
    problem = od.Problem.from_field(
        prior, CELLS, NOISE, existing=CELLS.points[wells], trend="constant"
    )
    covariance = prior.covariance(CELLS.points, CELLS.points)
    plain, wrong, chances, above = od.design(problem, SENSORS).indices, [], [], []
    # A square's eigenvectors are not unique, so the default method draws differently by machine.
    fields = rng.multivariate_normal(np.zeros(len(CELLS)), covariance, FIELDS, method="cholesky")
    for field in fields:
        old, new = field + NOISE * rng.normal(size=(2, len(CELLS)))
        today = od.estimate(problem, existing_values=old[wells])
        doubt = today.misclassification(threshold, noise=False)
        aimed = od.design(problem.weighted(doubt), SENSORS, effort="quick").indices
        maps = [
            od.estimate(problem, sites, new[sites], existing_values=old[wells])
            for sites in (plain, np.argsort(-doubt)[:SENSORS], aimed)
        ]
        wrong.append([100 * np.mean((m.mean > threshold) != (field > threshold)) for m in maps])
        chances.extend(maps[-1].exceedance(threshold, noise=False))
        above.extend(field > threshold)
    classes = np.digitize(chances, np.arange(1, 10) / 10)
    surplus = np.bincount(classes, np.subtract(above, chances)) / np.bincount(classes)
    first, *others = np.transpose(wrong)
    cells = [f"{one.mean():.2f} ± {np.std(one - first) / FIELDS**0.5:.2f}" for one in others]
    return f"{first.mean():.2f}", *cells, f"{np.abs(surplus).max():.3f}"


if __name__ == "__main__":
    header = [
        "prior, length",
        "threshold, in sd",
        "ordinary design",
        "most in doubt",
        "design for the threshold",
        "miscalibration",
    ]
    rows = [(name, threshold, *simulate(prior, threshold)) for name, prior, threshold in CASES]
    print(table := tables.markdown(header, rows))
    tables.publish("thresholds", table)
