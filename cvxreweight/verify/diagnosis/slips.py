"""Slips that make a solver converge to the wrong point, each as the claim that would then hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...problem import Problem
from .claim import Claim


@dataclass(frozen=True)
class Slip:
    """``alter`` gives the claim that a solver with this slip would meet, or None if it is the same.

    ``changed`` and ``words`` make a `Hint`; ``cause`` and ``sentence`` make a diagnosis.
    """

    changed: tuple[str, ...]
    alter: Callable[[Claim], Claim | None]
    words: str
    cause: str
    sentence: str
    is_omission: bool = False


def _without(*parts: str, claim: Claim) -> Claim | None:
    if any(getattr(claim.problem, part) is None for part in parts):
        return None
    return claim.with_problem(**dict.fromkeys(parts))


def _weights_to_the(power: int, claim: Claim) -> Claim | None:
    weights = claim.weights**power
    return None if (weights == claim.weights).all() else replace(claim, weights=weights)


def _without_groups(claim: Claim) -> Claim | None:
    labels = claim.form.terms.groups
    if labels is None or len(labels) == len(claim.weights):
        return None
    return replace(claim.with_problem(groups=None), weights=claim.weights[labels])


def _without_analysis(claim: Claim) -> Claim | None:
    if claim.problem.analysis is None or (claim.weights != 1).any():
        return None
    return replace(claim.with_problem(analysis=None, groups=None), weights=np.ones(len(claim.x)))


def _without_intercept(claim: Claim) -> Claim | None:
    return claim.with_problem(intercept=False) if claim.problem.intercept else None


def _has_term_for_each_column(claim: Claim) -> bool:
    return claim.problem.analysis is None and claim.problem.groups is None and not claim.squared


def _has_signs(claim: Claim) -> bool:
    form = claim.form
    return _has_term_for_each_column(claim) and form.terms.scalar and form.lower is None


def _by_rows(factors: Array, x: Array) -> Array:
    return (x.T * factors).T


def _columns_scaled(power: int, x_power: int, claim: Claim) -> Claim | None:
    """Thresholds times a power of their columns' norms, for x times another."""
    if not _has_term_for_each_column(claim) or not claim.form.explicit:
        return None
    norms = np.where(claim.column_norms > 0, claim.column_norms, 1.0)
    if np.allclose(norms, 1):
        return None
    return replace(claim, weights=claim.weights * norms**power, x=_by_rows(norms**x_power, claim.x))


def _weights_left_in_x(claim: Claim) -> Claim | None:
    w = claim.weights
    if not _has_term_for_each_column(claim) or (w == 1).all() or not w.all():
        return None
    return replace(claim, x=_by_rows(1 / w, claim.x))


def _one_sided(side: str, claim: Claim) -> Claim | None:
    return claim.with_problem(**{side: 0.0}) if _has_signs(claim) else None


def _negatives_unshrunk(claim: Claim) -> Claim | None:
    signs = claim.u[claim.support] if _has_signs(claim) else np.zeros(1)
    if not signs.min(initial=0) < 0 < signs.max(initial=0):
        return None
    return replace(claim, weights=np.where(claim.u * claim.nonzero < 0, 0.0, claim.weights))


def _coordinates_apart(is_complex: bool, claim: Claim) -> Claim | None:
    """Each real coordinate as a term of its own."""
    problem, form, fit = claim.problem, claim.form, claim.form.fit
    if not _has_term_for_each_column(claim) or form.terms.scalar:
        return None
    if canonical(problem).is_complex != is_complex:
        return None
    if fit.explicit:
        B = fit.columns(np.arange(form.size))
    else:
        B = LinearOperator(fit.shape, _flat(fit.forward), _flat(fit.adjoint), dtype=float)
    sizes = {"lam": problem.lam, "radius": problem.radius}
    apart = Problem(B, form.b, lower=form.lower, upper=form.upper, **sizes)  # type: ignore[arg-type]
    return Claim(apart, form.terms.spread(claim.weights), claim.u)


