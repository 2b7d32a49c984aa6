"""Plans for the means over zones: `choose`, `score` and `curve` with --zones."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from commands import error_of, result_of, run

import oedsur as od

BOXES = [("A", (0, 0, 400, 400)), ("B", (400, 0, 600, 150)), ("A", (400, 250, 600, 400))]
MODEL = "--prior exponential:sd=1,length=150 --noise-sd 0.4 --crs 28992 --zones zones.geojson"
PLANS = f"farm.geojson {MODEL} --cell 50 --effort quick"


@pytest.fixture(autouse=True)
def layers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, boxes in ("farm", [("farm", (0, 0, 600, 400))]), ("zones", BOXES):
        shapes = [(name, shapely.box(*np.add(box, [15e4, 45e4] * 2))) for name, box in boxes]
        features = [
            {"type": "Feature", "properties": {"parcel": name}, "geometry": x.__geo_interface__}
            for name, x in shapes
        ]
        layer = {"type": "FeatureCollection", "features": features}
        Path(f"{path}.geojson").write_text(json.dumps(layer))


def test_a_plan_speaks_of_zones_and_is_scored_alike():
    text = run(f"choose {PLANS} -n 6 --units mg/kg -o plan.csv -o plan.json --report p.html").stdout
    zones = json.loads(Path("plan.json").read_text())["result"]["zones"]
    assert [zone["name"] for zone in zones] == ["A (1)", "B", "A (3)"]
    worst = max(zones, key=lambda zone: zone["sd_after"])
    for told in text, Path("p.html").read_text():
        assert f"zone is then {worst['name']}, with an sd of {worst['sd_after']:.4g} mg/kg" in told
        assert "forecast" not in told
    plan = pd.read_csv("plan.csv")
    west, south = plan["x"] < 150_400, plan["y"] < 450_150
    assert plan["zone"].tolist() == np.select([west, south], ["A (1)", "B"], "A (3)").tolist()
    scored = result_of(f"score {PLANS} --plan plan.csv --no-bound")["zones"]
    assert [x["sd_after"] for x in scored] == pytest.approx([x["sd_after"] for x in zones])


def test_a_curve_brings_every_zone_to_the_sd_unless_the_rms_is_asked_for():
    found = result_of(f"curve {PLANS} --until-sd 0.45")
    worst = {x["n"]: max(zone["sd_after"] for zone in x["zones"]) for x in found["designs"]}
    assert found["criterion"] == "G"
    assert worst[found["enough"]] <= 0.45 < worst[found["enough"] - 1]
    text = run(f"curve {PLANS} --until-sd 0.45 --criterion A --log").stdout
    assert "which is the rms over the zones" in text
    assert "% in a zone's geometric mean" in text


def test_a_curve_has_close_candidates_only_in_a_narrow_zone():
    curve = f"curve farm.geojson {MODEL} -n 0,0"
    assert "cells of 15m" in run(curve).output
    path = Path("zones.geojson")
    path.write_text(path.read_text().replace("450150.0", "450010.0"))
    said = run(curve).output
    kept = int(re.search(r"([\d,]+) of those cells are candidates", said)[1].replace(",", ""))
    # Every third row and column of 100 × 67 cells, and the rest of the strip's two rows of 33.
    assert "cells of 6m" in said and 34 * 23 + 50 < kept < 34 * 23 + 70


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--zones zones.geojson --existing a.csv --value v --threshold 1", "under [estimate]"),
        ("--groups name --at-least 1", "--groups farm.geojson:name"),
        ("--certificate proof.npz", "Give --prior"),
        ("--config two.toml", "Scenario 'a': it has no prior"),
        ("--existing plan.json", "the plan's table"),
        ("--samples a.csv --noise-sd 1", "is an outline"),
    ],
)
def test_a_mistake_on_an_outline_names_the_next_step(options, message):
    Path("a.csv").write_text("a,b\n1,2\n2,4\n3,1\n")
    Path("two.toml").write_text('[[scenario]]\nname="a"\n[[scenario]]\nname="b"')
    Path("plan.json").write_text('{"format": "oedsur-record"}')
    assert message in error_of(f"choose farm.geojson --crs 28992 --cell 100 -n 2 {options}")


def test_no_site_gains_by_standing_on_a_point_of_a_small_zone():
    garden = shapely.box(0, 0, 40, 40)
    others = {f"p{k}": shapely.box(100 + 10 * k, 0, 110 + 10 * k, 400) for k in range(90)}
    prior, cells = od.Exponential(1, 30), od.Region((0, 0, 40, 40), cell=2)
    whole = od.Region((0, 0, 1000, 400), cell=40)
    zoned = od.Problem.from_field(prior, cells, 0.3, target=whole).for_zones({"g": garden} | others)
    best = od.design(zoned, 3, effort="quick")
    exact = od.Problem.from_field(prior, cells, 0.3, target=np.full((1, 400), 1 / 400))
    assert best.forecasts["g"][1] == pytest.approx(od.score(exact, best.indices).rms_sd, rel=0.03)
