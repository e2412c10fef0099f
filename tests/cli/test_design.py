import numpy as np
import pytest

import cvxreweight as cr

from .._cli import CommandLine

PROBLEM = "--matrix A.npy --data y.npy --lam 2"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return CommandLine(capsys)


@pytest.fixture
def p(cli, rng):
    A = rng.standard_normal((12, 5))
    y = A @ [2, 0, -1, 0, 1] + 0.2 * rng.standard_normal(12)
    np.save("A.npy", A)
    np.save("y.npy", y)
    return cr.Problem(A, y, lam=2)


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv", "npy"])
def test_a_written_design_judges_an_answer(cli, p, suffix):
    line = f"design --matrix A.npy --lam 2 --solver fast --support 4,0,2 --out d.{suffix}"
    assert cli.json(line)["support"] == [0, 2, 4]
    np.save("x.npy", cr.msc(p, "firm", solver="fast", weights=[1, np.inf, 1, np.inf, 1]).x)
    assert cli(f"check {PROBLEM} --x x.npy --design d.{suffix} --penalty firm").code == 0
    wrong = cli(f"check {PROBLEM} --x x.npy --design d.{suffix}")
    assert wrong.code == 1 and "the firm penalty in place of the atan" in wrong.out


def test_ones_own_a_must_be_convex(cli, p):
    np.save("x.npy", cr.solve(p).x)
    np.savetxt("a.txt", np.zeros(5))
    assert cli(f"check {PROBLEM} --x x.npy --design a.txt").code == 0
    assert "a is too large" in cli.error(f"check {PROBLEM} --x x.npy --design 100")
    assert "from 0 to 4" in cli.error("design --matrix A.npy --lam 2 --support 1,5")


def test_a_plain_design_is_explained(cli, rng):
    np.save("A.npy", rng.standard_normal((3, 6)))
    code, out, err = cli("design --matrix A.npy --lam 2")
    assert code == 0 and "the penalty is just ℓ1" in out and "gmc" in err


def test_gmc_is_solved_and_checked(cli, p):
    report = cli.json(f"solve {PROBLEM} --method gmc --gamma 0.5 --solver fast --out x.npy")
    assert report["x"] == pytest.approx(cr.gmc(p, 0.5).x, abs=1e-3)
    assert cli(f"check {PROBLEM} --x x.npy --method gmc --gamma 0.5").code == 0
    assert "--gamma has no use" in cli.error(f"solve {PROBLEM} --method msc --gamma 0.5")


def test_the_msc_cases_are_exported_and_graded(cli):
    assert cli("audit export bank --kinds msc --format npz").code == 0
    with np.load("bank/msc-firm/problem.npz") as case:
        assert case["penalty"] == 3 and case["a"].shape == (10,)
        np.save("bank/msc-firm/x.npy", case["reference"])
    assert cli("audit grade bank").code == 0
