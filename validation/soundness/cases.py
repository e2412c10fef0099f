"""The cases of the study: each is one answer of the library, judged by the oracle.

Case number ``ANSWERS·i + j`` is answer j to problem i.
"""

import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr

from . import claims
from .oracle.msc import Cost
from .oracle.rational import exact
from .oracle.recovery import Recovery
from .oracle.sdp import Diagonal
from .problems import Drawn, draw, family_of, pick
from .proofs import about_a_proof
from .thrift import thrifty

SOLVERS = ("clarabel", "scs", "fast")
#: The solvers are run; `check` is given the next points, and `solve` the last as a user's answer.
STEPS = (*SOLVERS, "right", *["near"] * 12, *["shaken"] * 18, *["other"] * 5, "user")
ANSWERS = len(STEPS)


class Outcome(NamedTuple):
    """What the library said in one case, and those of its claims that are false."""

    number: int
    family: str
    step: str
    condition: float
    offset: float
    word: str
    false: list[str]
    weaker: set[str]
    tight: bool
    seconds: float


class _Unchanged(cr.Rule):
    """Lets `irls` take one ℓ2 step with the weights that it is given."""

    def update(self, iterate: cr.Iterate) -> cr.Update:
        return cr.Update(np.ones(iterate.problem.n_terms))

    update_squared = update


def _stored(M: np.ndarray, storage: str) -> Any:
    if storage == "operator":
        return LinearOperator(M.shape, M.dot, M.conj().T.dot, dtype=M.dtype)
    return sparse.csr_array(M) if storage == "sparse" else M


