"""The built-ins pass the kit, and the kit catches each kind of fault."""

import itertools

import attrs
import numpy as np
import pytest
import shapely
from cases import slow
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.support import registry

BUILT_IN = [
    od.RowWise(),
    od.RowWise(remainder="in-line"),
    od.BlockGrid(),
    od.Hilbert(),
    od.UnitGravity(),
    od.Blur(),
    od.Gravity(depth=5),
    od.AOptimal(),
    od.DOptimal(),
    od.EOptimal(),
    od.GOptimal(),
    od.SumUp(),
    od.Threshold(),
    od.ErrorDiffusion(),
    od.Swap(),
    od.Anneal(excursions=1, sweeps=5),
    od.Tabu(moves=10),
    od.White(2),
    od.Exponential(1, 0.3),
    od.Matern(2, 500, 2.5),
    od.Spherical(1, 20),
    od.SquaredExponential(1, 1),
    od.Linear([1, -1, 2], at_most=1),
    *registry.built_in("bound"),
    od.InteriorPoint(),
    od.ProjectedGradient(),
    od.Riemannian(),
    od.Box((3, 4)),
    od.Points([[0, 1]]),
    od.Region(shapely.Point(0, 0).buffer(1), 0.3),
]
CHECKS = od.testing.parametrize_with_checks(BUILT_IN).args[1]
#: One of each kind. The plugins' tests have the convergence of decompositions.
QUICK = [
    "BlockGrid",
    "Gravity",
    "DOptimal",
    "SumUp",
    "Swap",
    "Matern",
    "Linear",
    "Torus",
    "Riemannian",
    "Region",
]


def is_quick(check):
    strategy, guarantee = repr(check).split("-")
    return strategy in QUICK and not guarantee.startswith("convergence")


@pytest.mark.parametrize(
    "check", [check if is_quick(check) else slow(check) for check in CHECKS], ids=repr
)
def test_built_ins_conform(check):
    check()


def decomposition(make):
    return type("Faulty", (od.Decomposition,), {"partition": lambda self, d: make(len(d))})()


def faulty(base, **methods):
    """An instance of a subclass whose methods are these functions, without self."""
    return type("Faulty", (base,), {name: staticmethod(f) for name, f in methods.items()})()


ORDERED = {}


def hilbert(domain):
    """The kit's large domains are the same in each test, so each is ordered once."""
    if (key := (type(domain), domain.points.shape)) not in ORDERED:
        ORDERED[key] = od.Hilbert().partition(domain)
    return ORDERED[key]


def along_hilbert(size):
    def partition(domain):
        return in_order(hilbert(domain).order, max(int(size(len(domain))), 1))

    return faulty(od.Decomposition, partition=partition)


def shuffled_unless(kept):
    def partition(domain):
        shuffle = np.random.default_rng(0).permutation(len(domain))
        return hilbert(domain) if kept(domain) else in_order(shuffle)

    return faulty(od.Decomposition, partition=partition)


def capped_on_points(domain):
    part = hilbert(domain)
    return part if domain.lattice else in_order(part.order, min(part.subdomain_size, 64))


def capped_off_a_line(domain):
    part, on_a_line = hilbert(domain), domain.points.shape[1] == 1
    return part if on_a_line else in_order(part.order, min(int(len(domain) ** 0.5), 128))


def turned_back_wrongly(weights, task):
    shift = -(task.first or 0)
    return np.roll(od.sum_up(np.roll(weights, shift)), shift)


def upper_decile(covariance):
    return covariance.diagonal().argsort()[int(np.ceil(0.9 * (len(covariance) - 1)))]


def in_wide_strips(domain):
    strips = (domain.points[:, 0] * len(domain) ** 0.12).astype(int)
    return in_order(np.lexsort([domain.points[:, -1] * (-1) ** strips, strips]))


def with_a_remainder(domain):
    part = hilbert(domain)
    return od.Partition(part.order, part.sizes, int(0.94 * part.n_regular))


def criterion(value, gradient, **more):
    return faulty(od.Criterion, value=value, gradient=gradient, **more)


def saturating(scale):
    return criterion(
        lambda c: np.tanh(np.trace(c) / scale),
        lambda c: np.eye(len(c)) * (1 - np.tanh(np.trace(c) / scale) ** 2) / scale,
    )


def total(**more):
    return criterion(np.trace, lambda c: np.eye(len(c)), **more)


def relaxer(solve):
    return faulty(od.Relaxer, solve=solve)


def without_costs(task):
    rules = attrs.evolve(task.constraints, n=task.constraints.most, rules=())
    return od.InteriorPoint().solve(
        attrs.evolve(task.afresh(start=rules.centre()), constraints=rules)
    )


def rounding(select):
    return faulty(od.Rounding, select=select)


def first(keys, count):
    return np.isin(np.arange(len(keys)), np.argsort(-keys, kind="stable")[:count])


def search(improve):
    return faulty(od.Search, improve=improve)


def best_of_all(task, keeps):
    every = map(np.array, itertools.combinations(range(len(task.start)), task.n or 1))
    return min(filter(keeps, every), key=task.objective.of_design)


