"""Weighted ℓ2 problems with an analysis operator, through Nu + Eq = (b, 0) and Nᵀq = 0.

N stacks B and D, q = (ν, −p), and the diagonal E holds δ and the variances. As in the dual
system, a nearby system is solved, and iterative refinement removes the difference.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ...certificates.dual import Dual
from ...certificates.ridge import variances
from ..budget import Budget
from .dual import PROGRESS, REFINEMENTS, ROUNDED, Window, crossing_step
from .inverses import conjugate_gradients, lu_solver

_EPS = float(np.finfo(float).eps)
# All of these are choices.
_MULTIPLIER_STEPS, _NEWTON_STEPS = 20, 50
# The first stiffness of a bound, and its growth: stiff springs slow conjugate gradients.
_FACTORISED_SPRINGS, _ITERATED_SPRINGS = (1e2, 1e2), (1.0, 10.0)
_STIFFEST = 1e16  # about 1/ε
_FULL = 0.05  # the share of non-zeros at which a dense factorisation is quicker
_PIVOTING = 0.01  # SuperLU's threshold
_REDUCTION = 1e-4  # of the residual by one run of conjugate gradients, and of tol by all of them
_PROBES = 24  # for the diagonal of the preconditioner
_EXACT_ROW = 100  # the weight of a row that must hold exactly, over the largest of the others
_LEAST_VARIANCE, _LEAST_DIAGONAL = 1e-10, 1e-12  # over the largest; they bound the conditioning

Correction = Callable[[Array, Array], tuple[Array, Array]]


class SaddleSystem:
    """Minimises ‖b − Bu‖²/(2δ) + ½ Σ tᵢ(Du)ᵢ² over the box, for one t and any δ ≥ 0.

    With ``matrix``, which is N, it factorises; without, it runs conjugate gradients on NᵀE⁻¹N.
    """

    def __init__(
        self, form: RealForm, t: Array, matrix: Any, window: Window, budget: Budget, tol: float
    ) -> None:
        assert form.analysis is not None
        self._form, self._psi, self._matrix = form, form.analysis, matrix
        self._window, self._budget = window, budget
        self._aim = ROUNDED if matrix is not None else max(_REDUCTION * tol, ROUNDED)
        rows = [part.row_norms for part in form.maps]
        if matrix is None:  # estimated norms would only add noise
            rows = [np.full(len(r), norm(r) / np.sqrt(len(r))) for r in rows]
        self._rows = np.concatenate([np.where(r > 0, r, r.max() or 1.0) for r in rows])
        m = len(form.b)
        with np.errstate(over="ignore"):
            spread = variances(t) / self._rows[m:] ** 2
        self._kept = np.concatenate([np.ones(m, bool), spread < np.inf])
        self._spread = np.where(spread < np.inf, spread, 0.0)  # for rows of unit norm
        #: The δ at which the fit and the penalty weigh alike.
        self.scale = float(self._spread.max() * self._rows[:m].max() ** 2)

    def solve(self, delta: float, start: tuple[Array, Dual] | None) -> tuple[Array, Dual]:
        """Return u and the multipliers. ``start`` is an earlier answer."""
        form, rows, m = self._form, self._rows, len(self._form.b)
        E = np.concatenate([delta / rows[:m] ** 2, self._spread])
        unit = float(self._spread.max() or E.max() or 1.0) * self._window.top
        E = E / unit
        u, q = np.zeros(form.size), np.zeros(len(E))
        if self._matrix is None and start is not None and start[1].p is not None:
            u, q = start[0], np.concatenate([start[1].nu, -start[1].p]) * rows * unit * self._kept
        if form.lower is None:
            u, q = self._refined(E, u, q, np.zeros(form.size), np.zeros(form.size))
        else:
            u, q = self._bounded(E, u, q, None if start is None else start[0])
        q = q / (rows * unit)
        return u, Dual(q[:m], -q[m:])

    def _refined(
        self, E: Array, u: Array, q: Array, pull: Array, centre: Array
    ) -> tuple[Array, Array]:
        """Solve the equations with Nᵀq = pull·(u − centre): springs that stand for bounds."""
        correct = self._iterated(E, pull) if self._matrix is None else self._factorised(E, pull)
        data = np.concatenate([self._form.b, np.zeros(len(self._spread))]) / self._rows
        size, last = norm(data) or norm(centre * (pull > 0)) or 1.0, np.inf
        for step in range(REFINEMENTS):
            misfit, force = data - self._forward(u) - E * q, pull * (u - centre) - self._adjoint(q)
            # A stiff spring magnifies the rounding error of u.
            excess = np.maximum(np.abs(force) - _EPS * pull * np.abs(u), 0.0)
            error = norm(misfit) / size + norm(excess) / (norm(q) or 1.0)
            # A warm start always takes a step, or the outer loop would think it had converged.
            if step and (error <= self._aim or not error < PROGRESS * last):
                break
            last = error if step else np.inf
            du, dq = correct(misfit, force)
            u, q = u + du, q + dq
        return u, q

    def _bounded(self, E: Array, u: Array, q: Array, hint: Array | None) -> tuple[Array, Array]:
        """The method of multipliers on the box, with Newton's method on each of its problems.

        A problem adds ½·stiffness·dist²(u + shift, box). ``hint`` tells which bounds to try first.
        """
        form, shift = self._form, np.zeros(len(u))
        edge = form.clip(u if hint is None else hint)
        met = ((edge == form.lower) | (edge == form.upper)) & (hint is not None)
        stiffness, growth = _ITERATED_SPRINGS if self._matrix is None else _FACTORISED_SPRINGS
        for _ in range(_MULTIPLIER_STEPS):
            u, q = self._refined(E, u, q, stiffness * met, edge - shift)
            step = 1.0
            for _ in range(_NEWTON_STEPS):
                v = u + shift
                nearest = form.clip(v)
                same = norm(np.where(met, edge, v) - nearest) <= ROUNDED * norm(v)
                if (same and step == 1) or step == 0 or not self._budget:
                    break
                met, edge = nearest != v, nearest
                target = self._refined(E, u, q, stiffness * met, edge - shift)
                du, dq = target[0] - u, target[1] - q
                kept = (form.clip(v + du) != v + du) == met
                step = 1.0 if kept.all() else self._step(v, du, q, dq, stiffness)
                u, q = u + step * du, q + step * dq
            v = u + shift
            met, edge = form.clip(v) != v, form.clip(v)
            if norm(u - edge) <= self._aim * norm(u) or not self._budget:
                break
            grown = min(stiffness * growth, _STIFFEST)
            shift, stiffness = (v - edge) * (stiffness / grown), grown
        return edge, q

    def _step(self, v: Array, du: Array, q: Array, dq: Array, stiffness: float) -> float:
        """The best step between two solutions of Nu + Eq = (b, 0), where the gradient is −Nᵀq."""
        image, clip = self._forward(du), self._form.clip
        rise, bend = float(image @ q), float(image @ dq)
        return crossing_step(
            lambda s: rise + s * bend - stiffness * float(du @ (v + s * du - clip(v + s * du)))
        )

    def _forward(self, u: Array) -> Array:
        both = np.concatenate([self._form.fit.forward(u), self._psi.forward(u)])
        return both / self._rows * self._kept

    def _adjoint(self, q: Array) -> Array:
        q, m = q / self._rows * self._kept, len(self._form.b)
        return self._form.fit.adjoint(q[:m]) + self._psi.adjoint(q[m:])

    def _factorised(self, E: Array, pull: Array) -> Correction:
        N = sparse.diags_array(self._kept / self._rows) @ self._matrix
        damping = self._window.bottom / self._window.top
        diagonal = np.where(self._kept, np.maximum(E, damping), 1.0)
        corner = sparse.diags_array(-pull - damping / max(E.max(), 1.0))
        K = sparse.block_array([[sparse.diags_array(diagonal), N], [N.T, corner]], format="csc")
        if K.nnz > _FULL * K.shape[0] ** 2:
            factor, pivots, _ = linalg.lapack.dgetrf(K.toarray(), overwrite_a=True)

            def solve(rhs: Array) -> Array:
                return linalg.lapack.dgetrs(factor, pivots, rhs)[0]
        else:
            solve = lu_solver(K, _PIVOTING, "COLAMD")  # type: ignore[assignment]

        def correct(misfit: Array, force: Array) -> tuple[Array, Array]:
            move = solve(np.concatenate([misfit, force]))
            return move[len(E) :], move[: len(E)]

        return correct

    def _iterated(self, E: Array, pull: Array) -> Correction:
        # A row that must hold exactly gets a finite weight, and refinement does the rest.
        exact = E.min(where=E > 0, initial=1.0) / _EXACT_ROW
        weights = self._kept / np.maximum(np.where(E > 0, E, exact), _LEAST_VARIANCE)
        rng, roots = np.random.default_rng(0), np.sqrt(weights)
        probes = (self._adjoint(roots * rng.choice([-1.0, 1.0], len(E))) for _ in range(_PROBES))
        diagonal = np.asarray(sum(probe**2 for probe in probes)) / _PROBES
        diagonal = np.maximum(diagonal, _LEAST_DIAGONAL * diagonal.max() or 1.0) + pull

        def correct(misfit: Array, force: Array) -> tuple[Array, Array]:
            du = conjugate_gradients(
                lambda v: self._adjoint(weights * self._forward(v)) + pull * v,
                lambda r: r / diagonal,
                self._adjoint(weights * misfit) - force,
                _REDUCTION,
                self._budget,
            )
            return du, weights * (misfit - self._forward(du))

        return correct
