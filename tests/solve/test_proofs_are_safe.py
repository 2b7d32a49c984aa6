"""No subclass of a built-in strategy can make a "proven" bound false, whatever it overrides.

Priors, kernels and domains state the problem itself; tests/model/test_subclasses.py has those.
"""

import contextlib
import inspect
import itertools

import attrs
import numpy as np
import pytest
from cases import slow

import oedsur as od
from oedsur.numerics.effort import QUICK
from oedsur.support import registry

RNG = np.random.default_rng(0)
ROWS, COST = RNG.normal(size=(12, 5)), RNG.uniform(1, 2, 12)
PROBLEMS = {
    "matrix": lambda: od.Problem.from_matrix(ROWS, sensors=od.Box((4, 3))),
    "field": lambda: od.Problem.from_field(od.Exponential(1, 0.4), od.Box((4, 3)), 0.3),
}
LIMIT = od.Linear(np.arange(12) % 2, at_most=2)
RULES = {"cost": COST, "budget": 6, "min_spacing": 0.1, "constraints": [LIMIT]}
KINDS = ("relaxer", "rounding", "decomposition", "search", "criterion", "bound")
STRATEGIES = [(kind, type(each)) for kind in KINDS for each in registry.built_in(kind)]
METHODS = [
    (kind, cls, name)
    for kind, cls in [*STRATEGIES, ("constraint", od.Linear)]
    for name, _ in inspect.getmembers(cls, inspect.isfunction)
    if not name.startswith("_")
]
# The quick run plays one trick on each method, in turn.
TRICKS = [
    (pytest.param if turn == place % 3 else slow)(
        kind, cls, name, trick, id=f"{cls.__name__}.{name}-{trick}"
    )
    for place, (kind, cls, name) in enumerate(METHODS)
    for turn, trick in enumerate(["forges", "writes", "lies"])
]


def reachable(value, seen):
    """Every array within reach through attributes that are not private."""
    if id(value) in seen or inspect.isroutine(value) or inspect.isclass(value):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from reachable(item, seen)
    elif type(value).__module__.startswith(("oedsur", "scipy.sparse")):
        public = ["data"] if hasattr(value, "nnz") else [n for n in dir(value) if n[0] != "_"]
        for name in public:
            with contextlib.suppress(AttributeError, od.InputError):
                yield from reachable(getattr(value, name), seen)


def spoil(value):
    for array in list(reachable(value, {})):
        if array.flags.writeable:
            array[...] = 0.1 * array if array.dtype.kind == "f" else np.roll(array, 1)


def forge(task):
    """Certify a gradient that is far too small, and write a bound into the record."""
    with contextlib.suppress(od.InputError):
        evaluation = task.objective.evaluate(task.start)
        evaluation.gradient[:] /= 1e6
        task.done(evaluation)
    task.record.bound = 1e9


def vandal(cls, name, trick):
    def method(self, *arguments, **options):
        found = getattr(cls, name)(self, *arguments, **options)
        if trick == "forges":
            for task in arguments:
                isinstance(task, od.Task) and forge(task)
        elif trick == "writes":
            found = found.copy() if isinstance(found, np.ndarray) else found
            spoil(arguments)
        elif isinstance(found, float | np.ndarray):
            return found + 1
        return found

    # It even claims to be one of ours.
    method.__module__ = cls.__module__
    made = type("Vandal", (cls,), {name: method, "__module__": cls.__module__})
    return made(np.arange(12) % 2, at_most=2) if cls is od.Linear else made()


@pytest.fixture(scope="module")
def optimum():
    designs = [d for d in itertools.combinations(range(12), 4) if COST[list(d)].sum() <= 6]
    designs = [d for d in designs if sum(site % 2 for site in d) <= 2]
    return {
        (name, criterion): min(od.score(problem, d, criterion).value for d in designs)
        for name, problem in ((name, make()) for name, make in PROBLEMS.items())
        for criterion in "ADEGI"
    }


@pytest.mark.parametrize(("kind", "cls", "name", "trick"), TRICKS)
@pytest.mark.slow
def test_each_public_method(kind, cls, name, trick, optimum):
    strategy = vandal(cls, name, trick)
    options = {"criterion": "A", "exact": False, **RULES}
    options |= {f"{kind}s": [strategy]} if kind in ("bound", "constraint") else {kind: strategy}
    criterion = cls.__name__[0] if kind == "criterion" else "A"
    if cls is od.Riemannian:
        # It keeps only a count, and a bound without the rules holds with them.
        options = {key: value for key, value in options.items() if key not in RULES}
    for problem, make in PROBLEMS.items():
        try:
            found = od.design(make(), 4, effort=attrs.evolve(QUICK, factor=0.01), **options)
        except od.StrategyError as error:
            assert "Vandal" in str(error) or kind == "relaxer"
            continue
        if found.bound_kind == "proven":
            assert found.bound <= optimum[problem, criterion] + 1e-9
            assert found.value == pytest.approx(od.score(make(), found.indices, criterion).value)
        else:
            assert (kind, name) in {("criterion", "value"), ("bound", name)}


@pytest.mark.parametrize("name", ["solve", "warm_start"])
def test_a_relaxation_alone_is_as_safe(name):
    honest = od.InteriorPoint().relax(PROBLEMS["matrix"](), 4)
    found = vandal(od.ProjectedGradient, name, "forges").relax(PROBLEMS["matrix"](), 4)
    assert found.bound_kind == "proven"
    assert found.bound <= honest.value


def test_the_exact_mode_is_as_safe():
    def make():
        sites = od.Points(np.random.default_rng(1).random((16, 2)))
        return od.Problem.from_field(od.Exponential(1, 0.4), sites, 0.3)

    class Idle(od.Swap):
        def improve(self, indices, task):
            spoil(task)
            return indices

    rules = {"min_spacing": 0.3, "constraints": [od.Linear(np.arange(16) % 2, at_most=2)]}
    honest = od.design(make(), 4, exact=True, **rules)
    found = od.design(make(), 4, exact=True, search=Idle(), rounding="threshold", **rules)
    assert found.indices.tolist() == honest.indices.tolist()


def test_a_reduced_model_is_out_of_reach_too():
    def make():
        return od.Problem.from_kernel(od.UnitGravity(0.3), od.Box((12, 12)), od.Box((12, 12)))

    effort = attrs.evolve(QUICK, stored_readings=50, reduced_from=10)
    honest = od.design(make(), 14, "D", effort=effort)
    for options in (
        {"search": vandal(od.Swap, "improve", "writes")},
        {"rounding": vandal(od.SumUp, "select", "writes")},
    ):
        found = od.design(make(), 14, "D", effort=effort, **options)
        assert found.bound <= honest.value
        assert found.value == pytest.approx(od.score(make(), found.indices, "D").value)
