"""What `check` says that it did not judge."""

import numpy as np
import pytest

import cvxreweight as cr
from tests._cli import CommandLine

PROBLEM = "check --matrix A.npy --data y.npy --lam 1"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, value in {"A": np.eye(3), "y": [3, 2, 0.5], "x": [2, 1, 0], "w": np.ones(3)}.items():
        np.save(name, value)
    return CommandLine(capsys)


def test_one_answer(cli):
    assert "Not judged: the choice of problem and weights" in cli(f"{PROBLEM} --x x.npy").out


@pytest.mark.parametrize(
    ("options", "words"),
    [("--weights w.npy", "no rule was given"), ("--rule mcp --scale 4", "none were recorded")],
)
def test_weights_that_were_not_judged_are_not_called_right(cli, options, words):
    code, out, _ = cli(f"{PROBLEM} --iterates x.npy {options}")
    assert code == 0 and words in out and "every step is right" not in out
    assert words in cli.json(f"{PROBLEM} --iterates x.npy {options}")["not_judged"][0]
    both = "--weights w.npy --rule mcp --scale 4"
    assert "every step is right" in cli(f"{PROBLEM} --iterates x.npy {both}").out


def test_steps_past_the_limit_are_counted():
    p = cr.Problem([[1]], [3], lam=1)
    c = cr.crosscheck(p, cr.MCP(scale=4), max_iter=1, iterates=[[2], [9]], weights=[[1], [9]])
    assert c.ok and c.not_judged == ("the last 1 of the recorded steps",)


def test_a_checked_step_holds_its_intercept():
    p = cr.Problem([[1], [-1]], [8, 2], lam=1, intercept=True)
    c = cr.crosscheck(p, None, iterates=[[2.5]], weights=[[1]])
    assert c.ok and c.steps[0].intercept == pytest.approx(5)
