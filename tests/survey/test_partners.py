"""The close pairs of a first survey, and what is said about them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from commands import result_of, run

import oedsur as od
from oedsur.survey import partners

#: These plans need only keep the rules.
ROUGH = {"effort": "quick", "tolerance": 0.9}
CHOOSE = "sites.csv --crs 32631 --effort quick --tolerance 0.9"


def transect(count=100):
    x = 10.0 * np.arange(count)
    return pd.DataFrame({"x": 5e5 + x, "y": 57e5, "price": 1 + (x >= 500), "strip": x // 100})


def first(**more):
    return od.Problem.from_field(None, od.Points(transect(), crs=32631), **more)


def pairs_of(plan):
    """The rows of the partners, and those of their anchors."""
    table = plan.to_frame().set_index("name")
    own = table[table["partner_of"] != ""]
    return own, table.loc[own["partner_of"]]


@pytest.fixture(scope="module")
def plan():
    return od.design(first(), 15, **ROUGH)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    transect().to_csv("sites.csv", index=False)
    return tmp_path


def test_a_tenth_to_a_fifth_of_the_sites_are_partners():
    assert all(n / 10 <= partners.usual_count(n) <= n / 5 for n in range(5, 500))


def test_the_spacing_is_that_of_an_even_plan():
    square = od.Problem.from_field(None, od.Box((60, 60)))
    assert partners.spacing(square, 100) == pytest.approx(0.1, rel=0.1)
    assert partners.spacing(first(), 10) == pytest.approx(100, rel=0.15)


def test_partners_stand_close_and_lead_the_ranking(plan):
    own, anchors = pairs_of(plan)
    apart = np.abs(own["x"].to_numpy() - anchors["x"].to_numpy())
    assert plan.n == 15 and sorted(apart) == [10, 20]
    assert sorted(own["rank"]) == [2, 4] and sorted(anchors["rank"]) == [1, 3]
    six = od.score(first(), plan.ranking.indices[:6])
    assert plan.ranking.values[5] == pytest.approx(six.value, rel=1e-4)
    assert od.design(first(), 15, **ROUGH).indices.tolist() == plan.indices.tolist()


def test_the_bound_holds_for_every_plan_with_the_pair():
    sites = [(x, 0) for x in (0, 5, 100, 105, 200, 205, 300, 305)]
    problem = od.Problem.from_field(od.Exponential(1, 100), sites, 0.3)
    best = od.design(problem, 3, partners=1)
    pair = pd.concat(pairs_of(best))["index"].tolist()
    every = (list(x) for x in itertools.combinations(range(8), 3) if set(pair) <= set(x))
    least = min(od.score(problem, x).value for x in every)
    assert best.bound <= least * (1 + 1e-9) and best.value == pytest.approx(least)
    assert od.design(problem, 3).value < best.bound


KINDS = {"a": {"noise_sd": 1, "cost": 1}, "b": {"noise_sd": 0.3, "cost": 2}}


@pytest.mark.parametrize(
    "n, rules",
    [
        (None, {"cost": "price", "budget": 14}),
        (12, {"groups": "strip", "at_least": 1}),
        (10, {"min_spacing": "15m", "exclude": range(40, 60)}),
        (10, {"repeats": 2}),
        (None, {"sensor_kinds": KINDS, "budget": 14, "include": [3]}),
    ],
)
def test_partners_keep_the_rules(n, rules):
    best = od.design(first(), n, **rules, **ROUGH)
    own, anchors = pairs_of(best)
    assert len(own) and od.score(first(), best, **rules).broken_rule is None
    assert "groups" not in rules or own["strip"].tolist() == anchors["strip"].tolist()


@pytest.mark.parametrize(
    "n, rules, cause",
    [
        (3, {}, "too small"),
        (10, {"min_spacing": "60m"}, "lower min_spacing"),
        (10, {"groups": "strip", "at_least": 1}, "no room"),
    ],
)
def test_a_plan_says_why_it_has_no_partners(n, rules, cause, caplog):
    best = od.design(first(), n, **rules, **ROUGH)
    assert best.n == n and best.partner_of is None and cause in caplog.text


def test_pairs_that_are_there_already_count(plan):
    more = od.design(first(), 16, include=plan, **ROUGH)
    assert pairs_of(more)[0]["partner_of"].to_dict() == pairs_of(plan)[0]["partner_of"].to_dict()
    later = od.design(first(existing=plan.to_frame()[["x", "y"]]), 6, **ROUGH)
    assert later.partner_of is None and "enough close pairs" in later._repr_html_()


def test_an_interrupted_draft_is_returned():
    def stop(progress):
        if not stopped:
            stopped.append(progress)
            raise KeyboardInterrupt

    stopped = []
    best = od.design(first(), 10, progress=stop, **ROUGH)
    assert best.n == 10 and best.status == "interrupted" and best.partner_of is None


def test_partners_need_coordinates():
    with pytest.raises(od.InputError, match="partners needs the candidates' coordinates"):
        od.design(od.Problem.from_matrix(np.eye(6)), 4, partners=1)


def test_score_says_if_there_are_too_few_pairs(plan, caplog):
    od.score(first(), plan)
    assert not caplog.text
    od.score(first(), range(0, 100, 7))
    assert "no close pairs" in caplog.text


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json", "geojson", "gpx", "kml", "gpkg", "shp"])
def test_a_plan_with_partners_reads_back(plan, folder, suffix):
    plan.save(path := f"plan.{suffix}")
    scored = result_of(f"score {CHOOSE} --plan {path} --no-bound")
    assert scored["indices"] == plan.indices.tolist()
    assert scored["guessed"] == {"readings": 0, "assumed_sd": 1.0}
    if suffix == "json":
        assert list(od.load(path).design.partner_of) == plan.partner_of
    elif suffix in ("gpx", "kml"):
        assert "close partner of S01" in (folder / path).read_text()


def test_a_first_survey_is_worded_as_guesses_and_a_second_as_fitted(folder):
    said = run(f"choose {CHOOSE} -n 15 --log --units mg/kg -o plan.csv").stdout
    for words in ("% of the field's own sd", "S02 (by S01)", "same close pairs", "--measured"):
        assert words in said
    assert not any(words in said for words in ("unlimited", "factor", "mg/kg", "units of"))
    table = pd.read_csv("plan.csv")
    table.assign(cd=2 + np.sin(table["x"] / 90)).to_csv("lab.csv", index=False)
    mapped = run("estimate sites.csv --crs 32631 --measured lab.csv --value cd").stdout
    assert "from 15 " in mapped
    again = run(f"choose {CHOOSE} -n 5 --existing lab.csv --value cd").stdout
    assert "fitted to 15 readings" in again and "partner" not in again


def test_a_curve_says_what_its_goal_is_a_share_of(folder):
    said = run(f"curve {CHOOSE} --until-sd 0.9").stdout
    assert "down to 90% of the field's own sd" in said and "no close partners" in said


def test_save_words_logarithms_as_the_command_does(folder):
    problem = od.Problem.from_field(od.Exponential(1, 200), transect(9), 0.3, log=True)
    od.design(problem, 2).save("plan.html", units="mg/kg")
    page = (folder / "plan.html").read_text()
    assert "ln(mg/kg)" in page and "off by a factor" in page
