"""The command line: closed forms, agreement with the library, exit codes and messages."""

import os
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import cvxreweight as cr
from tests._cli import CommandLine

_rng = np.random.default_rng(1)
A = _rng.standard_normal((20, 32)) / np.sqrt(20)
TRUTH = np.zeros(32)
TRUTH[[3, 17, 30]] = 2, -1, 1.5
Y = A @ TRUTH + 0.01 * _rng.standard_normal(20)
W = _rng.uniform(0.5, 2, 32)
LASSO = cr.Problem(A, Y, lam=0.1)
DATA = "--matrix A.csv --data y.csv"
DIAGONAL = "--matrix I.csv --data v.csv"
PAGES = ("cli.md", "files.md", "other-languages.md")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = {"A": A, "y": Y, "w": W, "I": np.eye(3), "v": [3, -2, 0.5], "G": [[2, 1], [1, 5]]}
    for name, value in files.items():
        np.savetxt(f"{name}.csv", value, delimiter=",")
    return CommandLine(capsys)


def put(name, text):
    Path(name).write_text(text)


def as_array(value):
    return np.add(value["real"], 1j * np.array(value["imag"])) if type(value) is dict else value


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--lam 1", [2, -1, 0]),
        ("--lam-ratio 0.5 --solver fast", [1.5, -0.5, 0]),
        ("--sigma 0.5 --solver scs", [1.5, -0.5, 0]),
        ("--radius 0", [3, -2, 0.5]),
        ("--radius 1.5", [2, -1, 0]),
        ("--lam one.txt --lower -1e-1 --upper 1.5", [1.5, -0.1, 0]),
        ("--lam 1 --lower -inf --upper weights.txt", [0, -1, 0]),
        ("--lam 1 --weights weights.txt", [3, 0, 0]),
        ("--lam 1 --groups groups.txt", [3 - 3 / 13**0.5, 2 / 13**0.5 - 2, 0]),
        ("--lam 0.5 --analysis differences", [2.5, -1, 0]),
        ("--lam 1 --analysis I.csv", [2, -1, 0]),
        ("--lam 1 --rule mcp --scale 1.5", [3, -2, 0]),
        ("--lam 1 --method shrink --variant ista", [2, -1, 0]),
    ],
)
def test_solve_has_the_closed_form(cli, options, expected):
    put("one.txt", "1"), put("weights.txt", "0 inf 1"), put("groups.txt", "7\n7\n9")
    report = cli.json(f"solve {DIAGONAL} {options}")
    assert report["status"] == "optimal"
    assert_allclose(report["x"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ("--weights w.csv", lambda: cr.solve(LASSO, W)),
        ("--method reweight --max-iter 2", lambda: cr.reweight(LASSO, max_iter=2)),
        ("--rule Lq --q 0.3 --solver fast", lambda: cr.reweight(LASSO, cr.Lq(0.3), "fast")),
        ("--rule chartrand-yin --solver fast", lambda: cr.irls(LASSO, solver="fast")),
        ("--method irls --rule sbl --max-iter 3", lambda: cr.irls(LASSO, cr.SBL(), max_iter=3)),
        ("--method shrink --variant amp", lambda: cr.shrink(LASSO, method="amp")),
        (
            "--method shrink --rule laplace-mixture --set sparsity=4 --restart --x0 w.csv",
            lambda: cr.shrink(LASSO, cr.LaplaceMixture(4), restart=True, x0=W),
        ),
        (
            "--method imsc --penalty log --beta 0.5 --floor 0 --solver fast",
            lambda: cr.imsc(LASSO, "log", 0.5, floor=0, solver="fast"),
        ),
        ("--method imsc --bound eig", lambda: cr.imsc(LASSO, bound="eig")),
    ],
)
def test_solve_runs_the_method_of_the_library(cli, options, call):
    expected = call()
    report = cli.json(f"solve {DATA} --lam 0.1 {options} --out whole.npz")
    assert_allclose(report["x"], expected.x, atol=1e-10)
    saved = cr.io.load("whole.npz")
    assert type(saved) is type(expected)
    assert_array_equal(saved.x, report["x"])


def test_complex_data_in_several_columns(cli):
    put("Y.csv", "3i,4\n0.6,0.8i\n-2,0\n")
    x = as_array(cli.json("solve --matrix I.csv --data Y.csv --lam 1.5")["x"])
    assert_allclose(x, [[2.1j, 2.8], [0, 0], [-0.5, 0]], atol=1e-7)
    x = cli.json("solve --matrix I.csv --data Y.csv --lam 1.5 --real")["x"]
    assert_allclose(x, [[0, 2.5], [0, 0], [-0.5, 0]], atol=1e-7)
    assert "2.8" in cli("solve --matrix I.csv --data Y.csv --lam 1.5").out


