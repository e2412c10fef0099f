import numpy as np
import pytest

import cvxreweight as cr
from tests._cli import CommandLine

PROBLEM = "prove --matrix A.npy --data y.npy"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", [[1.0, 0], [0, 2]])
    np.save("twins.npy", [[1.0, 1], [0, 0]])
    np.save("y.npy", [3, 0.25])
    return CommandLine(capsys)


def test_a_unique_minimiser_is_printed_and_written(cli):
    report = cli.json(f"{PROBLEM} --lam 1 --out x.csv")
    assert (report["status"], report["x"], report["error"]) == ("unique", [2, 0], [0, 0])
    assert cr.io.read("x.csv").ravel().tolist() == [2, 0]
    run = cli(f"{PROBLEM} --radius 0 --out proof.npz")
    assert run.code == 0 and run.out.startswith("unique") and "3.125" in run.out
    assert cr.io.load("proof.npz").x.tolist() == [3, 0.125]


def test_several_minimisers_give_exit_code_one(cli):
    run = cli("prove --matrix twins.npy --data y.npy --lam 1")
    assert run.code == 1 and "several minimisers" in run.out and "second" in run.out


def test_a_saved_design_and_a_saved_bound(cli):
    assert cli("design --matrix A.npy --lam 2 --out d.npz").code == 0
    assert cli.json("prove --matrix A.npy --design d.npz")["status"] == "semidefinite"
    assert cli.json("prove --matrix twins.npy --design d.npz", 1)["status"] == "indefinite"
    assert cli("design --gram A.npy --out r.npz").code == 0
    assert cli("prove --gram A.npy --design r.npz").code == 0
    assert "design --gram" in cli.error("prove --gram A.npy --design d.npz")


def test_bad_input(cli):
    assert "infeasible" in cli.error("prove --matrix twins.npy --data y.npy --radius 0")
    assert "--gram has no use" in cli.error("prove --gram A.npy")
    assert "--data has no use" in cli.error(f"{PROBLEM} --design y.npy")
