"""Store what a user can store, so that later releases are tested on it.

Run it once for each release, with that release installed::

    python tests/released/write.py

It makes a folder named after the version, which is never changed afterwards.
"""

import dataclasses
import json
import pickle
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from cvxreweight import operators as op
from cvxreweight.cli import main
from cvxreweight.estimators import ReweightedLasso

A = np.cos(np.outer(np.arange(1, 7), np.arange(1, 9)) ** 2)
Y = A[:, :2] @ [2, -1] + 0.01 * np.sin(np.arange(6))
LASSO = cr.Problem(A, Y, lam=0.2)
BANDED = cr.Problem(A, Y, lam=0.2, analysis=op.Wavelets(8, "haar", level=2))
EXPORTS = {
    "mat": ("lasso-one-column", "group-plain", "sdp-no-floor"),
    "npz": ("non-negative-ball", "analysis-trend"),
    "csv": ("lasso-one-row", "sdp-complex"),
}


def results():
    """All that `cr.io.save` takes."""
    steps = []
    shrunk = cr.shrink(LASSO, cr.LaplaceMixture(3), callback=steps.append)
    case = cr.bank("lasso")[17]
    return {
        "solution": cr.solve(cr.Problem(A, 1j * Y, radius=1), [0, np.inf] + [1] * 6),
        "reweighted": cr.reweight(LASSO, cr.SBL(), max_iter=2),
        "reweighted-bands": cr.reweight(BANDED, cr.CoIRWL1(), max_iter=2),
        "reweighted-l2": cr.irls(LASSO, max_iter=2),
        "shrunk": shrunk,
        "shrink-step": steps[0],
        "msc": cr.imsc(LASSO),
        "design": cr.design(A[:, :3], 1),
        "path": cr.path(LASSO, solver="clarabel", lams=2, max_iter=1),
        "selection": cr.select_lam(LASSO, solver="clarabel", lams=3, folds=2, max_iter=1),
        "verdict": cr.check(LASSO, cr.solve(LASSO, 2).x),
        "crosscheck": cr.crosscheck(LASSO, cr.LogSum(), "scs", max_iter=2),
        "audit": cr.Audit(tuple(case.judge(x) for x in (case.x, 2 * case.x, "no"))),
        "problem": cr.Problem(sparse.csr_array(A), Y, radius=0.1, groups=list("ab" * 4), upper=9),
        "diagonal-problem": cr.DiagonalProblem([[2, 1j], [-1j, 3]], floor=None),
    }


def operators():
    wavelets, differences = op.Wavelets((4, 4), ["db1", "db2"]), op.Differences((4, 4))
    mask = op.kt_mask((4, 4), 0.5, seed=0)
    product = op.Blur((4, 4), sigma=0.5) @ wavelets.H
    assert product.sparse_size  # it is cached, and so pickled
    return {
        "convolution": op.Convolution([1, 0.8], n=16),
        "recursive-filter": op.Convolution([1], [1, -0.5], n=16),
        "blur": op.Blur((4, 4), [[1, 2], [3, 4]], boundary="reflect"),
        "spread-spectrum": op.SpreadSpectrum(16, 9, real=True, seed=0),
        "fourier": op.SubsampledFourier(mask),
        "real-fourier": op.SubsampledFourier(mask, axes=0, real=True),
        "differences": differences,
        "wavelets": wavelets,
        "undecimated": op.Wavelets(16, "db2", level=2, undecimated=True),
        "product": product,
        "stack": op.stack(wavelets, np.eye(16), sparse.eye_array(16), tv=0.5 * differences),
        "stack-of-foreign": op.stack(aslinearoperator(A).H.H * 2),
    }


def rules():
    found = (
        *(cr.LogSum(0.5), cr.Lq(0.3), cr.Atan(), cr.MCP(2), cr.SCAD(a=3)),
        *(cr.SBL(passes=2), cr.BottomUp(), cr.ChartrandYin(0.5), cr.Daubechies(2)),
        *(cr.LaplaceMixture(2), cr.ShrinkingLogSum(2), cr.CoL1(), cr.CoIRWL1(floor=0.5)),
    )
    return {type(rule).__name__: rule for rule in found}


def others():
    names = "lasso-one-column", "lasso-noisy", "analysis-trend", "sdp-plain", "sdp-diagonal"
    cases = {f"case-{case.name}": case for case in cr.bank() if case.name in names}
    assert all(case.judge(case.x) for case in cases.values())  # what this caches is pickled
    x = np.arange(8.0)
    iterate = cr.Iterate(LASSO, x, x, np.ones(8))
    errors = cr.InfeasibleError, cr.TooLargeError, cr.DivergenceError, cr.AccuracyWarning
    modules = cr, cr.io, cr.operators, cr.thresholds, cr.plotting
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    return cases | {
        "exact": cr.Exact("scs", max_size=10**6),
        "fast": cr.Fast(max_iter=10**4),
        "density": cr.TwoLaplace(0.1, 0.01, 1),
        "iterate": iterate,
        "update": cr.LogSum().update(iterate),
        "operator-problem": cr.Problem(aslinearoperator(A), Y, lam=0.2, analysis=BANDED.analysis),
        "estimator": ReweightedLasso(0.02, rule=cr.MCP(), solver=cr.Exact()).fit(A, Y),
        "errors": [error("why") for error in errors],
        "names": {name: value for name, value in public.items() if callable(value)},
    }


def contents(value):
    """All that a user can read off an object, in JSON's types."""
    if isinstance(value, LinearOperator):
        matrix = value @ np.eye(value.shape[1])
        return contents({"matrix": matrix[:, ::5], "bands": getattr(value, "bands", None)})
    if sparse.issparse(value):
        return {"sparse": contents(value.toarray())}
    if isinstance(value, np.ndarray | np.generic):
        return contents(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [contents(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, slice | Exception):
        return repr(value)
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif isinstance(value, ReweightedLasso):
        names = list(vars(value))
    else:
        return value
    public = {name: getattr(value, name) for name in names if not name.startswith("_")}
    return {"class": type(value).__name__} | contents(public)


def export(folder, file_type, names):
    """Export the bank, and keep only the named cases."""
    kinds = {case.kind for case in cr.bank() if case.name in names}
    main(["audit", "export", str(folder), "--format", file_type, "--kinds", ",".join(kinds)])
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["cases"] = [case for case in manifest["cases"] if case["name"] in names]
    (folder / "manifest.json").write_text(json.dumps(manifest, indent=1))
    for home in folder.iterdir():
        if home.is_dir() and home.name not in names:
            shutil.rmtree(home)


def write(folder):
    folder.mkdir()
    saved = results()
    everything = saved | operators() | rules() | others()
    for name, value in saved.items():
        cr.io.save(folder / f"{name}.npz", value)
    for name, value in everything.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    (folder / "contents.json").write_text(json.dumps(contents(everything), separators=",:"))
    for file_type, names in EXPORTS.items():
        export(folder / f"bank-{file_type}", file_type, names)


if __name__ == "__main__":
    write(Path(__file__).parent / cr.__version__)