def bound(prove):
    return faulty(od.Bound, prove=prove)


def prior(covariance, **more):
    return faulty(od.Prior, covariance=covariance, **more)


def rule(violation):
    return faulty(od.Constraint, violation=violation)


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
    ("convergence", shuffled_unless(lambda d: d.lattice), "scattered points.*do not shrink"),
    ("convergence", shuffled_unless(lambda d: not isinstance(d, od.Region)), "regions"),
    ("convergence", along_hilbert(lambda n: min(n**0.5, 64)), "does not grow"),
    (
        "convergence",
        along_hilbert(lambda n: min(n**0.5, 128)),
        r"r\(n\) grows.*slower than the rate",
    ),
    ("convergence", faulty(od.Decomposition, partition=capped_off_a_line), "does not grow"),
    ("convergence", along_hilbert(lambda n: n**0.7), "slower than the rate"),
    ("convergence", along_hilbert(lambda n: n**0.6), "slower than the rate"),
    ("convergence", along_hilbert(lambda n: n**0.2), "slower than the rate"),
    ("convergence", shuffled_unless(lambda d: len(set(getattr(d, "shape", ()))) < 2), "oblong"),
    ("convergence", faulty(od.Decomposition, partition=capped_on_points), "points.*does not grow"),
    ("convergence", along_hilbert(np.log2), r"r\(n\) grows.*slower than the rate"),
    (
        "convergence",
        faulty(od.Decomposition, partition=in_wide_strips),
        "diameter shrinks.*slower than the rate",
    ),
    ("convergence", faulty(od.Decomposition, partition=with_a_remainder), "remainder"),
    *(("criterion", saturating(scale), "concave") for scale in (1e-5, 100, 3e6)),
    ("criterion", total(floor=lambda: 0.1), "below 0.1"),
    ("criterion", total(smoothed=lambda width: saturating(1)), "away|concave"),
    ("criterion", criterion(lambda c: np.ones(3) @ c @ np.ones(3), np.ones_like), "size= or"),
    ("relaxer", relaxer(without_costs), "costs.*infeasible"),
    ("relaxer", relaxer(lambda t: t.constraints.project(without_costs(t))), "costs.*miss"),
    ("kernel", lambda x, y: 1 / cdist(x, y), "meets a source"),
    ("kernel", lambda x, y: 1 / (cdist(x, y) + 1e-12), "without limit"),
    ("kernel", lambda x, y: np.nan_to_num(np.log(cdist(x, y)), neginf=0), "without limit"),
    ("rounding", rounding(lambda w, task: w > 0.5), "are needed"),
    ("rounding", rounding(lambda w, task: first(w, int(w.sum()))), "are needed"),
    ("rounding", rounding(lambda w, task: w), "boolean"),
    ("rounding", rounding(lambda w, task: first(w * RNG.random(len(w)), task.n)), "task.rng"),
    ("rounding", rounding(lambda w, task: first(0 * w, task.n)), "changes the entries"),
    ("rounding", rounding(lambda w, task: first(w, task.n + 0)), "task.n is None"),
    ("rounding", rounding(lambda w, task: first(w, task.n)), "at equal costs"),
    ("rounding", rounding(turned_back_wrongly), "task.first"),
    *(
        ("prior", prior(lambda x, y, s=s: (1 - cdist(x, y) / s).clip(0)), "not positive")
        for s in (0.3, 1, 2)
    ),
    (
        "criterion",
        criterion(
            lambda c: c.diagonal()[upper_decile(c)],
            lambda c: np.diag(np.eye(len(c))[upper_decile(c)]),
        ),
        "concave|gradient",
    ),
    ("search", search(lambda sites, task: sites[1:]), "sensors, not"),
    ("search", search(lambda sites, task: np.arange(len(sites))), "raises the value"),
    ("search", search(lambda _, task: best_of_all(task, len)), "each kind of rule"),
    ("bound", bound(lambda task: task.objective.value(task.start)), "has the value"),
    ("bound", bound(lambda task: 0.0), "has the value"),
    ("bound", bound(lambda task: None), "nothing was checked"),
    ("bound", bound(lambda task: "low"), "must return a number"),
    ("bound", bound(lambda task: -1e9 * (1 + RNG.random())), "task.rng"),
    ("prior", prior(lambda x, y: 1.0 * (cdist(x, y) < 300)), "not positive"),
    ("prior", prior(lambda x, y: np.exp(-(cdist(x, y) ** 2.5))), "not positive"),
    ("prior", prior(lambda x, y: np.exp(-cdist(x, 2 * y))), "not symmetric"),
    ("prior", prior(lambda x, y: np.exp(-cdist(x, y)) * len(x)), "other points"),
    ("prior", prior(lambda x, y: np.exp(-cdist(x, x))), "shape"),
    (
        "prior",
        prior(lambda x, y: 4 * np.exp(-cdist(x, y)), variance=lambda x: 2 + 0 * x[:, 0]),
        "agree",
    ),
    ("constraint", rule(lambda sites: 3 in sites), "reason as text"),
    ("constraint", rule(lambda sites: "" if 3 in sites else None), "reason as text"),
    ("constraint", rule(lambda sites: "no" if RNG.random() < 0.1 else None), "call to call"),
    ("constraint", rule(lambda sites: sites.fill(0)), "modifies"),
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
#: At least one for each check but that of convergence, whose test on a line is below.
QUICK_FAULTS = {
    ("decomposition", "dropped"),
    ("decomposition", "nothing was checked"),
    ("domain", "positive"),
    ("kernel", "other points"),
    ("kernel", "modifies"),
    ("prior", "not symmetric"),
    ("prior", "other points"),
    ("criterion", "gradient"),
    ("criterion", "convex"),
    ("constraint", "call to call"),
    ("relaxer", "optimum"),
    ("rounding", "are needed"),
    ("search", "raises the value"),
    ("bound", "has the value"),
}


