"""The bank as files, and the grading of answers that other programs saved."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.sparse import issparse

import cvxreweight as cr
from cvxreweight.io._exchange import export
from tests._cli import CommandLine

CASES = {case.name: case for case in cr.bank()}
PLAIN = CASES["lasso-plain"]
MANIFEST = Path("bank/manifest.json")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return CommandLine(capsys)


@pytest.fixture
def small(cli):
    """An export of two cases."""
    export("bank", (PLAIN, CASES["lasso-weighted"]), ["mat"])
    return cli


def stored(name, file_type):
    """Read a case without our own readers."""
    home = Path("bank", name)
    if file_type == "csv":
        return {f.stem: np.loadtxt(f, complex, delimiter=",", ndmin=2) for f in home.iterdir()}
    if file_type == "npz":
        with np.load(home / "problem.npz") as arrays:
            return dict(arrays)
    variables = scipy.io.loadmat(home / "problem.mat", spmatrix=False)
    return {k: v for k, v in variables.items() if k[0] != "_"}


@pytest.mark.parametrize(
    ("file_type", "kinds"), [("mat", None), ("npz", ["group", "sdp"]), ("csv", ["complex", "sdp"])]
)
def test_the_bank_makes_the_round_trip(cli, file_type, kinds):
    names, only = list(map(str, cr.bank(kinds))), f"--kinds {','.join(kinds)}" if kinds else ""
    assert cli.json(f"audit export bank --format {file_type} {only}")["cases"] == names
    manifest = json.loads(MANIFEST.read_text())
    assert (manifest["format_version"], manifest["file_type"]) == (1, file_type)
    for entry in manifest["cases"]:
        case, values = CASES[entry["name"]], stored(entry["name"], file_type)
        x = values.pop("reference")
        assert values.keys() == entry["shapes"].keys()
        for name, value in values.items():
            expected = getattr(case if name == "weights" else case.problem, name)
            if name == "groups":
                expected = np.unique(expected, return_inverse=True)[1] + 1
            assert_array_equal(value.reshape(entry["shapes"][name]), expected)
        cr.io.write(f"bank/{case.name}/x.{file_type}", x)
    report = cli.json("audit grade bank --strict")
    assert (report["passed"], report["failed"], report["skipped"]) == (len(names), 0, 0)


def test_an_export_is_graded_by_its_own_problems(cli):
    """Another release, or another machine's rounding, made these."""
    names = ("lasso-one-row", "lasso-one-column", "group-several-vectors", "complex-ball")
    names += ("non-negative-plain", "analysis-isotropic", "sdp-no-floor", "sdp-active-floor")
    older = [cr.Case(c.name, c.kind, c.problem, 2 * c.weights) for c in map(CASES.get, names)]
    older.append(
        cr.Case(PLAIN.name, "lasso", replace(PLAIN.problem, y=-PLAIN.problem.y), PLAIN.weights)
    )
    export("bank", older, ["csv"])
    for case in older:
        shutil.copy(f"bank/{case.name}/reference.csv", f"bank/{case.name}/x.csv")
    assert cli.json("audit grade bank")["passed"] == len(older)
    cr.io.write("bank/lasso-plain/x.csv", PLAIN.x)
    assert cli.json("audit grade bank", code=1)["failed"] == 1


@pytest.mark.parametrize("file_type", ["mat", "npz", "csv"])
def test_sparse_matrices_and_bounds_make_the_round_trip(cli, file_type):
    cases = cr.bank("sparse matrix")[0], cr.bank("upper bound")[3]
    cases += (cr.Case("not-in-the-bank", "sparse matrix", cases[0].problem, cases[0].weights),)
    export("bank", cases, [file_type])
    assert issparse(stored(cases[0].name, file_type)["A"]) == (file_type == "mat")
    for case in cases:
        np.save(f"bank/{case.name}/x.npy", case.x)
    assert cli.json("audit grade bank")["passed"] == 3


