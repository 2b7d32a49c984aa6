"""Files of lines as networks: how they are joined, and places on their edges."""

import json
import logging

import numpy as np
import pandas as pd
import pyproj
import pytest
from commands import error_of, result_of, run

import oedsur as od

RIVER = "--every 100m --prior graph-matern:sd=1,length=500m --noise-sd 0.1 --effort quick"
MAIN, TRIBUTARY = [(0, 0), (1000, 0)], [(400, 600), (400, 0)]
HAIRPIN = [(0, 0), (1040, 0), (1040, 10), (90, 10)]
ORIGIN = np.array([500_000, 5_700_000])


def written(folder, *lines, degrees=False):
    """A file of lines, given in metres from a point in UTM zone 31."""
    mover = pyproj.Transformer.from_crs(32631, 4326 if degrees else 32631, always_xy=True)

    def geometry(line):
        if np.ndim(line[0]) == 2:
            parts = [geometry(part)["coordinates"] for part in line]
            return {"type": "MultiLineString", "coordinates": parts}
        line = np.array(line, dtype=float)
        line[:, :2] = np.transpose(mover.transform(*(line[:, :2] + ORIGIN).T)).round(6)
        return {"type": "LineString", "coordinates": line.tolist()}

    features = [{"type": "Feature", "geometry": geometry(line)} for line in lines]
    content = {"type": "FeatureCollection", "features": features}
    (path := folder / "rivers.geojson").write_text(
        json.dumps(content | {"crs": None if degrees else "EPSG:32631"})
    )
    return path


def at(*places, **columns):
    return pd.DataFrame(np.array(places) + ORIGIN, columns=["x", "y"]).assign(**columns)


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize(
    ("lines", "way"),
    [
        pytest.param([MAIN, [(1000, 0), (1000, 300)]], 1200, id="shared end"),
        pytest.param([MAIN, TRIBUTARY[::-1]], 900, id="end on a segment"),
        pytest.param([MAIN, [(400, 0.7), (400, 600.7)]], 900, id="short of it"),
        pytest.param([MAIN, [(400, -0.7), (400, 599.3)]], 900, id="past it"),
        pytest.param([MAIN, [(400, 2), (400, 602)]], np.inf, id="gap"),
        pytest.param([MAIN, [(500, -500), (500, 500)]], np.inf, id="bridge"),
        pytest.param([MAIN, [(500, -500), (500, 0), (500, 500)]], np.inf, id="bridge's own vertex"),
        pytest.param(
            [[(0, 0), (500, 0), (1000, 0)], [(500, -250), (500, 0), (500, 250)]], 650, id="crossing"
        ),
        pytest.param([[MAIN, TRIBUTARY[::-1]]], 900, id="multi"),
        pytest.param([[(0, 0), (500, 0), (500, 500), (0, 500), (0, 0)]], 100, id="loop"),
        pytest.param([[(0, 0), (700, 0), (700, 300), (400, 300), (400, 0)]], 400, id="lasso"),
        pytest.param([MAIN, MAIN[::-1]], 0, id="copy"),
        pytest.param([MAIN, [(930, 0), (700, 0), (90, 0), (30, 0)]], 30, id="overlap"),
        pytest.param([MAIN, [(0, 5), (1000, 5)]], np.inf, id="parallel"),
        pytest.param([[(0, 0, 9), (1000, 0, 0)], [(400, 0, 5), (400, 600, 90)]], 900, id="heights"),
        pytest.param([[(0, 0), (500, 0), (500, 0), (1000, 0)]], 900, id="repeated vertex"),
    ],
)
def test_the_way_from_the_first_site_to_the_last(tmp_path, lines, way, degrees):
    path = written(tmp_path, *lines, degrees=degrees)
    sites = od.read_lines(path, 100, network=True)
    assert sites.distances_from([0])[0, -1] == pytest.approx(way, abs=1 if degrees else 1e-6)
    pd.testing.assert_frame_equal(sites.table, od.read_lines(path, 100))
    assert sites.input_size == len(sites)
    # Only the copy and the overlap lie on top of the main line, from x = 0 or 30 to 1000 or 930.
    shared = {0: [2] * 20, 30: [2] * 9 + [1] + [2] * 9}.get(way, 1)
    assert sites.volumes == pytest.approx(1e3 * sites.table["km"].to_numpy() / shared)