@pytest.mark.parametrize(
    ("kind", "subject", "words"),
    [fault if (fault[0], fault[2]) in QUICK_FAULTS else slow(*fault) for fault in FAULTS],
)
def test_a_fault_is_caught_and_named(kind, subject, words):
    with pytest.raises(AssertionError, match=words):
        getattr(od.testing, f"check_{kind}")(subject)


def test_the_example_is_shrunk():
    with pytest.raises(
        AssertionError, match=r"shrunk: od\.(Box\(shape=\(5,\)|Points\(\[(\[[\d. ]+\],?\s*){5}\]\))"
    ):
        od.testing.check_decomposition(FAULTS[0][1])


@pytest.mark.parametrize("power", [0.25, 0.53])
def test_subdomains_near_the_edge_of_the_rate_pass(power):
    od.testing.check_convergence(along_hilbert(lambda n: n**power), dimensions=[2])


@pytest.mark.slow
def test_bisection_conforms_on_boxes_and_points():
    """In all three dimensions, the check of its convergence takes two minutes."""
    od.testing.check_decomposition(od.Bisection(), dimensions=[3])
    od.testing.check_convergence(od.Bisection(), dimensions=[2])


def halving(most):
    """Halve every piece across its widest axis, until the pieces hold at most `most` √N cells."""

    def partition(domain):
        points, pieces = domain.points, [np.arange(len(domain))]
        while len(pieces[0]) > most * len(domain) ** 0.5:
            along = (points[cells, np.ptp(points[cells], axis=0).argmax()] for cells in pieces)
            ordered = [
                cells[np.argsort(x, kind="stable")] for cells, x in zip(pieces, along, strict=True)
            ]
            pieces = [half for cells in ordered for half in np.array_split(cells, 2)]
        size = min(map(len, pieces))
        over = [cells[size:] for cells in pieces if len(cells) > size]
        return od.Partition.from_subdomains([cells[:size] for cells in pieces], over)

    return faulty(od.Decomposition, partition=partition)


@pytest.mark.slow
@pytest.mark.parametrize("most", [1, 1.5])
def test_exact_halving_passes_although_its_pieces_double_in_jumps(most):
    od.testing.check_convergence(halving(most))


def test_subdomains_that_suffice_in_a_plane_are_too_small_on_a_line():
    with pytest.raises(AssertionError, match=r"slower than the rate N\^0.50.*r\(n\)"):
        od.testing.check_convergence(along_hilbert(lambda n: n**0.25), dimensions=[1])


def test_a_criterion_of_fixed_size_passes():
    forecast = np.array([1.0, -2, 0.5])
    variance = criterion(lambda c: forecast @ c @ forecast, lambda c: np.outer(forecast, forecast))
    od.testing.check_criterion(variance, size=3)
    rows = np.vander(np.linspace(-1, 1, 30), 3)
    od.testing.check_criterion(variance, problem=od.Problem.from_matrix(rows, od.Flat()))
    with pytest.raises(AssertionError, match="gradient"):
        od.testing.check_criterion(criterion(variance.value, np.ones_like), size=3)


def test_what_is_right_in_its_own_range_passes():
    od.testing.check_criterion(
        criterion(lambda c: np.exp(np.trace(c)), lambda c: np.exp(np.trace(c)) * np.eye(len(c)))
    )
    od.testing.check_kernel(od.Blur(1e-4))
    od.testing.check_kernel(lambda x, y: np.exp(-cdist(x, y) / 0.01), dimensions=[1, 3])
    od.testing.check_bound(bound(lambda task: 0.0), criteria=["A", "G"])
    od.testing.check_constraint(rule(lambda sites: None if sites[3] else "no"), size=40, n=4)
    od.testing.check_kernel(lambda x, y: np.exp(y.T - x) * (x >= y.T), dimensions=1)
    bridge = prior(lambda x, y: np.minimum(x, y.T) - x * y.T)
    od.testing.check_prior(bridge, dimensions=[1], extent=1)
    od.testing.check_convergence("block-grid", dimensions=[4])
    with pytest.raises(od.InputError, match="dimensions"):
        od.testing.check_convergence("hilbert", dimensions=())
