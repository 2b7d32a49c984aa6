import numpy as np
import pandas as pd
import pytest
import shapely
from commands import error_of, result_of, run
from oracle import paper
from scipy.spatial.distance import pdist
from shapes import chain, random_graph, rolled_sheet

import oedsur as od
from oedsur.research.comparison import suite
from oedsur.survey.pictures import canvas

PRIOR = od.Exponential(1, 0.3)
DOMAINS = {
    "box": od.Box((6, 4), [(0, 3), (1, 2)]),
    "cube": od.Box((2, 3, 4)),
    "region": od.Region(shapely.Polygon([(0, 0), (2, 0), (0.3, 1)]), 0.2),
    "points": od.Points(np.random.default_rng(0).random((24, 2))),
}


class Spy(od.Rounding):
    def __init__(self):
        self.seen = []

    def select(self, weights, task):
        mask = od.SumUp().select(weights, task)
        value = task.objective.of_design(np.flatnonzero(mask))
        self.seen.append((weights, task, task.rng.random(), value))
        return mask


@pytest.mark.parametrize("name", DOMAINS)
def test_each_repeat_is_a_symmetry_and_the_same_for_all(name):
    domain, spies = DOMAINS[name], [Spy(), Spy()]
    problem = od.Problem.from_field(PRIOR, domain, np.linspace(0.3, 1, len(domain)))
    table = od.compare(problem, spies, 5, "A", repeats=12)
    assert list(table) == ["problem", "strategy", "repeat", "value", "bound", "gap", "seconds"]
    assert table["strategy"].tolist() == ["Spy", "Spy (2)"] * 12
    relaxed = od.InteriorPoint().relax(problem, 5)
    assert table["bound"].to_numpy() == pytest.approx(relaxed.bound)
    spans = (table["value"] - relaxed.bound) / (relaxed.baseline - relaxed.bound)
    assert table["gap"].to_numpy() == pytest.approx(spans.to_numpy(), rel=1e-4)

    def moments(weights, points):
        return weights @ np.linalg.norm(points[:, None] - points, axis=2) @ weights

    for first, second, value in zip(*(spy.seen for spy in spies), table["value"][::2], strict=True):
        (weights, task, draw, own_value), shown = first, first[1].domain
        assert np.array_equal(weights, second[0]) and (task.first, draw) == (
            second[1].first,
            second[2],
        )
        assert own_value == pytest.approx(value)
        assert moments(weights, shown.points) == pytest.approx(
            moments(relaxed.weights, domain.points), rel=1e-4
        )
        assert isinstance(shown, od.Box) == isinstance(domain, od.Box)
        od.testing.check_domain(shown)
    looks = {(seen[0].tobytes(), seen[1].domain.points.tobytes()) for seen in spies[0].seen}
    assert len(looks) > 3 and len({seen[1].first for seen in spies[0].seen}) > 3


class Sheet(od.Mesh):
    pass


class Loop(od.Domain):
    points, volumes = np.arange(24.0)[:, None], np.ones(24)

    def distances_from(self, cells, limit=np.inf):
        steps = np.abs(self.points[cells] - self.points.T)
        return np.minimum(steps, 24 - steps)


MESH = rolled_sheet(8, 4, 0.3)
KEPT = {
    "mesh": MESH,
    "graph": random_graph(np.random.default_rng(0), 24, parts=2),
    "graph without points": od.Graph([*chain(23), (23, 23)], np.linspace(1, 2, 23)),
    "points": DOMAINS["points"],
    "subset": MESH.subset(np.arange(32) % 4 > 0),
    "subclass": Sheet(MESH.points, MESH.cells),
    "own class": Loop(),
    "subset of an own class": Loop().subset(range(3, 20)),
}


