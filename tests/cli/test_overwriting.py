"""Nothing that a user made is overwritten, and running a command twice still works."""

import contextlib
import importlib
import json
import shutil
import sqlite3
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
from commands import FIELD, error_of, result_of, run
from PIL import Image

import oedsur as od
from oedsur.survey.files import seals

JOB = f"sites.csv {FIELD} --crs 28992"
QUICK = "csv tsv xlsx geojson gpx kml gpkg shp json"


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def layers(path):
    return sorted(pyogrio.list_layers(path)[:, 0])


def add_layer(sites, name):
    shapes = geopandas.points_from_xy(sites["x"], sites["y"], crs=28992)
    geopandas.GeoDataFrame(sites[["id"]], geometry=shapes).to_file("project.gpkg", layer=name)


def test_a_rerun_replaces_its_own_files_also_in_a_copy_of_the_folder(sites, monkeypatch):
    outputs = " ".join(f"-o p.{suffix}" for suffix in f"{QUICK} png svg pdf".split())
    run(f"choose {JOB} -n 2 {outputs} --thin --closed closed.csv --report p.html")
    names = set(folder())
    shutil.copytree(".", "../copy", copy_function=shutil.copyfile)
    monkeypatch.chdir("../copy")
    Path("p.csv").write_text(Path("p.csv").read_text(), newline="\n")
    run(f"choose {JOB} -n 3 {outputs} --thin --closed closed.csv --report p.html")
    assert set(folder()) == names
    assert (len(pd.read_csv("p.csv")), len(pd.read_csv("closed.csv"))) == (3, 27)
    Image.open("p.png").verify()
    assert od.load("p.json").design.n == len(pyogrio.read_dataframe("p.shp")) == 3


def test_a_plan_without_a_finite_figure_is_replaced_too(sites):
    for _ in range(2):
        run(f"choose {JOB} -n 1 --trend constant -o p.csv")
    assert result_of(f"score {JOB} --trend constant --plan p.csv")["n"] == 1


@pytest.mark.parametrize("figure", [0.5, -1 / 3, 1e-7, 2.0**70, 1.2e18, 5e-324, 0.1 + 0.2])
def test_the_checksum_of_a_csv_changes_no_number(figure):
    content = seals.sealed(f"a\n{seals.with_room(figure)}\n".encode(), ".csv", "plan")
    assert seals.is_sealed(content, ".csv", "plan") and float(content[2:]) == figure


@pytest.mark.parametrize("suffix", f"{QUICK} html png svg pdf".split())
def test_a_users_file_is_kept_and_refused_before_the_solve(sites, suffix, monkeypatch):
    Path(f"mine.{suffix}").write_text("id,x,y,v\nW0,1,2,2.4\n")
    before = folder()
    with monkeypatch.context() as patch:
        patch.setattr(importlib.import_module("oedsur.cli.choose"), "design", None)
        assert "--overwrite" in error_of(f"choose {JOB} -n 2 -o new.csv -o mine.{suffix}")
    assert folder() == before
    if suffix in QUICK:
        run(f"choose {JOB} -n 2 -o mine.{suffix} --overwrite")
        assert result_of(f"score {JOB} --plan mine.{suffix} --no-bound")["n"] == 2


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: [f"{line},2.4" for line in lines],
        lambda lines: [*lines, "extra,180000,330000"],
        lambda lines: [lines[0], *lines[2:]],
        lambda lines: [line.replace(",0.2,", ",0.3,") for line in lines],
    ],
    ids=["column", "row", "deleted", "cell"],
)
def test_a_plan_that_was_edited_is_kept(sites, edit):
    run(f"choose {JOB} -n 3 -o p.csv")
    Path("p.csv").write_text("\n".join(edit(Path("p.csv").read_text().splitlines())) + "\n")
    assert "changed since" in error_of(f"choose {JOB} -n 3 -o p.csv")


def test_other_formats_that_were_edited_are_kept(sites):
    run(f"choose {JOB} -n 3 -o p.xlsx -o p.geojson -o p.gpx -o p.shp -o p.gpkg")
    book = openpyxl.load_workbook("p.xlsx")
    book.create_sheet("readings").append([2.4])
    book.save("p.xlsx")
    features = json.loads(Path("p.geojson").read_text())
    features["features"][0]["properties"]["v"] = 2.4
    Path("p.geojson").write_text(json.dumps(features))
    Path("p.gpx").write_text(Path("p.gpx").read_text().replace("rank 1", "flooded"))
    pyogrio.read_dataframe("p.shp")[:1].to_file("p.shp", mode="a")
    with contextlib.closing(sqlite3.connect("p.gpkg")) as package:
        package.execute("ALTER TABLE sites ADD COLUMN v REAL")
    for suffix in ("xlsx", "geojson", "gpx", "shp", "gpkg"):
        assert "changed since" in error_of(f"choose {JOB} -n 3 -o p.{suffix}")