class Subject:
    """A recovery problem as the library and the oracle hold it, and the answers to judge."""

    def __init__(self, drawn: Drawn, tol: float) -> None:
        self.drawn, self.weights, self.tol = drawn, drawn.weights, tol

    @cached_property
    def problem(self) -> Any:
        drawn, options = self.drawn, dict(self.drawn.options)
        if "analysis" in options:
            options["analysis"] = _stored(options["analysis"], drawn.storage)
        return cr.Problem(_stored(drawn.A, drawn.storage), drawn.y, **options)

    @cached_property
    def oracle(self) -> Any:
        drawn = self.drawn
        squared = drawn.kind == "l2"
        return Recovery.of(drawn.A, drawn.y, drawn.weights, **drawn.options, squared=squared)

    def answer(self, step: str, rng: np.random.Generator) -> tuple[str, Iterable[str]]:
        """The library's status or verdict, and its false claims."""
        tol = self.tol
        try:
            if step == "prove":
                return self.proved()
            if step in SOLVERS:
                return self.solved(step, 1e-8)
            x = self.point(step, rng, tol)
            return self.given(x, tol) if step == "user" else self.checked(x, tol)
        except cr.InfeasibleError as error:
            feasible = self.oracle.optimum.x is not None
            return "InfeasibleError", [f"InfeasibleError: there is a point, but {error}"] * feasible

    def solved(self, solver: Any, tol: float) -> tuple[str, Iterable[str]]:
        if self.drawn.kind == "l2":
            s = cr.irls(self.problem, _Unchanged(), solver, 1, tol, weights=self.weights).steps[0]
        else:
            s = cr.solve(self.problem, self.weights, solver, tol)
        return s.status, claims.about_a_minimum(self.oracle, s.x, s, s.status, tol)

    def proved(self) -> tuple[str, Iterable[str]]:
        """`prove`'s status, and its false claims. It is given the entries of an operator."""
        if self.drawn.kind == "l2":
            return "skipped", []
        proof = cr.prove(Subject(replace(self.drawn, storage="dense"), 0).problem, self.weights)
        return proof.status, about_a_proof(self.oracle, proof)

    def given(self, x: np.ndarray, tol: float) -> tuple[str, Iterable[str]]:
        return self.solved(lambda problem, weights: x, tol)

    def checked(self, x: np.ndarray, tol: float) -> tuple[str, Iterable[str]]:
        method = "irls" if self.drawn.kind == "l2" else "reweight"
        v = cr.check(self.problem, x, self.weights, tol, method=method)
        return v.verdict, claims.about_a_minimum(
            self.oracle, x, v, v.verdict, tol, estimated=self.drawn.storage == "operator"
        )

    def point(self, step: str, rng: np.random.Generator, tol: float) -> np.ndarray:
        """The optimum, or a point that is wrong by about ``tol``, by a little, or by much."""
        best = self.oracle.optimum.x
        if best is None:
            closest = self.oracle.closest
            x = self.drawn.truth if closest is None else self.rounded(closest)
        elif step == "near" or (step == "user" and rng.random() < 0.5):
            x = self.rounded(self.worse(best, rng, Fraction(tol * 3 ** rng.uniform(-1, 1.5))))
        else:
            x = self.rounded(best)
        if step == "shaken":
            sizes = pick(rng, abs(x), abs(x).max() or 1.0, 1.0)
            return x + sizes * rng.standard_normal(len(x)) * 10 ** rng.uniform(-16, -3)
        return self.other(x, rng) if step == "other" else x

    def other(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The planted point, x without its smallest entry, or a move that A hardly sees."""
        hidden = np.linalg.svd(self.drawn.A)[2][-1].conj() * 10 ** rng.uniform(-6, 1)
        smallest = abs(x) == abs(x).min(where=x != 0, initial=np.inf)
        return pick(rng, self.drawn.truth + 0 * x, x * ~smallest, x + hidden)

    def worse(self, best: np.ndarray, rng: np.random.Generator, excess: Fraction) -> np.ndarray:
        """A point whose cost is about this share too high; it is feasible if there is a radius."""
        direction = exact(rng.standard_normal(len(best))) * (best != 0)
        if getattr(self.oracle, "radius", None) is not None:
            direction = self.oracle.closest - best
        allowed, low, high = self.oracle.optimum.high * (1 + excess), -80.0, 0.0
        for _ in range(9):
            middle = (low + high) / 2
            over = self.oracle.objective(best + Fraction(2**middle) * direction)[0] > allowed
            low, high = (low, middle) if over else (middle, high)
        return best + Fraction(2**high) * direction

    def rounded(self, x: np.ndarray) -> np.ndarray:
        x = x.astype(float)
        return x[: len(x) // 2] + 1j * x[len(x) // 2 :] if np.iscomplexobj(self.drawn.y) else x


class _Sdp(Subject):
    @cached_property
    def oracle(self) -> Diagonal:
        return Diagonal.of(self.drawn.A, self.weights, **self.drawn.options)

    def solved(self, solver: Any, tol: float) -> tuple[str, Iterable[str]]:
        G, floor = self.drawn.A, self.drawn.options["floor"]
        b = cr.diagonal_bound(G, floor, solver, tol, weights=self.weights)
        return b.status, claims.about_a_diagonal(self.oracle, b.r, b, b.status, tol)

    def checked(self, x: np.ndarray, tol: float) -> tuple[str, Iterable[str]]:
        v = cr.check(cr.DiagonalProblem(self.drawn.A, **self.drawn.options), x, self.weights, tol)
        return v.verdict, claims.about_a_diagonal(self.oracle, x, v, v.verdict, tol)

    given = checked

    def proved(self) -> tuple[str, Iterable[str]]:
        """Prove the optimal r, rounded: it lies on either side of the edge."""
        r = self.rounded(self.oracle.optimum.x)
        bound = cr.DiagonalBound(r, 0.0, 0.0, 0.0, 0.0, "inaccurate", "oracle")
        proof = cr.prove(bound, self.drawn.A)
        return proof.status, [f"{proof}, wrongly"] * (bool(proof) != self.oracle.is_below(exact(r)))

    def other(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return pick(rng, 0 * x, x * 0.99, x * 1.01, np.full(len(x), x.min()))

    def worse(self, best: np.ndarray, rng: np.random.Generator, excess: Fraction) -> np.ndarray:
        return best - excess * abs(best) * pick(rng, 1, 1, -1)


class _Msc(Subject):
    """Each solver has its own design, and so its own cost. Points are judged by the fast one's."""

    def __init__(self, drawn: Drawn, tol: float) -> None:
        super().__init__(drawn, tol)
        self._stages: dict[Any, tuple[Any, Cost]] = {}

    def stage(self, solver: Any) -> tuple[Any, Cost]:
        if solver not in self._stages:
            drawn = self.drawn
            method = cr.imsc if solver == "scs" else cr.msc
            result = method(self.problem, solver=solver, weights=self.weights, **drawn.settings)
            stage = result.stages[-1]
            parts = drawn.A[:, stage.support], drawn.y, stage.lam, stage.a
            self._stages[solver] = stage, Cost(*map(exact, parts), result.penalty)
        return self._stages[solver]

    @cached_property
    def oracle(self) -> Cost:
        return self.stage("fast")[1]

    def solved(self, solver: Any, tol: float) -> tuple[str, Iterable[str]]:
        s, cost = self.stage(solver)
        false = claims.about_a_minimum(cost, s.x[s.support], s, s.status, tol)
        return s.status, [*claims.about_a_design(cost, s.r), *false]

    def checked(self, x: np.ndarray, tol: float) -> tuple[str, Iterable[str]]:
        design, penalty = self.stage("fast")[0], self.drawn.settings["penalty"]
        v = cr.check(self.problem, x, tol=tol, design=design, penalty=penalty)
        return v.verdict, claims.about_a_minimum(self.oracle, x, v, v.verdict, tol)

    given = checked

    def proved(self) -> tuple[str, Iterable[str]]:
        stage, cost = self.stage("fast")
        proof = cr.prove(stage, self.drawn.A)
        return proof.status, [f"{proof}, wrongly"] * (bool(proof) and not cost.convex)


def subject_of(drawn: Drawn, tol: float = 1e-6) -> Subject:
    """Pair a problem with its oracle, and with the tolerance that points are judged at."""
    return {"sdp": _Sdp, "msc": _Msc}.get(drawn.kind, Subject)(drawn, tol)


def judge(numbers: list[int], *, prove: bool = False) -> list[Outcome]:
    """Judge cases of one problem. An exception is an outcome, whose word starts with "raised"."""
    index = numbers[0] // ANSWERS
    drawn, outcomes = draw(index), []
    subject = subject_of(drawn, pick(np.random.default_rng([2, index]), 1e-4, 1e-6, 1e-6, 1e-8))
    with warnings.catch_warnings(action="ignore"), thrifty():
        steps = [(k, STEPS[k % ANSWERS]) for k in numbers] + [(numbers[0], "prove")] * prove
        for number, step in steps:
            start = time.process_time()
            try:
                word, false = subject.answer(step, np.random.default_rng([1, number]))
                false, tight = list(false), subject.oracle.optimum.tight
            except Exception as error:
                word, false, tight = f"raised {type(error).__name__}: {error}", [], True
            weaker = set(false).intersection(claims.WEAKER)
            false = [claim for claim in false if claim not in weaker]
            where, seconds = (family_of(index), step), time.process_time() - start
            outcomes.append(
                Outcome(
                    number,
                    *where,
                    drawn.condition,
                    drawn.offset,
                    word,
                    false,
                    weaker,
                    tight,
                    seconds,
                )
            )
    return outcomes
