"""Timing a solver at the loosest of its settings that reaches the accuracy."""

import math
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import cvxreweight as cr
from cvxreweight.methods.inner.session import Session

STEPS = 5
GAP = 1e-8


class Timed(NamedTuple):
    """A solver's time and accuracy. If ``reached`` is false, its most accurate attempt."""

    name: str
    seconds: float
    error: float
    reached: bool
    run: Callable[[], Any] | None = None

    def __str__(self) -> str:
        time = f"{self.seconds * 1e3:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"
        return time if self.reached else f"{time}, only to {self.error:.0e}"


def best_of(run: Callable[[], Any], spend: float = 1.0) -> tuple[float, Any]:
    """The shortest of up to 30 runs, repeated for about ``spend`` seconds."""
    times: list[float] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while not times or (sum(times) < spend and len(times) < 30):
            start = time.perf_counter()
            result = run()
            times.append(time.perf_counter() - start)
    return min(times), result


def loosest(
    name: str,
    run: Callable[[Any], Any],
    settings: Iterable[Any],
    error: Callable[[Any], float],
    target: float,
    patience: float = 20.0,
) -> Timed:
    """Try ever tighter settings; give up after one that takes longer than ``patience`` seconds."""
    best = Timed(name, math.inf, math.inf, False)
    for setting in settings:
        seconds, result = best_of(partial(run, setting), 0.0)
        found = error(result)
        if found <= target:
            return Timed(name, seconds, found, True, partial(run, setting))
        if found < 0.5 * best.error or best.seconds == math.inf:
            best = Timed(name, seconds, found, False)
        if seconds > patience:
            break
    return best


def race(*entries: Timed, rounds: int = 5, longest: float = 5.0) -> list[Timed]:
    """Time the entries again, in turns, so that a slow spell of the machine falls on all alike."""
    times: dict[int, float] = {}
    for _ in range(rounds):
        for k, entry in enumerate(entries):
            if entry.run is not None and entry.seconds < longest:
                times[k] = min(times.get(k, math.inf), best_of(entry.run, 0.2)[0])
    return [entry._replace(seconds=times.get(k, entry.seconds)) for k, entry in enumerate(entries)]


def better(peers: Iterable[Timed]) -> Timed:
    """The fastest that reached the accuracy, or failing that the most accurate."""
    return min(peers, key=lambda p: (not p.reached, p.seconds if p.reached else p.error))


def reweighted(build: Callable[[], cr.Problem], solver: str) -> tuple[Timed, cr.Reweighted]:
    """Our time for five log-sum steps, from the bare arrays to the proved answers."""

    def run() -> cr.Reweighted:
        return cr.reweight(build(), cr.LogSum(), solver, STEPS, GAP, xtol=0)

    run()  # compilation is reported apart
    seconds, result = best_of(run)
    return Timed(solver, seconds, result.gap, result.status == "optimal", run), result


def judge(problem: cr.Problem, weights: list[np.ndarray]) -> Callable[[list[np.ndarray]], float]:
    """The worst gap or infeasibility of a peer's answers, by the tightest bounds we prove."""
    session = Session(problem, "fast", 1e-11)
    searches = [session.search(w) for w in weights]

    def error(answers: list[np.ndarray]) -> float:
        found = [s.judge(np.nan_to_num(x)) for s, x in zip(searches, answers, strict=True)]
        return max(max(c.gap, c.infeasibility) for c in found)

    return error


def ratio(ours: Timed, peer: Timed) -> str:
    """The peer's time over ours; a lower bound if the peer never got there."""
    return f"{'' if peer.reached else '> '}{peer.seconds / ours.seconds:.3g}"


def summary(ratios: list[float]) -> str:
    """The median and the worst of some ratios."""
    return f"The median ratio is {np.median(ratios):.3g}, and the worst is {min(ratios):.3g}."


def chosen(rows: dict[str, Any], args: Namespace) -> dict[str, Any]:
    """The rows whose names contain one of the words given with ``--rows``."""
    words = [word.lower() for word in args.rows or [""]]
    return {name: row for name, row in rows.items() if any(w in name.lower() for w in words)}


def gaussian(m: int, n: int, k: int, noise: float, width: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """A with N(0, 1/m) entries, and y from k Gaussian blocks of ``width``, with relative noise."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    return A, measure(A, k, noise, rng, width)


def measure(A: Any, k: int, noise: float, rng: np.random.Generator, width: int = 1) -> np.ndarray:
    """Measurements of a sparse signal; the noise has ``noise`` times their norm."""
    x = np.zeros((A.shape[1] // width, width))
    x[rng.choice(len(x), k, replace=False)] = rng.standard_normal((k, width))
    y, e = A @ x.ravel(), rng.standard_normal(A.shape[0])
    return y + e * (noise * np.linalg.norm(y) / np.linalg.norm(e))


def sparse_gaussian(m: int, n: int, per_column: int, rng: np.random.Generator) -> Any:
    """A CSC matrix with ``per_column`` Gaussian entries at random rows of each column."""
    from scipy import sparse

    count = n * per_column
    rows = rng.integers(0, m, count, dtype=np.int32)
    starts = np.arange(0, count + 1, per_column, dtype=np.int32)
    A = sparse.csc_matrix((rng.standard_normal(count) / np.sqrt(per_column), rows, starts), (m, n))
    A.sum_duplicates()
    return A
