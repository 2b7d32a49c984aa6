"""Run the command line in this process."""

import json
import shlex

from click.testing import CliRunner

from oedsur.cli import main

FIELD = "--prior exponential:sd=1,length=300 --noise-sd 0.2"


def run(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def result_of(command):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(run(f"{command} --json").stdout, parse_constant=refuse)


def error_of(command):
    result = run(command, status=2)
    assert not result.stdout
    return result.stderr
