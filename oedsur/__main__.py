"""The program ``oedsur``, and ``python -m oedsur``."""

import os
import signal
import sys


def _abort(number: int, frame: object) -> None:
    os.write(2, b"Aborted!\n")
    os._exit(1)


def _hold_closed_streams() -> None:
    """Else the next file that is opened takes a closed stream's number, and gets its text."""
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(number)
    # Python has no sys.stderr then, and some libraries fail on import without one.
    sys.stderr = sys.stderr or os.fdopen(2, "w")


def main() -> None:
    """Load the commands, and run one.

    Until they are loaded, Ctrl-C ends the program at once. Raised inside an import, it could come
    out as another error, or be lost.
    """
    _hold_closed_streams()
    usual = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, usual if usual == signal.SIG_IGN else _abort)
    from oedsur import cli

    signal.signal(signal.SIGINT, usual)
    cli.main(prog_name="oedsur")


if __name__ == "__main__":
    main()
