"""Hypothesis strategies for problems, rules and offers, each with its twin in the dense oracle.

Every size, option and number is drawn, and the plainest comes first in each list of choices. So a
failure shrinks to a few sites with round numbers, and it prints as the call that makes it. Most
tests draw from `jobs`, and hand each to `checked`.
"""

import contextlib
import math
from fractions import Fraction
from functools import cached_property, wraps
from unittest import mock

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import examples
from fields import KINDS
from hypothesis import Phase, assume, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample
from oracle import Dense, root_of, slack
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.solve.state import SolveState
from oedsur.support import registry

RULES = ("include", "exclude", "spacing", "budget", "groups", "linear", "own")
OFFERS = ("plain", "repeats", "together", "sensor_kinds")
#: The bounds for stored models. One that is named runs even where it would not pay.
BOUNDS = tuple(x for x in registry.built_in("bound") if x.name not in ("torus", "lattice patches"))
#: The number that each byte stands for: 0, 1, -1, 2, ..., then halves, and so on down to 1/32.
NUMBERS = np.array(
    sorted(np.arange(-127, 129) / 32, key=lambda x: (Fraction(x).denominator, abs(x), -x))
)


def pick(draw, *choices):
    """One of the choices. List one several times to make it likelier."""
    return choices[draw(st.integers(0, len(choices) - 1))]


def sometimes(draw):
    return pick(draw, False, False, True)


