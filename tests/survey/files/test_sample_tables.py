"""Tables of samples, as loggers, simulators and pandas write them."""

import numpy as np
import pandas as pd
import pytest
from commands import error_of, result_of

import oedsur as od

RNG = np.random.default_rng(0)
NODES = ["10", "15", "101", "103", "61", "40"]
TABLE = pd.DataFrame((40 + RNG.normal(size=(24, 3)) @ RNG.normal(size=(3, 6))).round(2))
TABLE.columns = NODES
NAMED = TABLE.add_prefix("h")
SITES = pd.DataFrame({"id": NODES, "x": range(6), "y": 0})[::-1]
DAYS = pd.date_range("2020-01-01", periods=24)
JOB = "--samples s.csv --noise-sd 0.2 -n 2 --shrinkage 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SITES.to_csv("sites.csv", index=False)


def best(samples, sites=None, **options):
    return od.design(od.Problem.from_samples(samples, 0.2, sites, shrinkage=0, **options), 2)


def assert_as(found, table):
    expected = best(table)
    assert found["value"] == pytest.approx(expected.value)
    assert sorted(found["names"]) == sorted(expected.labels)


@pytest.mark.parametrize("sites", ["", "sites.csv"])
@pytest.mark.parametrize(
    "index", [None, pd.Index(3600 * np.arange(24)), pd.Index(np.arange(24) / 2, name="time"), DAYS]
)
def test_a_header_of_node_numbers(index, sites):
    (TABLE if index is None else TABLE.set_axis(index)).to_csv("s.csv", index=index is not None)
    assert_as(result_of(f"choose {sites} {JOB}"), TABLE)


@pytest.mark.parametrize(
    "nodes", [NODES, list("012345"), ["007", "008", "009", "010", "011", "012"]]
)
def test_the_sites_tell_a_header_from_whole_readings(nodes):
    counts = (10 * TABLE).round().astype(int).set_axis(nodes, axis=1)
    counts.to_csv("s.csv", index=False)
    SITES.assign(id=nodes[::-1]).to_csv("sites.csv", index=False)
    found = result_of(f"choose sites.csv {JOB}")
    assert found["value"] == pytest.approx(best(counts).value)
    assert sorted(found["names"]) == [
        nodes[k] for k in sorted(best(counts).indices, key=nodes.__getitem__)
    ]


@pytest.mark.parametrize("header", [range(6), range(1, 7), range(20_001, 20_007)])
def test_a_header_that_counts_is_no_row_of_whole_readings(header):
    counts = (10 * TABLE).round().astype(int)
    counts.set_axis(header, axis=1).to_csv("s.csv", index=False)
    assert result_of(f"choose {JOB}")["value"] == pytest.approx(best(counts).value)


def test_read_matrix_asks_about_a_first_row_of_node_numbers():
    TABLE.to_csv("s.csv", index=False)
    with pytest.raises(od.InputError, match="may be a header or data"):
        od.read_matrix("s.csv")
    assert best(od.read_table("s.csv")).value == pytest.approx(best(TABLE).value)


TIMES = {
    "year": 2000 + np.arange(24) // 12,
    "Month": 1 + np.arange(24) % 12,
    "time (s)": np.arange(24) ** 1.5,
    "elapsed_hours": np.arange(24) / 3,
    "day_of_year": np.arange(24),
    "when": DAYS,
    "quarter": DAYS.to_period("Q").astype(str),
}


@pytest.mark.parametrize("place", [0, 3, 6])
def test_times_are_no_sites_wherever_they_stand(place):
    table = pd.concat([NAMED.iloc[:, :place], pd.DataFrame(TIMES), NAMED.iloc[:, place:]], axis=1)
    table.to_csv("s.csv", index=False)
    assert_as(result_of(f"choose {JOB}"), NAMED)
    assert best(table).labels == best(od.read_matrix("s.csv")).labels == best(NAMED).labels


def test_a_site_may_be_named_like_a_time():
    table = TABLE.set_axis(["t", "Day", "day 3", "run_off", "T", "part_time"], axis=1)
    assert od.Problem.from_samples(table, 0.2).size == 6


@pytest.mark.parametrize("corner", ["var_name", "station", None])
def test_one_row_a_site_is_turned(corner):
    NAMED.T.rename(columns={23: "base"}).to_csv("s.csv", index_label=corner)
    SITES.assign(id="h" + SITES.id).to_csv("sites.csv", index=False)
    assert_as(result_of(f"choose {'' if corner else 'sites.csv'} {JOB}"), NAMED)
    if corner:
        assert best(pd.read_csv("s.csv")).labels == best(NAMED).labels


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (NAMED.assign(h10=np.arange(24) * 0.5), "give it the header 'time'"),
        (NAMED.rename(columns={"h10": "x", "h15": "y"}), "do not look like sites"),
        (NAMED[["h10"]].reset_index(names="day"), "do not look like sites"),
        (NAMED.assign(failed_flag=0, phi=NAMED.h10), "--pst"),
        (NAMED.assign(h15=[-1e10, *NAMED.h15[1:]]), "stands for no data"),
    ],
)
def test_other_layouts_are_refused(table, words):
    table.to_csv("s.csv", index=False)
    assert words in error_of(f"choose {JOB}")


@pytest.mark.parametrize("flagged", [True, False])
def test_a_run_that_failed_is_left_out_with_its_forecasts(flagged):
    table = NAMED.copy()
    table.iloc[5] = 0 if flagged else -1e10
    if flagged:
        table.insert(0, "failed_flag", 1 * (table.index == 5))
    table.to_csv("s.csv", index_label="run_id")
    assert_as(result_of(f"choose {JOB}"), NAMED.drop(5))
    flow = NAMED.sum(axis=1).to_numpy()
    expected = best(NAMED.drop(5), forecasts=np.delete(flow, 5)).value
    assert best(table, forecasts=flow).value == pytest.approx(expected)


def test_copies_of_samples_are_held_out_together():
    twice = best(pd.concat([NAMED[:20], NAMED[:20]]))
    assert twice.held_out_sd == pytest.approx(best(NAMED[:20]).held_out_sd, rel=0.05)


@pytest.mark.parametrize("option", ["", "--forecast h15"])
def test_a_code_among_the_samples_is_refused_unless_it_is_meant(option):
    NAMED.assign(h15=[9999, *NAMED.h15[1:]]).to_csv("s.csv", index=False)
    assert "--no-data none" in error_of(f"choose {JOB} {option}")
    assert result_of(f"choose {JOB} {option} --no-data none")["n"] == 2
