import re

import gpxpy
import numpy as np
import pandas as pd
import pyogrio
import pytest
from commands import error_of, result_of, run

import oedsur as od


@pytest.mark.slow
def test_meuse_from_the_files_to_the_field(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = f"{data}/meuse_grid.csv --existing {data}/meuse.txt --crs 28992 --noise-sd 0.22"
    job += " --prior exponential:sd=0.77,length=450"
    plans = [f"plan.{kind}" for kind in ("csv", "gpx", "geojson", "xlsx", "json")]
    found = result_of(f"choose {job} -n 100 -o {' -o '.join(plans)} --report plan.html")
    assert found["baseline"] == pytest.approx(500.251756, abs=1e-6)
    assert found["value"] <= 322.8
    assert found["gap"] <= 0.145
    assert found["value"] < found["references"]["even"] < found["references"]["random"]
    for plan in plans:
        assert result_of(f"score {job} --plan {plan} --no-bound")["value"] == pytest.approx(
            found["value"]
        )
    with open("plan.gpx") as file:
        waypoints = np.array(
            [(point.longitude, point.latitude) for point in gpxpy.parse(file).waypoints]
        )
    layer = pyogrio.read_dataframe("plan.geojson")
    np.testing.assert_allclose(waypoints, layer.get_coordinates())
    np.testing.assert_allclose(waypoints.mean(axis=0), [5.74, 50.97], atol=0.01)
    np.testing.assert_allclose(layer.to_crs(28992).get_coordinates(), layer[["x", "y"]], atol=0.01)
    assert pd.read_excel("plan.xlsx")["index"].tolist() == found["indices"]


def test_henry(data):
    found = result_of(
        f"choose --matrix {data}/pest.jcb --pst {data}/pest.pst --forecast pd_ten -n 5 --exact"
    )
    assert sorted(found["names"]) == [
        "c_obs15_1",
        "h_obs08_1",
        "h_obs13_1",
        "h_obs15_1",
        "h_obs19_1",
    ]
    assert found["status"] == "optimal"
    assert (found["baseline"] ** 0.5, found["rms_sd"]) == pytest.approx(
        (2.160073, 1.388129), abs=1e-6
    )


@pytest.mark.parametrize(
    ("sites", "variance"), [("h_obs14_2", 0.257426), ("h_obs13_2 h_obs14_2 h_obs16_2", 0.243189)]
)
def test_henrys_new_observations(data, sites, variance):
    model = f"--matrix {data}/pest.jcb --pst {data}/pest.pst --forecast pd_ten"
    found = result_of(f"choose {model} --potential head --noise-sd 0.01 -n {len(sites.split())}")
    assert (found["names"], found["status"]) == (sites.split(), "optimal")
    (forecast,) = found["forecasts"]
    assert (forecast["sd_before"], forecast["sd_after"] ** 2, found["value"]) == pytest.approx(
        (1.384131, variance, variance), abs=1e-6
    )


def test_south_africa_is_clipped_with_its_hole(data):
    table = od.read_table(
        data / "south-africa-gravity.ast.xz", columns=["lat", "lon", "height", "g"]
    )
    assert len(table) == 14_559
    assert len(od.Points(table, within=od.read_polygons(data / "zaf.geo.json"))) == 12_261


def test_the_south_african_gravity_job(data):
    found = result_of(
        f"choose {data}/south-africa-gravity.ast.xz --columns lat,lon,height,g -n 150 "
        "--bbox 26.5,-26.5,30.5,-24 --kernel gravity:depth=8km,thickness=5km --cell "
        "10km --pad 30km "
        "--prior exponential:sd=150,length=40km --noise-sd 4 --effort quick"
    )
    assert found["value"] <= found["alternatives"]["greedy"]
    assert 0.23 < found["bound"] / found["baseline"] < found["value"] / found["baseline"] < 0.26


def test_thinning_the_air_quality_network(data):
    fitted = result_of(f"fit {data}/no2.csv --value NO2")
    assert re.search(r"length=\d+\.?\d*km", fitted["options"])
    kept = result_of(f"choose {data}/no2.csv -n 30 {fitted['options']}")
    assert len(set(kept["names"])) == 30
    assert kept["value"] < kept["references"]["random"]
    assert "projected to metres" in run(f"fit {data}/no2.csv --value NO2").stdout


@pytest.mark.slow
def test_the_even_design_on_meuse_fills_in_around_the_stations(data):
    found = result_of(
        f"choose {data}/meuse_grid.csv --existing {data}/meuse.txt --noise-sd 0.22 -n 40 "
        "--prior exponential:sd=0.77,length=450 --effort quick"
    )
    gains = found["baseline"] - np.array([found["references"]["even"], found["value"]])
    assert 0.87 < gains[0] / gains[1] < 1


@pytest.mark.parametrize("metal", ["zinc", "cadmium"])
def test_a_forgotten_log_is_noticed_on_meuse(metal, data):
    options = result_of(f"fit {data}/meuse.txt --value {metal} --log")["options"]
    job = f"estimate {data}/meuse_grid.csv --existing {data}/meuse.txt --value {metal} {options}"
    assert not run(f"{job} --log").stderr
    assert "--log" in error_of(job)
