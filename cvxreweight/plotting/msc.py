"""The optimality scatter of MSC and IMSC."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.canonical import canonical
from .._core.checks import Array
from ..certificates.msc.cost import correlations
from ..problem import Problem, require_problem
from ..results.msc import MSCResult, Stage
from ..rules.parametric import FAMILIES, Parametric
from ._figure import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_optimality(
    problem: Problem,
    result: MSCResult,
    *,
    stage: int = -1,
    truth: ArrayLike | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw [Aᴴ(y − Ax)]ₙ/λₙ against aₙxₙ: Figure 8 of Selesnick and Bayram (2014).

    x is the minimiser when every point lies on the graph of ∂φ. Complex entries and groups are
    drawn as magnitudes, what an active bound carries is taken off, and free terms are left out.

    Parameters
    ----------
    problem : Problem
    result : MSCResult
        From `cvxreweight.msc` or `cvxreweight.imsc` on that problem.
    stage : int
        The stage to draw; the last by default.
    truth : array_like, optional
        The true x. A second panel then shows the bias of this stage and of the ℓ1 solution.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on, and return. A new one by default.
    """
    require_problem(problem)
    if not isinstance(result, MSCResult):
        raise TypeError(f"result must come from msc or imsc, got {type(result).__name__}")
    count = len(result.stages)
    if stage not in range(-count, count):
        raise ValueError(f"stage must be from {-count} to {count - 1}, got {stage!r}")
    chosen = result.stages[stage]
    true = None if truth is None else _shown(problem, canonical(problem).pack(truth, "truth"))
    figure, axes = panels(1, 1 + (true is not None), figure=figure, size=(5.0, 3.6))
    _scatter(axes[0], problem, chosen, result.penalty)
    if true is not None:
        axes[1].axline((0, 0), slope=1, color="0.6", linewidth=1)
        for x, style, label in (result.l1.x, "C1x", "ℓ1"), (chosen.x, "C0.", result.penalty):
            found = _shown(problem, canonical(problem).pack(x))
            axes[1].plot(true[found != 0], found[found != 0], style, label=label)
        axes[1].set(xlabel="true value", ylabel="estimate")
        axes[1].legend()
    return figure


def _shown(problem: Problem, u: Array) -> Array:
    terms = canonical(problem).form.terms
    return u if terms.scalar else terms.norms(u)


def _scatter(axes: Any, problem: Problem, stage: Stage, name: str) -> None:
    u = canonical(problem).pack(stage.x, "the result's x")
    penalty = Parametric.of(name, stage, problem.n_terms)
    drawn = penalty.lam > 0
    across = (penalty.a * _shown(problem, u))[drawn]
    up = (
        _shown(problem, correlations(canonical(problem).form, penalty, u)[0])[drawn]
        / penalty.lam[drawn]
    )
    t = np.linspace(0, 1, 300) ** 2 * 1.1 * np.abs(across).max(initial=1.0)
    slope = FAMILIES[name].unit_slope(t)
    axes.plot(np.r_[-t[::-1], t], np.r_[-slope[::-1], slope], color="0.6", label=f"∂φ ({name})")
    axes.plot(across, up, "C0.", label=f"residual {stage.residual:.0e}")
    axes.set(xlabel="aₙxₙ", ylabel="correlation with the residual / λₙ")
    axes.legend()
