"""Five libraries as ``solver(problem, weights, tight)``. Each declines what it has no call for.

None is given an infinite weight: such columns are dropped first, as a user would drop them.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

import cvxreweight as cr

Peer = Callable[[cr.Problem, np.ndarray, bool], np.ndarray]


def without_pins(peer: Peer, problem: cr.Problem, weights: np.ndarray, tight: bool) -> np.ndarray:
    kept = weights < np.inf
    if kept.all():
        return peer(problem, weights, tight)
    decline(problem.analysis is not None or problem.groups is not None)
    x = np.zeros(problem.x_shape, problem.x_dtype)
    x[kept] = peer(replace(problem, A=problem.A[:, kept]), weights[kept], tight)
    return x


def decline(unsupported: object) -> None:
    if unsupported:
        raise NotImplementedError


def _regression(p: cr.Problem) -> dict:
    """The options of a scikit-learn estimator, whose data term is divided by m."""
    decline(p.lam is None or p.analysis is not None or p.x_dtype.kind == "c")
    return {"alpha": p.lam / len(p.y), "fit_intercept": False}


def _by_scaling(model: object, p: cr.Problem, w: np.ndarray) -> np.ndarray:
    """Weights for an estimator that has none: divide the columns by them."""
    decline(not w.all())
    return (model.fit(p.A / w, p.y).coef_ / w).T


def _members(p: cr.Problem) -> list[list[int]]:
    return [np.flatnonzero(p.groups == label).tolist() for label in np.unique(p.groups)]


def scikit_learn(p: cr.Problem, w: np.ndarray, tight: bool) -> np.ndarray:
    from sklearn.linear_model import Lasso, MultiTaskLasso

    decline(p.groups is not None)
    options = _regression(p) | ({"tol": 1e-14, "max_iter": 10**6} if tight else {})
    if p.y.ndim == 2:
        return _by_scaling(MultiTaskLasso(**options), p, w)
    return _by_scaling(Lasso(positive=p.lower is not None, **options), p, w)


def celer(p: cr.Problem, w: np.ndarray, tight: bool) -> np.ndarray:
    from celer import GroupLasso, Lasso
    from celer.homotopy import mtl_path

    decline(not w.all())  # its weights are documented as strictly positive
    options = _regression(p) | ({"tol": 1e-14, "max_iter": 200} if tight else {})
    if p.y.ndim == 2:  # its MultiTaskLasso calls a method that scikit-learn has removed
        A, y = np.asfortranarray(p.A / w), np.asfortranarray(p.y)
        settings = {"tol": options.get("tol", 1e-4), "max_iter": options.get("max_iter", 100)}
        return (mtl_path(A, y, alphas=[options["alpha"]], **settings)[1][..., 0] / w).T
    if p.groups is not None:
        return GroupLasso(_members(p), weights=w, **options).fit(p.A, p.y).coef_
    return Lasso(weights=w, positive=p.lower is not None, **options).fit(p.A, p.y).coef_


def skglm(p: cr.Problem, w: np.ndarray, tight: bool) -> np.ndarray:
    from skglm import GroupLasso, MultiTaskLasso, WeightedLasso

    options = _regression(p)
    if tight:  # its tolerance has the units of alpha
        options |= {"tol": 1e-10 * options["alpha"], "max_iter": 200}
    if p.y.ndim == 2:
        return _by_scaling(MultiTaskLasso(**options), p, w)
    if p.groups is not None:
        return GroupLasso(_members(p), weights=w, **options).fit(p.A, p.y).coef_
    return WeightedLasso(weights=w, positive=p.lower is not None, **options).fit(p.A, p.y).coef_


def spgl1(p: cr.Problem, w: np.ndarray, tight: bool) -> np.ndarray:
    import spgl1 as library

    logging.getLogger("spgl1").setLevel(logging.ERROR)
    decline(p.radius is None or p.analysis is not None or p.groups is not None or not w.all())
    options = {"sigma": p.radius, "weights": None if (w == 1).all() else w}
    if tight:
        options |= dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), 1e-10)
        # It raises IndexError on reaching an iter_lim of 10,000 or more, so products set the limit.
        options |= {"iter_lim": 10**6, "max_matvec": 60_000}
    if p.y.ndim == 2:
        return library.spg_mmv(p.A, p.y, **options)[0]
    if p.lower is not None:
        parts = {"project": "project", "primal_norm": "primal", "dual_norm": "dual"}
        options |= {key: getattr(library, f"norm_l1nn_{part}") for key, part in parts.items()}
    return library.spgl1(p.A, p.y, iscomplex=p.x_dtype.kind == "c", **options)[0]


def pyproximal(p: cr.Problem, w: np.ndarray, tight: bool) -> np.ndarray:
    """FISTA for a penalised synthesis problem, and Chambolle and Pock's method for the rest."""
    import pyproximal as pp
    from pylops import MatrixMult
    from pyproximal.optimization.primal import ProximalGradient
    from pyproximal.optimization.primaldual import PrimalDual

    decline(p.analysis is not None and (p.groups is not None or p.y.ndim == 2))
    A, y, t, order = p.A.astype(p.x_dtype), p.y.ravel(), w * (p.lam or 1.0), slice(None)
    sizes = None
    if p.y.ndim == 2:
        A, sizes = np.kron(A, np.eye(p.y.shape[1])), [p.y.shape[1]] * len(w)
    elif p.groups is not None:
        order, sizes = np.concatenate(_members(p)), [len(group) for group in _members(p)]
        A = A[:, order]
    penalty = pp.L1(t) if sizes is None else pp.VStack([pp.Euclidean(v) for v in t], nn=sizes)
    linear = None
    if p.lower is not None:  # for x ≥ 0 the penalty is linear
        penalty, linear = pp.Box(lower=0.0), t
    start, norm, fit = (
        np.zeros(A.shape[1], A.dtype),
        np.linalg.norm(A, 2),
        MatrixMult(A, dtype=A.dtype),
    )
    watch = _Watch(start)
    options = {"callback": watch} | ({"niter": 20_000} if tight else {})
    with suppress(_Still):
        if p.lam is not None and p.analysis is None:
            data = pp.L2(Op=fit, b=y, q=linear)
            ProximalGradient(data, penalty, start, tau=norm**-2, acceleration="fista", **options)
        else:
            if p.analysis is None:
                f, g, K = penalty, pp.EuclideanBall(y, p.radius), A
            elif p.lam is not None:
                f, g, K = pp.L2(Op=fit, b=y, densesolver="factorize"), penalty, p.analysis
            else:
                ball, K = pp.EuclideanBall(y, p.radius), np.vstack([A, p.analysis])
                f, g = pp.Box(), pp.VStack([ball, penalty], nn=[len(y), len(t)])
            # The steps are balanced by the sizes of x and of its multiplier, so units cancel.
            reach = np.linalg.norm(K, 2)
            dual = np.median(t) * np.sqrt(len(K)) / (norm if p.analysis is None else 1.0)
            ratio = np.linalg.norm(y) / norm / dual
            steps = 0.99 * ratio / reach, 0.99 / ratio / reach
            PrimalDual(f, g, MatrixMult(K, dtype=K.dtype), start, *steps, z=linear, **options)
    x = np.empty_like(start)
    x[order] = watch.x
    return x.reshape(p.x_shape)


class _Still(Exception):
    """Further iterations would change nothing."""


class _Watch:
    """Keeps the last iterate, and ends a run in which a non-zero one has long stood still."""

    def __init__(self, x: np.ndarray) -> None:
        self.x, self._count = x.copy(), 0

    def __call__(self, x: np.ndarray) -> None:
        still = np.abs(x - self.x).max() < 1e-14 * np.abs(x).max()
        self.x, self._count = x.copy(), (self._count + 1) * still
        if self._count == 200:
            raise _Still


#: Each library by the name under which it is installed.
PEERS: dict[str, Peer] = {
    "scikit-learn": scikit_learn,
    "celer": celer,
    "skglm": skglm,
    "spgl1": spgl1,
    "pyproximal": pyproximal,
}
