"""The ``spikising`` command. Nothing slow is imported until the arguments have been understood."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Sequence

from .parser import build_parser
from .terminal import complain

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    for stream in (sys.stdout, sys.stderr):
        # A unit's name may hold characters that the terminal's encoding lacks.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if arguments.traceback:
        logging.basicConfig(format="%(message)s")
        logging.getLogger("elephant_spikising").setLevel(logging.DEBUG)
    try:
        from .commands import run_command

        return run_command(arguments)
    except KeyboardInterrupt:
        hint = " The same command resumes." * (arguments.command in ("fit", "batch"))
        print(f"\nInterrupted.{hint}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if arguments.traceback:
            raise
        from ..batch.errors import describe_error

        complain(describe_error(error))
        return 1
