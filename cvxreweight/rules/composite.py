"""Rules that learn a weight for each band of a dictionary (Ahmad and Schniter 2015)."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, as_array, as_number
from .._realform import norm
from ..problem import Problem
from ._bands import Bands, find_bands
from ._pareto import ParetoBand
from .base import Iterate, Rule, Update


@dataclass(frozen=True, kw_only=True)
class _Composite(Rule):
    """What both rules share: the bands, the first step, and the division by the redundancy."""

    epsilon: Any = None
    floor: float = 0.0
    redundancy: float | None = None
    start: float | None = None
    bands: Any = None

    def __post_init__(self) -> None:
        vars(self).update(floor=as_number("floor", self.floor, at_least=0))
        for name in "redundancy", "start":
            if getattr(self, name) is not None:
                vars(self)[name] = as_number(name, getattr(self, name), above=0)

    def _smallest_epsilon(self) -> float:
        """The smallest ε that the user gave, or infinity."""
        if self.epsilon is None:
            return np.inf
        given = list(self.epsilon.values()) if isinstance(self.epsilon, Mapping) else self.epsilon
        return float(as_array("epsilon", given, real=True).min())

    def _redundancy(self, problem: Problem) -> float:
        return self.redundancy or max(problem._form.terms.rows / problem.x_shape[0], 1.0)

    def initial_weights(self, problem: Problem) -> Array:
        bands = find_bands(problem, self.bands)  # to refuse bad arguments before the first solve
        if self.epsilon is not None:
            bands.each("epsilon", self.epsilon)
        if self.start is not None:
            return np.full(problem.n_terms, self.start)
        total = self._redundancy(problem) * _rough_magnitudes(problem).sum()
        return np.full(problem.n_terms, bands.widths.sum() / total if total else 1.0)

    def update(self, iterate: Iterate) -> Update:
        problem, state = iterate.problem, iterate.state
        bands = state.get("_bands") or find_bands(problem, self.bands)
        peak = state.get("_peak") or _peak(iterate)
        weights, penalty, learned = self._learn(iterate, bands, peak)
        redundancy = self._redundancy(problem)
        weights /= redundancy
        shown = {"band_weights": bands.by_name(bands.means(weights)), **learned}
        return Update(weights, penalty / redundancy, {**shown, "_bands": bands, "_peak": peak})

    @abstractmethod
    def _learn(
        self, iterate: Iterate, bands: Bands, peak: float
    ) -> tuple[Array, float, dict[str, Any]]:
        """Return the paper's weights, its penalty, and the parameters to show."""


def _rough_magnitudes(problem: Problem) -> Array:
    """The magnitudes of the multiple of Aᴴy that fits the data best: a scale before any solve."""
    form = problem._form
    back = form.fit.adjoint(form.b)
    if not back.any():
        return form.magnitudes(form.clip(back))
    back = back / np.abs(back).max()
    image = form.fit.forward(back)
    return form.magnitudes(form.clip(back * (form.b @ image / norm(image) ** 2)))


def _peak(iterate: Iterate) -> float:
    """The first iterate's largest magnitude, unless that is little more than the solver's error."""
    rough = _rough_magnitudes(iterate.problem).max()
    return float(max(iterate.magnitudes.max(), 0.01 * rough)) or 1.0


@dataclass(frozen=True, kw_only=True)
class CoL1(_Composite):
    """Co-L1: one weight for each band of a dictionary, learned from the band's ℓ1 norm.

    Algorithm 1 of Ahmad and Schniter (2015). A band Ψ_d of L_d terms gets the weight::

        λ_d = C·L_d / (R·(ε_d + ‖Ψ_d x‖₁))

    where C is 1 for real terms and 2 for complex ones, and R is the redundancy. Each step lowers
    ½‖y − Ax‖² + lam·g/R, where g = Σ C·L_d·log(ε_d + ‖Ψ_d x‖₁) is (7).

    The weights have the units of 1/x, so ``lam`` is the noise variance: σ², or σ²/2 for complex
    noise. A ``radius`` does as well. A result's ``parameters`` hold each λ_d (``"band_weights"``)
    and ε_d (``"epsilon"``) by the name of the band.

    Parameters
    ----------
    epsilon : float, sequence or dict, optional
        ε_d: one for all bands as in the paper, or one for each, in order or by name.
    floor : float
        Without ``epsilon``, ε_d is ``floor``·L_d times the first iterate's largest magnitude.
    redundancy : float, optional
        R. By default the dictionary's rows over its columns, and at least 1. The paper has 1,
        which counts the prior R times over and smooths the image away.
    start : float, optional
        The weight of every term in the first step. By default, the λ of the whole dictionary at
        the multiple of Aᴴy that fits best. The paper has 1, which depends on the units. Its
        printed form is ``CoL1(epsilon=0, redundancy=1, start=1)``.
    bands : dict or array_like, optional
        The rows of each band by name, or a label for each term. By default the ``bands`` of the
        problem's ``analysis``; without those, all terms are one band.

    Examples
    --------
    >>> import numpy as np, cvxreweight as cr
    >>> stripes = np.outer([0, 0, 1, 1], np.ones(4)).ravel()
    >>> D = cr.operators.Differences((4, 4))
    >>> r = cr.reweight(cr.Problem(np.eye(16), stripes, lam=0.01, analysis=D), cr.CoL1())
    >>> {name: round(weight) for name, weight in r.parameters["band_weights"].items()}
    {'axis0': 2, 'axis1': 137}
    """

    floor: float = 0.005

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._smallest_epsilon() < 0:
            raise ValueError(f"epsilon must be non-negative, got {self._smallest_epsilon():g}")

    def _learn(
        self, iterate: Iterate, bands: Bands, peak: float
    ) -> tuple[Array, float, dict[str, Any]]:
        if self.epsilon is None:
            epsilon = self.floor * peak * np.bincount(bands.labels)
        else:
            epsilon = bands.each("epsilon", self.epsilon)
        counts, norms = bands.sums(bands.widths), epsilon + bands.sums(iterate.magnitudes)
        with np.errstate(divide="ignore"):  # with ε = 0, a band that is zero is pinned
            weights, penalty = counts / norms, float(counts @ np.log(norms))
        return weights[bands.labels], penalty, {"epsilon": bands.by_name(epsilon)}


