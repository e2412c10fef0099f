"""The usual wrong factors of lam, and of the radius."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.realform import norm
from .claim import Claim


@dataclass(frozen=True)
class Factor:
    """A factor by which a slip multiplies lam or the radius.

    ``words`` go into a `Hint`, with {m} for the number of rows and {value} for the factor.
    ``cause`` and ``sentence`` make a diagnosis. A factor that ``is_estimated`` differs from one
    solver to the next by a constant, such as a margin of safety.
    """

    value: Callable[[Claim], float]
    words: str
    cause: str
    sentence: str
    is_estimated: bool = False

    def describe(self, claim: Claim) -> str:
        """The words, for one problem."""
        return self.words.format(m=len(claim.problem.y), value=self.value(claim))


def _with_m(constant: float, power: int, name: str, words: str, how: str) -> Factor:
    return Factor(
        lambda claim: constant * len(claim.problem.y) ** power,
        words,
        "division by m",
        f"There is a division by m, the number of rows: the answers are those for {name}, as if "
        f"{how}. The data term here is ½‖y − Ax‖², divided by nothing.",
    )


def _step(value: Callable[[Claim], float], name: str) -> Factor:
    return Factor(
        value,
        f"about {name} = {{value:.4g}} (does the threshold lack its step size?)",
        "step size",
        f"The threshold lacks its step size: in each case lam is off by a factor that goes with "
        f"{name}. After a gradient step of 1/L the threshold is lam·w/L; in ADMM it is lam·w/ρ.",
        is_estimated=True,
    )


STEP_SIZE = _step(lambda claim: claim.lipschitz, "‖A‖²")

LAM_FACTORS = (
    _with_m(
        1, 1, "m·lam", "m = {m} (is the data term divided by m?)", "the data term were divided by m"
    ),
    _with_m(
        2,
        1,
        "2m·lam",
        "2m = {value:g} (is the data term divided by 2m?)",
        "the data term were divided by 2m",
    ),
    _with_m(
        0.5,
        1,
        "m·lam/2",
        "m/2 = {value:g} (is the data term a mean of squares?)",
        "the data term were a mean of squares",
    ),
    _with_m(1, -1, "lam/m", "1/m = 1/{m} (is lam divided by m?)", "lam were divided by m"),
    _with_m(
        0.5,
        -1,
        "lam/(2m)",
        "1/(2m) = {value:.4g} (is lam divided by 2m?)",
        "lam were divided by 2m",
    ),
    Factor(
        lambda claim: 0.5,
        "0.5 (does the data term lack its ½?)",
        "missing ½",
        "A ½ is missing: the answers are those for half of lam. The data term here is "
        "½‖y − Ax‖², whose gradient has no factor of 2.",
    ),
    Factor(
        lambda claim: 2.0,
        "2 (is the data term halved twice, or the threshold doubled?)",
        "lam doubled",
        "The answers are those for twice lam. Is the ½ of the data term applied twice, or the "
        "threshold doubled?",
    ),
    STEP_SIZE,
    _step(lambda claim: float(claim.column_norms @ claim.column_norms), "Σ|Aᵢⱼ|²"),
    Factor(
        lambda claim: 1 / claim.lipschitz,
        "about 1/‖A‖² = {value:.4g} (does the threshold have its step size twice?)",
        "step size twice",
        "The threshold has its step size twice: in each case lam is off by a factor that goes "
        "with 1/‖A‖².",
        is_estimated=True,
    ),
)

RADIUS_FACTORS = (
    Factor(
        lambda claim: claim.problem.radius or 0.0,
        "{value:.4g} (its square)",
        "radius squared",
        "The answers are those for the square of the radius, which bounds ‖y − Ax‖ itself.",
    ),
    Factor(
        lambda claim: (claim.problem.radius or 1.0) ** -0.5,
        "{value:.4g} (its square root)",
        "root of the radius",
        "The answers are those for the square root of the radius. It bounds ‖y − Ax‖, not the "
        "square of that norm.",
    ),
)


def rescaled(claim: Claim, tol: float) -> Iterator[tuple[Claim, float | None, str]]:
    """The claim with each lam or radius that x suggests, with the factor and the words for it."""
    name = "radius" if claim.problem.lam is None else "lam"
    given = getattr(claim.problem, name)
    for value, words in _radii(claim) if name == "radius" else _lams(claim, tol):
        if 1e-9 * given + 1e-150 < value < 1e150 and abs(value - given) > 1e-3 * given:
            yield claim.with_problem(**{name: value}), value / given if given else None, words


def _radii(claim: Claim) -> Iterator[tuple[float, str]]:
    radius, misfit = claim.problem.radius, norm(claim.residual)
    if not claim.u.any() or misfit < 1e-12 * norm(claim.form.b):
        return
    if not radius:
        yield misfit, f"a radius of {misfit:.6g} in place of an exact fit"
        return
    named = [f for f in RADIUS_FACTORS if abs(misfit / radius / f.value(claim) - 1) < 1e-3]
    words = named[0].describe(claim) if named else f"{misfit / radius:.4g}"
    yield misfit, f"the radius off by a factor of {words}"


def _lams(claim: Claim, tol: float) -> Iterator[tuple[float, str]]:
    lam, off = claim.problem.lam or 0.0, "lam off by a factor of"
    fitted = claim.fitted_lam / lam
    if not claim.support.any():
        if fitted > 1:
            suspects = {"2": 2, "m": len(claim.problem.y), "‖A‖²": claim.lipschitz}
            enough = " or ".join(name for name, factor in suspects.items() if factor >= fitted)
            words = f"{off} {fitted:.4g} or more, which makes every penalised term zero"
            yield lam * fitted, words + f" (a factor of {enough} would)" * bool(enough)
        return
    if fitted <= 0 or (fitted < np.inf and claim.with_problem(lam=lam * fitted).refuted(tol)):
        return
    for factor in LAM_FACTORS:
        if factor.is_estimated:
            if 0.97 < fitted / factor.value(claim) < 1.11:
                yield lam * fitted, f"{off} {fitted:.4g}, {factor.describe(claim)}"
        elif abs(fitted / factor.value(claim) - 1) < 0.01 or np.isnan(fitted):
            yield lam * factor.value(claim), f"{off} {factor.describe(claim)}"
    yield lam * fitted, f"{off} {fitted:.4g}"
