"""Runs the command line in this process, in an empty folder."""

import json
import shlex
from typing import NamedTuple

from cvxreweight.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


class CommandLine:
    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line):
        return Run(main(shlex.split(line)), *self._capsys.readouterr())

    def json(self, line, code=0):
        run = self(f"{line} --json")
        assert run.code == code, run
        return json.loads(run.out, parse_constant=_refuse)

    def error(self, line):
        """Bad input: exit code 2, nothing on stdout and one line on stderr."""
        code, out, err = self(line)
        assert (code, out, err.count("\n")) == (2, "", 1), (code, out, err)
        return err


def _refuse(word):
    raise AssertionError(f"{word} is not JSON")
