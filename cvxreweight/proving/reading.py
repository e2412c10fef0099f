"""From a user's problem to a `Program`, with no rounding, and a first guess from floating point."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from .._core.canonical import canonical
from .._core.checks import Array
from .._core.realmap import pack, unpack
from ..errors import InfeasibleError, TooLargeError
from ..methods.inner.session import Session
from ..methods.solvers import Fast
from ..operators import Convolution, Differences
from ..operators.stacking import Stack
from ..problem import Problem
from .arithmetic import ONE, ZERO, ExactMatrix, rational, zeros
from .program import EQUATION, FLAT, Group, Guess, Kink, Program

#: The most real entries of A and Ψ, counted as dense, and the most real unknowns.
MAX_ENTRIES, MAX_UNKNOWNS = 2_000_000, 5_000
# A value counts as zero in a guess below this share of the largest, or of the entries behind it.
# These are only choices: a wrong guess is corrected.
_NEGLIGIBLE, _ROUNDING = 1e-9, 1e-14
_WRAPPED = type(aslinearoperator(np.eye(1)))


def exact_matrix(name: str, given: Any) -> Any:
    """A checked matrix, or the entries of an operator if no rounding is needed to write them."""
    if isinstance(given, np.ndarray) or sparse.issparse(given):
        return given
    if type(given) is _WRAPPED:
        return given.A
    if _has_exact_form(given):
        return given.to_sparse()
    raise TypeError(
        f"{name} is a {type(given).__name__}, an operator with no exact matrix, so nothing can be "
        f"proved of it. Give a matrix in its place, such as {name} @ np.eye({name}.shape[1]): the "
        "proof is then of those rounded entries"
    )


def _has_exact_form(operator: Any) -> bool:
    if isinstance(operator, Stack):
        blocks = operator._blocks
        return all(getattr(b, "_matrix", None) is not None or _has_exact_form(b) for b in blocks)
    return isinstance(operator, Differences | Convolution) and operator.sparse_size is not None


def real_matrix(matrix: Any, source: bool, target: bool, vectors: int = 1) -> Any:
    """A matrix as it acts on the coordinates of `pack`; ``source`` and ``target`` say "complex"."""
    matrix = sparse.csr_array(matrix, dtype=np.result_type(matrix.dtype, float))
    if target:
        real, imaginary = np.eye(2)[:, : 1 + source], np.array([[0, -1.0], [1, 0]])[:, : 1 + source]
        matrix = sparse.kron(matrix.real, real, "csr") + sparse.kron(matrix.imag, imaginary, "csr")
    return matrix if vectors == 1 else sparse.kron(matrix, sparse.eye_array(vectors), "csr")


def require_small(what: str, size: int, limit: int) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise TooLargeError(
            f"the problem is too large to prove: it has {size:,} {what}, and the limit is "
            f"{limit:,}. The certificates of solve and check hold at any size"
        )


class Reading:
    """A weighted problem as a `Program`. Its unknowns are x, and then any intercept.

    The rows are the coefficients of Ψx, the data, and the finite lower and upper bounds.
    """

    def __init__(self, problem: Problem, weights: Array) -> None:
        self.problem, self.weights, view = problem, weights, canonical(problem)
        A = exact_matrix("A", problem.A)
        psi = None if problem.analysis is None else exact_matrix("analysis", problem.analysis)
        self._complex, vectors = view.is_complex, math.prod(problem.x_shape[1:])
        self._complex_y = self._complex or np.iscomplexobj(A) or np.iscomplexobj(problem.y)
        complex_z = self._complex or (psi is not None and np.iscomplexobj(psi))
        self._size = size = math.prod(problem.x_shape) * (1 + self._complex)
        b, width = pack(problem.y, self._complex_y), vectors * (1 + complex_z)
        require_small("real unknowns", size, MAX_UNKNOWNS)
        height = len(b) + (0 if psi is None else psi.shape[0] * width)
        require_small("real entries in its matrices", height * size, MAX_ENTRIES)

        B = real_matrix(A, self._complex, self._complex_y, vectors)
        if problem.intercept:
            ones = real_matrix(
                np.ones((len(problem.y), 1)), self._complex_y, self._complex_y, vectors
            )
            B = sparse.hstack([B, ones], "csr")
        eye = sparse.eye_array(size, B.shape[1], format="csr")
        D = eye if psi is None else real_matrix(psi, self._complex, complex_z, vectors) @ eye
        lower, upper = (
            np.full(problem.x_shape, np.inf if side is None else side).ravel()
            for side in (problem.lower, problem.upper)
        )
        low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))

        kinks, groups = self._terms(D.shape[0] // width, width)
        data = len(kinks) + np.arange(len(b))
        kinks += [EQUATION if problem.radius == 0 else FLAT] * len(b)
        kinks += [Kink(None, ZERO)] * len(low) + [Kink(ZERO, None)] * len(high)
        self._at = np.r_[np.zeros(D.shape[0]), b, lower[low], upper[high]]
        matrix = ExactMatrix(sparse.vstack([D, B, eye[low], eye[high]], "csr"))
        radius = rational(problem.radius) if problem.radius else None
        penalised = problem.lam is not None
        self.program = Program(matrix, rational(self._at), kinks, groups, data, penalised, radius)

    def _terms(self, coefficients: int, width: int) -> tuple[list[Kink], list[Group]]:
        labels, lam = self.problem.groups, rational(self.problem.lam or 1)
        labels = np.arange(coefficients) if labels is None else np.unique_inverse(labels)[1]
        labels = np.repeat(labels, width)
        factors = [None if w == np.inf else lam * rational(w) for w in self.weights]
        kinks = [EQUATION if t is None else Kink(-t, t) for t in factors]
        several = np.flatnonzero((np.bincount(labels) > 1) & (self.weights > 0))
        paid = [i for i in several if factors[i] is not None]
        groups = [Group(factors[i], np.flatnonzero(labels == i)) for i in paid]
        return [kinks[i] for i in labels], groups

    def split(self, u: Array) -> tuple[Array, Any]:
        """Floats in the program's coordinates as the user's x and intercept."""
        x, tail = unpack(u[: self._size], self.problem.x_shape, self._complex), u[self._size :]
        if not len(tail):
            return x, 0.0
        intercept = unpack(tail, (1, *x.shape[1:]), self._complex_y)[0]
        return x, intercept if x.ndim > 1 else intercept.item()

    @np.errstate(all="ignore")
    def guess(self) -> Guess:
        """Read the zeros and the slopes off a floating-point answer."""
        program, (u, nu, p) = self.program, self._solve()
        R, data, terms = program.matrix.floats, program.data, np.arange(program.data[0])
        values, slopes = R @ u - self._at, np.zeros(len(self._at))
        noise = _ROUNDING * (abs(R) @ abs(u))
        if self.problem.analysis is not None or self.problem.radius == 0:
            noise[terms] += _NEGLIGIBLE * abs(values[terms]).max()
        sides = np.where(abs(values) > noise, np.sign(values), 0).astype(int)
        for _, rows in program.groups:
            sides[rows] = sides[rows].any()
        sides[[kink == EQUATION for kink in program.kinks]] = 0

        kappa, radius = ONE if program.penalised else ZERO, self.problem.radius
        if radius and np.linalg.norm(values[data]) > 0.99 * radius:
            kappa = rational(np.nan_to_num(np.linalg.norm(nu) / radius) or 1.0)
        slopes[data] = -nu
        if p is not None:
            slopes[terms] = p
        # A bound takes up the force that presses on it, and a term of x itself takes the rest.
        force = -(slopes @ R)
        for k in np.flatnonzero(sides == 0):
            if k > data[-1]:
                j = program.matrix.column[k]
                slopes[k] = (min if program.kinks[k].below is None else max)(force[j], 0.0)
                force[j] -= slopes[k]
        if self.problem.analysis is None:
            slopes[terms] = force[terms]
        return Guess(rational(u), sides, snapped(program, rational(np.nan_to_num(slopes))), kappa)

    def _solve(self) -> tuple[Array, Array, Array | None]:
        """A point with the multipliers of the data and of Ψx; zeros if the solver finds none."""
        problem, view = self.problem, canonical(self.problem)
        u, nu = np.zeros(self.program.matrix.shape[1]), np.zeros(len(self.program.data))
        solver = Fast(max_iter=2000) if problem.analysis is None else "clarabel"
        try:
            search = Session(problem, solver, 1e-10).search(self.weights)
        except (InfeasibleError, TooLargeError, ArithmeticError):
            return u, nu, None
        point = search.located()[0]
        u[: self._size] = pack(view.unpack(point), self._complex)
        if problem.intercept:
            u[self._size :] = pack(np.array([view.intercept(point)]), self._complex_y)
        nu, p = search.dual or (nu, None)
        return np.nan_to_num(u), nu, None if problem.analysis is None else p


def snapped(program: Program, slopes: Array) -> Array:
    """Put slopes that are past an end of their range, or all but at one, on that end."""
    near, result = rational(_NEGLIGIBLE), zeros(len(slopes))
    for k, (kink, slope) in enumerate(zip(program.kinks, slopes, strict=True)):
        close = (end for end in kink if end is not None and abs(slope - end) <= near * abs(end))
        result[k] = next(close, kink.clip(slope))
    return result