def test_lines_and_steps_shorter_than_the_tolerance_keep_their_length(tmp_path):
    dense = [(x, 0) for x in np.linspace(0, 20, 401)]
    short = [[(x, 0), (x + 0.5, 0)] for x in np.arange(20, 30, 0.5)]
    path = written(tmp_path, dense, dense, *short, [(30, 0), (2030, 0)])
    sites = od.read_lines(path, 100, network=True)
    east = sites.points[:, 0]
    assert sites.distances_from([0])[0] == pytest.approx(east - east[0], abs=0.2)


def test_lines_round_the_globe_are_joined(tmp_path):
    lines = [[[60, 0], [120, 0], [179, 0], [-150, 0]], [[-170, 0], [-170, 40]]]
    path = tmp_path / "cables.geojson"
    path.write_text(json.dumps({"type": "MultiLineString", "coordinates": lines}))
    sites = od.read_lines(path, "1000km", network=True)
    (east, _), (_, north) = sites.input_points[[0, -1]]
    way = np.radians(190 - east + north) * 6_371_000
    assert sites.distances_from([0])[0, -1] == pytest.approx(way, rel=1e-4)


def test_unconnected_parts_are_counted_with_their_smallest_gap(tmp_path, caplog):
    far, ring = [(0, 900), (1000, 900)], [(0, -50), (99, -50), (99, -99), (0, -50)]
    od.read_lines(written(tmp_path, far, MAIN, ring, [(400, 600), (400, 3)]), 100, network=True)
    assert "4 unconnected parts. The smallest gap between them is 3 m, at 500400, 5700003" in (
        caplog.text
    )


def test_stations_and_moved_sites_stay_on_their_arm_of_a_hairpin(tmp_path, caplog):
    sites = od.read_lines(written(tmp_path, HAIRPIN), 100, network=True)
    straight = 50.0 + 100 * np.arange(20)
    # Each station and the last site lie nearest to a candidate on the other arm.
    old, new = at((340, 2), (750, 9)), at((53, -2), (900, 0), (550, 12))
    ours, theirs = (
        od.Problem.from_field(prior, places, 0.1, existing=stations)
        for prior, places, stations in [
            (od.GraphMatern(1, 400), sites, old),
            (od.Exponential(1, 400), straight, [340, 1340]),
        ]
    )
    assert not caplog.records
    spaced = {"existing_spacing": 200, "min_spacing": 300}
    best, expected = (od.design(problem, 3, **spaced) for problem in (ours, theirs))
    assert best.indices.tolist() == expected.indices.tolist()
    assert best.value == pytest.approx(expected.value)
    along = [[53.0], [900.0], [1540.0]]
    assert od.score(ours, new).value == pytest.approx(od.score(theirs, along).value)
    assert od.score(ours, new, **spaced).broken_rule is None
    assert od.score(ours, new, min_spacing=639).broken_rule is None
    assert od.score(ours, new, min_spacing=641).broken_rule
    found, wanted = (
        od.estimate(problem, plan, [0.5, -1, 1], existing_values=[0.3, 0.9])
        for problem, plan in [(ours, new), (theirs, along)]
    )
    assert found.mean == pytest.approx(wanted.mean) and found.sd == pytest.approx(wanted.sd)


def test_a_linear_trend_is_in_the_coordinates_of_moved_sites():
    points = 100.0 * np.arange(8)[:, None]
    chain = od.Graph([(k, k + 1) for k in range(7)], points=points)
    values = [
        od.score(
            od.Problem.from_field(prior, chain, 0.1, trend="linear", target=od.Points(points)),
            [[30.0], [300.0], [660.0]],
        ).value
        for prior in (od.GraphMatern(1, 200), od.Exponential(1, 200))
    ]
    assert values[0] == pytest.approx(values[1])


