"""ℓ2 weights (x² + ε)^(p/2−1), with a schedule that takes ε towards zero."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, NoReturn

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array, as_count, as_number, require_sparsity
from ..problem import Problem
from ._penalised import count_penalised, ignoring_free
from ._start import first_weights
from .base import Iterate, Rule, Update

# At ε = 0 and p = 0, the cost counts magnitudes below this fraction of the scale as equal to it.
_LOG_FLOOR = 1e-12


class _Schedule(Rule):
    """(11) of Wipf and Nagarajan (2010): the quadratic bound of Σ (xᵢ² + ε)^(p/2)/p."""

    _squared_only = True
    p: float
    scale: float | None

    def __post_init__(self) -> None:
        vars(self).update(p=as_number("p", self.p, at_least=0, at_most=2))
        if self.scale is not None:
            vars(self).update(scale=as_number("scale", self.scale, above=0))

    def initial_weights(self, problem: Problem) -> NoReturn:
        self._refuse()

    def update(self, iterate: Iterate) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise TypeError(f"rule {type(self).__name__} has no ℓ1 form: use it with irls")

    def initial_squared_weights(self, problem: Problem) -> Array:
        return first_weights(problem, self.p - 2, self.scale)

    @ignoring_free
    def update_squared(self, iterate: Iterate) -> Update:
        scale = self.scale or iterate.state.get("scale") or float(iterate.magnitudes.max())
        if not scale:  # x is zero, and no weights would change that
            return Update(iterate.weights, 0.0 * iterate.magnitudes)
        smoothing, state, settled = self._advance(iterate, scale)
        size = np.hypot(iterate.magnitudes, smoothing)
        with np.errstate(divide="ignore", over="ignore"):
            weights = size ** (self.p - 2)
        cost = size**self.p / self.p if self.p else np.log(np.maximum(size / scale, _LOG_FLOOR))
        return Update(weights, cost, {"scale": scale, **state}, settled)

    @abstractmethod
    def _advance(self, iterate: Iterate, scale: float) -> tuple[float, dict[str, Any], bool]:
        """Return the next smoothing in the units of x, the state, and whether the loop may stop."""


@dataclass(frozen=True)
class ChartrandYin(_Schedule):
    """The ℓ2 weights (|x|² + ε·scale²)^(p/2−1) of Chartrand and Yin (2008), for `irls`.

    ε falls tenfold whenever x changes by less than √ε/100 of its norm, down to ``final``. The
    penalty is Σ (|xᵢ|² + ε·scale²)^(p/2)/p, or ½ Σ log(|xᵢ|²/scale² + ε) at p = 0. These are (7) to
    (11) of Wipf and Nagarajan (2010).

    Parameters
    ----------
    p : float
        The exponent, from 0 to 2. When y is multiplied by s, the matching lam is s^(2−p)·lam.
    epsilon : float
        The first ε. Zero gives FOCUSS.
    final : float
        The last ε.
    scale : float, optional
        The unit of x: by default the first iterate's largest magnitude. The papers take 1.
    """

    p: float = 0.0
    _: KW_ONLY
    epsilon: float = 1.0
    final: float = 1e-8
    scale: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(epsilon=as_number("epsilon", self.epsilon, at_least=0))
        vars(self).update(final=as_number("final", self.final, above=0))

    def _advance(self, iterate: Iterate, scale: float) -> tuple[float, dict[str, Any], bool]:
        epsilon = iterate.state.get("epsilon", self.epsilon)
        settled = epsilon <= self.final
        if not settled and iterate.previous is not None:
            now, before = map(canonical(iterate.problem).penalised, (iterate.x, iterate.previous))
            if np.linalg.norm(now - before) <= np.sqrt(epsilon) / 100 * np.linalg.norm(now):
                epsilon = self.final if epsilon <= 10.001 * self.final else epsilon / 10
        return np.sqrt(epsilon) * scale, {"epsilon": epsilon}, settled


@dataclass(frozen=True)
class Daubechies(_Schedule):
    """The ℓ2 weights (|x|² + ε²)^(p/2−1) of Daubechies, DeVore, Fornasier and Güntürk (2010).

    For `irls`. After each step, ε ← min(ε, |x|₍K+1₎/n): the (K+1)-th largest of the n magnitudes.
    The penalty is that of `ChartrandYin`. At p = 1, a limit with K non-zeros has least ℓ1 norm.

    Parameters
    ----------
    sparsity : int
        K: at least the number of non-zero terms sought, and fewer than all the terms.
    p : float
        The exponent, from 0 to 2. When y is multiplied by s, the matching lam is s^(2−p)·lam.
    scale : float, optional
        The first ε: by default the first iterate's largest magnitude. The paper takes 1.
    """

    sparsity: int
    p: float = 1.0
    _: KW_ONLY
    scale: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(sparsity=as_count("sparsity", self.sparsity))

    def initial_squared_weights(self, problem: Problem) -> Array:
        require_sparsity(self.sparsity, count_penalised(problem))
        return super().initial_squared_weights(problem)

    def _advance(self, iterate: Iterate, scale: float) -> tuple[float, dict[str, Any], bool]:
        sizes, rank = iterate.magnitudes, -self.sparsity - 1
        bound = float(np.partition(sizes, rank)[rank]) / len(sizes)
        epsilon = min(iterate.state.get("epsilon", scale), bound)
        return epsilon, {"epsilon": epsilon}, True
