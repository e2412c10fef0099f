"""Runs a command, and turns whatever happens into output and an exit code."""

import argparse
import io
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from .._version import __version__
from ..io.formats.request import escaped
from . import audit, check, demo, design, prove, solve
from ._output import require_outputs, to_json

_COMMANDS = (demo, solve, check, prove, design, audit)
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141
_NEGATIVE = re.compile(r"-(\.?\d|inf$)", re.IGNORECASE)

# The library's advice, as it is typed here.
_AS_OPTIONS = (
    (r"""solver=["'](\w+)["']""", r"--solver \1"),
    (r"solver=Exact\(max_size=[^)]*\)", "--max-size"),
    (r"max_bytes, or --max-bytes|(?<=^error: )max_bytes", "--max-bytes"),
    (r"""method=["'](fista|ista|amp)["']""", r"--variant \1"),
    (r"\buse it with (reweight|irls|shrink)\b", r"use it with --method \1"),
    (r"\bUse imsc\b", "Use solve --method imsc"),
    (r"\bmax_iter\b", "--max-iter"),
    (r"\b(real|restart|intercept)=True\b", r"--\1"),
    (r"\bradius=0\b", "--radius 0"),
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)
        # With no default here, a command's parser keeps what was typed before the command.
        self.add_argument(
            "-v",
            "--verbose",
            action="store_true",
            default=argparse.SUPPRESS,
            help="show each solver's stages, iterations and gaps on stderr",
        )

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return 0 (good), 1 (a check or a tolerance failed) or 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # ℓ and × on a terminal that lacks them
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # as in `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _say(f"error: {_cause(error)}")
        return _BAD_INPUT


def _run(argv: Sequence[str]) -> int:
    args = parser().parse_args(_attach_negatives(argv))
    require_outputs(args)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        with _abrupt_interrupts(), _logged(args.verbose):
            outcome = args.run(args)
        for write in outcome.writes:
            write()
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say(f"warning: {message}")
    text = to_json(outcome.report) if args.json else "\n".join(outcome.lines)
    print(text if args.json else "\n".join(map(escaped, text.split("\n"))), flush=True)
    return 0 if outcome.ok else 1


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="cvxreweight",
        description="Sparse recovery by reweighting, with a proof of accuracy for every answer.",
        epilog="Exit codes: 0 good, 1 a check failed or the tolerance was missed, 2 bad input.",
    )
    top.set_defaults(verbose=False)
    top.add_argument("--version", action="version", version=f"cvxreweight {__version__}")
    commands = top.add_subparsers(required=True, title="commands", metavar="COMMAND")
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.__doc__ or ""
        command = commands.add_parser(name, help=summary.partition("\n")[0], description=summary)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return top


def _attach_negatives(argv: Sequence[str]) -> list[str]:
    """argparse takes the value in ``--lower -1e-3`` or ``--lower -inf`` for an option."""
    words: list[str] = []
    for word in map(str, argv):
        ours = words and "--" not in words  # what follows -- belongs to another program
        if ours and re.fullmatch(r"--[\w-]+", words[-1]) and _NEGATIVE.match(word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


@contextmanager
def _logged(verbose: bool) -> Iterator[None]:
    """Show the library's log on stderr, and leave the logger as it was."""
    log, handler = logging.getLogger("cvxreweight"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(message)s"))
    level = log.level
    if verbose:
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def _abrupt_interrupts() -> Iterator[None]:
    """Let Ctrl-C end the process at once: Python's handler waits for compiled code to return.

    Nothing is written meanwhile, so there is nothing to tidy.
    """
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)


def _say(message: str) -> None:
    for pattern, option in _AS_OPTIONS:
        message = re.sub(pattern, option, message)
    print("cvxreweight:", *map(escaped, message.split()), file=sys.stderr)
