"""Four plain Lasso solvers. Their keywords are the places where a fault can be put."""

import numpy as np


def soft(v, t):
    size = abs(v)
    return v * (np.maximum(size - t, 0) / (size + (size == 0)))


def hermitian(A):
    return A.conj().T


def squared_norm(A):
    return np.linalg.norm(A, 2) ** 2


def settled(step, x):
    return np.abs(step).max() <= 1e-10 * np.abs(x).max()


def fista(
    A, y, t, *, iterations=3000, bound=squared_norm, threshold=np.divide, shrink=soft,
    adjoint=hermitian, done=settled, momentum=True,
):  # fmt: skip
    """Beck and Teboulle (2009), with restarts."""
    L, back = bound(A), adjoint(A)
    x = z = np.zeros(len(t), y.dtype)
    level, k = threshold(t, L), 0
    for _ in range(iterations):
        new = shrink(z + back @ (y - A @ z) / L, level)
        step = new - z
        k = k + 1 if momentum and np.vdot(step, new - x).real >= 0 else 0
        x, z = new, new + k / (k + 3) * (new - x)
        if done(step, x) or not np.isfinite(x[0]):
            break
    return x


def admm(
    A, y, t, *, iterations=3000, rho=lambda A: squared_norm(A) / 30, threshold=np.divide,
    shrink=soft, adjoint=hermitian, done=settled, dual_step=1.0,
):  # fmt: skip
    """The splitting x = z of Boyd et al. (2011), section 6.4."""
    rho, back = rho(A), adjoint(A)
    inverse = np.linalg.inv(back @ A + rho * np.eye(len(t), dtype=y.dtype))
    z = u = np.zeros(len(t), y.dtype)
    level, target = threshold(t, rho), back @ y
    for _ in range(iterations):
        x = inverse @ (target + rho * (z - u))
        z, last = shrink(x + u, level), z
        u = u + dual_step * (x - z)
        if done(np.abs(x - z) + np.abs(z - last), x) or not np.isfinite(z[0]):
            break
    return z


def coordinate_step(x, c, square, t):
    v = square * x + c
    return soft(v, t) / square if abs(v) > t else 0 * v


def descent(
    A, y, t, *, iterations=300, update=coordinate_step, adjoint=hermitian, done=settled,
    order=np.flatnonzero,
):  # fmt: skip
    """Cyclic coordinate descent, on the Gram matrix."""
    gram, c = np.asfortranarray(adjoint(A) @ A), adjoint(A) @ y
    squares, x = (np.abs(A) ** 2).sum(axis=0), np.zeros(len(t), y.dtype)
    for _ in range(iterations):
        last = x.copy()
        for j in order(squares):
            if (new := update(x[j], c[j], squares[j], t[j])) != x[j]:
                c -= gram[:, j] * (new - x[j])
                x[j] = new
        if done(x - last, x) or not np.isfinite(x).all():
            break
    return x


def lars(A, y, t, *, iterations=500, drops=True, ties=True):
    """The homotopy of Efron et al. (2004): thresholds s·t, with s falling to 1."""
    signs, active, s = np.zeros(len(t)), t == 0, np.inf
    for step in range(iterations + 1):
        inverse, x, slope = np.linalg.pinv(A[:, active]), np.zeros(len(t)), np.zeros(len(t))
        x[active], slope[active] = inverse @ y, inverse @ (inverse.T @ (signs[active] * t[active]))
        c, rate = A.T @ (y - A @ x), A.T @ (A @ slope)  # at s: x − s·slope, and c + s·rate
        room = t - np.sign(c) * rate
        joins = np.where(room > 1e-9 * t, np.abs(c) / room, 0)
        leaves = np.where(drops & (signs * slope < 0), x / slope, 0)
        events = np.where(active, leaves, joins)
        events[~(events < s * (1 + 1e-9))] = 0
        if not ties:
            events[np.isclose(events, events[:, None], 1e-9, 0).sum(axis=0) > 1] = 0
        moved = events.argmax()
        s = max(events[moved], 1)
        if s == 1 or step == iterations:
            break
        active[moved] ^= True
        signs[moved] = np.sign(c[moved]) * active[moved]
    return x - s * slope
