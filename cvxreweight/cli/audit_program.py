"""The program under audit, run on one case with a time limit."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, NoReturn

from ..results.audit import Outcome
from ..verify.case import Case
from ..verify.diagnosis.causes import CRASH, TIME_LIMIT

_SKIP = 77  # the exit code by which a program declines a case, as in Automake's tests
_TAIL = 4096  # bytes of output that are kept
_QUOTED = 300  # characters of it that go into a message


class Program:
    """A command as a list of words, which no shell ever sees. ``echo`` shows what it prints."""

    def __init__(self, words: Sequence[str], seconds: float, echo: bool) -> None:
        example = "as in: cvxreweight audit run --kinds lasso -- ./solver {}"
        if not words:
            raise ValueError(f"give the command to run after --, {example}")
        if shutil.which(words[0]) is None:
            raise FileNotFoundError(
                f"{words[0]}: there is no such program, or it is not executable. No shell is "
                f"used, so give it and its arguments as separate words, {example}"
            )
        if not any("{}" in word for word in words[1:]):
            raise ValueError(f"the command needs {{}} where a case's folder goes, {example}")
        self._words, self._seconds, self._echo = words, seconds, echo

    def run(self, case: Case, home: Path) -> Outcome | None:
        """Return None if the program ended well, so that its answer is to be judged."""
        code, output = self._execute(home)
        if code == 0:
            return None
        outcome = partial(Outcome, case.name, case.kind)
        printed = f"; it printed: {output}" if output else ""
        if code == _SKIP:
            return outcome("skipped", f"the program declined it{printed}")
        if code is None:
            message = f"the program was stopped after {self._seconds:g} s{printed}"
            return outcome("failed", message, cause=TIME_LIMIT)
        how = f"exit code {code}" if code > 0 else f"signal {-code} ({signal.strsignal(-code)})"
        return outcome("failed", f"the program ended with {how}{printed}", cause=CRASH)

    def _execute(self, home: Path) -> tuple[int | None, str]:
        """The exit code, or None at the time limit, and the end of the output."""
        process = subprocess.Popen(
            [self._words[0], *(word.replace("{}", str(home)) for word in self._words[1:])],
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # so that it and its children can be ended together
        )
        tail, code = bytearray(), None
        reader = threading.Thread(target=self._drain, args=(process.stdout, tail), daemon=True)
        try:
            reader.start()
            with suppress(subprocess.TimeoutExpired):
                code = process.wait(self._seconds)
        finally:
            _end_with_children(process)
        reader.join(1)  # a child that has left the session may hold the pipe open
        return code, " ".join(tail.decode(errors="replace").split())[-_QUOTED:]

    def _drain(self, pipe: IO[bytes], tail: bytearray) -> None:
        """Keep reading, so that a program which prints without end neither blocks nor fills up."""
        with pipe:
            while chunk := pipe.read(1 << 16):
                tail[:] = (tail + chunk)[-_TAIL:]
                if self._echo:
                    print(chunk.decode(errors="replace"), end="", file=sys.stderr, flush=True)


def _end_with_children(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):  # all have ended already
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    process.wait()


@contextmanager
def tidy_signals() -> Iterator[None]:
    """Turn a signal that would end this process into an exception, so that no program is left.

    The program has a session of its own, which Ctrl-C at the terminal does not reach.
    """

    def stop(number: int, _frame: object) -> NoReturn:
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    ours = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP") if ours]
    fatal = [number for number in numbers if number and signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, stop)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
