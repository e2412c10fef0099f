"""The penalised form by products with A alone: FISTA with restarts and backtracking."""

import numpy as np

from ..._core.realform import ROUNDING, RealForm, norm
from ...certificates.dual import Dual
from ...certificates.search import Search
from ..budget import Budget
from ..data_term import squared_norm
from ..stage import ROUGH_GAP

_STILL = float(np.finfo(float).eps)  # derived: a relative step this short changes no digit
# The rest are choices.
_LANCZOS_STEPS = 4  # for a first guess at the curvature, which backtracking corrects
_OPTIMISM = 0.97  # each step lowers the guess: on a sparse support it is well below ‖B‖²
_BACKTRACK, _MARGIN = 1.5, 1.05  # a failed step raises it by this, or to this times what it met
_TIGHTEN = 10.0  # after a failed proof, the step must shrink by this before the next


class Fista:
    """Beck and Teboulle's (2009) method, restarted as by O'Donoghue and Candès (2015)."""

    name = "FISTA"

    def __init__(self, form: RealForm) -> None:
        self.form, self.u = form, form.clip(np.zeros(form.size))
        # With a matrix, a step for each term undoes bad scaling of the columns.
        self._steps, self._curvature = np.ones(form.terms.count), 1.0
        if form.fit.explicit:
            widths, squares = map(form.terms.sums, (np.ones(form.size), form.fit.column_norms**2))
            np.divide(widths, squares, out=self._steps, where=squares > 0)
        else:
            self._curvature = squared_norm([(form.fit, 1.0)], _LANCZOS_STEPS) or 1.0

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved or the budget ends."""
        form, t = self.form, search.t
        steps = form.terms.spread(self._steps)
        floor = max(ROUNDING, form.fit.eps) * norm(form.b)
        u = np.where(form.terms.spread(t == np.inf), 0.0, self.u)
        residual = form.b - form.fit.forward(u)
        ahead, ahead_residual, momentum = u, residual, 1.0
        goal, L = min(search.tol, ROUGH_GAP), self._curvature
        while budget.spend():
            c = form.fit.adjoint(ahead_residual)
            L *= _OPTIMISM
            while True:
                new = form.prox(ahead + steps * c / L, t * (self._steps / L))
                move, new_residual = new - ahead, form.b - form.fit.forward(new)
                length = float(move @ (move / steps))
                bend = max(norm(new_residual - ahead_residual) - floor, 0.0) ** 2
                if bend <= L * length or length == 0:
                    break
                L = max(_BACKTRACK * L, _MARGIN * bend / length)
            if float(move @ ((new - u) / steps)) < 0:
                momentum = 1.0
            following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
            factor, momentum = (momentum - 1) / following, following
            ahead = new + factor * (new - u)
            ahead_residual = new_residual + factor * (new_residual - residual)
            u, residual = new, new_residual
            # The step, as a fraction of the correlations, is about the gap that can be proved.
            error, size = L * float(np.abs(move / steps).max()), float(np.abs(c).max())
            stalled = np.abs(move).max() <= _STILL * np.abs(u).max()
            if error <= goal * size or stalled:
                if search.offer(u, Dual(residual)) or stalled:
                    break
                goal = error / size / _TIGHTEN
        else:
            search.offer(u, Dual(residual), repairs=0)
        self.u, self._curvature = u, L
