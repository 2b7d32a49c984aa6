"""Costs of single sites, of whole lines, and of other groups that are taken together."""

import json
from pathlib import Path

import pandas as pd
import pytest
from commands import FIELD, error_of, result_of

import oedsur as od

JOB = f"lines.geojson --crs 32631 --every 100m {FIELD} --effort quick"


@pytest.fixture(autouse=True)
def lines(tmp_path, monkeypatch):
    """Three features of 600 m, of which the first two make the line A."""
    monkeypatch.chdir(tmp_path)
    features = [
        {
            "type": "Feature",
            "properties": {"line": line, "price": price, "eur_per_km": 10},
            "geometry": {"type": "LineString", "coordinates": [[x, 5.7e6], [x, 5.7e6 + 600]]},
        }
        for x, line, price in [(500_050, "A", 100), (500_250, "A", 40), (500_450, "B", 100)]
    ]
    content = {"type": "FeatureCollection", "features": features}
    Path("lines.geojson").write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("cost", "total"),
    [("price", 240), ("km", 1.8), ("price/site", 1440), ("price/km", 144), ("eur_per_km", 18)],
)
def test_what_all_lines_cost(cost, total):
    found = result_of(f"choose {JOB} --together line --cost {cost} --budget 2000")
    assert (len(found["indices"]), found["cost"]) == (18, pytest.approx(total))


def test_a_line_costs_its_price_when_chosen_clipped_or_scored():
    job = f"{JOB} --together line --cost price --budget 100 --bbox 5e5,57e5,500500,5700300"
    found = result_of(f"choose {job} -o plan.csv")
    assert (found["indices"], found["cost"]) == ([12, 13, 14], pytest.approx(100))
    assert result_of(f"score {job} --plan plan.csv")["value"] == pytest.approx(found["value"])


@pytest.mark.parametrize("cost", ["km", "price", "eur_per_km"])
def test_a_cost_of_whole_lines_is_refused_for_single_sites(cost):
    assert "--together line" in error_of(f"choose {JOB} --cost {cost} --budget 600")
    assert result_of(f"choose {JOB} --cost {cost}/site --budget 600 -n 2")["n"] == 2


def test_the_column_itself_is_charged_as_its_name_is():
    table = od.read_lines("lines.geojson", 100).sample(frac=1, random_state=0)
    problem = od.Problem.from_field(od.Exponential(1, 300), table, 0.2)
    best = od.design(problem, cost=table["price"], budget=240, together="line")
    assert (best.n, best.cost) == (2, pytest.approx(240))
    with pytest.raises(od.InputError, match="whole lines"):
        od.design(problem, cost=table["km"] * 50, budget=30)


def test_a_price_that_each_site_of_a_borehole_repeats_is_asked_about():
    screens = pd.DataFrame({"x": range(5), "y": 0, "hole": list("aabbb"), "price": [7, 7, 5, 5, 5]})
    problem = od.Problem.from_field("white", screens.assign(own=[1, 2, 3, 4, 5]))

    def spent(cost):
        return od.design(problem, cost=cost, budget=99, together="hole").cost

    assert list(map(spent, ["price/group", "price/site", "own"])) == pytest.approx([12, 29, 15])
    with pytest.raises(od.InputError, match="cost='price/group' or cost='price/site'"):
        spent("price")
    with pytest.raises(od.InputError, match="differs within one"):
        spent("own/group")


def test_a_negative_cost_is_refused_with_its_site():
    problem = od.Problem.from_matrix([[1.0], [2], [3]], od.White(1))
    with pytest.raises(od.InputError, match="negative; got -9999 for candidate 1"):
        od.design(problem, cost=[1, -9999, 1], budget=2)
