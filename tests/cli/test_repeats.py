import re
from pathlib import Path

import pandas as pd
import pytest
from cases import crossed
from commands import error_of, result_of, run

JOB = "sites.csv --crs 28992 --prior exponential:sd=1,length=200 --noise-sd 3 --target t.csv"
FORMATS = ("csv", "xlsx", "gpx", "json", "geojson")


@pytest.fixture(autouse=True)
def few_targets(sites):
    sites.iloc[:4].to_csv("t.csv", index=False)


@pytest.mark.parametrize(
    ("repeats", "own_count"), crossed([1, 4], [False, True], quick=[(1, True), (4, False)])
)
def test_every_plan_scores_as_it_was_chosen(sites, repeats, own_count):
    if own_count:
        sites.assign(count=7).to_csv("sites.csv", index=False)
    outputs = " ".join(f"-o p.{kind}" for kind in FORMATS)
    best = result_of(f"choose {JOB} -n 12 --repeats {repeats} {outputs} --effort quick")
    assert sum(best["counts"]) == best["n"] == 12 and (max(best["counts"]) > 1) == (repeats > 1)
    for kind in FORMATS:
        judged = result_of(f"score {JOB} --plan p.{kind} --no-bound")
        assert judged["value"] == pytest.approx(best["value"]), kind
        assert judged["counts"] == best["counts"]


def test_the_words_the_report_and_the_estimate(sites):
    printed = run(f"choose {JOB} -n 12 --repeats 4 -o p.csv --report p.html --effort quick").stdout
    assert "with 12 readings" in printed and re.search(r"Readings at each: \d", printed)
    assert "<th>count</th>" in Path("p.html").read_text()
    plan = pd.read_csv("p.csv", dtype={"id": str}).assign(zinc=lambda table: table["x"] % 3)
    plan.to_csv("means.csv", index=False)
    plan.loc[plan.index.repeat(plan["count"])].to_csv("each.csv", index=False)
    promised = result_of(f"score {JOB} --plan p.csv --no-bound")["rms_sd"]
    assert result_of(f"score {JOB} --plan each.csv --no-bound --repeats 4")["rms_sd"] == promised
    for name in ("means", "each"):
        found = result_of(f"estimate {JOB} --measured {name}.csv --value zinc --mean 0")
        assert found["rms_sd"] == pytest.approx(promised)


def test_a_plan_written_by_hand(sites):
    Path("p.csv").write_text("id,count\n003,2\n007,1\n")
    assert result_of(f"score {JOB} --plan p.csv --no-bound --repeats 2")["n"] == 3
    assert result_of(f"score {JOB} --plan 003,003,007 --no-bound --repeats 2")["counts"] == [2, 1]
    assert "give --repeats 2" in error_of(f"score {JOB} --plan 003,003")
    assert "give --repeats 2" in error_of(f"score {JOB} --plan p.csv --no-bound")
    Path("m.csv").write_text("id,count,zinc\n003,2,1\n007,1,2\n")
    found = result_of(f"estimate {JOB} --measured m.csv --value zinc --repeats 2 --mean 0")
    promised = result_of(f"score {JOB} --plan p.csv --no-bound --repeats 2")
    assert found["rms_sd"] == pytest.approx(promised["rms_sd"])


def test_counts_in_another_column_order_are_never_dropped_in_silence(sites):
    run(f"choose {JOB} -n 12 --repeats 4 -o p.csv --effort quick")
    pd.read_csv("p.csv", dtype=str).iloc[:, ::-1].to_csv("p.csv", index=False)
    assert result_of(f"score {JOB} --plan p.csv --no-bound")["n"] == 12
    assert result_of(f"score {JOB} --plan p.csv --no-bound --repeats 4")["n"] == 12
