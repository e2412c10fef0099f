"""One answer to one weighted problem, weighed against evidence until that decides."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.certificate import Certificate
from ...certificates.primal import Value, evaluate, noise, restore
from ...errors import InfeasibleError
from ...results.check import Verdict
from .evidence import Evidence, Subproblem
from .verdict import Assessment

_ZERO = 1e-12  # a relative size that is taken for zero in a reference point


class Judge:
    """Judges the point ``u``, in real coordinates."""

    def __init__(self, subproblem: Subproblem, u: Array, tol: float) -> None:
        self.subproblem, self.problem, self.u, self.tol = subproblem, subproblem.problem, u, tol
        self.form, self.t = subproblem.certifier.form, subproblem.t
        self.evidence = Evidence()
        self.value = self.evaluate(u)
        self._impossible = ""

    @np.errstate(all="ignore")
    def evaluate(self, u: Array) -> Value:
        """The objective and infeasibility of a point, which may be large enough to overflow."""
        value = self.subproblem.certifier.evaluate(u, self.t)
        objective, infeasibility = (np.inf if np.isnan(v) else v for v in value[:2])
        return Value(objective, infeasibility, value.feasible and objective < np.inf)

    def residual(self, u: Array) -> Array:
        """``b − Bu``."""
        return self.subproblem.certifier.residual(u)

    @np.errstate(all="ignore")
    def run(self, known: Iterable[Evidence] = (), max_iter: int | None = None) -> Assessment:
        """Hear ``known``, then the point's own certificate, then solvers, until one decides."""
        solvers = self.subproblem.from_solvers(self.tol, max_iter)
        try:
            for found in chain(known, self._own(2), solvers, self._own(20)):
                self.evidence |= found
                if self.assessment.decide(self.tol) != "undecided":
                    break
        except InfeasibleError as error:
            if self.value.infeasibility <= self.tol:
                raise
            self._impossible = f"; in fact {error}"
        return self.assessment

    def _own(self, repairs: int) -> Iterator[Evidence]:
        if self.value.infeasibility <= self.tol and np.abs(self.u).max() < 1e150:
            found = self.subproblem.from_point(self.u, self.tol, repairs)
            # A verdict against the point is left to a solver, which also says by how much.
            if repairs > 2 or self._assessment(self.evidence | found).decide(self.tol) == "optimal":
                yield found
            else:
                self.evidence |= found

    @property
    def assessment(self) -> Assessment:
        """The point against the evidence so far."""
        return self._assessment(self.evidence)

    @np.errstate(all="ignore")
    def _assessment(self, evidence: Evidence) -> Assessment:
        objective, infeasibility, feasible = self.value
        lower, upper = evidence.lower, evidence.upper
        gap = Certificate(objective, infeasibility, lower, upper).gap
        rival = upper + self._doubt(evidence)
        excess = 1 - rival / objective if objective > rival else 0.0
        bought = 1 - objective / lower if objective < lower and not feasible else 0.0
        vanishes = False
        # Nothing is small relative to zero, so there the data set the scale.
        if evidence.u is not None and self._size > 0:
            if np.abs(evidence.u).max() <= _ZERO * self._size and not self._origin_is_cut_off:
                infeasibility *= min(float(np.abs(self.u).max()) / self._size, 1.0)
            if vanishes := lower == 0 and self._residue(evidence.u) <= _ZERO:
                gap = min(gap, self._residue(self.u))
                excess *= gap > self.tol
        if not feasible and not vanishes and max(excess, infeasibility, gap**2) <= self.tol:
            bought = max(bought, self._repair(evidence.u))
        return Assessment(objective, lower, upper, infeasibility, gap, excess, bought)

    def _doubt(self, evidence: Evidence) -> float:
        """What the best point may gain by meeting the data constraint only to rounding error."""
        if self.form.radius is None or evidence.u is None or evidence.dual is None:
            return 0.0
        # Where the multipliers are not unique, a solver's may be of any size.
        return min(norm(evidence.dual.nu) * noise(self.form, evidence.u), evidence.upper)

    def _repair(self, best: Array | None) -> float:
        """The cost of a move to a feasible point, over the objective; zero if it is slight.

        Beside one large entry of x or y, a gross violation is small in relative terms.
        """
        costs = [self._move(best)]
        if costs[0] > self.tol**0.5:
            costs.append(self._move(restore(self.form, self.u, self.t)))
        return min(costs) if self.tol**0.5 < min(costs) < np.inf else 0.0

    def _move(self, to: Array | None) -> float:
        if to is None or not self.value.objective:
            return np.inf
        paid, sizes = self.t < np.inf, self.form.magnitudes(to - self.u)
        sizes = sizes**2 / 2 if self.subproblem.squared else sizes
        misfit = norm(self.form.fit.forward(to - self.u)) if self.form.radius is None else 0.0
        return (float(self.t[paid] @ sizes[paid]) + misfit * misfit / 2) / self.value.objective

    @property
    def _origin_is_cut_off(self) -> bool:
        """Whether the bounds have a scale of their own."""
        sides = (self.form.lower, self.form.upper)
        return any(side is not None and side[np.isfinite(side)].any() for side in sides)

    @property
    def _size(self) -> float:
        """The size that a coefficient needs to explain the data."""
        return norm(self.form.b) / (float(self.form.fit.column_norms.max()) or np.inf)

    def _residue(self, u: Array) -> float:
        """How far a point is from an objective of zero, relative to the size of the data."""
        form, t = self.form, self.t
        misfit = norm(self.residual(u)) / norm(form.b) if form.radius is None else 0.0
        paid = (t > 0) & (t < np.inf)
        if not paid.any():
            return misfit
        reach = 1.0 if form.analysis is None else form.terms.norms(form.analysis.row_norms)
        power = 1 + self.subproblem.squared
        prices = (t * (reach * self._size) ** power)[paid]
        unit = prices.min(where=prices > 0, initial=np.inf)
        if form.radius is None:
            unit = min(unit, norm(form.b) ** 2)
        penalty = t[paid] @ form.magnitudes(u)[paid] ** power
        return float(np.max([misfit, (penalty / unit) ** (1 / power)]))

    def verdict(self) -> Verdict:
        """The ruling on the evidence so far, with no diagnosis."""
        best = None if self.evidence.u is None else canonical(self.problem).unpack(self.evidence.u)
        broken = self._broken() + self._impossible if self.value.infeasibility else ""
        return self.assessment.verdict(self.tol, best, self.evidence.upper, broken)

    def _broken(self) -> str:
        """Name the constraint that is violated most."""
        form, u, given = self.form, self.u, canonical(self.problem).form
        finite = np.where(self.t < np.inf, self.t, 0.0)
        with np.errstate(all="ignore"):
            misfit, residual = norm(given.b - given.fit.forward(u)), self.residual(u)
            pinned = form.magnitudes(u)[self.t == np.inf].max(initial=0.0)
            outside = np.abs(u - form.clip(u)).max()
            alone = {
                f"‖y − Ax‖ is {misfit:.9g}, above the radius {form.radius or 0:.9g}": (
                    replace(form, lower=None, upper=None),
                    finite,
                ),
                f"x is outside its bounds by {outside:.3g}": (replace(form, radius=None), finite),
                f"a term of infinite weight is {pinned:.3g}, not zero": (
                    replace(form, radius=None, lower=None, upper=None),
                    self.t,
                ),
            }
            worst = max(alone, key=lambda k: evaluate(alone[k][0], u, alone[k][1], residual)[1])
        return f"{worst} (a relative violation of {self.assessment.infeasibility:.1e})"
