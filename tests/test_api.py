"""The public surface is what docs/api.md lists, and the methods agree with each other."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import cvxreweight as cr
from cvxreweight.methods.reweighting.kinds import choose_loop

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
CALLS = re.findall(r"`(\w+)\(([^`]*)\)`", PAGE)
P = cr.Problem([[1, 0], [0, 2], [1, 1]], [3, 0.5, 2], lam=1)


@pytest.mark.parametrize("module", [cr, cr.operators, cr.thresholds, cr.io, cr.plotting])
def test_every_public_name_is_listed_and_documented(module):
    for name in set(module.__all__) - {"__version__"}:
        assert getattr(module, name).__doc__, name
        assert re.search(rf"`{name}[`(]", PAGE), name


@pytest.mark.parametrize(
    ("name", "listed"), [call for call in CALLS if call[0] in cr.__all__ and call[1] != "…"]
)
def test_the_listed_arguments_are_the_real_ones_in_order(name, listed):
    parameters = inspect.signature(getattr(cr, name)).parameters.values()
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    rest = ["…"] if "…" in listed else ["*", *keywords]
    assert listed.split(", ") == positional + (rest if keywords else [])


@pytest.mark.parametrize(
    "run",
    [
        *(cr.solve, cr.reweight, cr.irls, cr.shrink, cr.msc, cr.imsc),
        lambda p: cr.debias(p, [1, 0]),
        lambda p: cr.select_lam(p, sigma=1.5),
    ],
)
def test_every_method_gives_a_point_with_its_proof(run):
    result = run(P)
    assert result.x.shape == (2,) and np.isfinite(result.objective)
    assert result.status == "optimal" and 0 <= result.gap <= 1e-8
    assert repr(result).startswith(f"{type(result).__name__}(optimal, ")


@pytest.mark.parametrize("method", [cr.reweight, cr.irls])
def test_paths_and_crosschecks_stop_where_the_method_does(method):
    loop, defaults = choose_loop(None, method.__name__), inspect.signature(method).parameters
    assert (loop.max_iter, loop.xtol) == (defaults["max_iter"].default, defaults["xtol"].default)
