"""The built-ins pass the kit, and the kit catches each kind of fault."""

import numpy as np
import pytest
import shapely

import oedsur as od

BUILT_IN = [
    od.RowWise(),
    od.BlockGrid(),
    od.Hilbert(),
    od.UnitGravity(),
    od.Blur(),
    od.Gravity(depth=5),
    od.AOptimal(),
    od.DOptimal(),
    od.EOptimal(),
    od.InteriorPoint(),
    od.ProjectedGradient(),
    od.Riemannian(),
    od.Box((3, 4)),
    od.Points([[0, 1]]),
    od.Region(shapely.Point(0, 0).buffer(1), 0.3),
]


@od.testing.parametrize_with_checks(BUILT_IN)
def test_built_ins_conform(check):
    check()


def decomposition(make):
    return type("Faulty", (od.Decomposition,), {"partition": lambda self, d: make(len(d))})()


def criterion(value, gradient):
    methods = {"value": lambda self, c: value(c), "gradient": lambda self, c: gradient(c)}
    return type("Faulty", (od.Criterion,), methods)()


def relaxer(solve):
    return type("Faulty", (od.Relaxer,), {"solve": lambda self, task: solve(task)})()


def domain(points, volumes):
    return type(
        "Faulty", (od.Domain,), {"points": property(points), "volumes": property(volumes)}
    )()


def decline(_):
    raise od.InputError("no")


class Drifting(od.UnitGravity):
    def __call__(self, x, y):
        return super().__call__(x, y) + x[:, :1]


RNG, in_order = np.random.default_rng(0), od.Partition.from_order
FAULTS = [
    ("decomposition", decomposition(lambda n: in_order(np.arange(n)[n > 4 :])), "dropped"),
    ("decomposition", decomposition(lambda n: in_order(np.arange(n).clip(0, 6))), "repeated"),
    ("decomposition", decomposition(lambda n: in_order(RNG.permutation(n))), "call to call"),
    (
        "decomposition",
        decomposition(
            lambda n: od.Partition.from_subdomains(np.array_split(np.arange(n), min(n, 3)))
        ),
        "equal size",
    ),
    ("decomposition", decomposition(np.arange), "not a Partition"),
    ("decomposition", decomposition(decline), "nothing was checked"),
    ("convergence", decomposition(lambda n: in_order(np.arange(n))), "do not shrink"),
    (
        "convergence",
        decomposition(lambda n: in_order(np.random.default_rng(0).permutation(n))),
        "do not shrink",
    ),
    ("convergence", decomposition(lambda n: in_order(np.arange(n), 1)), "does not grow"),
    ("criterion", criterion(np.trace, lambda c: 1.01 * np.eye(len(c))), "gradient"),
    ("criterion", criterion(lambda c: -np.trace(c), lambda c: -np.eye(len(c))), "convex"),
    (
        "criterion",
        criterion(lambda c: -(np.trace(c) ** -2), lambda c: 2 * np.trace(c) ** -3 * np.eye(len(c))),
        "concave",
    ),
    ("criterion", criterion(lambda c: np.trace(np.linalg.inv(c)) * np.nan, np.negative), "NaN"),
    ("relaxer", relaxer(lambda task: task.start * 0.9), "infeasible"),
    (
        "relaxer",
        relaxer(lambda task: np.full(len(task.start), task.start.mean())),
        "include and exclude",
    ),
    (
        "relaxer",
        relaxer(lambda task: task.constraints.project(RNG.random(len(task.start)))),
        "seed",
    ),
    ("relaxer", relaxer(lambda task: task.start), "optimum"),
    ("kernel", lambda x, y: y @ x.T, "shape"),
    ("kernel", lambda x, y: np.log(x - 0.5) @ y.T, "NaN"),
    ("kernel", lambda x, y: (x - x.mean(axis=0)) @ y.T, "other points"),
    ("kernel", lambda x, y: np.add(x, 1, out=x) @ y.T, "modifies"),
    ("kernel", Drifting(), "stationary"),
    ("domain", domain(lambda _: np.eye(2), lambda _: np.array([1.0, 0.0])), "positive"),
    ("domain", domain(lambda _: np.eye(2), lambda _: np.ones(3)), "shape"),
    ("domain", domain(lambda _: RNG.random((2, 2)), lambda _: np.ones(2)), "call to call"),
]


@pytest.mark.parametrize(("kind", "faulty", "words"), FAULTS)
def test_a_fault_is_caught_and_named(kind, faulty, words):
    with pytest.raises(AssertionError, match=words):
        getattr(od.testing, f"check_{kind}")(faulty)


def test_the_example_is_shrunk():
    with pytest.raises(
        AssertionError, match=r"shrunk: (Box\(shape=\(5,\)|Points\(\[(\[[\d. ]+\],?\s*){5}\]\))"
    ):
        od.testing.check_decomposition(FAULTS[0][1])
