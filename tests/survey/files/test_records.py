"""Records that past releases wrote open whole."""

from pathlib import Path

import oedsur as od

RECORDS = Path(__file__).parents[2] / "records"


def test_a_record_of_format_1_opens_whole():
    record = od.load(RECORDS / "record-v1.json")
    design = record.design
    assert (design.indices.tolist(), design.value, design.baseline, design.gap) == (
        [0, 2],
        1,
        float("inf"),
        0,
    )
    assert (design.status, design.bound_kind, design.alternatives) == (
        "optimal",
        "proven",
        {"threshold": 3},
    )
    assert (record.names, record.settings["n"], list(record.inputs)) == (
        ["left", "right"],
        2,
        ["F.csv"],
    )


def test_a_record_of_format_2_keeps_its_counts():
    design = od.load(RECORDS / "record-v2.json").design
    assert (design.indices.tolist(), design.counts.tolist(), design.n) == ([0, 2], [2, 2], 4)
    assert od.load(RECORDS / "record-v1.json").design.counts.tolist() == [1, 1]


def test_a_record_of_format_2_keeps_its_kinds_and_groups():
    kinds, lines = (
        od.load(RECORDS / f"record-v2-{way}.json").design for way in ("kinds", "together")
    )
    assert (kinds.indices.tolist(), kinds.kinds) == ([1, 2, 3], ("cheap", "good", "cheap"))
    assert (kinds.cost, lines.together, lines.n) == (5, ("south", "south"), 1)
