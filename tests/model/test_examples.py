"""Each example script runs, is proved, draws its figure, and gains on plain ℓ1."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cvxreweight as cr

FOLDER = Path(__file__).parents[2] / "examples" / "models"


@pytest.mark.parametrize("script", sorted(FOLDER.glob("[!_]*.py")), ids=lambda path: path.stem)
def test_the_example(script, monkeypatch, tmp_path):
    reweight, picture = cr.reweight, tmp_path / "figure.png"
    monkeypatch.setattr(
        cr, "reweight", lambda model, rule, max_iter: reweight(model, rule, max_iter=2)
    )
    monkeypatch.setattr(sys, "argv", [str(script), str(picture)])
    monkeypatch.syspath_prepend(FOLDER)
    names = runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    result, truth = names["result"], names["truth"]
    assert result.status == "optimal" and picture.read_bytes().startswith(b"\x89PNG")
    loss = np.count_nonzero if truth is None else lambda x: np.linalg.norm(x - truth)
    assert loss(result.x) < 0.9 * loss(result.steps[0].x)