def test_stations_far_from_the_lines_are_warned_of_or_refused(tmp_path, caplog):
    sites = od.read_lines(written(tmp_path, MAIN, TRIBUTARY), 100, network=True)
    od.Problem.from_field(od.GraphMatern(1, 400), sites, 0.1, existing=at((700, 60)))
    assert caplog.record_tuples[0][1] == logging.WARNING and "up to 60 m away" in caplog.text
    with pytest.raises(od.InputError, match=r"off the network.*200 m from the nearest point"):
        od.Problem.from_field(od.GraphMatern(1, 400), sites, 0.1, existing=at((700, 200)))


def test_the_command_follows_the_lines_and_scores_its_plans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, HAIRPIN)
    # The box cuts off the bend, and the way still leads round it.
    job = f"rivers.geojson {RIVER} --min-spacing 450m --bbox 499000,5699000,500720,5701000"
    found = result_of(f"choose {job} -n 3 -o plan.csv -o plan.json --certificate proof.npz")
    along = 50.0 + 100 * np.arange(20)
    kept = od.Points(along).subset(np.abs(along - 1045) > 325)
    straight = od.Problem.from_field(od.Exponential(1, 500), kept, 0.1)
    assert found["value"] == pytest.approx(od.design(straight, 3, min_spacing=450).value)
    assert found["value"] == pytest.approx(od.score(straight, found["indices"]).value)
    assert od.verify("proof.npz").value == pytest.approx(found["value"])
    for plan in ("plan.csv", "plan.json"):
        scored = result_of(f"score {job} --plan {plan} --no-bound")
        assert scored["value"] == pytest.approx(found["value"]) and not scored["broken_rule"]


def test_a_fit_along_the_lines_is_refused():
    places = np.random.default_rng(0).random((30, 2))
    with pytest.raises(od.InputError, match="cannot fit GraphMatern"):
        od.fit(places, places[:, 0], "graph-matern")


def test_under_other_priors_only_the_flag_makes_a_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, HAIRPIN)
    job = "--prior exponential:sd=1,length=500m --noise-sd 0.1 --min-spacing 1km"
    score = f"score rivers.geojson --every 100m {job} --plan L1-01,L1-20 --no-bound"
    assert "breaks a rule" in run(score).stdout
    assert "breaks a rule" not in (told := run(f"{score} --network").stdout)
    assert "a network with 0 junctions" in told
    assert "--network does not go with" in error_of(f"choose rivers.geojson {job} --network -n 2")


@pytest.mark.parametrize("network", [False, True])
def test_a_river_in_many_short_reaches_counts_by_its_length(tmp_path, network):
    reaches = [[(x, 0), (x + 25, 0)] for x in range(0, 500, 25)] + [[(500, 0), (2000, 0)]]
    sites = od.read_lines(written(tmp_path, *reaches), 100, network=network)
    prior = (od.GraphMatern if network else od.Exponential)(1, 500)
    problem, plan = od.Problem.from_field(prior, sites, 0.1), at((112.5, 0), (362.5, 0))
    fine = od.Points(at(*[(x, 0) for x in range(5, 2000, 10)]), crs=32631)
    along = od.Problem.from_field(od.Exponential(1, 500), sites, 0.1, target=fine)
    expected = pytest.approx(od.score(along, plan).rms_sd, rel=2e-3)
    assert od.score(problem, plan).rms_sd == expected
    assert od.estimate(problem, plan, [1, 2], mean=0).rms_sd == expected


def test_a_threshold_along_lines_is_exceeded_over_a_length(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, MAIN)
    at((250, 0), (750, 0), v=[5, 6]).to_csv("read.csv", index=False)
    model = RIVER.removesuffix(" --effort quick")
    said = run(f"estimate rivers.geojson {model} --measured read.csv --value v --threshold 0")
    assert "over a length of 1 km out of 1 km" in said.output


def test_at_a_bridge_a_reading_stays_on_the_line_that_its_id_names(tmp_path):
    sites = od.read_lines(written(tmp_path, MAIN, [(450, -250), (450, 250)]), 100, network=True)
    problem = od.Problem.from_field(od.GraphMatern(1, 500), sites, 0.1)
    found = od.estimate(problem, at((453, 2), site=["L2-03"]), [3.0], mean=0)
    assert found.mean[:10] == pytest.approx(0) and found.mean[12] == pytest.approx(3, abs=0.05)
