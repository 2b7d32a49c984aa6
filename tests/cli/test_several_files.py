"""Options that are given twice, and options that serve one file of several."""

from pathlib import Path

import numpy as np
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od


@pytest.fixture
def wells(sites):
    """Stations in all.csv, and the same in a.csv and, with other habits, b.csv."""
    wells = sites[["x", "y", "sd"]][:12].assign(x=sites["x"] + 7, zinc=np.sin(np.arange(12.0)))
    wells.to_csv("all.csv", index=False)
    wells[:5].to_csv("a.csv", index=False)
    wells[5:].iloc[:, ::-1].rename(columns=str.upper).to_csv("b.csv", index=False, sep=";")
    return wells


@pytest.mark.parametrize(
    ("command", "key"), [("choose -n 3", "value"), ("estimate --value zinc", "mean")]
)
def test_each_file_of_stations_counts(command, key, wells):
    job = f"{command} sites.csv {FIELD} --existing-noise-sd sd"
    both = result_of(f"{job} --existing a.csv --existing b.csv --existing ./a.csv")
    assert both[key] == pytest.approx(result_of(f"{job} --existing all.csv")[key])


def test_a_gap_in_the_second_file_is_named_and_can_be_skipped(wells):
    wells[5:].assign(zinc=[-9999, *wells["zinc"][6:]]).to_csv("b.csv", index=False)
    job = f"estimate sites.csv {FIELD} --value zinc --existing a.csv --existing b.csv"
    assert "line 2 of b.csv, column 'zinc': -9999 is a code for no data" in error_of(job)
    assert "from 11 sites" in run(f"{job} --skip-missing").stdout


def test_each_file_of_a_matrixs_stations_counts(sites):
    Path("m.csv").write_text("u,v\n1,0\n0,1\n")
    Path("a.csv").write_text("u,v\n1,0\n")
    Path("b.csv").write_text("v,u\n2,0\n")
    found = result_of("choose --matrix m.csv --existing a.csv --existing b.csv -n 1")
    assert found["baseline"] == pytest.approx(1 / 2 + 1 / 5)


def test_a_record_keeps_one_file_of_stations_as_text(wells):
    run(f"choose sites.csv {FIELD} --existing a.csv -n 1 -o plan.json")
    assert od.load("plan.json").settings["existing"] == "a.csv"


@pytest.mark.parametrize(
    ("twice", "words"),
    [
        ("-n 5", "-n is given 2 times. The last counts: 2"),
        ("--noise-sd 9", "--noise-sd is given 2 times. The last counts: 0.2"),
    ],
)
def test_any_other_option_that_is_given_twice_keeps_the_last(twice, words, sites):
    result = run(f"choose sites.csv {twice} {FIELD} -n 2")
    assert words in result.stderr
    assert "2 of 30" in result.stdout


@pytest.mark.parametrize(
    "twice", ["--crs 4326 --crs 28992", "--groups zone --at-most 0 --at-most 1"]
)
def test_a_repeatable_option_must_not_contradict_itself(twice, sites):
    assert "is given twice" in error_of(f"choose sites.csv {twice} {FIELD} -n 2")


@pytest.mark.parametrize(
    "files",
    [
        "sites.csv --existing bare.txt --columns y,x",
        "sites.csv --existing bare.txt --columns bare.txt=y,x",
        "grid.txt --existing all.csv --columns x,y",
        "grid.txt --existing bare.txt --columns x,y --columns bare.txt=y,x",
        "--config job.toml",
    ],
)
def test_columns_serve_the_files_that_have_no_header(files, sites, wells):
    np.savetxt("bare.txt", wells[["y", "x"]])
    np.savetxt("grid.txt", sites[["x", "y"]])
    Path("job.toml").write_text(
        'candidates = "sites.csv"\nexisting = "bare.txt"\ncolumns = ["y", "x"]'
    )
    expected = result_of(f"choose sites.csv --existing all.csv {FIELD} -n 2")["value"]
    assert result_of(f"choose {files} {FIELD} -n 2")["value"] == pytest.approx(expected)


def test_columns_still_replace_the_header_of_a_lone_file(sites):
    assert "is replaced" in run(f"choose sites.csv --columns id,y,x,a,b,c {FIELD} -n 1").stderr
    Path("twins.csv").write_text("m,m\n0,0\n100,50\n")
    np.save("wide.npy", 100 * np.eye(4))
    assert result_of(f"choose twins.csv --columns x,y {FIELD} -n 2")["n"] == 2
    assert result_of(f"choose wide.npy --columns a,x,y,b {FIELD} -n 2")["n"] == 2


def test_a_record_of_other_names_is_not_scored_by_its_indices(sites):
    run(f"choose sites.csv {FIELD} -n 1 --include 001 -o plan.json")
    Path("m.csv").write_text("name,u,v\na,1,0\nb,0,1\n")
    assert "no candidate named '001'" in error_of("score --matrix m.csv --plan plan.json")
