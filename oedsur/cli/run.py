"""One run of a command: its options, the files that it reads, and those that it writes."""

from __future__ import annotations

import logging
import os
import shlex
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar, cast

import attrs
import click
import cloup

from oedsur.cli import terminal
from oedsur.cli.config import Scenario, as_typed, scenarios_in_use
from oedsur.cli.flags import Command, Flag, flags_of
from oedsur.cli.options import (
    HEADINGS,
    SPECIALIST_HEADINGS,
    Candidates,
    Combining,
    Files,
    Known,
    Models,
    Readings,
    Results,
    RulesToRead,
    Running,
    Targets,
)
from oedsur.solve.settings import Settings
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.files.outputs import Content, Outputs, file_of
from oedsur.survey.files.record import Provenance, hashes
from oedsur.survey.geography.rasters import Bands
from oedsur.survey.problem import Survey
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.files import format_of
from oedsur.survey.sites.long_tables import LongTable

log = logging.getLogger(__name__)

#: The help of a command with no more options than these has no groups.
_FEW_OPTIONS = 8


@attrs.define(slots=False)
class Run(
    Running, Results, RulesToRead, Combining, Models, Readings, Targets, Known, Files, Candidates
):
    """The shared options, and what a run has read so far.

    A command subclasses it to add options, or to redeclare a shared one. An option that the
    command does not offer has its default.

    Attributes:
        writes: What the command's files hold.
        keywords: The settings and the rules that go to the library as they are.
        scenarios: The scenarios of the config file.
        inputs: The files that were read.
        notes: Lines that tell the user how the input was understood.
        rasters: The rasters that were read, by path.
        record: The long table of --samples, if they are one.
        purpose: With a threshold, a sentence on what the plan is to find out.
        measured: The file of new readings, which only ``estimate`` takes.
    """

    writes: ClassVar[str] = "plan"
    keywords: dict[str, Any] = attrs.field(factory=dict)
    scenarios: Sequence[Scenario] = ()
    inputs: list[str] = attrs.field(factory=list)
    notes: list[str] = attrs.field(factory=list)
    rasters: dict[str, Bands] = attrs.field(factory=dict)
    record: LongTable | None = None
    purpose: str | None = None
    measured: str | None = None

    @classmethod
    def flags(cls) -> dict[str, Flag]:
        """The flags of the options that are attributes of a run, by name."""
        return flags_of(cast(type, cls))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """A run with the values that click has parsed."""
        own = {name: value for name, value in given.items() if name in cls.flags()}
        keywords = {k: v for k, v in given.items() if k not in own and v not in (None, ())}
        run = cls(**own, keywords=keywords, scenarios=scenarios_in_use())
        if run.config and os.path.exists(run.config):
            run.reads(run.config)
        return run

    def options(self) -> dict[str, Any]:
        """The value of every option that has one, by name."""
        own = {name: getattr(self, name) for name in self.flags()}
        return {
            name: value for name, value in own.items() if value not in (None, ())
        } | self.keywords

    def flag(self, field: attrs.Attribute[Any]) -> Flag:
        """The flag of one of the `FIELDS`."""
        return self.flags()[field.name]

    def refuse(self, case: str, *fields: attrs.Attribute[Any]) -> None:
        """Raise an error if any of these `FIELDS` is given, as they do not go with this `case`."""
        for field in fields:
            if (value := getattr(self, field.name)) is not False and value not in (None, (), ""):
                raise InputError(f"{self.flag(field)} does not go with {case}. Leave it out.")

    def under(self, scenario: Scenario) -> Self:
        """The run with a scenario's options in the place of its own."""
        return attrs.evolve(self, notes=[], rasters={}, **scenario.options)

    def reads(self, path: str) -> str:
        """Register an input, which no output may then replace."""
        filenames.existing(path)
        self.inputs.append(path)
        return path

    def check_outputs(self, paths: Sequence[str], formats: Sequence[str]) -> list[str]:
        """Refuse paths that could not be written, before the work. Returns each one's format."""
        found = [format_of(path, formats) for path in paths]
        Outputs(self.writes, self.inputs, self.overwrite).check(paths)
        return found

    def brief(self, problem: Survey) -> Brief:
        """The title, and the quantity and units that all scenarios share."""
        values = {self.under(scenario).value for scenario in self.scenarios} or {self.value}
        problem = problem.under(Settings(criterion=self.keywords.get("criterion", "A")).criterion)
        value = values.pop() if len(values) == 1 else None
        brief = Brief.of(problem, value, self.units, title=self.title, threshold=self.purpose)
        return brief if self.writes == "estimate" else brief.for_planning(problem)

    def provenance(self) -> Provenance:
        """What a record needs to repeat the run."""
        command = shlex.join(["oedsur", *click.get_current_context().meta["arguments"]])
        given = self.options()
        # In a record, one prior, one file of stations and one list of columns are plain text.
        for field in (FIELDS.prior, FIELDS.existing, FIELDS.columns):
            if len(given.get(field.name, ())) == 1:
                given[field.name] = given[field.name][0]
        return Provenance(command, hashes(dict.fromkeys(map(file_of, self.inputs))), given)

    def finish(self, files: Mapping[str, Content], lines: Sequence[str], content: Any) -> None:
        """Write the files, all of which are ready. Print the lines, or with --json the content."""
        for path, data in files.items():
            if isinstance(data, bytes) and path.lower().endswith((".json", ".html")):
                data = as_typed(data)
            Outputs(self.writes, self.inputs, self.overwrite).write(path, data)
        if self.json:
            terminal.say(*self.notes, error=True)
            terminal.print_json(content)
            return
        if self.notes:
            terminal.say(*self.notes, "")
        terminal.say(*lines)
        if files:
            terminal.say(f"Wrote {', '.join(files)}.")