def size_in(draw, fewest, most):
    """A count that is mostly in the upper half of its range."""
    upper = range((fewest + most) // 2, most + 1)
    return pick(draw, *sorted([*range(fewest, most + 1), *upper, *upper]))


def several(draw, elements, count):
    # With room for one more, a list still fits once its count has shrunk by one.
    return draw(st.lists(elements, min_size=count, max_size=count + 1))[:count]


def each(draw, choices, count):
    """One of the choices for each of `count` things. Beyond 16, they repeat."""
    return np.resize(several(draw, st.sampled_from(choices), min(int(count), 16)), count)


def numbers(draw, count, width):
    """A matrix with entries from -4 to 4, of up to 25 columns."""
    # Rows of a fixed length still fit once the width has shrunk.
    length = 5 if width <= 5 else 25
    rows = several(draw, st.binary(min_size=length, max_size=length), count)
    return NUMBERS[np.frombuffer(b"".join(rows), np.uint8).reshape(count, length)[:, :width]]


def afresh(make):
    """Hypothesis follows each example with some six near copies, which waste a small budget of dear
    examples. It makes none of a unique list's elements, so each example is drawn as one."""

    @st.composite
    def only(draw, elements):
        return draw(st.lists(elements, min_size=1, max_size=1, unique_by=id))[0]

    return wraps(make)(lambda *arguments, **choices: only(make(*arguments, **choices)))


class Call:
    """A call that is made on demand, and prints as its code. Keywords of None are left out."""

    def __init__(self, function, *arguments, **keywords):
        def plain(value):
            return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

        self.function, self.arguments = function, list(map(plain, arguments))
        self.keywords = {key: plain(x) for key, x in keywords.items() if x is not None}

    @cached_property
    def result(self):
        return self.function(*made(self.arguments), **made(self.keywords))

    def __repr__(self):
        named = (f"{key}={value!r}" for key, value in self.keywords.items())
        return f"{self.function.__qualname__}({', '.join([*map(repr, self.arguments), *named])})"


def made(value):
    """The value with each `Call` in it made."""
    if isinstance(value, dict):
        return {key: made(x) for key, x in value.items()}
    if isinstance(value, list):
        return list(map(made, value))
    return value.result if isinstance(value, Call) else value


class Case:
    """A problem on some sites, and a `Dense` twin for each of its scenarios.

    `criteria` are those that the twins give to full accuracy. The scenarios' values are combined
    by their mean with the weights `shares`, or by their maximum if those are None.
    """

    def __init__(self, call, sites, twins, criteria="ADEG", shares=(1,), relative=False):
        self.call, self.sites, self.twins, self.criteria = call, sites, twins, criteria
        self.shares, self.relative, self._baselines = shares, relative, {}

    @property
    def problem(self):
        return self.call.result

    def value(self, counts, criterion, noise_sd=None):
        """Of so many readings at each site, with the problem's own noise or with another."""
        worths = (1 if noise_sd is None else (x.noise[:, 0] / noise_sd) ** 2 for x in self.twins)
        pairs = zip(self.twins, worths, strict=True)
        values = np.array([twin.value(counts * worth, criterion) for twin, worth in pairs])
        if self.relative and criterion != "D":
            if criterion not in self._baselines:
                self._baselines[criterion] = [twin.of([], criterion) for twin in self.twins]
            values /= self._baselines[criterion]
        return values.max() if self.shares is None else values @ self.shares / sum(self.shares)

    @property
    def strongest(self):
        """The largest variance of any reading over that of its noise, before any station."""
        return max(
            np.square(x.matrix @ x.root / x.noise[..., None]).sum(2).max() for x in self.twins
        )

    def of(self, indices, criterion):
        return self.value(np.bincount(np.array(indices, int), minlength=len(self.sites)), criterion)

    def __repr__(self):
        return repr(self.call)


# A ground is a pair: the sites, and other places for a field's targets and stations.


@st.composite
def scattered(draw, sizes=(3, 9), dimensions=(2, 2, 1, 3)):
    """A ground in the unit cube. Two of its sites may be twins, or nearly."""
    dimension, size = pick(draw, *dimensions), size_in(draw, *sizes)
    # With the plainest numbers, the sites lie evenly along a diagonal.
    sites = (np.arange(size)[:, None] / 16 + numbers(draw, size, dimension) / 8) % 1
    others = 0.5 + numbers(draw, draw(st.integers(1, 12)), dimension) / 8
    if (apart := pick(draw, *[None] * 6, 0, 1e-6)) is not None:
        sites[1] = sites[0] + apart
    # A prior that is far longer than the sites span is taken for a slip of units.
    assume(np.ptp(sites[:, :2], axis=0).max() > 0.05)
    return sites, others


@st.composite
def lattices(draw, sizes=(3, 11), shapes=((12,), (4, 3), (2, 3, 2), (1, 30), (7, 6), (5, 4, 5))):
    """A ground of sites on a lattice, and most of its cells. It may lie far from the origin."""
    shape, size = pick(draw, *shapes), size_in(draw, *sizes)
    steps = each(draw, [1, 0.6, 1.7], len(shape)) / max(shape)
    cells = np.indices(shape).reshape(len(shape), -1).T * steps + pick(draw, 0, 1e4)
    order = st.lists(st.integers(0, len(cells) - 1), min_size=size, max_size=size, unique=True)
    holes = draw(st.lists(st.integers(1, len(cells) - 1), max_size=len(cells) // 5))
    return cells[sorted(draw(order))], np.delete(cells, holes, axis=0)


SCATTERED = scattered()


def _rows(draw, size, readings, width):
    """Each site's readings. They may be alike, share strong modes, or differ much in strength."""
    rows = numbers(draw, size * readings, width).reshape(size, readings, width) / 2
    if (scatter := pick(draw, None, None, 0.1, 0)) is not None:
        rows[:, 1:] = rows[:, :1] + scatter * rows[:, 1:]
    if sometimes(draw):
        rows = rows.cumsum(axis=2) + pick(draw, 0, 2)
    if sometimes(draw):
        rows *= each(draw, [1, 0.25, 4], width)
    if sometimes(draw):
        rows *= each(draw, [1, 0.125, 8], size)[:, None, None]
    if sometimes(draw):
        rows[1] = rows[0]
    if sometimes(draw):
        filled = each(draw, [readings] * 3 + list(range(readings)), size)
        rows[np.arange(readings) >= filled[:, None]] = 0
    return rows


@st.composite
def matrices(
    draw,
    grounds=SCATTERED,
    priors=("white", "white", "white", "correlated", "correlated", "flat"),
    targets=(False, True),
    readings=(1, 1, 1, 2, 4),
    noises=(1, 1, 0.3, 0.03, 0.001, 30),
    units=(1, 1, 1e-8, 1e8),
):
    """A `Case` of `Problem.from_matrix`, with or without a target and existing rows."""
    sites, prior, readings = draw(grounds)[0], pick(draw, *priors), pick(draw, *readings)
    width = pick(draw, 1, 2, 3) if prior == "flat" else pick(draw, 1, 2, 3, 5, 12, 12, 24, 24)
    size, unit, data_unit = len(sites), pick(draw, *units), pick(draw, *units)
    matrix = _rows(draw, size, readings, width) * data_unit / unit
    noise = np.full((size, readings), pick(draw, *noises) * data_unit, float)
    if columns := pick(draw, 0, 0, 1, readings):
        noise *= each(draw, [1, 0.5, 2, 1.3], size * columns).reshape(size, columns)
    root, free, stated = np.eye(width) * unit, None, od.White(unit)
    if prior == "flat":
        root, free, stated = root[:, :0], root, od.Flat()
    elif prior == "correlated":
        root = np.hstack([root / 4, numbers(draw, draw(st.integers(1, 6)), width).T * unit / 2])
        stated = root @ root.T
    target = numbers(draw, draw(st.integers(1, 7)), width) if pick(draw, *targets) else None
    old = numbers(draw, pick(draw, 1, 2), width) / unit if sometimes(draw) else None
    twin = Dense(matrix, noise, root, np.eye(width) if target is None else target, old, free)
    # Otherwise the problem itself is refused.
    assume(twin.target.any() and twin.value(np.ones(size), "A") < math.inf)
    own = np.s_[:, 0] if readings == 1 else np.s_[:]
    options = {"target": target, "existing": old, "existing_noise_sd": None if old is None else 1}
    call = Call(od.Problem.from_matrix, matrix[own], stated, noise[own], sites, **options)
    return Case(call, sites, [twin])


def _trend(draw, trends, places, read):
    """The keywords of a trend that the first `read` places determine, its columns at all places,
    and the covariates that a table of the places needs."""
    kind, columns, table = pick(draw, *trends), [np.ones(len(places))], {}
    keywords = {"trend": kind}
    if kind == "linear":
        columns += list((places - places[0]).T)
    if kind == "covariates":
        height = each(draw, [100, 400, 25, 225, 310, 60, 0], len(places))
        soil = each(draw, ["clay", "sand"], len(places))
        known = {"height": height / 400, "sqrt(height)": height**0.5 / 20}
        known["class(soil)"] = soil == "sand"
        terms = draw(st.lists(st.sampled_from(list(known)), min_size=1, max_size=2, unique=True))
        keywords, table = {"covariates": terms}, {"height": height, "soil": soil}
        columns += [known[term] for term in terms]
    free = np.column_stack(columns)
    determined = np.linalg.matrix_rank(free[:read], tol=0.02) == len(columns)
    if not determined or (table and places.shape[1] != 2):
        return {"trend": "constant"}, free[:, :1], {}
    return keywords, free if kind else None, table


@st.composite
def fields(
    draw,
    grounds=SCATTERED,
    priors=("exponential", "exponential", *KINDS),
    targets=("sites", "places", "forecasts"),
    trends=(None, None, None, "constant", "linear", "covariates"),
    noises=(1, 0.2, 0.2, 0.03, 0.01, 10),
    units=(1, 1, 1e-8, 1e8),
    shifts=(0, 0.01, 0.1, 0.1),
    weights=(1, 0, 0.1, 3, 30),
):
    """A `Case` of `Problem.from_field`, under one of `fields.KINDS` of prior. Stations lie some
    multiples of one of the `shifts` away from the ground's other places. Targets may each get one
    of the `weights`."""
    (sites, others), sd, target = draw(grounds), pick(draw, *units), pick(draw, *targets)
    (size, dimension), length = sites.shape, pick(draw, 0.5, 0.1, 0.25, 2)
    if sometimes(draw):
        length = tuple((length * each(draw, [1, 0.5, 2], dimension)).tolist())
    prior = KINDS[pick(draw, *priors)](sd, length, angle=pick(draw, 0, 35))
    noise = sd * pick(draw, *noises) * each(draw, pick(draw, [1], [1, 0.5, 2, 1.3], [1, 16]), size)
    old = others[several(draw, st.integers(0, len(others) - 1), pick(draw, 0, 0, 1, 2, 4))]
    old = old + pick(draw, *shifts) * numbers(draw, len(old), dimension)

    # The twin has one unknown for each distinct place. Those that can be read come first.
    listed, number = np.vstack([sites, old, others[: len(others) * (target == "places")]]), {}
    which = np.array([number.setdefault(tuple(place), len(number)) for place in listed])
    places, at = np.array(list(number)), np.split(which, [size, size + len(old)])
    read, unit = which[: size + len(old)].max() + 1, np.eye(len(places))
    options, free, table = _trend(draw, trends, places, read)

    def stated(where):
        columns = {"x": places[:, 0], "y": places[:, -1], **table}
        rows = {name: column[where].tolist() for name, column in columns.items()}
        return Call(pd.DataFrame, rows) if table else places[where]

    wanted = unit[at[2] if target == "places" else at[0]]
    if target == "places":
        options["target"] = stated(at[2]) if table else Call(od.Points, stated(at[2]))
    if target == "forecasts":
        options["target"] = numbers(draw, pick(draw, 1, 2, 3), size)
        wanted = options["target"] @ wanted
    elif sometimes(draw):
        options["target_weights"] = weights = each(draw, weights, len(wanted))
        wanted = wanted * np.sqrt(weights / (weights.mean() or 1))[:, None]
    assume(wanted.any())
    if len(old):
        options |= {"existing": stated(at[1]), "existing_noise_sd": 0.3 * sd}

    root = root_of(prior.covariance(places, places))
    # D counts every direction alike, so rounding must not blur the faintest.
    criteria = "ADEG" if np.linalg.norm(root, axis=0).min() > 1e-3 * sd else "AEG"
    if len(places) > 40:
        # One column for all that no reading sees keeps each place's variance, and is far quicker.
        seen, unseen = np.hsplit(np.linalg.qr(root.T, mode="r").T, [read])
        root, criteria = np.column_stack([seen, np.linalg.norm(unseen, axis=1)]), "AG"
    free = None if free is None else free * sd
    twin = Dense(unit[at[0], None], noise[:, None], root, wanted, unit[at[1]] / (0.3 * sd), free)
    call = Call(od.Problem.from_field, prior, stated(at[0]), noise, **options)
    return Case(call, sites, [twin], criteria)


def problems(grounds=SCATTERED, **choices):
    """A matrix or a field. The choices are those that both take: `noises` and `units`."""
    return matrices(grounds, **choices) | fields(grounds, **choices)


@st.composite
def scenarios(draw, parts=problems, grounds=SCATTERED):
    """A `Case` of `Scenarios`. `parts` gives a strategy for them, as `problems` does."""
    ground = st.just(draw(grounds))
    cases = several(draw, parts(ground, noises=(0.3, 2, 0.02), units=[1]), pick(draw, 2, 2, 3))
    twins = [case.twins[0] for case in cases]
    combine, shares = pick(draw, "mean", "worst"), each(draw, [1, 0.3, 2], len(cases))
    relative = sometimes(draw) and all(twin.of([], "A") < math.inf for twin in twins)
    weights = shares if combine == "mean" else np.ones(len(cases))
    call = Call(od.Scenarios, [case.call for case in cases], weights, combine, relative)
    criteria = "".join(c for c in "ADEG" if all(c in case.criteria for case in cases))
    shares = shares if combine == "mean" else None
    return Case(call, cases[0].sites, twins, criteria, shares, relative)


@attrs.frozen
class NotBoth(od.Constraint):
    """A rule of the caller's own, which solvers can only ask."""

    pair: tuple

    def violation(self, indices):
        assert len(set(indices)) == len(indices)
        return "it has both" if set(self.pair) <= set(indices.tolist()) else None


class Job:
    """A `Case` with the arguments of `od.design`, and all the designs that those allow.

    A design is a row of `designs`, with a level for each site: its number of readings, or with
    `sensor_kinds`, its kind's number from 1.
    """

    def __init__(self, case, n, criterion, keywords, designs):
        self.case, self.n, self.criterion, self.designs = case, n, criterion, designs
        self._call = Call(od.design, case.call, n, criterion, **keywords)
        self._kinds = keywords.get("sensor_kinds")

    @property
    def problem(self):
        return self.case.problem

    @property
    def options(self):
        """The rules and offers, as keywords of `od.design`."""
        return made(self._call.keywords)

    def design(self, **options):
        return od.design(self.problem, self.n, self.criterion, **self.options, **options)

    def levels(self, design):
        """An `od.Design` as a row like those of `designs`."""
        kinds = design.kinds and [1 + list(self._kinds).index(kind) for kind in design.kinds]
        return np.bincount(design.indices, kinds or design.counts, len(self.case.sites)).astype(int)

    def value(self, design):
        """The oracle's value of an `od.Design`, or of a row of levels."""
        levels = design if isinstance(design, np.ndarray) else self.levels(design)
        if self._kinds is None:
            return self.case.value(levels, self.criterion)
        noise_sd = np.array([kind["noise_sd"] for kind in self._kinds.values()])
        return self.case.value(np.sign(levels), self.criterion, noise_sd[levels - 1])

    def without_each(self, design):
        """The oracle's values of an `od.Design` that lacks one of its sites, for each in turn."""
        others = 1 - np.eye(len(self.case.sites), dtype=int)[design.indices]
        return list(map(self.value, self.levels(design) * others))

    @cached_property
    def optimum(self):
        """None if no design keeps the rules, and infinite if all that do are singular."""
        return min(map(self.value, self.designs), default=None)

    @property
    def solvable(self):
        return self.optimum is not None and self.optimum < math.inf

    @cached_property
    def slack(self):
        """What rounding may cost at the optimum."""
        return slack(self.case, self.criterion, self.optimum)

    def __repr__(self):
        return repr(self._call)


def _offers(draw, ways, case):
    """The keywords of a way to offer sites, the offer that each site is in, and for each level of
    a site the readings and their price."""
    way, size, noise = pick(draw, *ways), len(case.sites), case.twins[0].noise
    if way == "together":
        line = np.unique(each(draw, range(7), size), return_inverse=True)[1]
        return {way: line}, line, np.arange(2), np.zeros(2)
    if way == "sensor_kinds":
        # A kind has one noise for all of a site's readings.
        assume(not any(np.ptp(twin.noise, axis=1).any() for twin in case.twins))
        sd, price = float(noise[0, 0]), pick(draw, 2, 1.5, 3.7)
        cheap = {"noise_sd": sd * pick(draw, 1, 3, 20), "cost": 1}
        kinds = {"cheap": cheap, "good": {"noise_sd": sd / 2, "cost": price}}
        return {way: kinds}, np.arange(size), np.array([0, 1, 1]), np.array([0, 1, price])
    most = pick(draw, 2, 3) if way == "repeats" else 1
    stated = {"repeats": most} if most > 1 else {}
    return stated, np.arange(size), np.arange(most + 1), np.zeros(most + 1)


def _rules(draw, names, sites, line, counts):
    """The keywords of these rules but for a budget, and which rows of `counts` keep them."""
    stated, kept, size = {}, np.ones(len(counts), bool), len(sites)
    site, own = st.integers(0, size - 1), []
    if "include" in names:
        stated["include"] = [draw(site)]
        kept &= counts[:, stated["include"]].all(axis=1)
    if "exclude" in names:
        barred = draw(st.sets(site, min_size=1, max_size=2)) - set(stated.get("include", ()))
        stated["exclude"] = sorted(barred) or None
        kept &= ~counts[:, list(barred)].any(axis=1)
    if "spacing" in names and (apart := cdist(sites, sites)).max() > 0.01:
        distances = np.unique(apart[apart > 0.01])
        stated["min_spacing"] = least = distances[len(distances) * pick(draw, 0, 1, 2, 3) // 8]
        near = (apart < least * (1 - 1e-9)) & (line != line[:, None])
        kept &= ~(counts @ near * counts).any(axis=1)
    if "groups" in names:
        group, least = each(draw, range(3), line.max() + 1), pick(draw, 0, 1, 1, 2)
        most, first = max(least, pick(draw, 2, 1, 3)), np.unique(line, return_index=True)[1]
        stated |= {"groups": group[line], "at_least": {int(group[0]): least}, "at_most": most}
        held = counts[:, first] @ np.eye(3)[group]
        kept &= (held[:, group[0]] >= least) & (held <= most).all(axis=1)
    if "linear" in names:
        limits, unit = each(draw, [1, 2, 4, 0, -1], pick(draw, 1, 2, 3)), pick(draw, 1, 1e-9, 1e9)
        rows = np.array([each(draw, [0, 1, -1, 2, -2, 3], size) for _ in limits])
        own.append(Call(od.Linear, unit * rows, at_most=unit * limits))
        kept &= (counts @ rows.T <= limits).all(axis=1)
    if "own" in names:
        own.append(NotBoth(pair := (0, draw(st.integers(1, size - 1)))))
        kept &= ~counts[:, pair].all(axis=1)
    return stated | {"constraints": own or None}, kept


PROBLEMS = problems()


@afresh
@st.composite
def jobs(
    draw, cases=PROBLEMS, criteria="ADEG", rules=RULES, offers=("plain",), n=(1, 4), solvable=False
):
    """A `Job` on one of the `cases`, with any of the `rules` and one of the `offers`.

    `n` is the range of the number of sensors; a budget may take its place. With `solvable`, the
    rules leave at least two designs, and the optimum is finite.
    """
    case = draw(cases)
    assume(criteria := [c for c in criteria if c in case.criteria])
    criterion, size = pick(draw, *criteria), len(case.sites)
    stated, line, readings, prices = _offers(draw, offers, case)
    offered = int((line.max() + 1) * readings.max())
    n = draw(st.integers(n[0], max(n[0], min(n[1], offered - 1))))
    odds = [False] * (3 if len(rules) > 3 else 1) + [True]
    names = [name for name in rules if pick(draw, *odds)]
    cost, budget = np.zeros(size), math.inf
    if "budget" in names or prices.any():
        cost = each(draw, pick(draw, [1, 2, 1.5], [1, 0, 0.3, 4]), size) * ("budget" in names)
        budget = float(n * (cost.sum() / (line.max() + 1) + prices[-1] / 2)) + pick(draw, 1, 0.3)
        stated, n = stated | {"cost": cost, "budget": budget}, pick(draw, n, None)

    # Give one offer after another each of its levels, as far as the count and the budget go.
    designs, taken = np.zeros((1, size), int), np.zeros(1, int)
    for offer in np.unique(line):
        designs = np.vstack([designs + level * (line == offer) for level in range(len(prices))])
        taken = np.concatenate([taken + count for count in readings])
        spent = readings[designs] @ cost + prices[designs].sum(axis=1)
        within = (spent <= budget * (1 + 1e-12)) & (taken <= (n or math.inf))
        designs, taken = designs[within], taken[within]
        assume(len(designs) < 10_000)
    designs = designs[taken == n] if n else designs
    more, kept = _rules(draw, names, case.sites, line, readings[designs])
    job = Job(case, n, criterion, stated | more, designs[kept])
    # Where only the empty design is left, a refusal is as right as that design.
    assume(len(job.designs) <= 500 and (job.designs.any() or not len(job.designs)))
    assume(not solvable or (len(job.designs) > 1 and job.solvable))
    return job


def solved(job, **options):
    """A job's design, and by its name each bound that claims to hold: as it was proven, before the
    result held it to the design's value."""
    bounds, prove = {}, SolveState.prove

    def spy(state, proof):
        # Scenarios may solve their parts under another criterion, to compare their units.
        own = registry.name_of(state.settings.criterion) == job.criterion
        prove(state, proof)
        if own and proof.kind != "estimated":
            bounds[proof.name] = max(state.proofs[-1].value, bounds.get(proof.name, -math.inf))

    with mock.patch.object(SolveState, "prove", spy):
        return job.design(**options), bounds


def checked(job, **options):
    """As `solved`, but it holds the design, its value and every bound against the enumeration. A
    job that is not solvable must be refused, and gives None and no bounds."""
    if not job.solvable:
        with pytest.raises(od.InfeasibleError):
            job.design(**options)
        return None, {}
    found, bounds = solved(job, **options)
    true, baseline = job.value(found), job.case.of([], job.criterion)
    assert (job.designs == job.levels(found)).all(axis=1).any()
    assert found.value == pytest.approx(true, abs=slack(job.case, job.criterion, true), rel=0)
    assert found.baseline == pytest.approx(baseline, rel=1e-7, abs=1e-9 * (job.criterion == "D"))
    for name, bound in bounds.items():
        assert bound <= job.optimum + job.slack, name
    assert found.bound_kind == "estimated" or found.bound <= job.optimum + job.slack
    assert found.bound <= found.value and 0 <= found.gap <= 1
    # These jobs are so small that by default they are solved exactly.
    if options.get("exact") or not options:
        assert found.status is od.Status.OPTIMAL
        assert found.value - 2 * job.slack <= job.optimum <= found.bound + 2 * job.slack
    return found, bounds


def reaches(names, strategy, **options):
    """Whether the strategy's jobs soon get a finite bound of each of these names."""
    missing = set(names)

    def is_the_last(job):
        bounds = checked(job, **options)[1]
        missing.difference_update(name for name in bounds if bounds[name] > -math.inf)
        return not missing

    with contextlib.suppress(NoSuchExample):
        find(strategy, is_the_last, settings=settings(examples(300), phases=[Phase.generate]))
    return not missing
