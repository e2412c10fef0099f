"""Newton steps on the support, for the MSC cost.

At the edge of convexity weighted ℓ1 steps find the support soon and then crawl.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ..._core.realmap import pack, unpack
from ...certificates.msc.cost import correlations, cost
from ...problem import Problem
from ...rules.parametric import Parametric
from .gram import Curvature

# Choices: the most steps, and the shares of a step to try.
_MAX_STEPS, _SHARES = 40, 0.5 ** np.arange(20)

# A choice: a relative change of the cost that is within its rounding error. This only steers.
_FLAT = 1e-14

# The Hessian is only semidefinite; these multiples of its diagonal are added until it factorises.
_DAMPING = (1e-13, 1e-9, 1e-5)


class Newton:
    """Minimises the cost over the non-zero terms, among the columns of ``curvature``."""

    def __init__(self, problem: Problem, penalty: Parametric, curvature: Curvature) -> None:
        view = canonical(problem)
        self._form, self._penalty, self._complex = view.form, penalty, view.is_complex
        self._G, self._index, self._width = curvature.G, curvature.index, view.form.terms.width
        self._shape = (view.form.terms.rows, *problem.x_shape[1:])  # with an intercept's rows
        self._inside = np.repeat(np.isin(np.arange(self._shape[0]), self._index), self._width)

    def finish(self, u: Array) -> Array:
        """Return a feasible point that is no worse than ``u``, to rounding error."""
        value, last = cost(self._form, self._penalty, u), np.inf
        for _ in range(_MAX_STEPS):
            c, gradient = correlations(self._form, self._penalty, u)
            movable = self._movable(u)
            descent = (c - gradient) * movable
            step = self._direction(u, descent, movable) if descent.any() else descent
            promised = float(descent @ step)
            # Near the end the cost is too flat to show progress, but the gradient still does.
            if promised <= 0 or last / 4 < promised <= _FLAT * value:
                break
            for trial in self._trials(u, step):
                reached = cost(self._form, self._penalty, trial)
                if reached <= value * (1 + _FLAT):
                    break
            else:
                break
            u, value, last = trial, reached, promised
        return u

    def proximal_step(self, u: Array) -> Array:
        """Descend on every term, so that one can leave zero or its bound."""
        form, terms, penalty = self._form, self._form.terms, self._penalty
        energies = np.zeros(self._shape[0])
        energies[self._index] = self._G.diagonal
        energies = terms.sums(np.repeat(energies, self._width)) / self._width
        lengths = np.divide(1, energies, out=np.zeros(terms.count), where=energies > 0)
        c, value = form.fit.adjoint(form.b - form.fit.forward(u)), cost(form, penalty, u)
        t = penalty.lam * penalty.weights(terms.norms(u))
        for share in _SHARES:
            trial = form.prox(u + share * terms.spread(lengths) * c, share * lengths * t)
            if cost(form, penalty, trial) <= value * (1 + _FLAT):
                return trial
        return u

    def _movable(self, u: Array) -> Array:
        form = self._form
        live = form.terms.spread((form.terms.norms(u) > 0) | (self._penalty.lam == 0))
        if form.lower is not None:
            live = live & (u > form.lower) & (u < form.upper)
        return live & self._inside

    def _direction(self, u: Array, descent: Array, movable: Array) -> Array:
        terms, penalty = self._form.terms, self._penalty
        sizes = terms.norms(u)
        along = penalty.curvature(sizes)
        if terms.scalar:
            return self._inverse(along, movable)(descent)
        # A norm also curves across its own direction. That part is diagonal, and preconditions.
        slopes = penalty.lam * penalty.weights(sizes)
        across = np.divide(slopes, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        unit, fit = terms.gradient(u, np.ones(len(sizes))), self._form.fit

        def hessian(v: Array) -> Array:
            radial = unit * terms.spread((along - across) * terms.sums(unit * v))
            return movable * (fit.adjoint(fit.forward(v)) + terms.spread(across) * v + radial)

        shape = len(u), len(u)
        guess = LinearOperator(shape, self._inverse(across, movable), dtype=float)
        size = norm(descent)
        with np.errstate(all="ignore"):  # a singular Hessian can break the recurrence down
            operator = LinearOperator(shape, hessian, dtype=float)
            step = cg(operator, descent / size, rtol=1e-8, maxiter=300, M=guess)[0]
        return size * np.nan_to_num(step, posinf=0.0, neginf=0.0)

    def _inverse(self, curvature: Array, movable: Array) -> Callable[[Array], Array]:
        """The inverse of G + diag(curvature) on the movable coordinates; zero if there is none."""
        places = np.flatnonzero(movable.reshape(-1, self._width)[self._index].any(axis=1))
        rows = self._index[places]
        shift = self._form.terms.spread(curvature)[rows * self._width]
        diagonal = np.where(self._G.diagonal > 0, self._G.diagonal, 1.0)[places]
        for damping in _DAMPING:
            try:
                solve = self._G.inverse(places, shift + damping * diagonal)
            except np.linalg.LinAlgError:
                continue

            def apply(v: Array, solve: Callable[[Array], Array] = solve) -> Array:
                given = unpack(v, self._shape, self._complex)
                x = np.zeros_like(given)
                x[rows] = solve(given[rows])
                return pack(x, self._complex) * movable

            return apply
        return np.zeros_like

    def _trials(self, u: Array, step: Array) -> Iterator[Array]:
        """Ever shorter steps, on which a term stops at zero and a coordinate at its bound."""
        form, terms = self._form, self._form.terms
        inward = -terms.sums(u * step) * (self._penalty.lam > 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            to_zero = np.where(inward > 0, terms.sums(u * u) / inward, np.inf)
            first = float(to_zero.min())
            if form.lower is not None and form.upper is not None:
                to_bound = (np.where(step > 0, form.upper, form.lower) - u) / step
                first = min(first, float(to_bound[step != 0].min()) * (1 + 1e-12))
        for length in sorted({min(first, 1.0), *_SHARES}, reverse=True):
            yield form.clip((u + length * step) * terms.spread(to_zero > length))