#: The fields of a run, for code that refers to an option itself and not only to its value.
FIELDS = attrs.fields(Run)
_Run = TypeVar("_Run", bound=Run)


def as_command(
    name: str, cls: type[_Run], *shared: type | attrs.Attribute[Any], common: str = ""
) -> Callable[[Callable[[_Run], None]], Command]:
    """A decorator that turns a function of a run into a command. Its docstring becomes the help.

    Args:
        name: The command's name.
        cls: The run's class. Each option that the class itself declares is offered.
        *shared: The shared options to offer too: whole groups, and single `FIELDS`.
        common: The options that -h shows, as they are typed, with spaces between them.
    """

    def decorate(function: Callable[[_Run], None]) -> Command:
        def callback(**given: Any) -> None:
            run, context = cls.of(given), click.get_current_context()
            context.with_resource(terminal.logging_shown(run.verbose))
            if run.threads:
                from threadpoolctl import threadpool_limits

                context.with_resource(threadpool_limits(run.threads))
            _check_repeats(context)
            function(run)

        groups = _grouped(cls, shared)
        return Command(name, groups, common.split(), callback=callback, help=function.__doc__)

    return decorate


def _grouped(
    cls: type[Run], shared: Sequence[type | attrs.Attribute[Any]]
) -> dict[cloup.OptionGroup | None, list[Flag]]:
    """A command's flags under their titles. Those that belong to none of its groups come first."""
    # The run's own field replaces the group's: a command may redeclare an option, and the rules
    # that are typed as text have fields of their own.
    of_run = {flag.keyword: flag for flag in cls.flags().values()}
    own = [field.name for field in attrs.fields(cls) if not field.inherited]
    picked = {each.name for each in shared if not isinstance(each, type)}
    groups: dict[tuple[str, str | None], list[Flag]] = {}
    for group, heading in HEADINGS.items():
        flags = [of_run.get(flag.keyword, flag) for flag in flags_of(group).values()]
        if group in shared:
            groups[heading] = flags
        elif any(flag.name in picked for flag in flags):
            groups[heading] = [f for f in flags if f.name in {*picked, *own}]
    titled = [flag for flags in groups.values() for flag in flags]
    first = [flag for flag in of_run.values() if flag.name in own and flag not in titled]
    if len(first + titled) <= _FEW_OPTIONS:
        return {None: first + titled}
    for heading, names in SPECIALIST_HEADINGS.items():
        groups = {key: [f for f in flags if f.name not in names] for key, flags in groups.items()}
        groups[heading] = [flag for flag in titled if flag.name in names]
    return {None: first} | {
        cloup.OptionGroup(*key): flags for key, flags in groups.items() if flags
    }


def _check_repeats(context: click.Context) -> None:
    """Warn if an option that takes one value is given twice, since click silently keeps the last.
    It is an error for a file, and for an option that other commands let you repeat, because the
    user means both values to be used."""
    arguments = context.meta.get("arguments", [])[1:]
    values, _, order = context.command.make_parser(context).parse_args(list(arguments))
    for option, count in Counter(order).items():
        if count == 1 or option.multiple or getattr(option, "is_flag", False):
            continue
        flag = option.opts[-1]
        if (option.metavar or "").startswith(("FILE", "SITES")):
            raise InputError(f"{flag} is given {count} times, but takes one file. Join the files.")
        if (shared := Run.flags().get(option.name or "")) and shared.repeatable:
            command = f"`oedsur {context.info_name}`"
            raise InputError(f"{flag} is given {count} times, but {command} takes one. Keep one.")
        last = values[option.name or ""]
        log.warning("%s is given %d times. The last counts: %s", flag, count, last)
