"""Sparse Bayesian learning in `irls`: its two updates, beside MNE's gamma-MAP."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np

import cvxreweight as cr

from .._tables import report
from . import _timing as timing


def gaussian(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian 50×1500, 10 columns"""
    x = np.zeros((1500, 10))
    x[rng.choice(1500, 15, replace=False)] = rng.standard_normal((15, 10))
    return rng.standard_normal((50, 1500)), x


def lead_field(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Lead field 150×4000, 10 columns"""
    # Radial magnetometers over a spherical head see only the dipoles' own field (Sarvas 1987).
    sensors, sources, moments = (rng.standard_normal((count, 3)) for count in (150, 4000, 4000))
    for points, radius in (sensors, 0.11), (sources, rng.uniform(0.06, 0.08, (4000, 1))):
        points[:, 2] = np.abs(points[:, 2])
        points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
    distances = np.linalg.norm(sensors[:, None] - sources, axis=2)
    x = np.zeros((4000, 10))
    x[rng.choice(4000, 4, replace=False)] = rng.standard_normal((4, 10))
    return sensors @ np.cross(sources, moments).T / distances**3, x


def instance(make: Callable) -> tuple[cr.Problem, np.ndarray]:
    """Unit columns, and noise 20 dB below the signal, whose variance is lam."""
    rng = np.random.default_rng(0)
    A, x = make(rng)
    A /= np.linalg.norm(A, axis=0)
    sigma = 0.1 * np.std(clean := A @ x)
    return cr.Problem(A, clean + sigma * rng.standard_normal(clean.shape), lam=sigma**2), x


def gamma_map(problem: cr.Problem) -> np.ndarray:
    from mne.inverse_sparse._gamma_map import _gamma_map_opt

    rows, used = _gamma_map_opt(problem.y, problem.A, problem.lam, verbose=False)
    x = np.zeros((problem.A.shape[1], problem.y.shape[1]))
    x[used] = rows
    return x


def run(args: Namespace) -> None:
    fixed_point = cr.SBL(fixed_point=True)
    methods = {
        "`irls`, 30 steps": partial(cr.irls, rule=cr.SBL(), max_iter=30),
        "`irls`, fixed point, 30 steps": partial(cr.irls, rule=fixed_point, max_iter=30),
        "`irls`, fixed point, `xtol=1e-4`": partial(cr.irls, rule=fixed_point, xtol=1e-4),
    }
    rows = []
    for make in (gaussian,) if args.quick else (gaussian, lead_field):
        problem, truth = instance(make)
        found = []
        for name, method in methods.items():
            seconds, result = timing.best_of(partial(method, problem, solver="fast"), 0.0)
            found.append((name, len(result.steps), seconds, result.x))
        if find_spec("mne"):
            found.append(("MNE's gamma-MAP", "", *timing.best_of(partial(gamma_map, problem), 1.5)))
        for name, steps, seconds, x in found:
            error, used = np.linalg.norm(x - truth) / np.linalg.norm(truth), x.any(axis=1).sum()
            rows.append([make.__doc__, name, steps, f"{seconds:.2g} s", f"{error:.2f}", used])
    header = ["Problem", "Method", "Steps", "Time", "Error", "Rows of x in use"]
    report(args, "sbl", "The error is ‖x − truth‖/‖truth‖.", header, rows)
