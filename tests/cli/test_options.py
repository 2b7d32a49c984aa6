"""An option is declared once. Its flag, help, config key, record and name in messages follow."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest
from commands import FIELD, error_of, run

import oedsur as od
from oedsur.cli import main
from oedsur.cli.flags import as_flag

SCRIPT = """
import json, shlex, sys
from click.testing import CliRunner
from oedsur.cli import main
results = [CliRunner().invoke(main, shlex.split(command)) for command in sys.argv[1:]]
print(json.dumps([(result.exit_code, " ".join(result.output.split())) for result in results]))
"""


def add_field(module, cls, name, kind, default, placeholder):
    """Insert a field after the class's docstring. It prints each value that it is given."""
    lines = module.read_text("utf-8").splitlines()
    found = next(
        each for each in ast.parse("\n".join(lines)).body if getattr(each, "name", "") == cls
    )
    lines.insert(
        found.body[0].end_lineno,
        f"    {name}: {kind} = attrs.field(default={default}, "
        f"validator=lambda self, field, given: print('{name} is', repr(given)), "
        f"metadata=declared('The help of {name}.', '{placeholder}'))",
    )
    module.write_text("\n".join(lines), "utf-8")


def test_a_new_setting_or_rule_is_one_field(tmp_path):
    package = Path(shutil.copytree(Path(od.__file__).parent, tmp_path / "oedsur"))
    add_field(package / "solve/settings.py", "Settings", "patience", "int", 3, "ROUNDS")
    add_field(package / "survey/sites/rules.py", "Rules", "max_slope", "float | None", None, "DEG")
    (tmp_path / "job.toml").write_text("patience = 7\nmax-slope = 12\n")
    job = "--grid 3x3 --kernel blur"
    solves = [f"choose {job} -n 2 -o plan.json", f"score {job} --plan 1,2", f"curve {job} -n 2"]
    commands = [f"{solve} --config job.toml" for solve in solves]
    commands += [f"{solve.split()[0]} --help" for solve in solves]
    commands += [f"choose {job} -n 2 --patience {value}" for value in ("5", "2.5")]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *commands], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    statuses, outputs = zip(*json.loads(done.stdout.splitlines()[-1]), strict=True)
    assert statuses == (0, 0, 0, 0, 0, 0, 0, 2)
    for output in outputs[:3]:
        assert "patience is 7" in output and "max_slope is 12.0" in output
    for output in outputs[3:6]:
        assert "--patience ROUNDS The help of patience. [default: 3]" in output
        assert "--max-slope DEG The help of max_slope." in output
    assert "patience is 5" in outputs[6] and "not a valid integer" in outputs[7]
    settings = json.loads((tmp_path / "plan.json").read_text())["settings"]
    assert (settings["patience"], settings["max_slope"]) == (7, 12.0)


@pytest.mark.parametrize("name", ["bounds", "progress", "constraints", "sensor-kinds"])
def test_what_is_for_python_alone_is_no_flag(name):
    assert "No such option" in error_of(f"choose --{name} x")


@pytest.mark.parametrize(
    ("command", "keyword", "value", "typed"),
    [
        ("choose", "min_spacing", None, "--min-spacing"),
        ("choose", "n", None, "-n"),
        ("choose", "x", None, "--x"),
        ("choose", "crs", ..., "--crs"),
        ("choose", "overwrite", True, "--overwrite"),
        ("choose", "exact", False, "--no-exact"),
        ("choose", "no_data", "none", "--no-data none"),
        ("choose", "shrinkage", 0, "--shrinkage 0"),
        ("choose", "z", "depth m", "--z 'depth m'"),
        ("choose", "columns", ["x", "y"], "--columns x,y"),
        ("choose", "sensor_kinds", None, "--sensor"),
        ("choose", "target_weights", None, "--target-weight"),
        ("choose", "sensors", ..., "CANDIDATES"),
        ("choose", "progress", None, None),
        ("fit", "cell", None, "--cell (of `oedsur choose`)"),
    ],
)
def test_an_option_is_named_as_it_is_typed(command, keyword, value, typed):
    context = click.Context(main)
    context.invoked_subcommand = command
    assert as_flag(context, keyword, value) == typed


def test_a_message_names_flags_only_while_a_command_runs(sites):
    assert "--min-spacing must not" in error_of(f"choose sites.csv {FIELD} -n 2 --min-spacing=-1")
    with pytest.raises(od.InputError, match=r"^min_spacing must not"):
        od.design(od.Problem.from_field(od.Exponential(1, 300), sites, 0.2), 2, min_spacing=-1)


def test_a_users_own_words_are_not_rewritten(sites):
    sites.rename(columns={"sd": "noise_sd", "cost": "at_most"}).to_csv("sites.csv", index=False)
    message = error_of(f"choose sites.csv {FIELD} -n 2 --groups region --at-least 1")
    assert "at_most, zone, noise_sd" in message


def test_a_config_file_is_read_by_what_each_option_declares(sites):
    Path("job").mkdir()
    Path("sites.csv").rename("job/sites.csv")
    Path("job/keep.txt").write_text("001\n")
    Path("job/job.toml").write_text(
        'candidates = "sites.csv"\nn = 3.0\ncrs = 28992.0\nnoise-sd = 1.0\ngroups = "zone"\n'
        'include = ["keep.txt", "002"]\nat-most = { a = 1 }\nno-data = { "sites.csv" = -9999 }\n'
        'prior = { name = "exponential", sd = 1, length = 300 }\n'
    )
    run("choose --config job/job.toml -o plan.json")
    expected = {
        "candidates": str(Path("job/sites.csv")),
        "n": 3,
        "crs": ["28992"],
        "noise_sd": "1.0",
        "groups": "zone",
        "include": [str(Path("job/keep.txt")), "002"],
        "at_most": ["a=1"],
        "no_data": ["sites.csv=-9999"],
        "prior": "exponential:sd=1,length=300",
    }
    settings = od.load("plan.json").settings
    assert {name: settings[name] for name in expected} == expected


def test_several_priors_are_a_sum_and_replace_those_of_a_config_file(sites):
    terms = ["exponential:sd=1,length=0.5", "spherical:sd=2,length=0.2"]
    job = "choose --grid 4x4 -n 2 --noise-sd 0.3 --effort quick"
    prior = od.Exponential(1, 0.5) + od.Spherical(2, 0.2)
    expected = od.design(od.Problem.from_field(prior, od.Box((4, 4)), 0.3), 2).value
    run(f"{job} --prior {terms[0]} --prior {terms[1]} -o typed.json")
    Path("sum.toml").write_text(
        f'prior = ["{terms[0]}", {{ name = "spherical", sd = 2, length = 0.2 }}]'
    )
    run(f"{job} --config sum.toml -o listed.json")
    for record in map(od.load, ["typed.json", "listed.json"]):
        assert (record.design.value, record.settings["prior"]) == (pytest.approx(expected), terms)
    run(f"{job} --config sum.toml --prior {terms[1]} -o replaced.json")
    assert od.load("replaced.json").design.baseline == pytest.approx(16 * 4)
    assert "Flat prior" in error_of(f"{job} --prior flat --prior white")


def test_fit_refuses_a_sum(sites):
    Path("wells.csv").write_text("x,y,v\n0,0,1\n1,1,2\n")
    Path("sum.toml").write_text('prior = ["exponential", "spherical"]')
    assert "not a sum" in error_of("fit wells.csv --value v --config sum.toml")
    assert "takes one" in error_of("fit wells.csv --value v --prior matern --prior spherical")
