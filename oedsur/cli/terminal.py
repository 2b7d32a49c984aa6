"""Everything that reaches the terminal. Users' text is printed as text, never as markup."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

import click

from oedsur.strategies.task import Progress
from oedsur.support.errors import InputError

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(*lines: str, error: bool = False) -> None:
    """Print lines, with control characters made visible."""
    encoding = getattr(sys.stderr if error else sys.stdout, "encoding", None) or "utf-8"
    for line in lines:
        visible = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", line)
        _print(visible.encode(encoding, "backslashreplace").decode(encoding), error=error)


def _print(text: str, *, error: bool = False) -> None:
    """Print a line. A failure to write to standard error is ignored, and so is a pipe that was
    closed early, as by `head`. Any other failure to write to standard output is an error."""
    stream = sys.stderr if error else sys.stdout
    if stream is None and not error:
        raise InputError("Standard output is closed. To discard it, send it to /dev/null.")
    try:
        click.echo(text, err=error)
    except OSError as failure:
        silence(stream)
        if not (error or isinstance(failure, BrokenPipeError)):
            raise InputError(f"Standard output cannot be written ({failure.strerror}).") from None


def silence(stream: TextIO | None) -> None:
    """Discard all that goes to a stream which has failed, also when Python flushes it at exit."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        if stream is not None:
            os.dup2(nowhere.fileno(), stream.fileno())


def _is_terminal() -> bool:
    """Whether standard error is a terminal."""
    return sys.stderr is not None and sys.stderr.isatty()


def complain(message: str) -> None:
    """Print an error."""
    say(f"Error: {message}", error=True)


def print_json(content: Any) -> None:
    """One strict JSON object on standard output."""
    _print(json.dumps(content, allow_nan=False))


class _Notes(logging.Handler):
    """Shows each warning once, however often a file is read or a rule is made."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            say(message, error=True)
        elif message not in self._shown:
            self._shown.add(message)
            say(f"Note: {message}", error=True)


@contextlib.contextmanager
def logging_shown(verbose: bool) -> Iterator[None]:
    """Show the library's warnings on standard error; with `verbose`, its progress notes too."""
    logger, handler = logging.getLogger("oedsur"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def _display(*columns: Any) -> Iterator[Any]:
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    shown = [progress.SpinnerColumn(), text, *columns, progress.TimeElapsedColumn()]
    with progress.Progress(
        *shown, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        yield bar


@contextlib.contextmanager
def progress_shown() -> Iterator[Callable[[Progress], None] | None]:
    """A progress callback that shows on standard error; None if that is no terminal."""
    if not _is_terminal():
        yield None
        return
    with _display() as bar:
        task = bar.add_task("starting", total=None)
        yield lambda progress: bar.update(task, description=described(progress))


def described(progress: Progress) -> str:
    """A progress report as one line of text."""
    parts = [progress.stage]
    if progress.gap is not None:
        parts.append(f"gap {100 * progress.gap:.2g}%")
    if progress.done is not None:
        parts.append(f"{int(100 * progress.done)}% done")
    if (left := progress.seconds_left) is not None:
        parts.append(f"about {left / 60:.0f} min left" if left > 90 else f"about {left:.0f} s left")
    return ", ".join(parts)


@contextlib.contextmanager
def bar_shown(total: float) -> Iterator[Callable[[str, float], None]]:
    """A function that names the step just done and advances a bar, on a terminal only."""
    if not _is_terminal():
        yield lambda name, work: None
        return
    from rich.progress import BarColumn

    with _display(BarColumn()) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda name, work: bar.update(task, description=name, advance=work)
