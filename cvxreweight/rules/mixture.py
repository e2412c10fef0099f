"""The two rules of Ravazzi and Magli (2018), which share one schedule for ε.

The paper takes coefficients to be of size 1, and its weights ω have the units of 1/x. Here that
size is ``scale`` and the weights are scale·ω, so that lam keeps the units it has in the Lasso.
With ``scale=1``, lam is the paper's λ.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array, as_count, as_flag, as_number, require_sparsity
from .._core.realform import norm
from .._core.realmap import pack
from ..problem import Problem
from ._penalised import Penalised, count_penalised, ignoring_free, with_free
from .base import Iterate, Rule, Update
from .two_laplace import log_odds, posterior


@dataclass(frozen=True)
class _Scheduled(Rule):
    """A rule with ε ← min(ε, scale/log(t + 1) + c‖x − x_prev‖ + |x|₍K+1₎/n), from ε = scale."""

    sparsity: int
    scale: float | None = None
    _: KW_ONLY
    c: float = 1.0
    hold: float = 1e-4

    def __post_init__(self) -> None:
        vars(self).update(
            sparsity=as_count("sparsity", self.sparsity),
            scale=None if self.scale is None else as_number("scale", self.scale, above=0),
            c=as_number("c", self.c, at_least=0),
            hold=as_number("hold", self.hold, at_least=0),
        )

    def initial_weights(self, problem: Problem) -> Array:
        require_sparsity(self.sparsity, count_penalised(problem))
        return np.ones(problem.n_terms)

    @ignoring_free
    def update(self, iterate: Iterate) -> Update:
        sizes = iterate.magnitudes
        scale = self.scale or iterate.state.get("scale") or _default_scale(iterate)
        if not scale:
            return self._before_scale(iterate)
        ranked = np.sort(sizes)[-self.sparsity - 1 :]  # with many ties, faster than a partition
        epsilon = iterate.state.get("epsilon") or scale
        if iterate.previous is not None:
            now, before = map(canonical(iterate.problem).penalised, (iterate.x, iterate.previous))
            move = norm(now - before)
            # The logarithm never stops falling, so the printed schedule has no fixed point.
            if move >= self.hold * norm(now):
                decay = scale / math.log(iterate.iterations + 1)
                bound = decay + self.c * move + ranked[0] / len(sizes)
                epsilon = min(epsilon, float(bound))
        return self._reweigh(iterate, scale, epsilon, float(ranked[1]))

    def _before_scale(self, iterate: Iterate) -> Update:
        """The answer while every iterate has been zero."""
        return Update(iterate.weights, 0.0, {"scale": None, "epsilon": None})

    @abstractmethod
    def _reweigh(self, iterate: Iterate, scale: float, epsilon: float, cut: float) -> Update:
        """Return the update for this ε; ``cut`` is the K-th largest magnitude."""


def _coordinates(iterate: Iterate) -> Array:
    return pack(iterate.x, canonical(iterate.problem).is_complex)


def _default_scale(iterate: Iterate) -> float:
    """The largest magnitude of the first iterate that is not zero."""
    part = Penalised(iterate.problem)
    image = part.image(_coordinates(iterate))
    # One gradient step falls short by a factor that depends on A: stretch it to fit the data.
    stretch = max(float(image @ part.b) / (float(image @ image) or 1.0), 1.0)
    return stretch * float(iterate.magnitudes.max())


@dataclass(frozen=True)
class ShrinkingLogSum(_Scheduled):
    """The log-sum penalty with a falling ε: IRL1, Algorithm 2 of Ravazzi and Magli (2018).

    The weights are scale/(|x| + ε) and the penalty is scale·Σ log((|x| + ε)/scale).

    Parameters
    ----------
    sparsity, scale, c, hold
        As for `LaplaceMixture`, whose schedule for ε this rule follows.
    """

    def _reweigh(self, iterate: Iterate, scale: float, epsilon: float, cut: float) -> Update:
        weights = scale / (iterate.magnitudes + epsilon)
        return Update(weights, -scale * np.log(weights), {"scale": scale, "epsilon": epsilon})


@dataclass(frozen=True, kw_only=True)
class LaplaceMixture(_Scheduled):
    """Weights from a mixture of two Laplace densities: Algorithm 1 of Ravazzi and Magli (2018).

    Each update is one EM step for a narrow component of size α and a wide one of size β and prior
    probability K/n. With sᵢ the probability that term i is from the wide one, set to 1 for the K
    largest terms (the paper's 1 − πᵢ)::

        α = (Σ (1 − sᵢ)|xᵢ| + nε) / Σ (1 − sᵢ)      β = (Σ sᵢ|xᵢ| + nε) / Σ sᵢ
        wᵢ = scale · ((1 − sᵢ)/α + sᵢ/β)
        ε ← min(ε, scale/log(t + 1) + c‖x − x_prev‖ + |x|₍K+1₎/n),  from ε = scale

    The cost in results is the paper's V. Their ``parameters`` hold ``"probabilities"`` (s),
    ``"alpha"``, ``"beta"``, ``"epsilon"`` and ``"scale"``.

    Parameters
    ----------
    sparsity : int
        K, a guess at the number of large terms. If the non-zero terms are all of about one size,
        guess their number. If their sizes vary, about half of it recovers x more often. Guessing
        high does not help.
    scale : float, optional
        The magnitude that the paper takes to be 1; with ``scale=1``, lam is its λ. By default it
        is the first iterate's largest magnitude, once that iterate is stretched to fit the data.
    c : float
        The factor of ‖x − x_prev‖ in the schedule.
    hold : float
        ε is held on steps that move x by less than this fraction of its norm, so that the run
        reaches a fixed point. Zero gives the printed schedule.
    alpha0 : float
        α for the first step, as a multiple of ``scale``. With 1 that step is plain ℓ1.
    epsilon_once : bool
        Add ε rather than nε, as the printed step 7 does. The support then freezes early.

    Examples
    --------
    >>> import numpy as np, cvxreweight as cr
    >>> p = cr.Problem(np.eye(6), [5, 0.1, 0, -4, 0.2, 0], lam=0.3)
    >>> cr.shrink(p, cr.LaplaceMixture(sparsity=2)).parameters["probabilities"].round()
    array([1., 0., 0., 1., 0., 0.])
    """

    alpha0: float = 1.0
    epsilon_once: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(alpha0=as_number("alpha0", self.alpha0, above=0))
        as_flag("epsilon_once", self.epsilon_once)

    def initial_weights(self, problem: Problem) -> Array:
        return super().initial_weights(problem) / self.alpha0

    def _before_scale(self, iterate: Iterate) -> Update:
        nothing = {"probabilities": np.zeros(iterate.problem.n_terms), "alpha": 0.0, "beta": 0.0}
        return Update(iterate.weights, 0.0, nothing | {"scale": None, "epsilon": None})

    def _reweigh(self, iterate: Iterate, scale: float, epsilon: float, cut: float) -> Update:
        sizes, state = iterate.magnitudes, iterate.state
        n, chosen = len(sizes), _largest(iterate, self.sparsity, cut)
        p = self.sparsity / n
        if state.get("alpha"):
            odds = log_odds(sizes, p, state["alpha"], state["beta"])
            wide, narrow = posterior(odds)
            shares = np.log(narrow) + wide * odds
            wide[chosen], narrow[chosen], shares[chosen] = 1.0, 0.0, 0.0
            entropy = -float(shares.sum())
        else:  # the paper leaves the first β open; an infinite one gives a hard split
            wide, narrow, entropy = 1.0 * chosen, 1.0 * ~chosen, 0.0

        extra = epsilon if self.epsilon_once else n * epsilon
        few, many = float(wide.sum()), float(narrow.sum())
        small, large = float(narrow @ sizes) + extra, float(wide @ sizes) + extra
        if small * few < large * many:
            alpha, beta = small / many, large / few
        else:  # the best pair with α ≤ β: otherwise large terms would get the larger weights
            alpha = beta = (small + large) / n
        # J of (11); at the best α and β its terms in |x| and ε add up to n.
        J = n + many * math.log(alpha / scale / (1 - p)) + few * math.log(beta / scale / p)
        shown = with_free(iterate.problem, wide, 1.0)
        learned = {"probabilities": shown, "alpha": alpha, "beta": beta, "_chosen": chosen}
        weights = narrow * (scale / alpha) + wide * (scale / beta)
        return Update(
            weights, scale * (J - entropy), learned | {"scale": scale, "epsilon": epsilon}
        )


def _largest(iterate: Iterate, count: int, cut: float) -> Array:
    """A mask of exactly ``count`` largest terms, which the descent of V needs.

    Ties, which are usual at zero, go to the last choice and then to the strongest correlation
    with the residual, so that the order of the columns does not matter.
    """
    sizes, last = iterate.magnitudes, iterate.state.get("_chosen", False)
    chosen, tied = sizes > cut, sizes == cut
    for guess in (chosen | tied, chosen | (tied & last)):
        if np.count_nonzero(guess) == count:
            return guess
    part = Penalised(iterate.problem)
    form = part.form
    # An exact fit leaves only rounding error to correlate with.
    residual = part.b if form.radius == 0 else form.b - form.fit.forward(_coordinates(iterate))
    pull = part.magnitudes(form.fit.adjoint(residual))
    chosen[np.lexsort((pull, tied & last, sizes))[-count:]] = True
    return chosen
