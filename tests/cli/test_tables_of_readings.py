"""Tables of readings whose other columns say what was read, where, and how well."""

import numpy as np
import pandas as pd
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od

BOX = "--bbox 180000,330000,181000,331000 --crs 28992 --cell 200m"
JOB = f"estimate {BOX} {FIELD} --value v"


@pytest.fixture
def lab(sites):
    return sites[["id", "x", "y"]][:8].assign(v=[0.4, 0.7, 1.2, 0.3, 2.0, 0.5, 1.5, 0.9])


def in_python(table):
    """Each way to give a table of readings in Python."""
    prior, cells = od.Exponential(1, 300), od.Region((180e3, 330e3, 181e3, 331e3), 200, crs=28992)
    return (
        lambda: od.estimate(od.Problem.from_field(prior, cells, 0.2), table, "v"),
        lambda: od.estimate(
            od.Problem.from_field(prior, cells, 0.2, existing=table), existing_values="v"
        ),
        lambda: od.fit(od.Points(table, crs=28992), "v"),
    )


def assert_refused(table, message):
    table.to_csv("lab.csv", index=False)
    for job in (f"{JOB} --measured", f"{JOB} --existing", "fit --value v --crs 28992"):
        assert message in error_of(f"{job} lab.csv")
    for call in in_python(table):
        with pytest.raises(od.InputError, match=message):
            call()


def twice(lab, name, first, second):
    return pd.concat([lab.assign(**{name: first}), lab.assign(**{name: second}, v=lab["v"] + 0.1)])


@pytest.mark.parametrize(
    "column", [("Analyte", "PFOS", "PFOA"), ("what", "Lead", "Zn"), ("parm_cd", 1049, 1000)]
)
def test_several_parameters_are_not_pooled(lab, column):
    assert_refused(twice(lab, *column), f"'{column[0]}' has several parameters")


@pytest.mark.parametrize(
    "column", [("rep", "A", "B"), ("duplicate", "", "Y"), ("id", "a", "b"), ("quantity", 1.5, 2)]
)
def test_replicates_are_pooled(lab, column):
    twice(lab, *column).assign(Analyte="Lead").to_csv("lab.csv", index=False)
    assert "from 8 sites" in run(f"{JOB} --measured lab.csv").stdout