def test_a_filter_wavelets_and_cross_validation(cli):
    put("b.txt", "1 0.8"), put("a.txt", "1 -0.5")
    line = "solve --filter b.txt --feedback a.txt --data w.csv --lam 0.2"
    H = cr.operators.Convolution([1, 0.8], [1, -0.5], n=32)
    assert_allclose(cli.json(line)["x"], cr.solve(cr.Problem(H, W, lam=0.2)).x, atol=1e-9)
    psi = cr.operators.Wavelets((4, 8), "haar", level=2)
    found = cli.json(f"{line} --analysis haar --shape 4x8 --level 2")
    assert_allclose(found["x"], cr.solve(cr.Problem(H, W, lam=0.2, analysis=psi)).x, atol=1e-7)
    assert cli.json(f"solve {DATA} --cv 3")["lam"] == pytest.approx(
        cr.select_lam(LASSO, folds=3).lam
    )


def test_variables_are_picked_from_one_file(cli):
    scipy.io.savemat("p.mat", {"A": sparse.csc_array(A), "y": Y, "lam": 0.1})
    assert cli("solve --matrix p.mat:A --data p.mat:y --lam p.mat:lam --out x.mat").code == 0
    assert_allclose(
        scipy.io.loadmat("x.mat", spmatrix=False)["x"][:, 0], cr.solve(LASSO).x, atol=1e-9
    )


def test_debias_and_the_printed_report(cli):
    code, out, err = cli(f"solve {DIAGONAL} --lam 1 --debias --out x.npy")
    assert (code, err) == (0, "")
    rows = [line.split() for line in out.splitlines()]
    assert rows[0] == ["status", "optimal"]
    assert rows[-3:] == [["index", "x", "debiased"], ["0", "2", "3"], ["1", "-1", "-2"]]
    assert_allclose(np.load("x.npy"), [3, -2, 0])
    assert_allclose(cli.json(f"solve {DIAGONAL} --lam 1 --debias 1.5")["debiased"], [3, 0, 0])
    cli(f"solve {DIAGONAL} --lam 1 --debias --out x.npz")
    with np.load("x.npz") as saved:
        assert_allclose([saved["x"], saved["debiased"]], [[2, -1, 0], [3, -2, 0]])
    out = cli(f"solve {DATA} --radius 0.05 --method irls --solver fast").out
    assert "more: use --json" in out and "12 smaller" in out and out.count("\n") < 60


def test_a_missed_tolerance_exits_with_1_and_keeps_the_answer(cli):
    code, out, err = cli(f"solve {DATA} --lam 0.1 --method shrink --max-iter 2 --out x.csv")
    assert code == 1 and "inaccurate" in out and np.loadtxt("x.csv").shape == (32,)
    assert err.count("\n") == 1 and "warning" in err and "--max-iter" in err


