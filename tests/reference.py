"""The library's problem written plainly in NumPy and CVXPY, with none of the library's code."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import cvxreweight as cr


def gaussian(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def planted(rng, m, n, k, noise=0.0):
    """A Gaussian matrix, data, and the x with k entries of size 1 to 2 that made them."""
    A, x = gaussian(rng, (m, n)) / np.sqrt(m), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(1, 2, k)
    return A, A @ x + noise * gaussian(rng, m), x


@dataclass(frozen=True, eq=False)
class Instance:
    """A small problem with dense matrices, its weights, and a point that is feasible."""

    A: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    options: dict
    feasible: np.ndarray

    def problem(self, kind=np.asarray):
        """The `Problem`, with its matrices converted by ``kind``."""
        options = {k: kind(v) if k == "analysis" else v for k, v in self.options.items()}
        return cr.Problem(kind(self.A), self.y, **options)

    @property
    def psi(self):
        return self.options.get("analysis", np.eye(self.A.shape[1]))

    @property
    def terms(self):
        labels = self.options.get("groups", np.arange(len(self.psi)))
        return [np.flatnonzero(labels == label) for label in np.unique(labels)]

    def sizes(self, x):
        return np.array([np.linalg.norm(self.psi[rows] @ x) for rows in self.terms])

    def objective(self, x):
        """The objective, without the pinned terms: they are constraints."""
        penalty = np.where(self.weights < np.inf, self.weights, 0) @ self.sizes(x)
        if "lam" not in self.options:
            return penalty
        return np.linalg.norm(self.y - self.A @ x) ** 2 / 2 + self.options["lam"] * penalty

    def violation(self, x):
        """The most by which any constraint is broken."""
        return max(
            np.linalg.norm(self.y - self.A @ x) - self.options.get("radius", np.inf),
            np.max(self.options.get("lower", -np.inf) - x.T).real,
            np.max(x.T - self.options.get("upper", np.inf)).real,
            self.sizes(x)[self.weights == np.inf].max(initial=0),
        )

    def optimum(self):
        """The least objective, and a point that reaches it."""
        get, y = self.options.get, self.y.reshape(len(self.y), -1)
        is_complex = any(map(np.iscomplexobj, (self.A, y, self.psi))) and not get("real")
        shape = self.A.shape[1], y.shape[1]
        a, b = cp.Variable(shape), cp.Variable(shape) if is_complex else np.zeros(shape)

        def times(M):
            return cp.hstack([M.real @ a - M.imag @ b, M.imag @ a + M.real @ b])

        z, residual = times(self.psi), times(self.A) - np.hstack([y.real, y.imag])
        penalty, constraints = 0, []
        for weight, rows in zip(self.weights, self.terms, strict=True):
            if weight == np.inf:
                constraints.append(z[rows] == 0)
            else:
                penalty += weight * cp.norm(z[rows], "fro")
        for sign, name in (1, "lower"), (-1, "upper"):
            if name in self.options:
                constraints.append(sign * a >= sign * np.reshape(get(name), (-1, 1)))
        if get("lam"):
            penalty = cp.sum_squares(residual) / 2 + get("lam") * penalty
        else:
            radius = get("radius")
            constraints.append(cp.norm(residual, "fro") <= radius if radius else residual == 0)
        model = cp.Problem(cp.Minimize(penalty), constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.solve("CLARABEL")
        assert model.status in cp.settings.SOLUTION_PRESENT
        x = a.value + 1j * b.value if is_complex else a.value
        return model.value, x.reshape(shape[0], *self.y.shape[1:])


FORMS = ("lam", "ball", "equality")


def instance(rng, form, features=(), m=6, n=12):
    """A feasible problem of one of `FORMS`, with the features that are named."""
    has, options = set(features).__contains__, {}
    A = gaussian(rng, (m, n), has("complex") or has("real"))
    x = gaussian(rng, (n, 2) if has("columns") else n, has("complex") or has("complex-y"))
    if has("real"):
        A, options["real"] = A[: m // 2 + 1], True
    if has("analysis"):
        options["analysis"] = np.diff(np.eye(n), axis=0)
    if has("frame"):
        options["analysis"] = gaussian(rng, (n + 3, n), has("complex") or has("real"))
    psi = options.get("analysis", np.eye(n))
    labels = np.arange(len(psi))
    if has("groups"):
        labels = options["groups"] = 10 * rng.permutation(np.minimum(labels // 2, 4)) - 7
    weights = rng.uniform(0.5, 2, len(np.unique(labels)))
    if has("weights"):
        weights[:4] = 0, np.inf, 1e-3, 1e3
    if has("non-negative"):
        x, options["lower"] = np.abs(x), 0.0
    pinned = psi[np.isin(labels, np.unique(labels)[weights == np.inf])]
    if len(pinned):
        x = x - np.linalg.pinv(pinned) @ (pinned @ x)
    if has("box"):  # close enough to be active, and for some entries away from zero
        rows = x.reshape(n, -1)
        options |= {"lower": rows.min(axis=1) - 0.5, "upper": rows.max(axis=1) + 0.5}
    y = A @ x
    if form == "lam":
        options["lam"] = 0.1 * np.abs(A.conj().T @ y).max()
    else:
        options["radius"] = 0.2 * np.linalg.norm(y) if form == "ball" else 0.0
    return Instance(A, y, weights, options, x)
