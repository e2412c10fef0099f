"""One answer to one weighted problem, weighed against evidence until that decides."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.arithmetic.rounding import term_norms
from ...certificates.certificate import Certificate, Point, certificate_of
from ...certificates.obstacle import obstacle
from ...certificates.offset import without_offset
from ...certificates.primal.representative import allowance, speaks_for
from ...certificates.primal.restore import restore
from ...certificates.primal.upper import bound_for
from ...certificates.primal.value import Value, Violations, misfit_range, term_sizes, violations
from ...errors import InfeasibleError
from ...results.check import Verdict
from .evidence import QUICK_SIZE, Evidence, Subproblem, aim
from .verdict import Assessment


class Judge:
    """Judges the point ``u``, in real coordinates.

    It is accepted if one point within the allowance for its rounding is proved optimal, and
    rejected only if all such points are proved wrong.
    """

    @np.errstate(all="ignore")
    def __init__(self, subproblem: Subproblem, u: Array, tol: float) -> None:
        self.subproblem, self.problem, self.u, self.tol = subproblem, subproblem.problem, u, tol
        self._certifier = certifier = subproblem.certifier
        self.form, self.t = certifier.form, subproblem.t
        self._arithmetic, self._penalty = certifier.arithmetic, certifier.penalty(self.t)
        self.evidence = Evidence()
        rough = certifier.valued(self._arithmetic.plain(u), self._penalty)
        #: The points that speak for ``u``.
        self._points = [certifier.sharpened(rough, self._penalty, tol)]
        self._impossible = ""

    @property
    def value(self) -> Value:
        """The value of the best point that speaks for ``u``."""
        return self._point.value

    def evaluate(self, u: Array) -> Value:
        """The value of any point, in working precision."""
        return self._certifier.evaluate(u, self.t)

    def residual(self, u: Array) -> Array:
        """``b − Bu``."""
        return self._certifier.residual(u)

    @np.errstate(all="ignore")
    def run(self, known: Iterable[Evidence] = (), max_iter: int | None = None) -> Assessment:
        """Hear ``known``, then the point's own certificate, then solvers, until one decides."""
        solvers = self.subproblem.from_solvers(self.tol, max_iter)
        # With a large operator a repair is iterative, and can cost many times a whole solve.
        repairs = 2 if self.form.explicit or self.subproblem.size <= QUICK_SIZE else 0
        try:
            for found in chain(known, self._own(repairs), solvers, self._own(20)):
                self._hear(found)
                if self.assessment.decide(self.tol) != "undecided" or self._exhausted:
                    break
        except InfeasibleError as error:
            if self.value.infeasibility <= self.tol:
                raise
            self._impossible = f"; in fact {error}"
        return self.assessment

    @property
    def _exhausted(self) -> bool:
        """Whether the time is up, or the optimum so well known that no solver can add to it."""
        evidence = self.evidence
        return self.subproblem.overdue or evidence.upper <= evidence.lower * (1 + aim(self.tol))

    def _own(self, repairs: int) -> Iterator[Evidence]:
        if self.value.infeasibility <= self.tol and self.value.high < np.inf:
            self._hear(self.subproblem.from_point(self.u, self.tol, repairs))
        # A verdict against the point is left to a solver, which also says by how much.
        if repairs > 2 or self.subproblem.overdue or self.assessment.decide(self.tol) == "optimal":
            yield Evidence()

    def _hear(self, found: Evidence) -> None:
        """Add to the evidence. If its point is the answer but for rounding, it may speak for it."""
        self.evidence |= found
        if found.u is None or not (np.abs(found.u - self.u) <= allowance(self.u)).all():
            return
        if self._certificate.gap > self.tol:
            other = self._certifier.valued(
                self._arithmetic.precise(found.u, found.low), self._penalty
            )
            if speaks_for(other.at, self.u) and other.value.infeasibility <= self.tol:
                self._points.append(other)

    @property
    def _point(self) -> Point:
        return min(self._points, key=lambda one: self._certify(one).gap)

    def _certify(self, point: Point) -> Certificate:
        evidence = self.evidence
        upper = bound_for(self._arithmetic, point.at, evidence.upper, evidence.rounded)
        return certificate_of(point.value, evidence.lower, upper)

    @property
    def _certificate(self) -> Certificate:
        return self._certify(self._point)

    @cached_property
    def _at_best(self) -> tuple[float, Violations]:
        """The least objective, and the least violations, of any point within the allowance."""
        arithmetic = self._arithmetic
        near = arithmetic.widened(arithmetic.precise(self.u), allowance(self.u))
        least = violations(
            arithmetic, near, self._penalty, term_sizes(self.form, near)[1], least=True
        )
        return self._certifier.valued(near, self._penalty).value.low, least

    @property
    @np.errstate(all="ignore")
    def assessment(self) -> Assessment:
        """The point against the evidence so far."""
        value, evidence, tol = self.value, self.evidence, self.tol
        gap, excess, bought, violation = self._certificate.gap, 0.0, 0.0, 0.0
        if gap > tol and evidence.upper == 0:  # nothing is small beside zero, but beside the data
            at = self._point.at
            share = self._in_data_units(misfit_range(at)[1], term_sizes(self.form, at)[2])
            gap = share if share <= tol else gap
        if gap > tol and evidence.lower <= evidence.upper < value.objective:
            excess = self._excess()
        if not value.feasible and (violation := max(self._at_best[1])):
            if value.high < evidence.lower:
                bought = 1 - value.high / evidence.lower
            if max(excess, violation, gap * gap) <= tol:
                bought = max(bought, self._repair())
        bounds = evidence.lower, evidence.upper
        return Assessment(
            value.objective, *bounds, value.infeasibility, gap, excess, bought, violation
        )

    def _excess(self) -> float:
        """The fraction by which the point is proved worse than the one in evidence."""
        least, (better, upper) = self._at_best[0], (self.evidence.u, self.evidence.upper)
        if better is None or not upper < least:
            return 0.0
        if not self.evaluate(better).high < least:  # as stored, it must be better too
            stored = self._certifier.valued(self._arithmetic.precise(better), self._penalty)
            own = self._certifier.valued(self._arithmetic.precise(self.u), self._penalty)
            if not stored.value.high < own.value.low:
                return 0.0
        return 1 - upper / least

    def _repair(self) -> float:
        """The relative cost of the cheapest known move to a feasible point; zero if it is slight.

        Beside one large entry of x or y, a gross violation is small in relative terms.
        """
        slight = self.tol**0.5
        if (cost := self._move(self.evidence.u)) <= slight:
            return 0.0
        # The best point may be another optimum, far away. So a local repair must be costly too.
        near = restore(self.form, self.u, self.t)
        cost = 0.0 if near is None else min(cost, self._move(near))
        return cost if slight < cost < np.inf else 0.0

    def _move(self, to: Array | None) -> float:
        if to is None:
            return np.inf
        form, step = self.form, to - self.u
        sizes, misfit = (
            term_norms(form.terms, form.coefficients(step)),
            norm(form.fit.column_norms * step),
        )
        if self.evidence.upper == 0 or not self.value.objective:
            return max(self._in_data_units(misfit, sizes), misfit / (self._data_size or np.inf))
        cost = self._penalty(sizes) + (misfit * misfit / 2 if form.radius is None else 0.0)
        return cost / self.value.objective

    @cached_property
    def _data_size(self) -> float:
        return norm(without_offset(self.form).b)

    def _in_data_units(self, misfit: float, sizes: Array) -> float:
        """A residual's norm and the terms' sizes, as fractions of what would explain the data."""
        form, penalty, data = self.form, self._penalty, self._data_size
        if not data:
            return np.inf
        reach = 1.0 if form.analysis is None else form.terms.norms(form.analysis.row_norms)
        full = np.ones(len(sizes)) * reach * (data / self._arithmetic.column_sizes.max())
        prices = penalty.slopes(full) * full / (1 + penalty.squared)
        unit = prices.min(where=prices > 0, initial=data * data if form.radius is None else np.inf)
        share = (penalty(sizes) / unit) ** (1 / (1 + penalty.squared))
        return float(np.max([share, misfit / data if form.radius is None else 0.0]))

    @np.errstate(all="ignore")
    def verdict(self) -> Verdict:
        """The verdict on the evidence so far, with no diagnosis."""
        evidence, assessment = self.evidence, self.assessment
        best = None if evidence.u is None else canonical(self.problem).unpack(evidence.u)
        if assessment.decide(self.tol) == "undecided":
            why = "the time ran out: raise max_seconds"
            if not self.subproblem.overdue:
                why = obstacle(self._certifier, self.u, self.t, self._certificate, self.tol)
            assessment = replace(assessment, obstacle=why)
        broken = self._broken() + self._impossible if assessment.violation else ""
        return assessment.verdict(self.tol, best, evidence.upper, broken)

    def _broken(self) -> str:
        """Name the constraint that is violated most."""
        form, u, given, least = self.form, self.u, canonical(self.problem).form, self._at_best[1]
        if least.data == max(least):
            misfit = norm(given.b - given.fit.forward(u))
            words = f"‖y − Ax‖ is {misfit:.9g}, above the radius {form.radius or 0:.9g}"
        elif least.bounds == max(least):
            words = f"x is outside its bounds by {np.abs(u - form.clip(u)).max():.3g}"
        else:
            size = term_norms(form.terms, form.coefficients(u))[self.t == np.inf].max()
            words = f"a term of infinite weight is {size:.3g}, not zero"
        return f"{words} (a relative violation of {self.value.infeasibility:.1e})"