def test_a_geopackage_keeps_its_other_layers(sites):
    add_layer(sites, "parcels")
    add_layer(sites, "route")
    # As a GIS holds it.
    with contextlib.closing(sqlite3.connect("project.gpkg")) as open_elsewhere:
        open_elsewhere.execute("PRAGMA journal_mode = WAL")
        open_elsewhere.execute("CREATE TABLE notes (note TEXT)")
        run(f"choose {JOB} -n 3 --start 180000,330000 -o project.gpkg")
        assert open_elsewhere.execute("SELECT count(*) FROM sites").fetchone() == (3,)
    assert layers("project.gpkg") == ["notes", "oedsur_route", "parcels", "route", "sites"]
    run(f"choose {JOB} -n 2 -o project.gpkg")
    assert layers("project.gpkg") == ["notes", "parcels", "route", "sites"]
    assert result_of(f"score {JOB} --plan project.gpkg:sites --no-bound")["n"] == 2
    assert pyogrio.read_dataframe("project.gpkg", layer="route")["id"].equals(sites["id"])
    assert set(folder()) == {"sites.csv", "project.gpkg"}


def test_a_users_own_layer_of_sites_is_kept(sites):
    add_layer(sites, "parcels")
    add_layer(sites, "Sites")
    assert "project.gpkg:new_plan" in error_of(f"choose {JOB} -n 2 -o project.gpkg")
    for _ in range(2):
        run(f"choose project.gpkg:Sites {FIELD} -n 2 -o project.gpkg:plan")
    assert len(pyogrio.read_dataframe("project.gpkg", layer="Sites")) == 30
    assert "inputs" in error_of(f"choose project.gpkg:plan {FIELD} -n 1 -o project.gpkg:plan")
    run(f"choose {JOB} -n 2 -o project.gpkg --overwrite")
    assert layers("project.gpkg") == ["parcels", "plan", "sites"]


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"curve {JOB} -n 2 -o", "out.csv"),
        (f"estimate {JOB} --existing wells.csv --value v -o", "out.csv"),
        ("fit wells.csv --value v -o", "out.png"),
        ("compare --grid 5x5 --kernel blur -n 3 --repeats 2 -o", "out.xlsx"),
    ],
)
def test_each_command_replaces_only_its_own_kind_of_file(sites, command, name):
    sites.assign(v=np.sin(sites["x"] / 300) + sites["cost"] / 20).to_csv("wells.csv", index=False)
    run(f"choose {JOB} -n 2 -o {name}")
    assert "--overwrite" in error_of(f"{command} {name}")
    run(f"{command} {name} --overwrite")
    run(f"{command} {name}")


def test_the_demo_and_the_paper_keep_a_users_files(sites):
    Path("oedsur-demo.html").write_text("mine")
    Path("designs-A.csv").write_text("mine")
    assert "--overwrite" in error_of("demo") and "--overwrite" in error_of("paper --out .")
    assert not Path("oedsur-demo.field.geojson").exists()
    Path("mine.samples.geojson").write_text("mine")
    assert "--overwrite" in error_of("demo --report mine.html")


@pytest.mark.parametrize("report", [".", "r.pdf", "missing/r.html"])
def test_a_demo_that_is_refused_writes_nothing(sites, report):
    before = set(Path().iterdir())
    assert report in error_of(f"demo --report {report}")
    assert set(Path().iterdir()) == before


def test_save_keeps_the_input_and_a_users_files(sites):
    def best(path):
        return od.design(od.Problem.from_field(od.Exponential(1, 300), od.read_table(path), 0.2), 2)

    Path("empty.csv").touch()
    for name in ("plan.csv", "plan.csv", "empty.csv"):
        best("sites.csv").save(name)
    Path("notes.csv").write_text("mine")
    before = folder()
    for source, goal in (("sites", "sites"), ("sites", "notes"), ("plan", "plan")):
        with pytest.raises(od.InputError, match="overwrite=True"):
            best(f"{source}.csv").save(f"{goal}.csv")
    assert folder() == before
    best("sites.csv").save("sites.csv", overwrite=True)
    assert len(pd.read_csv("sites.csv")) == 2
