"""The cache of compiled kernels: where it lives, and that it never serves old code."""

import importlib
import sys

import numba
import pytest

from cvxreweight.fast import _jit

SOURCES = {
    "constants": "STEP = 1\nBASE = 100",
    "inner": "@kernel\ndef inner(x):\n    return 2 * x",
    "outer": """
from . import constants
from .constants import STEP
from .inner import inner

@kernel
def outer(x):
    return inner(x) + STEP + constants.BASE
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a small package afresh; return outer(5), and whether it came from the cache."""
    (tmp_path / "toy").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(_jit, "user_cache_dir", lambda name, **_: tmp_path / "home" / name)

    def run(old="", new=""):
        for name, source in SOURCES.items():
            text = f"from cvxreweight.fast._jit import kernel\n{source.replace(old, new)}\n"
            (tmp_path / "toy" / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        outer = importlib.import_module("toy.outer").outer
        value = outer(5)
        for name in "toy", *(f"toy.{name}" for name in SOURCES):
            del sys.modules[name]
        return value, bool(outer.stats.cache_hits)

    return run


def homes(folder):
    return {file.parent.relative_to(folder).as_posix() for file in folder.rglob("*.nb?")}


def test_it_lives_with_the_user_and_leaves_numba_alone(run, tmp_path):
    assert [run(), run()] == [(111, False), (111, True)]
    assert homes(tmp_path) == {"home/cvxreweight"}
    assert numba.config.CACHE_DIR == ""


def test_numba_cache_dir_is_honoured(run, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [run(), run()] == [(111, False), (111, True)]
    assert homes(tmp_path) == {"chosen/cvxreweight"}


@pytest.mark.parametrize(
    ("old", "new", "value"), [("2 *", "3 *", 116), ("P = 1", "P = 2", 112), ("100", "200", 211)]
)
def test_a_change_in_another_file_is_seen(run, old, new, value):
    assert [run(), run(old, new)] == [(111, False), (value, False)]


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert [run(), run()] == [(111, False), (111, True)]


@pytest.mark.parametrize("home", ["{}/toy/inner.py/cache", "~/.cache"])
def test_without_a_home_to_write_to_nothing_is_stored(run, tmp_path, monkeypatch, home):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_jit, "user_cache_dir", lambda name, **_: home.format(tmp_path))
    assert [run(), run()] == [(111, False), (111, False)]
    assert not homes(tmp_path)
