"""Faulty solvers, each with the name that its bug should get. The names are model-labelled."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .algorithms import admm, coordinate_step, descent, fista, lars, soft, squared_norm

UNKNOWN = "no known pattern"


@dataclass(frozen=True, eq=False)
class Fault:
    """An algorithm with faulty ``options``, called by a perhaps faulty ``call``.

    ``also`` holds other names that would be true of it, though not enough.
    """

    algorithm: Callable
    bug: str
    expected: str
    options: dict = field(default_factory=dict)
    call: Callable = lambda solve, A, y, lam, w: solve(A, y, lam * w)
    kinds: tuple[str, ...] = ("lasso",)
    also: tuple[str, ...] = ()

    def __str__(self):
        return f"{self.algorithm.__name__}: {self.bug}"

    def __call__(self, problem, weights):
        if problem.lam is None:
            raise NotImplementedError

        def solve(A, y, t):
            return self.algorithm(A, y, t, **self.options)

        with np.errstate(all="ignore"):
            return self.call(solve, problem.A, problem.y, problem.lam, weights)


def hard(v, t):
    return v * (np.abs(v) > t)


def one_sided(v, t):
    return np.maximum(v - t, 0)


def apart(v, t):
    return soft(v.real, t) + 1j * soft(v.imag, t) if np.iscomplexobj(v) else soft(v, t)


def unscaled(t, _):
    return t


def coordinate(shrink):
    return {"update": lambda x, c, square, t: shrink(square * x + c, t) / square}


def absolute(tol):
    return {"done": lambda step, x: np.abs(step).max() < tol}


def thresholds(change):
    return lambda solve, A, y, lam, w: solve(A, y, lam * change(w))


def afterwards(change):
    return lambda solve, A, y, lam, w: change(solve(A, y, lam * w))


def mean_loss(factor):
    """The data term is ``factor``·‖y − Ax‖²/(2m)."""
    return lambda solve, A, y, lam, w: solve(
        A * np.sqrt(factor / len(y)), y * np.sqrt(factor / len(y)), lam * w
    )


def no_half(solve, A, y, lam, w):
    return solve(A * 2**0.5, y * 2**0.5, lam * w)


def norms(A):
    return np.where(A.any(axis=0), np.linalg.norm(A, axis=0), 1)


def normalised(solve, A, y, lam, w):
    return solve(A / norms(A), y, lam * w) / norms(A)


def left_normalised(solve, A, y, lam, w):
    return solve(A / norms(A), y, lam * w)


def unguarded_norms(solve, A, y, lam, w):
    sizes = np.linalg.norm(A, axis=0)
    return solve(A / sizes, y, lam * w / sizes) / sizes


def weights_in_columns(solve, A, y, lam, w):
    return solve(A / w, y, np.full(len(w), lam)) / w


def single(solve, A, y, lam, w):
    return solve(*(array.astype(np.float32) for array in (A, y, lam * w)))


def centred(solve, A, y, lam, w):
    return solve(A - A.mean(axis=0), y - y.mean(), lam * w)


def ridge(solve, A, y, lam, w):
    extra = np.sqrt(1e-3 * squared_norm(A)) * np.eye(len(w))
    return solve(np.vstack([A, extra]), np.r_[y, np.zeros(len(w))], lam * w)


def screened(solve, A, y, lam, w):
    return solve(A, y, np.where(np.abs(A.T @ y) < 2 * lam * w, np.inf, lam * w))


def by_columns(solve, A, y, lam, w):
    return solve(A.reshape(A.shape[::-1]).T, y, lam * w)


COMPLEX, BOTH = ("complex",), ("lasso", "complex")
EARLY = "stopped early"

FAULTS = (
    Fault(fista, "10 iterations", EARLY, {"iterations": 10}),
    Fault(fista, "60 iterations", EARLY, {"iterations": 60}),
    Fault(fista, "200 iterations without momentum", EARLY, {"iterations": 200, "momentum": False}),
    Fault(admm, "25 iterations", EARLY, {"iterations": 25}),
    Fault(admm, "150 iterations", EARLY, {"iterations": 150}),
    Fault(descent, "3 sweeps", EARLY, {"iterations": 3}),
    Fault(descent, "20 sweeps", EARLY, {"iterations": 20}),
    Fault(lars, "4 steps", EARLY, {"iterations": 4}),
    Fault(lars, "10 steps", EARLY, {"iterations": 10}),
    Fault(fista, "threshold not divided by L", "step size", {"threshold": unscaled}),
    Fault(
        fista,
        "threshold not divided by L, a Frobenius bound",
        "step size",
        {"threshold": unscaled, "bound": lambda A: np.linalg.norm(A) ** 2},
    ),
    Fault(
        fista,
        "threshold not divided by L, with a margin",
        "step size",
        {"threshold": unscaled, "bound": lambda A: 1.1 * squared_norm(A)},
    ),
    Fault(admm, "threshold not divided by rho", "step size", {"threshold": unscaled}),
    Fault(fista, "no half", "missing ½", call=no_half),
    Fault(admm, "no half", "missing ½", call=no_half),
    Fault(descent, "no half", "missing ½", call=no_half),
    Fault(lars, "no half", "missing ½", call=no_half),
    Fault(fista, "mean squared error", "division by m", call=mean_loss(2)),
    Fault(admm, "data term over m", "division by m", call=mean_loss(1)),
    Fault(descent, "data term over m", "division by m", call=mean_loss(1)),
    Fault(
        lars, "lam over m", "division by m", call=lambda f, A, y, lam, w: f(A, y, lam * w / len(y))
    ),
    Fault(
        descent,
        "no division by the column's norm",
        "unit norm",
        {"update": lambda x, c, square, t: soft(square * x + c, t)},
    ),
    Fault(
        descent,
        "a unit step for each coordinate",
        "unit norm",
        {"update": lambda x, c, square, t: soft(x + c, t)},
    ),
    Fault(
        descent,
        "threshold not divided by the column's norm",
        "unit norm",
        {"update": lambda x, c, square, t: coordinate_step(x, c, square, t * square)},
    ),
    Fault(lars, "columns normalised", "unit norm", call=normalised),
    Fault(fista, "columns normalised, x not scaled back", "unit norm", call=left_normalised),
    Fault(fista, "hard threshold", "hard threshold", {"shrink": hard}),
    Fault(admm, "hard threshold", "hard threshold", {"shrink": hard}),
    Fault(descent, "hard threshold", "hard threshold", coordinate(hard)),
    Fault(fista, "one-sided threshold", "one-sided threshold", {"shrink": one_sided}),
    Fault(admm, "one-sided threshold", "one-sided threshold", {"shrink": one_sided}),
    Fault(descent, "one-sided threshold", "one-sided threshold", coordinate(one_sided)),
    Fault(fista, "parts apart", "parts shrunk apart", {"shrink": apart}, kinds=BOTH),
    Fault(admm, "parts apart", "parts shrunk apart", {"shrink": apart}, kinds=COMPLEX),
    Fault(descent, "parts apart", "parts shrunk apart", coordinate(apart), kinds=COMPLEX),
    Fault(fista, "plain transpose", "missing conjugate", {"adjoint": np.transpose}, kinds=BOTH),
    Fault(admm, "plain transpose", "missing conjugate", {"adjoint": np.transpose}, kinds=COMPLEX),
    Fault(
        descent, "plain transpose", "missing conjugate", {"adjoint": np.transpose}, kinds=COMPLEX
    ),
    Fault(fista, "weights ignored", "weights ignored", call=thresholds(np.ones_like)),
    Fault(lars, "weights ignored", "weights ignored", call=thresholds(np.ones_like)),
    Fault(admm, "weights squared", "weights squared", call=thresholds(np.square)),
    Fault(descent, "weights squared", "weights squared", call=thresholds(np.square)),
    Fault(fista, "weights inverted", "weights inverted", call=thresholds(np.reciprocal)),
    Fault(descent, "weights inverted", "weights inverted", call=thresholds(np.reciprocal)),
    Fault(fista, "stops at a step of 1e-8", "absolute tolerance", absolute(1e-8), also=(EARLY,)),
    Fault(admm, "stops at residuals of 1e-6", "absolute tolerance", absolute(1e-6), also=(EARLY,)),
    Fault(descent, "stops at a step of 1e-7", "absolute tolerance", absolute(1e-7), also=(EARLY,)),
    Fault(fista, "single precision", "single precision", call=single),
    Fault(admm, "single precision", "single precision", call=single),
    Fault(descent, "single precision", "single precision", call=single),
    Fault(fista, "divides the columns by the weights", "zero weights", call=weights_in_columns),
    Fault(
        lars,
        "takes a zero weight for none",
        "zero weights",
        call=thresholds(lambda w: w + (w == 0)),
    ),
    Fault(
        admm,
        "pins a zero weight",
        "zero weights",
        call=thresholds(lambda w: np.where(w, w, np.inf)),
    ),
    Fault(lars, "passes over simultaneous events", "ties", {"ties": False}),
    Fault(
        descent,
        "divides by a zero norm",
        "zero columns",
        coordinate(soft) | {"order": lambda s: range(len(s))},
    ),
    Fault(fista, "normalises a zero column", "zero columns", call=unguarded_norms),
    Fault(
        fista, "a step three times too long", "divergence", {"bound": lambda A: squared_norm(A) / 3}
    ),
    Fault(lars, "never drops a column", "wrong support", {"drops": False}),
    Fault(
        descent,
        "leaves out the last column",
        "wrong support",
        {"order": lambda s: np.flatnonzero(s[:-1])},
    ),
    Fault(fista, "screens columns and never checks", "wrong support", call=screened),
    Fault(descent, "centres the data", "intercept", call=centred),
    Fault(admm, "adds a ridge", "ridge term", call=ridge),
    Fault(lars, "prints six decimals", "few digits", call=afterwards(lambda x: x.round(6))),
    Fault(admm, "no multiplier update", UNKNOWN, {"dual_step": 0.0, "iterations": 500}),
    Fault(lars, "reads A by columns", UNKNOWN, call=by_columns),
    Fault(lars, "scales x by 0.97", UNKNOWN, call=afterwards(lambda x: 0.97 * x)),
    Fault(
        lars,
        "prunes small entries",
        UNKNOWN,
        call=afterwards(lambda x: hard(x, 0.02 * abs(x).max())),
    ),
    Fault(
        fista,
        "leaves out the last row",
        UNKNOWN,
        call=lambda f, A, y, lam, w: f(A * (np.arange(len(y)) < len(y) - 1)[:, None], y, lam * w),
    ),
    Fault(
        fista,
        "garrote for a threshold",
        UNKNOWN,
        {"shrink": lambda v, t: soft(v, t * t / (abs(v) + 1e-300)), "iterations": 1000},
    ),
)

#: The same algorithms with no fault put in.
CONTROLS = tuple(
    Fault(algorithm, "no fault", "", kinds=("lasso",) if algorithm is lars else BOTH)
    for algorithm in (fista, admm, descent, lars)
)

#: The third that was kept aside while the diagnosis was written: the lowest hashes of the names.
HELD_OUT = sorted(map(str, FAULTS), key=lambda name: hashlib.sha256(name.encode()).digest())[
    : len(FAULTS) // 3
]