@pytest.mark.parametrize("name", KEPT)
def test_a_variation_keeps_the_class_and_the_distance(name):
    domain, spy = KEPT[name], Spy()
    rows = np.random.default_rng(0).standard_normal((domain.input_size, 8))
    problem = od.Problem.from_matrix(rows, sensors=domain)
    table = od.compare(problem, [spy], 5, "A", repeats=6)
    assert table["value"].tolist() == pytest.approx([seen[3] for seen in spy.seen])

    def in_order_of_gain(cells, task):
        """The distances and volumes, in an order that does not depend on the cells' numbers."""
        order = np.argsort(task.objective.gradient(np.zeros(len(cells))))
        return np.vstack([cells.distances_from(order)[:, order], cells.volumes[order]])

    expected = in_order_of_gain(domain, problem.task_for(5, od.AOptimal(), {}))
    tasks, whole = [seen[1] for seen in spy.seen], getattr(domain, "whole", domain)
    for task in tasks:
        shown = getattr(task.domain, "whole", task.domain)
        assert type(shown) is type(whole) and (shown is whole) == isinstance(whole, Sheet | Loop)
        np.testing.assert_allclose(in_order_of_gain(task.domain, task), expected, atol=1e-12)
    assert len({task.first for task in tasks}) > 2
    assert (len({task.start.tobytes() for task in tasks}) > 1) == (
        name not in ("points", "subclass", "own class", "subset of an own class")
    )


def test_scenarios_on_a_mesh_are_compared_and_bisection_is_among_the_usual():
    problems = [od.Problem.from_field(od.GraphMatern(1, length), MESH, 1) for length in (0.3, 1)]
    table = od.compare(od.Scenarios(problems), n=5, repeats=2)
    assert set(table["strategy"]) == {"bisection", "hilbert", "threshold"}


def test_a_region_on_the_globe_keeps_its_chords():
    world, spy = od.Region((-180, -90, 180, 90), "4000km", crs=4326), Spy()
    od.compare(
        od.Problem.from_field(od.Exponential(1, 5e6), world, 1), [spy, "row-wise"], repeats=3
    )
    for _, task, *_ in spy.seen:
        assert np.sort(pdist(task.domain.points)) == pytest.approx(np.sort(pdist(world.points)))


def test_on_a_rolled_sheet_bisection_is_clearly_better_than_hilbert():
    sheet = rolled_sheet(51, 11, 0.3)
    assert len(sheet.cells) == 1000
    problem = od.Problem.from_field(od.GraphMatern(1, 0.5), sheet, 1)
    summary = od.summarise(od.compare(problem, ["bisection", "hilbert"], 100, "D"))
    assert summary["verdict"].tolist() == ["best", "worse than bisection"]


def test_each_problem_is_relaxed_once(monkeypatch):
    calls, solve = [], od.InteriorPoint.solve
    monkeypatch.setattr(od.InteriorPoint, "solve", lambda *given: calls.append(1) or solve(*given))
    table = od.compare({"a": paper(8), "b": paper(9)}, n={"a": 6, "b": 9}, repeats=3)
    assert len(calls) == 2 and len(table) == 2 * 4 * 3


def test_a_symmetric_problem_varies_by_its_start_and_a_seed_repeats_it():
    strategies = ["hilbert", od.ErrorDiffusion, od.Threshold(), od.RowWise(remainder="in-line")]
    first, again, other = (od.compare(paper(16), strategies, seed=seed) for seed in (0, 0, 1))
    assert first["value"].equals(again["value"]) and not first["value"].equals(other["value"])
    different = first.round(9).groupby("strategy")["gap"].nunique()
    assert different[["hilbert", "error-diffusion", "row-wise:remainder=in-line"]].min() > 8


