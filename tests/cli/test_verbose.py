"""--verbose shows the library's log, on stderr alone."""

import logging

import numpy as np
import pytest

from cvxreweight.cli import _inputs
from tests._cli import CommandLine

SOLVE = "solve --matrix A.npy --data y.npy --lam 1"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", np.eye(2))
    np.save("y.npy", [3.0, 0.5])
    return CommandLine(capsys)


@pytest.mark.parametrize("line", [f"{SOLVE} --verbose", f"-v {SOLVE}"])
def test_the_log_is_shown_only_when_asked_for(cli, monkeypatch, line):
    log, problem = logging.getLogger("cvxreweight"), _inputs.problem
    monkeypatch.setattr(_inputs, "problem", lambda args: log.debug("a %s", "step") or problem(args))
    before = log.level, list(log.handlers)
    loud, quiet = cli(line), cli(SOLVE)
    assert loud.err.count(" ms  a step\n") == 1
    assert quiet == (0, loud.out, "")
    assert (log.level, log.handlers) == before
