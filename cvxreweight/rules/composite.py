"""Rules that learn a weight for each band of a dictionary (Ahmad and Schniter 2015)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array, as_array, as_number
from ..problem import Problem
from ._bands import Bands, find_bands
from ._floors import Floors, find_floors, rough_magnitudes
from ._pareto import ParetoBand
from ._penalised import ignoring_free, with_free
from .base import Iterate, Rule, Update

# A wavelet's approximation band is not sparse. At full weight it drives the first iterate's energy
# into the details, and with few measurements the later steps never bring it back.
_APPROX_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class _Composite(Rule):
    """What both rules share: the bands, the first step, and the division by the redundancy."""

    epsilon: Any = None
    floor: float = 1.0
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
        rows = canonical(problem).centred.terms.rows
        return self.redundancy or max(rows / problem.x_shape[0], 1.0)

    def initial_weights(self, problem: Problem) -> Array:
        bands = find_bands(problem, self.bands)  # to refuse bad arguments before the first solve
        if self.epsilon is not None:
            bands.each("epsilon", self.epsilon)
        if self.start is not None:
            return np.full(problem.n_terms, self.start)
        total = self._redundancy(problem) * rough_magnitudes(problem).sum()
        shares = [_APPROX_SHARE if str(name).endswith("/approx") else 1.0 for name in bands.names]
        weights = np.take(shares, bands.labels) * (bands.widths.sum() / total if total else 1.0)
        return with_free(problem, weights, 1.0)

    @ignoring_free
    def update(self, iterate: Iterate) -> Update:
        problem, state = iterate.problem, iterate.state
        bands = state.get("_bands") or find_bands(problem, self.bands)
        floors = state.get("_floors") or find_floors(iterate, bands, self.floor)
        weights, penalty, learned = self._learn(iterate, bands, floors)
        redundancy = self._redundancy(problem)
        weights /= redundancy
        shown = {"band_weights": bands.by_name(bands.means(weights)), **learned}
        return Update(weights, penalty / redundancy, {**shown, "_bands": bands, "_floors": floors})

    @abstractmethod
    def _learn(
        self, iterate: Iterate, bands: Bands, floors: Floors
    ) -> tuple[Array, float, dict[str, Any]]:
        """Return the paper's weights, its penalty, and the parameters to show."""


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

    The printed form is ``CoL1(floor=0, redundancy=1, start=1)``.

    Parameters
    ----------
    epsilon : float, sequence or dict, optional
        ε_d: one for all bands as in the paper, or one for each, in order or by name. By default
        it is L_d·δ_d, which adds δ_d to every magnitude.
    floor : float
        δ_d is ``floor`` times the larger of half the noise in the band and 0.005 of the first
        iterate's largest magnitude. With 0, a band that shrinks is weighted ever more heavily.
    redundancy : float, optional
        R. By default the dictionary's rows over its columns, and at least 1. The paper has 1,
        which counts the prior R times over and smooths the image away.
    start : float, optional
        The weight of every term in the first step; the paper has 1, which depends on the units.
        By default, the λ of the whole dictionary at the multiple of Aᴴy that fits best, and a
        tenth of that for bands whose names end in ``"/approx"``.
    bands : dict or array_like, optional
        The rows of each band by name, or a label for each term. By default the ``bands`` of the
        problem's ``analysis``; without those, all terms are one band.

    Examples
    --------
    >>> import numpy as np, cvxreweight as cr
    >>> stripes = np.outer([0, 0, 1, 1], np.ones(4)).ravel()
    >>> D = cr.operators.Differences((4, 4))
    >>> r = cr.reweight(cr.Problem(np.eye(16), stripes, lam=1e-6, analysis=D), cr.CoL1())
    >>> {name: round(weight) for name, weight in r.parameters["band_weights"].items()}
    {'axis0': 2, 'axis1': 133}
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._smallest_epsilon() < 0:
            raise ValueError(f"epsilon must be non-negative, got {self._smallest_epsilon():g}")

    def _learn(
        self, iterate: Iterate, bands: Bands, floors: Floors
    ) -> tuple[Array, float, dict[str, Any]]:
        if self.epsilon is None:
            epsilon = floors.shifts * np.bincount(bands.labels)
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

    The printed form is ``CoIRWL1(floor=0, redundancy=1, start=1)``.

    Parameters
    ----------
    epsilon : float, sequence or dict, optional
        Fixed ε_d, for Algorithm 3: one for all bands, or one for each, in order or by name.
    offset : float, optional
        The paper's second epsilon, which keeps λ_d finite for a band that is zero. By default it
        is δ_d/ε_d, which adds the δ_d of `CoL1` to every magnitude.
    floor : float
        Scales δ_d, and the least estimate of ε_d: a fifth of the first iterate's largest
        magnitude, after two steps at four times and twice as much. With 0, exact zeros drive ε_d
        to zero, and then stay zero for ever.
    redundancy, start, bands
        As for `CoL1`.

    Examples
    --------
    >>> import numpy as np, cvxreweight as cr
    >>> stripes = np.outer([0, 0, 1, 1], np.ones(4)).ravel()
    >>> D = cr.operators.Differences((4, 4))
    >>> r = cr.reweight(cr.Problem(np.eye(16), stripes, lam=1e-6, analysis=D), cr.CoIRWL1())
    >>> r.parameters["lambda"]["axis1"] > 10 * r.parameters["lambda"]["axis0"]
    True
    """

    offset: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset is not None:
            vars(self).update(offset=as_number("offset", self.offset, at_least=0))
        if self._smallest_epsilon() <= 0:
            raise ValueError(f"epsilon must be positive, got {self._smallest_epsilon():g}")

    def _learn(
        self, iterate: Iterate, bands: Bands, floors: Floors
    ) -> tuple[Array, float, dict[str, Any]]:
        sizes, offset = iterate.magnitudes, self.offset or 0.0
        if self.offset is None:
            sizes = sizes + floors.shifts[bands.labels]
        given = None if self.epsilon is None else bands.each("epsilon", self.epsilon)
        # A wide ε at first lets the bands be weighed before the zeros of plain ℓ1 are trusted.
        least, last = (
            floors.epsilon * 2 ** max(3 - iterate.iterations, 0),
            iterate.state.get("epsilon", {}),
        )
        (shapes, epsilons), penalty = np.empty((2, len(bands.names))), 0.0
        for d, (name, terms) in enumerate(zip(bands.names, bands.members(), strict=True)):
            band = ParetoBand(sizes[terms], bands.widths[terms], offset)
            epsilons[d] = band.best_epsilon(least, last.get(name)) if given is None else given[d]
            shapes[d], cost = band.fit(epsilons[d])
            penalty += len(terms) * (cost + np.log(len(terms)) - 1)  # the constant makes it (53)
        weights = shapes[bands.labels] / (((1 + offset) * epsilons)[bands.labels] + sizes)
        learned = {"lambda": bands.by_name(shapes), "epsilon": bands.by_name(epsilons)}
        return weights, float(penalty), learned