@dataclass(frozen=True, kw_only=True)
class CoIRWL1(_Composite):
    """Co-IRW-L1: a weight for each term, from a heavy-tailed prior fitted to its band.

    Algorithms 3 and 4 of Ahmad and Schniter (2015). With z = Ψx and R the redundancy::

        w = λ_d / (R·(ε_d·(1 + offset) + |z|))

    where λ_d, and ε_d unless it is given, maximise the likelihood (75), or (84) if z is complex.
    Each step lowers ½‖y − Ax‖² + lam·g/R, where g is minus that log-likelihood: (53) if z is real.
    Set ``lam`` to the noise variance σ², or σ²/2 for complex noise, or give a ``radius``.

    A result's ``parameters`` hold, by the name of the band, its mean weight (``"band_weights"``),
    its λ_d (``"lambda"``) and its ε_d (``"epsilon"``).

    Parameters
    ----------
    epsilon : float, sequence or dict, optional
        Fixed ε_d, for Algorithm 3: one for all bands, or one for each, in order or by name.
    floor : float
        The least estimate of ε_d, as a fraction of the first iterate's largest magnitude. The
        first two estimates are held to four times and twice as much. The paper has 0, and then
        exact zeros drive ε_d to zero and the first iterate is never left.
    offset : float
        The paper's second epsilon, which keeps λ_d finite for a band that is zero. Its
        experiments use 0.
    redundancy, start, bands
        As for `CoL1`. The printed form is ``CoIRWL1(floor=0, offset=0, redundancy=1, start=1)``.

    Examples
    --------
    >>> import numpy as np, cvxreweight as cr
    >>> stripes = np.outer([0, 0, 1, 1], np.ones(4)).ravel()
    >>> D = cr.operators.Differences((4, 4))
    >>> r = cr.reweight(cr.Problem(np.eye(16), stripes, lam=0.01, analysis=D), cr.CoIRWL1())
    >>> r.parameters["lambda"]["axis1"] > 10 * r.parameters["lambda"]["axis0"]
    True
    """

    floor: float = 0.2
    offset: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(offset=as_number("offset", self.offset, at_least=0))
        if self._smallest_epsilon() <= 0:
            raise ValueError(f"epsilon must be positive, got {self._smallest_epsilon():g}")

    def _learn(
        self, iterate: Iterate, bands: Bands, peak: float
    ) -> tuple[Array, float, dict[str, Any]]:
        sizes, last = iterate.magnitudes, iterate.state.get("epsilon", {})
        given = None if self.epsilon is None else bands.each("epsilon", self.epsilon)
        # A wide ε at first lets the bands be weighed before the zeros of plain ℓ1 are trusted.
        least = max(self.floor * 2 ** max(3 - iterate.step, 0), 1e-12) * peak
        (shapes, epsilons), penalty = np.empty((2, len(bands.names))), 0.0
        for d, (name, terms) in enumerate(zip(bands.names, bands.members(), strict=True)):
            band = ParetoBand(sizes[terms], bands.widths[terms], self.offset)
            epsilons[d] = band.best_epsilon(least, last.get(name)) if given is None else given[d]
            shapes[d], cost = band.fit(epsilons[d])
            penalty += len(terms) * (cost + np.log(len(terms)) - 1)  # the constant makes it (53)
        weights = shapes[bands.labels] / (((1 + self.offset) * epsilons)[bands.labels] + sizes)
        learned = {"lambda": bands.by_name(shapes), "epsilon": bands.by_name(epsilons)}
        return weights, float(penalty), learned
