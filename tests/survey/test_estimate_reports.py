"""The report and the pictures of an estimate, for each kind of problem."""

import logging
import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from cases import slow
from matplotlib.figure import Figure

import oedsur as od
from oedsur.api.estimate import findings_of
from oedsur.support.logs import warnings_kept
from oedsur.survey.report.assumptions import assumptions
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.findings import with_interval

PRIOR = od.Exponential(1, 100)
FARM = od.Region((0, 0, 400, 200), cell=25)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(result, **options):
    result.save("report.html", **options)
    return Path("report.html").read_text()


def field(sites=FARM, prior=PRIOR, **options):
    problem = od.Problem.from_field(prior, sites, 0.2, **options)
    return od.estimate(problem, range(0, 30, 3), 3 + np.sin(np.arange(10)))


def matrix(**options):
    rows = np.random.default_rng(0).normal(size=(8, 3))
    problem = od.Problem.from_matrix(rows, np.eye(3), 0.1, **options)
    return od.estimate(problem, range(8), rows @ [1, 0, -1])


def kernel():
    def blur(x, y):
        return np.exp(-8 * ((x[:, None] - y) ** 2).sum(axis=-1))

    problem = od.Problem.from_kernel(blur, od.Box((3, 3)), od.Box((4, 4)), PRIOR, 0.1)
    return od.estimate(problem, [0, 4], [0.1, 0.2])


def scattered(width):
    return np.random.default_rng(0).uniform(0, 400, (40, width))


@pytest.mark.parametrize(
    ("make", "pictures", "told"),
    [
        (lambda: field(scattered(1), log=True), 2, "typically off by a factor"),
        (matrix, 1, "depend linearly on the unknowns"),
        (lambda: matrix(target=pd.DataFrame([[1, 0, -1]], ["flow"])), 0, "with an sd of"),
        slow(kernel, 2, "the sources"),
        slow(lambda: field(scattered(2), trend="linear"), 3, "a linear trend"),
        slow(lambda: field(scattered(3), PRIOR + od.Spherical(1, 9)), 3, "stationarity"),
        slow(
            lambda: field(od.Graph([(k, k + 1) for k in range(30)]), od.GraphMatern(1, 4)),
            2,
            "GraphMatern",
        ),
    ],
)
def test_each_kind_of_problem_has_a_report(make, pictures, told):
    page = report(make())
    assert page.count("<img") == pictures and told in unescape(page)
    assert not re.search(r"\b(None|nan|inf)\b", re.sub(r'src="[^"]*"', "", page))


def test_a_users_text_stays_text():
    names = ["<script>alert(1)</script>", "北の畑", "$\\frac{$ {{7*7}}"]
    zones = {name: shapely.box(150 * k, 0, 150 * k + 150, 200) for k, name in enumerate(names)}
    page = report(field(), zones=zones, title="<b>土壌</b>", units="$<i>")
    assert not re.search("<script|<b>土壌|<i>", page)
    text = unescape(page)
    assert all(f"<td>{k}. {name}</td>" in text for k, name in enumerate(names, 1))
    assert f"Only the mapped part counts of {names[2]} (67%)" in text
    assert "<li>The zones: only the mapped part" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: matrix().save("r.gpkg"), "two or three coordinates"),
        (lambda: field(scattered(1)).save("r.gpkg"), "two or three coordinates"),
        (lambda: field().save("r.csv", zones={"a": shapely.box(0, 0, 9, 9)}), "no place for zones"),
        (lambda: field().save("r.html", units=5), "units must be text"),
        (
            lambda: od.estimate(field().problem, [0, 9], [[1, 2], [2, 1], [1, 1]]).save("r.html"),
            "one set of readings",
        ),
    ],
)
def test_what_cannot_be_written_is_refused_by_name(call, message):
    pytest.importorskip("pyogrio")
    with pytest.raises(od.InputError, match=message):
        call()
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("figures", "texts"),
    [
        ((0.72033, 0.60775, 0.85063), ("0.72", "0.61 to 0.85")),
        ((96546.6, 81458.1, 114010.8), ("97,000", "81,000 to 114,000")),
        ((1000.1234, 1000.1, 1000.15), ("1,000.123", "1,000.100 to 1,000.150")),
        ((-0.001, -1.26, 1.24), ("0.0", "-1.3 to 1.2")),
        ((3.21e-12, 1e-12, 5e-12), ("3.21e-12", "1e-12 to 5e-12")),
        ((np.nan, np.nan, np.nan), ("no estimate", "")),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_justifies(figures, texts):
    assert with_interval(*figures) == texts


def test_a_map_of_logarithms_is_labelled_in_the_readings_units():
    result = field(log=True)
    for sd, label in (False, "estimate (median), mg/kg"), (True, "uncertainty, as a factor"):
        ax = od.plot.estimate(result, Figure().subplots(), sd=sd, units="mg/kg")
        scale = ax.collections[0].colorbar.ax
        shown = [float(tick.get_text()) for tick in scale.get_yticklabels()]
        assert scale.get_ylabel() == label and len(shown) > 1
        assert np.log(shown) == pytest.approx(scale.get_yticks())


@pytest.mark.parametrize("prior", [PRIOR, None])
def test_the_variogram_is_not_flattened_by_a_limit_of_detection(prior):
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 1000, (80, 2))
    values = rng.multivariate_normal(np.zeros(80), PRIOR.covariance(sites, sites) + np.eye(80) / 25)
    limit, problem = np.quantile(values, 0.4), od.Problem.from_field(prior, sites, 0.2)

    def level(readings):
        seen = findings_of(od.estimate(problem, range(80), readings), Brief()).evidence.variogram
        assert seen.semivariances.mean() == pytest.approx(seen.expected.mean(), rel=0.7)
        return seen.semivariances.mean()

    whole = level(values)
    assert level([f"<{limit}" if x < limit else x for x in values]) == pytest.approx(whole, rel=0.3)
    assert level(values.clip(limit)) < 0.6 * whole


def test_the_assumptions_follow_the_model():
    def assumed(result, **options):
        return assumptions(findings_of(result, Brief(), **options))

    assert "estimated from the readings" in assumed(field())["Mean"]
    assert "taken as known" in assumed(field(prior=od.Exponential(1, 100, mean=3)))["Mean"]
    assert "the covariate" in assumed(field(covariates=[np.arange(128.0) % 7]))["Mean"]
    assert "Logarithms" not in assumed(field())
    field_only = assumed(field(log=True), threshold=3, noise=False)
    assert "exp(mean + (sd²) / 2)" in field_only["Logarithms"]
    assert "leave the noise out" in field_only["Readings or true values"]


def test_a_kept_warning_is_still_printed_once(capsys, monkeypatch):
    monkeypatch.setattr(logging.getLogger("oedsur"), "propagate", False)
    with warnings_kept() as outer, warnings_kept() as inner:
        logging.getLogger("oedsur.any").warning("Mind the %s.", "gap")
    assert outer == inner == ["Mind the gap."] and capsys.readouterr().err == "Mind the gap.\n"