def test_missing_answers_are_skipped_but_none_at_all_is_not_ok(small):
    assert small.json("audit grade bank", code=1)["skipped"] == 2
    scipy.io.savemat("bank/lasso-plain/X.mat", {"A": np.eye(2), "x": PLAIN.x})  # a row
    code, out, _ = small("audit grade bank")
    assert code == 0 and "1 passed, 0 failed, 1 skipped" in out
    assert small.json("audit grade bank --strict", code=1)["failed"] == 1
    assert small.json("audit grade bank --kinds ball,sdp", code=1)["cases"] == []


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"x.csv": "1.0\nNaN\n"}, "x.csv, line 2: column 1 is NaN"),
        ({"x.txt": "1.5 2.5"}, "shape"),
        ({"x.npy": ""}, "empty"),
        ({"x.csv": "1", "x.txt": "1"}, "several answers"),
        ({"x.dat": "0.0\n" * len(PLAIN.x)}, "suboptimal"),
    ],
)
def test_a_bad_answer_fails_its_case_and_grading_goes_on(small, files, message):
    for name, text in files.items():
        Path("bank/lasso-plain", name).write_text(text)
    np.save("bank/lasso-weighted/x.npy", CASES["lasso-weighted"].x)
    bad, good = small.json("audit grade bank", code=1)["cases"]
    assert (bad["status"], good["status"]) == ("failed", "passed")
    assert message in bad["message"]


def test_the_tolerance_can_be_set(small):
    np.save("bank/lasso-plain/x.npy", PLAIN.x * 1.01)
    assert (small("audit grade bank").code, small("audit grade bank --tol 0.1").code) == (1, 0)


def test_a_problem_that_was_changed_is_not_graded(small):
    values = stored("lasso-plain", "mat")
    scipy.io.savemat("bank/lasso-plain/problem.mat", values | {"y": 0 * values["y"]})
    np.save("bank/lasso-plain/x.npy", 0 * PLAIN.x)
    assert "was changed after the export" in small.error("audit grade bank")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "upgrade cvxreweight"),
        ("audit bank", "other", "not written by audit export"),
        ('"lasso-plain"', '"../lasso-plain"', "damaged"),
        ('"shapes"', '"sizes"', "damaged"),
        ("]", "", "damaged"),
    ],
)
def test_a_bad_manifest(small, old, new, message):
    MANIFEST.write_text(MANIFEST.read_text().replace(old, new))
    assert message in small.error("audit grade bank")


def test_export_overwrites_nothing(small):
    before = MANIFEST.read_bytes()
    for target in ("bank", MANIFEST.as_posix()):
        assert "new or empty folder" in small.error(f"audit export {target}")
    assert "unknown kind 'lass'" in small.error("audit export new --kinds lass")
    assert "no manifest.json" in small.error("audit grade .")
    assert (os.listdir(), MANIFEST.read_bytes()) == (["bank"], before)


@pytest.mark.parametrize("target", [".", "bank"])
def test_export_is_all_or_nothing(cli, monkeypatch, target):
    def full(_):
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert "disk full" in cli.error(f"audit export {target} --kinds complex")
    assert os.listdir() == []
    assert cli(f"audit export {target} --kinds complex").code == 0
    assert set(os.listdir(target)) == {"manifest.json", *map(str, cr.bank("complex"))}


def octave(script):
    Path("script.m").write_text(script, "utf-8")
    subprocess.run(["octave", "--no-gui", "--norc", "-q", "script.m"], check=True, timeout=120)


needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")


@needs_octave
def test_the_octave_example_of_the_manual(cli):
    page = (Path(__file__).parents[2] / "docs/other-languages.md").read_text("utf-8")
    script, mended = re.findall(r"```matlab\n(.*?)```", page, re.DOTALL)
    cli("audit export bank --kinds basis-pursuit")
    octave(script)
    cases = cli.json("audit grade bank --strict", code=1)["cases"]
    failed = [case["name"] for case in cases if case["status"] == "failed"]
    assert failed and all(name.endswith("-units") for name in failed)
    octave(re.sub(r"z = glpk.*", mended.strip(), script))
    assert cli("audit grade bank --strict").code == 0


@needs_octave
def test_octave_and_we_read_each_others_files(cli):
    Z = np.array([[1 / 3 + 2j, 0, -1e-30j], [5, -0.25 - 1j, 7]])
    cr.io.write("Z.mat", Z, name="Z"), cr.io.write("Z.csv", Z), cr.io.write("w.csv", [0, np.inf])
    octave("""
        load Z.mat; S = sparse(Z); w = csvread('w.csv');
        assert(isequal(Z, csvread('Z.csv')) && isequal(w, [0; Inf]));
        save -v7 7.mat Z S; save -v6 6.mat Z S; save -v4 4.mat Z S; save text.mat Z S;
        dlmwrite('out.csv', Z, 'precision', 17); R = real(Z); save -ascii -double R.txt R;
    """)
    for name in ("7", "6", "4", "text"):
        assert_array_equal(cr.io.read(f"{name}.mat:Z"), Z)
        assert_array_equal(cr.io.read(f"{name}.mat:S").toarray(), Z)
    assert_array_equal(cr.io.read("out.csv"), Z)
    assert_array_equal(cr.io.read("R.txt"), Z.real)
