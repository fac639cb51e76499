"""The `jointprior` command."""

from __future__ import annotations

import io
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..errors import JointPriorError
from . import demo, export, inspect, segment, teach, train, validate
from .console import NO_MEMORY, PROGRAM, USER_ERROR, report_error
from .workers import one_blas_thread

_COMMANDS = (demo, train, teach, segment, inspect, validate, export)
_INTERRUPTED = 130
_BROKEN_PIPE = 141


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise JointPriorError(f"{message}. See '{self.prog} --help'.")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Segment scans with a prior learned from a few labelled ones.",
        epilog=f"Start with '{PROGRAM} demo'. This is research software, not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(commands)
    for each in (parser, *commands.choices.values()):
        each.allow_abbrev = False  # Or every new option would break someone's abbreviation.
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = build_parser().parse_args(arguments)
        with one_blas_thread():
            status: int = args.run(args)
        sys.stdout.flush()
    except JointPriorError as error:
        report_error(str(error))
        return USER_ERROR
    except MemoryError:
        report_error(NO_MEMORY)
        return USER_ERROR
    except KeyboardInterrupt:
        report_error("interrupted. Every file that was written is whole.")
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        report_error(f"{error}. Check the path, its permissions and the free space.")
        return USER_ERROR
    return status
