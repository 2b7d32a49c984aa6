"""A likely slip is refused, what is surprising gets a warning, and what is ordinary neither."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from cases import crossed, only
from sklearn.gaussian_process.kernels import RBF, ExpSineSquared

import oedsur as od

RNG = np.random.default_rng(0)
GRID = od.Box((10, 10), [(0, 1000), (0, 1000)]).points
DEGREES = pd.DataFrame(GRID / 500 + [8, 48], columns=["lon", "lat"])


def outcome(make, caplog):
    try:
        make()
    except od.InputError as error:
        return f"refused: {error}"
    return f"warned: {caplog.text}" if caplog.text else "quiet"


@pytest.mark.parametrize(
    ("prior", "sites", "words"),
    [
        (od.Exponential(1, 9), GRID, "far below the sites' spacing of about 100"),
        (od.Exponential(1, 11), GRID, "quiet"),
        (od.Exponential(1, 25_000), GRID, "quiet"),
        (od.Exponential(1, 30_000), GRID, "far more than the sites span"),
        (od.Exponential(1, (300, 0.3)), GRID, "length is 0.3"),
        (od.Exponential(1, (300, 300, 0.3)), np.column_stack([GRID, GRID[:, 0]]), "quiet"),
        (
            od.Exponential(1, 1.5),
            pd.concat([DEGREES, DEGREES + 1e-5]),
            "refused: The prior's length is 1.5 m",
        ),
        (ExpSineSquared(1.0, 300), GRID[:10, :1], "quiet"),
        (RBF([1, 2, 3]), GRID, "refused: The scikit-learn kernel does not suit"),
        (od.Exponential(1, 1.5), DEGREES, "refused: The prior's length is 1.5 m"),
        (od.Exponential(1, "167km"), DEGREES, "quiet"),
        (
            od.Exponential(1, "40km"),
            DEGREES.to_numpy(),
            "refused: The prior's length is 4e+04, far more",
        ),
        (2 * RBF(1.5), DEGREES, "refused: The prior's length is 1.5 m"),
        (RBF(1.5) + RBF(1e5), DEGREES, "quiet"),
        ("white", DEGREES, "quiet"),
    ],
)
def test_a_length_against_the_sites(prior, sites, words, caplog):
    assert words in outcome(lambda: od.Problem.from_field(prior, sites), caplog)


def test_a_script_that_sets_up_no_logging_sees_the_warning():
    script = "import oedsur as od; od.Problem.from_field(od.Exponential(1, 1e-3), [0, 1, 2])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, "far below the sites' spacing" in done.stderr) == ("", True)


def test_the_lengths_of_kernels_and_of_the_priors_of_unknowns(caplog):
    od.Problem.from_kernel(od.Blur(150), GRID, GRID, od.Exponential(1, 200))
    assert not caplog.text
    od.Problem.from_kernel(od.Blur(0.1), GRID, GRID)
    od.Problem.from_matrix(np.eye(100), od.Exponential(1, 0.2), sources=GRID)
    assert "kernel's width is 0.1" in caplog.text
    assert "prior's length is 0.2" in caplog.text


def test_a_spacing_that_may_be_meant_in_degrees(caplog):
    problem = od.Problem.from_field(od.Exponential(1, "50km"), DEGREES)
    od.design(problem, 1, min_spacing="30km")
    assert not caplog.text
    with pytest.raises(od.InputError, match=r"min_spacing is 0\.3 m"):
        od.design(problem, 1, min_spacing=0.3)


@pytest.mark.parametrize(
    ("place", "crs", "words"),
    [
        ((5, 52), 28992, "quiet"),
        ((10, 53), 28992, "quiet"),
        ((20, 52), 28992, "refused"),
        ((-150, 61), 5070, "refused"),
        ((5, 80), 28992, "refused"),
        ((-60, 45), 27700, "refused"),
        ((31, 70), 25833, "quiet"),
        ((151, -34), 32656, "quiet"),
        ((179, -17), 3460, "quiet"),
        ((10, 50), 4269, "refused"),
    ],
)
@pytest.mark.parametrize("as_wkt", only([False], [False, True]))
def test_coordinates_against_their_systems_area(place, crs, words, as_wkt, caplog):
    point = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    if as_wkt and crs != 4269:
        crs = pyproj.CRS(crs).to_wkt("WKT1_ESRI")
    assert outcome(lambda: od.Points([point], crs=crs), caplog).startswith(words)


def test_a_system_without_its_code_still_has_its_area():
    point = pyproj.Transformer.from_crs(4326, 28992, always_xy=True).transform(20, 52)
    with pytest.raises(od.InputError, match="km outside the area"):
        od.Points([point], crs=pyproj.CRS(28992).to_wkt("WKT1_ESRI"))


def test_a_proj_string_and_a_generous_box_are_taken_on_trust(caplog):
    od.Points(
        [[-6e6, 2e6]], crs="+proj=aea +lat_0=23 +lon_0=-96 +lat_1=29.5 +lat_2=45.5 +datum=NAD83"
    )
    assert (
        len(od.Points(GRID + np.array([155e3, 463e3]), crs=28992, within=(0, 463_500, 1e7, 1e7)))
        == 50
    )
    assert not caplog.text


def test_another_planet_is_refused():
    with pytest.raises(od.InputError, match="not a coordinate system of the Earth"):
        od.Points(DEGREES, crs="IAU_2015:49900")


def test_a_sheared_map_is_not_measured_on():
    ends = np.array([[15, 50], [15.035, 50.04]])
    mover = pyproj.Transformer.from_crs(4326, "ESRI:54008", always_xy=True)
    sites = od.Points(np.column_stack(mover.transform(*ends.T)), crs="ESRI:54008")
    expected = pyproj.Geod(ellps="WGS84").line_length(*ends.T)
    assert np.linalg.norm(np.subtract(*sites.points)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("crs", "metres"), [("2263+6360", 914.4), ("2263+5703", 3000), ("2263+5715", -3000)]
)
def test_heights_follow_a_vertical_system(crs, metres, caplog):
    table = pd.DataFrame({"x": [1_012_000, 1_020_000], "y": 194_000, "z": [3000, 0]})
    sites = od.Points(table, crs=f"EPSG:{crs}", z="z")
    stations = od.Points(table, crs=f"EPSG:{crs}", z="z")
    problem = od.Problem.from_field("white", sites, existing=stations)
    assert [sites.points[0, 2], problem.existing[0, 2]] == pytest.approx([metres] * 2, rel=1e-5)
    assert not caplog.text
    with pytest.raises(od.InputError, match="'z' states no unit"):
        od.Points(table, crs=2263, z="z")


@pytest.mark.parametrize(
    ("west", "east", "longitudes", "excluded"),
    [
        (-100, 100, [5, 6], [True, True]),
        (-100, 100, [150, 151], [False, False]),
        (-170, 170, [5, 6], [True, True]),
        (-179, 179, [151, 152], [True, True]),
        (178, -178, [177, 179.5, -179], [False, True, True]),
    ],
)
def test_a_long_edge_is_straight_unless_the_sites_lie_at_the_antimeridian(
    west, east, longitudes, excluded
):
    band = shapely.Polygon([(west, 30), (east, 30), (east, 60), (west, 60)])
    problem = od.Problem.from_field("white", pd.DataFrame({"lon": longitudes, "lat": 45}))
    assert (~od.Rules(exclude=band).in_arrays(problem).allowed).tolist() == excluded


PLACES, NORMAL = RNG.random((40, 2)), RNG.normal(size=40)


CODES = [-99, -999, -9999, -999.25, -999.9999, 9999, -32768, 1e30, -1e32, 1e21, 1.70141e38, np.nan]


@pytest.mark.parametrize(
    ("code", "kind"),
    crossed(
        CODES,
        ["float64", "float32"],
        quick=[
            (-9999, "float64"),
            (9999, "float64"),
            (np.nan, "float64"),
            (-999.9999, "float32"),
            (1e30, "float32"),
        ],
    ),
)
def test_a_code_for_no_data_is_missing(code, kind, caplog):
    values = (5 + NORMAL).astype(kind)
    values[:3] = code
    expected = od.fit(PLACES[3:], values[3:]).prior
    table = pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "clay": values})
    assert od.fit(PLACES, values).prior == od.fit(table, "clay").prior == expected
    assert "3 of 40 rows with no value" in caplog.text
    with pytest.raises(od.InputError, match=r"no data|NaN"):
        od.estimate(od.Problem.from_field(expected, PLACES), range(40), values)


@pytest.mark.parametrize(
    ("others", "code", "kept", "doubted"),
    [
        (900 * NORMAL, -999, True, False),
        (40 * NORMAL.clip(-1.5, 1.5), -999, False, True),
        (1000 * np.exp(NORMAL), -999, False, True),
        (300 * np.exp(NORMAL / 2), 999, True, False),
        (1 + 100 * np.arange(40.0), -99, True, False),
        (NORMAL, -100, True, False),
    ],
)
def test_a_code_counts_only_far_from_the_other_values(others, code, kept, doubted, caplog):
    found = od.fit(PLACES, np.append(others[1:], code))
    assert (len(found.errors) == 40, "code for no data" in caplog.text) == (kept, doubted)


def test_an_unknown_code_is_refused_and_hides_no_other():
    with pytest.raises(od.InputError, match="-9998 lies far from nearly all others"):
        od.fit(PLACES, [-9999, -9998, *NORMAL[2:]])
    assert len(od.fit(PLACES, [-9999, -9998, *NORMAL[2:]], no_data=-9998).errors) == 38


def test_a_number_that_may_be_a_code_is_refused_until_the_user_says():
    values = np.append(200 * NORMAL.clip(-1.5, 1.5)[1:], -999)
    with pytest.raises(od.InputError, match="may be a number, or a code"):
        od.fit(PLACES, values)
    assert [len(od.fit(PLACES, values, no_data=said).errors) for said in (-999, "none")] == [39, 40]


def test_rows_that_lack_a_number_can_be_skipped(caplog):
    table = pd.DataFrame({"lon": [8, None, 8.1, -999, 8.2, 8.3], "lat": 48, "cost": 1.0})
    table.loc[4, "cost"] = np.nan
    with pytest.raises(od.InputError, match=r"row 1, column 'lon'.*skip_missing"):
        od.Points(table)
    with pytest.raises(od.InputError, match="row 3, column 'lon': -999 is a code for no data"):
        od.Points(table.drop(1))
    assert od.Points(table, skip_missing=True).input_rows.tolist() == [0, 2, 4, 5]
    problem = od.Problem.from_field("white", od.Points(table, skip_missing=["cost"]))
    assert od.design(problem, 3, cost="cost", budget=3).indices.tolist() == [0, 2, 5]
    assert "3 of 6 rows with a missing value (row 1, 3, 4)" in caplog.text


def test_a_code_in_an_array_of_points_or_a_matrix_is_refused():
    with pytest.raises(od.InputError, match=r"The points, row 40: .-9999"):
        od.Points(np.vstack([PLACES, [-9999, 0]]))
    assert len(od.Points(np.vstack([PLACES, [-9999, 0]]), no_data="none")) == 41
    with pytest.raises(od.InputError, match=r"The matrix, row 40: 1e\+30"):
        od.Problem.from_matrix(np.vstack([PLACES, [0, 1e30]]))


def test_stations_without_the_column_of_heights_are_named_with_a_remedy(tmp_path):
    sites = pd.DataFrame(GRID, columns=["x", "y"]).assign(depth=RNG.random(100))
    sites[["x", "y"]][:5].to_csv(file := tmp_path / "wells.csv", index=False)
    candidates, prior = od.Points(sites, z="depth"), od.Exponential(1, 300)
    with pytest.raises(od.InputError, match=r"wells\.csv\) have 2 .* have 3\. Add .* 'depth'"):
        od.Problem.from_field(prior, candidates, existing=od.read_table(file))
    with pytest.raises(od.InputError, match=r"targets have 2 .* candidates have 3\. Give both"):
        od.Problem.from_field(prior, candidates, target=od.Points(GRID))


@pytest.mark.parametrize(
    ("names", "rules", "words"),
    [
        (["x", "y"], {}, "5 sites at least 950 apart"),
        (["x", "y"], {"min_spacing": "0.95km"}, "5 sites at least 950 m apart"),
        (["x_m", "y_m"], {}, "5 sites at least 950 m apart"),
        (["x_m", "y_m"], {"together": np.arange(100) // 10}, "5 sets at least 950 m"),
        (["x_m", "y_m"], {"repeats": 2, "cost": 1, "budget": 2}, "5 readings on a budget"),
    ],
)
def test_rules_that_cannot_be_met_name_what_n_counts_and_any_unit(names, rules, words):
    problem = od.Problem.from_field(od.Exponential(1, 300), pd.DataFrame(GRID, columns=names))
    with pytest.raises(od.InfeasibleError, match=f"Cannot place {words}"):
        od.design(problem, 5, **{"min_spacing": 950} | rules)
