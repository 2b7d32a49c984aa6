"""Polygons give sites their labels: as groups, sets, classes and offsets."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from commands import FIELD, error_of, result_of, run

import oedsur as od

EAST, NORTH = 500_000, 5_700_000
PRIOR = od.Exponential(1, 300)
CHOOSE = f"choose sites.csv --crs 32631 {FIELD} --effort quick"


@pytest.fixture
def strata():
    edges = EAST + np.array([0, 100, 300, 600, 700])
    shapes = shapely.box(edges[:-1], NORTH, edges[1:], NORTH + 300)
    return gpd.GeoDataFrame({"soil": ["clay", "sand", "peat", "clay"]}, geometry=shapes, crs=32631)


@pytest.fixture
def sites(strata, tmp_path, monkeypatch):
    """Sites with their soil in the column `known`. Their file and that of the strata are here."""
    monkeypatch.chdir(tmp_path)
    x, y = np.random.default_rng(0).integers(0, [[700], [300]], (2, 24)) + 0.5
    soil = strata["soil"].to_numpy()[np.searchsorted([100, 300, 600], x)]
    table = pd.DataFrame({"x": x + EAST, "y": y + NORTH, "known": soil})
    table.to_csv("sites.csv", index=False)
    strata.to_crs(4326).to_file("strata.geojson")
    return table


def test_polygons_are_groups_as_a_column_is(sites, strata):
    problem = od.Problem.from_field(PRIOR, od.Points(sites, crs=32631), 0.2)
    rules = {"at_least": {"clay": 3}, "effort": "quick"}
    expected = od.design(problem, 4, groups="known", **rules).to_frame()
    by_name = dict(strata.dissolve("soil").geometry)
    for given, column in (("strata.geojson", "soil"), (strata, "soil"), (by_name, "group")):
        plan = od.design(problem, 4, groups=given, **rules).to_frame()
        pd.testing.assert_frame_equal(plan.drop(columns=column), expected)
        assert list(plan[column]) == list(plan["known"])
    sets = od.design(problem, 1, together=strata).to_frame()
    assert (
        sets["soil"].nunique() == 1 and len(sets) == (sites["known"] == sets["soil"].iloc[0]).sum()
    )


def test_polygons_are_classes_and_offsets_at_stations_too(sites, strata):
    new, old = od.Points(sites[:18], crs=32631), od.Points(sites[18:], crs=32631)

    def value(**model):
        return od.score(od.Problem.from_field(PRIOR, new, 0.2, existing=old, **model), [0, 1]).value

    for given in ("class(strata.geojson)", ("class", strata)):
        assert value(covariates=given) == pytest.approx(value(covariates="class(known)"))
    by_column = value(shared_noise=od.Offsets("known", 0.5))
    assert value(shared_noise=od.Offsets(strata, 0.5)) == pytest.approx(by_column)
    with pytest.raises(od.InputError, match=r"Write it as class\(strata.geojson\)"):
        value(covariates="strata.geojson")
    with pytest.raises(od.InputError, match=r"has no data at .* Extend the polygons"):
        value(covariates=("class", strata[:2]))


def test_the_commands_show_the_stratum_and_read_the_plan_back(sites, strata, tmp_path):
    strata.assign(id=list("abcd")).to_file("more.gpkg")
    assert "more.gpkg:soil" in error_of(f"{CHOOSE} -n 4 --groups more.gpkg --at-least 1")
    limits = "--groups more.gpkg:soil --at-least 1 --at-least clay=3"
    found = result_of(f"{CHOOSE} -n 5 {limits} -o plan.csv --report report.html")
    plan = pd.read_csv("plan.csv")
    assert sorted(plan["soil"]) == sorted(plan["known"]) == ["clay"] * 3 + ["peat", "sand"]
    assert (tmp_path / "report.html").read_text().count(">clay</td>") == 3
    scored = result_of(f"score sites.csv --crs 32631 {FIELD} --plan plan.csv {limits}")
    assert scored["value"] == pytest.approx(found["value"])


def test_candidates_outside_the_polygons_are_reported(sites, strata):
    strata[:2].to_file("west.geojson")
    outside = (sites["x"] > EAST + 300).sum()
    told = run(f"{CHOOSE} -n 3 --groups west.geojson --at-least 1").stderr
    assert f"{outside} of the 24 candidates lie in no labelled polygon" in " ".join(told.split())
    elsewhere = f"{CHOOSE} -n 3 --groups west.geojson --at-least 1 --crs west.geojson=32632"
    assert "no candidate lies in a labelled polygon" in error_of(elsewhere)
