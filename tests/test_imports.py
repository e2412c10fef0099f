"""The layers of the package, read from its import statements."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import cvxreweight as cr

PACKAGE = Path(cr.__file__).parent
#: A part may import the layers before its own, and its own.
LAYERS = [
    {"_version", "errors", "_core"},
    {"problem", "results"},
    {"operators"},
    {"certificates"},
    {"exact", "fast"},
    {"model"},
    {"rules"},
    {"methods"},
    {"proving"},
    {"verify"},
    {"io", "plotting", "estimators"},
    {"cli", "_moved", "__init__", "__main__"},
]
HOMES = {
    "cvxpy": {"exact"},
    "clarabel": {"exact"},
    "scs": {"exact"},
    "numba": {"fast"},
    "matplotlib": {"plotting"},
    "sklearn": {"estimators"},
    "h5py": {"io"},
    "flint": {"proving"},
}


def layer(part):
    return next(k for k, names in enumerate(LAYERS) if part in names)


def imported(source, package):
    """The full name of all that a source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def faults(source, file):
    """The imports that a file, given relative to the package, must not make."""
    part = Path(file.parts[0]).stem
    for name in imported(source, ".".join(["cvxreweight", *file.parts[:-1]])):
        top, other, *_ = [*name.split("."), "__init__"]
        if top != "cvxreweight":
            allowed = part in HOMES.get(top, {part}) and top != "validation"
        else:
            is_module = (PACKAGE / other).is_dir() or (PACKAGE / f"{other}.py").exists()
            other = other if is_module else "__init__"
            allowed = layer(other) <= layer(part) and {part, other} != {"exact", "fast"}
        if not allowed:
            yield f"{file} imports {name}"


def test_imports_point_up():
    files = [file.relative_to(PACKAGE) for file in PACKAGE.rglob("*.py")]
    assert Path("exact/l1/model.py") in files
    assert [f for file in files for f in faults((PACKAGE / file).read_text("utf-8"), file)] == []


def test_the_sub_packages_form_no_cycle():
    graph = {}
    for file in PACKAGE.glob("*/*/*.py"):
        own = ".".join(file.relative_to(PACKAGE.parent).parts[:3])
        others = {".".join(name.split(".")[:3]) for name in imported(file.read_text("utf-8"), own)}
        graph.setdefault(own, set()).update(others - {own})
    assert "cvxreweight.methods.inner" in graph["cvxreweight.methods.reweighting"]
    TopologicalSorter(graph).prepare()  # raises CycleError


def test_no_other_layer_reaches_into_a_problem():
    users = {
        file.name for file in PACKAGE.rglob("*.py") if "._canonical" in file.read_text("utf-8")
    }
    assert users <= {"canonical.py", "problem.py", "model.py"}


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("exact/a.py", "from ..fast.engine import FastEngine"),
        ("fast/a.py", "def f():\n    from .. import exact"),
        ("rules/a.py", "import cvxreweight.methods.solve"),
        ("rules/a.py", "from .. import solve"),
        ("problem.py", "from .operators import Blur"),
        ("certificates/a.py", "import cvxpy as cp"),
        ("exact/a.py", "from numba import njit"),
    ],
)
def test_a_broken_rule_is_noticed(file, source):
    assert len(list(faults(source, Path(file)))) == 1


def test_heavy_libraries_are_loaded_only_when_used():
    script = """
import sys
import cvxreweight as cr, cvxreweight.cli, cvxreweight.io, cvxreweight.plotting

def loaded():
    print(sorted({"cvxpy", "numba", "matplotlib", "sklearn", "h5py", "flint"} & set(sys.modules)))

problem = cr.Problem([[1, 0], [0, 1]], [3, 1], lam=1)
loaded()
cr.solve(problem)
loaded()
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.splitlines() == ["[]", "['cvxpy']"]