def test_a_strategy_that_declines_is_left_out_with_a_warning(caplog):
    problems = {name: od.Problem.from_field(PRIOR, DOMAINS[name]) for name in ("box", "points")}
    table = od.compare(problems, {"mine": "row-wise", "plain": od.SumUp()}, repeats=2)
    assert table.groupby("strategy")["problem"].nunique().to_dict() == {"mine": 1, "plain": 2}
    assert "mine is left out of points: RowWise needs a box" in caplog.text
    with pytest.raises(od.InputError, match=r"No strategy is left.*needs a box"):
        od.compare(problems["points"], ["row-wise"])
    caplog.clear()
    unplaced = od.Problem.from_matrix(np.eye(5))
    for problem, first in ((problems["points"], "hilbert"), (unplaced, "sum-up")):
        assert set(od.compare(problem, repeats=1)["strategy"]) == {first, "threshold"}
    assert not caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"strategies": ["hilbret"]}, "decomposition or rounding named.*'hilbert'"),
        ({"strategies": [od.Swap()]}, "is not a decomposition or rounding"),
        ({"strategies": []}, "empty"),
        ({"problems": ["gravity"]}, "gravity-box"),
        ({"problems": {}}, "must be a Problem"),
        ({"n": {"other": 3}}, "no number of sensors"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(od.InputError, match=words):
        od.compare(**{"problems": paper(4)} | arguments)


def table_of(gaps):
    rows = [("p", f"s{k}", repeat, gap) for (k, repeat), gap in np.ndenumerate(gaps)]
    return pd.DataFrame(rows, columns=["problem", "strategy", "repeat", "gap"])


def test_pairing_finds_a_small_difference_under_large_shared_noise():
    rng = np.random.default_rng(0)
    gaps = rng.uniform(1, 2, 20) + rng.normal(0, 0.003, (3, 20)) + [[0.02], [0], [0]]
    summary = od.summarise(table_of(gaps)).set_index("strategy")
    best, level = summary.index[:2]
    assert summary["verdict"].tolist() == [
        "best",
        f"within the noise of {best}",
        f"worse than {best}",
    ]
    assert summary["low"]["s0"] < 0.02 < summary["high"]["s0"] < 0.03
    assert summary["low"][level] < 0 < summary["high"][level]
    assert summary["median"]["s0"] == np.median(gaps[0])


def test_equal_strategies_are_rarely_told_apart():
    draws = np.random.default_rng(0).lognormal(0, 0.3, (150, 4, 12))
    table = pd.concat(table_of(gaps).assign(problem=k) for k, gaps in enumerate(draws))
    summary = od.summarise(table)
    assert (
        summary["verdict"].str.startswith("worse").groupby(summary["problem"]).any().mean() < 0.08
    )


def test_one_repeat_tells_nothing_and_a_steady_gap_is_pointed_out():
    assert "too few" in od.summarise(table_of([[1.0], [2.0]]))["verdict"][1]
    assert "never varied" in od.summarise(table_of([[1.0, 1.1, 1.2], [2.0] * 3]))["verdict"][1]
    assert od.summarise(table_of([[1.0, 2.0]] * 2))["verdict"][1] == "the same as s0"
    assert od.summarise(table_of([[1.0, 2.0]]))["verdict"][0] == "the only one"
    with pytest.raises(od.InputError, match="one gap for each"):
        od.summarise(pd.concat([table_of([[1.0]])] * 2))


@pytest.mark.slow
def test_the_default_suite_and_its_picture():
    table = od.compare(repeats=2)
    assert table["problem"].unique().tolist() == list(suite.NAMES)
    assert table["gap"].between(0, 0.5, inclusive="neither").all()
    labels = od.plot.compare(table, canvas.blank()).get_yticklabels()
    assert len(labels) == len(od.summarise(table)) + len(suite.NAMES)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = "compare --grid 12x12 --kernel unit-gravity -n 20 --repeats 6"
    printed = run(f"{job} -s threshold -o runs.csv -o runs.svg").stdout
    assert "median gap" in printed and "hilbert" in printed and "best" in printed
    found = result_of(f"{job} -s threshold -s hilbert")
    assert [row["gap"] for row in found["runs"]] == pytest.approx(list(pd.read_csv("runs.csv").gap))
    assert len(found["summary"]) == 2 and "<svg" in (tmp_path / "runs.svg").read_text()
    printed = run("compare --suite blur-line --suite field-points --repeats 1").stdout
    assert "Of 2 problems" in printed and "declines 1" in printed
    assert "either --suite or" in error_of(f"{job} --suite blur-line")
