"""Each script of the gallery runs, draws one figure, and shows what its page says."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted((ROOT / "examples" / "gallery").glob("[!_]*.py"))

#: The scripts that show a smaller error: each one's estimate, and the one drawn beside it.
RIVALS = {
    "mri": lambda names: (names["result"].x, names["zero_filled"]),
    "msc": lambda names: (names["result"].x, names["result"].l1.x),
    "regression": lambda names: (names["reweighted"].coef_, names["lasso"].coef_),
    "spikes": lambda names: (names["result"].x, names["result"].l1.x),
}


@pytest.fixture
def run(monkeypatch):
    def run(name):
        monkeypatch.setattr(plt, "show", lambda: None)
        names = runpy.run_path(str(ROOT / "examples" / "gallery" / f"{name}.py"))
        assert plt.get_fignums() == [names["figure"].number]
        return names

    plt.switch_backend("agg")
    plt.close("all")
    yield run
    plt.close("all")


def test_every_script_is_tested_and_shown():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert {script.stem for script in SCRIPTS} == {*RIVALS, "solver", "trend"}
    for script in SCRIPTS:
        assert f"gallery/{script.name})" in page and f"(img/gallery-{script.stem}.png)" in page


@pytest.mark.parametrize("name", RIVALS)
def test_the_estimate_beats_its_rival(name, run):
    names = run(name)
    ours, theirs = (np.linalg.norm(x - names["truth"].ravel()) for x in RIVALS[name](names))
    assert ours < 0.9 * theirs


def test_the_bug_is_found_and_measured(run):
    names = run("solver")
    wrong, right = names["verdicts"][True], names["verdicts"][False]
    assert (wrong.verdict, right.verdict) == ("suboptimal", "optimal")
    assert wrong.hints[0].factor == pytest.approx(np.linalg.norm(names["A"], 2) ** 2)


def test_the_trend_is_as_close_with_fewer_bends(run):
    names = run("trend")
    fits = names["result"].x, names["result"].steps[0].x
    errors = [np.linalg.norm(x - names["truth"]) for x in fits]
    bends = [np.count_nonzero(np.abs(np.diff(x, 2)) > 1e-8) for x in fits]
    assert errors[0] < 1.1 * errors[1] and 3 <= bends[0] < bends[1]
