"""The paper's theorems, executed."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from oracle import paper

import oedsur as od

IN_LINE = od.RowWise(remainder="in-line")
BUILT_IN = [od.RowWise(), od.BlockGrid(), od.Hilbert(), IN_LINE]
WEIGHTED = od.testing.boxes().flatmap(
    lambda b: st.tuples(st.just(b), od.testing.feasible_weights(len(b)))
)


def test_the_papers_example():
    grid = od.Box((10, 10))
    rows, blocks = od.RowWise().partition(grid), od.BlockGrid().partition(grid)
    assert (rows.n_regular, rows.subdomain_size, len(rows.subdomains)) == (30, 3, 40)
    assert (blocks.n_regular, blocks.subdomain_size, len(blocks.subdomains)) == (9, 9, 16)
    assert rows.subdomains[3].tolist() == [10, 11, 12]
    assert blocks.subdomains[1].tolist() == [3, 4, 5, 13, 14, 15, 23, 24, 25]
    assert (rows.remainder(grid), blocks.remainder(grid)) == pytest.approx((0.1, 0.19))
    assert (rows.diameter(grid), blocks.diameter(grid)) == pytest.approx((0.1**0.5, 0.18**0.5))
    bound = rows.error_bound(grid, lipschitz=2, maximum=3)
    assert bound == pytest.approx(0.9 * (3 / 3 + 4 * 0.1**0.5) + 6 * 0.1)


def test_leftovers_in_line_keep_the_plain_order_and_the_same_subdomains():
    grid = od.Box((10, 10))
    part, last = IN_LINE.partition(grid), od.RowWise().partition(grid)
    assert part.order.tolist() == list(range(100))
    assert part.sizes.tolist() == [3, 3, 3, 1] * 10 and part.regular[:4].tolist() == [0, 1, 2, 4]
    assert part.error_bound(grid, lipschitz=2, maximum=3) == pytest.approx(
        last.error_bound(grid, lipschitz=2, maximum=3)
    )
    with pytest.raises(od.InputError, match="'last' or 'in-line'"):
        od.RowWise(remainder="first")


def test_only_the_order_in_line_shows_the_papers_kink():
    problem = paper(20)
    relaxed = od.InteriorPoint().relax(problem, 40, "A")
    masks = [od.SumUp(d).round(relaxed.weights, problem.sensors) for d in (IN_LINE, od.RowWise())]
    lost = [od.score(problem, mask).value - relaxed.value for mask in masks]
    gaps = np.array(lost) / (relaxed.baseline - relaxed.value)
    assert gaps == pytest.approx([0.184, 0.050], abs=0.002)


@pytest.mark.parametrize("shape", [(16, 16), (8, 8, 8)])
def test_hilbert_steps_to_neighbours(shape):
    grid = od.Box(shape)
    steps = np.diff(grid.points[od.Hilbert().partition(grid).order], axis=0)
    np.testing.assert_allclose(np.abs(steps).sum(axis=1), 1 / shape[0])


def test_hilbert_refines_a_tight_cluster():
    cluster = np.random.default_rng(0).random((2000, 2))
    order = od.Hilbert().partition(od.Points(np.vstack([cluster, [[1e9, 1e9]]]))).order
    assert np.linalg.norm(np.diff(cluster[order[order < 2000]], axis=0), axis=1).mean() < 0.04


@pytest.mark.parametrize("decomposition", BUILT_IN[:2])
def test_tiles_need_a_box(decomposition):
    with pytest.raises(od.InputError, match="needs a box"):
        decomposition.partition(od.Points(np.eye(3)))


@pytest.mark.parametrize("decomposition", BUILT_IN)
def test_a_region_counts_what_its_cells_leave_uncovered(decomposition):
    ring = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0, 0).buffer(0.4))
    region = od.Region(ring, 0.05)
    part = decomposition.partition(region)
    squares = shapely.union_all(shapely.box(*(region.points - 0.025).T, *(region.points + 0.025).T))
    assert part.fault(len(region)) is None
    left_over = (len(region) - part.n_regular * part.subdomain_size) * 0.05**2
    assert part.remainder(region) == pytest.approx(left_over + ring.difference(squares).area)


@pytest.mark.parametrize("decomposition", BUILT_IN)
@given(case=WEIGHTED, seed=st.integers(0, 999))
def test_theorem_1(decomposition, case, seed):
    box, weights = case
    rng = np.random.default_rng(seed)
    waves, sizes = (
        rng.normal(size=(3, len(box.shape))) * rng.choice([0, 0.1, 5]),
        rng.normal(size=3),
    )
    values = np.cos((box.points - box.points[0]) @ waves.T + rng.random(3)) @ sizes
    lipschitz, maximum = np.abs(sizes) @ np.linalg.norm(waves, axis=1), np.abs(sizes).sum()
    error = (values * box.volumes) @ (weights - od.SumUp(decomposition).round(weights, box))
    assert abs(error) <= decomposition.partition(box).error_bound(
        box, lipschitz=lipschitz, maximum=maximum
    )


@pytest.mark.parametrize("decomposition", BUILT_IN)
@given(weights=od.testing.feasible_weights(144))
def test_lemma_4(decomposition, weights):
    grid = od.Box((12, 12))
    values = od.UnitGravity(0.3)(grid.points, grid.points)
    mask = od.SumUp(decomposition).round(weights, grid)
    relaxed, rounded = (values.T * w @ values / 144 for w in (weights, mask))
    epsilon = np.abs(relaxed - rounded).max()
    shift = np.abs(np.linalg.eigvalsh(relaxed / 144) - np.linalg.eigvalsh(rounded / 144)).max()
    assert shift <= 2 * epsilon + 1e-12


@pytest.mark.parametrize("decomposition", BUILT_IN)
@pytest.mark.parametrize("sides", [(30, 300, 3000, 30_000), (11, 30, 75, 200), (5, 11, 23, 47)])
def test_the_error_falls_as_fast_as_theorems_2_and_5_say(decomposition, sides):
    dimension = {30: 1, 11: 2, 5: 3}[sides[0]]
    errors = []
    for side in sides:
        box = od.Box((side,) * dimension)
        weights = 0.5 + 0.4 * np.sin(3 * box.points.sum(axis=1))
        miss = weights - od.SumUp(decomposition).round(weights, box)
        waves = np.cos(box.points @ np.random.default_rng(0).normal(0, 3, (dimension, 20)) + 1)
        errors.append(np.abs(miss @ waves).max() / len(box))
    assert np.polyfit(dimension * np.log(sides), np.log(errors), 1)[0] <= -1 / (2 * dimension)


@pytest.mark.parametrize("criterion", "AD")
def test_the_gaps_shrink_as_theorems_3_and_4_say(criterion):
    gaps = []
    for side in (10, 20, 30):
        problem = paper(side)
        relaxed = od.InteriorPoint().relax(problem, side**2 // 10, criterion)
        masks = [od.SumUp(d).round(relaxed.weights, problem.sensors) for d in BUILT_IN]
        gaps.append([od.score(problem, mask, criterion).value - relaxed.value for mask in masks])
    assert (np.array(gaps[1:]) < 0.5 * np.array(gaps[:-1])).all()
