"""-h fits on about one screen, --help is complete, and the examples in both can be typed."""

import re
import shlex

import pytest
from commands import run

from oedsur.cli import main

EVERY_COMMAND = pytest.mark.parametrize("name", main.commands)


def flags_in(help_text):
    """The first spelling of each option that a help text lists."""
    return re.findall(r"^  (-[-\w]+)", help_text, re.MULTILINE)


@EVERY_COMMAND
def test_the_examples_parse(name):
    joined = run(f"{name} -h").stdout.replace("\\\n", " ")
    examples = re.findall(rf"^  oedsur {name}\b(.*)", joined, re.MULTILINE)
    assert examples
    for example in examples:
        main.commands[name].make_context(name, shlex.split(example))


@EVERY_COMMAND
def test_the_short_help_is_short_and_the_long_one_complete(name):
    short, long = run(f"{name} -h").stdout, run(f"{name} --help").stdout
    assert len(short.splitlines()) <= 40 and len(flags_in(short)) <= 13
    assert max(map(len, short.splitlines())) <= 80
    assert short == long or short.endswith(f"`oedsur {name} --help` shows all options, in full.\n")
    options = [each.opts[0] for each in main.commands[name].params if each.opts[0][0] == "-"]
    assert sorted(flags_in(long)) == sorted([*options, "-h"])


def test_the_short_help_has_only_the_first_sentence_and_the_default():
    said = " ".join(run("fit -h").stdout.split())
    assert "such as spherical or matern:nu=2.5. [default: auto]" in said
    assert "--value COLUMN The column of readings. [required]" in said


def test_help_comes_in_titled_groups_with_the_specialists_last():
    said = run("choose --help").stdout
    groups = dict(re.findall(r"^(\w[^\n:]*):\n(.*?)(?:\n\n|\Z)", said, re.MULTILINE | re.DOTALL))
    assert flags_in(groups["Options"]) == ["-n", "-h"]
    assert "--together" in flags_in(groups["Rules and money"])
    assert list(groups)[-4:] == ["Scenarios", "PEST", "Strategies", "Dask"]
    assert flags_in(groups["PEST"]) == ["--pst", "--potential"]


def test_the_commands_are_listed_in_the_order_of_a_survey_with_whole_summaries():
    listed = dict(re.findall(r"^  (\w+)  +(.*)", run("-h").stdout, re.MULTILINE))
    assert " ".join(listed) == "demo fit curve choose score estimate verify compare paper plugins"
    assert all(re.fullmatch(r"[^.]+\.", summary) for summary in listed.values())
