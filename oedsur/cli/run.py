"""One run of a command: its options, the files that it reads, and those that it writes."""

from __future__ import annotations

import contextlib
import logging
import os
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import click

from oedsur.cli import config, terminal
from oedsur.support.errors import InputError

if TYPE_CHECKING:
    from oedsur.survey.files.outputs import Content, Outputs
    from oedsur.survey.files.record import Provenance
    from oedsur.survey.geography.rasters import Bands

log = logging.getLogger(__name__)

_STRATEGIES = ("criterion", "relaxer", "rounding", "decomposition", "search")
_SOLVING = (*_STRATEGIES, "effort", "exact", "tolerance", "seed")
#: What a command's files hold, where that is not the command's name.
_RESULTS = {"choose": "plan", "demo": "plan", "compare": "comparison", "paper": "figure or table"}


@attrs.define
class Run:
    """`notes` tell the user how the input was understood, and `threshold` what the plan is
    to find out."""

    options: dict[str, Any]
    stack: contextlib.ExitStack
    inputs: list[str] = attrs.field(factory=list)
    notes: list[str] = attrs.field(factory=list)
    rasters: dict[str, Bands] = attrs.field(factory=dict)
    threshold: str | None = None

    def __getitem__(self, name: str) -> Any:
        return self.options.get(name)

    def reads(self, path: str) -> str:
        """Register an input, which no output may then replace."""
        from oedsur.survey.filenames import existing

        existing(path)
        self.inputs.append(path)
        return path

    def refuse(self, case: str, *names: str) -> None:
        """Refuse these options, which do not go with this case."""
        for name in names:
            if self[name] or (self[name] == 0 and self[name] is not False):
                flag = name.upper() if name == "candidates" else f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} does not go with {case}. Leave it out.")

    def solving(self) -> dict[str, Any]:
        """The options that steer a solve, as keywords."""
        return {name: self.options[name] for name in _SOLVING}

    def _outputs(self) -> Outputs:
        from oedsur.survey.files.outputs import Outputs

        command = click.get_current_context().command.name or ""
        return Outputs(_RESULTS.get(command, command), self.inputs, bool(self["overwrite"]))

    def check_outputs(self, paths: Sequence[str], formats: Sequence[str]) -> list[str]:
        """Refuse now what could not be written later. Returns each path's format."""
        from oedsur.survey.report.files import format_of

        found = [format_of(path, formats) for path in paths]
        self._outputs().check(paths)
        return found

    def provenance(self) -> Provenance:
        from oedsur.survey.files.outputs import file_of
        from oedsur.survey.files.record import Provenance, hashes

        command = shlex.join(["oedsur", *click.get_current_context().meta["arguments"]])
        given = {key: value for key, value in self.options.items() if value not in (None, ())}
        # In a record, one file of stations and one list of columns are plain text.
        given |= {
            key: given[key][0] for key in ("existing", "columns") if len(given.get(key, ())) == 1
        }
        return Provenance(command, hashes(dict.fromkeys(map(file_of, self.inputs))), given)

    def finish(self, files: Mapping[str, Content], lines: Sequence[str], content: Any) -> None:
        """Write the files, all of which are ready, and print the result."""
        for path, data in files.items():
            if isinstance(data, bytes) and path.lower().endswith((".json", ".html")):
                data = config.as_typed(data)
            self._outputs().write(path, data)
        if self["json"]:
            terminal.say(*self.notes, error=True)
            terminal.print_json(content)
        else:
            terminal.say(*self.notes, *[""] * bool(self.notes), *lines)
            terminal.say(*([f"Wrote {', '.join(files)}."] if files else []))


def _check_repeats() -> None:
    """Of an option that takes one value, click keeps the last without a word. That is the custom
    for a setting, but two files are meant to be used both."""
    context = click.get_current_context()
    arguments = context.meta.get("arguments", [])[1:]
    values, _, order = context.command.make_parser(context).parse_args(list(arguments))
    for option, count in Counter(order).items():
        if count == 1 or option.multiple or getattr(option, "is_flag", False):
            continue
        flag = option.opts[-1]
        if (option.metavar or "").startswith(("FILE", "SITES")):
            raise InputError(f"{flag} is given {count} times, but takes one file. Join the files.")
        last = values[option.name or ""]
        log.warning("%s is given %d times. The last counts: %s", flag, count, last)


@contextlib.contextmanager
def running(options: dict[str, Any]) -> Iterator[Run]:
    """A run, with logging shown and BLAS threads limited for as long as it lasts."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(terminal.logging_shown(options.get("verbose", False)))
        if options.get("threads"):
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(options["threads"]))
        _check_repeats()
        run = Run(options, stack)
        if options.get("config") and os.path.exists(options["config"]):
            run.reads(options["config"])
        yield run
