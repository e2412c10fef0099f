"""--intercept, against the library on centred data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxreweight as cr

from .._cli import CommandLine

RNG = np.random.default_rng(0)
A = RNG.standard_normal((20, 6)) + 4
Y = A @ [2, 0, 0, -1, 0, 0] + 100 + 0.1 * RNG.standard_normal(20)
FILES = "--matrix A.npy --data y.npy"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("y.npy", Y)
    return CommandLine(capsys)


def test_solve_reports_the_intercept_and_check_fits_it(cli):
    report = cli.json(f"solve {FILES} --intercept --lam-ratio 0.1 --solver fast --out x.npy")
    X, y = A - A.mean(axis=0), Y - Y.mean()
    expected = cr.solve(cr.Problem(X, y, lam=0.1 * np.abs(X.T @ y).max()), solver="fast")
    assert_allclose(report["x"], expected.x, atol=1e-8)
    assert report["intercept"] == pytest.approx(np.mean(Y - A @ expected.x))
    check = f"check {FILES} --lam {report['lam']!r} --x x.npy"
    assert (cli(f"{check} --intercept").code, cli(check).code) == (0, 1)


def test_the_text_shows_an_intercept_only_if_there_is_one(cli):
    np.save("y.npy", np.c_[np.full(20, 2.5), np.full(20, -7.0)])
    lines = [line.split() for line in cli(f"solve {FILES} --lam 1 --intercept").out.splitlines()]
    assert ["intercept", "2.5", "-7"] in lines
    assert "intercept" not in cli(f"solve {FILES} --lam 1 --solver fast").out


def test_the_refit_has_an_intercept_of_its_own(cli):
    report = cli.json(f"solve {FILES} --intercept --cv 3 --rule mcp --debias --solver fast")
    assert report["debiased_intercept"] == pytest.approx(np.mean(Y - A @ report["debiased"]))
    assert report["intercept"] == pytest.approx(np.mean(Y - A @ report["x"]))
