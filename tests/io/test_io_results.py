"""Every result is saved with a format version, and loads back whole."""

import dataclasses
import json
import os
from collections.abc import Mapping
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import cvxreweight as cr
from cvxreweight.io import _results, load, read, save

_rng = np.random.default_rng(2)
A = _rng.standard_normal((12, 16))
Y = A[:, :2] @ [2, -1] + 0.01 * _rng.standard_normal(12)
P = cr.Problem(A, Y, lam=0.5)
BANDS = cr.Problem(A, Y, lam=0.5, analysis=cr.operators.Wavelets(16, "haar", level=2))


def last_step():
    seen = []
    cr.shrink(P, cr.LogSum(1), callback=lambda step: seen.append(step) or True)
    return seen[0]


MAKERS = {
    "solve": lambda: cr.solve(cr.Problem(A, 1j * Y, radius=1), [0, np.inf] + [1] * 14),
    "reweight": lambda: cr.reweight(P, cr.SBL(), "fast", 2),
    "composite": lambda: cr.reweight(BANDS, cr.CoIRWL1(), max_iter=2),
    "irls": lambda: cr.irls(P, solver="fast", max_iter=3),
    "shrink": lambda: cr.shrink(P, cr.LaplaceMixture(3)),
    "shrink step": last_step,
    "imsc": lambda: cr.imsc(P),
    "design": lambda: cr.design(A[:, :3], 1),
    "gmc": lambda: cr.gmc(P),
    "proof": lambda: cr.prove(P),
    "path": lambda: cr.path(P, lams=2),
    "selection": lambda: cr.select_lam(P, lams=3, folds=2),
    "check": lambda: cr.check(P, cr.solve(P, 2).x),
    "crosscheck": lambda: cr.crosscheck(P, cr.LogSum(), max_iter=2),
    "audit": lambda: cr.Audit(tuple(c.judge(x) for c in cr.bank()[:1] for x in (c.x, "no"))),
    "problem": lambda: cr.Problem(sparse.csr_array(A), Y, radius=0, groups=list("ab" * 8), lower=0),
    "diagonal problem": lambda: cr.DiagonalProblem([[2, 1j], [-1j, 3]], floor=None),
}


@cache
def made(name):
    return MAKERS[name]()


def assert_same(found, expected, classes):
    """Compare in depth, and collect the classes that were met."""
    if isinstance(expected, np.generic):
        expected = expected.item()
    if sparse.issparse(expected):
        assert_array_equal(found.toarray(), expected.toarray(), strict=True)
    elif dataclasses.is_dataclass(expected):
        assert type(found) is type(expected) and repr(found) == repr(expected)
        classes.add(type(found).__name__)
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name), classes)
    elif isinstance(expected, Mapping):
        assert_same(list(found.items()), list(expected.items()), classes)
    elif isinstance(expected, tuple | list):
        assert isinstance(expected, type(found))
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, classes)
    else:
        assert type(found) is type(expected)
        assert_array_equal(found, expected, strict=True)


def test_every_result_class_loads_back_whole(tmp_path):
    classes = set()
    for name in MAKERS:
        save(tmp_path / "r.npz", made(name))
        assert_same(load(tmp_path / "r.npz"), made(name), classes)
    assert classes == set(_results._classes())


def test_other_programs_find_the_arrays_by_name(tmp_path):
    result = made("reweight")
    save(tmp_path / "r.npz", result)
    with np.load(tmp_path / "r.npz") as arrays:
        assert_array_equal(arrays["steps.0.x"], result.steps[0].x)
        assert arrays["gap"] == result.gap
        text = arrays["__result__"].tobytes().decode()
    assert json.loads(text)["format_version"] == 1
    assert "cvxreweight." not in text  # no module paths, which may change
    assert_array_equal(read(f"{tmp_path}/r.npz:x"), result.x)


def by_hand(path, version=1, name="Solution", **more):
    fields = {"x": {"array": "x"}, "weights": {"array": "w"}, "objective": 2.0, "lower_bound": 1.0}
    fields |= {"gap": {"float": "inf"}, "infeasibility": 0.0, "status": "inaccurate"}
    result = {"class": name, "fields": fields | {"solver": "scs"} | more}
    text = json.dumps({"format_version": version, "written_by": "0.1.0", "result": result})
    np.savez(path, x=[1.0, 0], w=[1.0, 1], __result__=np.frombuffer(text.encode(), np.uint8))
    return path


def test_format_1_as_it_is_documented(tmp_path):
    found = load(by_hand(tmp_path / "r.npz"))
    assert (type(found), list(found.x), found.gap) == (cr.Solution, [1, 0], np.inf)


@pytest.mark.parametrize("change", [{"version": 2}, {"name": "Popen"}, {"later": 1}])
def test_a_newer_file_is_refused(tmp_path, change):
    with pytest.raises(ValueError, match=r"r\.npz.*upgrade cvxreweight"):
        load(by_hand(tmp_path / "r.npz", **change))


def test_bad_input(tmp_path):
    path = tmp_path / "r.npz"
    np.savez(path, x=[1.0])
    with pytest.raises(ValueError, match="not a saved result"):
        load(path)
    save(path, made("solve"))
    with pytest.raises(TypeError, match="must be a result"):
        save(path, Y)
    with pytest.raises(TypeError, match="analysis cannot be saved"):
        save(path, BANDS)
    with pytest.raises(cr.TooLargeError):
        load(path, max_bytes=100)
    assert_array_equal(load(path).x, made("solve").x)
    os.truncate(path, 200)
    with pytest.raises(ValueError, match="damaged"):
        load(path)