def test_msc_on_a_wide_matrix_points_to_imsc(cli):
    for line in (f"solve {DATA} --method msc", "design --matrix A.csv"):
        code, _, err = cli(f"{line} --lam 0.1")
        assert code == 0 and "plain ℓ1" in err and "imsc" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("audit", "action"),
        (f"solve {DATA}", "one of --lam"),
        ("solve --matrix A.csv --lam 1", "--data is required"),
        (f"solve {DATA} --lam 1 --radius 1", "not allowed with"),
        (f"solve {DATA} --lam -1", "lam must be positive"),
        (f"solve {DATA} --lam 0,1", "neither a number nor a file"),
        (f"solve {DATA} --lam w.csv", "--weights"),
        (f"solve {DATA} --lam 1 --solver gurobi", "gurobi"),
        (f"solve {DATA} --lam 1 --rule ridge", "logsum"),
        (f"solve {DATA} --lam 1 --scale 1", "--scale has no use without --rule"),
        (f"solve {DATA} --lam 1 --rule logsum --q 1", "takes --scale"),
        (f"solve {DATA} --lam 1 --rule daubechies", "needs --sparsity"),
        (f"solve {DATA} --lam 1 --beta 1", "--beta has no use"),
        (f"solve {DATA} --lam 1 --method shrink --solver fast", "--solver has no use"),
        (f"solve {DATA} --lam 1 --method imsc --rule atan", "--rule has no use"),
        (f"solve {DATA} --lam 1 --method irls --debias", "give a threshold"),
        (f"solve {DATA} --cv 3 --method imsc", "--cv has no use"),
        (f"solve {DATA} --lam 1 --method reweight --rule chartrandyin", "--method irls"),
        (f"solve {DATA} --lam 1 --max-size 10", "--solver fast"),
        (f"solve {DATA} --lam 1 --max-bytes 100", "A.csv: the text is too large"),
        (f"solve {DATA} --lam 1 --analysis db99", "not a file"),
        (f"solve {DATA} --lam 1 --analysis haar --shape 3x3", "32 entries"),
        (f"solve {DIAGONAL} --radius 0 --lower 0", "infeasible"),
        ("solve --matrix A.csv --data w.csv --lam 1", "is A transposed?"),
        ("solve --matrix none.csv --data y.csv --lam 1", "none.csv: No such file"),
        ("solve --matrix . --data y.csv --lam 1", "error: .:"),
        (f"solve {DATA} --lam 1 --out x.xlsx", "end the name in"),
        (f"solve {DATA} --lam 1 --out no/x.npy", "does not exist"),
        (f"solve {DATA} --lam 1 --out ./y.csv", "overwrite an input"),
        (f"solve {DIAGONAL} --lam 1 --analysis G.csv --out G.csv", "overwrite an input"),
        (f"check {DATA} --lam 1", "--x"),
        (f"check {DATA} --lam 1 --x y.csv", "shape"),
        (f"check {DATA} --lam 1 --x w.csv --rule logsum", "without --iterates"),
        (f"check {DATA} --lam 1 --iterates w.csv", "needs --rule"),
        ("check --gram G.csv --x v.csv --lam 1", "--lam has no use with --gram"),
        ("design --matrix A.csv", "one of --lam, --sigma"),
        ("design --matrix I.csv --lam 1 --beta 2", "beta must be at most 1"),
        ("design --matrix I.csv --lam 1 --floor low", "--floor low"),
        ("design --filter v.csv --lam 1", "--length is required"),
        ("design --gram A.csv", "square"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(cli, line, message):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert message in cli.error(line)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_a_broken_file_is_named_with_its_line(cli):
    put("v.csv", "v\n3\n-2.O\n0.5\n")
    assert "v.csv, line 3: column 1 has '-2.O'" in cli.error(f"solve {DIAGONAL} --lam 1")


def test_check(cli):
    line = f"check {DIAGONAL} --x x.csv"
    put("x.csv", "2,-1,0")
    assert cli.json(f"{line} --lam 1")["verdict"] == "optimal"
    report = cli.json(f"{line} --lam 2", code=1)
    assert (report["verdict"], report["hints"][0]["changed"]) == ("suboptimal", ["lam"])
    assert report["hints"][0]["factor"] == pytest.approx(0.5)
    assert_allclose(report["better"], [1, 0, 0], atol=1e-6)
    put("w.csv", "1\ninf\n1")
    assert cli.json(f"{line} --lam 1 --weights w.csv", code=1)["verdict"] == "infeasible"
    code, out, _ = cli(f"{line} --lam 1 --lower 0")
    assert code == 1 and out.startswith("infeasible") and "index 1" in out
    put("ridge.csv", "1.5,-1,0.25")
    assert cli(f"check {DIAGONAL} --x ridge.csv --lam 1 --method irls").code == 0
    assert cli(f"{line} --lam 1.001").code == cli(f"{line} --lam 1.001 --tol 1e-9").code - 1 == 0


def test_check_takes_what_solve_and_design_saved(cli):
    cli(f"solve {DATA} --lam 0.1 --rule logsum --out r.npz")
    assert cli(f"check {DATA} --lam 0.1 --x r.npz --weights r.npz:weights").code == 0
    assert cli(f"check {DATA} --lam 0.1 --x r.npz").code == 1
    assert_allclose(cli.json("design --gram G.csv --floor 0 --out r.npz")["r"], [1, 4], atol=1e-4)
    assert cli("check --gram G.csv --floor none --x r.npz").code == 0
    assert cli.json("check --gram G.csv --x r.npz", code=1)["verdict"] == "infeasible"


def test_check_finds_the_first_wrong_step_of_a_record(cli):
    line = f"check {DIAGONAL} --lam 1 --rule mcp --scale 4 --iterates X.csv --weights W.csv"
    put("X.csv", "2,-1,0\n2.5,-1.25,0"), put("W.csv", "1,1,1\n0.5,0.75,1")
    assert cli.json(line)["ok"]
    put("X.csv", "2,-1,0\n2.4,-1.25,0")
    report = cli.json(line, code=1)
    assert (report["first_failure"], report["fault"]) == (1, "solve")
    put("W.csv", "1,1,1\n0.6,0.75,1")
    assert cli.json(line, code=1)["fault"] == "weights"
    put("X.csv", "2,-1,0"), put("W.csv", "1,1,1")
    assert cli(line).code == 0


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_design_prints_and_saves(cli, suffix):
    put("H.csv", "1.0,0.0\n0.0,2.0"), put("lam.txt", "10 20")
    report = cli.json(f"design --matrix H.csv --lam lam.txt --beta 0.5 --out design{suffix}")
    assert report["margin"] == pytest.approx(0.5)
    for name, expected in {"lam": [10, 20], "r": [1, 4], "a": [0.05, 0.1]}.items():
        assert_allclose(report[name], expected, rtol=1e-7)
        assert_array_equal(cr.io.read(f"design{suffix}:{name}"), report[name])
    last = cli("design --matrix H.csv --sigma 0.5 --bound eig").out.splitlines()[-1]
    assert_allclose(np.array(last.split(), float), [1, 3, 1, 1 / 3], rtol=1e-7)


def test_design_for_a_filter_is_convex(cli):
    put("b.txt", "1 0.5")
    report = cli.json("design --filter b.txt --length 6 --lam 2 --solver fast")
    H = np.eye(6) + 0.5 * np.eye(6, k=-1)
    assert abs(np.linalg.eigvalsh(H.T @ H - 2 * np.diag(report["a"]))[0]) < 1e-6


@pytest.mark.parametrize(
    ("options", "name", "start"),
    [("--rule logsum", "p.png", b"\x89PNG"), ("--method imsc", "p.pdf", b"%PDF")],
)
def test_plot(cli, options, name, start):
    assert cli(f"solve {DIAGONAL} --lam 1 {options} --plot {name}").code == 0
    assert Path(name).read_bytes().startswith(start)


def test_plot_recovery_draws_the_answer():
    result = cr.reweight(LASSO, solver="fast")
    top, cost, _ = cr.plotting.plot_recovery(result, TRUTH).axes
    drawn = {line.get_label(): line.get_ydata() for line in top.lines}
    assert_array_equal(drawn["found"], result.x[result.x != 0])
    assert_array_equal(drawn["truth"], [2, -1, 1.5])
    assert_array_equal(cost.lines[0].get_ydata(), result.objectives)
    with pytest.raises(ValueError, match="truth has shape"):
        cr.plotting.plot_recovery(result, Y)


def test_a_plot_without_matplotlib_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "cvxreweight[plot]" in cli.error("demo --plot demo.png")


def test_demo(cli):
    report = cli.json("demo --plot demo.png")
    first, *_, last = steps = report["steps"]
    assert first["snr_db"] + 5 < last["snr_db"] and last["nonzeros"] < first["nonzeros"]
    assert max(step[key] for step in steps for key in ("exact_gap", "fast_gap", "distance")) < 1e-8
    assert report["exact_seconds"] > 0 < report["fast_seconds"]
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "command", ["demo", "solve", "check", "design", "audit export", "audit grade", "audit run"]
)
def test_help_and_the_manual_have_every_option(cli, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        cli(f"{command} --help")
    options = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", capsys.readouterr().out)) - {"--help"}
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join((docs / page).read_text("utf-8") for page in PAGES)
    assert options and not options - set(re.findall(r"--[\w-]+", manual))


def test_as_a_program_on_an_ascii_terminal(cli):
    command = f"-m cvxreweight solve {DIAGONAL} --lam-ratio 1 --upper 0 --lower 0".split()
    root = str(Path(cr.__file__).parents[1])
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": root}
    run = subprocess.run([sys.executable, *command], capture_output=True, env=environment)
    assert (run.returncode, run.stdout, run.stderr.count(b"\n")) == (2, b"", 1)
    assert b"?max is zero" in run.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design --filter b.txt --length 2000000000 --lam 1", "length 2000000000 is too large"),
        (f"design --filter b.txt --length {10**400} --sigma 1", "too large"),
        ("solve --filter b.txt --data b.txt --lam 1 --analysis db1 --level 2000000000", "level"),
        ("solve --filter b.txt --data b.txt --lam 1 --analysis db1 --shape 99999x99999", "shape"),
        ("solve --filter b.txt --data b.txt --cv 2000000000", "at most the number of rows"),
    ],
    ids=["length", "length past floats", "level", "shape", "folds"],
)
def test_a_huge_size_is_refused_before_memory_is_taken(cli, line, message):
    Path("b.txt").write_text("1\n0.5\n")
    tracemalloc.start()
    try:
        assert message in cli.error(line)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_bart_files_go_in_and_out_and_are_not_overwritten(cli):
    cr.io.write("A.cfl", np.eye(2))
    cr.io.write("y.cfl", [3j, 0.5])
    assert cli("solve --matrix A.cfl --data y.hdr --lam 1 --out x.cfl").code == 0
    assert_allclose(cr.io.read("x.cfl"), [2j, 0], atol=1e-7)
    assert "overwrite an input" in cli.error(
        "solve --matrix A.cfl --data y.hdr --lam 1 --out y.cfl"
    )
