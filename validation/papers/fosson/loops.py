"""The paper's two inner loops, bare, on many signals at once: each row of X or Y is one.

They take up to 10⁵ cheap steps for each signal, so `shrink` would spend hours on the study.
"""

import numpy as np

TAU, STOP, MAX_STEPS = 0.25, 1e-5, 200_000
#: The slope g′ of each of the paper's penalties.
SLOPES = {
    "log": lambda s: 1 / (s + 0.1),
    "ℓq": lambda s: 0.5 / np.sqrt(s + 0.1),
    "MCP": lambda s: np.maximum(2 - s, 0),
}


def until_still(step, state, most=MAX_STEPS):
    """Step each row until its x, the first array of ``state``, moves by less than `STOP`."""
    X, steps, live = state[0].copy(), np.full(len(state[0]), most), np.arange(len(state[0]))
    for count in range(1, most + 1):
        move, state = state[0], step(*state)
        move = state[0] - move
        if (still := np.vecdot(move, move) < STOP**2).any():
            X[live[still]], steps[live[still]] = state[0][still], count
            live, state = live[~still], [part[~still] for part in state]
            if not len(live):
                break
    X[live] = state[0]
    return X, steps


def soft(V, thresholds):
    return V - np.minimum(np.maximum(V, -thresholds), thresholds)


def algorithm_2(A, Y, lam, slope, most=MAX_STEPS):
    """One thresholding step between reweightings."""
    forward, back = np.ascontiguousarray(A.T), TAU * A

    def step(X, Y):
        return soft(X + (Y - X @ forward) @ back, lam * slope(np.abs(X))), Y

    return until_still(step, [np.zeros((len(Y), A.shape[1])), Y], most)


def algorithm_1(A, Y, lam, slope):
    """Three Lassos, each by ADMM with ρ = 1 from zero, as in the author's program."""
    forward, zero = np.ascontiguousarray(A.T), np.zeros((len(Y), A.shape[1]))
    back = np.linalg.solve(A @ A.T + np.eye(len(A)), A)

    def step(X, Z, U, Y, thresholds):
        X = Z - U
        X += (Y - X @ forward) @ back
        Z = soft(U := U + X, thresholds)
        return X, Z, U - Z, Y, thresholds

    X = zero
    for _ in range(3):
        X, _ = until_still(step, [zero, zero, zero, Y, lam * slope(np.abs(X))])
    return X