def _flat(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda vector: product(vector.ravel())


def _has_complex_matrix(claim: Claim) -> bool:
    view = canonical(claim.problem)
    return view.is_complex and view.A.dtype.kind == "c" and claim.problem.analysis is None


def _conjugated(conjugate_y: bool, claim: Claim) -> Claim | None:
    """x solves the problem of conj(A) if conj(x) solves that of conj(y)."""
    if not _has_complex_matrix(claim):
        return None
    y = claim.problem.y
    return replace(claim.with_problem(y=y.conj() if conjugate_y else y), x=claim.x.conj())


def _real_matrix(claim: Claim) -> Claim | None:
    problem = claim.problem
    if not _has_complex_matrix(claim) or not claim.form.explicit:
        return None
    return claim.with_problem(A=problem.A.real, y=problem.y + 0j)


def _negated(claim: Claim) -> Claim | None:
    return replace(claim, x=-claim.x)


# The slips below change the iteration rather than the problem, and show in its fixed points.


def _transposed(claim: Claim) -> Claim | None:
    if not claim.is_lasso or not _has_complex_matrix(claim):
        return None

    def conjugate(flat: Array, rows: int) -> Array:
        return (flat.reshape(rows, 2, -1) * [[1], [-1]]).ravel()

    back = claim.form.fit.adjoint(conjugate(claim.residual, len(claim.problem.y)))
    return replace(claim, faulty_pull=conjugate(back, len(claim.x)))


def _unshrunk(leaves_zeros: bool, claim: Claim) -> Claim | None:
    if not claim.is_lasso:
        return None
    usable = (claim.weights < np.inf) & (claim.form.terms.sums(claim.form.fit.column_norms) > 0)
    if (usable & ~claim.nonzero).any() != leaves_zeros:
        return None
    return replace(claim, weights=np.where(claim.nonzero, 0.0, np.inf), faulty_pull=claim.pull)


def _always_lowered(claim: Claim) -> Claim | None:
    """The fixed points of a threshold that subtracts t from negative entries too."""
    if not claim.is_lasso or not _has_signs(claim):
        return None
    t = (claim.problem.lam or 0) * claim.weights
    return replace(claim, faulty_pull=claim.pull - np.where(claim.u * claim.nonzero < 0, 2 * t, 0))


def _undivided(claim: Claim) -> Claim | None:
    """The fixed points of xⱼ = soft(‖aⱼ‖²xⱼ + aⱼᴴr), which lacks a division by ‖aⱼ‖²."""
    if not claim.is_lasso or not claim.form.explicit:
        return None
    return replace(claim, faulty_pull=claim.pull + (claim.form.fit.column_norms**2 - 1) * claim.u)


def _centred(claim: Claim) -> Claim | None:
    if not claim.is_lasso or claim.problem.intercept:
        return None
    residual = claim.residual.reshape(len(claim.problem.y), -1)
    return replace(claim, faulty_pull=claim.form.fit.adjoint((residual - residual.mean(0)).ravel()))


def _ridge(claim: Claim) -> Claim | None:
    if not claim.is_lasso or claim.support.sum() < 3:  # fewer would fit the unknown factor anyway
        return None
    u, t = claim.u, (claim.problem.lam or 0) * np.where(claim.weights < np.inf, claim.weights, 0)
    factor = (claim.pull @ u - t @ claim.sizes) / (u @ u)
    return replace(claim, faulty_pull=claim.pull - factor * u) if factor > 0 else None


def _ignored(part: str, words: str, alter: Callable[[Claim], Claim | None] | None = None) -> Slip:
    parts = tuple(part.split(" and "))
    alter = alter or (lambda claim: _without(*parts, claim=claim))
    sentence = f"The answers are those of the problem with {words} ignored."
    cause = f"{words.removeprefix('the ')} ignored"
    return Slip(parts, alter, f"{words} ignored", cause, sentence, is_omission=True)


_UNIT_NORM = "The solver seems to assume that the columns of A have unit norm:"
_ONE_SIDED = "A soft threshold is sign(v)·max(|v| − t, 0)."

SLIPS = (
    _ignored("weights", "the weights", partial(_weights_to_the, 0)),
    _ignored("lower", "the lower bound"),
    _ignored("upper", "the upper bound"),
    _ignored("lower and upper", "both bounds"),
    _ignored("groups", "the groups", _without_groups),
    _ignored("analysis", "the analysis operator", _without_analysis),
    _ignored("intercept", "the intercept", _without_intercept),
    Slip(
        ("weights squared",),
        partial(_weights_to_the, 2),
        "the weights squared",
        "weights squared",
        "The weights are squared. Are they applied twice, to the columns and to the thresholds?",
    ),
    Slip(
        ("weights inverted",),
        partial(_weights_to_the, -1),
        "the weights inverted",
        "weights inverted",
        "The weights are inverted: the solver uses 1/w. A larger weight must shrink its term more.",
    ),
    Slip(
        ("weights in x",),
        _weights_left_in_x,
        "its columns divided by the weights (is x not scaled back?)",
        "x not scaled back",
        "The answers are w·x. If the columns are divided by the weights, divide the result too.",
    ),
    Slip(
        ("columns normalised",),
        partial(_columns_scaled, 1, 0),
        "each threshold times the norm of its column (are the columns scaled to unit norm?)",
        "unit norm",
        f"{_UNIT_NORM} each threshold is multiplied by the norm of its column. If you normalise "
        "the columns, divide the weights by the same norms.",
    ),
    Slip(
        ("columns replaced",),
        partial(_columns_scaled, 1, -1),
        "the columns of A scaled to unit norm",
        "unit norm",
        f"{_UNIT_NORM} the answers are those for normalised columns. Divide both the weights and "
        "the result by the norms.",
    ),
    Slip(
        ("column steps",),
        partial(_columns_scaled, 2, 0),
        "each threshold times the squared norm of its column (is unit norm assumed?)",
        "unit norm",
        f"{_UNIT_NORM} the threshold of a coordinate lacks its step size. Divide it by the "
        "squared norm of the column.",
    ),
    Slip(
        ("no negatives",),
        partial(_one_sided, "lower"),
        "x ≥ 0 added (is the threshold one-sided?)",
        "one-sided threshold",
        f"The threshold is one-sided: the answers are the best with x ≥ 0. {_ONE_SIDED}",
    ),
    Slip(
        ("no positives",),
        partial(_one_sided, "upper"),
        "x ≤ 0 added (is the threshold one-sided?)",
        "one-sided threshold",
        f"The threshold is one-sided: the answers are the best with x ≤ 0. {_ONE_SIDED}",
    ),
    Slip(
        ("free negatives",),
        _negatives_unshrunk,
        "no penalty on its negative entries (is the threshold one-sided?)",
        "one-sided threshold",
        f"The threshold is one-sided: negative entries are not shrunk. {_ONE_SIDED}",
    ),
    Slip(
        ("parts apart",),
        partial(_coordinates_apart, True),
        "the real and imaginary parts shrunk apart",
        "parts shrunk apart",
        "The real and imaginary parts are shrunk apart. Shrink the modulus of a complex entry, "
        "and keep its phase.",
    ),
    Slip(
        ("vectors apart",),
        partial(_coordinates_apart, False),
        "each column of y taken alone",
        "vectors solved apart",
        "Each column of y is solved alone. Shrink each row of x as a whole, by its norm.",
    ),
    Slip(
        ("conjugate of A",),
        partial(_conjugated, True),
        "the conjugate of A in place of A",
        "missing conjugate",
        "The answers are those for the conjugate of A. Is it transposed once without the "
        "conjugate, and once with it?",
    ),
    Slip(
        ("conjugate of x",),
        partial(_conjugated, False),
        "x conjugated",
        "missing conjugate",
        "The answers are the conjugates of the right ones. Look at the order of the factors in an "
        "inner product, and at a transpose of the result.",
    ),
    Slip(
        ("real part",),
        _real_matrix,
        "the imaginary part of A dropped",
        "imaginary part dropped",
        "The imaginary part of A is dropped. Is A copied into a real array?",
    ),
    Slip(
        ("sign",),
        _negated,
        "−y in place of y",
        "wrong sign",
        "The answers are minus the right ones. Look at the sign of the residual y − Ax.",
    ),
    Slip(
        ("transpose",),
        _transposed,
        "Aᵀ in place of Aᴴ (does a transpose lack its conjugate?)",
        "missing conjugate",
        "A is transposed without the conjugate: the answers fit Aᵀ(y − Ax) in place of Aᴴ(y − Ax).",
    ),
    Slip(
        ("growing negatives",),
        _always_lowered,
        "its negative entries moved away from zero (is the threshold one-sided?)",
        "one-sided threshold",
        f"The threshold is one-sided: it is subtracted from negative entries too. {_ONE_SIDED}",
    ),
    Slip(
        ("hard threshold",),
        partial(_unshrunk, True),
        "no shrinkage of its non-zero entries (is it a hard threshold?)",
        "hard threshold",
        "The non-zero entries are a least-squares fit, not shrunk at all, as after a hard "
        "threshold or a final refit. A soft threshold also moves the entries that it keeps.",
    ),
    Slip(
        ("penalty",),
        partial(_unshrunk, False),
        "no penalty at all",
        "penalty ignored",
        "The answers are plain least-squares fits: the penalty has no effect.",
    ),
    Slip(
        ("column norms",),
        _undivided,
        "no division by the squared norm of each column (is unit norm assumed?)",
        "unit norm",
        f"{_UNIT_NORM} the update of a coordinate is not divided by its column's squared norm.",
    ),
    Slip(
        ("centred",),
        _centred,
        "A and y centred (is an intercept fitted?)",
        "intercept",
        "The answers are those for centred data. Is an intercept fitted? This problem has none.",
    ),
    Slip(
        ("ridge",),
        _ridge,
        "a multiple of ‖x‖² added to the objective",
        "ridge term",
        "The answers fit an objective with a multiple of ‖x‖² added, as in an elastic net. Is "
        "something added to the diagonal of AᴴA, and never taken back?",
    ),
)
