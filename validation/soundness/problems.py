"""Small seeded problems that are hard on floating point, as plain arrays."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

CONDITIONS = (1.0, 1e3, 1e6, 1e9, 1e12, 1e15)
OFFSETS = (0.0, 1e3, 1e6, 1e9, 1e12)
FORMS = ("lam", "ball", "equality")


@dataclass(frozen=True, eq=False)
class Drawn:
    """A problem. ``options`` are the keywords of `Problem`; for the SDP, A is G and y is None.

    ``storage`` says how the library is given the matrices: "dense", "sparse" or "operator".
    """

    kind: str
    A: np.ndarray
    y: Any
    weights: np.ndarray
    options: dict[str, Any]
    condition: float
    offset: float = 0.0
    storage: str = "dense"
    truth: Any = None
    settings: dict[str, Any] = field(default_factory=dict)


def pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _normal(rng: Generator, shape: Any, is_complex: bool) -> np.ndarray:
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def _matrix(rng: Generator, m: int, n: int, condition: float, is_complex: bool) -> np.ndarray:
    """Ill-conditioned in its singular values, its rows, its columns, or one pair of columns."""
    A = _normal(rng, (m, n), is_complex)
    if condition == 1:  # small integers make ties, and dependent rows and columns
        whole = np.round(1.2 * A)
        return whole if rng.random() < 0.4 and whole.any() else A
    style = pick(rng, "spectrum", "spectrum", "rows", "columns", "pair")
    if style == "spectrum":
        left, sizes, right = np.linalg.svd(A, full_matrices=False)
        return left * np.geomspace(1, 1 / condition, len(sizes)) @ right
    if style == "pair":
        A[:, 1] = A[:, 0] + A[:, 1] / condition
        return A
    sizes = rng.permutation(np.geomspace(1, 1 / condition, m if style == "rows" else n))
    return A * (sizes[:, None] if style == "rows" else sizes)


def _weights(rng: Generator, count: int, widest: int) -> np.ndarray:
    """Even or spread over up to 10^±widest, with some terms free or pinned."""
    weights = 10 ** (pick(rng, 0, 0, 0.5, 0.5, 8, widest) * rng.uniform(-1, 1, count))
    if rng.random() < 0.3:
        weights[: rng.integers(1, count + 1)] = 0
    if rng.random() < 0.2:
        weights[rng.integers(count)] = np.inf
    return weights


def _bounds(rng: Generator, x: np.ndarray, offset: float) -> dict[str, Any]:
    """None, a sign, or a box that may cut x off."""
    style = pick(rng, "none", "none", "none", "sign", "box")
    if style != "box":
        return {"lower": 0.0} if style == "sign" else {}
    centre = np.where(abs(x) > offset / 2, x, 0) + rng.normal(0, 0.3, len(x))
    return {"lower": centre - rng.uniform(0.2, 1, len(x)), "upper": centre + 1}


def _data_term(rng: Generator, form: str, A: Any, x: Any) -> tuple[np.ndarray, dict[str, Any]]:
    """Data, and a lam or a radius. Some radii are within a hair of the closest fit."""
    noise = _normal(rng, len(A), np.iscomplexobj(A)) * pick(rng, 0.3, 0.1, 1e-3, 1e-7)
    y = A @ x + noise * (rng.random() < (0.25 if form == "equality" else 0.9))
    y = y if y.any() else noise
    if form == "lam":
        return y, {"lam": 10 ** pick(rng, *rng.uniform([-2, -2, -2, -12], [0.5, 0.5, 0.5, 9]))}
    if form == "equality":
        return y, {"radius": 0.0}
    radius = np.linalg.norm(noise) * rng.uniform(0.5, 2)
    if len(A) > len(x) and rng.random() < 0.4:
        closest = np.linalg.norm(y - A @ np.linalg.lstsq(A, y, rcond=1e-18)[0])
        radius = closest * (1 + pick(rng, 1, 1, -1) * 10 ** rng.uniform(-12, -1))
    return y, {"radius": float(radius)}


def recovery(
    rng: Generator, *, form: str = "", shape: str = "", terms: str = "scalar", kind: str = "l1"
) -> Drawn:
    """A weighted problem. ``shape`` is "synthesis", "trend" or "analysis"; by default any."""
    form = form or pick(rng, *FORMS)
    shape = shape or pick(rng, "synthesis", "synthesis", "trend", "analysis")
    terms = terms or pick(rng, "scalar", "scalar", "groups", "complex")
    is_complex, options = terms == "complex", {}
    n = int(rng.integers(2, 4 if is_complex else 6))
    condition, offset = pick(rng, 1.0, *CONDITIONS), pick(rng, *[0.0] * 6, *OFFSETS)
    if shape == "trend":
        order = int(rng.integers(1, 3 if is_complex else 5))
        n, condition, offset = (
            order + int(rng.integers(1, 3 if is_complex else 4)),
            1.0,
            pick(rng, *OFFSETS),
        )
        A = np.eye(n, dtype=complex if is_complex else float)
        if form == "equality" or rng.random() < 0.2:
            A = A[np.sort(rng.permutation(n)[: rng.integers(max(n - 3, 1), n)])]
        options["analysis"] = np.diff(np.eye(n), order, axis=0)
        x = offset + pick(rng, np.sin(rng.uniform(0.05, 1) * np.arange(n)), rng.integers(0, 3, n))
    else:
        m = int(rng.integers(max(n - 2, 2), n + (2 if form == "equality" else 4)))
        A = _matrix(rng, m, n, condition, is_complex)
        x = _normal(rng, n, is_complex) * (rng.random(n) < 0.6)
        x = np.round(2 * x) if rng.random() < 0.3 else x
        if shape == "analysis":
            rows = n + int(rng.integers(-1, 2))
            options["analysis"] = _matrix(rng, rows, n, pick(rng, 1.0, condition), is_complex)
            offset = 0.0
        elif offset:
            A[:, 0], x[0] = 1, offset
    count = len(options.get("analysis", x))
    if terms == "groups":
        options["groups"] = np.unique(rng.integers(0, count // 2 + 1, count), return_inverse=True)[
            1
        ]
        count = options["groups"].max() + 1
    curved = terms != "scalar" and kind == "l1"  # the oracle's digits grow with the spread
    weights = _weights(rng, count, 30 if curved else 200)
    if offset and shape == "synthesis":
        weights[options["groups"][0] if terms == "groups" else 0] = 0
    if not is_complex and not (
        curved and (form == "equality" or not 0 < weights.min() <= weights.max() < np.inf)
    ):
        options |= _bounds(rng, x, offset)
    y, fit = _data_term(rng, form, A, x)
    paid = weights[(weights > 0) & (weights < np.inf)]
    if rng.random() < 0.2 and abs(np.log10(paid)).max(initial=0) < 50:
        factor = 10.0 ** pick(rng, -200, -165, -100, 100, 165, 200)
        weights, fit = (
            weights * factor,
            {k: v / factor if k == "lam" else v for k, v in fit.items()},
        )
    storage = pick(rng, "dense", "dense", "sparse", "operator")
    return Drawn(kind, A, y, weights, options | fit, condition, offset, storage, x)


def sdp(rng: Generator) -> Drawn:
    """A Gram matrix that may be singular or nearly so, with a floor and weights."""
    is_complex = rng.random() < 0.15
    order, condition = int(rng.integers(2, 3 if is_complex else 5)), pick(rng, *CONDITIONS)
    if rng.random() < 0.4:  # of low rank without rounding, plus a small multiple of I
        B = np.round(1.5 * _normal(rng, (rng.integers(1, order), order), is_complex))
        B[0, ~B.any(axis=0)] = 1
        shift = 2.0 ** -np.round(np.log2(condition)) * (rng.random() < 0.7)
        G, condition = B.conj().T @ B + shift * np.eye(order), condition if shift else np.inf
    else:
        B = _matrix(rng, order + 1, order, condition**0.5, is_complex)
        B[0, ~B.any(axis=0)] = 1
        G = B.conj().T @ B
        G = (G + G.conj().T) / 2 + np.diag(G.diagonal().real) * order * 2.0**-50  # ⪰ 0 as stored
    weights = 10 ** (pick(rng, 0, 0, 1, 6) * rng.uniform(-1, 1, order))
    weights *= 10.0 ** pick(rng, 0, 0, 0, 0, -200, 200)
    return Drawn(
        "sdp", G, None, weights, {"floor": pick(rng, 0.99, 0.99, 0.5, 0.0, None)}, condition
    )


def msc(rng: Generator) -> Drawn:
    """A penalised problem, with the settings of `msc`."""
    n, condition = int(rng.integers(2, 5)), pick(rng, 1.0, 1.0, *CONDITIONS)
    A = _matrix(rng, n + int(rng.integers(0, 4)), n, condition, False)
    x, offset = 3 * rng.standard_normal(n) * (rng.random(n) < 0.7), pick(rng, *[0.0] * 6, *OFFSETS)
    weights = 10 ** (pick(rng, 0, 0.5, 8) * rng.uniform(-1, 1, n))
    if offset:
        A[:, 0], x[0], weights[0] = 1, offset, 0
    y, fit = _data_term(rng, "lam", A, x)
    settings = {
        "penalty": pick(rng, "atan", "log"),
        "beta": pick(rng, 1.0, 1.0, 0.5),
        "bound": pick(rng, "sdp", "sdp", "eig"),
    }
    storage = pick(rng, "dense", "dense", "sparse", "operator")
    return Drawn("msc", A, y, weights, fit, condition, offset, storage, x, settings)


FAMILIES = {
    "lasso": partial(recovery, form="lam", shape="synthesis"),
    "ball": partial(recovery, form="ball", shape="synthesis"),
    "equality": partial(recovery, form="equality", shape="synthesis"),
    "trend": partial(recovery, shape="trend"),
    "analysis": partial(recovery, shape="analysis"),
    "groups": partial(recovery, terms="groups"),
    "complex": partial(recovery, terms="complex"),
    "l2": partial(recovery, terms="", kind="l2"),
    "sdp": sdp,
    "msc": msc,
}


def family_of(index: int) -> str:
    """The families take turns."""
    return list(FAMILIES)[index % len(FAMILIES)]


def draw(index: int) -> Drawn:
    """The problem with this number."""
    return FAMILIES[family_of(index)](np.random.default_rng(index))
