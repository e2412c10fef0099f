"""Plain CVXPY and the tools of each field, as functions from a setting to an x."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

if TYPE_CHECKING:
    from .problems import Case

#: Iteration counts of ratio √2, for tools that have no test of their own accuracy.
COUNTS = [round(20 * 2 ** (k / 2)) for k in range(24)]


class Tool:
    """A peer bound to one case. What `__init__` does is not timed."""

    name: str
    #: From the loosest to the tightest.
    settings: Sequence[Any] = (None,)

    def __init__(self, case: "Case", error: Callable[[np.ndarray], float]) -> None:
        self.A, self.y, self.tol, self.get = case.A, case.y, case.tol, case.options.get
        self.lam = self.get("lam")

    def __call__(self, setting: Any) -> np.ndarray:
        raise NotImplementedError


def matrix(A: Any) -> Any:
    return A.to_sparse() if hasattr(A, "to_sparse") else A


class Cvxpy(Tool):
    """The script that an expert would write: sparse matrices, and a recursive filter as a band."""

    name, settings = "CVXPY", (1.0, 1e-2, 1e-4)

    def __call__(self, factor: float) -> np.ndarray:
        import cvxpy as cp

        n, get = self.A.shape[1], self.get
        x, taps = cp.Variable(n), getattr(self.A, "a", [1])
        if len(taps) > 1:
            fit, x = x, sparse.diags_array(list(taps), offsets=-np.arange(3), shape=(n, n)) @ x
        else:
            fit = matrix(self.A) @ x
        residual = self.y - fit - (cp.Variable() if get("intercept") else 0)
        z = x if get("analysis") is None else matrix(get("analysis")) @ x
        constraints = [] if get("lower") is None else [x >= 0]
        penalty = cp.sum(z) if constraints and z is x else cp.norm1(z)
        if (groups := get("groups")) is not None:
            half = len(groups) // 2
            pixels = sparse.eye_array(n, format="csc")
            pair = pixels[:, groups[:half]] @ z[:half], pixels[:, groups[half:]] @ z[half:]
            penalty = cp.sum(cp.norm(cp.vstack(pair), axis=0))
        if self.lam is None:
            constraints.append(cp.norm(residual) <= get("radius"))
        cost = penalty if self.lam is None else cp.sum_squares(residual) / 2 + self.lam * penalty
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), factor * self.tol)
        try:
            cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL", **tolerances)
        except cp.SolverError:
            return np.zeros(n)
        return np.zeros(n) if x.value is None else x.value


class Oasis(Tool):
    """Its window is what limits its accuracy."""

    name, settings = "OASIS", (None, 600, 1200)

    def __call__(self, window: int | None) -> np.ndarray:
        from oasis.functions import onnls

        return onnls(self.y, -self.A.a[1:], self.lam, window=window)[1]


class ConstrainedOasis(Tool):
    name = "OASIS"

    def __call__(self, _: None) -> np.ndarray:
        from oasis.functions import constrained_onnlsAR2

        level = self.get("radius") / len(self.y) ** 0.5
        return constrained_onnlsAR2(self.y, -self.A.a[1:], level, b_nonneg=False)[1]


class PyLops(Tool):
    name, settings = "PyLops", COUNTS[6::2]

    def __init__(self, case: "Case", error: Callable[[np.ndarray], float]) -> None:
        super().__init__(case, error)
        self.step = 1 / np.abs(np.fft.rfft(self.A.b, 4096)).max() ** 2

    def __call__(self, count: int) -> np.ndarray:
        import pylops

        A = pylops.FunctionOperator(self.A.matvec, self.A.rmatvec, *self.A.shape)
        options = {"niter": count, "eps": 2 * self.lam, "alpha": self.step, "tol": 0}
        return pylops.optimization.sparsity.fista(A, self.y, **options)[0]


class ScikitLearn(Tool):
    """Least-angle regression, which suits such correlated columns far better than descent."""

    name = "scikit-learn"

    def __call__(self, _: None) -> np.ndarray:
        from sklearn.linear_model import LassoLars

        positive = self.get("lower") is not None
        options = {"fit_intercept": False, "positive": positive, "max_iter": 10_000}
        return LassoLars(self.lam / len(self.y), **options).fit(self.A, self.y).coef_


class Celer(Tool):
    name, settings = "celer", (1e-6, 1e-8, 1e-10, 1e-12)

    def __call__(self, tol: float) -> np.ndarray:
        from celer import Lasso

        options = {"fit_intercept": False, "positive": True, "tol": tol}
        return Lasso(self.lam / len(self.y), **options).fit(self.A, self.y).coef_


class ScikitImage(Tool):
    name, settings = "scikit-image", COUNTS

    def __call__(self, count: int) -> np.ndarray:
        from skimage.restoration import denoise_tv_chambolle

        square = self.y.reshape(round(len(self.y) ** 0.5), -1)
        return denoise_tv_chambolle(square, self.lam, eps=0, max_num_iter=count).ravel()


class PyProximal(Tool):
    """The primal-dual method, with the best of some steps of ratio 3 after 300 iterations."""

    name, settings = "PyProximal", COUNTS

    def __init__(self, case: "Case", error: Callable[[np.ndarray], float]) -> None:
        super().__init__(case, error)
        A, D = matrix(self.A), matrix(self.get("analysis"))
        gram = A.T @ A
        # A diagonal Gram matrix gives the data term a closed-form proximal map.
        self.diagonal = gram.diagonal() if gram.nnz <= len(self.y) else None
        self.K = sparse.csr_array(D if self.diagonal is not None else sparse.vstack([D, A]))
        self.pull, self.terms = A.T @ self.y, D.shape[0]
        self.squared_norm = svds(self.K, 1, tol=1e-3, rng=0)[1][0] ** 2
        steps = 3.0 ** np.arange(-4, 4)
        self.step = min(steps, key=lambda step: error(self(300, step)))

    def __call__(self, count: int, step: float | None = None) -> np.ndarray:
        import pylops
        import pyproximal as pp

        tool, step, K, KT = self, step or self.step, self.K, self.K.T

        class Primal(pp.ProxOperator):
            def __call__(self, x: np.ndarray) -> float:
                return 0.0  # only printed

            def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
                if tool.diagonal is not None:
                    return (x + tau * tool.pull) / (1 + tau * tool.diagonal)
                return np.maximum(x, tool.get("lower", -np.inf))

        g = pp.L1(self.lam)
        if self.diagonal is None:
            g = pp.VStack([g, pp.L2(b=self.y)], nn=[self.terms, len(self.y)])
        operator = pylops.FunctionOperator(K.dot, KT.dot, *K.shape)
        start, dual_step = np.zeros(K.shape[1]), 0.99 / (step * self.squared_norm)
        return pp.optimization.primaldual.PrimalDual(
            Primal(), g, operator, start, step, dual_step, niter=count
        )
