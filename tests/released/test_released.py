"""What earlier releases stored opens whole, and works. `write.py` made the files."""

import json
import pickle
import shutil
import sys
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from sklearn.base import clone

import cvxreweight as cr
from tests._cli import CommandLine
from tests.released import write
from tests.released.write import BANDED, LASSO, A, Y, contents

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

HERE = Path(__file__).parent
OPERATORS, RULES = write.operators(), write.rules()


def each(*patterns):
    files = sorted(file for pattern in patterns for file in HERE.glob(f"[0-9]*/{pattern}"))
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda f: f"{f.parent.name}/{f.name}")


def opened(file):
    if file.suffix == ".npz":
        return cr.io.load(file)
    stored = file.read_bytes()
    if (
        b"scipy.sparse.linalg" in stored
        and b"_xp" not in stored
        and hasattr(LinearOperator, "__setstate__")
    ):
        pytest.skip("from 1.18, SciPy cannot unpickle its own operators of earlier versions")
    return pickle.loads(stored)


@cache
def recorded(folder):
    return json.loads((folder / "contents.json").read_text())


def assert_holds(found, expected, slack=0):
    """All that was stored is there. Fields may have been added."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_holds(found[key], item, 1e-13 if key == "matrix" else slack)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, slack)
    else:
        assert found == expected or found == pytest.approx(expected, 0, slack, nan_ok=True)


@each("*.npz", "*.pickle")
def test_it_opens_whole_and_can_be_stored_again(file, tmp_path):
    value, expected = opened(file), recorded(file.parent)[file.stem]
    assert_holds(contents(value), expected)
    assert repr(value) and str(value)
    assert_holds(contents(pickle.loads(pickle.dumps(value))), expected)
    if file.with_suffix(".npz").exists():
        cr.io.save(tmp_path / "again.npz", value)
        assert_holds(contents(cr.io.load(tmp_path / "again.npz")), expected)


@each("*.npz", "*.pickle")
def test_every_public_attribute_can_be_read(file):
    value = opened(file)
    for name in dir(type(value)):
        if not name.startswith("_") and isinstance(getattr(type(value), name, None), property):
            getattr(value, name)


@each(*(f"{name}.pickle" for name in OPERATORS))
def test_an_operator_solves_as_a_new_one_does(file):
    old, new = opened(file), OPERATORS[file.stem]
    y = np.cos(np.arange(new.shape[0]))
    assert_allclose(old.H @ y, new.H @ y, atol=1e-13)
    if new.sparse_size is not None:
        assert_allclose(old.to_sparse().toarray(), new.to_sparse().toarray(), atol=1e-13)
    assert cr.lambda_from_noise(old, 1) == pytest.approx(cr.lambda_from_noise(new, 1))
    x = np.sin(np.arange(new.shape[1]))
    for make in (
        lambda operator: cr.Problem(operator, y, lam=0.1),
        lambda operator: cr.Problem(np.eye(len(x)), x, lam=0.1, analysis=operator),
    ):
        found = cr.solve(make(old), solver="fast", tol=1e-4)
        assert found.status == "optimal" and cr.check(make(new), found.x, tol=1e-3)


@each(*(f"{name}.pickle" for name in RULES))
def test_a_rule_runs_as_a_new_one_does(file):
    old, new = opened(file), RULES[file.stem]
    loop = cr.irls if isinstance(new, cr.ChartrandYin | cr.Daubechies) else cr.reweight
    problem = BANDED if isinstance(new, cr.CoL1 | cr.CoIRWL1) else LASSO
    assert_array_equal(*(loop(problem, rule, max_iter=2).x for rule in (old, new)))


@each("exact.pickle", "fast.pickle")
def test_a_solver_solves(file):
    assert cr.check(LASSO, cr.solve(LASSO, solver=opened(file)).x)


@each("problem.*", "operator-problem.pickle")
def test_a_problem_is_solved(file):
    assert cr.solve(opened(file)).status == "optimal"


@each("case-*.pickle")
def test_a_case_judges(file):
    case = opened(file)
    assert case.run("clarabel") and case.judge(case.x)
    assert not case.judge(case.x + 1)


@each("estimator.pickle")
def test_an_estimator_predicts_and_fits_again(file):
    model, stored = opened(file), recorded(file.parent)["estimator"]
    assert_allclose(model.predict(A), A @ stored["coef_"] + stored["intercept_"])
    assert_allclose(clone(model).fit(A, Y).coef_, stored["coef_"], atol=1e-6)
    assert_allclose(model.fit(A, Y).coef_, stored["coef_"], atol=1e-6)


@each("bank-*")
@pytest.mark.parametrize(("shift", "status"), [(0, "passed"), (1, "failed")])
def test_an_export_is_graded(file, shift, status, tmp_path, capsys):
    folder, file_type = shutil.copytree(file, tmp_path / "bank"), file.name[-3:]
    source = "reference.csv" if file_type == "csv" else f"problem.{file_type}:reference"
    homes = [home for home in folder.iterdir() if home.is_dir()]
    for home in homes:
        cr.io.write(home / "x.npy", cr.io.read(home / source) + shift)
    report = CommandLine(capsys).json(f"audit grade '{folder}'", code=shift)
    assert report[status] == len(homes) == len(report["cases"])


def test_no_old_module_name_hides_a_module_of_today():
    for name, module in list(sys.modules.items()):
        if name.startswith("cvxreweight.") and module.__spec__ is None:
            assert not PathFinder.find_spec(name, sys.modules[name.rpartition(".")[0]].__path__)
